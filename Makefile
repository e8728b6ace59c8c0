VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python
# Two workers fill two cores, and BLAS threads that wait for a core would spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11; do \
	$$name $(NEW_ENOUGH) && echo $$name && exit; done; echo python3)
# An environment that is absent, half made, or made with too old a Python is made afresh.
RENEW := $(shell test -x $(BIN)/uv && $(BIN)/python $(NEW_ENOUGH) || echo environment)

.PHONY: run check test lint kernels browser environment

run: $(VENV)/.installed
	$(BIN)/bmw-explorer $(ARGS)

check: $(VENV)/.installed-test
	$(MAKE) --jobs 2 lint kernels
	$(PYTEST) -m "not slow" $(ARGS)

test: $(VENV)/.installed-test
	$(MAKE) --jobs 3 lint kernels browser
	$(PYTEST) $(ARGS)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

kernels: $(VENV)/.installed-test
	$(BIN)/python -m compileall -q bmw_engine bmw_explorer
	$(BIN)/python -m bmw_explorer.analysis.warm_up

browser: $(VENV)/.installed-test
	@sh tests/browser/provide_chromium.sh $(BIN)/python

environment:
	@$(PYTHON) $(NEW_ENOUGH) || { \
		echo "BMW Explorer needs Python 3.11 or newer, and $(PYTHON) gives: $$($(PYTHON) --version 2>&1)" >&2; \
		echo "Install a newer one, or name it: make run PYTHON=/path/to/python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(if $(wildcard $(VENV)/pyvenv.cfg),--clear) $(VENV)
	$(BIN)/python -m pip install --quiet uv

$(VENV)/.installed: pyproject.toml $(RENEW)
	$(INSTALL) --editable ".[batch]"
	$(BIN)/python -m bmw_explorer.analysis.warm_up
	touch $@

$(VENV)/.installed-test: pyproject.toml $(RENEW)
	$(INSTALL) --editable ".[test]"
	touch $@
