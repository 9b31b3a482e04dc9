PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest

.PHONY: demo test test-long test-lowest lint pictures

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: $(VENV)/.installed
	$(BIN)/dispreg enclose bus33-volt --plot zones.png

test: $(VENV)/.installed
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

test-long: $(VENV)/.installed
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal --timeout 7200 --hypothesis-profile long tests/properties \
		tests/analyses/box_proofs/test_pinned_boxes.py tests/analyses/box_proofs/test_town_corners.py

# The suite on the oldest versions that pyproject.toml allows. TESTS narrows it.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)/bin/python --resolution lowest-direct --editable ".[dev]"
	$(LOWEST)/bin/python -m pytest --numprocesses 2 --dist worksteal $(TESTS)

# Redraws docs/pictures by running the pages that show them.
pictures: $(VENV)/.installed
	$(BIN)/python tests/manual.py

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
