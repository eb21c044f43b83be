"""The profile of the input: no broken delivery in silence, and no notice on a sound one."""

import datetime
import os
from contextlib import ExitStack
from random import Random
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest

import casecrossover as cxo
from casecrossover.inputs import sampling
from casecrossover.inputs.calendar_checks import Calendar, Span
from casecrossover.inputs.formats import delimited
from deliveries import BREAKS, FIRST, LAYOUTS, STUDY, broken, delivered, in_files, sound_tables
from support import cli, unprobed

MONTHS = {"period_days": 30, "control_periods": 3, "case_rule": "any", "control_rule": "any"}
ROUNDS = int(os.environ.get("CASECROSSOVER_MORE_EXAMPLES", "1"))


def as_if_large():
    """Have a few thousand rows sampled, as millions are."""
    stack = ExitStack()
    stack.enter_context(patch.multiple(sampling, _SMALL=0, _ROWS_OF_A_TABLE=2000, _FEWEST_OF_A_FILE=100))
    stack.enter_context(
        patch.multiple(delimited, _STRETCH=64, _SPREAD_OF_A_TABLE=1 << 16, _LEAST_OF_A_FILE=1 << 11)
    )
    return stack


def notices(results):
    return results.diagnostics.filter(diagnostic="warning")["code"].to_list()


@pytest.mark.parametrize("seed", range(2 * ROUNDS))
@pytest.mark.long
def test_a_delivery_that_is_broken_at_random_draws_a_notice_and_a_sound_one_none(tmp_path, seed):
    random = Random(seed)
    files = in_files(
        sound_tables(seed), list(LAYOUTS)[-seed % 3], random.choice(["person_id", "date", "code"])
    )
    ending = random.choice(["parquet", "parquet", "csv"])
    with as_if_large() if seed % 2 else ExitStack():
        assert cxo.run(delivered(files, tmp_path / "sound", ending)).warnings == []
        for kind in BREAKS:
            with unprobed():
                results = cxo.run(delivered(broken(files, kind, random), tmp_path / kind, ending))
            assert results.warnings, kind


@pytest.mark.parametrize("others", [True, False], ids=["among other drugs", "alone in its table"])
def test_a_seasonal_drug_draws_no_notice(tmp_path, others):
    tables = sound_tables(1, months_of_the_drug=(4, 5, 6, 7))
    tables["dispensings"] = tables["dispensings"].filter(others | pl.col("code").str.starts_with("M01"))
    assert cxo.run(delivered(in_files(tables, "half-year"), tmp_path)).warnings == []


def test_files_that_are_parted_by_code_or_by_the_column_of_a_where_are_not_unlike(tmp_path):
    tables = sound_tables(2)
    study = delivered(
        {name: rows.partition_by("code") if "code" in rows else [rows] for name, rows in tables.items()},
        tmp_path,
    )
    for kind, rows in zip("AB", tables["events"].iter_slices(1000), strict=True):
        rows.with_columns(kind=pl.lit(kind)).write_csv(tmp_path / f"kind_{kind}.csv")
    study["data"]["events"] = {"path": str(tmp_path / "kind_*.csv"), "where": {"kind": ["A"]}}
    assert cxo.run(study).warnings == []

    tables["events"][:9].with_columns(kind=pl.lit("MAIN")).write_csv(tmp_path / "kind_2020.csv")
    tables["events"][9:].with_columns(kind=pl.lit("A")).write_csv(tmp_path / "kind_A.csv")
    (tmp_path / "kind_B.csv").unlink()
    (warning,) = cxo.run(study).warnings
    assert "keeps no row of kind_2020.csv" in warning


def test_a_register_that_begins_late_or_lacks_a_month_is_named_and_covers_gives_the_right_cases():
    tables = sound_tables(3)
    begins, may = datetime.date(2017, 1, 1), pl.col("date").dt.strftime("%Y-%m") == "2018-05"
    late = tables | {"dispensings": tables["dispensings"].filter(pl.col("date") >= begins, ~may)}
    study = STUDY | {
        "exposures": {"drug": {"codes": ["M01*"], "supply_days": 1}},
        "outcomes": {"bleed": {"codes": ["K92*"], "occurrence": "all"}},
        "schemes": {"months": MONTHS},
    }
    results = cxo.run(study, data=late)
    assert notices(results) == ["periods_outside_table", "table_has_a_gap"]
    assert "covers = [2017-01-01, 2019-12-31]" in results.warnings[0]
    assert "covers = [[2017-01-01, 2018-04-30], [2018-06-01, 2019-12-31]]" in results.warnings[1]

    # The whole register, for people who are enrolled on just those days, is what `covers` must give.
    spans = [[begins, datetime.date(2018, 4, 30)], [datetime.date(2018, 6, 1), datetime.date(2019, 12, 31)]]
    spells = pl.concat(tables["observation"].with_columns(start_date=a, end_date=b) for a, b in spans)
    expected = cxo.run(
        study | {"data": {"observation": {"max_gap_days": 0}}}, data=tables | {"observation": spells}
    )
    covered = cxo.run(study | {"data": {"dispensings": {"covers": spans}}}, data=late)
    assert covered.warnings == [] and covered.estimates.equals(expected.estimates)
    assert not covered.estimates.equals(results.estimates)


