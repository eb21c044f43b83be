"""Which function each estimator's name stands for, and which sample it takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from casecrossover.estimators import flipped, series
from casecrossover.estimators.conditional import conditional_logistic
from casecrossover.estimators.fit import Fit, divide
from casecrossover.estimators.inverse_rate import inverse_rate
from casecrossover.estimators.mantel_haenszel import mantel_haenszel, rate_ratio
from casecrossover.estimators.patterns import Bools, Group, Patterns, Sample
from casecrossover.estimators.weighted import vines_farrington, weighted
from casecrossover.reduction.base import Analysis
from casecrossover.study.estimation import CORRECTABLE

Estimator = Callable[[Sequence[Group]], list[Fit]]


def _in_turn(estimate: Callable[[Patterns, Bools], Fit]) -> Estimator:
    return lambda groups: [estimate(*group) for group in groups]


# Each estimator with its interval methods, the preferred one first.
OF_PATTERNS: dict[str, tuple[Estimator, str]] = {
    "mantel_haenszel": (_in_turn(mantel_haenszel), "robust rgb bootstrap"),
    "weighted": (weighted, "robust wald bootstrap"),
    "conditional_logistic": (conditional_logistic, "wald robust profile bootstrap"),
    "inverse_rate": (_in_turn(inverse_rate), "robust bootstrap"),
    "vines_farrington": (_in_turn(vines_farrington), "wald"),
    "rate_ratio": (_in_turn(rate_ratio), "wald"),
}
OF_HISTORIES = {"flipped_linear": flipped.flipped_linear, "flipped_spline": flipped.flipped_spline}
OF_SERIES = {
    "conditional_logistic": (series.conditional_logistic, "wald robust profile bootstrap quasi calibrated"),
    "weekly_adjusted": (series.weekly_adjusted, "wald calibrated quasi"),
    "logistic": (series.logistic, "wald calibrated"),
    "logistic_weekly_adjusted": (series.logistic_weekly_adjusted, "wald calibrated"),
}


@dataclass(frozen=True)
class Fitted:
    estimator: str
    trend_control: str
    fit: Fit
    sample: Sample
    methods: tuple[str, ...]
    n_cases: float
    exposure_terms: int
    sparsest: Sequence[float]  # by term, the smallest count of people that its estimate would give away


def fit_all(
    analyses: Sequence[Analysis], estimators: Sequence[str], trend_controls: Sequence[str]
) -> list[list[Fitted]]:
    """For each analysis of one design, a fit by every estimator under every correction that it takes."""
    columns: list[list[Fitted]] = []
    for name in estimators:
        if isinstance(analyses[0].samples["none"], series.Series):
            columns.append([_fit_series(name, analysis) for analysis in analyses])
        elif name in OF_HISTORIES:
            columns.append([_fit_histories(name, analysis) for analysis in analyses])
        else:
            for control in trend_controls if name in CORRECTABLE else ["none"]:
                sample = "time_controls" if name == "vines_farrington" else control
                columns.append(fit_patterns(name, control, [own.patterns(sample) for own in analyses]))
    return [list(fits) for fits in zip(*columns, strict=True)]


def fit_patterns(name: str, control: str, samples: Sequence[Patterns]) -> list[Fitted]:
    estimate, listed = OF_PATTERNS[name]
    with_cases = [patterns for patterns in samples if patterns.is_case.any()]
    fits, methods = estimate([(own, own.is_case) for own in with_cases]), listed.split()
    if control != "none":
        references = estimate([(own, ~own.is_case) for own in with_cases])
        fits = list(map(divide, fits, references, (own.exposure_terms for own in with_cases)))
        # A ratio of two fits has no profile; and the self control's two fits are not independent.
        methods = [
            m for m in methods if m != "profile" and (control != "self" or m in ("robust", "bootstrap"))
        ]
    found, fitted = iter(fits), []
    for patterns in samples:
        if not patterns.is_case.any():
            terms = patterns.terms[: patterns.exposure_terms if name == "mantel_haenszel" else None]
            fit, own = Fit.failed(terms, "no case"), listed.split()[:1]
        elif patterns.people is not None:  # somebody appears twice, which only the robust interval allows for
            fit, own = next(found), sorted(methods, key=lambda method: method != "robust")
        else:
            fit, own = next(found), methods
        fitted.append(_described(name, control, fit, patterns, own))
    return fitted


def _fit_series(name: str, analysis: Analysis) -> Fitted:
    days, (estimate, methods) = analysis.samples["none"], OF_SERIES[name]
    assert isinstance(days, series.Series)
    events = days.count.sum()
    fit = estimate(days) if events else Fit.failed(days.terms[: days.reported], "no case")
    sparsest = [fit.n_informative] * len(fit.terms)
    return Fitted(name, "none", fit, days, tuple(methods.split()), events, days.exposure_terms, sparsest)


def _fit_histories(name: str, analysis: Analysis) -> Fitted:
    assert analysis.histories is not None
    fit = OF_HISTORIES[name](analysis.histories)
    fitted = _described(name, "none", fit, analysis.patterns("none"), ["robust", "wald"])
    return replace(fitted, sample=analysis.histories)


def _described(name: str, control: str, fit: Fit, patterns: Patterns, methods: list[str]) -> Fitted:
    fewest = min(fit.n_informative, patterns.sparsest)
    own = patterns.fewest_by_term if len(patterns.terms) > 1 else {}
    sparsest = [min(fewest, own.get(term.removesuffix(":trend"), fewest)) for term in fit.terms]
    cases = float(patterns.count @ patterns.is_case)
    return Fitted(name, control, fit, patterns, tuple(methods), cases, patterns.exposure_terms, sparsest)
