PYTHON ?= python3
VENV ?= .venv
OLDEST ?= $(VENV)-oldest
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: install demo test test-oldest lint docs

install: $(VENV)/.installed

demo: install
	@echo "Five depots share 6 vans, 2 trucks, 6 crews and 200 hours of overtime."
	@echo "Each faces uncertain demand. Who should get what, and at what price?"
	@echo "Figures are thousands of euros. The work runs on a private local Ray."
	$(BIN)/distmech solve scenarios/depots/depots.yaml --workers 2 -o $(VENV)/demo.json
	$(BIN)/distmech report scenarios/depots/depots.yaml $(VENV)/demo.json -o $(VENV)/demo.html --title "Five depots"

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

# The tests, with the lowest versions that pyproject.toml allows. TESTS picks some of them.
test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/python -m pytest --numprocesses 2 --dist loadfile $(TESTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Builds the manual in site/, and fails on any warning, such as a broken link.
docs: $(VENV)/.installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "distmech needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(PIP) --editable '.[dev]'
	@touch $@

$(VENV)/.installed-docs: $(VENV)/.installed
	$(PIP) --editable '.[docs]'
	@touch $@

$(OLDEST)/.installed: pyproject.toml constraints.txt tests/floors.py
	$(PYTHON) -m venv $(OLDEST)
	$(PYTHON) tests/floors.py > $(OLDEST)/floors.txt
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check --constraint $(OLDEST)/floors.txt --editable '.[dev]'
	@touch $@
