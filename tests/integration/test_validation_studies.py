"""Small seeded runs of the studies in benchmarks/. Bounds are three Monte Carlo errors at this size."""

import pytest

import validate_estimators
import validate_few_cases
import validate_series
import validate_trends

pytestmark = pytest.mark.long


def test_inverse_rate_is_unbiased_where_the_others_are_not():
    judged = ["inverse_rate", "conditional_logistic", "weighted"]
    found = validate_estimators.study(runs=40, people=10_000, estimators=judged)
    for cells in found.values():
        assert abs(cells["inverse_rate"].bias) < 3 * cells["inverse_rate"].error / 40**0.5
        assert cells["inverse_rate"].coverage >= 0.85
    assert found["refill chains", "drug", 4]["conditional_logistic"].bias > 0.2
    assert found["illness precedes drug", "drug", 4]["weighted"].bias > 0.2


def test_time_controls_and_weighted_future_cases_correct_a_launch_of_refills():
    found = validate_trends.cell(validate_trends.refills, "launch", 2, runs=30)
    assert found["none"].bias > 0.1 and found["future_cases"].bias < -0.1
    for control in ("time_controls", "weighted_future_cases"):
        assert abs(found[control].bias) < 3 * found[control].error / 30**0.5
        assert found[control].coverage >= 0.83


def test_the_preferred_interval_holds_its_tail_where_the_robust_one_does_not():
    found = validate_few_cases.cell("7-day courses", 25, 1, studies=20_000)
    coverage, upper_tail, lower_tail, _ = found["preferred"]
    assert coverage >= 0.94 and max(upper_tail, lower_tail) <= 2 < found["robust"][1]


def test_model_2_keeps_its_size_under_a_weekly_trend():
    _, series = next(validate_series.ozone_series())
    found = validate_series.cell(series, 0, 0.2, runs=40)
    assert found["conditional"][1] > 0.3
    assert all(found[name][1] <= 0.155 for name in ("model 2", "model 1, calibrated", "model 2, calibrated"))
