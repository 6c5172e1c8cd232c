# Every target creates the environment that it needs. For another Python:
#     make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

.PHONY: example test test-slow lint docs wheel experiments experiments-short benchmarks

example: $(VENV)/.runs
	$(BIN)/gasjax uq gaslib11 --tol 1e-6

test: $(VENV)/.develops
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.develops
	$(PYTEST) -m slow

lint: $(VENV)/.develops
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.develops
	$(BIN)/mkdocs build --strict

wheel: $(VENV)/.develops
	$(BIN)/python -m build --wheel --outdir dist

experiments: $(VENV)/.runs
	$(BIN)/python -m experiments

experiments-short: $(VENV)/.runs
	$(BIN)/python -m experiments --short

benchmarks: $(VENV)/.compares
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.develops: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.runs

$(VENV)/.compares: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	touch $@ $(VENV)/.runs
