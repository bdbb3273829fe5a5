PYTHON ?= python3
VENV ?= .venv
OLDEST ?= $(VENV)-oldest
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: install demo test test-oldest lint

install: $(VENV)/.installed

demo: install
	$(BIN)/distmech generate delivery --agents 20 --grid 7 --resources 50 --per-action 5 --supply 0.2 --capacity 0.3 -o $(VENV)/demo.yaml
	$(BIN)/distmech solve $(VENV)/demo.yaml --workers 2

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

# The tests, with the lowest versions that pyproject.toml allows. TESTS picks some of them.
test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/python -m pytest --numprocesses 2 --dist loadfile $(TESTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "distmech needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(PIP) --editable '.[dev]'
	@touch $@

$(OLDEST)/.installed: pyproject.toml constraints.txt tests/floors.py
	$(PYTHON) -m venv $(OLDEST)
	$(PYTHON) tests/floors.py > $(OLDEST)/floors.txt
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check --constraint $(OLDEST)/floors.txt --editable '.[dev]'
	@touch $@
