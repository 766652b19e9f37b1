PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt
PLUGINS := --editable 'plugins/ecgbio-deep[onnx]' --editable plugins/ecgbio-survey

ifneq ($(wildcard ../shared/data),)
export ECGBIO_DATA ?= $(abspath ../shared/data)
endif

.PHONY: demo test lint docs site test-versions benchmark leaderboard

demo: .venv/.installed
	$(BIN)/ecgbio demo --out out

test: .venv/.installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal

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

# NEWEST is a Python version or program. By default it is the newest that uv finds.
NEWEST ?= >=3.12
test-versions: .venv/.installed-dev
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python out/oldest
	$(BIN)/uv pip install --quiet --python out/oldest --resolution lowest-direct \
		--editable '.[torch,clinical,dask]' $(PLUGINS)
	$(BIN)/uv venv --quiet --clear --python '$(NEWEST)' out/newest
	for versions in oldest newest; do \
		$(BIN)/uv pip install --quiet --python out/$$versions pip \
			--editable '.[torch,clinical,dask,dev]' $(PLUGINS) && \
		out/$$versions/bin/python -m pytest --numprocesses 2 --dist worksteal || exit; \
	done

benchmark: .venv/.installed-dev
	$(INSTALL) --editable '.[benchmark]'
	$(BIN)/python -m benchmarks $(ONLY)

# A later run of a pipeline replaces an earlier one on the same data and protocol.
COMPARE := $(BIN)/ecgbio compare --jobs 2 --no-score-files
TRAINED := beat-wccn cnn cnn-lstm resnet transformer
TWO_LEADS := embedding embedding-1 embedding-leads beat-pca ye wuebbeler
leaderboard: .venv/.installed-dev
	for protocol in cross-record cross-day open-set within-record; do \
		$(COMPARE) --data ecgid --protocol $$protocol --out out/ranked/ecgid-$$protocol && \
		$(COMPARE) $(TRAINED) --train heartprint --data ecgid --protocol $$protocol \
			--out out/ranked/trained-$$protocol || exit; \
	done

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[torch]'
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt $(wildcard plugins/*/pyproject.toml)
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[torch,clinical,dask,dev]' $(PLUGINS)
	touch .venv/.installed $@
