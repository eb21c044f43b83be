"""The time_stratified design: its steps in order."""

from casecrossover.designs.series import cautions, description
from casecrossover.designs.series.analyses import Analyses, study_days, variables_of
from casecrossover.designs.series.counts import match_outcomes, read_counts
from casecrossover.designs.series.needs import refuse, requests
from casecrossover.ingest.placeholders import warn_of_placeholders
from casecrossover.ingest.rows import read
from casecrossover.ingest.table import Table
from casecrossover.reduction.base import Reduced, Run
from casecrossover.reduction.variables import category_levels
from casecrossover.runtime.progress import step

__all__ = ["inspect", "reduce", "refuse", "requests"]


def inspect(run: Run) -> list[Table]:
    series = run.tables["series"]
    warn_of_placeholders(run.session, series, read(run.session, series), series.fields, run.warnings)
    match_outcomes(run)
    return list(run.tables.values())


def reduce(run: Run) -> Reduced:
    study = run.study
    levels = category_levels(run, run.tables["series"])
    exposures, covariates = variables_of(study, levels)
    with step("Reading the series"):
        counts = read_counts(run, levels)
    cautions.warn(run, counts, study_days(study, counts))
    analyses = Analyses(run, counts, exposures, covariates)
    tables = {
        "decomposition": description.decomposition(counts, exposures, levels),
        "characteristics": description.characteristics(study, counts, levels),
        "codes": counts.codes,
    }
    return Reduced(analyses, analyses.attrition, tables)
