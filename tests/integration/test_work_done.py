"""The speed is guarded by counting work, which a busy machine does not change."""

import json
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import polars as pl
import pytest

import casecrossover as cxo
from casecrossover.engine.session import Session
from casecrossover.engine.sql import files_of
from casecrossover.inputs import sampling
from deliveries import delivered, in_files, sound_tables
from support import PATIENCE, claims_study, unprobed

EXAMPLE = Path(__file__).parents[2] / "examples/rendered/study.toml"


def statements(*arguments, **options):
    """Each statement of a run after its stage, and whether DuckDB's optimiser was spared."""
    seen, run = [], Session._run

    def spy(session, sql, stage, *rest):
        result = run(session, sql, stage, *rest)
        seen.append((stage, sql, session._is_in_small_mode))
        return result

    with patch.object(Session, "_run", spy):
        cxo.run(*arguments, **options)
    return seen


def passes(study):
    """The stages that read all the rows of the dispensings, if that table were large."""
    folder = study["data"]["dispensings"]["path"]
    with patch.multiple(sampling, _SMALL=0, _ROWS_OF_A_TABLE=8000):
        seen = statements(study)
    return [
        stage
        for stage, sql, _ in seen
        if any(file.startswith(folder) for file in files_of(sql))
        and not (sql.startswith("describe") or " limit " in sql or "parquet_" in sql)
        and "file_row_number < " not in sql  # a few stretches of rows, for the profile
    ]


def test_a_small_study_takes_few_statements_and_none_is_optimised():
    seen = statements(EXAMPLE)
    assert len(seen) <= 72
    assert [sql for _, sql, is_small in seen if not is_small] == []


def test_a_study_runs_no_stage_of_a_rule_that_it_lacks(registry):
    ran = set(cxo.run(registry.study).stages["stage"])
    unused = {
        "queued",
        "reversals",
        "observed_periods",
        "history_days",
        "control_pool",
        "state_runs",
        "measures",
    }
    assert "exposed_periods" in ran and not ran & unused


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"exposures": {"drug": {"each_code": True}}},
        {
            "exposures": {"a": {"codes": ["M01*"], "stockpile": True}, "b": {}},
            "covariates": {"c": {"measure": "rows"}},
        },
        {"analysis": {"trend_controls": ["time_controls", "future_cases", "self"]}},
    ],
    ids=["plain", "screen", "several variables", "controls"],
)
def test_the_dispensings_are_read_once_for_their_codes_and_once_for_their_rows(registry, sections):
    assert passes(registry.study | sections) == ["spellings", "kept_rows"]


@pytest.mark.parametrize(("order", "of_dates"), [("person_id", []), ("date", ["counted_days"])])
def test_the_profile_of_a_sound_delivery_reads_the_dates_only_where_no_sample_can_show_them(
    tmp_path, order, of_dates
):
    """The yearly files lack most of each December, which a sample must not take for a gap."""
    tables = sound_tables(0, people=2000)
    tables["dispensings"] = tables["dispensings"].filter(pl.col("date").dt.ordinal_day() < 335)
    study = delivered(in_files(tables, "year", order), tmp_path)
    assert passes(study) == ["spellings", *of_dates, "kept_rows"]


def test_a_command_with_its_report_imports_no_library_that_it_can_do_without(tmp_path):
    code = (
        "import atexit, json, sys; from casecrossover import cli\n"
        "atexit.register(lambda: print(json.dumps(sorted(sys.modules)), file=sys.stderr)); cli.main()"
    )
    command = [sys.executable, "-c", code, "run", EXAMPLE, "--out", tmp_path / "out", "--quiet"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=True)
    imported = {name.partition(".")[0] for name in json.loads(done.stderr.splitlines()[-1])}
    assert (tmp_path / "out/report.html").exists() and "duckdb" in imported
    assert imported & {"scipy", "matplotlib", "pandas", "pyarrow", "dask", "distributed"} == set()


def test_many_histories_fit_in_little_memory():
    events = pl.DataFrame({"person_id": range(200), "date": 50})
    earlier = events.with_columns(date=40, code=pl.format("H{}", "person_id"))
    data = {
        "dispensings": events.with_columns(days_supply=1),
        "events": pl.concat([events.with_columns(code=pl.lit("K")), earlier]),
    }
    histories = {f"h{i}": {"codes": [f"H{i}"]} for i in range(200)}
    study = claims_study(data, history=histories, outcomes={"event": {"codes": ["K"]}})
    described = cxo.run(study, data=data, memory_limit="300MB", threads=1).characteristics
    assert described.filter(level="yes")["count"].to_list() == [1] * 200


def test_the_days_of_one_persons_history_do_not_each_meet_each_event():
    """That would be 22,500 million pairs, for which the time limit of a test is too short."""
    events = pl.DataFrame({"person_id": 1, "date": range(1000, 151_000)})
    data = {"dispensings": events[-1:].with_columns(days_supply=1), "events": events}
    study = claims_study(
        data,
        outcomes={"event": {"occurrence": "all"}},
        history={"h": {"days_before": [1, 365], "at_most": 99}},
        inclusion={"require": ["h"]},
    )
    assert cxo.run(study, data=data).cases.collect().height == 99  # after 1 to 99 earlier days


def test_the_supplies_of_one_person_do_not_each_meet_each_of_their_windows():
    """That would be 20,000 million pairs. A supply of every other day exposes one of a window's two days."""
    events = pl.DataFrame({"person_id": 1, "date": range(-100_000, 100_000)})
    data = {"dispensings": events.gather_every(2).with_columns(days_supply=1), "events": events[1:-1]}
    sections = {"outcomes": {"event": {"occurrence": "all"}}, "schemes": {"day": {"control_periods": 1}}}
    with unprobed():
        found = cxo.run(
            claims_study(data, **sections, analysis={"estimators": ["mantel_haenszel"]}), data=data
        )
    assert found.summaries.group_by("exposed", "exposed_periods").len().collect().sort("exposed").rows() == [
        (False, 1, 99_999),
        (True, 1, 99_999),
    ]
