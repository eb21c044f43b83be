"""Estimators for a shared daily series, fitted on counts by day (Wang et al. 2021)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle

import numpy as np

from casecrossover.estimators import references
from casecrossover.estimators.declaration import Estimator
from casecrossover.estimators.fit import Fit
from casecrossover.estimators.numerics.likelihood import ConditionalLikelihood
from casecrossover.estimators.numerics.model import Model
from casecrossover.estimators.numerics.pieces import weighted_products
from casecrossover.estimators.numerics.regression import Counted, regress
from casecrossover.estimators.patterns import Bools, Floats, Ints, Matrix, People, matrix


@dataclass(frozen=True)
class Referents:
    """Which days each day's events are compared with."""

    sets: Matrix  # sets x days; a day's set holds the day itself and its referent days
    set_of_day: Ints
    stratum: Ints  # the sets themselves where they do not overlap
    week: Ints  # the days of one week and month, among which the calibration shuffles

    @cached_property
    def membership(self) -> Matrix:
        days = len(self.set_of_day)
        return matrix(np.arange(days), self.set_of_day, np.ones(days), (days, self.sets.shape[0]))

    def times_referent(self, counts: Floats) -> Floats:
        """How often each day serves as a referent (batch x days)."""
        return np.asarray((self.sets.T @ (self.membership.T @ counts.T)).T - counts)


@dataclass(frozen=True)
class Series:
    """The days of one analysis that have no missing value."""

    terms: tuple[str, ...]  # the exposure's, the covariates', then spline columns, which are not reported
    exposure_terms: int
    reported: int
    values: Floats  # days x terms
    component: Callable[[str], Floats]  # "year", "month" or "week" -> that part of the values
    count: Floats
    referents: Referents

    @property
    def is_case(self) -> Bools:
        return np.ones(len(self.count), bool)

    @property
    def size(self) -> int:
        return self.values.size

    @cached_property
    def people(self) -> People:
        """Events on nearby days are not independent, so whole strata stand in for people."""
        days = np.flatnonzero(self.count)
        strata, stratum = np.unique(self.referents.stratum[days], return_inverse=True)
        members = matrix(stratum, days, self.count[days], (len(strata), len(self.count)))
        return People(members, np.ones(len(strata)), np.ones(len(strata), bool))

    @cached_property
    def n_informative(self) -> float:
        """Events whose referent days differ in exposure."""
        rows, days = self.referents.sets.nonzero()
        exposure = self.values[:, : self.exposure_terms]
        one_day = np.zeros(self.referents.sets.shape[0], np.intp)
        one_day[rows] = days
        differs = (exposure[days] != exposure[one_day[rows]]).any(axis=1)
        return float(self.count @ (np.bincount(rows, differs, len(one_day)) > 0)[self.referents.set_of_day])


class _WithinStrata(ConditionalLikelihood):
    constant_status = "constant within strata"


class _Logistic(Model):
    """Ordinary logistic regression of event days against referent days, pooled over all events."""

    constant_status = "constant"

    def __init__(self, features: Floats, referents: Referents) -> None:
        self.features, self.referents = features, referents

    def _residuals(self, beta: Floats, counts: Floats) -> tuple[Floats, Floats]:
        risk = 1 / (1 + np.exp(-beta @ self.features.T))
        expected = (counts + self.referents.times_referent(counts)) * risk
        return counts - expected, expected * (1 - risk)

    def score(self, beta: Floats, counts: Floats) -> Floats:
        return self._residuals(beta, counts)[0] @ self.features

    def derivatives(self, beta: Floats, counts: Floats) -> tuple[Floats, Floats]:
        residuals, variances = self._residuals(beta, counts)
        return residuals @ self.features, weighted_products(variances, self.features, self.features)


def conditional_logistic(series: Series) -> Fit:
    return _conditional(series, *_design(series, []))


def weekly_adjusted(series: Series) -> Fit:
    """The conditional fit with the weekly component of every term. Strata absorb years and months."""
    return _conditional(series, *_design(series, ["week"]))


def logistic(series: Series) -> Fit:
    """Model 1."""
    return _unconditional(series, *_design(series, []))


