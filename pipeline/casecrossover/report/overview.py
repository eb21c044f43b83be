"""Finds one analysis's rows in the tables, and plots them."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from casecrossover.analysis.headline import headlines
from casecrossover.designs.wording import words_of
from casecrossover.errors import StudyError, suggest
from casecrossover.report import plots
from casecrossover.report.chart import Chart
from casecrossover.report.narrative import variable_of
from casecrossover.report.periods import periods
from casecrossover.tables.bundle import Tables

_KEY = ("exposure", "outcome", "scheme")


@dataclass(frozen=True)
class Overview:
    """One exposure, outcome and scheme."""

    tables: Tables
    key: tuple[str, ...]

    @property
    def title(self) -> str:
        return f"{self.key[0]} and {self.key[1]} ({self.key[2]})"

    @property
    def variable(self) -> str:
        return variable_of(self.tables.study, self.key[0])

    def rows_of(self, table: pl.DataFrame) -> pl.DataFrame:
        """Its own rows, and those that all analyses share."""
        return table.filter(
            pl.col(name).is_null() | (pl.col(name) == value)
            for name, value in zip(_KEY, self.key, strict=True)
        )

    @cached_property
    def estimates(self) -> pl.DataFrame:
        return self.rows_of(self.tables.annotated)

    def plot(self, name: str) -> list[Chart]:
        tables, (exposure, outcome, scheme) = self.tables, self.key
        match name:
            case "estimates":
                return plots.estimators(tables.study, self.title, self.estimates)
            case "subgroups":
                overall = self.estimates.filter(subgroup="all")
                best = next(headlines(tables.study, overall, tables["diagnostics"])).row
                return plots.subgroups(tables.study, self.title, self.estimates, best)
            case "attrition":
                return plots.attrition(self.title, self.rows_of(tables["attrition"]).drop_nulls("outcome"))
            case "exposure":
                unit = words_of(tables.study).TIME_UNIT
                return plots.exposure(self.title, self.rows_of(tables["prevalence"]), unit)
            case "schemes":
                rows = tables.annotated.filter(exposure=exposure, outcome=outcome)
                return plots.compared(
                    tables.study, f"Across schemes: {exposure} and {outcome}", rows, "scheme"
                )
            case "lags":
                return plots.lags(tables.study, tables.annotated, outcome, scheme)
            case "decomposition":
                return plots.decomposition(exposure, tables["decomposition"].filter(exposure=exposure))
            case _:
                return periods(tables.study, self.rows_of(tables["prevalence"]))


def choose(tables: Tables, exposure: str | None, outcome: str | None, scheme: str | None) -> Overview:
    """The first analysis with the given names."""
    rows = tables["estimates"]
    for name, value in zip(_KEY, (exposure, outcome, scheme), strict=True):
        if value is not None:
            if value not in (known := list(rows[name].unique(maintain_order=True))):
                raise StudyError(f'The results have no {name} "{value}". {suggest(value, known)}')
            rows = rows.filter(pl.col(name) == value)
    return Overview(tables, rows.select(_KEY).row(0))
