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

.PHONY: demo test test-slow lint docs site test-versions benchmark leaderboard

demo: .venv/.installed
	$(BIN)/ecgbio demo --out out

# Two test processes fill two cores, so further threads would only get in each other's way.
test test-slow test-versions: export OMP_NUM_THREADS := 1
test test-slow test-versions: export OPENBLAS_NUM_THREADS := 1
PYTEST := -m pytest --numprocesses 2 --dist worksteal
test: .venv/.installed-dev
	$(BIN)/python $(PYTEST) -m 'not slow'

test-slow: .venv/.installed-dev
	$(BIN)/python $(PYTEST) -m slow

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
TEST_TOOLS := editables hatchling hypothesis onnx pip pyeer pytest pytest-xdist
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

COMPARE := $(BIN)/ecgbio compare --jobs 2 --no-score-files
MUST_TRAIN := beat-wccn cnn cnn-lstm resnet transformer
# A genetic search amplifies rounding, so it is ranked by several seeds.
SEARCHES := shape-gabpnn pattern-gabpnn hierarchical-gabpnn hierarchical-nn-gabpnn
ON_PTB := embedding embedding-1 embedding-leads beat-pca ye wuebbeler
FOLLOWED := embedding embedding-1 embedding-leads beat-pca
# Model 2 was trained on these people of Heartprint, so it is not ranked there.
UNSEEN = $(shell ls registry/results | sed 's/.json//' | grep -vxE 'embedding(-leads)?|ye|wuebbeler')
leaderboard: .venv/.installed-dev
	rm -rf out/ranked
	for protocol in cross-record cross-day open-set within-record; do \
		$(COMPARE) --data ecgid --protocol $$protocol --out out/ranked/ecgid-$$protocol && \
		$(COMPARE) $(MUST_TRAIN) --train heartprint:part=train,sittings=true --data ecgid \
			--protocol $$protocol --out out/ranked/trained-$$protocol && \
		$(COMPARE) $(SEARCHES) --seeds 3 --data ecgid --protocol $$protocol \
			--out out/ranked/with-seeds-$$protocol || exit; \
	done
	for protocol in cross-record cross-day within-record; do \
		$(COMPARE) $(ON_PTB) --data ptb --protocol $$protocol --out out/ranked/ptb-$$protocol || exit; \
	done
	for data in ecgid mimic-iv-ecg; do \
		$(COMPARE) $(FOLLOWED) --data $$data --protocol follow-up --out out/ranked/follow-up-$$data || exit; \
	done
	$(COMPARE) $(filter-out $(MUST_TRAIN),$(UNSEEN)) --data heartprint:part=train --protocol cross-day \
		--out out/ranked/heartprint
	$(COMPARE) $(SEARCHES) --seeds 3 --data heartprint:part=train --protocol cross-day \
		--out out/ranked/with-seeds-heartprint
	$(COMPARE) $(MUST_TRAIN) beat-pca embedding-1 --data heartprint:part=train --protocol cross-day --folds 5 \
		--out out/ranked/trained-folds
	@# The runs with seeds come last, and so replace those of one seed.
	$(BIN)/ecgbio registry add ecgbio out/ranked/*
	$(BIN)/ecgbio registry add ecgbio-deep out/ranked/trained-*
	$(BIN)/ecgbio registry add ecgbio-survey out/ranked/ecgid-* out/ranked/ptb-* out/ranked/heartprint

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[torch]'
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt $(wildcard plugins/*/pyproject.toml)
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[torch,clinical,dask,dev]' $(PLUGINS)
	touch .venv/.installed $@
