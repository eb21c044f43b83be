"""Writes one table of a store, and keeps what is unchanged.

Each new file is copied with all its columns, its text ids are numbered, and its rows are then typed, ordered
by code and checked, a piece at a time. `TableUpdate`, at the end, leads through these steps.
"""

import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count, pairwise
from pathlib import Path
from typing import Any

from casecrossover.engine.folders import PERSON_LEVEL, link_or_copy
from casecrossover.engine.progress import step
from casecrossover.engine.session import Session
from casecrossover.engine.sql import bind, parquet, quote, stage
from casecrossover.engine.workers import Workers
from casecrossover.errors import CaseCrossoverError, counted, listing
from casecrossover.inputs import cells
from casecrossover.inputs.contracts import Field
from casecrossover.inputs.fingerprints import Fingerprint
from casecrossover.inputs.formats import scanning
from casecrossover.inputs.formats.base import Conversions, Reader
from casecrossover.inputs.formats.checksums import Checksums
from casecrossover.inputs.formats.layout import Column, Layout
from casecrossover.inputs.notation import SettledNotation
from casecrossover.inputs.opening import Opener, Request, wanted_columns
from casecrossover.inputs.rows import relation
from casecrossover.inputs.sources.protocol import TableSource
from casecrossover.inputs.sources.store import reading_keys, written_keys
from casecrossover.inputs.sources.store_format import (
    FIRST_ROWS,
    StoredColumn,
    StoredFile,
    StoredNotation,
    StoredPiece,
    StoredTable,
    StoredWarning,
)
from casecrossover.inputs.table import Part, Table
from casecrossover.notices import QuietWarnings, warning

_FIRST_INSTANTS = 100_000  # as many rows as opening a table looks at, for the zone of its instants
_RESERVED = ("file_index", "file_row_number", "filename")  # columns that a scan of Parquet adds
_BYTES_PER_ROW, _USUAL_MEMORY = 64, 4_000_000_000  # while the distinct ids are found
_PARTS = 3  # Each part reads a batch of ids again, and each batch reads the known people again.
_NOBODY = "(select 0::bigint as person, '' as person_id, '' as written limit 0)"
_BYTES_PER_CELL = 24  # of memory, while a piece is sorted
_FEWEST_ROWS, _MOST_ROWS = 500_000, 30_000_000
# Small row groups let a study pass over more of the other codes, and large ones keep the footers short.
_ROW_GROUPS, _SMALLEST_GROUP, _LARGEST_GROUP = 100, 16_384, 122_880
_OPTIONS = (
    "format parquet, compression lz4_raw, parquet_version v2, dictionary_size_limit 4096, "
    "write_bloom_filter false"
)


@warning(exported="The store holds invalid rows.")
def invalid_rows_stored(table: str, files: Sequence[str], rows: int, cause: str) -> str:
    return (
        f"{table} ({listing(files, 3)}): {counted(rows, 'row')} with {cause}. A study that uses such a row "
        'fails, or sets it aside with on_invalid = "quarantine". `casecrossover validate` locates them.'
    )


@dataclass(frozen=True)
class TableFolder:
    """Where the files of one table are written."""

    store: Path
    table: str

    def new_name(self, kind: str) -> str:
        """Make up the name of a new file of this kind, from the store's folder."""
        (self.store / PERSON_LEVEL / self.table / kind).mkdir(parents=True, exist_ok=True)
        return f"{PERSON_LEVEL}/{self.table}/{kind}/{uuid.uuid4().hex}.parquet"


@dataclass(frozen=True)
class Original:
    """One file, frame or table of a server that is to be read into the store."""

    source: TableSource
    wanted: list[str]  # the columns by which its header is recognised
    fingerprint: Fingerprint
    stamp: list[int] | None
    work: Path
    folder: TableFolder


@dataclass(frozen=True)
class FileCopy:
    """A file on its way into the store."""

    record: StoredFile  # with no pieces yet
    path: Path  # its rows, in their order


