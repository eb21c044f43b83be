"""Reads delimited text, and checks all of it for what its start does not show.

One quick pass over the bytes finds holes, stray quotes and a database client's closing lines. DuckDB then
scans the file in place where it can, and otherwise a copy.
"""

import io
import re
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path

from casecrossover.errors import DataError, counted
from casecrossover.inputs.formats import scanning
from casecrossover.inputs.formats.base import FileReading, not_whole
from casecrossover.inputs.formats.layout import NOT_ALL_READ, Column, Dialect, File, Layout, Spread
from casecrossover.inputs.formats.signatures import open_bytes
from casecrossover.inputs.formats.text import RULE, data_rows, sniff, write_regular
from casecrossover.notices import warning
from casecrossover.study.delimiters import Quoting, normal_name, records

_CHUNK = 1 << 20  # bytes
_TAIL = 2000
_HOLE = bytes(4096)  # a download reserves its file's full size, and fills it in
_STRETCH = 1 << 10  # bytes that the profile takes at a time
_SPREAD_OF_A_TABLE, _LEAST_OF_A_FILE = (
    2 << 20,
    64 << 10,
)  # bytes for the profile, which takes up to twice as many
_LINES_TRIED = 5  # of each chunk, among those with a quote
_COUNTS = (
    re.compile(r"\((\d+) ?[^\W\d][^\d,;|\t]*\)"),  # sqlcmd and psql, in any language
    re.compile(  # Oracle, Db2, MySQL, Hive, Snowflake
        r"(\d[\d,]*) (?:row|record)(?:s|\(s\))? (?:selected|in set|affected|returned|produced)\b.*", re.I
    ),
)
_REMARK = re.compile(r"|(Completion time|Elapsed|Time): [^,;|\t]*|SQL>.*|\x1a")
_BACKSLASH, _UNQUOTED = Quoting('"', "\\"), Quoting("", "")


@warning(exported=NOT_ALL_READ)
def rows_inside_a_quoted_cell(file: str, line: int) -> str:
    return (
        f"{file}, line {line}: a quoted cell runs over lines that look like rows, and they are not read. If "
        'its quotes are stray ones, remove them here and wherever else they occur, or set quote = "".'
    )


