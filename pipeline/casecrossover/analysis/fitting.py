"""Gives each estimator the sample that it takes, under each correction that it takes."""

from collections.abc import Sequence
from dataclasses import replace

from casecrossover.estimators.declaration import Estimator
from casecrossover.estimators.fit import Fit, Fitted
from casecrossover.estimators.patterns import Patterns
from casecrossover.estimators.series import Series
from casecrossover.estimators.trend_controls import TREND_CONTROLS
from casecrossover.reduction.base import Analysis
from casecrossover.study.estimation import declared_estimators
from casecrossover.study.model import Study


def fit_all(study: Study, analyses: Sequence[Analysis]) -> list[list[Fitted]]:
    """For each analysis, a fit by every estimator under every correction."""
    columns: list[list[Fitted]] = []
    for estimator in declared_estimators(study):
        if estimator.takes == "series":
            columns.append([_fit_series(estimator, analysis) for analysis in analyses])
        elif estimator.takes == "histories":
            columns.append([_fit_histories(estimator, analysis) for analysis in analyses])
        else:
            for control in study.analysis.trend_controls if estimator.takes_trend_controls else ["none"]:
                samples = [analysis.patterns(estimator.reference_group or control) for analysis in analyses]
                columns.append(fit_patterns(estimator, control, samples))
    return [list(fits) for fits in zip(*columns, strict=True)]


def fit_patterns(estimator: Estimator, control: str, samples: Sequence[Patterns]) -> list[Fitted]:
    with_cases = [patterns for patterns in samples if patterns.is_case.any()]
    fits, fitted = iter(TREND_CONTROLS[control].correct(estimator.fit, with_cases)), []
    for patterns in samples:
        if patterns.is_case.any():
            fit, methods = next(fits), _methods(estimator, control, patterns)
        else:
            terms = (
                patterns.terms if estimator.reports_covariates else patterns.terms[: patterns.exposure_terms]
            )
            fit, methods = Fit.failed(terms, "no case"), estimator.intervals[:1]
        fitted.append(_described(estimator, control, fit, patterns, methods))
    return fitted


def _methods(estimator: Estimator, control: str, patterns: Patterns) -> tuple[str, ...]:
    methods = [method for method in estimator.intervals if method not in TREND_CONTROLS[control].lacks]
    if patterns.people is not None:  # somebody appears twice, which no model's variance allows for
        methods.sort(key=lambda method: method != "robust")
    return tuple(methods)


def _fit_series(estimator: Estimator, analysis: Analysis) -> Fitted:
    days = analysis.samples["none"]
    assert isinstance(days, Series)
    events = days.count.sum()
    fit = estimator.fit(days) if events else Fit.failed(days.terms[: days.reported], "no case")
    sparsest = [fit.n_informative] * len(fit.terms)
    return Fitted(
        estimator.name, "none", fit, days, estimator.intervals, events, days.exposure_terms, sparsest
    )


def _fit_histories(estimator: Estimator, analysis: Analysis) -> Fitted:
    assert analysis.histories is not None
    fit = estimator.fit(analysis.histories)
    fitted = _described(estimator, "none", fit, analysis.patterns("none"), estimator.intervals)
    return replace(fitted, sample=analysis.histories)


def _described(
    estimator: Estimator, control: str, fit: Fit, patterns: Patterns, methods: tuple[str, ...]
) -> Fitted:
    sparsest = [fit.n_informative] * len(fit.terms)
    if estimator.discloses == "discordant people":
        fewest = min(fit.n_informative, patterns.sparsest)
        by_term = patterns.fewest_by_term if len(patterns.terms) > 1 else {}
        sparsest = [min(fewest, by_term.get(term.removesuffix(":trend"), fewest)) for term in fit.terms]
    cases = float(patterns.count @ patterns.is_case)
    return Fitted(estimator.name, control, fit, patterns, methods, cases, patterns.exposure_terms, sparsest)
