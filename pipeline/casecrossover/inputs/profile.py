"""The profile of a study's input: the rows of each table, by file and day.

A large table is sampled. A sample can show a gap that is not there, but never hides one, so whatever a rule
suspects is counted in full before it is reported.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from casecrossover.engine.session import Session
from casecrossover.engine.sql import bind, name_of, stage, with_views
from casecrossover.inputs import cells
from casecrossover.inputs.calendar_checks import Calendar
from casecrossover.inputs.sampling import sample_of
from casecrossover.inputs.table import Part, Table

_CHEAP = 32 << 20  # bytes of a table whose ids are read in full, however small the other tables are
_MOST_APART = 100  # files, as each scan takes time to plan
_COUNTS = ("rows", "kept_rows")
_MONTH = pl.col("day").cast(pl.Date).dt.month_start()
_FILES = {
    "source": pl.String,
    "file": pl.Int32,
    "is_of_list": pl.Boolean,
    "position": pl.Int32,
    "name": pl.String,
    "counted": pl.String,
}


@dataclass
class TableProfile:
    """The profile of one table. Its frames have estimates for any file that is sampled."""

    table: Table
    weights: Mapping[int, float]  # by file, the rows that each profiled row stands for
    profiled: pl.DataFrame  # its part of sql/inputs/profiled_days.sql
    counted: pl.DataFrame | None = None  # sql/inputs/counted_days.sql, once that has run

    @property
    def is_sampled(self) -> bool:
        """Whether only some rows of any file were looked at."""
        return max(self.weights.values()) > 1

    @property
    def days(self) -> pl.DataFrame:
        """The `rows` and the `kept_rows` of each `file` and `day`."""
        return self._weighted.filter(pl.col("list").is_null()) if self.counted is None else self.counted

    @property
    def calendar(self) -> Calendar:
        """The rows that `where` keeps, by day."""
        return Calendar.of(self.days)

    @cached_property
    def names(self) -> list[str]:
        """The name of each file, from the folder that holds them all."""
        names = [file.name for file in self.table.files]
        if not all(map(os.path.isabs, names)) or len({os.path.splitdrive(name)[0] for name in names}) > 1:
            return names
        folder = os.path.commonpath([os.path.dirname(name) for name in names])
        return [os.path.relpath(name, folder) for name in names]

    def count_days(self, session: Session) -> None:
        """Put exact counts in place of a sample's days. This reads the whole table's dates."""
        if self.is_sampled and self.counted is None:
            parts = [_of_days(self.table, some) for part in self.table.parts for some in _apart(part)]
            self.counted = session.frame_once(stage("inputs/counted_days", parts=parts), "counted_days")

    @cached_property
    def _weighted(self) -> pl.DataFrame:
        if not self.is_sampled:
            return self.profiled
        weight = pl.col("file").replace_strict(self.weights, return_dtype=pl.Float64)
        return self.profiled.with_columns(pl.col(*_COUNTS, "shared_rows") * weight)

    def months(self) -> pl.DataFrame:
        """Give its rows by file, list and day. Exact counts replace a sample's, and scale the lists'."""
        if self.counted is None:
            return self._weighted
        keys = ["file", "day"]
        sampled, exact = (
            frame.group_by("file", _MONTH.cast(pl.Int32), *by).agg(pl.col(columns).sum())
            for frame, by, columns in (
                (self._weighted, ["list"], (*_COUNTS, "shared_rows")),
                (self.counted, [], _COUNTS),
            )
        )
        whole = sampled.filter(pl.col("list").is_null()).select(*keys, "shared_rows", in_sample="rows")
        exact = exact.join(whole, keys, "left", nulls_equal=True).with_columns(
            scale=pl.col("rows") / pl.col("in_sample")
        )
        lists = sampled.drop_nulls("list").join(exact.select(*keys, "scale"), keys, nulls_equal=True)
        return pl.concat(
            [
                exact.with_columns(pl.col("shared_rows") * pl.col("scale")),
                lists.with_columns(pl.col(_COUNTS) * pl.col("scale")),
            ],
            how="diagonal",
        ).select(pl.lit(self.table.name).alias("source"), *self.profiled.columns[1:])

    def basis(self, number: int, is_of_list: bool) -> str:
        """Say what the counts of a file rest on, as the column `counted` of the results does."""
        if self.table.parts[0].files[0].left_out:  # a query's result is one file
            return "part"
        return "sample" if self.weights[number] > 1 and (is_of_list or self.counted is None) else "all"


@dataclass(frozen=True)
class Profile:
    """The profile of each table."""

    tables: dict[str, TableProfile]
    views: Mapping[str, str]  # `profiled_rows` and `shared_people`, unless the session has them as tables

    def compared(self, session: Session, path: str, tables: list[str]) -> pl.DataFrame:
        """Give the rows of a file of sql/ that compares the profiled rows of these tables' files."""
        return session.frame_once(with_views(stage(path, tables=tables), self.views), name_of(path))

    def coverage(self) -> pl.DataFrame:
        """Give the results' `coverage` table."""
        with_ids = [name for name, one in self.tables.items() if "person_id" in one.table.fields]
        files = [
            (table, number, is_of_list, position, name, one.basis(number, is_of_list))
            for position, (table, one) in enumerate(self.tables.items())
            for number, name in enumerate(one.names)
            for is_of_list in (False, True)
        ]
        is_of_list, shared = pl.col("list").is_not_null(), pl.col("shared_rows")
        has_share = ~is_of_list & pl.col("source").is_in(with_ids if with_ids[1:] else [])
        return (
            pl.concat([one.months() for one in self.tables.values()], how="vertical_relaxed")
            .lazy()
            .group_by("source", "file", _MONTH, "list")
            .agg(pl.col(_COUNTS).sum(), shared_rows=pl.when(shared.count() > 0).then(shared.sum()))
            .with_columns(
                is_of_list=is_of_list, shared_id_share=pl.when(has_share).then(shared / pl.col("rows"))
            )
            .join(pl.LazyFrame(files, _FILES, orient="row"), list(_FILES)[:3])
            .sort("position", "file", "day", "list")
            .select("list", *_COUNTS, "shared_id_share", "counted", table="source", file="name", month="day")
            .collect()
        )


