"""The report and the terminal say the same of an estimate, at the study's level and with its caveats."""

import re

import numpy as np
import pytest
from scipy import stats

from support import limits, long_table, run_periods


def pairs(case_only, control_only):
    return long_table([(1, 0)] * case_only + [(0, 1)] * control_only)


def answer(results):
    return re.search('<p class="answer">(.*)</p>', results.report().read_text("utf-8"))[1]


def test_the_confidence_level_is_the_studys():
    """The Wald limits of 300 against 100 pairs are 3 exp(+-2.576 sqrt(1/300 + 1/100))."""
    results = run_periods(pairs(300, 100), estimators=["conditional_logistic"], confidence_level=0.99)
    assert "3.00 (99% limits 2.23 to 4.04;" in answer(results)
    assert re.search(r"ratio \(99% limits\).*\n.*3\.00 \(2\.23 to 4\.04\).*yes", str(results))
    assert "95%" not in results.report().read_text("utf-8")


@pytest.mark.parametrize("is_harmful", [True, False])
def test_under_separation_the_one_limit_is_given(is_harmful, tmp_path):
    """By the small-sample formula, with 12 pairs on one side that each add 1/2 to its sum."""
    if is_harmful:
        share, scale = stats.beta(11 - 0.5 / 11.5 / 3, 0.5 + 11 / 11.5 / 3).ppf(0.025), 8 / 7
    else:
        share, scale = stats.beta(0.5 + 12.5 / 13 / 3, 12.5 - 0.5 / 13 / 3).ppf(0.975), 2
    odds = scale * share / (1 - share)
    results = run_periods(pairs(12, 0) if is_harmful else pairs(0, 12))
    words = f"at least {odds:.3g}" if is_harmful else f"at most {odds:.3g}"
    assert words in answer(results) and words in str(results)
    assert ("higher" if is_harmful else "lower") in answer(results)
    panel = results.plot_estimates().axes[0]
    (start, _), (end, _) = panel.collections[0].get_segments()[0]
    left, right = panel.get_xlim()
    assert (start, end) == pytest.approx((odds, right) if is_harmful else (left, odds))
    assert words not in (results.export(tmp_path / "safe") / "report.html").read_text("utf-8")


def test_a_failed_trend_test_stands_beside_the_estimate():
    """Use rises from 10% to 60% over the periods, and has no effect."""
    exposed = np.random.default_rng(1).random((2000, 6)) < np.linspace(0.6, 0.1, 6)
    results = run_periods(long_table(exposed))
    assert limits(results, "weighted")[1] > 1
    assert "trend" in answer(results) and re.search(r"\n\[\d\] .*trend", str(results))