def read_original(session: Session, original: Original) -> FileCopy:
    """Read a file with all its columns, as Parquet that has the store's names for them."""
    warnings, work = QuietWarnings(), original.work / uuid.uuid4().hex
    work.mkdir()
    reader = Reader(session, Conversions(work), warnings, every_column=True)
    (layout,) = original.source.layouts(reader, original.wanted)
    columns, file = _named(layout), layout.file
    cells = [(column.sql, quote(new.name)) for (_, column), new in zip(layout.columns, columns, strict=True)]
    path = file.path
    if file.dialect or any(cell != name for cell, name in cells):
        path = work / "copy.parquet"
        renamed = ", ".join(f"{cell} as {name}" for cell, name in cells)
        session.write_in_order(f"select {renamed} from {scanning.reader([file], False, (), False)}", path)
    first_rows = original.folder.new_name("first_rows")
    most = _FIRST_INSTANTS if any(column.is_instant for _, column in layout.columns) else FIRST_ROWS
    session.write_in_order(f"from {parquet(path)} limit {most}", original.folder.store / first_rows)
    rows, spread_rows = session.value(f"select count(*) from {parquet(path)}"), None
    if rows > FIRST_ROWS:
        spread_rows, one_in = original.folder.new_name("spread_rows"), rows // FIRST_ROWS
        some = f"from {parquet(path)} where file_row_number % {one_in} = 0 order by hash(file_row_number)"
        session.write_in_order(f"{some} limit {FIRST_ROWS}", original.folder.store / spread_rows)
    record = StoredFile(
        name=file.name,
        fingerprint=original.fingerprint,
        stamp=original.stamp,
        warnings=StoredWarning.all_of(warnings, original.folder.table),
        columns=columns,
        folders=list(file.folders),
        dialect=file.dialect or file.written_as,
        has_empty_rows=layout.has_empty_rows,
        size=file.path.stat().st_size,
        first_rows=first_rows,
        spread_rows=spread_rows,
        rows=rows,
    )
    return FileCopy(record, path)


def _named(layout: Layout) -> list[StoredColumn]:
    """Name each column by its header, unless another has it too or it could be taken for the store's own."""
    uses = Counter(header.casefold() for header, _ in layout.columns)
    uses.update(_RESERVED)

    def can_stay(header: str) -> bool:
        return uses[header.casefold()] == 1 and header.isprintable() and header[:1] not in ("", "_")

    return [
        StoredColumn(
            header=header,
            name=header if can_stay(header) else f"_column_{i + 1}",
            type=column.type,
            zone=column.zone,
            unit=column.unit,
            excel_origin=column.excel_origin,
        )
        for i, (header, column) in enumerate(layout.columns)
    ]


