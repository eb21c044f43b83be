"""The time_stratified design, against statsmodels on one row per event and referent day."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from statsmodels.discrete.conditional_models import ConditionalLogit

import casecrossover as cxo
from support import cli, dropped, limits, row, same_results

FIRST = datetime.date(2019, 11, 1)


@pytest.fixture(scope="module")
def series():
    random = np.random.default_rng(1)
    dates = pl.date_range(FIRST, FIRST + datetime.timedelta(149), eager=True)
    locations = [
        pl.DataFrame(
            {
                "date": dates,
                "location": location,
                "ozone": random.gamma(4, 5, 150),
                "heat": random.normal(size=150),
                "count": random.poisson(1, 150),
            }
        )
        for location in ("north", "south")
    ]
    return pl.concat(locations).sample(fraction=1, shuffle=True, seed=1)


def run(data, **sections):
    return cxo.run({"design": "time_stratified", "exposures": {"ozone": {}}, **sections}, data=data)


def same_month_and_weekday(event, other):
    return (event.year, event.month, event.weekday()) == (other.year, other.month, other.weekday())


def expand(series, is_referent):
    """One set for each event: its own day, and the days that `is_referent` allows."""
    days, rows = series.to_dicts(), []
    for event in (day for day in days for _ in range(day["count"])):
        compared = [
            d
            for d in days
            if d["location"] == event["location"] and (d is event or is_referent(event["date"], d["date"]))
        ]
        rows += [
            day | {"set": len(rows), "event": int(day is event)} for day in compared if len(compared) > 1
        ]
    return pd.DataFrame(rows)


def assert_matches(results, estimator, fit):
    found = row(results, estimator)
    assert (np.log(found["estimate"]), found["log_se"]) == pytest.approx(
        (fit.params.iloc[0], fit.bse.iloc[0]), abs=1e-6
    )


def conditional(rows, columns):
    return ConditionalLogit(rows["event"], rows[columns].astype(float), groups=rows["set"]).fit(
        method="newton", disp=False
    )


@pytest.mark.parametrize(
    ("scheme", "is_referent"),
    [
        ({}, same_month_and_weekday),
        ({"referents": "symmetric", "offsets": [7, 14]}, lambda a, b: abs(a - b).days in (7, 14)),
        (
            {"referents": "fixed_strata", "stratum_days": 10},
            lambda a, b: (a - FIRST).days // 10 == (b - FIRST).days // 10,
        ),
        (
            {"referents": "fixed_strata", "stratum_days": 14, "exclusion_days": 3},
            lambda a, b: (a - FIRST).days // 14 == (b - FIRST).days // 14 and abs(a - b).days > 3,
        ),
    ],
)
def test_referent_schemes(series, scheme, is_referent):
    results = run(
        {"series": series},
        schemes={"s": scheme},
        covariates={"heat": {}},
        analysis={"estimators": ["conditional_logistic", "logistic"]},
    )
    rows = expand(series, is_referent)
    assert_matches(results, "conditional_logistic", conditional(rows, ["ozone", "heat"]))
    assert_matches(
        results, "logistic", sm.Logit(rows["event"], rows[["ozone", "heat"]].assign(one=1)).fit(disp=False)
    )


def with_components(series, column):
    days = series.to_pandas()
    rest = days[column]
    for part, period in (("year", "Y"), ("month", "M"), ("week", "W-SUN")):
        days[f"{column}_{part}"] = rest.groupby(
            [days["location"], days["date"].dt.to_period(period)]
        ).transform("mean")
        rest = rest - days[f"{column}_{part}"]
    return pl.from_pandas(days.assign(**{f"{column}_day": rest})).cast({"date": pl.Date})


def test_decomposition(series):
    from polars.testing import assert_frame_equal

    assert_frame_equal(cxo.decompose(series, "ozone", location="location"), with_components(series, "ozone"))
    with pytest.raises(cxo.DataError, match="repeated"):
        cxo.decompose(series, "ozone")


@pytest.mark.parametrize("variables", [["ozone"], ["ozone", "heat"]])
def test_weekly_adjusted_models(series, variables):
    estimators = ["weekly_adjusted", "logistic_weekly_adjusted"]
    results = run(
        {"series": series},
        covariates={name: {} for name in variables[1:]},
        analysis={"estimators": estimators},
    )
    rows = expand(with_components(with_components(series, "ozone"), "heat"), same_month_and_weekday)
    assert_matches(
        results, "weekly_adjusted", conditional(rows, [*variables, *(f"{name}_week" for name in variables)])
    )
    columns = [*variables, *(f"{name}_{part}" for name in variables for part in ("year", "month", "week"))]
    assert_matches(
        results,
        "logistic_weekly_adjusted",
        sm.Logit(rows["event"], rows[columns].assign(one=1)).fit(disp=False),
    )


def test_lags_go_by_date_within_location_and_gaps_are_counted(series):
    gappy = series.filter(pl.col("date") != datetime.date(2020, 1, 15)).with_columns(
        holiday=pl.when(pl.col("heat") > 1).then(pl.lit("on")).otherwise(pl.lit("off"))
    )
    results = run(
        {"series": gappy},
        exposures={"ozone": {"lags": [0, 2], "per": "iqr"}},
        covariates={"holiday": {"reference": "off"}},
    )
    earlier = gappy.select("location", pl.col("date") + datetime.timedelta(2), before="ozone")
    known = gappy.join(earlier, on=["location", "date"]).with_columns(
        ozone=(pl.col("ozone") + pl.col("before")) / 2, on=pl.col("heat") > 1
    )
    known = known.with_columns(pl.col("ozone") / np.subtract(*np.quantile(known["ozone"], [0.75, 0.25])))
    assert_matches(
        results, "conditional_logistic", conditional(expand(known, same_month_and_weekday), ["ozone", "on"])
    )
    assert (
        dropped(results, "days in a gap of the series"),
        dropped(results, "days with a missing value"),
    ) == (2, 6)
    assert any("gap of 2 days" in warning and "2020-01-15" in warning for warning in results.warnings)


def test_events_give_the_result_of_counts_and_strays_are_counted(series):
    events = (
        series.filter(pl.col("count") > 0)
        .select("location", "date", count=pl.int_ranges("count"))
        .explode("count")
        .drop("count")
    )
    strays = pl.DataFrame({"location": ["north", "east"], "date": [datetime.date(1999, 1, 1), FIRST]})
    sections = {
        "subgroups": {"place": {"column": "location"}, "season": {"season": True}},
        "analysis": {"bootstrap": 50, "permutations": 50},
    }
    results = run({"series": series.drop("count"), "events": events.vstack(strays)}, **sections)
    from_counts = run({"series": series}, **sections)
    same_results(results, from_counts)
    assert dropped(results, "events outside the series") == 2
    north = run({"series": series.filter(location="north")})
    assert limits(results, "weekly_adjusted", subgroup="place=north") == pytest.approx(
        limits(north, "weekly_adjusted")
    )
    winter = run({"series": series.filter(pl.col("date").dt.month().is_in([12, 1, 2]))})
    assert limits(results, "conditional_logistic", subgroup="season=winter") == pytest.approx(
        limits(winter, "conditional_logistic")
    )


def test_a_repeated_date_is_named_and_counted(series):
    with pytest.raises(cxo.DataError, match="2 rows have a repeated date"):
        run({"series": series.vstack(series.head(1))})


def test_calibration_and_adjustment_remove_the_weekly_bias(tmp_path):
    assert cli("simulate", "series", "--out", tmp_path, "--rate-ratio", 1).returncode == 0
    results = cxo.run(tmp_path / "study.toml")
    assert limits(results, "conditional_logistic", exposure="ozone_lag0")[1] > 1.02
    for estimator, method in [
        ("conditional_logistic", "calibrated"),
        ("weekly_adjusted", "wald"),
        ("logistic", "calibrated"),
    ]:
        found = row(results, estimator, method, exposure="ozone_lag0")
        assert abs(np.log(found["estimate"])) < 3 * found["log_se"]


@pytest.mark.parametrize(
    ("subgroup", "label", "days"),
    [
        ({"column": "heat", "breaks": [0]}, "g=under 0", pl.col("heat") < 0),
        ({"season": True}, "g=autumn", pl.col("date").dt.month() == 11),
    ],
)
def test_a_subgroup_of_days_takes_its_referents_from_those_days(series, subgroup, label, days):
    results = run({"series": series}, subgroups={"g": subgroup}, schemes={"s": {"referents": "symmetric"}})
    fit = conditional(expand(series.filter(days), lambda a, b: abs(a - b).days == 7), ["ozone"])
    assert np.log(row(results, "conditional_logistic", subgroup=label)["estimate"]) == pytest.approx(
        fit.params.iloc[0], abs=1e-6
    )


def test_an_events_column_that_describes_the_day_is_warned_of(series):
    events = (
        series.filter(pl.col("count") > 0)
        .select("location", "date", hot=pl.col("heat") > 0, n=pl.int_ranges("count"))
        .explode("n")
    )
    results = run(
        {"series": series, "events": events}, subgroups={"hot": {"column": "hot"}, "n": {"column": "n"}}
    )
    assert [warning.split(":")[0] for warning in results.warnings if "spurious" in warning] == [
        "[subgroups.hot]"
    ]


@pytest.mark.parametrize(
    ("last", "referents", "warns"),
    [
        ("2020-01-10", "time_stratified", True),
        ("2020-01-31", "time_stratified", False),  # the later months are strata of their own
        ("2020-01-31", "symmetric", True),
        ("2020-12-31", "symmetric", False),
    ],
)
def test_events_that_stop_before_the_series_are_warned_of(series, last, referents, warns):
    events = series.filter(pl.col("date") <= datetime.date.fromisoformat(last)).select("location", "date")
    results = run({"series": series.drop("count"), "events": events}, schemes={"s": {"referents": referents}})
    assert any("stop earlier than the series" in warning for warning in results.warnings) == warns


def test_locations_that_only_the_events_have_are_warned_of(series):
    north = series.filter(location="north").drop("location", "count")
    said = " ".join(run({"series": north, "events": series}).warnings)
    assert "the series has none" in said


def test_two_outcomes_cannot_share_their_counts(series):
    with pytest.raises(cxo.StudyError, match=r"outcomes\.lung.*Give each its column"):
        run({"series": series}, outcomes={"heart": {}, "lung": {}})
