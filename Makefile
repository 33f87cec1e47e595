PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
INSTALLED_DEV := .venv/.installed-dev

.PHONY: run serve cluster test lint bench faults fuzz docs browser

run: $(INSTALLED)
	$(BIN)/epcis-repo serve --demo $(ARGS)

serve: $(INSTALLED)
	$(BIN)/epcis-repo serve $(ARGS)

cluster: $(INSTALLED)
	$(BIN)/epcis-repo cluster up --demo $(ARGS)

test: $(INSTALLED_DEV) browser
	$(BIN)/pytest --numprocesses 2 --dist loadgroup $(ARGS)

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

faults: $(INSTALLED)
	$(BIN)/python -m simulations.faults $(ARGS)

fuzz: $(INSTALLED_DEV)
	$(BIN)/pip install --quiet --editable '.[fuzz]'
	$(BIN)/python -m simulations.fuzz $(ARGS)

docs: $(INSTALLED)
	$(BIN)/python -m epcis_repo.cli.generate_docs

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "epcis-repo needs Python 3.11 or later: name one, as in make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

$(INSTALLED): pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(INSTALLED_DEV): pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(INSTALLED)
