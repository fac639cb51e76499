cmake_minimum_required(VERSION 3.20.6...3.28.0 FATAL_ERROR)

project(JointPrior)

# OWNER stands for the account that publishes the repository. See docs/releasing.md.
set(EXTENSION_HOMEPAGE "https://github.com/OWNER/SlicerJointPrior")
set(EXTENSION_CONTRIBUTORS "The JointPrior developers")
set(EXTENSION_DESCRIPTION "Learns the shape, appearance and neighbours of anatomical structures from a few labelled scans, then outlines them in new scans while you watch, tune and correct. For research use only.")
set(EXTENSION_ICONURL "https://raw.githubusercontent.com/OWNER/SlicerJointPrior/main/Resources/JointPrior.png")
set(EXTENSION_SCREENSHOTURLS "https://raw.githubusercontent.com/OWNER/SlicerJointPrior/main/Resources/Screenshots/result.png")
set(EXTENSION_DEPENDS "NA")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

add_subdirectory(JointPriorSegmentation)
add_subdirectory(NeighborInteraction)

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
