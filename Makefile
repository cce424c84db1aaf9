PYTHON ?= python3
UV_VERSION := 0.13.15

BIN := .venv/bin
UV := .tools/uv/bin/uv
INSTALLED := .venv/.installed
SUPERSET := valuation/dashboard/data/superset

.PHONY: demo environment install test lint bench check-soa check-dashboard check-lowest lock

demo: $(INSTALLED)
	$(BIN)/valuation demo

environment: $(INSTALLED)

install: $(INSTALLED)
	$(BIN)/valuation compile

test: install
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

# mypy and import-linter see flows/ and migrations/ as parts of the package only through links.
lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf .tools/linked && mkdir -p .tools/linked/valuation
	cd .tools/linked/valuation && ln -s ../../../valuation/* ../../../flows ../../../migrations .
	cd .tools/linked && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p valuation
	cd .tools/linked && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache

bench: $(INSTALLED) .tools/peers/.installed
	$(BIN)/python -m benchmarks --peers .tools/peers/bin/python

check-soa: $(INSTALLED) .tools/pymort/.installed
	.tools/pymort/bin/python checks/soa/pymort_reading.py | $(BIN)/python checks/soa/compare.py

check-dashboard: $(INSTALLED) .tools/playwright/.installed
	PYTHONPATH=.tools/playwright $(BIN)/python -m checks.dashboard .tools/superset

check-lowest: $(INSTALLED)
	rm -rf .tools/lowest && .ci/lowest .tools/lowest

lock: $(UV)
	$(UV) lock
	$(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		$(SUPERSET).in -o $(SUPERSET).txt

$(UV):
	$(PYTHON) -m venv .tools/uv
	.tools/uv/bin/pip install --quiet --disable-pip-version-check uv==$(UV_VERSION)

$(INSTALLED): pyproject.toml uv.lock | $(UV)
	$(UV) sync --quiet --locked --all-extras --python $(PYTHON)
	$(BIN)/python -m compileall -q valuation flows migrations
	touch $@

.tools/playwright/.installed: checks/dashboard/requirements.txt | $(UV)
	$(UV) pip install --quiet --python $(BIN)/python --target .tools/playwright -r $<
	touch $@

.tools/pymort/.installed: checks/soa/requirements.txt | $(UV)
	$(UV) venv --quiet --clear --python $(PYTHON) .tools/pymort
	$(UV) pip install --quiet --python .tools/pymort/bin/python -r $<
	touch $@

.tools/peers/.installed: benchmarks/peers/requirements.txt | $(UV)
	$(UV) venv --quiet --clear --python $(PYTHON) .tools/peers
	$(UV) pip install --quiet --python .tools/peers/bin/python -r $<
	touch $@
