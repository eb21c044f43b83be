"""Which function each estimator's name stands for, and which sample it takes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from casecrossover.designs.base import Analysis
from casecrossover.estimators import flipped, series
from casecrossover.estimators.conditional import conditional_logistic
from casecrossover.estimators.fit import Fit, divide
from casecrossover.estimators.inverse_rate import inverse_rate
from casecrossover.estimators.mantel_haenszel import mantel_haenszel, rate_ratio
from casecrossover.estimators.patterns import Bools, Patterns, Sample
from casecrossover.estimators.weighted import vines_farrington, weighted
from casecrossover.study.model import CORRECTABLE

# Each estimator with its interval methods, the preferred one first.
OF_PATTERNS: dict[str, tuple[Callable[[Patterns, Bools], Fit], str]] = {
    "mantel_haenszel": (mantel_haenszel, "robust rgb bootstrap"),
    "weighted": (weighted, "robust wald bootstrap"),
    "conditional_logistic": (conditional_logistic, "wald robust profile bootstrap"),
    "inverse_rate": (inverse_rate, "robust bootstrap"),
    "vines_farrington": (vines_farrington, "wald"),
    "rate_ratio": (rate_ratio, "wald"),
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
    sparsest: float  # the smallest count of people that the estimate would give away


def fit_all(analysis: Analysis, estimators: Sequence[str], trend_controls: Sequence[str]) -> Iterator[Fitted]:
    plain = analysis.samples["none"]
    for name in estimators:
        if isinstance(plain, series.Series):
            estimate, methods = OF_SERIES[name]
            events = plain.count.sum()
            fit = estimate(plain) if events else Fit.failed(plain.terms[: plain.reported], "no case")
            yield Fitted(
                name,
                "none",
                fit,
                plain,
                tuple(methods.split()),
                events,
                plain.exposure_terms,
                fit.n_informative,
            )
        elif name in OF_HISTORIES:
            assert analysis.histories is not None
            fit = OF_HISTORIES[name](analysis.histories)
            yield replace(_described(name, "none", fit, plain, ["robust", "wald"]), sample=analysis.histories)
        else:
            for control in trend_controls if name in CORRECTABLE else ["none"]:
                patterns = analysis.samples["time_controls" if name == "vines_farrington" else control]
                assert isinstance(patterns, Patterns)
                yield fit_patterns(name, control, patterns)


def fit_patterns(name: str, control: str, patterns: Patterns) -> Fitted:
    estimate, listed = OF_PATTERNS[name]
    methods = listed.split()
    if not patterns.is_case.any():
        fit = Fit.failed(
            patterns.terms[: patterns.exposure_terms if name == "mantel_haenszel" else None], "no case"
        )
        return _described(name, control, fit, patterns, methods[:1])
    fit = estimate(patterns, patterns.is_case)
    if control != "none":
        fit = divide(fit, estimate(patterns, ~patterns.is_case), patterns.exposure_terms)
        # A ratio of two fits has no profile; and the self control's two fits are not independent.
        methods = [
            m for m in methods if m != "profile" and (control != "self" or m in ("robust", "bootstrap"))
        ]
    if patterns.people is not None:  # somebody appears twice, which only the robust interval allows for
        methods.sort(key=lambda method: method != "robust")
    return _described(name, control, fit, patterns, methods)


def _described(name: str, control: str, fit: Fit, patterns: Patterns, methods: list[str]) -> Fitted:
    def people_among(rows: Bools) -> float:
        people = patterns.people
        return float(people.count @ (people.members @ (rows * 1.0) > 0) if people else patterns.count @ rows)

    groups = [patterns.is_case] if patterns.is_case.all() else [patterns.is_case, ~patterns.is_case]
    sides = [patterns.exposed, ~patterns.exposed] if patterns.is_binary else [patterns.discordant]
    sparsest = min(
        fit.n_informative,
        *(people_among(patterns.discordant & group & side) for group in groups for side in sides),
    )
    cases = float(patterns.count @ patterns.is_case)
    return Fitted(name, control, fit, patterns, tuple(methods), cases, patterns.exposure_terms, sparsest)
