# Each target first makes .venv and installs what it needs.
PYTHON ?= python3
BIN := .venv/bin
FLOORS := .venv-floors
EVERYDAY := -m "not benchmark and not condor and not gstlal and not pycbc and not sgnl"
TESTS ?=
LOOPS := setup.py $(shell find treebank_core -name '*.[ch]' -o -name '*.pyx' -o -name '*.pxd')

.PHONY: bank loops check test test-benchmarks test-cluster test-gstlal test-searches test-pycbc test-sgnl test-floors lint benchmark

bank: .venv/compiled
	$(BIN)/treebank build configs/quickstart.toml --out quickstart

# Compile the inner loops again after an edit. Every target that runs them does this first.
loops: .venv/compiled

# For use while editing, in under a minute: the linters, and the tests that `tests/quick` lists.
check: .venv/installed-test .venv/compiled lint
	$(BIN)/pytest -n 2 @tests/quick

test: .venv/installed-test .venv/compiled
	tests/install-browser
	tests/consumers/install $(BIN)/python
	$(BIN)/pytest -n 2 $(EVERYDAY) $(TESTS)

# A tiny case of each script in benchmarks/. They share their builds, so they run one after another.
test-benchmarks: .venv/installed-test .venv/compiled
	tests/consumers/install $(BIN)/python
	$(BIN)/pytest -m benchmark tests/test_benchmark_scripts.py

# Needs root on Debian 12 or 13; see docs/cluster.md.
test-cluster: .venv/installed-test .venv/compiled
	condor/pool run $(BIN)/pytest -n 2 -m condor

# Needs micromamba, or GSTLAL_PREFIX set to an environment that has GstLAL.
test-gstlal: .venv/installed-test .venv/compiled
	tests/consumers/install-gstlal
	$(BIN)/pytest -m gstlal

# The recipes of docs/pipelines.md, on simulated data.
test-searches: test-pycbc test-sgnl

test-pycbc: .venv/installed-test .venv/compiled
	$(BIN)/pytest -n 2 --dist loadfile -m pycbc tests/searches $(TESTS)

# Installs SGNL and PyTorch in an environment of their own.
test-sgnl: .venv/installed-test .venv/compiled
	tests/consumers/install-sgnl $(PYTHON)
	$(BIN)/pytest -m sgnl tests/searches $(TESTS)

# The tests of `make test`, with each dependency at its floor.
test-floors: $(FLOORS)/installed $(FLOORS)/compiled
	tests/install-browser
	tests/consumers/install $(FLOORS)/bin/python
	$(FLOORS)/bin/pytest -n 2 $(EVERYDAY) $(TESTS)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Needs FFTW, and about seven hours on an idle machine. It resumes; remove benchmarks/work to start afresh.
benchmark: .venv/installed-test .venv/compiled
	$(BIN)/python -m pip install --quiet ./docs/two_images
	for script in calls compare promise effort estimate any_signal mass_model precession subsolar svd recovered snr_promise compression largest memory; do $(BIN)/python benchmarks/$$script.py || exit; done
	for part in sources searches; do $(BIN)/python benchmarks/designs.py $$part || exit; done
	$(BIN)/python benchmarks/projection.py benchmarks/work/treebank/o4 --check --publish projection-o4
	$(BIN)/python benchmarks/projection.py benchmarks/work/treebank/sub-solar --cores 1 1000 --publish projection-sub-solar

.venv/installed: pyproject.toml
	@.ci/install-compiler $(PYTHON)
	@echo "Installing treebank and its libraries in .venv. The first time, this takes about two minutes."
	@$(PYTHON) -m venv .venv
	@$(BIN)/python -m pip install --quiet --editable ".[loops]"
	@echo "Installed. To have the treebank command in this shell, run: source $(BIN)/activate"
	@touch $@ $(@D)/compiled

.venv/installed-%: .venv/installed
	@echo "Installing the $* tools in .venv. The first time, this takes a minute or so."
	@$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@

$(FLOORS)/installed: pyproject.toml tests/floors.py
	@.ci/install-compiler $(PYTHON)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info[:2] != (3, 11))' || \
		{ echo "The oldest libraries need the oldest Python: make test-floors PYTHON=python3.11" >&2; exit 2; }
	@echo "Installing the oldest libraries that pyproject.toml allows in $(FLOORS). This takes about two minutes."
	@$(PYTHON) -m venv --clear $(FLOORS)
	@$(PYTHON) tests/floors.py > $(FLOORS)/floors.txt
	@$(FLOORS)/bin/python -m pip install --quiet --constraint $(FLOORS)/floors.txt --editable ".[loops,test]"
	@touch $@ $(@D)/compiled

# Installing compiles too, so this has work only if a source is newer than that.
.venv/compiled $(FLOORS)/compiled: %/compiled: %/installed $(LOOPS)
	@[ -f $@ ] && [ -z "$$(find $(LOOPS) -newer $@)" ] || $*/bin/python setup.py --quiet build_ext --inplace
	@touch $@
