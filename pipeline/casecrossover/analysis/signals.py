"""The signals of a screen: the analyses that pass the false discovery rate, ranked by a shrunken estimate."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl

from casecrossover.model import LARGEST_LOG, Floats, Key, critical_z
from casecrossover.stats.shrinkage import shrunk
from casecrossover.stats.significance import benjamini_hochberg
from casecrossover.study.model import Study

FALSE_DISCOVERY_RATE = 0.05
SHRUNK = ("shrunk_estimate", "shrunk_ci_lower", "shrunk_ci_upper")
IS_SCREENED = pl.col("entry_member").is_not_null() | pl.col("outcome_member").is_not_null()
OUTCOME_ENTRY = pl.coalesce("outcome_entry", "outcome")  # the name in [outcomes]
IS_SIGNAL = pl.col("p_fdr") <= FALSE_DISCOVERY_RATE
_ONE_PRIOR = ("estimator", "trend_control", "scheme", "subgroup", "combination", "level")


def is_screened(row: Mapping[str, Any]) -> bool:
    """Say of one row of the estimates what `IS_SCREENED` does."""
    return row["entry_member"] is not None or row["outcome_member"] is not None


def with_shrinkage(study: Study, estimates: pl.DataFrame) -> pl.DataFrame:
    """Fill the notes `SHRUNK` of each preferred effect of a screen. Those that are alike share a prior."""
    if not study.has_screen:
        return estimates
    z, found = critical_z(study.analysis.confidence_level), np.full((len(SHRUNK), len(estimates)), np.nan)
    families = (
        estimates.lazy()
        .with_row_index("position")
        .filter(IS_SCREENED, "preferred", "is_effect", pl.col("p_value").is_not_null())
        .group_by(_ONE_PRIOR)
        .agg("position")
        .collect()
    )
    figures = estimates.select("estimate", "ci_lower", "ci_upper", "p_value")
    for rows in families["position"]:
        beta, errors = _as_normal(figures[rows], z)
        is_known = np.isfinite(beta + errors) & (errors > 0)
        if is_known.any():
            mean, deviation = shrunk(beta[is_known], errors[is_known])
            logs = mean + np.array([[0], [-z], [z]]) * deviation
            found[:, rows.to_numpy()[is_known]] = np.exp(np.minimum(logs, LARGEST_LOG))
    return estimates.with_columns(
        pl.Series(name, values, nan_to_null=True) for name, values in zip(SHRUNK, found, strict=True)
    )


@np.errstate(divide="ignore", invalid="ignore")
def _as_normal(figures: pl.DataFrame, z: float) -> tuple[Floats, Floats]:
    """Give the normal log ratio and error that stand for each row, and claim no more than its p-value does.

    An interval of few cases is lopsided, so the error is that of its side toward 1. A row with one limit
    and no estimate gets the figures that have the same limit and the same p-value.
    """
    ratio, lower, upper, p_values = (column.to_numpy() for column in figures)
    deviate = np.vectorize(NormalDist().inv_cdf, otypes=[float])
    score = -deviate(np.maximum(p_values, np.finfo(float).tiny) / 2)
    is_high = np.where(np.isnan(ratio), np.isnan(upper), ratio > 1)
    inner = np.log(np.where(is_high, lower, 1 / upper))
    errors = np.where(np.isnan(ratio), inner / (score - z), (np.abs(np.log(ratio)) - inner) / z)
    size = np.fmin(np.abs(np.log(ratio)), np.where(p_values > 0, score * errors, np.inf))
    return np.where(is_high, size, -size), errors


def by_rank(rows: pl.DataFrame) -> pl.DataFrame:
    """Sort the signals first, from the highest shrunken lower limit, and then the others by p-value."""
    is_signal = IS_SIGNAL.fill_null(False)
    limit = pl.when(is_signal).then(-pl.col("shrunk_ci_lower"))
    score = pl.col("estimate").log().abs() / pl.col(
        "log_se"
    )  # which orders the p-values that an export has rounded
    return rows.sort(~is_signal, limit, "p_value", -score, nulls_last=True, maintain_order=True)


def signals_among(study: Study, quoted: pl.DataFrame) -> list[Key]:
    """Rank the signals among the rows that would be quoted, while their p-values are not yet adjusted."""
    tested = quoted.drop_nulls("p_value")
    tested = tested.with_columns(p_fdr=benjamini_hochberg(tested["p_value"].to_numpy()))
    if tested.filter(IS_SIGNAL).is_empty():
        return []
    ranked = by_rank(with_shrinkage(study, tested).filter(IS_SIGNAL))
    return list(map(Key._make, ranked.select(Key._fields).rows()))
