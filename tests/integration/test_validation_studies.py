"""Small seeded runs of the studies in benchmarks/. Bounds are three Monte Carlo errors at this size."""

import validate_estimators
import validate_series
import validate_trends


def test_inverse_rate_is_unbiased_where_the_others_are_not():
    found = validate_estimators.study(runs=40, people=10_000)
    for cells in found.values():
        bias, error, coverage = cells["inverse_rate"]
        assert abs(bias) < 3 * error / 40**0.5
        assert coverage >= 0.85
    assert found["refill chains", "drug", 4]["conditional_logistic"][0] > 0.2
    assert found["illness precedes drug", "drug", 4]["weighted"][0] > 0.2


def test_time_controls_correct_a_launch():
    found = validate_trends.cell(validate_trends.daily, "launch", 2, runs=30)
    assert found["naive"][0] > 0.1
    bias, error, coverage = found["time_controls"]
    assert abs(bias) < 3 * error / 30**0.5
    assert coverage >= 0.83


def test_model_2_keeps_its_size_under_a_weekly_trend():
    _, series = next(validate_series.ozone_series())
    found = validate_series.cell(series, 0, 0.2, runs=40)
    assert found["conditional"][1] > 0.3
    assert all(found[name][1] <= 0.155 for name in ("model 2", "model 1, calibrated", "model 2, calibrated"))
