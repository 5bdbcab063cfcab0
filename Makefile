# Each target sets up .venv first, so all of them work on a fresh clone. Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-release lint plugin docs sample

demo: .venv/.run
	$(BIN)/ecumene demo --out demo

test: .venv/.test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --disable-warnings

test-release: .venv/.test
	$(BIN)/pytest -n 2 --dist loadfile -m release --disable-warnings

lint: .venv/.test node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npm run --silent lint

plugin: .venv/.test
	$(BIN)/python -m tools.build_plugin

docs: .venv/.test
	$(BIN)/python -m tools.reference
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs site

sample: .venv/.run
	git ls-files -z sample_rasters | xargs -0 rm -f
	$(BIN)/python -c "import ecumene; ecumene.write_sample('sample_rasters', kinds=['cities', 'land_use', 'panel_var', 'grids'])"

node_modules/.installed: package.json
	npm install --silent --no-package-lock --no-audit --no-fund
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test,lint,docs]"
	touch $@ .venv/.run