def logistic_weekly_adjusted(series: Series) -> Fit:
    """Model 2 or, with covariates, model 4 with each covariate's daily value as well."""
    return _unconditional(series, *_design(series, ["year", "month", "week"]))


def _design(series: Series, components: list[str]) -> tuple[Floats, list[str]]:
    columns, terms = [series.values], list(series.terms)
    for component in components:
        columns.append(series.component(component))
        terms += [f"{term}:{component}" for term in series.terms]
    features = np.hstack(columns)
    del columns
    features -= np.median(features[:: 1 + len(features) // 100], axis=0)
    # A component that is zero but for rounding must not be scaled up into a term.
    for column, values in zip(features.T[len(series.terms) :], cycle(series.values.T)):
        if np.ptp(column) < 1e-12 * np.abs(values).max():
            column[:] = 0
    return features, terms


def _conditional(series: Series, features: Floats, terms: list[str]) -> Fit:
    referents = series.referents
    (fit,) = regress(
        lambda scaled: _WithinStrata(scaled, referents.sets, scaled, referents.membership),
        features,
        [Counted(terms, series.count, series.n_informative)],
        series.reported,
        with_influence=len(terms) == len(series.terms),  # only the plain fit has a robust interval
    )
    if fit.predictor is None:
        return fit
    dispersion = _dispersion(series, np.exp(features @ fit.predictor), int(np.count_nonzero(fit.predictor)))
    errors = {**fit.errors, "quasi": fit.errors["wald"] * np.sqrt(dispersion)}
    return replace(fit, errors=errors, facts={"dispersion": dispersion})


def _dispersion(series: Series, risk: Floats, parameters: int) -> float:
    """Pearson's statistic over days - strata - parameters, in the strata that have an event."""
    stratum = series.referents.stratum
    events = np.bincount(stratum, series.count)
    days = events[stratum] > 0
    expected = (events[stratum] * risk / np.bincount(stratum, risk)[stratum])[days]
    freedom = days.sum() - np.count_nonzero(events) - parameters
    return float(((series.count[days] - expected) ** 2 / expected).sum() / freedom) if freedom > 0 else np.nan


def _unconditional(series: Series, features: Floats, terms: list[str]) -> Fit:
    return regress(
        lambda scaled: _Logistic(scaled, series.referents),
        np.c_[features, np.ones(len(features))],
        [Counted([*terms, "intercept"], series.count, series.n_informative)],
        series.reported,
    )[0]


CONDITIONAL = Estimator(
    name="conditional_logistic",
    label="Conditional logistic",
    phrase="conditional logistic regression",
    measure="rate ratio",
    needs=frozenset({"series"}),
    takes="series",
    fit=conditional_logistic,
    intervals=("wald", "robust", "profile", "bootstrap", "quasi", "calibrated"),
    discloses="informative events",
    rank=1,
    rank_with_covariates=1,
)
WEEKLY_ADJUSTED = replace(
    CONDITIONAL,
    name="weekly_adjusted",
    label="Conditional logistic, adjusted for weekly means",
    phrase="conditional logistic regression adjusted for weekly means (Wang et al. 2021)",
    references=(references.WANG,),
    fit=weekly_adjusted,
    intervals=("wald", "calibrated", "quasi"),
    rank=2,
    rank_with_covariates=2,
)
LOGISTIC_WEEKLY_ADJUSTED = replace(
    WEEKLY_ADJUSTED,
    name="logistic_weekly_adjusted",
    label="Logistic, adjusted for yearly, monthly and weekly means",
    phrase="logistic regression adjusted for yearly, monthly and weekly means (Wang et al. 2021)",
    measure="odds ratio",
    fit=logistic_weekly_adjusted,
    intervals=("wald", "calibrated"),
    rank=3,
    rank_with_covariates=3,
)
LOGISTIC = replace(
    LOGISTIC_WEEKLY_ADJUSTED,
    name="logistic",
    label="Logistic",
    phrase="unconditional logistic regression (Wang et al. 2021)",
    fit=logistic,
    rank=4,
    rank_with_covariates=4,
)
