"""What registries put in cells: placeholders, blanks, months, zones, reversals and rows to leave out."""

import datetime
from datetime import date

import polars as pl
import pytest

import casecrossover as cxo
from six_cases import (
    EVENT,
    NEAR_CONTROL,
    NEAR_EVENT,
    PEOPLE,
    dispensings,
    events,
    is_right_and_quiet,
    observation,
    plus,
    ratio,
    run,
    warned,
)
from support import dropped, long_table, row

UNKNOWN = date(1900, 1, 1)


def test_an_unknown_date_is_noticed_and_can_be_declared():
    data = {"events": plus(events(), {"date": UNKNOWN})}
    assert warned(run(data), "1900-01-01", "missing")
    declared = run(data, keys={"events": {"missing": {"date": [UNKNOWN]}, "blank_date": "skip"}})
    assert is_right_and_quiet(declared) and dropped(declared, "events rows with no date") == 1


@pytest.mark.parametrize("day", [UNKNOWN, date(9999, 12, 31)])
def test_a_dispensing_of_unknown_date_is_not_lost_in_silence(day):
    assert warned(run({"dispensings": plus(dispensings(), {"date": day})}), str(day), "missing")


def test_an_unknown_birth_is_noticed():
    persons = pl.DataFrame({"person_id": PEOPLE, "birth_date": [UNKNOWN, *[date(1950, 3, 4)] * 5]})
    assert warned(run({"persons": persons}, inclusion={"min_age": 65}), "birth_date", "missing")


def test_an_unknown_supply():
    data = {"dispensings": dispensings(days_supply=[10, 10, 10, 10, 999, 9999])}
    assert warned(run(data), "9999", "max_supply_days")
    assert is_right_and_quiet(run(data, {"max_supply_days": 365, "default_supply_days": 10}))
    assert is_right_and_quiet(
        run(data, {"default_supply_days": 10}, keys={"dispensings": {"missing": [999, 9999]}})
    )
    with pytest.raises(cxo.DataError, match="above max_supply_days"):
        run(data, {"max_supply_days": 365})


def test_an_end_in_9999_is_open_for_a_spell_but_suspect_for_a_supply():
    never = date(9999, 12, 31)
    assert is_right_and_quiet(run({"observation": observation(end_date=never)}))
    assert warned(run({"dispensings": dispensings(end_date=[None] * 5 + [never])}), "9999-12-31", "missing")


def test_a_placeholder_among_measurements():
    frame = long_table([[1, 0], [0, 1], [1, 0]] * 5, z=[[1.5, 2], [-99, 3], [2.5, 1]] * 5)
    study = {"design": "person_periods", "exposures": {"x": {}}, "covariates": {"z": {}}}
    assert warned(cxo.run(study, data={"person_periods": frame}), "-99", "missing")


def test_a_supply_of_zero_gives_way_to_the_quantity():
    assert is_right_and_quiet(
        run({"dispensings": dispensings(days_supply=0, quantity=10)}, {"default_supply_days": 1})
    )


def test_a_daily_dose_by_row():
    rows = dispensings(days_supply=None, quantity=[10, 20, 5, 90, 200, 100], ndd=[1.0, 2, 0.5, 9, 20, 0])
    keys = {"dispensings": {"columns": {"units_per_day": "ndd"}}}
    assert is_right_and_quiet(run({"dispensings": rows}, {"default_supply_days": 10}, keys=keys))
    with pytest.raises(cxo.DataError, match="missing or zero supply"):
        run({"dispensings": rows}, keys=keys)


def test_a_reversal_after_the_event_is_noticed():
    late = {"date": EVENT + datetime.timedelta(days=20), "days_supply": -10}
    assert warned(run({"dispensings": plus(dispensings(), late)}), "reversal_days")


def test_a_misspelt_optional_column_is_noticed():
    data = {"dispensings": dispensings().rename({"days_supply": "day_supply"})}
    assert warned(run(data, {"default_supply_days": 10}), '"day_supply" is not read')


def test_ids_with_and_without_a_hyphen_are_noticed():
    ids = [f"010150-123{i}" for i in range(6)]
    data = {"dispensings": dispensings(person_id=ids), "observation": observation(person_id=ids)}
    data["events"] = events(person_id=["0101501230", *ids[1:]])
    assert warned(run(data), "hyphens")