def add_people(
    session: Session,
    folder: TableFolder,
    known: list[str],
    ids: Sequence[tuple[str, int]],
    tidied: str,
    memory: int | None,
) -> list[str]:
    """Give the new ids numbers, and list all files of people. `ids` are queries of `written`."""
    session.functions("store/numbers")
    people, in_a_part = list(known), max((memory or _USUAL_MEMORY) // _BYTES_PER_ROW, 1)
    for batch, rows in _batches(ids, _PARTS * in_a_part):
        parts = -(-rows // in_a_part)
        for part in range(parts):
            session.name("known_people", f"from {_people(folder, people)}")
            with session.joining_as_written():
                found = session.table("store/new_people", ids=batch, tidied=tidied, part=part, parts=parts)
            if found:
                for attempt in count(1):
                    if not session.query("store/shared_numbers", attempt=attempt)[0][0]:
                        break
                people.append(_write_people(session, folder, "new_people"))
            session.drop("new_people")
    return people or [_write_people(session, folder, _NOBODY)]


def write_exceptions(session: Session, folder: TableFolder, people: list[str], work: Path) -> Path | None:
    """Write a file of the ids whose number is not the one that follows from them, if there are any."""
    query = f"select written, person from {_people(folder, people)} where person <> number_of(written)"
    file = work / f"exceptions-{folder.table}.parquet"
    return file if session.write(query, file, "exceptions") else None


def without_the_absent(
    session: Session, folder: TableFolder, people: list[str], rows: list[Path]
) -> list[str]:
    """Write the people anew, without the ids that were only in files that have left the store."""
    if not rows:
        return []
    present = f"(from {_people(folder, people)} where person in (select _person from {parquet(*rows)}))"
    return [_write_people(session, folder, present)]


def _people(folder: TableFolder, names: list[str]) -> str:
    if not names:
        return _NOBODY
    files = parquet(*(folder.store / name for name in names))
    return f"(select person, person_id, coalesce(written, person_id) as written from {files})"


def _write_people(session: Session, folder: TableFolder, people: str) -> str:
    name = folder.new_name("people")
    query = f"select person, person_id, nullif(written, person_id) as written from {people}"
    session.write(query, folder.store / name, "people")
    return name


def _batches(ids: Sequence[tuple[str, int]], most: int) -> Iterator[tuple[list[str], int]]:
    batch, total = list[str](), 0
    for query, rows in ids:
        if batch and total + rows > most:
            yield batch, total
            batch, total = [], 0
        batch.append(query)
        total += rows
    if batch:
        yield batch, total


@dataclass(frozen=True)
class FilePlan:
    """How one file is stored."""

    table: Table  # of that file alone
    record: StoredFile
    columns: list[str]  # the SQL of all but the code, `_person` and `_row`
    order: str | None  # the column of codes

    @property
    def part(self) -> Part:
        """The file, with its columns by field."""
        return self.table.parts[0]


@dataclass(frozen=True)
class PieceTask:
    """One stretch of a file's rows that a worker is to store."""

    plan: FilePlan
    row_range: tuple[int, int]
    folder: TableFolder
    people: list[str]
    exceptions: Path | None


@dataclass(frozen=True)
class WrittenPiece:
    """A piece that has been stored, with what checking it found."""

    piece: StoredPiece
    rows: int
    faults: dict[str, int]  # rows, by cause


def plan_file(session: Session, table: Table, copy: FileCopy) -> FilePlan:
    """Plan how to store the one file of `table`. Whatever lacks its proper type gets a typed column."""
    (part,), record = table.parts, copy.record
    own = {quote(column.name): column.name for column in record.columns}
    typed, parsed, numbered = {}, [], None
    for name, field in table.fields.items():
        first = part.columns[name][0]
        if field.kind in ("code", "label") or not (first.is_text or part.columns[name][1:]):
            continue
        value = cells.parsed(table, part, field)
        recipe = cells.recipe(value)
        is_own_text = (
            field.kind == "id" and not field.columns[1:] and first.sql in own and first.type == "VARCHAR"
        )
        if is_own_text and _can_number(table, first.sql):
            numbered, typed[recipe] = own[first.sql], "_person_id"
        elif is_own_text and _is_as_written(session, part, value, first.sql):
            typed[recipe] = own[first.sql]
        else:
            typed[recipe] = f"_{name}"
            parsed.append(
                f"{f'calendar_date({value})' if cells.is_dated(table, field) else value} as _{name}"
            )
    order = None
    if table.codes:
        code, first = cells.code(table, part), part.columns[table.codes[0]][0]
        if first.sql in own and first.type == "VARCHAR" and _is_as_written(session, part, code, first.sql):
            order = typed[cells.recipe(code)] = own[first.sql]
        else:
            order = typed[cells.recipe(code)] = "_code"
    counted = [own[sql] for sql in _counted(table, part) if sql in own and own[sql] != numbered]
    changes = {"typed": typed, "numbered": numbered, "counted": counted}
    kept = [sql for sql, name in own.items() if name not in (numbered, order)]
    return FilePlan(table, record.model_copy(update=changes), [*kept, *parsed], order)


def row_ranges(record: StoredFile, memory: int | None) -> list[tuple[int, int]]:
    """Cut a file's rows into pieces that are small enough to be sorted in memory."""
    most = memory // (_BYTES_PER_CELL * (len(record.columns) + 1)) if memory else _MOST_ROWS
    pieces = max(1, -(-record.rows // min(max(most, _FEWEST_ROWS), _MOST_ROWS)))
    return list(pairwise(record.rows * i // pieces for i in range(pieces + 1)))


def write_piece(session: Session, task: PieceTask) -> WrittenPiece:
    """Store one piece with the counts of its codes, and count its faulty rows."""
    table, record, store = task.plan.table, task.plan.record, task.folder.store
    part = replace(task.plan.part, row_ranges=(task.row_range,))
    session.functions("store/numbers")
    code = cells.code(table, part) if task.plan.order else None
    found = session.rows(f"select distinct {code} from {part.reader()} order by all") if code else []
    query = stage(
        "store/stored_rows",
        columns=task.plan.columns,
        reader=part.reader(numbered=True),
        id_column=record.numbered and quote(record.numbered),
        exceptions=task.exceptions and parquet(task.exceptions),
        is_not_empty=part.cells and cells.is_not_empty(part),
        code=code,
        code_column=task.plan.order and quote(task.plan.order),
        codes=[one for (one,) in found],
    )
    first, last = task.row_range
    group = min(max((last - first) // _ROW_GROUPS, _SMALLEST_GROUP), _LARGEST_GROUP)
    piece = StoredPiece(rows=task.folder.new_name("rows"), counts=None)
    with session.joining_as_written():
        ((rows,),) = session.rows(
            f"copy (\n{query}) to {bind(store / piece.rows)} ({_OPTIONS}, row_group_size {group})",
            "stored_rows",
        )
    layout = record.model_copy(update={"pieces": [piece]}).layout(0, store, task.people)
    stored = replace(
        table,
        parts=(replace(task.plan.part, files=(layout.file,), cells=()),),
        ids_as_numbers=bool(record.numbered),
    )
    if cells.date_field(table) or record.counted:
        piece = StoredPiece(rows=piece.rows, counts=task.folder.new_name("counts"))
        session.write(_counts(stored, record), store / str(piece.counts), "stored_counts")
    return WrittenPiece(piece, rows, _faults(session, stored))


def with_pieces(record: StoredFile, written: Sequence[WrittenPiece]) -> StoredFile:
    """Complete the record of a file with the pieces that were written of it."""
    changes = {
        "pieces": [one.piece for one in written],
        "rows": sum(one.rows for one in written),
        "faults": dict(sum((Counter(one.faults) for one in written), Counter[str]())),
    }
    return record.model_copy(update=changes)


def _is_as_written(session: Session, part: Part, value: str, column: str) -> bool:
    return not session.rows(f"select 1 from {part.reader()} where {value} is distinct from {column} limit 1")


def _can_number(table: Table, column: str) -> bool:
    """Tell whether numbers can replace the ids. Only dispensings are scanned for given people."""
    others = [name for name in table.parts[0].columns if name != "person_id"]
    is_only_an_id = all(one.sql != column for name in others for one in table.parts[0].columns[name])
    return table.contract == "dispensings" and is_only_an_id


def _counted(table: Table, part: Part) -> Iterator[str]:
    fields: list[Field] = [
        *(table.fields[name] for name in table.codes),
        *(one.field for one in table.filters),
    ]
    yield from dict.fromkeys(part.columns[field.name][0].sql for field in fields)


def _counts(table: Table, record: StoredFile) -> str:
    (part,), date = table.parts, cells.date_field(table)
    own = {quote(column.name) for column in record.columns}
    return stage(
        "store/stored_counts",
        columns=list(map(quote, record.counted)),
        date_columns=[one.sql for one in part.columns[date.name] if one.sql in own] if date else [],
        day=cells.value(table, part, date) if date else "0",
        reader=part.reader(with_ids=False),
    )


def _faults(session: Session, table: Table) -> dict[str, int]:
    """Count the faulty rows by cause, among those that the table's own `where` keeps."""
    query = f"select fault, count(*) from {relation(table)} where fault is not null group by all order by all"
    return {table.rules[fault].cause: rows for fault, rows in session.rows(query, "stored_faults")}


@dataclass(frozen=True)
class EarlierTable:
    """A table as the store has it."""

    store: Path
    table: StoredTable
    damaged: set[str]
    checksums: dict[str, Checksums]


@dataclass(frozen=True)
class TableUpdate:
    """The bringing up to date of one table of a store."""

    workers: Workers
    source: TableSource
    folder: TableFolder  # in the store that is being written
    request: Request
    given: dict[str, Any] | None

    def of(self, earlier: EarlierTable | None) -> StoredTable:
        """Keep what is unchanged of the `earlier` table, write the rest, and give the new record."""
        name, parts = self.source.table, self.source.split()
        kept = dict(self._unchanged(parts, earlier)) if earlier else {}
        people = earlier.table.people if earlier and kept else []
        for stored in (*people, *(stored for file in kept.values() for stored in file.names())):
            assert earlier is not None
            (self.folder.store / stored).parent.mkdir(parents=True, exist_ok=True)
            link_or_copy(earlier.store / stored, self.folder.store / stored)
        copies = self._read({number: part for number, part in enumerate(parts) if number not in kept})
        layouts = [
            kept[number].layout(number, self.folder.store, people)
            if number in kept
            else copies[number].record.layout_at(number, copies[number].path)
            for number in range(len(parts))
        ]
        settled: dict[str, SettledNotation] = {}
        table = self._open(layouts, settled)
        tidied = _tidied(table)
        if earlier and people and cells.recipe(tidied) != earlier.table.id_recipe:
            return self.of(None)  # this release tidies ids in another way

        with step(f"Checking {name}"):
            plans = {
                number: plan_file(self.workers.session, table.of_file(number), copy)
                for number, copy in copies.items()
            }
        people = self._number(people, [(plan, copies[number]) for number, plan in plans.items()], tidied)
        written = kept | self._write(plans, people)
        files = [written[number] for number in range(len(parts))]
        if earlier and kept and len(kept) < len(earlier.table.files):
            rows = [self.folder.store / piece.rows for one in files if one.numbered for piece in one.pieces]
            people = without_the_absent(self.workers.session, self.folder, people, rows)
        return StoredTable(
            given=self.given,
            source=written_keys(self.source.keys),
            files=files,
            warnings=StoredWarning.all_of(self.source.key_warnings()),
            people=people,
            id_recipe=cells.recipe(tidied) if people else None,
            settled={key: StoredNotation.of(notation, name) for key, notation in settled.items()},
            server=self.source.server_digest(),
        )

    def _unchanged(self, parts: list[TableSource], earlier: EarlierTable) -> Iterator[tuple[int, StoredFile]]:
        """Give the number and the record of each part that the store already has, whole."""
        table = earlier.table
        is_read_alike = reading_keys(table.source) == reading_keys(written_keys(self.source.keys))
        if not is_read_alike or earlier.damaged & set(table.people):
            return
        whole = {file.name: file for file in table.files if not earlier.damaged & set(file.names())}
        for number, part in enumerate(parts):
            if (file := whole.get(part.name)) and part.is_unchanged(file.fingerprint, file.stamp):
                yield number, file.model_copy(update={"stamp": part.stamp()})

    def _read(self, parts: dict[int, TableSource]) -> dict[int, FileCopy]:
        name, keys = self.source.table, self.source.keys
        wanted = wanted_columns(name, keys, self.request)
        with suppress(CaseCrossoverError):
            wanted += wanted_columns(name, keys, _widest(self.request))
        originals = [
            Original(part, wanted, part.fingerprints()[0], part.stamp(), self.workers.folder, self.folder)
            for part in parts.values()
        ]
        readers = self.workers if self.source.shared_paths() else replace(self.workers, client=None)
        paths = [path for part in parts.values() for path in part.shared_paths()]
        readers.require_visible([*paths, self.folder.store])
        return dict(zip(parts, readers.query(read_original, originals, f"Reading {name}"), strict=True))

    def _open(self, layouts: list[Layout], settled: dict[str, SettledNotation]) -> Table:
        """Open the table with every field of its contract. An unfit one fails only studies that use it."""
        name, source = self.source.table, self.source.keys
        opener = Opener(self.workers.session, Conversions(self.workers.folder), QuietWarnings())
        table = opener.settle(name, source, layouts, self.request, settled)
        with suppress(CaseCrossoverError):
            table = opener.settle(name, source, layouts, _widest(self.request), settled)
        return table

    def _number(self, people: list[str], planned: list[tuple[FilePlan, FileCopy]], tidied: str) -> list[str]:
        ids = [
            (
                f"select {quote(column)} as written from {parquet(copy.path)} "
                f"where file_row_number >= {first} and file_row_number < {last}",
                last - first,
            )
            for plan, copy in planned
            if (column := plan.record.numbered)
            for first, last in row_ranges(plan.record, None)
        ]
        if not ids:
            return people
        with step(f"Numbering the people of {self.folder.table}"):
            return add_people(
                self.workers.session, self.folder, people, ids, tidied, self.workers.resources.memory
            )

    def _write(self, plans: dict[int, FilePlan], people: list[str]) -> dict[int, StoredFile]:
        workers, exceptions = self.workers, None
        if any(plan.record.numbered for plan in plans.values()):
            exceptions = write_exceptions(workers.session, self.folder, people, workers.folder)
        tasks = [
            PieceTask(plan, row_range, self.folder, people, exceptions)
            for plan in plans.values()
            for row_range in row_ranges(plan.record, workers.resources.memory)
        ]
        written = workers.query(write_piece, tasks, f"Storing {self.folder.table}")
        return {
            number: with_pieces(
                plan.record, [one for task, one in zip(tasks, written, strict=True) if task.plan is plan]
            )
            for number, plan in plans.items()
        }


def _widest(request: Request) -> Request:
    return replace(request, unused=(), if_readable=())


def _tidied(table: Table) -> str:
    """Give the SQL that reads an id from the text `written`."""
    if "person_id" not in table.fields:
        return "null"
    part = replace(table.parts[0], columns={"person_id": (Column("written", "VARCHAR"),)})
    return cells.parsed(table, part, table.fields["person_id"])