def read_delimited(reading: FileReading) -> Layout:
    """Work out how a text file is written, and check it from first byte to last."""
    path, dialect = reading.path, sniff(reading.path, reading.source, reading.wanted, reading.warnings)
    columns = [(header, Column(f"c{i}", "VARCHAR")) for i, header in enumerate(dialect.header)]
    if not dialect.is_regular:
        write = partial(write_regular, path, dialect, with_rows=not reading.columns_only)
        path = reading.convert([dialect.encoding, dialect.delimiter, dialect.skip], write, ".csv")
        dialect = replace(dialect, encoding="utf-8", compression="none")
    spread = None
    if not reading.columns_only:
        stretches = Stretches(max(_SPREAD_OF_A_TABLE // reading.files, _LEAST_OF_A_FILE))
        found = survey(reading.name, path, dialect, stretches)
        spread = stretches.written(reading.session.folder, found, dialect)
        if footer := find_footer(found):
            path, dialect = without_footer(reading, path, dialect, footer)
        dialect = settle_quoting(reading, path, dialect, found)
        warn_of_swallowed_rows(reading, path, dialect, found)
        if footer:
            check_count(reading, path, dialect, footer)
    layout = reading.layout(path, columns, dialect, has_empty_rows=True)
    return replace(layout, file=replace(layout.file, spread=spread))


@dataclass
class Survey:
    """What one pass over all the bytes of a text file has found."""

    size: int = 0  # once unpacked
    tail: bytes = field(default=b"", repr=False)
    has_open_quote: bool = False  # a line has an odd number of quotes
    has_stray_quote: bool = False  # a line with a quote is not a row by itself
    has_escaped_quote: bool = False  # one follows a backslash


class Stretches:
    """Short runs of whole lines at even steps through a file, whose length is not known beforehand."""

    def __init__(self, least_bytes: int) -> None:
        self._least = least_bytes
        self._step = self._next = 2 * _STRETCH
        self._taken: list[bytes] = []

    def take(self, chunk: bytes, position: int) -> None:
        """Take what is due of the chunk that starts at `position`. With too many, keep every other."""
        while (at := self._next - position) < len(chunk):
            first, last = chunk.find(b"\n", at), chunk.find(b"\n", at + _STRETCH)
            self._taken.append(chunk[first + 1 : last + 1])
            if len(self._taken) % 2 == 0 and len(self._taken) * _STRETCH >= 2 * self._least:
                self._taken, self._step = self._taken[1::2], 2 * self._step
            self._next += self._step

    def written(self, folder: Path, found: Survey, dialect: Dialect) -> Spread | None:
        """Write the lines to a working file, unless the file itself is small enough to be read."""
        if found.size <= 2 * self._least:
            return None
        lines = b"".join(self._taken)
        share, quote = len(lines) / found.size, dialect.quoting.quote.encode()
        if found.has_open_quote and quote:  # a stretch may begin or end inside a cell
            lines = b"".join(line for line in lines.splitlines(True) if line.count(quote) % 2 == 0)
        path = folder / f"spread-{uuid.uuid4().hex}.csv"
        path.write_bytes(lines)
        return Spread(path, share) if lines else None


def survey(name: str, path: Path, dialect: Dialect, stretches: Stretches) -> Survey:
    """Pass once over a file. This also proves a compressed one whole, which DuckDB does not check."""
    found, quote, is_open = Survey(), dialect.quoting.quote.encode(), b""
    all_but_quotes_and_line_ends = bytes(set(range(256)) - set(quote + b"\n"))
    with open_bytes(path, dialect.compression) as file:
        while chunk := file.read(_CHUNK):
            stretches.take(chunk, found.size)
            found.size, found.tail = found.size + len(chunk), (found.tail + chunk[-_TAIL:])[-_TAIL:]
            if b"\0" in chunk and _HOLE in chunk:
                raise not_whole(name, "text", "a stretch of it is blank")
            if not quote or not (is_open or quote in chunk):
                continue
            has_escape = b"\\" in chunk and b"\\" + quote in chunk
            found.has_escaped_quote |= has_escape
            if not found.has_open_quote:
                odd = (is_open + chunk.translate(None, all_but_quotes_and_line_ends)).replace(2 * quote, b"")
                found.has_open_quote = quote + b"\n" in odd
                is_open = quote if odd.endswith(quote) else b""
            for mark in (quote, b"\\" + quote) if has_escape else (quote,):
                lines = islice(_lines_with(mark, chunk), _LINES_TRIED)
                found.has_stray_quote = found.has_stray_quote or not all(_is_row(x, dialect) for x in lines)
    if found.tail.endswith(_HOLE[:8]):
        raise not_whole(name, "text", "its end is blank")
    return found


def _lines_with(mark: bytes, chunk: bytes) -> Iterator[bytes]:
    """Give the whole lines of a chunk that hold `mark`."""
    end = chunk.find(b"\n")
    while end >= 0 and (at := chunk.find(mark, end)) >= 0 and (end := chunk.find(b"\n", at)) >= 0:
        yield chunk[chunk.rfind(b"\n", 0, at) + 1 : end]


def _is_row(line: bytes, dialect: Dialect) -> bool:
    rows = records([line.decode(errors="replace")], dialect.delimiter, dialect.quoting, strict=True)
    return all(cells is not None for cells, _ in rows)


@dataclass(frozen=True)
class Footer:
    """The closing lines of a database client's output, such as "(6 rows affected)"."""

    rows: int  # that it says the file has
    start: int  # in bytes


def find_footer(found: Survey) -> Footer | None:
    """Find the lines with which a database client has closed the file, if there are any."""
    start = found.size
    for line in reversed(found.tail.splitlines(keepends=True)[1:]):
        start -= len(line)
        text = line.decode(errors="replace").strip()
        for pattern in _COUNTS:
            if count := pattern.fullmatch(text):
                return Footer(int(count[1].replace(",", "")), start)
        if not _REMARK.fullmatch(text):
            break
    return None


def without_footer(
    reading: FileReading, path: Path, dialect: Dialect, footer: Footer
) -> tuple[Path, Dialect]:
    """Copy the file line for line up to its footer, with the rules and the header of each page blank."""
    header = [normal_name(cell) for cell in dialect.header]
    first_name = next(filter(None, map(str.strip, dialect.header)), "").encode()

    def is_heading(line: bytes) -> bool:
        if b"--" not in line and first_name not in line:
            return False
        text = line.decode(errors="replace")
        cells, _ = next(records([text], dialect.delimiter, dialect.quoting))
        return bool(RULE.fullmatch(text)) or [normal_name(cell) for cell in cells or ()] == header

    def write(target: Path) -> None:
        with open_bytes(path, dialect.compression) as file, target.open("wb") as copy:
            position = 0
            for number, line in enumerate(io.BufferedReader(file)):
                if position >= footer.start:
                    break
                position += len(line)
                is_blank = number >= dialect.skip and (not line.strip(b" \r\n\f") or is_heading(line))
                copy.write(line[len(line.rstrip(b"\r\n")) :] if is_blank else line)

    options = ["without footer", dialect.delimiter, dialect.skip]
    return reading.conversions.convert(path, options, ".csv", write), replace(dialect, compression="none")


def check_count(reading: FileReading, path: Path, dialect: Dialect, footer: Footer) -> None:
    """Refuse a file that has another number of rows than its footer says."""
    scan = scanning.reader([File(reading.number, reading.name, path, dialect)], False, (), False)
    try:
        ((rows, filled),) = reading.session.rows(f"select count(*), count(c0) from {scan}")
    except DataError as error:
        raise DataError(str(error).replace(str(path), reading.name)) from None
    least = filled if len(dialect.header) == 1 else rows  # with one column, an empty line may be a row
    if not least <= footer.rows <= rows:
        raise DataError(
            f"{reading.name}: its last line says {counted(footer.rows, 'row')}, but it has {rows:,}. Export "
            "it again, or remove that line if the rows were changed on purpose."
        )


def settle_quoting(reading: FileReading, path: Path, dialect: Dialect, found: Survey) -> Dialect:
    """Keep the standard quoting, unless the file breaks it and keeps to another from first row to last."""
    is_declared = reading.source.quote is not None or reading.source.escape is not None
    if is_declared or not (found.has_stray_quote or found.has_open_quote):
        return dialect
    others = [_BACKSLASH] if found.has_escaped_quote else []
    if dialect.delimiter not in ",; ":  # which ordinary text holds, so that cells need quotes
        others.append(_UNQUOTED)
    if not others:
        return dialect
    try:
        _quoted_cells(reading, path, dialect)
    except DataError as error:
        for quoting in others:
            if _fits(reading, path, other := replace(dialect, quoting=quoting)):
                return other
        raise DataError(
            f"{str(error).replace(str(path), reading.name)} If quotes are ordinary characters in this "
            "file, set quote = \"\"; if a backslash stands before those inside a cell, set escape = '\\'."
        ) from None
    return dialect


def warn_of_swallowed_rows(reading: FileReading, path: Path, dialect: Dialect, found: Survey) -> None:
    """Warn of a quoted cell whose lines look like rows. Only its owner can tell it from a long note."""
    can_have = found.has_open_quote and dialect.quoting.quote and len(dialect.header) > 1
    if can_have and (line := _first_suspect(path, dialect)):
        reading.warnings.add(rows_inside_a_quoted_cell(Path(reading.name).name, line))


def _fits(reading: FileReading, path: Path, dialect: Dialect) -> bool:
    """Tell whether every row can be read in this dialect, with no quote left in an id or a code."""
    try:
        return not _quoted_cells(reading, path, dialect) or dialect.quoting != _UNQUOTED
    except DataError:
        return False


def _quoted_cells(reading: FileReading, path: Path, dialect: Dialect) -> int:
    """Read every row, and count those in which a wanted cell still starts with a quote."""
    wanted = reading.needed(dialect.header)
    tests = [f"ltrim(c{i}) like '\"%'" for i, header in enumerate(dialect.header) if header in wanted]
    scan = scanning.reader([File(reading.number, reading.name, path, dialect)], False, (), False)
    return int(reading.session.value(f"select count(*) filter ({' or '.join(tests)}) from {scan}"))


def _first_suspect(path: Path, dialect: Dialect) -> int | None:
    """Find the line of the first cell that has one row's worth of delimiters for each of its line ends."""
    per_row = len(dialect.header) - 1
    for lines, cells in data_rows(path, dialect):
        if cells is None:  # too long for any note
            return lines.start
        if len(lines) > 1 and any(c.count(dialect.delimiter) == per_row * c.count("\n") > 0 for c in cells):
            return lines.start
    return None
