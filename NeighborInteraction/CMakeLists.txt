set(MODULE_NAME NeighborInteraction)

# `make generated` brings both lists up to date.
set(MODULE_PYTHON_SCRIPTS
  NeighborInteraction.py
  )

set(MODULE_PYTHON_RESOURCES
  Resources/Icons/NeighborInteraction.png
  )

slicerMacroBuildScriptedModule(
  NAME ${MODULE_NAME}
  SCRIPTS ${MODULE_PYTHON_SCRIPTS}
  RESOURCES ${MODULE_PYTHON_RESOURCES}
  WITH_GENERIC_TESTS
  )

if(BUILD_TESTING)
  slicer_add_python_unittest(SCRIPT ${MODULE_NAME}.py)
endif()
