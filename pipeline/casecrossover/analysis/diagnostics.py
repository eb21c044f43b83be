"""The checks on one analysis, each with a value, a threshold and a verdict."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from casecrossover.analysis.fitting import Fitted
from casecrossover.errors import counted, listing
from casecrossover.estimators.conditional import conditional_logistic
from casecrossover.estimators.fit import OK, Z95
from casecrossover.estimators.mantel_haenszel import crude_mantel_haenszel
from casecrossover.estimators.patterns import Group, Patterns, binary_patterns
from casecrossover.estimators.trend import normal_p_value, trend_scores
from casecrossover.ingest.contracts import frame_schema
from casecrossover.reduction.base import Analysis, Key
from casecrossover.runtime.progress import Warnings
from casecrossover.study.estimation import FLIPPED, estimators_of
from casecrossover.study.model import Study

_FEWEST_INFORMATIVE = 20
_MOST_PERSISTENT = 0.5
_LARGEST_DETECTABLE = 4.0
_TREND_P_VALUE = 0.01
_FEWEST_EFFECTIVE = 50
_MOST_DISPERSION = 1.2
_POWER_Z = 0.8416212335729143  # 80%
_SPOKEN = (
    "conditional_vs_mantel_haenszel",
    "exposure_trend",
    "dispersion",
    "effective_sample_size",
    "negative_controls",
)
_EXPLANATIONS = {  # by the first word of a status
    "separation": (
        "Its ratio is zero or infinite, as when every informative case is exposed in the case period. "
        "Check that supplies have their true length, or merge rare levels."
    ),
    "constant": "It does not vary within the cases that this estimator uses, and is left out of the fit.",
    "collinear": "These terms move together. The others are fitted all the same.",
    "needs": "Add inverse_rate to the estimators if it is not there.",
    "no": "See the attrition table.",
}


class Check(NamedTuple):
    exposure: str | None
    outcome: str | None
    scheme: str | None
    subgroup: str | None
    diagnostic: str
    value: float | None
    threshold: float | None
    verdict: str
    message: str


def judge(
    key: Sequence[str | None], name: str, value: float, threshold: float, fails: bool, good: str, bad: str
) -> Check:
    exposure, outcome, scheme, subgroup = key
    verdict, message = ("warn", bad) if fails else ("pass", good)
    if math.isnan(value):
        verdict, message = "not assessed", "The data are too thin for this check."
    return Check(
        exposure,
        outcome,
        scheme,
        subgroup,
        name,
        None if math.isnan(value) else float(value),
        threshold,
        verdict,
        message,
    )


def table(checks: Iterable[Check]) -> pl.DataFrame:
    return pl.DataFrame(list(checks), schema=frame_schema("diagnostics"), orient="row")


def ranked_estimators(study: Study) -> list[str]:
    """The study's estimators, from the one to quote."""
    order = ["weighted", "mantel_haenszel", "inverse_rate"]
    if study.covariates:
        order = ["inverse_rate", "weighted"]
    order = ["rate_ratio", *order, "weekly_adjusted", "logistic_weekly_adjusted", *FLIPPED[::-1]]
    return sorted(estimators_of(study), key=lambda name: order.index(name) if name in order else len(order))


def quoted(study: Study, rows: Iterable[Mapping[str, Any]]) -> Mapping[str, Any]:
    """The row of one analysis to quote: of those with a result, the best correction and estimator."""
    estimators = ranked_estimators(study)
    corrections = ["time_controls", "future_cases", "self", *FLIPPED[::-1], "none"]

    def rank(row: Mapping[str, Any]) -> tuple[bool, int, int]:
        correction = row["estimator"] if row["estimator"] in FLIPPED else row["trend_control"]
        return row["status"] != OK, corrections.index(correction), estimators.index(row["estimator"])

    return min((row for row in rows if row["preferred"] and row["is_effect"]), key=rank)


def departures(analyses: Sequence[Analysis]) -> list[float | None]:
    """How far the conditional fit is from Mantel-Haenszel, as a share. None where exposure is not yes or no.

    Both are taken without covariates, as Kubota et al. recommend.
    """
    crude: dict[int, Group] = {}
    for i, analysis in enumerate(analyses):
        own = analysis.samples["none"]
        if isinstance(own, Patterns) and len(own.count) and not analysis.is_per_unit:
            summary = own.exposed, own.exposed_periods, own.unexposed_periods
            crude[i] = binary_patterns(analysis.key.exposure, *summary, own.count, own.is_case), own.is_case
    gaps = {
        i: abs(math.expm1(fit.beta[0] - crude_mantel_haenszel(*crude[i]).beta[0]))
        for i, fit in zip(crude, conditional_logistic(list(crude.values())), strict=True)
    }
    return [gaps.get(i) for i in range(len(analyses))]


