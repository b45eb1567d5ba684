# `make demo` and `make test` need only Python 3.11 or later. They install into .venv.
PYTHON ?= python3
BIN := .venv/bin
DATA ?= ../shared/data
# How many seconds `test-odd-events` runs for, and each fuzzer of `fuzz`.
DURATION ?= 600
# The newest Python that every dependency has wheels for.
NEWEST_PYTHON ?= 3.15
# Where `test-lowest` and `test-newest` keep their environments.
ENVIRONMENTS ?= $(CURDIR)/.venv
# Tests that share a costly fixture run in one process.
IN_PARALLEL := --dist loadgroup --numprocesses
PYTHON_ONLY_TESTS := $(IN_PARALLEL) auto -m 'not (slow or kafka or browser or postgresql or proxy or prometheus or helm or real_data or old_release)'
CONDA_CREATE := micromamba create --quiet --yes --override-channels --channel conda-forge --prefix
PIP_INSTALL := -m pip install --quiet --disable-pip-version-check

.PHONY: demo wheel compiled test test-all test-checked test-odd-events fuzz test-slow test-lowest test-newest helm kubernetes check check-workflows hooks format schemas reference docs benchmarks clean

# On a terminal, the desk's page stays up until Ctrl-C.
demo: .venv/has-demo
	rm -f demo.db demo.db-shm demo.db-wal
	$(BIN)/wattcast demo --store demo.db $$(test -t 0 && test -t 1 && echo --stay) $(ARGS)

# A wheel for this Python and this platform, with the compiled engine in it. It goes to dist.
wheel: .venv/has-wheel
	$(BIN)/python -m tools.wheel

# The tests start hundreds of processes. Under PYTHONDONTWRITEBYTECODE, each would parse the source again.
compiled: .venv/has-dev
	$(BIN)/python -m compileall -q stream producers consumers wattcast
	$(BIN)/python -m wattcast.warm_up

# The quick suite, which needs only Python.
test: compiled
	$(BIN)/pytest $(IN_PARALLEL) auto --maxprocesses 8 -m quick $(ARGS)

# The quick suite, and then the long tests and those that need a server, a browser or real data.
# Many of these wait for a server, so four processes keep even two cores busy.
test-all: test
	$(BIN)/python -m tests.support.apache_kafka
	$(BIN)/pytest $(IN_PARALLEL) 4 -m 'not (quick or slow)' $(ARGS)

# Compiled code checks every index.
test-checked: .venv/has-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m wattcast.warm_up
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest $(IN_PARALLEL) auto $(or $(ARGS),tests/stream)

test-odd-events: .venv/has-dev
	NUMBA_BOUNDSCHECK=1 WATTCAST_TEST_SECONDS=$(DURATION) $(BIN)/pytest -m '' tests/stream/engine/test_odd_events.py

fuzz: .venv/has-dev .venv/has-fuzz
	for target in messages batches snapshots partitions files; do $(BIN)/python -m tests.fuzz $$target --seconds $(DURATION) || exit; done
	WATTCAST_TEST_SECONDS=$(DURATION) $(BIN)/pytest -m slow -k long_run tests/wattcast/desk/test_api_fuzzing.py

test-slow: .venv/has-dev
	if command -v micromamba >/dev/null; then $(MAKE) kubernetes; fi
	$(BIN)/pytest -m slow $(ARGS)

# Each dependency is at the lowest version that pyproject.toml allows. Use the oldest Python too.
test-lowest: export NUMBA_CACHE_DIR = $(ENVIRONMENTS)/lowest/compiled
test-lowest:
	$(PYTHON) -m venv $(ENVIRONMENTS)/lowest
	$(PYTHON) -m tests.support.lowest_versions > $(ENVIRONMENTS)/lowest/constraints.txt
	$(ENVIRONMENTS)/lowest/bin/python $(PIP_INSTALL) --constraint $(ENVIRONMENTS)/lowest/constraints.txt --editable '.[dev]'
	$(ENVIRONMENTS)/lowest/bin/python -m wattcast.warm_up
	$(ENVIRONMENTS)/lowest/bin/pytest $(PYTHON_ONLY_TESTS) $(ARGS)

# The newest Python comes from conda-forge, and each dependency is at its newest version.
test-newest: export NUMBA_CACHE_DIR = $(ENVIRONMENTS)/newest/compiled
test-newest:
	$(CONDA_CREATE) $(ENVIRONMENTS)/newest python=$(NEWEST_PYTHON) pip
	$(ENVIRONMENTS)/newest/bin/python $(PIP_INSTALL) --upgrade --editable '.[dev]'
	$(ENVIRONMENTS)/newest/bin/python -m wattcast.warm_up
	$(ENVIRONMENTS)/newest/bin/pytest $(PYTHON_ONLY_TESTS) $(ARGS)

# The tests of the Helm chart need Helm. The slow one needs an API server too.
helm:
	test -x .venv/helm/bin/helm || $(CONDA_CREATE) $(CURDIR)/.venv/helm kubernetes-helm

kubernetes: helm
	test -x .venv/kubernetes/bin/kubectl || $(CONDA_CREATE) $(CURDIR)/.venv/kubernetes etcd kubernetes-client kubernetes-server

check: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

check-workflows:
	test -x .venv/actionlint/bin/actionlint || $(CONDA_CREATE) $(CURDIR)/.venv/actionlint actionlint shellcheck
	.venv/actionlint/bin/actionlint -shellcheck .venv/actionlint/bin/shellcheck
	.venv/actionlint/bin/shellcheck .ci/run

hooks: .venv/has-dev
	$(BIN)/pre-commit install

format: .venv/has-dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

schemas: .venv/has-dev
	$(BIN)/python -m stream.messages.schemas docs/schemas

# The schemas, and the parts of docs/reference that the source describes. They are committed.
reference: schemas
	$(BIN)/python -m tools.reference

# The manual, in build/manual. A broken link or anchor is an error.
docs: .venv/has-docs
	$(BIN)/zensical build --clean --strict

benchmarks: .venv/has-dev
	for name in schedules coverage blend accuracy cold_start inputs calendars faults checks desk late gates book outlook startup speed meter_cost main_job reader inbox record kafka outages scale restore burst; do $(BIN)/python -m benchmarks.$$name $(DATA) || exit; done

clean:
	rm -rf .venv .hypothesis .mypy_cache .pytest_cache .ruff_cache

.venv/has-%: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[$*]'
	touch $@
