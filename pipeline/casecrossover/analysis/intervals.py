"""Each interval method, as limits on the log scale."""

import math
from dataclasses import dataclass

import numpy as np

from casecrossover.estimators.fit import OK, Z95, Fit, robust_errors
from casecrossover.estimators.patterns import Floats, Sample
from casecrossover.estimators.trend import normal_p_value

MOST_FAILED = 0.1  # share of replicates with no estimate beyond which percentiles mean nothing
_CANCELLED = 1e-5  # a robust standard error below this share of the usual one


@dataclass(frozen=True)
class Interval:
    """One term. Where the status is not "ok", the numbers are NaN."""

    status: str
    beta: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    error: float = np.nan
    p_value: float = np.nan
    n_failed: int | None = None


def normal(beta: float, error: float) -> Interval:
    if not error > 1e-12 * abs(beta):
        return Interval("too few cases for this interval")
    return Interval(OK, beta, beta - Z95 * error, beta + Z95 * error, error, normal_p_value(beta / error))


def intervals(fit: Fit, sample: Sample, method: str, replicates: Floats | None = None) -> list[Interval]:
    if OK not in fit.status:
        return [Interval(status) for status in fit.status]
    if replicates is not None:
        found = [_resampled(method, beta, own) for beta, own in zip(fit.beta, replicates.T, strict=True)]
    elif method == "profile" and fit.profile:
        found = [
            Interval(OK, beta, lower, upper, (upper - lower) / (2 * Z95), p_value)
            if np.isfinite([lower, upper, p_value]).all()
            else Interval("the profile likelihood has no limit")
            for beta, lower, upper, p_value in zip(fit.beta, *fit.profile(), strict=True)
        ]
    else:
        errors = (
            _robust(fit, fit.influence, sample)
            if method == "robust" and fit.influence is not None
            else fit.errors[method]
        )
        found = [normal(beta, error) for beta, error in zip(fit.beta, errors, strict=True)]
    return [
        interval if status == OK else Interval(status)
        for interval, status in zip(found, fit.status, strict=True)
    ]


def ratio_columns(interval: Interval) -> dict[str, object]:
    """The interval as columns of the estimates table."""
    logs = {"estimate": interval.beta, "ci_lower": interval.lower, "ci_upper": interval.upper}
    if interval.status != OK:
        return {"status": interval.status, "n_failed": interval.n_failed}
    if max(map(abs, logs.values())) > 700:
        return {"status": "the ratio is beyond any number: give the variable a smaller unit"}
    ratios = {name: math.exp(value) for name, value in logs.items()}
    return {
        **ratios,
        "log_se": float(interval.error),
        "p_value": float(interval.p_value),
        "status": OK,
        "n_failed": interval.n_failed,
    }


def _robust(fit: Fit, influence: Floats, sample: Sample) -> Floats:
    """Where one person alone informs a term, the sandwich is zero but for rounding, and says nothing."""
    errors, unclustered = robust_errors(influence, sample), np.sqrt(sample.count @ influence**2)
    usual = np.fmax.reduce([unclustered, *fit.errors.values()])
    return np.where(errors > _CANCELLED * usual, errors, np.nan)


def _resampled(method: str, beta: float, replicates: Floats) -> Interval:
    found = replicates[np.isfinite(replicates)]
    failed = len(replicates) - len(found)
    if failed > MOST_FAILED * len(replicates):
        return Interval("too many replicates with no estimate", n_failed=failed)
    if len(found) < 2 or not (error := float(found.std(ddof=1))) > 1e-12:
        return Interval("too few different replicates", n_failed=failed)
    lower, upper = np.quantile(found, [0.025, 0.975])
    if method == "bootstrap":
        return Interval(OK, beta, lower, upper, error, normal_p_value(beta / error), failed)
    # Calibrated: the replicates are estimates under the null, so their mean is the design's bias.
    bias = found.mean()
    # A tie counts, whichever way it was rounded.
    p_value = (1 + np.sum(np.abs(found - bias) >= abs(beta - bias) - 1e-6 * error)) / (1 + len(found))
    return Interval(OK, beta - bias, beta - upper, beta - lower, error, float(p_value), failed)
