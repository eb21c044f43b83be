"""Fits every analysis, and builds the estimates, the diagnostics and the tables that follow from them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import polars as pl

from casecrossover.analysis import across, headline, spoken, tables
from casecrossover.analysis.fitting import fit_all
from casecrossover.analysis.rows import NOTES, rows_of
from casecrossover.diagnostics import catalogue
from casecrossover.diagnostics.declaration import KEY, Evidence, table
from casecrossover.ingest.contracts import frame_schema
from casecrossover.reduction.base import Analysis
from casecrossover.runtime.cluster import Workers
from casecrossover.runtime.progress import Warnings, step
from casecrossover.study.model import Study

_BATCH_ANALYSES, _BATCH_NUMBERS = 256, 200_000


@dataclass(frozen=True)
class Findings:
    estimates: pl.DataFrame
    notes: pl.DataFrame  # row for row with the estimates
    diagnostics: pl.DataFrame
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)  # further results tables, by name


def analyse(study: Study, analyses: Iterable[Analysis], workers: Workers, warnings: Warnings) -> Findings:
    diagnostics, ranking = catalogue.offered(study.declared.offers), headline.Ranking(study)
    rows, checks = [pl.DataFrame(schema=frame_schema("estimates") | NOTES)], [table([])]
    discordance, shares = [tables.discordance([])], [tables.exposed_shares([])]
    with step("Fitting") as progress:
        for batch in _batches(study, analyses):
            fitted = list(map(Evidence, batch, fit_all(study, batch)))
            rows.append(rows_of(study, fitted, workers))
            ranked = [ranking.best_first(evidence) for evidence in fitted]
            checks += [table(one.of_fits(study, ranked)) for one in diagnostics if one.of_fits]
            discordance.append(tables.discordance(fitted))
            shares.append(tables.exposed_shares(fitted))
            progress.done += len(batch)

    estimates = _marked(study, pl.concat(rows), pl.concat(checks))
    checks += [table(one.of_estimates(study, estimates)) for one in diagnostics if one.of_estimates]
    found = _in_order(pl.concat(checks), estimates)
    estimates = headline.mark_preferred(across.with_empirical_rows(study, estimates), found)
    estimates = across.adjust_p_values(estimates)
    spoken.warn(study, found, estimates, warnings)
    further = {
        "discordance": pl.concat(discordance),
        "attributable": tables.attributable(pl.concat(shares), estimates, study.analysis.confidence_level),
    }
    return Findings(estimates.select(*frame_schema("estimates")), estimates.select(*NOTES), found, further)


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


def _marked(study: Study, estimates: pl.DataFrame, checks: pl.DataFrame) -> pl.DataFrame:
    """The table as a diagnostic takes it, with what would be quoted on the checks made so far."""
    marked = headline.mark_preferred(estimates.with_columns(is_usual="preferred"), checks)
    quoted = [one.row["index"] for one in headline.headlines(study, marked.with_row_index(), checks)]
    return marked.with_columns(is_quoted=pl.row_index().is_in(quoted))


def _in_order(checks: pl.DataFrame, estimates: pl.DataFrame) -> pl.DataFrame:
    """Analysis by analysis, and then the checks that are about several."""
    analyses = estimates.select(KEY).unique(maintain_order=True).with_row_index()
    names = list(catalogue.DIAGNOSTICS)
    return (
        checks.join(analyses, on=KEY, how="left", maintain_order="left")
        .sort(
            "index",
            pl.col("diagnostic").replace_strict(names, range(len(names))),
            nulls_last=True,
            maintain_order=True,
        )
        .drop("index")
    )
