"""An opened input: its files, and the SQL that reads them under the names of its contract."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

from casecrossover.ingest import dates, values
from casecrossover.ingest.contracts import Field, Rule
from casecrossover.ingest.formats import scanning
from casecrossover.ingest.formats.layout import Column, File
from casecrossover.runtime.engine import stage
from casecrossover.study.sources import Source


@dataclass(frozen=True)
class Part:
    """Files that are laid out alike, and so are read by one scan."""

    files: tuple[File, ...]
    columns: Mapping[str, tuple[Column, ...]]  # by field
    decimal: str | None
    is_partitioned: bool  # a column comes from name=value folders
    cells: tuple[str, ...]  # every column, in a format that can have empty rows
    row_range: tuple[int, int] | None = None

    def reader(self, numbered: bool = False) -> str:
        """With `numbered`, each row also says where it stands: `_file`, and `_row` from 1."""
        return scanning.reader(self.files, self.is_partitioned, self.row_range, numbered)


@dataclass(frozen=True)
class Table:
    name: str
    source: Source
    fields: Mapping[str, Field]
    parts: tuple[Part, ...]
    rules: tuple[Rule, ...]  # a row's `fault` is the position of the first one that it breaks
    date_order: str | None = None
    text_ids: bool = False  # read numeric ids as text too, because another table's are text

    @property
    def files(self) -> list[File]:
        return sorted((file for part in self.parts for file in part.files), key=lambda file: file.number)

    @property
    def size(self) -> int:
        return sum(file.path.stat().st_size for file in self.files)

    @property
    def is_text(self) -> bool:
        return any(file.dialect for file in self.files)

    @property
    def counts_days(self) -> bool:
        return self.source.date_format == "days"

    @property
    def codes(self) -> list[str]:
        return [name for name, field in self.fields.items() if field.kind == "code"]

    @property
    def has_text_ids(self) -> bool:
        return self.text_ids or ("person_id" in self.fields and not self.stores_numbers("person_id"))

    def stores_numbers(self, field: str) -> bool:
        columns = [part.columns[field][0] for part in self.parts]
        return all(column.is_whole or column.is_float for column in columns)

    def rows(self, numbered: bool = False, among: str | None = None) -> str:
        """A subquery with each field and `fault`.

        `numbered` adds each row's place and its cells as text. `among`, a subquery of text ids with ''
        for none, drops other people's rows before they are parsed.
        """
        parts = [
            {
                "reader": part.reader(numbered),
                "parsed": {name: self._value(part, field) for name, field in self.fields.items()},
                "stored": {name: columns[0].sql for name, columns in part.columns.items()},
                "written": {name: values.written_code(part.columns[name][0]) for name in self.codes},
                "blank": {
                    name: values.is_blank(replace(own[0], sql=f"stored_{name}"))
                    for name, own in part.columns.items()
                },
                "cells": part.cells,
            }
            for part in self.parts
        ]
        return f"(\n{stage('rows', parts=parts, rules=self.rules, numbered=numbered, among=among)})"

    def code(self, field: str) -> str:
        """A code field of `rows`, to be tidied only for the rows that reach this expression."""
        return self._tidied(field, f"written_{field}")

    def _tidied(self, field: str, written: str) -> str:
        is_tidy = all(part.columns[field][0].is_whole for part in self.parts)
        return written if is_tidy else values.tidy_code(written)

    def with_rules(self, *rules: Rule) -> Self:
        return replace(self, rules=self.rules + rules)

    def split(self, pieces: int, rows_in: Mapping[int, int]) -> list[Self]:
        """Tables that together hold every row once. `rows_in` counts the rows of the Parquet files."""
        share = self.size / pieces
        parts = []
        for part in self.parts:
            batch: list[File] = []
            batch_size = 0
            for file in part.files:
                size = file.path.stat().st_size
                if size > share and file.number in rows_in:
                    cuts = int(-(-size // share))
                    edges = [rows_in[file.number] * i // cuts for i in range(cuts + 1)]
                    parts += [replace(part, files=(file,), row_range=pair) for pair in pairwise(edges)]
                    continue
                batch.append(file)
                batch_size += size
                if batch_size >= share:
                    parts.append(replace(part, files=tuple(batch)))
                    batch, batch_size = [], 0
            if batch:
                parts.append(replace(part, files=tuple(batch)))
        return [replace(self, parts=(part,), text_ids=self.has_text_ids) for part in parts]

    def _value(self, part: Part, field: Field) -> str:
        column, *others = part.columns[field.name]
        match field.kind:
            case "id":
                return values.identifier(column, self.has_text_ids)
            case "code":
                return self._tidied(field.name, values.written_code(column))
            case "label":
                return values.label(column)
            case "integer":
                return values.integer(column, part.decimal)
            case "date" if others:
                return dates.from_parts([column, *others])
            case "date":
                return dates.day(column, self.source.date_format, self.date_order, part.decimal)
            case "timestamp":
                return dates.fractional_day(column, self.source.date_format)
            case _:
                return values.number(column, part.decimal)
