"""Counts the rows that a study skips, and checks each `where` against the values that occur."""

from collections import Counter
from collections.abc import Iterator, Sequence

import polars as pl

from casecrossover.engine.session import Session
from casecrossover.engine.sql import stage
from casecrossover.errors import counted, listing
from casecrossover.inputs.cells import NO_DATE, NOT_SELECTED, no_date
from casecrossover.inputs.contracts import Filter
from casecrossover.inputs.sources.omop import INPATIENT_VISITS
from casecrossover.inputs.table import Table
from casecrossover.inputs.tallies import tally
from casecrossover.notices import DOUBTFUL_SELECTION, Export, Notice, Warnings, attrition_step, warning

_FEW_VALUES = 50  # a column with more may hold ids, and its values are not shown


@attrition_step(exported=Export.AS_WRITTEN)
def rows_not_selected(table: str) -> str:
    return f"{table} rows not selected by where"


@attrition_step(exported=Export.AS_WRITTEN)
def rows_with_no_date(table: str) -> str:
    return f"{table} rows with no date"


@attrition_step(exported=Export.AS_WRITTEN)
def rows_quarantined(table: str) -> str:
    return f"{table} rows quarantined"


@warning(exported="Input rows whose date is declared missing were left out.")
def dates_declared_missing(table: str, rows: int) -> str:
    return (
        f"{table}: left out {counted(rows, 'row')} whose date is declared missing. Set "
        f'blank_date = "skip" under [data.{table}] to confirm that.'
    )


@warning(exported=DOUBTFUL_SELECTION)
def where_leaves_out_similar_values(owner: str, table: str, column: str, similar: Sequence[str]) -> str:
    return (
        f'[{owner}]: `where` on column "{column}" of {table} leaves out {listing(similar)}, which differs '
        "from a listed value only by letter case or zeros. List each spelling to keep."
    )


@warning(exported=DOUBTFUL_SELECTION)
def where_lists_absent_values(
    owner: str, table: str, column: str, absent: Sequence[str], occurring: Sequence[str]
) -> str:
    shown = f" Values that do occur: {listing(occurring)}." if occurring else ""
    return (
        f'[{owner}]: `where` on column "{column}" of {table} lists {listing(absent)}, which no row has. '
        f"Check the spelling.{shown}"
    )


def skipped_rows(session: Session, table: Table, warnings: Warnings) -> Iterator[tuple[Notice, int, int]]:
    """Give for each reason to skip a row its step of attrition, the rows skipped and the rows left."""
    if not (table.filters or no_date(table, table.parts[0])) or session.is_dry_run:
        return
    rows = tally(table, with_codes=False)
    query = stage("inputs/selection", rows=rows, fields=[one.field.name for one in table.filters])
    found = session.frame_once(query, "selection")
    for one in table.filters:
        _check_filter(table, one, set(found[one.field.name]), warnings)
    skipped = Counter(dict(found.group_by("skipped_because").agg(pl.col("rows").sum()).rows()))
    left = skipped.total()
    for reason, step in ((NOT_SELECTED, rows_not_selected), (NO_DATE, rows_with_no_date)):
        left -= skipped[reason]
        if skipped[reason]:
            yield step(table.name), skipped[reason], left
    if skipped[NO_DATE] and table.source.blank_date != "skip":
        warnings.add(dates_declared_missing(table.name, skipped[NO_DATE]))


def _check_filter(table: Table, one: Filter, occurring: set[str], warnings: Warnings) -> None:
    def rough(value: str) -> str:
        return value.casefold().lstrip("0")

    owner, column = one.owner or f"data.{table.name}", one.field.columns[0]
    wanted = set(map(rough, one.values))
    if similar := sorted(value for value in occurring - {"", *one.values} if rough(value) in wanted):
        warnings.add(where_leaves_out_similar_values(owner, table.name, column, similar))
    if table.source.where is INPATIENT_VISITS:  # ours, and few CDMs have both kinds
        occurring = set()
    present = set(map(rough, occurring))
    if occurring and (absent := sorted({value for value in one.values if rough(value) not in present})):
        shown = sorted(occurring) if len(occurring) <= _FEW_VALUES else []
        warnings.add(where_lists_absent_values(owner, table.name, column, absent, shown))
