"""The small_sample interval, for a ratio that is a product or quotient of sums over few cases.

Each sum is taken for a Poisson count times a scale, with Jeffreys' prior on its mean, so that its
uncertainty is a gamma distribution. The log ratio is then a signed sum of logs of gamma variables.
See docs/inference.md.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from casecrossover.estimators.fit import OK, Fit, by_person
from casecrossover.estimators.numerics import log_gamma
from casecrossover.estimators.patterns import Floats, Sample

# With fewer effective cases than this in one of its sums, a log ratio is too skewed for normal tails.
FEW_CASES = 200


class Uncertainty(NamedTuple):
    """The log ratio is `shift` plus the sum of power x log G, where G is gamma with that shape."""

    shapes: Floats
    powers: Floats
    shift: float
    has_lower: bool  # no sum in the numerator is zero
    has_upper: bool

    @property
    def has_few_cases(self) -> bool:
        return bool(self.shapes.min() < FEW_CASES)


def uncertainty(fit: Fit, term: int, sample: Sample) -> Uncertainty:
    sums = sorted(fit.sums[fit.terms[term]], key=lambda part: -part.power)
    powers, units = np.array([(part.power, part.unit) for part in sums]).T
    people, amounts = by_person(np.array([part.amounts for part in sums]).T, sample)
    totals, squares = people @ amounts, people @ amounts**2
    shares = np.divide(powers, totals, out=np.zeros(len(sums)), where=totals > 0)

    # The sums may rest on the same people, and on other estimates. Their variances are scaled alike,
    # so that together they give the robust variance.
    if_independent, offset = squares @ shares**2, 0.0
    if fit.status[term] == OK and fit.influence is not None:
        inflation = people @ by_person(fit.influence[:, term], sample)[1] ** 2 / if_independent
        offset = fit.beta[term] - powers @ np.log(totals)
    else:
        inflation = max(1, people @ (amounts @ shares) ** 2 / if_independent)

    scales = (inflation * squares + units**2) / (totals + units)
    is_empty = totals == 0
    return Uncertainty(
        totals / scales + 0.5,
        powers,
        offset + powers @ np.log(scales),
        has_lower=not is_empty[powers > 0].any(),
        has_upper=not is_empty[powers < 0].any(),
    )


def limits(uncertainties: Sequence[Uncertainty], level: float) -> Floats:
    """For each, the lower and upper limits of the log ratio, which may be infinite, and the p-value."""
    found = np.empty((len(uncertainties), 3))
    sizes = np.array([len(one.shapes) for one in uncertainties])
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        shapes, powers, shift, has_lower, has_upper = map(
            np.array, zip(*(uncertainties[i] for i in rows.tolist()), strict=True)
        )
        lower, upper = log_gamma.central_range(shapes, powers, level)
        below_one, above_one = log_gamma.tails(shapes, powers, -shift)
        # With no exposed case there is no evidence of harm, whatever the prior's half a case suggests.
        tail = np.minimum(np.where(has_lower, below_one, 1), np.where(has_upper, above_one, 1))
        found[rows, 0] = np.where(has_lower, shift + lower, -np.inf)
        found[rows, 1] = np.where(has_upper, shift + upper, np.inf)
        found[rows, 2] = np.minimum(1, 2 * tail)
    return found
