"""Every aggregate table of the results. A new one is a contract in data_contracts/ and an entry here."""

from dataclasses import dataclass
from enum import Enum, auto

import polars as pl

from casecrossover.ingest.contracts import frame_schema


class Leaves(Enum):
    """Whether a table may leave a secure environment, once `disclosure` has hidden its small counts."""

    AS_TABLE = auto()
    IN_REPORT = auto()  # the exported report may draw on it
    NEVER = auto()


@dataclass(frozen=True)
class ResultsTable:
    name: str
    words: str
    contract: str | None  # in data_contracts/. A table without one is internal
    has_csv: bool = False
    leaves: Leaves = Leaves.NEVER
    folder: str = "tables"

    @property
    def file(self) -> str:
        """Its path in a results folder."""
        return f"{self.folder}/{self.name}.parquet".removeprefix("./")

    def empty(self) -> pl.DataFrame:
        return pl.DataFrame(schema=frame_schema(self.contract) if self.contract else None)

    def conform(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With the contract's columns, order and types. A column that `rows` lacks is null."""
        if self.contract is None:
            return rows
        schema = frame_schema(self.contract)
        if unknown := [name for name in rows.columns if name not in schema]:
            raise ValueError(f"data_contracts/{self.contract}.yaml lacks the columns {unknown}.")
        if rows.is_empty():
            return self.empty()
        columns = []
        for name, kind in schema.items():
            column = pl.col(name) if name in rows.columns else pl.lit(None)
            if kind == pl.Int64 and name in rows.columns and rows[name].dtype.is_float():
                column = column.round()  # a cast alone would make 2 of 2.9999999
            columns.append(column.cast(kind).alias(name))
        return rows.with_columns(columns).select(list(schema))


_DECLARED = (
    ResultsTable(
        "estimates",
        "The ratio and its limits, for each analysis, estimator, term and kind of interval.",
        contract="estimates",
        has_csv=True,
        leaves=Leaves.AS_TABLE,
        folder=".",
    ),
    ResultsTable(
        "notes",
        "What the report and the export need to know of each estimate, row for row.",
        contract=None,
        leaves=Leaves.IN_REPORT,
    ),
    ResultsTable(
        "attrition",
        "How many were dropped, and how many remained, at each step from the input to the analysis.",
        contract="attrition",
        has_csv=True,
        leaves=Leaves.AS_TABLE,
    ),
    ResultsTable(
        "diagnostics",
        "Each check of an analysis with its verdict, and each warning of the run.",
        contract="diagnostics",
        has_csv=True,
        leaves=Leaves.AS_TABLE,
    ),
    ResultsTable(
        "prevalence",
        "How many people were exposed, by time before the index date.",
        contract="prevalence",
        leaves=Leaves.AS_TABLE,
    ),
    ResultsTable(
        "decomposition",
        "Each exposure of a daily series, split into yearly, monthly, weekly and daily parts.",
        contract="decomposition",
        leaves=Leaves.IN_REPORT,
    ),
    ResultsTable(
        "codes",
        "The spellings and the rows that each entry of a code list matched.",
        contract="codes",
        has_csv=True,
    ),
    ResultsTable(
        "discordance",
        "People exposed in the case period only, in control periods only, in both and in neither.",
        contract="discordance",
        has_csv=True,
    ),
    ResultsTable(
        "characteristics",
        "The traits of the people who were analysed, or the distributions of a daily series.",
        contract="characteristics",
        has_csv=True,
    ),
    ResultsTable(
        "curves",
        "The ratio and its limits at each value and lag of an exposure that is fitted as a curve.",
        contract="curves",
        has_csv=True,
    ),
    ResultsTable(
        "attributable",
        "The fraction and the number of events that are attributable to the exposure.",
        contract="attributable",
        has_csv=True,
    ),
)
TABLES = {table.name: table for table in _DECLARED}
PUBLIC = tuple(table.name for table in _DECLARED if table.contract)
