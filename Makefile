PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check --constraint constraints.txt
# .venv's Python imports the checkout's own files, uncompiled. This folder holds the compiled copy,
# which .venv/bin/enforcer runs for as long as it matches them.
COMPILED := build/compiled
LAUNCHER := install scripts/enforcer $(BIN)/enforcer
PYTEST := $(BIN)/pytest -q --dist worksteal
# These test code that is never compiled, so they run once, while the compiler works.
APART := tests/router tests/deploy tests/bus tests/redis_client tests/web/test_console.py \
	tests/gateways/mqtt/test_other_brokers.py tests/loadtest/test_supervisor.py
# These show that the source also works where there is no compiler.
ON_BOTH := tests/replay tests/wire tests/service/test_build.py tests/service/test_main_job.py
# pip leaves the bytecode to be written on first use. Without it, every start takes seconds.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo compile launcher test compile-for-tests test-uncompiled lint test-tools loadtest fuzz clean

demo: launcher
	@scripts/compile --if-possible
	$(BIN)/enforcer demo

compile: launcher
	@scripts/compile

# Side by side where possible: the compiler uses one core, and apt mostly waits.
test:
	@$(MAKE) --no-print-directory -j3 compile-for-tests test-uncompiled
	@echo "== The other tests, on the compiled build"
	PYTHONPATH="$(CURDIR)/$(COMPILED)" EXPECTED_BUILD=compiled $(PYTEST) -n 4 $(APART:%=--ignore=%)

compile-for-tests: .venv/installed-for-tests $(if $(shell command -v cc),,test-tools)
	@scripts/compile

test-uncompiled: test-tools lint
	@echo "== The uncompiled source"
	EXPECTED_BUILD=uncompiled $(PYTEST) -n 3 $(APART) $(ON_BOTH)

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

test-tools:
	@tests/install-tools

# make loadtest ARGS="--sims 50000", or one of the others: make loadtest RUN=radius
loadtest: test-tools .venv/installed-for-tests
	@$(MAKE) --no-print-directory compile
	PYTHONPATH="$(CURDIR)/$(COMPILED)" $(BIN)/python -P -m loadtest$(RUN:%=.%) $(ARGS)

# make fuzz ARGS="--seconds 600", or only some: make fuzz ARGS="radius mqtt"
fuzz: .venv/installed
	@$(PIP) --editable '.[fuzz]'
	@$(LAUNCHER)
	$(BIN)/python -m loadtest.fuzzing $(ARGS)

clean:
	rm -rf .venv build *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

# mypy brings the compiler, mypyc.
.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing the enforcer into .venv"
	@$(PIP) --editable . mypy setuptools
	@touch $@

.venv/installed-for-tests: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing the enforcer and its test tools into .venv"
	@$(PIP) --editable '.[test]'
	@touch $@ .venv/installed
	@$(LAUNCHER)

# Every `pip install` puts its own script there, which runs uncompiled.
launcher: .venv/installed
	@cmp -s scripts/enforcer $(BIN)/enforcer || $(LAUNCHER)
