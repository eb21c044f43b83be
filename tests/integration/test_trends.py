"""Time controls, future cases, the self control and flipped fits, from raw claims."""

import numpy as np
import polars as pl
import pytest

import casecrossover as cxo
import reference
from casecrossover.simulate import time_trend
from support import (
    check,
    cli,
    dropped,
    limits,
    long_table,
    row,
    run_claims,
    run_periods,
    same_results,
    table,
    unprobed,
)

MONTHLY = {"period_days": 30, "control_periods": 5}


@pytest.fixture(scope="module")
def population():
    """Everyone is always on a marker drug, so every window has a summary. Cases have distinct dates."""
    random = np.random.default_rng(1)
    ids = np.arange(1500)
    return {
        "dispensings": pl.DataFrame({"person_id": ids, "date": 0, "days_supply": 5000}),
        "events": pl.DataFrame(
            {"person_id": ids[:300], "date": 100 + random.permutation(300), "code": "case"}
        ).vstack(pl.DataFrame({"person_id": ids[::2], "date": random.integers(0, 300, 750), "code": "nest"})),
        "persons": pl.DataFrame(
            {
                "person_id": ids,
                "sex": random.choice(["F", "M"], 1500),
                "birth_date": -random.integers(0, 20_000, 1500),
            }
        ),
        "observation": pl.DataFrame(
            {
                "person_id": ids,
                "start_date": random.integers(0, 200, 1500),
                "end_date": random.integers(300, 600, 1500),
            }
        ),
    }


@unprobed()
def draw(data, group, seed=1, **controls):
    analysis = {"trend_controls": [group], "seed": seed}
    results = run_claims(data, outcomes={"e": {"codes": ["case"]}}, controls=controls, analysis=analysis)
    drawn = results.summaries.filter(role=group).select("index_date", "person_id").collect()
    return results, sorted(drawn.rows())


@pytest.mark.parametrize(
    ("group", "controls"),
    [
        ("time_controls", {"per_case": 3}),
        (
            "time_controls",
            {"per_case": 4, "match": ["sex"], "age_caliper_years": 0.25, "nested_codes": ["nest"]},
        ),
        ("future_cases", {"per_case": 2, "match": ["sex"], "future_min_days": 20, "future_max_days": 60}),
        ("future_cases", {"per_case": 2, "age_caliper_years": 1}),
    ],
)
def test_each_case_gets_as_many_eligible_controls_as_there_are(population, group, controls):
    results, drawn = draw(population, group, **controls)
    people = (
        population["persons"]
        .join(population["observation"], on="person_id")
        .rows_by_key("person_id", named=True, unique=True)
    )
    event, nest = (
        dict(population["events"].filter(code=code).drop("code").rows()) for code in ("case", "nest")
    )

    def is_eligible(person, case, day):
        control, other = people[person], people[case]
        wait = event.get(person, np.inf) - day
        return (
            control["start_date"] <= day - 10
            and day <= control["end_date"]
            and controls.get("future_min_days", 1) <= wait <= controls.get("future_max_days", np.inf)
            and (group == "time_controls" or person in event)
            and ("match" not in controls or control["sex"] == other["sex"])
            and abs(control["birth_date"] - other["birth_date"])
            <= 365.25 * controls.get("age_caliper_years", np.inf)
            and (
                "nested_codes" not in controls or max(nest.get(person, np.inf), nest.get(case, np.inf)) <= day
            )
        )

    cases, unmatched = results.cases.collect().select("person_id", "index_date").rows(), 0
    for case, day in cases:
        eligible = {person for person in people if is_eligible(person, case, day)}
        chosen = [person for index_day, person in drawn if index_day == day]
        assert set(chosen) <= eligible
        assert len(chosen) == len(set(chosen)) == min(controls["per_case"], len(eligible))
        unmatched += not eligible
    assert (
        results.attrition.filter(pl.col("step").str.starts_with(f"for {group}"))["dropped"].item()
        == unmatched
    )
    assert row(results, "weighted")["n_cases"] == len(cases) - unmatched


