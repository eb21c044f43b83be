PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
OLDEST ?= build/oldest

# Two processes share the cores. TESTS can name files or give other arguments of pytest.
PYTEST := -m pytest -n 2 --dist worksteal
export OPENBLAS_NUM_THREADS := 1
# Without bytecode, each process would compile the package and the tests again.
unexport PYTHONDONTWRITEBYTECODE

# These end within a minute and touch every layer: the estimators, the SQL of each design, the readers, the
# store, the results, the report, the export and the commands.
QUICK := tests/unit tests/spec/test_stages.py tests/external/test_r.py \
	tests/integration/test_every_format.py tests/integration/test_report_contents.py \
	tests/integration/test_wording.py \
	tests/spec/test_claims.py::test_attrition_counts_each_step_in_order \
	tests/spec/test_claims.py::test_a_screen_equals_its_codes_one_by_one \
	tests/spec/test_store_agrees.py::test_the_tables_of_the_other_designs \
	tests/integration/test_promises.py::test_the_public_names \
	tests/integration/test_promises.py::test_outputs_meet_their_contracts \
	tests/integration/test_promises.py::test_results_that_stay_in_memory_write_their_folder_when_it_is_needed \
	tests/docs/test_manual.py::test_init_writes_a_valid_study_once \
	tests/docs/test_manual.py::test_links_lead_somewhere \
	tests/integration/test_export_notices.py::test_no_code_is_renamed_or_removed \
	--deselect tests/unit/test_text_values.py::test_day_first_is_settled_by_the_last_row_of_a_long_file

.PHONY: demo quick test test-all oldest lint docs reference

demo: $(READY)
	$(BIN)/casecrossover demo

quick: $(READY)
	$(BIN)/python $(PYTEST) -m "not long" $(QUICK)

test: $(READY)
	$(BIN)/python $(PYTEST) -m "not long" $(TESTS)

test-all: $(READY)
	$(BIN)/python $(PYTEST) $(TESTS)

# The tests again, in an environment that has each dependency at its lower bound.
oldest:
	$(PYTHON) -m venv $(OLDEST)
	$(PYTHON) .ci/oldest.py > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/bounds.txt --editable ".[test]"
	$(OLDEST)/bin/python $(PYTEST) $(TESTS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Writes build/site, and fails on a link or an anchor that leads nowhere.
docs: $(READY)
	$(BIN)/python docs/site/gather.py
	$(BIN)/zensical build --strict --clean --config-file build/zensical.yml

reference: $(READY)
	$(BIN)/python docs/reference/generate.py
	cd examples/rendered && ../../$(BIN)/casecrossover sql study.toml > study.sql

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
