# Each target first makes .venv and installs what it needs.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: bank test test-cluster lint benchmark

bank: .venv/installed
	$(BIN)/treebank build configs/quickstart.toml --out quickstart

test: .venv/installed-test
	tests/install-browser
	tests/consumers/install $(BIN)/python
	$(BIN)/pytest -n 2 -m "not condor"

# Needs root on Debian 12 or 13; see docs/cluster.md.
test-cluster: .venv/installed-test
	condor/pool run $(BIN)/pytest -n 2 -m condor

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Needs FFTW, and about an hour on an idle machine. It resumes; remove benchmarks/work to start afresh.
benchmark: .venv/installed-test
	for script in compare promise growth floors; do $(BIN)/python benchmarks/$$script.py || exit; done

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