@unprobed()
def test_the_coverage_table_counts_each_file_and_month_and_is_shown_but_not_exported(tmp_path):
    tables = sound_tables(4)
    study = delivered(in_files(tables, "year"), tmp_path / "data")
    study["data"]["dispensings"]["where"] = {"code": ["M01AE01", "N02BE01"]}
    march = tables["dispensings"].filter(pl.col("date").dt.strftime("%Y-%m") == "2017-03")
    listed, kept = (
        len(march.filter(pl.col("code").is_in(codes))) for codes in (["M01AE01"], ["M01AE01", "N02BE01"])
    )
    results = cxo.run(study, tmp_path / "out")
    assert results.coverage.filter(table="dispensings", month=datetime.date(2017, 3, 1)).drop(
        "table", "month"
    ).rows() == [
        ("part_1.parquet", None, len(march), kept, 1, "all", "main"),
        ("part_1.parquet", "exposures.drug", listed, listed, None, "all", "main"),
    ]
    assert cxo.validate(study, coverage=True).equals(results.coverage)
    assert "Rows of dispensings, by month" in (tmp_path / "out/report.html").read_text("utf-8")
    exported = results.export(tmp_path / "safe")
    assert not any("part_1" in file.read_text("utf-8") for file in exported.iterdir() if file.is_file())

    printed = cli("validate", tmp_path / "out/manifest.json").stdout
    in_2017 = (tables["events"]["date"].dt.year() == 2017).sum()
    assert f"events part_1.parquet 2017-01 2017-12 12 {in_2017} {in_2017}" in " ".join(printed.split())


@pytest.mark.parametrize(
    ("ending", "order"), [("parquet", "person_id"), ("parquet", "date"), ("csv", "date")]
)
@unprobed()
def test_a_sample_estimates_the_rows_of_each_year_whatever_their_order(tmp_path, ending, order):
    files = {name: [rows.sort(order) if order in rows else rows] for name, rows in sound_tables(5).items()}
    with as_if_large():
        found = cxo.run(delivered(files, tmp_path, ending)).coverage.filter(
            pl.col("list").is_null(), table="dispensings"
        )
    by_year = found.group_by(pl.col("month").dt.year()).agg(pl.col("rows").sum())["rows"]
    assert by_year.to_list() == pytest.approx([2000] * 4, rel=0.2) and len(found) == 48
    assert set(found["counted"]) == {"all" if (ending, order) == ("parquet", "date") else "sample"}


def test_prepare_names_a_file_that_was_delivered_again_in_another_order_and_format(tmp_path, caplog):
    files = in_files(sound_tables(6, people=20), "year")
    study = delivered(files, tmp_path / "data")
    files["dispensings"][1].reverse().write_csv(tmp_path / "data/dispensings/resent.csv")
    cxo.prepare(study, tmp_path / "store")
    assert "100% of the rows of resent.csv are in part_1.parquet too" in caplog.text
    assert "file_repeats_another" in notices(cxo.run(study, store=tmp_path / "store"))


def test_dates_that_are_heaped_or_all_shifted_are_named():
    tables = sound_tables(7)
    events = tables["events"]
    blurred = (
        pl.when(pl.col("date").dt.year() == 2017).then(pl.col("date").dt.replace(day=15)).otherwise("date")
    )
    at_birth = events.filter(code="K922")[:3].with_columns(date=datetime.date(1902, 2, 2))
    results = cxo.run(
        STUDY, data=tables | {"events": pl.concat([events.with_columns(date=blurred), at_birth])}
    )
    assert notices(results) == ["dates_heaped", "placeholder_value"]
    assert "fall on day 15" in results.warnings[0] and "1902-02-02 in 3 rows" in results.warnings[1]
    later = events.with_columns(pl.col("date").dt.offset_by("1y"))
    assert notices(cxo.run(STUDY, data=tables | {"events": later})) == ["tables_shifted_apart"]


def calendar(rates, seed=0):
    rows = np.random.default_rng(seed).poisson(rates)
    return Calendar(np.flatnonzero(rows) + (FIRST - datetime.date(1970, 1, 1)).days, rows[rows > 0] * 1.0)


DAYS = np.arange(3650)


@pytest.mark.parametrize("rate", [0.05, 0.5, 5, 2000])
@pytest.mark.parametrize(
    "shape",
    [
        1 + 0 * DAYS,
        DAYS % 7 < 5,
        2.0 ** (DAYS / 365 - 9),
        np.exp(3 * np.cos(DAYS * 2 * np.pi / 365.25) - 3),
        DAYS % 365 < 335,
    ],
    ids=["even", "weekdays", "doubling each year", "peaks in winter", "closed in December"],
)
def test_a_sound_calendar_has_no_gap_and_no_heap_at_any_size(rate, shape):
    for seed in range(5):
        one = calendar(rate * shape, seed)
        assert (one.gaps(), one.heaped_day_of_month(), list(one.far_days(3))) == ([], None, [])


def test_stray_rows_do_not_hide_a_gap_or_the_ends_of_a_table():
    one = calendar(np.where((DAYS < 400) | (DAYS > 3000) | (abs(DAYS - 1015) <= 15), 0.5, 100))
    start = (FIRST - datetime.date(1970, 1, 1)).days
    assert one.gaps() == [Span(start + 1000, start + 1030)]
    assert one.gap_before(start + 300) == Span(start + 300, start + 399) and not one.gap_before(start + 400)
    assert one.gap_after(start + 3100) == Span(start + 3001, start + 3100)
