"""Fits every analysis, resamples it, and builds the estimates and diagnostics tables."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from casecrossover.analysis import across, diagnostics
from casecrossover.analysis.fitting import Fitted, fit_all
from casecrossover.analysis.intervals import intervals, ratio_columns
from casecrossover.estimators.fit import OK
from casecrossover.estimators.patterns import Floats, Patterns
from casecrossover.estimators.series import Series
from casecrossover.ingest.contracts import frame_schema
from casecrossover.reduction.base import Analysis
from casecrossover.resampling import replicate
from casecrossover.resampling.bootstrap import resample_people
from casecrossover.resampling.permutation import shuffle_within_weeks
from casecrossover.runtime.cluster import Workers
from casecrossover.runtime.progress import Warnings, step
from casecrossover.study.estimation import estimators_of
from casecrossover.study.model import Study

Row = dict[str, Any]
_BATCH_ANALYSES, _BATCH_NUMBERS = 256, 200_000
# Beside the contract's columns, for the report and the export. They are stored apart from the estimates.
_NOTES = {
    "is_effect": pl.Boolean,
    "is_per_unit": pl.Boolean,
    "split": pl.String,
    "is_negative_exposure": pl.Boolean,
    "sparsest": pl.Float64,
}


@dataclass(frozen=True)
class Findings:
    estimates: pl.DataFrame
    notes: pl.DataFrame  # row for row with the estimates
    diagnostics: pl.DataFrame


def analyse(study: Study, analyses: Iterable[Analysis], workers: Workers, warnings: Warnings) -> Findings:
    rows: list[Row] = []
    checks: list[diagnostics.Check] = []
    with step("Fitting") as progress:
        for batch in _batches(study, analyses):
            all_fits = fit_all(batch, estimators_of(study), study.analysis.trend_controls)
            for analysis, fits, gap in zip(batch, all_fits, diagnostics.departures(batch), strict=True):
                own = list(_rows(study, analysis, fits, workers))
                checks += diagnostics.of_analysis(study, analysis, fits, own, gap)
                rows += own
                progress.done += 1
    table = pl.DataFrame(rows, schema=frame_schema("estimates") | _NOTES)
    table, null_checks = across.calibrate_on_negative_controls(study, table)
    table = across.adjust_p_values(table)
    checks += [*null_checks, *across.effect_modification(study, table)]
    diagnostics.warn(study, checks, table, warnings)
    return Findings(table.drop(*_NOTES), table.select(*_NOTES), diagnostics.table(checks))


def _batches(study: Study, analyses: Iterable[Analysis]) -> Iterator[list[Analysis]]:
    """Analyses to fit together. With a bootstrap, an analysis's replicates are a batch already."""
    batch, size = [], 0
    for analysis in analyses:
        batch.append(analysis)
        size += analysis.size
        if study.analysis.bootstrap or size >= _BATCH_NUMBERS or len(batch) == _BATCH_ANALYSES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _rows(study: Study, analysis: Analysis, fits: list[Fitted], workers: Workers) -> Iterator[Row]:
    wanted = {"bootstrap": study.analysis.bootstrap, "calibrated": study.analysis.permutations}
    replicates = {
        method: _replicates(method, count, study.analysis.seed, fits, workers)
        for method, count in wanted.items()
        if count
    }
    for i, fitted in enumerate(fits):
        methods = [method for method in fitted.methods if wanted.get(method, 1)]
        found = {m: intervals(fitted.fit, fitted.sample, m, replicates.get(m, {}).get(i)) for m in methods}
        for j, term in enumerate(fitted.fit.terms):
            for method in methods:
                yield {
                    **analysis.key._asdict(),
                    "estimator": fitted.estimator,
                    "trend_control": fitted.trend_control,
                    "term": term,
                    "ci_method": method,
                    "preferred": method == methods[0],
                    **ratio_columns(found[method][j]),
                    "n_cases": round(fitted.n_cases),
                    "n_informative": round(fitted.fit.n_informative),
                    "is_effect": j < fitted.exposure_terms,
                    "is_per_unit": analysis.is_per_unit,
                    "split": analysis.split,
                    "is_negative_exposure": analysis.is_negative_exposure,
                    "sparsest": float(fitted.sparsest[j]),
                }


def _replicates(
    method: str, count: int, seed: int, fits: list[Fitted], workers: Workers
) -> dict[int, Floats]:
    """By position in `fits`. The estimators of one sample share its draws."""
    by_sample: dict[int, dict[int, Any]] = {}
    for i, fitted in enumerate(fits):
        if method in fitted.methods and fitted.fit.refit and OK in fitted.fit.status:
            by_sample.setdefault(id(fitted.sample), {})[i] = fitted.fit.refit
    found: dict[int, Floats] = {}
    for refits in by_sample.values():
        sample = fits[next(iter(refits))].sample
        draw = (
            shuffle_within_weeks(sample)
            if isinstance(sample, Series) and method == "calibrated"
            else resample_people(sample)
        )
        width = max(len(sample.count), len(sample.people.count) if sample.people else 0)
        if isinstance(sample, Patterns) and not isinstance(sample.periods, np.ndarray):
            width = max(width, sample.periods.nnz)
        found |= dict(
            zip(refits, replicate(draw, list(refits.values()), count, width, seed, workers), strict=True)
        )
    return found
