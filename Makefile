PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# .venv runs the checkout's own files, uncompiled. This folder holds the compiled copy.
COMPILED := build/compiled
SOURCES := $(shell find enforcer loadtest config -type f -not -name '*.pyc') setup.py pyproject.toml
PYTEST := $(BIN)/pytest -q -n 3 --dist worksteal

.PHONY: demo test lint test-tools loadtest clean

demo: .venv/installed
	$(BIN)/enforcer demo

test: test-tools lint $(COMPILED)
	@echo "== Every test, on the compiled build"
	PYTHONPATH="$(CURDIR)/$(COMPILED)" EXPECTED_BUILD=compiled $(PYTEST)
	@echo "== The uncompiled source, without the tests marked slow"
	EXPECTED_BUILD=uncompiled $(PYTEST) -m "not slow"

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-tools:
	@tests/install-tools

loadtest: test-tools $(COMPILED)
	PYTHONPATH="$(CURDIR)/$(COMPILED)" $(BIN)/python -P -m loadtest $(ARGS)

clean:
	rm -rf .venv build *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing the enforcer into .venv"
	@$(PIP) --editable .
	@touch $@

.venv/installed-for-tests: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing the enforcer and its test tools into .venv"
	@$(PIP) --editable '.[test]'
	@touch $@ .venv/installed

$(COMPILED): $(SOURCES) .venv/installed-for-tests
	@echo "Compiling the hot path into build/compiled"
	@rm -rf build
	@ENFORCER_COMPILE=1 $(PIP) --no-deps --no-build-isolation --target "$@" .