@unprobed()
def test_controls_share_the_subgroups_that_are_traits_of_their_case(population):
    sections = {
        "outcomes": {"e": {"codes": ["case"]}},
        "history": {"ill": {"codes": ["nest"]}},
        "subgroups": {"sex": {"column": "sex"}, "both": {"age_breaks": [20, 40], "history": "ill"}},
        "analysis": {"trend_controls": ["time_controls"], "estimators": ["mantel_haenszel"]},
    }
    sex = population["persons"]["sex"].scatter(range(0, 1500, 7), None)
    persons = population["persons"].with_columns(sex)
    results = run_claims(population | {"persons": persons}, **sections)
    ill = population["events"].filter(code="nest").select("person_id", ill="date")
    day = pl.col("index_date")
    traits = (
        results.summaries.collect()
        .join(persons, on="person_id")
        .join(ill, on="person_id", how="left")
        .select(
            "role",
            day,
            "sex",
            band=((day - pl.col("birth_date")) // 365.25 // 20).clip(0, 2),
            ill=(pl.col("ill") < day).fill_null(False),
        )
    )
    cases, controls = (traits.filter(role=role).drop("role") for role in ("case", "time_controls"))
    assert len(controls) > 3 * len(cases) and set(controls.rows()) <= set(cases.rows())
    assert controls["sex"].null_count()


def test_the_draw_depends_on_the_seed_alone(population):
    controls = {"match": ["sex"], "age_caliper_years": 3}
    _, first = draw(population, "time_controls", **controls)
    as_text = {
        name: rows.sample(fraction=1, shuffle=True, seed=2).cast({"person_id": pl.String})
        for name, rows in population.items()
    }
    assert (
        sorted((day, int(person)) for day, person in draw(as_text, "time_controls", **controls)[1]) == first
    )
    assert len(set(first) & set(draw(population, "time_controls", seed=2, **controls)[1])) < 0.2 * len(first)


def test_every_eligible_person_is_as_likely_to_be_drawn():
    from scipy.stats import chisquare

    data = {
        "dispensings": pl.DataFrame({"person_id": range(60), "date": 0, "days_supply": 100}),
        "events": pl.DataFrame({"person_id": range(100, 3100), "date": 50, "code": "case"}),
        "persons": pl.DataFrame({"person_id": [*range(60), *range(100, 3100)]}),
    }
    times_drawn = np.bincount([person for _, person in draw(data, "time_controls", per_case=2)[1]])
    assert times_drawn.sum() == 6000
    assert chisquare(times_drawn).pvalue > 0.001


@pytest.mark.parametrize("group", ["time_controls", "future_cases", "self"])
@unprobed()
def test_the_ratio_and_its_variance_by_person(registry, group):
    results = cxo.run(registry.study | {"analysis": {"trend_controls": [group], "bootstrap": 1000}})
    rows = results.summaries.collect()
    if group == "self":
        rows = rows.filter(
            ~pl.col("is_case") | (pl.col("index_date") >= pl.date(2015, 1, 1) + pl.duration(days=179 + 365))
        )
    elif group == "future_cases":
        rows = rows.filter(
            ~pl.col("is_case") | (pl.col("index_date") < registry.tables["events"]["date"].max())
        )
    r, s = (pl.col(name) / pl.col(name).sum().over("is_case") for name in ("pt10", "pt01"))
    influence = (
        rows.with_columns(move=(r - s) * (2 * pl.col("is_case") - 1))
        .group_by("person_id")
        .agg(pl.sum("move"))["move"]
    )
    reference_ratio, case_ratio = (
        rows.group_by("is_case").agg(pl.sum("pt10") / pl.sum("pt01")).sort("is_case")["pt10"]
    )

    found = row(results, "mantel_haenszel", "robust")
    assert (found["estimate"], found["log_se"]) == pytest.approx(
        (case_ratio / reference_ratio, (influence**2).sum() ** 0.5)
    )
    assert row(results, "mantel_haenszel", term="drug:trend")["estimate"] == pytest.approx(reference_ratio)
    for estimator in ("mantel_haenszel", "weighted", "conditional_logistic"):
        assert row(results, estimator)["ci_method"] in ("robust", "small_sample")
        assert row(results, estimator, "bootstrap")["log_se"] == pytest.approx(
            row(results, estimator, "robust")["log_se"], rel=0.1
        )


def test_claims_and_their_person_periods_give_the_same_fits(small_registry):
    covariate = {"codes": ["N02*"]}
    estimators = ["flipped_linear", "flipped_spline", "weighted", "inverse_rate"]
    claims = cxo.run(
        small_registry.study
        | {
            "exposures": {"x": small_registry.study["exposures"]["drug"]},
            "covariates": {"z": covariate},
            "analysis": {"estimators": estimators},
        }
    )
    assert any("pulls flipped_linear, flipped_spline toward 1" in warning for warning in claims.warnings)
    fills = small_registry.tables["dispensings"].cast({"date": pl.Int32}).rows_by_key("person_id", named=True)
    rows = []
    for person, day in claims.cases.collect().select("person_id", pl.col("index_date").cast(pl.Int32)).rows():
        x, z = (
            [
                reference.value(
                    [f for f in fills.get(person, []) if reference.level_of(f, entry)],
                    entry,
                    days,
                    "last_day",
                )
                for days in reference.periods(MONTHLY, day)
            ]
            for entry in (small_registry.study["exposures"]["drug"], covariate)
        )
        rows += [(person, day - 30 * m, int(m == 0), x[m], z[m]) for m in range(6)]
    periods = run_periods(table("person_id time event x z", rows), ["z"], estimators=estimators)
    for column in ("estimate", "log_se", "n_informative"):
        assert claims.estimates[column].to_list() == pytest.approx(periods.estimates[column].to_list())


@pytest.mark.long
def test_corrections_remove_a_rising_trend(tmp_path, monkeypatch):
    """A fifth of the usual million people, at five times the risk, have nearly as many events."""
    monkeypatch.setattr(time_trend, "DAILY_RISK", 5 * time_trend.DAILY_RISK)
    done = cli("simulate", "time-trend", "--out", tmp_path, "--rate-ratio", 1, "--people", 200_000)
    assert done.returncode == 0
    results = cxo.run(tmp_path / "study.toml")
    assert limits(results, "mantel_haenszel", trend_control="none")[1] > 1
    corrected = [
        row(results, "mantel_haenszel", trend_control=group)
        for group in ("time_controls", "future_cases", "self")
    ]
    for found in [*corrected, row(results, "flipped_linear"), row(results, "flipped_spline")]:
        assert abs(np.log(found["estimate"])) < 3 * found["log_se"]
    trend = check(results, "exposure_trend")
    assert trend["verdict"] == "warn" and trend["change_upper"] < 1
    assert dropped(results, "for self only: earlier window not observed") > 0


def test_an_effect_on_a_persistent_exposure_is_not_taken_for_a_trend(registry):
    """Exposure does rise toward the event here, but only because it causes the event."""
    results = cxo.run(registry.study)
    latest, *_, earliest = results.sql("select exposed / people from prevalence order by before").to_series()
    assert latest > 1.4 * earliest
    assert check(results, "exposure_trend")["verdict"] == "pass"


@pytest.mark.parametrize(
    ("chances", "advice"),
    [([0.3, 0.27, 0.24, 0.21, 0.18], "flipped_linear"), ([0.3, 0.3, 0.3, 0.25, 0.1], "flipped_spline")],
)
def test_the_trend_test_names_a_correction(chances, advice):
    random = np.random.default_rng(2)
    frame = pl.concat(
        [long_table(random.random((2000, 5)) < chances, is_case, 5000 * is_case) for is_case in (True, False)]
    )
    found = check(run_periods(frame), "exposure_trend")
    assert found["verdict"] == "warn" and advice in found["message"]


def test_without_times_a_control_is_judged_at_its_last_row():
    random = np.random.default_rng(3)
    frame = pl.concat(
        [long_table(random.random((99, 4)) < 0.4, is_case, 500 * is_case) for is_case in (True, False)]
    ).sort("time")
    same_results(
        *(run_periods(rows, trend_controls=["time_controls"]) for rows in (frame, frame.drop("time")))
    )


@pytest.mark.parametrize(
    ("sections", "error", "words"),
    [
        ({"analysis": {"trend_controls": ["time_controls"]}}, cxo.StudyError, "persons"),
        (
            {"analysis": {"estimators": ["flipped_linear"]}, "schemes": {"s": {"control_periods": 1}}},
            cxo.StudyError,
            "two control periods",
        ),
        (
            {"analysis": {"trend_controls": ["self"], "self_shift_days": 3000}},
            cxo.DataError,
            "too little history",
        ),
    ],
)
def test_an_unsupported_correction_is_refused_before_the_scan(registry, caplog, sections, error, words):
    data = {name: source for name, source in registry.study["data"].items() if name != "persons"}
    with caplog.at_level("INFO", "casecrossover"), pytest.raises(error, match=words):
        cxo.run(registry.study | sections | {"data": data})
    assert "Scanning" not in caplog.text


@unprobed()
def test_a_rule_about_starts_selects_the_earlier_window_alike():
    """With no effect, dropping starts on the index date lowers the plain ratio, and `self` must undo that."""
    random = np.random.default_rng(4)
    fills = pl.DataFrame(
        {
            "person_id": random.integers(8000, size=100_000),
            "date": random.integers(500, size=100_000),
            "days_supply": 3,
        }
    )
    data = {"dispensings": fills, "events": pl.DataFrame({"person_id": range(8000), "date": 450})}
    results = run_claims(
        data, inclusion={"exclude_start_on_index": True}, analysis={"trend_controls": ["none", "self"]}
    )
    assert limits(results, "mantel_haenszel", trend_control="none")[2] < 0.8
    corrected = row(results, "mantel_haenszel", trend_control="self")
    assert abs(np.log(corrected["estimate"])) < 3 * corrected["log_se"]
    assert any("lowers an uncorrected ratio" in warning for warning in results.warnings)


def test_adding_a_correction_leaves_the_plain_rows_as_they_were(small_registry):
    plain, both = (
        cxo.run(small_registry.study | {"analysis": {"trend_controls": controls, "bootstrap": 99}})
        for controls in (["none"], ["none", "self"])
    )
    assert both.estimates.filter(trend_control="none").equals(plain.estimates)
