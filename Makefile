# Each target makes its own environment in .venv. Only python3 and make are needed.
PYTHON ?= python3
BIN := .venv/bin
PROJECTS := core $(patsubst %/pyproject.toml,%,$(wildcard plugins/*/pyproject.toml))
METADATA := pyproject.toml hatch_build.py $(PROJECTS:%=%/pyproject.toml)
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint bench realtime figures

demo: .venv/installed
	$(BIN)/facesheet run quick

test: .venv/tools
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/tools
	set -e; for name in loop scale quick files targets paw hartmann live serve; do $(BIN)/python benchmarks/$$name.py; done

realtime: .venv/tools
	$(PIP) --group peers
	$(BIN)/python benchmarks/realtime.py

figures: .venv/tools
	$(BIN)/python benchmarks/compare.py
	$(BIN)/python benchmarks/rooms.py
	$(BIN)/python benchmarks/quick.py picture

.venv/installed: $(METADATA)
	$(PYTHON) -m venv .venv
	$(PIP) --upgrade "pip>=25.1" "hatchling>=1.27" editables
	$(PIP) --no-build-isolation $(PROJECTS:%=--editable ./%)
	$(PIP) --no-build-isolation --no-deps --editable .
	touch $@

.venv/tools: .venv/installed
	$(PIP) --group test --group lint
	touch $@
