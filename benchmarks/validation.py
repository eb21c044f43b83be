"""What the validation studies share. They call the estimators on simulated arrays, to afford many runs."""

import sys
from collections import defaultdict
from functools import cache

import numpy as np

from casecrossover.analysis import fitting
from casecrossover.estimators.catalogue import offered
from casecrossover.estimators.intervals import intervals
from casecrossover.estimators.patterns import Patterns
from casecrossover.simulate.registry import GRACE, SUPPLY, refill_chains
from casecrossover.simulate.scenario import DAYS


def runs_wanted(default):
    return int(sys.argv[1]) if len(sys.argv) > 1 else default


def fit_patterns(estimator, control, samples):
    return fitting.fit_patterns(
        offered(frozenset({"patterns", "timed_periods"}))[estimator], control, samples
    )


def patterns_of(terms, exposure_terms, states, cases, controls=None):
    """`cases` and `controls` are people x periods, holding rows of `states`, the case period first."""
    histories = cases if controls is None else np.vstack([cases, controls])
    periods = np.column_stack([(histories == state).sum(axis=1) for state in range(len(states))])
    rows = np.column_stack([np.arange(len(histories)) < len(cases), histories[:, 0], periods])
    _, first, count = np.unique(rows @ 128 ** np.arange(rows.shape[1]), return_index=True, return_counts=True)
    rows = rows[first]
    return Patterns(
        terms,
        exposure_terms,
        np.array(states, float),
        rows[:, 2:] * 1.0,
        rows[:, 1],
        count * 1.0,
        rows[:, 0] > 0,
    )


@cache
def refill_population(trend, people):
    """Whether each person is covered on each day, from chains of refills."""
    person, day = refill_chains(np.random.default_rng(0), np.arange(people), trend)
    covered = np.zeros((people, DAYS), bool)
    for later in range(SUPPLY + GRACE):
        within = (day + later >= 0) & (day + later < DAYS)
        covered[person[within], day[within] + later] = True
    return covered


class Tally:
    """The errors of each estimate, and whether its preferred interval held the truth."""

    def __init__(self):
        self.cells = defaultdict(list)

    def add(self, label, fit, sample, method, truths):
        for term, interval in intervals(fit, sample, method).items():
            if term in truths:
                truth = np.log(truths[term])
                self.cells[label, term].append(
                    (interval.beta - truth, interval.lower <= truth <= interval.upper)
                )

    def summary(self):
        """Log bias, root mean squared error and coverage; None where most runs gave no estimate."""
        found = {}
        for key, runs in self.cells.items():
            errors, covered = np.array(runs).T
            kept = np.isfinite(errors)
            found[key] = (
                (errors[kept].mean(), np.sqrt((errors[kept] ** 2).mean()), covered[kept].mean())
                if kept.mean() > 0.5
                else None
            )
        return found


def print_table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print(f"| {' | '.join(row)} |", flush=True)
    print()
