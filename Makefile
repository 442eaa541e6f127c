PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test quick lint bench

demo: $(VENV)/.installed
	$(BIN)/zipline-ssd demo

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal

# The readers, the model's interface, decisions and orders, without a zipline run.
QUICK := $(wildcard tests/model/test_*.py) tests/data/tables tests/data/test_holdings.py tests/data/folder \
	$(patsubst %,tests/strategy/test_%.py,decision orders ranking schedule settings trades)

quick: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal $(QUICK)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# make bench, or make bench DATA=folder
bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks $(if $(DATA),--data "$(DATA)")

$(VENV)/.installed: setup.cfg | $(VENV)/pyvenv.cfg
	@echo "Installing into $(VENV). The first time takes a few minutes."
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: setup.cfg | $(VENV)/pyvenv.cfg
	@echo "Installing into $(VENV). The first time takes a few minutes."
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-bench: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	@touch $@

$(VENV)/pyvenv.cfg:
	@$(PYTHON) .ci/check-python.py
	$(PYTHON) -m venv $(VENV)
