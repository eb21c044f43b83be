"""The raw tables that a query reads, as views with the user's own names for their columns."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from casecrossover.engine.sql import quote
from casecrossover.errors import DataError, StudyError, suggest
from casecrossover.inputs import dates, values
from casecrossover.inputs.formats import scanning
from casecrossover.inputs.formats.layout import Column, File, Layout
from casecrossover.study.delimiters import normal_name
from casecrossover.study.sources import EVERY_COLUMN, Source, section_of


@dataclass(frozen=True)
class RawTable:
    """An opened raw table, with the columns that a query may need of it."""

    table: str
    keys: Source
    files: list[tuple[Layout, dict[str, Column]]]  # each with those columns, by the first file's headers

    @classmethod
    def of(
        cls, table: str, keys: Source, layouts: Sequence[Layout], named: Collection[str], takes_all: bool
    ) -> "RawTable":
        """Line up the columns of the files. One that is `named` by the query must be in all of them."""
        wanted, headers = set(map(normal_name, named)), dict[str, str]()
        for header, _ in (pair for layout in layouts for pair in _columns(layout)):
            headers.setdefault(normal_name(header), header.strip() or "unnamed")
        for column in keys.missing.keys() - {EVERY_COLUMN}:
            if normal_name(column) not in headers:
                raise StudyError(
                    f'{section_of(table)}: missing names "{column}", which it lacks. '
                    + suggest(column, _showable(headers.values()))
                )
        used = [name for name in headers if takes_all or name in wanted] or list(headers)[:1]
        files = []
        for layout in layouts:
            names = [normal_name(header) for header, _ in _columns(layout)]
            for name in wanted.intersection(used):
                if names.count(name) != 1:
                    raise DataError(
                        f"{table} ({layout.file.name}): {names.count(name)} columns are named "
                        f'"{headers[name]}", '
                        "where the query needs one in each file. Declare files whose columns differ as raw "
                        "tables of their own, and stack them with `union all`."
                    )
            own = {normal_name(header): column for header, column in _columns(layout)}
            files.append((layout, {headers[name]: own[name] for name in used if name in own}))
        return cls(table, keys, files)

    @property
    def headers(self) -> list[str]:
        """The names of its columns, unless they look like the first row of a file with no header."""
        return _showable([header for header, _ in _columns(self.files[0][0])])

    def instants_without_a_zone(self) -> set[str]:
        """List the columns whose days only a `timezone` could settle."""
        found = (pair for _, columns in self.files for pair in columns.items())
        return {header for header, column in found if column.is_instant and column.zone in dates.UTC}

    def rows(self, timezone: str | None) -> str:
        """Write the query of all its rows. Files that are laid out alike are read by one scan."""
        is_text: dict[str, set[bool]] = {}
        for header, column in (pair for _, columns in self.files for pair in columns.items()):
            is_text.setdefault(header, set()).add(column.is_text)
        scans: dict[str, tuple[str, str, list[File]]] = {}
        for layout, columns in self.files:
            cells = ", ".join(
                f"{self._cell(header, column, timezone, len(is_text[header]) > 1)} as {quote(header)}"
                for header, column in columns.items()
            )
            filled = [f"{column.sql} is not null" for column in columns.values()]
            where = f" where {' or '.join(filled)}" if layout.has_empty_rows else ""
            likeness = repr((cells, list(columns.values()), where, scanning.likeness(layout.file, True)))
            scans.setdefault(likeness, (cells, where, []))[2].append(layout.file)
        return "\nunion all by name\n".join(
            f"select {cells} from (from {scanning.reader(files, True, (), False)}{where})"
            for cells, where, files in scans.values()
        )

    def _cell(self, header: str, column: Column, timezone: str | None, as_text: bool) -> str:
        sql = values.as_spelled(column).sql
        if column.is_instant and (timezone or column.zone not in dates.UTC):
            sql = dates.local_time(column, timezone)
        elif as_text and column.is_number:  # so that 17.0 in one file is the "17" of another
            sql = values.as_text(column)
        declared = [
            word
            for name, words in self.keys.missing.items()
            if name == EVERY_COLUMN or normal_name(name) == normal_name(header)
            for word in words
        ]
        return f"case when {values.is_one_of(column, declared)} then null else {sql} end" if declared else sql


def _columns(layout: Layout) -> Iterator[tuple[str, Column]]:
    yield from layout.columns
    yield from ((key, Column(quote(key), "VARCHAR")) for key in layout.partitions)


def _showable(headers: Collection[str]) -> list[str]:
    return [] if any(map(values.LIKE_DATA.search, headers)) else [header.strip() for header in headers]
