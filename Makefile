PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed

.PHONY: run test test-long lint bench ui

run: $(INSTALLED)
	$(BIN)/python -m raydsge $(ARGS)

test: $(INSTALLED)
	$(BIN)/python tests/loopback.py $(BIN)/python -m pytest --numprocesses 2 --dist loadfile $(ARGS)

test-long: $(INSTALLED)
	$(BIN)/python tests/loopback.py $(BIN)/python -m pytest --numprocesses 2 -m long $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED)
	$(BIN)/python tests/loopback.py $(BIN)/python -m experiments.benchmarks $(ARGS)

ui: $(INSTALLED)
	$(BIN)/python -m raydsge ui $(ARGS)

# uv installs in seconds, but does not read pip's configuration, which a site with its own index needs.
$(INSTALLED): pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "raydsge needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable '.[dev]' || $(BIN)/python -m pip install --editable '.[dev]'
	touch $@
