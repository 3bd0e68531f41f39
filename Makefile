VENV := .venv
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := $(VENV)/Scripts
else
PYTHON ?= python3
BIN := $(VENV)/bin
endif
# Quoted, since cmd.exe would read the slashes as options.
PY := "$(BIN)/python"
INSTALLED := $(VENV)/.installed

.PHONY: run test test-long lint bench ui

run: $(INSTALLED)
	$(PY) -m raydsge $(ARGS)

test: $(INSTALLED)
	$(PY) tests/loopback.py $(PY) -m pytest --numprocesses 2 --dist loadfile $(ARGS)

test-long: $(INSTALLED)
	$(PY) tests/loopback.py $(PY) -m pytest --numprocesses 2 -m long $(ARGS)

lint: $(INSTALLED)
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy
	"$(BIN)/lint-imports"

bench: $(INSTALLED)
	$(PY) tests/loopback.py $(PY) -m experiments.benchmarks $(ARGS)

ui: $(INSTALLED)
	$(PY) -m raydsge ui $(ARGS)

# uv installs in seconds, but does not read pip's configuration, which a site with its own index needs.
$(INSTALLED): pyproject.toml
	$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'raydsge needs Python 3.11 or later: make PYTHON=...')"
	$(PYTHON) -m venv $(VENV)
	$(PY) -m pip install --quiet uv
	$(PY) -m uv pip install --quiet --compile-bytecode --python $(VENV) --editable ".[dev]" || $(PY) -m pip install --editable ".[dev]"
	$(PY) -c "open('$@', 'w').close()"
