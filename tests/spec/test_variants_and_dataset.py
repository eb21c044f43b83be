"""On random claims: each variant is its own run, and the analytic dataset gives the estimates again."""

import polars as pl
import pytest
from hypothesis import given, settings
from polars.testing import assert_frame_equal
from test_against_reference import (
    SEEDED,
    TIMES,
    any_variable,
    as_frames,
    binary,
    claims,
    code_list,
    named,
    randoms,
    scheme,
    study_of,
)

import casecrossover as cxo
from casecrossover.tables import PUBLIC

CORRECTIONS = [["none"], ["none"], ["none", "time_controls"], ["none", "future_cases", "self"]]


def run_unless_empty(study, data):
    try:
        return cxo.run(study, data=as_frames(data), threads=1)
    except cxo.DataError as error:
        assert "No case is left" in str(error) or "no case can be given" in str(error)
        return None


def lenient_study(random, **sections):
    """One that leaves enough cases to estimate something."""
    data, late = claims(random)
    study = study_of(
        random,
        data,
        late,
        inclusion={},
        outcomes={"y": {"occurrence": random.choice(["first", "all"])}},
        **sections,
    )
    study.pop("cohort", None)
    study["analysis"] = {"trend_controls": random.choice(CORRECTIONS), "self_shift_days": 5}
    return study | {"controls": {"per_case": 2}}, data


def changes(random, data):
    return random.choice(
        [
            {"exposures.x.grace_days": 9, "analysis.seed": 7},
            {"remove": ["exposures.x"], "exposures.x": any_variable(random)},
            {"remove": ["schemes"], "schemes.other": scheme(random, data)},
            {"covariates.z": any_variable(random), "analysis.bootstrap": 20},
            {"outcomes.y": {"source": "dispensings", **code_list(random)}, "inclusion.exclude": ["h1"]},
            {"analysis.trend_controls": random.choice(CORRECTIONS), "subgroups.h": {"history": "h0"}},
            {"data.events.where": {"kind": ["x"]}, "cohort": {"source": "dispensings"}},
        ]
    )


@settings(SEEDED, max_examples=3 * TIMES)
@given(randoms)
def test_each_variant_equals_its_own_run(random):
    study, data = lenient_study(random, exposures={"x": binary(random)})
    variants = {"main": {}} | {f"v{i}": changes(random, data) for i in range(2)}
    alone = {name: run_unless_empty(cxo.Study(**study).vary(one), data) for name, one in variants.items()}
    if not alone["main"]:
        return
    kept = {name: variants[name] for name in alone if alone[name] and name != "main"}
    # Each comes again after others, whose tables are then still there.
    kept |= {f"{name}_again": kept[name] for name in reversed(kept)}
    together = cxo.run(study | {"variants": kept}, data=as_frames(data), threads=random.choice([1, 2]))
    for name in ("main", *kept):
        by_itself = alone[name.removesuffix("_again")]
        for table in PUBLIC:
            own, shared = getattr(by_itself, table), getattr(together, table).filter(variant=name)
            assert_frame_equal(own.drop("variant"), shared.drop("variant"), rel_tol=1e-7, abs_tol=1e-9)
    assert_frame_equal(by_itself.periods().collect(), together.periods(variant=name).collect())


@settings(SEEDED, max_examples=4 * TIMES)
@given(randoms)
def test_the_dataset_gives_the_same_estimates_as_ready_made_periods(random):
    covariates = named(random, "z", lambda: any_variable(random), 0)
    study, data = lenient_study(random, exposures={"x": any_variable(random)}, covariates=covariates)
    study["schemes"] = {"s": scheme(random, data)}
    # Ready-made periods take a control's latest period for its hazard period.
    is_corrected = random.random() < 0.5 and min(study["schemes"]["s"].get("offsets", [1])) > 0
    study["analysis"] = {
        "estimators": ["mantel_haenszel", "weighted", "conditional_logistic", "inverse_rate"],
        "trend_controls": ["time_controls" if is_corrected else "none"],
    }
    if not (results := run_unless_empty(study, data)):
        return
    rows = results.periods().collect()
    if is_corrected:  # a case with no control is not in the correction
        rows = rows.filter((pl.col("role") != "case").any().over("case_set_id"))
    entries = {
        name: {"reference": "none"} if rows[name].dtype == pl.String else {} for name in ("x", *covariates)
    }
    if any(keys and "none" not in rows[name] for name, keys in entries.items()) or not rows["event"].sum():
        return
    ready_made = {"design": "person_periods", "exposures": {"x": entries.pop("x")}, "covariates": entries}
    again = cxo.run(ready_made | {"analysis": study["analysis"]}, data={"person_periods": rows}, threads=1)

    def figures(estimates):
        found = estimates.filter(ci_method="robust").drop_nulls("estimate")
        return {
            row[:2]: row[2:]
            for row in found.select("estimator", "term", "estimate", "log_se", "n_cases").rows()
        }

    first, second = figures(results.estimates), figures(again.estimates)
    assert first.keys() == second.keys()
    for key, numbers in first.items():
        assert second[key] == pytest.approx(numbers, rel=1e-5, abs=1e-7)
