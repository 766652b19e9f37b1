PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt
PLUGINS := --editable 'plugins/ecgbio-deep[onnx]' --editable plugins/ecgbio-survey

ifneq ($(wildcard ../shared/data),)
export ECGBIO_DATA ?= $(abspath ../shared/data)
endif

.PHONY: demo test lint benchmark leaderboard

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

benchmark: .venv/.installed-dev
	$(INSTALL) --editable '.[benchmark]'
	$(BIN)/python -m benchmarks $(ONLY)

leaderboard: .venv/.installed-dev
	for protocol in cross-record cross-day within-record; do \
		$(BIN)/ecgbio compare --data ecgid --protocol $$protocol --jobs 2 --out out/$$protocol && \
		$(BIN)/ecgbio compare embedding beat-pca ye wuebbeler --data ptb --protocol $$protocol \
			--jobs 2 --out out/ptb-$$protocol || exit; \
	done
	for package in ecgbio ecgbio-survey; do \
		$(BIN)/ecgbio registry add $$package $(foreach p,cross-record cross-day within-record,out/$p out/ptb-$p) || exit; \
	done

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[torch]'
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt $(wildcard plugins/*/pyproject.toml)
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[torch,clinical,dask,dev]' $(PLUGINS)
	touch .venv/.installed $@