def of_analysis(
    study: Study, analysis: Analysis, fits: list[Fitted], rows: list[dict[str, Any]], departure: float | None
) -> Iterator[Check]:
    """`departure` is the analysis's entry of `departures`."""
    key, best = analysis.key, quoted(study, rows)
    if departure is not None:
        plain = analysis.patterns("none")
        yield _departure(study, key, departure)
        users, always = (
            plain.count @ (plain.exposed_periods > 0),
            plain.count @ (plain.unexposed_periods == 0),
        )
        share = always / users if users else math.nan
        yield judge(
            key,
            "persistent_users",
            share,
            _MOST_PERSISTENT,
            share > _MOST_PERSISTENT,
            "Most exposed cases have unexposed periods too.",
            "Most exposed cases are exposed in every period. Where treatment is seldom stopped, starts "
            "outnumber stops and the ratio is too high: use time controls.",
        )
        if study.design != "usual_frequency":
            yield _trend(study, analysis)
    informative = best["n_informative"]
    yield judge(
        key,
        "informative_cases",
        informative,
        _FEWEST_INFORMATIVE,
        informative < _FEWEST_INFORMATIVE,
        "Enough cases vary in exposure for the intervals to hold.",
        "Few cases vary in exposure, so the intervals are rough.",
    )
    detectable = (
        math.exp(min((Z95 + _POWER_Z) * best.get("log_se", math.nan), 700))
        if best["status"] == OK
        else math.nan
    )
    yield judge(
        key,
        "smallest_detectable_ratio",
        detectable,
        _LARGEST_DETECTABLE,
        detectable > _LARGEST_DETECTABLE,
        "A ratio of this size would be found with 80% power.",
        "Only a large ratio would be found with 80% power, so a null result says little.",
    )
    facts = {name: value for fitted in reversed(fits) for name, value in fitted.fit.facts.items()}
    if "effective_sample_size" in facts:
        size = facts["effective_sample_size"]
        yield judge(
            key,
            "effective_sample_size",
            size,
            _FEWEST_EFFECTIVE,
            size < _FEWEST_EFFECTIVE and facts["effective_share"] < 0.5,
            "The weights of inverse_rate leave enough cases, or most of those there are.",
            "A few cases carry most of the weight of inverse_rate. Group wide numeric covariates into "
            "categories.",
        )
    if "dispersion" in facts:
        yield judge(
            key,
            "dispersion",
            facts["dispersion"],
            _MOST_DISPERSION,
            facts["dispersion"] > _MOST_DISPERSION,
            "The daily counts vary about as chance would have them.",
            "The daily counts are overdispersed, so the wald interval is too narrow. Quote the quasi one.",
        )


def warn(study: Study, checks: list[Check], estimates: pl.DataFrame, warnings: Warnings) -> None:
    """Say aloud what changes which number to quote, once for each cause."""
    failed: dict[str, list[str]] = {}
    spoken = _SPOKEN if "conditional_logistic" in estimators_of(study) else _SPOKEN[1:]
    for check in checks:
        if check.verdict == "warn" and check.diagnostic in spoken and check.subgroup == "all":
            failed.setdefault(check.message, []).append(" / ".join(filter(None, check[:3])))
    for message, places in failed.items():
        warnings.add(f"{listing(places, 3)}: {message}")
    at_risk = [name for name in estimators_of(study) if name in FLIPPED]
    if "future_cases" in study.analysis.trend_controls and not study.controls.given("future_min_days"):
        at_risk.append("future_cases (unless future_min_days outlasts a course of treatment)")
    if at_risk and any(check.diagnostic == _SPOKEN[0] and check.verdict == "warn" for check in checks):
        warnings.add(
            f"Exposure seems to persist within people, which pulls {listing(at_risk)} toward 1. Prefer "
            "time_controls."
        )
    if study.covariates and "mantel_haenszel" in estimators_of(study):
        warnings.add(
            "mantel_haenszel is stratified by the covariates, which drops control periods and can be biased "
            "(Kubota et al. 2021). Quote inverse_rate."
        )
    failures = estimates.filter("preferred", pl.col("status") != OK, subgroup="all").group_by(
        "status", maintain_order=True
    )
    for status, names in failures.agg(pl.col("estimator").unique(maintain_order=True)).head(10).rows():
        explanation = _EXPLANATIONS.get(status.split()[0].rstrip(":"), "")
        warnings.add(f'No estimate from {listing(names)}: "{status}". {explanation}'.strip())
    if lost := estimates["n_failed"].max():
        warnings.add(
            f"Up to {counted(int(str(lost)), 'replicate')} of an interval gave no estimate. See n_failed."
        )


def _departure(study: Study, key: Key, value: float) -> Check:
    limit = study.analysis.departure_threshold
    return judge(
        key,
        "conditional_vs_mantel_haenszel",
        value,
        limit,
        value > limit,
        "The conditional fit agrees with Mantel-Haenszel.",
        f"conditional_logistic differs from Mantel-Haenszel by over {limit:.0%}. Exposure that is not "
        "independent from period to period biases the conditional fit. It should not be quoted.",
    )


def _trend(study: Study, analysis: Analysis) -> Check:
    """In the best reference group there is, or else in the cases."""
    role = next(role for role in ("time_controls", "future_cases", "case") if role in analysis.contrasts)
    slope, curve = trend_scores(*analysis.contrasts[role], are_cases=role == "case")
    p_values = [normal_p_value(z) for z in (slope, curve) if np.isfinite(z)]
    value = min(1, len(p_values) * min(p_values)) if p_values else math.nan
    bends = normal_p_value(curve) < _TREND_P_VALUE
    who = "cases" if role == "case" else role.replace("_", " ")
    shape = "follows a curve" if bends else f"{'rises' if slope > 0 else 'falls'} steadily"
    alone = "flipped_spline" if bends else "flipped_linear" + ' or "self"' * (study.design == "claims")
    remedy = f'Use trend_controls = ["time_controls"] or, with cases only and short courses, {alone}.'
    if alone.split()[0] in estimators_of(study):
        remedy = f"Quote {alone.split()[0]}, or better, use time controls."
    if role in study.analysis.trend_controls:
        remedy = (
            f"Quote the ratio corrected with {who}, rather than "
            f"{'a linear correction' if bends else 'the plain one'}."
        )
    return judge(
        analysis.key,
        "exposure_trend",
        value,
        _TREND_P_VALUE,
        value < _TREND_P_VALUE,
        f"No trend in exposure is seen among the {who}.",
        f"Exposure among the {who} {shape} toward the index date, which biases an uncorrected ratio. "
        f"{remedy}",
    )
