"""`Results`: a results folder, opened for a program or a notebook."""

import copy
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Never, Self, overload

import duckdb
import polars as pl

from casecrossover.designs.claims.timeline import spans
from casecrossover.errors import CaseCrossoverError, StudyError
from casecrossover.reduction.summaries import scan
from casecrossover.report.chart import Chart
from casecrossover.report.overview import choose
from casecrossover.report.page import write_report
from casecrossover.report.periods import timeline
from casecrossover.results import display
from casecrossover.results.export import export
from casecrossover.results.folder import STAGES, open_folder, read_tables
from casecrossover.runtime.destination import PERSON_LEVEL, manifest_of
from casecrossover.runtime.engine import OFFLINE, Session, pattern_of
from casecrossover.runtime.resources import Resources
from casecrossover.runtime.scratch import working_folder
from casecrossover.tables.catalogue import PUBLIC, TABLES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTHING_TO_PLOT = {
    "schemes": "two schemes or more",
    "lags": "an exposure with each_lag",
    "subgroups": "a [subgroups] entry",
    "decomposition": "a numeric exposure of the time_stratified design",
    "exposure": "claims, or person-periods with a time, and an exposed case",
    "periods": "a time column",
}


def load(folder: str | os.PathLike[str]) -> "Results":
    """Open the results folder of an earlier run."""
    return Results(folder)


def _figure(charts: list[Chart]) -> "Figure":
    from casecrossover.report.drawing import figure  # Matplotlib is slow to load, and most programs need none

    return figure(charts)