def test_a_late_reversal_cancels_the_latest_equal_dispensing():
    late = {"person_id": 5, "date": date(2020, 4, 12), "days_supply": -10}
    data = {"dispensings": plus(dispensings(), {"person_id": 5, "date": NEAR_EVENT}, late)}
    assert is_right_and_quiet(run(data, keys={"dispensings": {"reversal_days": 90}}))
    with pytest.raises(cxo.DataError, match="reversal_days"):
        run(data, keys={"dispensings": {"reversal_days": 6}})


def test_a_blank_date_can_mean_that_nothing_happened():
    data = {"events": plus(events(), {"person_id": 7, "date": None})}
    with pytest.raises(cxo.DataError, match="blank_date"):
        run(data)
    assert is_right_and_quiet(run(data, keys={"events": {"blank_date": "skip"}}))


def test_a_blank_end_can_mean_still_enrolled():
    data = {"observation": observation(end_date=[None] * 5 + [EVENT])}
    with pytest.raises(cxo.DataError, match="blank_end"):
        run(data)
    assert is_right_and_quiet(run(data, keys={"observation": {"blank_end": "open"}}))


def test_a_short_gap_in_enrolment():
    spells = observation(end_date=[date(2020, 2, 29)] + [EVENT] * 5)
    data = {
        "observation": plus(spells, {"start_date": date(2020, 3, 31), "end_date": EVENT})
    }  # 30 days apart
    assert warned(run(data), "1 case", "max_gap_days")
    assert is_right_and_quiet(run(data, keys={"observation": {"max_gap_days": 30}}))
    assert ratio(run(data, keys={"observation": {"max_gap_days": 29}})) == 3 / 2


def test_a_month_as_an_end_means_its_last_day():
    months = [
        {"person_id": p, "start_date": f"2020{m:02}", "end_date": f"2020{m:02}"}
        for p in PEOPLE
        for m in (2, 3, 4)
    ]
    assert is_right_and_quiet(
        run({"observation": pl.DataFrame(months)}, keys={"observation": {"date_format": "%Y%m"}})
    )
    firsts = {
        "observation": observation(
            start_date=date(2020, 1, 1), end_date=[date(2020, m, 1) for m in range(4, 10)]
        )
    }
    assert warned(run(firsts), "first of a month", "date_format")
    assert is_right_and_quiet(run(firsts, keys={"observation": {"date_format": "%Y-%m-01"}}))


def test_a_date_in_three_columns_needs_all_three():
    keys = {"events": {"columns": {"date": ["y", "m", "d"]}}}
    assert is_right_and_quiet(run({"events": events(y=2020, m=4, d=10).drop("date")}, keys=keys))
    with pytest.raises(cxo.DataError, match="no readable date"):
        run({"events": events(y=2020, m=4, d=[10] * 5 + [None]).drop("date")}, keys=keys)


@pytest.mark.parametrize(
    "instant", ["2020-04-09T22:30:00Z", datetime.datetime(2020, 4, 9, 22, 30, tzinfo=datetime.UTC)]
)
def test_an_instant_in_utc_asks_for_its_zone(instant):
    data = {"events": events(date=instant)}
    assert warned(run(data), "UTC", "timezone")
    results = run(data, keys={"events": {"timezone": "Europe/Copenhagen"}})
    assert is_right_and_quiet(results) and set(results.cases.collect()["index_date"]) == {EVENT}


def test_where_on_a_table_counts_what_it_leaves_out():
    data = {"dispensings": plus(dispensings(status="paid"), {"date": NEAR_CONTROL, "status": "rejected"})}
    results = run(data, keys={"dispensings": {"where": {"status": ["paid"]}}})
    assert is_right_and_quiet(results) and dropped(results, "dispensings rows not selected by where") == 1
    assert warned(
        run(data, keys={"dispensings": {"where": {"status": ["paid", "Rejected"]}}}), "leaves out rejected"
    )
    assert warned(run(data, keys={"dispensings": {"where": {"status": ["paid", "adjusted"]}}}), "adjusted")


@pytest.mark.parametrize(
    "ids, others, cause",
    [(["1", "2", "3", "4", "5", "06"], PEOPLE, "leading zeros"), ([*"abcdeF"], [*"abcdef"], "letter case")],
)
def test_ids_that_differ_between_tables_only_in_their_writing(ids, others, cause):
    data = {"dispensings": dispensings(person_id=ids), "events": events(person_id=others)}
    assert warned(run(data | {"observation": observation(person_id=others)}), cause)


