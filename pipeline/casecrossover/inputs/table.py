"""An opened input: its files, and its columns under the names of its contract."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Self

from casecrossover.engine.sql import parquet
from casecrossover.inputs.contracts import Field, Filter, Rule
from casecrossover.inputs.formats import scanning
from casecrossover.inputs.formats.layout import Column, File, Numbering
from casecrossover.study.sources import Source

_BETWEEN_COLUMNS = "\x1f"  # parts the codes of a row that has several code columns


@dataclass(frozen=True)
class Part:
    """Files that are laid out alike, and so are read by one scan."""

    files: tuple[File, ...]
    columns: Mapping[str, tuple[Column, ...]]  # by field
    decimal: str | None
    is_partitioned: bool  # a column comes from name=value folders
    cells: tuple[str, ...]  # every column, in a format that can have empty rows
    row_ranges: scanning.RowRanges = ()
    excerpt: Path | None = None  # see sql/inputs/excerpt.sql
    narrowed_to: tuple[str, Sequence[str]] | None = (
        None  # a store's column, and the only codes read, in order
    )

    @property
    def numbering(self) -> Numbering | None:
        prepared = self.files[0].prepared
        return prepared.numbering if prepared else None

    def reader(self, numbered: bool = False, with_ids: bool = True, where: str | None = None) -> str:
        """With `numbered`, each row also says where it stands: `_file`, and `_row` from 1.

        The rest is for a store, which looks up the original ids of the rows that meet `where`. No
        statement reads a store's rows but by this SQL, so they are checked here, before it is given.
        """
        if self.files[0].prepared:
            for stored in (one for file in self.files if file.prepared for one in file.prepared.checked):
                stored.require_whole(*self.narrowed_to or ())
            return scanning.stored_rows(self.files, self.is_partitioned, numbered, with_ids, where)
        return scanning.reader(self.files, self.is_partitioned, self.row_ranges, numbered)

    def reader_by_file(self) -> str:
        """Write the rows with their `_file`, which is far quicker than numbering them."""
        if self.files[0].prepared:
            return self.reader(numbered=True, with_ids=False)
        return scanning.by_file(self.files, self.is_partitioned, self.row_ranges)

    def counts_reader(self) -> str:
        return (
            parquet(self.excerpt) if self.excerpt else scanning.stored_counts(self.files, self.is_partitioned)
        )

    def excerpt_reader(self) -> str:
        """Write the rows that the excerpt kept, each as often as the files have it."""
        return f"(select *, unnest(range(_rows)) from {self.counts_reader()} where _is_kept)"

    def at_start(self) -> Self:
        """To be read for its first rows only, which a store keeps apart in their order."""
        return replace(self, files=tuple(replace(file, prepared=None) for file in self.files))


@dataclass(frozen=True)
class Excerpt:
    """What the excerpts of a table's parts have, as queries."""

    left_out: str  # the codes of which they have no row
    people: str | None  # the only ids of which they have rows


@dataclass(frozen=True)
class Table:
    """`inputs.rows.rows_of` gives the SQL that reads it."""

    name: str
    contract: str
    source: Source
    fields: Mapping[str, Field]
    parts: tuple[Part, ...]
    rules: tuple[Rule, ...]  # a row's `fault` is the position of the first one that it breaks
    filters: tuple[Filter, ...] = ()
    absent: Mapping[str, str] = field(default_factory=dict)  # columns that read as null, with their types
    date_order: str | None = None
    text_ids: bool = False  # read numeric ids as text too, because another table's are text
    excerpt: Excerpt | None = None
    ids_as_numbers: bool = False  # read a store's numbers in place of the ids
    with_spares: bool = False  # also read the sound rows that `where` drops, with `spare_mark()`
    shortest_id: int = 0  # ids are only compared with tidy ones of at least so many bytes

    @property
    def files(self) -> list[File]:
        return sorted((file for part in self.parts for file in part.files), key=lambda file: file.number)

    @property
    def size(self) -> int:
        """Of the input, also where a store stands in for it."""
        return sum(file.prepared.size if file.prepared else file.path.stat().st_size for file in self.files)

    @property
    def is_prepared(self) -> bool:
        return all(file.prepared for file in self.files)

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
        are_numbers = all(column.is_whole or column.is_float for column in columns)
        return are_numbers and not self.fields[field].columns[1:]

    @property
    def separator(self) -> str | None:
        """What parts the codes in a row's `code`, where it can hold several."""
        return self.source.code_separator or (_BETWEEN_COLUMNS if len(self.codes) > 1 else None)

    def of_file(self, number: int) -> Self:
        """Give the table of one of its files."""
        (part,) = (replace(p, files=(file,)) for p in self.parts for file in p.files if file.number == number)
        return replace(self, parts=(part,), text_ids=self.has_text_ids)

    def with_rules(self, *rules: Rule) -> Self:
        return replace(self, rules=self.rules + rules)

    def split(self, pieces: int, rows_in: Mapping[int, int]) -> list[Self]:
        """Tables that together hold every row once. `rows_in` counts the rows of the Parquet files."""
        share = sum(path.stat().st_size for file in self.files for path in file.scanned) / pieces
        parts = []
        for part in self.parts:
            batch: list[File] = []
            batch_size = 0
            for file in (piece for whole in part.files for piece in _pieces(whole)):
                size = file.scanned[0].stat().st_size
                if size > share and file.number in rows_in:
                    cuts = int(-(-size // share))
                    edges = [rows_in[file.number] * i // cuts for i in range(cuts + 1)]
                    parts += [replace(part, files=(file,), row_ranges=(pair,)) for pair in pairwise(edges)]
                    continue
                batch.append(file)
                batch_size += size
                if batch_size >= share:
                    parts.append(replace(part, files=tuple(batch)))
                    batch, batch_size = [], 0
            if batch:
                parts.append(replace(part, files=tuple(batch)))
        return [replace(self, parts=(part,), text_ids=self.has_text_ids) for part in parts]


def _pieces(file: File) -> list[File]:
    """Part a file into the pieces that a store has of it, each with its counts."""
    if (whole := file.prepared) is None:
        return [file]
    return [
        replace(
            file,
            prepared=replace(
                whole, rows=(rows,), counts=whole.counts[i : i + 1], checked=whole.checked[i : i + 1]
            ),
        )
        for i, rows in enumerate(whole.rows)
    ]
