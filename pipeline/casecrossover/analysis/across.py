"""What only the analyses together can say: multiplicity, effect modification and negative controls."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from casecrossover.analysis.diagnostics import Check, judge, quoted, ranked_estimators
from casecrossover.analysis.intervals import normal, ratio_columns
from casecrossover.estimators.fit import OK, Z95
from casecrossover.estimators.patterns import Floats
from casecrossover.estimators.trend import heterogeneity_p_value
from casecrossover.study.model import Study

_FEWEST_CONTROLS = 5
_MOST_SYSTEMATIC_ERROR = 0.25  # expected absolute log bias
_MODIFICATION_P_VALUE = 0.05
_USABLE = pl.col("preferred") & pl.col("is_effect") & (pl.col("status") == OK)


def adjust_p_values(estimates: pl.DataFrame) -> pl.DataFrame:
    """Bonferroni and Benjamini-Hochberg, over the exposure terms of one estimator, correction and method."""
    family = ["estimator", "trend_control", "ci_method"]
    tested = pl.when("is_effect").then("p_value")
    size, rank = tested.count().over(family), tested.rank("max").over(family)
    return estimates.with_columns(
        p_bonferroni=(tested * size).clip(upper_bound=1), p_fdr=tested * size / rank
    ).with_columns(pl.col("p_fdr").cum_min(reverse=True).over(family, order_by="p_value").clip(upper_bound=1))


def effect_modification(study: Study, estimates: pl.DataFrame) -> Iterator[Check]:
    """For each split, compare the levels on the estimator that is quoted for all cases together."""
    if not study.subgroups:
        return
    for key, analysis in estimates.filter("preferred", "is_effect").group_by(
        "exposure", "outcome", "scheme", maintain_order=True
    ):
        best = quoted(study, analysis.filter(subgroup="all").iter_rows(named=True))
        levels = analysis.filter(_USABLE, estimator=best["estimator"], trend_control=best["trend_control"])
        for split in study.subgroups:
            terms = [own for _, own in levels.filter(split=split).group_by("term") if len(own) > 1]
            p_values = [
                heterogeneity_p_value(np.log(own["estimate"].to_numpy()), own["log_se"].to_numpy())
                for own in terms
            ]
            value = min(1, len(p_values) * min(p_values)) if p_values else math.nan
            yield judge(
                (*key, split),
                "effect_modification",
                value,
                _MODIFICATION_P_VALUE,
                value < _MODIFICATION_P_VALUE,
                "The subgroups' ratios do not differ beyond chance.",
                "The subgroups' ratios differ. Quote them apart: the overall ratio leans toward the groups "
                "whose exposure varies most.",
            )


def empirical_null(beta: Floats, errors: Floats) -> tuple[float, float]:
    """The most likely mean and standard deviation of the bias in estimates whose truth is zero."""
    from scipy.optimize import minimize_scalar

    def mean_at(spread: float) -> float:
        return float(np.average(beta, weights=1 / (errors**2 + spread**2)))

    def deviance(spread: float) -> float:
        variance = errors**2 + spread**2
        return float(np.sum(np.log(variance) + (beta - mean_at(spread)) ** 2 / variance))

    spread = minimize_scalar(
        deviance, bounds=(0, np.ptp(beta) + 1e-9), method="bounded", options={"xatol": 1e-9}
    ).x
    return mean_at(spread), float(spread)


def calibrate_on_negative_controls(study: Study, estimates: pl.DataFrame) -> tuple[pl.DataFrame, list[Check]]:
    """Add an "empirical" interval to each effect, from the negative controls that were analysed alike."""
    outcomes = [name for name, outcome in study.outcomes.items() if outcome.negative_control]
    is_control = pl.col("is_negative_exposure") | pl.col("outcome").is_in(outcomes)
    if not len(estimates.filter(is_control)):
        return estimates, []
    rows, checks, seen = [], [], set()
    alike = ["scheme", "subgroup", "estimator", "trend_control"]
    ranked = estimates.filter(_USABLE).sort(
        pl.col("estimator").replace_strict(ranked_estimators(study), range(len(ranked_estimators(study)))),
        maintain_order=True,
    )
    for (scheme, subgroup, estimator, control), family in ranked.group_by(alike, maintain_order=True):
        controls = family.filter(is_control)
        beta, errors = np.log(controls["estimate"].to_numpy()), controls["log_se"].to_numpy()
        key, error = (None, None, scheme, subgroup), math.nan
        if len(controls) >= _FEWEST_CONTROLS:
            mean, spread = empirical_null(beta, errors)
            error = _expected_absolute(mean, spread)
            for row in family.filter(~is_control).iter_rows(named=True):
                variance = row["log_se"] ** 2 + spread**2 + 1 / np.sum(1 / (errors**2 + spread**2))
                interval = normal(math.log(row["estimate"]) - mean, math.sqrt(variance))
                rows.append(row | ratio_columns(interval) | {"ci_method": "empirical", "preferred": False})
        if (key, control) in seen:
            continue
        seen.add((key, control))
        which = f"{estimator}, trend control {control}"
        check = judge(
            key,
            "negative_controls",
            error,
            _MOST_SYSTEMATIC_ERROR,
            error > _MOST_SYSTEMATIC_ERROR,
            f"The negative controls show little systematic error ({which}).",
            f'The negative controls show systematic error ({which}). Quote the "empirical" interval.',
        )
        few = f"Calibration needs {_FEWEST_CONTROLS} negative controls with an estimate ({which})."
        checks.append(check._replace(message=few) if math.isnan(error) else check)
        for row, z in zip(controls.iter_rows(named=True), np.abs(beta / errors), strict=True):
            checks.append(
                judge(
                    (row["exposure"], row["outcome"], scheme, subgroup),
                    "negative_control",
                    row["p_value"],
                    0.05,
                    z > Z95,
                    f"This negative control shows no effect ({which}).",
                    f"This negative control shows an effect that it cannot have ({which}).",
                )
            )
    return pl.concat([estimates, pl.DataFrame(rows, schema=estimates.schema)]), checks


def _expected_absolute(mean: float, spread: float) -> float:
    """E|X| of a normal variable."""
    z = mean / max(spread, 1e-12) / math.sqrt(2)
    return spread * math.sqrt(2 / math.pi) * math.exp(-z * z) + mean * math.erf(z)
