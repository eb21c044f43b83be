"""A model's roots in a batch of samples, and what starts from them: replicates and profile limits."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from casecrossover.estimators.fit import critical_z
from casecrossover.estimators.numerics.model import Model
from casecrossover.estimators.numerics.newton import solve
from casecrossover.estimators.patterns import Floats, Ints

_PRECISE = 0.1  # below this standard error, replicates can reuse the information of the whole sample
_CLOSE_ENOUGH = 2e-4  # a replicate's last step, which leaves it within about 0.001 standard errors


def counts_of(counts: Floats, samples: Ints) -> Floats:
    """A lone sample may be large, so it is not copied for each point."""
    return counts if len(counts) == 1 else counts[samples]


@dataclass(frozen=True)
class Optima:
    model: Model
    counts: Floats  # samples x rows
    roots: Floats  # samples x terms
    inverses: Floats  # of the information
    profiled: int  # how many of the first terms get profile limits
    _profiles: dict[float, Floats] = field(default_factory=dict)  # by confidence level

    @cached_property
    def errors(self) -> Floats:
        return np.asarray(np.sqrt(np.abs(self.inverses.diagonal(axis1=1, axis2=2))))

    def influence(self, sample: int) -> Floats | None:
        scores = self.model.contributions(self.roots[sample])
        return None if scores is None else scores @ self.inverses[sample].T

    @np.errstate(all="ignore")
    def refit(self, sample: int, influence: Floats | None, counts: Floats) -> Floats:
        """The root for each replicate of one sample.

        In a large sample, steps with the whole sample's information find most roots at a fraction
        of the cost. The solver takes the rest.
        """
        roots = np.tile(self.roots[sample], (len(counts), 1))
        rows = np.arange(len(counts))
        if self.errors[sample].max() < _PRECISE:
            if influence is not None:
                roots += counts @ influence  # at the root, the sample's own influence sums to zero
            for _ in range(5):
                some = counts if len(rows) == len(counts) else counts[rows]
                step = self.model.score(roots[rows], some) @ self.inverses[sample].T
                roots[rows] += step
                rows = rows[~(np.abs(step) < _CLOSE_ENOUGH).all(axis=1)]
                if not len(rows):
                    return roots
        start = np.tile(self.roots[sample], (len(rows), 1))
        roots[rows] = solve(lambda beta, i: self.model.derivatives(beta, counts[rows[i]]), start).root
        return roots

    def profiles(self, level: float) -> Floats:
        """Lower and upper profile-likelihood limits, and likelihood-ratio p-values: samples x 3 x terms."""
        if level not in self._profiles:
            self._profiles[level] = self._profile(critical_z(level))
        return self._profiles[level]

    def _profile(self, z: float) -> Floats:
        """Each is a root of the other terms' scores and one more equation.

        For a limit, that is that the log likelihood has fallen by z^2 / 2. For the p-value, it is that
        the term is zero.
        """
        model, (samples, size) = self.model, self.roots.shape
        shape = (samples, 3, self.profiled)
        sample, kind, term = np.indices(shape).reshape(3, -1)
        side = np.array([-1, 1, 0])[kind]
        peak = model.log_likelihood(self.roots, self.counts)[sample]

        def fall(beta: Floats, rows: Ints) -> Floats:
            return peak[rows] - model.log_likelihood(beta, counts_of(self.counts, sample[rows]))

        def equations(beta: Floats, rows: Ints) -> tuple[Floats, Floats]:
            value, slope = model.derivatives(beta, counts_of(self.counts, sample[rows]))
            profiled, is_limit = (np.arange(len(rows)), term[rows]), side[rows] != 0
            slope[profiled] = -np.where(is_limit[:, None], value, np.eye(size)[term[rows]])
            value[profiled] = np.where(is_limit, z**2 / 2 - fall(beta, rows), beta[profiled])
            return value, slope

        estimate, error = self.roots[sample, term], self.errors[sample, term]
        move = np.where(side == 0, -estimate, side * z * error)
        start = self.roots[sample] + self.inverses[sample, term] * (move / error**2)[:, None]
        roots = solve(equations, start).root
        found = roots[np.arange(len(term)), term]
        found[(found - estimate) * side < 0] = np.nan
        nulls = np.flatnonzero(side == 0)
        found[nulls] = [math.erfc(math.sqrt(drop)) for drop in np.maximum(fall(roots[nulls], nulls), 0)]
        return found.reshape(shape)
