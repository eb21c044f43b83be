"""Mantel-Haenszel ratios, with each case as a stratum."""

from dataclasses import replace

import numpy as np

from casecrossover.estimators.fit import NO_INFORMATIVE_CASE, OK, Fit
from casecrossover.estimators.patterns import Bools, Floats, Patterns

NEEDS_BINARY = "needs a binary exposure: use inverse_rate"


def mantel_haenszel(patterns: Patterns, among: Bools) -> Fit:
    """R/S over the periods whose covariates equal the case period's."""
    if not patterns.is_binary:
        return Fit.failed(patterns.terms[: patterns.exposure_terms], NEEDS_BINARY)
    if not patterns.has_covariates:
        return crude_mantel_haenszel(patterns, among)
    stratum = np.unique(patterns.states[:, 1:], axis=0, return_inverse=True)[1]
    state_of = np.full((stratum.max() + 1, 2), -1)
    state_of[stratum, patterns.exposed_states.astype(int)] = np.arange(len(stratum))
    m0, m1 = (np.where(s < 0, 0, patterns.periods_in(s)) for s in state_of[stratum[patterns.case_state]].T)
    return _odds_ratio(patterns, among, m1, m0)


def crude_mantel_haenszel(patterns: Patterns, among: Bools) -> Fit:
    """R/S for any exposure against none, whatever the covariates."""
    return _odds_ratio(patterns, among, patterns.exposed_periods, patterns.unexposed_periods)


def rate_ratio(patterns: Patterns, among: Bools) -> Fit:
    """The usual-frequency rate ratio and its variance (Zhang 2016, eq. 4 and 6)."""
    m1, m0 = patterns.exposed_periods, patterns.unexposed_periods
    r, s = among * patterns.exposed * m0, among * ~patterns.exposed * m1
    fit = _ratio(patterns, r, s)
    if fit.status != (OK,):
        return fit
    count = patterns.count * among
    variance = count @ (m1 * m0) / ((count @ r) * (count @ s))
    return replace(fit, errors={"wald": np.sqrt([variance])})


def _odds_ratio(patterns: Patterns, among: Bools, m1: Floats, m0: Floats) -> Fit:
    """With the variance of Robins, Breslow and Greenland."""
    x, count, total = patterns.exposed, patterns.count, m1 + m0
    r, s = among * x * m0 / total, among * ~x * m1 / total
    fit = _ratio(patterns, r, s)
    if fit.status != (OK,):
        return fit
    p = (x + m0 - ~x) / total  # the diagonal of the case's 2 x 2 table
    big_r, big_s = count @ r, count @ s
    variance = (
        count @ (p * r / big_r**2 + (p * s + (1 - p) * r) / (big_r * big_s) + (1 - p) * s / big_s**2) / 2
    )
    return replace(fit, errors={"rgb": np.sqrt([variance])})


def _ratio(patterns: Patterns, r: Floats, s: Floats) -> Fit:
    terms, count = patterns.terms[:1], patterns.count
    big_r, big_s, informative = count @ r, count @ s, float(count @ (r + s > 0))
    if not informative:
        return Fit.failed(terms, NO_INFORMATIVE_CASE)
    if not big_r or not big_s:
        return Fit.failed(terms, f"separation: {terms[0]}", informative)

    def log_ratio(counts: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(np.log((counts @ r) / (counts @ s))[:, None])

    influence = (r / big_r - s / big_s)[:, None]
    return Fit(terms, log_ratio(count[None])[0], (OK,), informative, {}, influence, log_ratio)
