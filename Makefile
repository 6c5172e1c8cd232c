# Every target creates the environment that it needs, with the newest Python on the PATH or in
# pyenv, since the newest JAX is the fastest and needs it. For another Python:
#     make test PYTHON=python3.11 VENV=.venv-3.11
ifndef PYTHON
# Without ensurepip, which Debian packs apart, a Python cannot make an environment.
PROBE := import ensurepip, sys; v = sys.version_info; \
	v >= (3, 11) and v.releaselevel == "final" and print(sys.hexversion, sys.executable)
PYTHON := $(shell IFS=:; pyenv=$$(pyenv root 2>/dev/null || echo "$${PYENV_ROOT:-$$HOME/.pyenv}"); \
	for folder in $$PATH "$$pyenv"/versions/3.[1-9][0-9]*/bin; do \
		[ "$$folder" = "$$pyenv/shims" ] || \
		for python in "$$folder"/python3 "$$folder"/python3.[1-9][0-9]; do \
			[ -x "$$python" ] && "$$python" -c '$(PROBE)' 2>/dev/null; \
		done; \
	done | sort -s -k1,1nr | head -n 1 | cut -d ' ' -f 2-)
endif
VENV ?= .venv
RELEASE := 626bea2
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install --quiet
# Each worker takes one stretch of the tests, whose neighbours share fixtures and programs.
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal
FAST := -m "not slow and not campaign"
# The tests start many processes, each of which would compile our sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: example test test-slow test-lowest lint docs study wheel experiments experiments-short benchmarks always

example: $(VENV)/.runs
	$(BIN)/gasjax uq gaslib11 --tol 1e-6

test: $(VENV)/.develops
	$(PYTEST) $(FAST)

test-slow: $(VENV)/.develops
	$(PYTEST) -m "slow and not campaign"

# Give the oldest Python, which has wheels of them all, and a VENV of its own. These tests use
# each package and each verb. The others test our numerics, and would compile everything again.
INTERFACES := formats network physics stochastic interface cli/test_commands.py \
	importers/test_init.py solver/test_simulator.py blends/test_gases.py sweep/test_schedulers.py \
	report/test_plots.py runtime/test_cache.py \
	studies/test_optimize.py::test_one_pipe_has_its_closed_form
test-lowest: $(VENV)/.lowest
	$(PYTEST) $(FAST) $(addprefix tests/,$(INTERFACES)) \
		--deselect tests/formats/test_mutations.py \
		--deselect tests/stochastic/test_levels.py

lint: $(VENV)/.develops
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.develops
	$(BIN)/mkdocs build --strict

study: $(VENV)/.runs
	$(BIN)/python -m experiments.worked_study

wheel: $(VENV)/.develops
	$(BIN)/python -m build --wheel --outdir dist

experiments: $(VENV)/.runs
	$(BIN)/python -m experiments

experiments-short: $(VENV)/.runs
	$(BIN)/python -m experiments --short

benchmarks: $(VENV)/.compares $(if $(GASJAX_RELEASE),,.release/.runs)
	$(BIN)/python -m benchmarks $(ONLY)

# The same Python and the same packages, so that only gasjax differs.
.release/.runs: $(VENV)/.compares
	rm -rf .release
	mkdir .release
	git archive --output .release/source.tar $(RELEASE)
	tar -xf .release/source.tar -C .release
	$(BIN)/python -m venv .release/.venv
	$(BIN)/python -m pip freeze --exclude-editable > .release/constraints.txt
	.release/.venv/bin/python -m pip install --quiet -c .release/constraints.txt --editable .release
	touch $@

# Another Python's environment is replaced if one of these targets has filled it, else refused.
$(VENV)/.python: always
	@$(if $(PYTHON),,$(error Found no Python 3.11 or later with venv. Install one, or give PYTHON))
	@set -e; version='import sys; print(sys.version)'; wanted=$$("$(PYTHON)" -c "$$version"); \
	if [ "$$wanted" != "$$($(BIN)/python -c "$$version" 2>/dev/null)" ]; then \
		if [ -e $@ ] || [ -e $(VENV)/.runs ]; then \
			echo "$(VENV) was made by another Python, and is replaced."; \
		elif [ -n "$$(ls -A $(VENV) 2>/dev/null)" ]; then \
			echo "$(VENV) is not an environment of $(PYTHON). Delete it, or give PYTHON or VENV." >&2; \
			exit 1; \
		fi; \
		echo "$(PYTHON) -m venv --clear $(VENV)"; \
		"$(PYTHON)" -m venv --clear $(VENV); \
	fi; \
	[ -e $@ ] || touch $@

$(VENV)/.runs: pyproject.toml $(VENV)/.python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.develops: pyproject.toml $(VENV)/.python
	$(INSTALL) --editable ".[dev]"
	touch $@ $(VENV)/.runs

$(VENV)/.lowest: pyproject.toml $(VENV)/.python
	$(BIN)/python .ci/lowest.py > $(VENV)/lowest.txt
	$(INSTALL) --constraint $(VENV)/lowest.txt --editable ".[test]"
	touch $@ $(VENV)/.runs

$(VENV)/.compares: pyproject.toml $(VENV)/.python
	$(INSTALL) --editable ".[bench]"
	touch $@ $(VENV)/.runs
