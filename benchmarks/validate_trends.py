"""Bias, root mean squared error and coverage of each trend correction, under each trend.

A study has the cases expected of `simulate time-trend` at a ratio of 1, and five control periods of 30 days.
"""

import numpy as np

from casecrossover.estimators.flipped import Block, Histories, flipped_linear, flipped_spline
from casecrossover.estimators.patterns import People, binary_patterns, matrix
from casecrossover.simulate.scenario import TRENDS
from casecrossover.simulate.time_trend import DAILY_RISK, PEAK_USE
from validation import DAYS, Tally, fit_patterns, patterns_of, print_table, refill_population, runs_wanted

BEFORE, REACH, SHIFT, PER_CASE = 30 * np.arange(6), 179, 365, 4
METHODS = ["naive", "time_controls", "future_cases", "self", "flipped_linear", "flipped_spline"]


def daily(trend):
    use = PEAK_USE * TRENDS[trend](np.arange(DAYS, dtype=float))
    return (lambda random, person, days: random.random(days.shape) < use[days]), 1_000_000


def refills(trend, people=100_000):
    covered = refill_population(trend, people)
    return (lambda random, person, days: covered[person[:, None] % people, days]), 100_000


def one_study(random, exposure, people, ratio):
    """Each method's fit, sample and interval method."""
    candidates = random.poisson(people * (DAYS - REACH) * DAILY_RISK * max(ratio, 1))
    person, day = (
        random.integers(10**9, size=candidates),
        np.sort(random.integers(REACH, DAYS, size=candidates)),
    )
    cases = exposure(random, person, day[:, None] - BEFORE)
    struck = random.random(candidates) < np.where(cases[:, 0], ratio, 1) / max(ratio, 1)
    person, day, cases = person[struck], day[struck], cases[struck]

    def fitted(control, patterns):
        (found,) = fit_patterns("mantel_haenszel", control, [patterns])
        return found.fit, patterns, found.methods[0]

    def binary(*groups):
        return patterns_of(("drug",), 1, [[0], [1]], *(group * 1 for group in groups))

    yield "naive", fitted("none", binary(cases))
    dates = np.repeat(day, PER_CASE)[:, None] - BEFORE
    yield (
        "time_controls",
        fitted(
            "time_controls", binary(cases, exposure(random, random.integers(10**9, size=len(dates)), dates))
        ),
    )

    first_later = np.searchsorted(day, day, "right")
    matched = np.flatnonzero(first_later < len(day))
    served = np.repeat(matched, PER_CASE)
    future = random.integers(first_later[served], len(day))
    windows = exposure(random, person[future], day[served, None] - BEFORE)
    yield "future_cases", fitted("future_cases", by_person(cases[matched], matched, windows, future))

    both = np.flatnonzero(day >= REACH + SHIFT)
    yield (
        "self",
        fitted(
            "self",
            by_person(
                cases[both], both, exposure(random, person[both], day[both, None] - SHIFT - BEFORE), both
            ),
        ),
    )

    informative = cases.any(axis=1) & ~cases.all(axis=1)
    index_days, layout = np.unique(day[informative], return_inverse=True)
    times = (index_days[:, None] - BEFORE).astype(float)
    histories = Histories(("drug",), (Block(cases[informative], layout, times, np.empty((*times.shape, 0))),))
    yield "flipped_linear", (flipped_linear(histories), histories, "robust")
    yield "flipped_spline", (flipped_spline(histories), histories, "robust")


def by_person(cases, case_people, reference, reference_people):
    """Patterns in which a person can stand more than once."""
    windows, person = np.vstack([cases, reference]), np.r_[case_people, reference_people]
    is_case, m1 = np.arange(len(windows)) < len(cases), windows.sum(axis=1)
    kinds, pattern, count = np.unique(
        (is_case * 2 + windows[:, 0]) * 8 + m1, return_inverse=True, return_counts=True
    )
    members = matrix(person, pattern, np.ones(len(person)), (person.max() + 1, len(kinds)))
    people = People(members, np.ones(len(members)), np.ones(len(members), bool))
    return binary_patterns(
        "drug", kinds // 8 % 2 > 0, kinds % 8, len(BEFORE) - kinds % 8, count * 1.0, kinds >= 16, people
    )


def cell(design, trend, ratio, runs):
    random, tally = np.random.default_rng([2026, *f"{design.__name__}{trend}{ratio}".encode()]), Tally()
    exposure, people = design(trend)
    for _ in range(runs):
        for method, found in one_study(random, exposure, people, ratio):
            tally.add(method, *found, {"drug": ratio})
    return {method: summary for (method, _), summary in tally.summary().items()}


if __name__ == "__main__":
    for design in (daily, refills):
        print(f"{design.__name__}: log bias / root mean squared error / coverage (%)\n")
        rows = (
            [
                trend,
                f"{ratio:g}",
                *(f"{bias:+.3f} / {error:.2f} / {100 * held:.0f}" for bias, error, held in found.values()),
            ]
            for trend in TRENDS
            for ratio in (0.5, 1, 2)
            for found in [cell(design, trend, ratio, runs_wanted(500))]
        )
        print_table(["trend", "ratio", *METHODS], rows)
