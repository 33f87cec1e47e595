PYTHON ?= python3
BIN := .venv/bin
# More processes than a small machine has cores, since a test often waits for its servers.
PYTEST := $(BIN)/pytest --numprocesses 3 --dist loadgroup
FAULT_TESTS := tests/operation/test_faults.py
SERIES_TESTS := tests/store/test_commits.py tests/store/test_filters.py tests/guarantees/test_safe_to_resend.py
ALL_SERIES_TESTS := tests/store tests/guarantees tests/cluster/test_placement.py tests/cluster/test_status.py
INSTALLED := .venv/.installed
INSTALLED_DEV := .venv/.installed-dev
BUILT_FROM := pyproject.toml hatch_build.py page_libraries.py

# With it, each process that a test starts would compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run serve cluster test test-slow test-faults test-all test-series test-long lint bench faults fuzz docs api-examples browser

run: $(INSTALLED)
	$(BIN)/epcis-repo serve --demo $(ARGS)

serve: $(INSTALLED)
	$(BIN)/epcis-repo serve $(ARGS)

cluster: $(INSTALLED)
	$(BIN)/epcis-repo cluster up --demo $(ARGS)

test: $(INSTALLED_DEV) browser
	$(PYTEST) -m "not slow and not long" $(ARGS)

test-slow: $(INSTALLED_DEV) browser
	$(PYTEST) --numprocesses 4 -m "slow and not long" --ignore $(FAULT_TESTS) $(ARGS)

# A fault run takes all the processor time that there is, so a test beside it would starve.
test-faults: $(INSTALLED_DEV)
	$(BIN)/pytest -m "not long" $(FAULT_TESTS) $(ARGS)

test-all: test test-slow test-faults test-series

# Some of the storage tests, on the oldest and the newest MongoDB series that we support.
test-series: $(INSTALLED_DEV)
	set -e; for series in 6.0 8.3; do \
		programs="$$($(BIN)/epcis-repo fetch --series $$series)"; \
		PATH="$$programs:$$PATH" $(PYTEST) $(SERIES_TESTS) $(ARGS); \
	done

test-long: $(INSTALLED_DEV)
	$(PYTEST) -m long --ignore $(FAULT_TESTS) $(ARGS)
	$(BIN)/pytest -m long $(FAULT_TESTS) $(ARGS)
	$(MAKE) test-series SERIES_TESTS="$(ALL_SERIES_TESTS)"

# The page's tests need Chromium. Where it cannot be installed, they say so and are skipped.
browser:
	@command -v chromium >/dev/null || [ "$$(id -u)" != 0 ] || ! command -v apt-get >/dev/null \
		|| (apt-get update -qq && apt-get install -y -qq --no-install-recommends chromium fonts-dejavu-core)

lint: $(INSTALLED_DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED)
	$(BIN)/python -m simulations.bench $(ARGS)

faults: $(INSTALLED_DEV)
	$(BIN)/python -m simulations.faults $(ARGS)

fuzz: $(INSTALLED_DEV)
	$(BIN)/pip install --quiet --editable '.[fuzz]'
	$(BIN)/python -m simulations.fuzz $(ARGS)

docs: $(INSTALLED)
	$(BIN)/python -m epcis_repo.cli.generate_docs

# Records the OpenAPI file's examples from a real server.
api-examples: $(INSTALLED_DEV)
	$(BIN)/python -m tests.web.tour
	$(MAKE) docs

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "epcis-repo needs Python 3.11 or later: name one, as in make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

$(INSTALLED): $(BUILT_FROM) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(INSTALLED_DEV): $(BUILT_FROM) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(INSTALLED)