def take_profile(session: Session, tables: Iterable[Table], has_lists: bool) -> Profile:
    """Profile these tables. With `has_lists`, the session has `list_codes`.

    The session may be left with the tables `profiled_rows` and `shared_people`, for `Profile.compared`.
    """
    samples = [(table, *sample_of(session, table)) for table in tables]
    parts = [_of_rows(table, part) for table, parts, _ in samples for part in parts]
    sampled = [table.name for table, _, weights in samples if max(weights.values()) > 1]
    witnesses = _witnesses([table for table, *_ in samples])
    rows = stage("inputs/profiled_rows", parts=parts)
    shared = stage(
        "inputs/shared_people", in_full={one.name: ids_of(one) for one in witnesses if one.name in sampled}
    )
    days, views = stage("inputs/profiled_days", has_lists=has_lists), {}
    if session.remembered is not None:  # variants share all that does not depend on their code lists
        views["profiled_rows"] = session.once(rows, "profiled_rows")
        views["shared_people"] = session.once(with_views(shared, views), "shared_people")
        days = with_views(days, views)
    elif any(table.files[1:] for table, *_ in samples):
        session.create("profiled_rows", rows)
        session.create("shared_people", shared)
    else:
        days = f"with profiled_rows as materialized (\n{rows}),\nshared_people as (\n{shared})\n{days}"
    found = session.frame(days, "profiled_days")
    by_table = found.partition_by("source", as_dict=True)
    profiles = {
        table.name: TableProfile(table, weights, by_table.get((table.name,), found.clear()))
        for table, _, weights in samples
    }
    for one in profiles.values():
        if one.is_sampled and has_calendar(one.table) and one.calendar.is_lumpy:  # as in the order of dates
            one.count_days(session)
    return Profile(profiles, views)


def has_calendar(table: Table) -> bool:
    """Tell whether a table's rows have calendar dates."""
    field = cells.date_field(table)
    return field is not None and field.kind == "date" and not table.counts_days


def ids_of(table: Table) -> str:
    """Write the query of the id of every row, as text."""
    return " union all ".join(
        f"select ({cells.value(table, part, table.fields['person_id'])})::varchar as person_id from "
        f"{part.reader()}"
        for part in table.parts
    )


def _witnesses(tables: list[Table]) -> list[Table]:
    """For each table of several files, name the smallest other one with ids, if that is quick to read."""
    with_ids = sorted((table for table in tables if "person_id" in table.fields), key=lambda one: one.size)
    cheap = [table for table in with_ids if table.size <= max(_CHEAP, with_ids[-1].size / 4)]
    others = ([one for one in cheap if one is not table] for table in with_ids if table.files[1:])
    return [smallest for found in others for smallest in found[:1]]


def _day(table: Table, part: Part) -> str:
    field = cells.date_field(table)
    return cells.parsed(table, part, field) if field and has_calendar(table) else "null"


def _of_rows(table: Table, part: Part) -> dict[str, str]:
    is_coded, content = table.contract in cells.CODED, "null"
    if table.files[1:]:
        read = [f"({cells.parsed(table, part, field)})::varchar" for field in table.fields.values()]
        content = f"hash([{', '.join([*read, *(cells.filtered(part, one) for one in table.filters)])}])"
    return {
        "source": bind(table.name),
        "reader": part.reader_by_file(),
        "is_a_row": cells.is_not_empty(part) if part.cells else "true",
        "day": _day(table, part),
        "is_kept": cells.meets(table, part, None),
        "code": cells.code(table, part) if is_coded else "null::varchar",
        "meets": cells.lists_met(table, part),
        "id": cells.parsed(table, part, table.fields["person_id"]) if "person_id" in table.fields else "null",
        "content": content,
    }


def _apart(part: Part) -> list[Part]:
    """Give each file a scan of its own, as it is quicker to count by day alone than by file and day."""
    return [part] if part.files[_MOST_APART:] else [replace(part, files=(file,)) for file in part.files]


def _of_days(table: Table, part: Part) -> dict[str, object]:
    """Count the rows by their cells as they stand, which are then read once each."""
    field = cells.date_field(table)
    names = [
        *([field.name] if field else []),
        *(one.field.name for one in table.filters if one.owner is None),
    ]
    stored = list(dict.fromkeys(column.sql for name in names for column in part.columns[name]))
    columns = {
        name: tuple(replace(one, sql=f"cell_{stored.index(one.sql)}") for one in part.columns[name])
        for name in names
    }
    counted = replace(part, columns=columns)
    return {
        "reader": part.reader_by_file(),
        "is_a_row": cells.is_not_empty(part) if part.cells else "true",
        "file": "_file" if part.files[1:] else part.files[0].number,
        "cells": stored,
        "day": _day(table, counted),
        "is_kept": cells.meets(table, counted, None),
    }
