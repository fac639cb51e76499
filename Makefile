# Each target sets up what it needs in .venv, from nothing but Python 3.10 or later.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check

# The NumPy and SciPy that each Slicer release ships.
PINS_5.10 = "numpy==2.0.*" "scipy==1.13.*"
PINS_5.12 = "numpy==2.4.*" "scipy==1.17.*"

.PHONY: demo test lint generated test-slicer-5.10 test-slicer-5.12 clean

demo: $(VENV)/.base
	$(BIN)/jointprior demo

# For example: make test ARGS="Testing/engine -k seeds"
# Files keep their order, so that the long desktop tests start first.
test: $(VENV)/.test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

test-slicer-5.10 test-slicer-5.12: test-slicer-%:
	$(MAKE) test VENV=.venv-$* PINS='$(PINS_$*)'

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Run this after adding a file or changing a parameter.
generated: $(VENV)/.base
	$(BIN)/python Testing/project/cmake_lists.py
	$(BIN)/python Testing/project/parameters_page.py

clean:
	rm -rf .venv .venv-* build dist jointprior-demo JointPriorSegmentation/*.egg-info

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable . $(PINS)
	touch $@

# slicer-core has no wheel for some machines. That is allowed on a desk, and fails the job in CI.
$(VENV)/.test: $(VENV)/.base
	$(PIP) --editable ".[test]" $(PINS)
	$(PIP) --editable ".[scene]" $(PINS) $(if $(CI),,|| echo "No slicer-core here: Testing/scene will skip.")
	touch $@

$(VENV)/.lint: $(VENV)/.base
	$(PIP) --editable ".[lint]"
	touch $@
