PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --no-compile --constraint constraints.txt
PLUGINS := --editable 'plugins/ecgbio-deep[onnx]' --editable plugins/ecgbio-survey \
	--editable 'plugins/ecgbio-server[test]'

# pip compiles nothing, which is quick only if Python may keep what it compiles on first use.
unexport PYTHONDONTWRITEBYTECODE

ifneq ($(wildcard ../shared/data),)
export ECGBIO_DATA ?= $(abspath ../shared/data)
endif

.PHONY: demo test test-slow lint docs site test-server-floors test-versions benchmark leaderboard

demo: .venv/.installed
	$(BIN)/ecgbio demo --out out

# Two test processes fill two cores, so further threads would only get in each other's way.
test test-slow test-server-floors test-versions: export OMP_NUM_THREADS := 1
test test-slow test-server-floors test-versions: export OPENBLAS_NUM_THREADS := 1
PYTEST := -m pytest --numprocesses 2 --dist worksteal
test: .venv/.installed-dev
	$(BIN)/python $(PYTEST) -m 'not slow'

test-slow: .venv/.installed-dev
	$(BIN)/python $(PYTEST) -m slow

# The oldest web libraries that the server declares go in a folder that hides the installed ones.
test-server-floors: .venv/.installed-dev
	rm -rf out/server-floors
	$(INSTALL) --no-warn-conflicts --target out/server-floors $$(sed -n \
		'/"ecgbio/d; s/^    "\(.*\)>=\([0-9.]*\)".*/\1==\2/p' plugins/ecgbio-server/pyproject.toml)
	PYTHONPATH=$(abspath out/server-floors) $(BIN)/python $(PYTEST) -m 'not slow' plugins/ecgbio-server

lint: .venv/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/ecgbio registry check

docs: .venv/.installed-dev
	$(BIN)/python -m tools.reference
	$(MAKE) site

site: .venv/.installed-dev
	$(BIN)/mkdocs build --strict

# NEWEST is a Python version or program. By default uv looks for one from 3.12 on.
NEWEST ?= >=3.12
TEST_TOOLS := editables hatchling hypothesis onnx pip pyeer pytest pytest-xdist xarray
test-versions: .venv/.installed-dev
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python out/oldest
	$(BIN)/uv pip install --quiet --python out/oldest --resolution lowest-direct \
		--editable '.[torch,clinical,dask]' $(PLUGINS)
	$(BIN)/uv venv --quiet --clear --python '$(NEWEST)' out/newest
	$(BIN)/uv pip install --quiet --python out/oldest $(TEST_TOOLS)
	$(BIN)/uv pip install --quiet --python out/newest $(TEST_TOOLS) \
		--editable '.[torch,clinical,dask]' $(PLUGINS)
	@# Old libraries use what their own dependencies have since deprecated.
	out/oldest/bin/python $(PYTEST) -W ignore::DeprecationWarning
	out/newest/bin/python $(PYTEST)

benchmark: .venv/.installed-dev
	$(INSTALL) --editable '.[benchmark]'
	$(BIN)/python -m benchmarks $(ONLY)

# Each pipeline runs alone and without the cache, so that its time for a probe is its own.
leaderboard: .venv/.installed-dev
	rm -rf out/ranked
	for spec in registry/specs/*.yaml registry/specs/*/*.yaml; do \
		name=$$(basename $$spec .yaml) package=$$(basename $$(dirname $$spec) | sed s/specs/ecgbio/); \
		$(BIN)/ecgbio scorecard $$name --no-cache --out out/ranked/$$name; \
		$(BIN)/ecgbio registry add $$package out/ranked/$$name || exit; \
	done

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[torch]'
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt $(wildcard plugins/*/pyproject.toml)
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[torch,clinical,dask,dev]' $(PLUGINS)
	touch .venv/.installed $@