class _Table:
    """A declared table as a read-only attribute, documented by the words of its declaration."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name
        self.__doc__ = f"{TABLES[name].words} A Polars DataFrame, empty if the study has no such rows."

    @overload
    def __get__(self, results: None, owner: type) -> Self: ...

    @overload
    def __get__(self, results: "Results", owner: type) -> pl.DataFrame: ...

    def __get__(self, results: "Results | None", owner: type) -> Self | pl.DataFrame:
        return self if results is None else results._tables[self._name].clone()

    def __set__(self, results: "Results", value: Never) -> None:
        raise AttributeError(f"The {self._name} of results cannot be replaced. Give your table another name.")


class Results:
    """The results of one run. Get one from `run` or `load`.

    The plot methods return a Matplotlib figure of the first analysis with the given names.
    """

    estimates = _Table()
    attrition = _Table()
    diagnostics = _Table()
    prevalence = _Table()
    decomposition = _Table()
    codes = _Table()
    discordance = _Table()
    characteristics = _Table()
    curves = _Table()
    attributable = _Table()

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder, self._manifest = open_folder(Path(folder))
        self._tables = read_tables(self._folder, self._manifest)

    @property
    def warnings(self) -> list[str]:
        """The warnings of the run, in the order in which it gave them."""
        return list(self._tables.warnings)

    @property
    def manifest(self) -> dict[str, Any]:
        """The record of the run: its format, study, input fingerprints, package versions and warnings."""
        return copy.deepcopy(self._manifest)

    @property
    def summaries(self) -> pl.LazyFrame:
        """Person-level: the counts of exposed periods of each case or control who was ever exposed."""
        return self._person_level("summaries")

    @property
    def cases(self) -> pl.LazyFrame:
        """Person-level: every included case, by outcome and scheme."""
        return self._person_level("cases")

    @property
    def stages(self) -> pl.DataFrame:
        """The SQL that each stage ran, and its seconds. For reading: the stages can change in any release."""
        stages = json.loads(self._stored(STAGES).read_text("utf-8"))
        return pl.DataFrame(
            [(name, *stage) for name, stage in stages.items()], ["stage", "sql", "seconds"], orient="row"
        )

    def sql(self, query: str) -> pl.DataFrame:
        """Query the tables of the results by name, in DuckDB's SQL."""
        with (
            working_folder(None) as work,
            duckdb.connect(config={**OFFLINE, "temp_directory": str(work / "spill")}) as connection,
        ):
            for name in PUBLIC:
                connection.register(name, self._tables[name])
            for file in self._stored(".").glob(f"{PERSON_LEVEL}/*.parquet"):
                connection.read_parquet(pattern_of(file), hive_partitioning=False).create_view(file.stem)
            try:
                found = connection.sql(query)
                return pl.DataFrame() if found is None else pl.DataFrame(found.to_arrow_table())
            except duckdb.Error as error:
                raise StudyError(f"The query failed. {error}") from None

    def report(self) -> Path:
        """Write report.html in the results folder, and give its path."""
        return write_report(self._tables, self._stored("."))

    def export(self, destination: str | os.PathLike[str], min_cell_count: int = 5) -> Path:
        """Write the report and the aggregate tables, with small counts hidden and nothing person-level."""
        return export(self._tables, Path(destination), min_cell_count)

    def plot_estimates(
        self, exposure: str | None = None, outcome: str | None = None, scheme: str | None = None
    ) -> "Figure":
        """The ratio and its limits by each estimator and trend control."""
        return self._plot("estimates", exposure, outcome, scheme)

    def plot_subgroups(
        self, exposure: str | None = None, outcome: str | None = None, scheme: str | None = None
    ) -> "Figure":
        """The quoted ratio and its limits in each level of each subgroup."""
        return self._plot("subgroups", exposure, outcome, scheme)

    def plot_attrition(
        self, exposure: str | None = None, outcome: str | None = None, scheme: str | None = None
    ) -> "Figure":
        """How many cases are left after each step."""
        return self._plot("attrition", exposure, outcome, scheme)

    def plot_exposure(
        self, exposure: str | None = None, outcome: str | None = None, scheme: str | None = None
    ) -> "Figure":
        """The share exposed by time before the index date, among cases and in each control group."""
        return self._plot("exposure", exposure, outcome, scheme)

    def plot_schemes(self, exposure: str | None = None, outcome: str | None = None) -> "Figure":
        """Every estimator under each scheme. The study needs two schemes or more."""
        return self._plot("schemes", exposure, outcome)

    def plot_lags(self, outcome: str | None = None, scheme: str | None = None) -> "Figure":
        """Every estimator at each lag, for the exposures that have `each_lag`."""
        return self._plot("lags", None, outcome, scheme)

    def plot_decomposition(self, exposure: str | None = None) -> "Figure":
        """An exposure of a daily series, and its yearly, monthly, weekly and daily parts."""
        return self._plot("decomposition", exposure)

    def plot_periods(self) -> "Figure":
        """Where the case period and the control periods lie, for each scheme."""
        return self._plot("periods")

    def plot_timeline(self, person_id: object) -> "Figure":
        """One person's dispensings, episodes and periods, as far as the run needed to read them."""
        if "dispensings" not in self._tables.study.declared.tables:
            raise StudyError(
                "A timeline shows dispensings, which only the claims design has. Query `summaries`."
            )
        has_dates = self.cases.collect_schema()["index_date"] == pl.Date
        name = (
            str(int(person_id)) if isinstance(person_id, float) and person_id.is_integer() else str(person_id)
        )
        with working_folder(None) as work, Session(work, Resources()) as session:
            found = list(spans(session, self._tables.study, self._stored(PERSON_LEVEL), name))
        if not found:
            raise StudyError("That person is not in these results. Take an id from `cases`.")
        return _figure(timeline(found, has_dates))

    def __str__(self) -> str:
        return display.as_text(self._tables)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return display.as_html(self._tables)

    def _plot(
        self, name: str, exposure: str | None = None, outcome: str | None = None, scheme: str | None = None
    ) -> "Figure":
        if charts := choose(self._tables, exposure, outcome, scheme).plot(name):
            return _figure(charts)
        raise StudyError(
            f"There is nothing to plot: plot_{name} needs {_NOTHING_TO_PLOT.get(name, 'an estimate')}."
        )

    def _person_level(self, name: str) -> pl.LazyFrame:
        return scan(self._stored(f"{PERSON_LEVEL}/{name}.parquet")).with_columns(
            pl.col(pl.Enum).cast(pl.String)
        )

    def _stored(self, name: str) -> Path:
        if (manifest_of(self._folder, "results") or {}).get("created") != self._manifest["created"]:
            raise CaseCrossoverError(
                f"{self._folder}: a later run has replaced these results. Load them again."
            )
        if not (self._folder / name).exists():
            cause = (
                "a daily series has no people"
                if "series" in self._tables.study.declared.offers and name.startswith(PERSON_LEVEL)
                else "it was removed"
            )
            raise StudyError(f"{self._folder}: there is no {name}, as {cause}. Use the aggregate tables.")
        return self._folder / name