def test_a_round_id_as_r_writes_it():
    ids = [100000, *PEOPLE[1:]]
    data = {"events": events(person_id=ids), "observation": observation(person_id=ids)}
    assert is_right_and_quiet(run(data | {"dispensings": dispensings(person_id=["1e+05", *"23456"])}))


def test_an_id_that_stands_for_nobody():
    rows = plus(events(), *({"person_id": -1, "date": date(2020, 5, day)} for day in range(1, 9)))
    assert warned(run({"events": rows}), "an id such as", "8 rows")


@pytest.mark.parametrize(
    "rows, drug, words",
    [
        (pl.concat([dispensings()] * 2), {"stockpile": True}, "exact copies"),
        (
            dispensings(days_supply=None, quantity=5, packages=[None, 2, 2, 2, 2, 2]),
            {},
            "no number of packages",
        ),
        (dispensings(end_date=[NEAR_EVENT] + [None] * 5), {}, "days_supply is longer"),
    ],
)
def test_supplies_that_may_not_mean_what_they_say(rows, drug, words):
    assert warned(run({"dispensings": rows}, drug), words)


def test_a_mistyped_year_a_stay_without_end_and_a_level_in_two_cases():
    results = run(
        {
            "events": plus(events(sex=[*"FFFfMM"]), {"person_id": 7, "date": date(2202, 4, 10)}),
            "stays": observation(end_date=date(9999, 12, 31))[:1],
        },
        subgroups={"sex": {"column": "sex"}},
    )
    assert (
        warned(results, "in the future")
        and warned(results, "stays", "9999")
        and warned(results, "letter case")
    )


def omop(folder, drugs, exposure, **sections):
    tables = {
        "drug_exposure": drugs.rename(
            {
                "date": "drug_exposure_start_date",
                "end_date": "drug_exposure_end_date",
                "code": "drug_concept_id",
            }
        ),
        "condition_occurrence": events(code=22).rename(
            {"date": "condition_start_date", "code": "condition_concept_id"}
        ),
        "observation_period": observation().select(
            "person_id", pl.exclude("person_id").name.prefix("observation_period_")
        ),
        **sections.pop("tables", {}),
    }
    for name, rows in tables.items():
        rows.write_csv(folder / f"{name}.csv")
    study = {
        "omop": folder,
        "exposures": {"drug": exposure},
        "outcomes": {"bleed": {}},
        "schemes": {"pair": {"offsets": [60]}},
    }
    return cxo.run(study | {"analysis": {"estimators": ["mantel_haenszel"]}} | sections, threads=1)


def test_an_omop_end_that_equals_the_start_is_not_believed(tmp_path):
    drugs = dispensings(code=11, days_supply=[10, 10, None, 0, 10, 10]).with_columns(end_date="date")
    assert warned(omop(tmp_path, drugs, {"codes": [11]}), "2 rows", "default_supply_days")
    assert is_right_and_quiet(omop(tmp_path, drugs, {"codes": [11], "default_supply_days": 10}))


def test_omop_descendants_births_and_stays(tmp_path):
    drugs = dispensings(code=[11, 12] * 3, end_date=pl.Series([None] * 6, dtype=pl.Date))
    drugs = plus(drugs, {"code": 13, "date": NEAR_CONTROL})
    born = {
        "year_of_birth": 1955,
        "month_of_birth": None,
        "day_of_birth": None,
        "birth_datetime": "1955-04-10 08:00:00",
    }
    visits = {
        "person_id": [1, 2],
        "visit_concept_id": [9201, 9202],
        "visit_start_date": NEAR_CONTROL,
        "visit_end_date": date(2020, 2, 20),
    }
    tables = {
        "concept_ancestor": pl.DataFrame({"ancestor_concept_id": 10, "descendant_concept_id": [11, 12, 13]}),
        "person": pl.DataFrame({"person_id": PEOPLE, **born}),
        "visit_occurrence": pl.DataFrame(visits),
    }
    exposure = {"codes": [10], "exclude_codes": [13]}
    assert is_right_and_quiet(omop(tmp_path, drugs, exposure, tables=tables, inclusion={"min_age": 65}))
    with_stays = omop(tmp_path, drugs, exposure, data={"stays": {}})
    assert (ratio(with_stays), row(with_stays, "mantel_haenszel")["n_cases"], with_stays.warnings) == (
        3 / 2,
        5,
        [],
    )
