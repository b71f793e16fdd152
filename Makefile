PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# Which tests run, as pytest's -m takes it; nothing means all.
SELECT ?= not slow

.PHONY: setup demo test lint docs

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10) and "snnhw needs Python 3.10 or newer: make PYTHON=/path/to/python")'
	$(PYTHON) -m venv $(VENV)
	@echo "Installing snnhw and Lava into $(VENV); this takes a few minutes."
	$(PIP) --no-warn-conflicts --constraint constraints.txt --editable '.[dev,lava]'
	$(PIP) --no-deps --ignore-requires-python lava-nc==0.10.0
	@touch $@

demo: setup
	$(BIN)/snnhw run yinyang --out runs/yinyang

test: setup
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m "$(SELECT)"

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.docs-installed: $(VENV)/.installed
	$(PIP) --no-warn-conflicts --constraint constraints.txt --editable '.[docs]'
	@touch $@

docs: $(VENV)/.docs-installed
	$(BIN)/python -m mkdocs build --strict
