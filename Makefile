PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test lint reference

demo: $(READY)
	$(BIN)/casecrossover demo

# Many tests start a process, which would otherwise compile the package again. Two share the cores.
test: $(READY)
	$(BIN)/python -m compileall -q pipeline
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: $(READY)
	$(BIN)/python docs/reference/generate.py
	cd examples/rendered && ../../$(BIN)/casecrossover sql study.toml > study.sql

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
