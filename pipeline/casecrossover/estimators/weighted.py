"""Conditional fits that weight exposed and unexposed periods (Kubota et al. 2021)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from casecrossover.estimators.conditional import Weighted, fit_periods
from casecrossover.estimators.fit import Fit
from casecrossover.estimators.mantel_haenszel import NEEDS_BINARY
from casecrossover.estimators.patterns import Bools, Floats, Group, Matrix, Patterns


def weighted(groups: Sequence[Group]) -> list[Fit]:
    """Eq. 10 and 11, with pi10 from all the patterns: cases and reference group pooled.

    Multiplying exposed periods by pi10 only shifts the exposure's coefficient, so the fit leaves
    it out and subtracts log(pi10) afterwards. Subtracting its influence stacks the two equations.
    """
    samples = [
        Weighted(patterns, _spread(patterns, ones, ones), used, used)
        for patterns, among in groups
        if patterns.is_binary
        for used, ones in [(among & patterns.discordant, np.ones_like(patterns.count))]
    ]
    fits = iter(fit_periods(samples))
    return [
        _less_exposure_odds(next(fits), own) if own.is_binary else Fit.failed(own.terms, NEEDS_BINARY)
        for own, _ in groups
    ]


def _less_exposure_odds(fit: Fit, patterns: Patterns) -> Fit:
    if fit.influence is None or (refit := fit.refit) is None:
        return fit
    x, shift = patterns.exposed, np.eye(len(patterns.terms))[0]
    parts = patterns.discordant * np.array(
        [~x * patterns.exposed_periods, ~x, x * patterns.unexposed_periods, x]
    )
    signs = np.array([1, -1, -1, 1])

    def log_exposure_odds(counts: Floats) -> Floats:
        """log(pi10) = log of mean PT01 over mean PT10 (eq. 8 and 9)."""
        with np.errstate(all="ignore"):
            return np.asarray(np.log(counts @ parts.T) @ signs)

    return replace(
        fit,
        beta=fit.beta - log_exposure_odds(patterns.count) * shift,
        influence=fit.influence - np.outer(signs / (parts @ patterns.count) @ parts, shift),
        refit=lambda counts: refit(counts) - np.outer(log_exposure_odds(counts), shift),
        profile=None,
    )


def vines_farrington(patterns: Patterns, among: Bools) -> Fit:
    """Eq. 1, with P(x, m1) counted among the time controls who have as many periods."""
    if not patterns.is_binary:
        return Fit.failed(patterns.terms, NEEDS_BINARY)
    if patterns.is_case.all():
        return Fit.failed(patterns.terms, "no time controls")
    x, controls = patterns.exposed, patterns.count * ~patterns.is_case
    alike = np.unique(np.c_[patterns.total, patterns.exposed_periods], axis=0, return_inverse=True)[1]
    p1, p0 = (np.bincount(alike, controls * side).astype(float)[alike] for side in (x, ~x))
    informative = among & patterns.discordant & (p1 > 0) & (p0 > 0)
    used = among & patterns.varies & (np.where(x, p1, p0) > 0)
    (fit,) = fit_periods([Weighted(patterns, _spread(patterns, p1, p0), used, informative)])
    if informative.any() or not (among & patterns.discordant).any():
        return fit
    cause = "positivity fails: no case has both exposed and unexposed time controls with its m1"
    return replace(fit, status=(cause, *fit.status[1:]))


def _spread(patterns: Patterns, exposed: Floats, unexposed: Floats) -> Matrix:
    """Share one weight evenly among each pattern's exposed periods, and another among the rest."""
    totals = np.column_stack([patterns.unexposed_periods, patterns.exposed_periods])
    totals[totals == 0] = 1
    shares, side = np.column_stack([unexposed, exposed]), patterns.exposed_states.astype(np.intp)
    weights = patterns.periods.copy()
    if isinstance(weights, np.ndarray):
        return weights / totals[:, side] * shares[:, side]
    own = np.repeat(np.arange(len(exposed)), np.diff(weights.indptr)), side[weights.indices]
    weights.data *= (shares / totals)[own]
    return weights
