"""The inverse-rate estimator: solve sum of exp(-beta'x0) (x0 - xbar) = 0. See docs/methods.md."""

from dataclasses import replace

import numpy as np

from casecrossover.estimators.fit import NO_INFORMATIVE_CASE, Fit, over_all_rows
from casecrossover.estimators.numerics.model import Model
from casecrossover.estimators.numerics.regression import Counted, regress
from casecrossover.estimators.patterns import Bools, Floats, Patterns


class _InverseRate(Model):
    """The equation divided by the mean weight, which removes the false root where all weights vanish."""

    failure_status = "no root"

    def __init__(self, features: Floats, count: Floats) -> None:
        self.x0, self.excess = features
        self.count = count

    def _weights(self, beta: Floats, counts: Floats) -> Floats:
        weights = np.exp(-beta @ self.x0.T)
        weights *= counts
        weights *= (counts.sum(axis=1) / weights.sum(axis=1))[:, None]
        return np.asarray(weights)

    def score(self, beta: Floats, counts: Floats) -> Floats:
        return np.asarray(self._weights(beta, counts) @ self.excess)

    def derivatives(self, beta: Floats, counts: Floats) -> tuple[Floats, Floats]:
        weights = self._weights(beta, counts)
        score, mean = weights @ self.excess, weights @ self.x0 / counts.sum(axis=1)[:, None]
        return score, (weights[:, None, :] * self.excess.T) @ self.x0 - score[:, :, None] * mean[:, None, :]

    def variation(self, counts: Floats, information: Floats) -> Floats:
        return np.asarray((counts[:, None, :] * self.excess.T) @ self.excess)

    def contributions(self, beta: Floats) -> Floats:
        return np.asarray(
            (self._weights(beta[None], self.count[None])[0] / self.count)[:, None] * self.excess
        )


def inverse_rate(patterns: Patterns, among: Bools) -> Fit:
    used = among & patterns.varies
    if not used.any():
        return Fit.failed(patterns.terms, NO_INFORMATIVE_CASE)
    count, informative = patterns.count[used], patterns.count[among & patterns.discordant].sum()
    states = patterns.states - np.median(patterns.states, axis=0)
    x0 = states[patterns.case_state[used]]
    excess = x0 - (patterns.periods @ states)[used] / patterns.total[used, None]
    excess[np.abs(excess) <= 1e-13 * np.abs(x0)] = 0  # rounding error of the mean

    one_sided = (excess > 0).any(axis=0) != (excess < 0).any(axis=0)
    if one_sided.any():
        cause = f"separation: {', '.join(np.array(patterns.terms)[one_sided])}"
        return Fit.failed(patterns.terms, cause, informative)
    features, counted = np.array([x0, excess]), Counted(patterns.terms, count, informative)
    (fit,) = regress(lambda scaled: _InverseRate(scaled, count), features, [counted])
    if fit.predictor is None:
        return fit
    log_weights = -features[0] @ fit.predictor
    weights = np.exp(log_weights - log_weights.max())
    effective = (count @ weights) ** 2 / (count @ weights**2)
    facts = {"effective_sample_size": effective, "effective_share": effective / count.sum()}
    return replace(over_all_rows(fit, used), errors={}, profile=None, facts=facts)
