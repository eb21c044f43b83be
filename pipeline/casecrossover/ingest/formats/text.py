"""Works out how a text file is written: compression, encoding, delimiter and header row."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Any

from casecrossover.errors import DataError
from casecrossover.runtime.progress import Warnings
from casecrossover.study.sources import Source

_INSPECTED = 16 << 20  # bytes
_HEAD = 500_000  # characters in which the header must stand
_HEADER_ROWS = 100
_DELIMITERS = ",;\t|"
_MARKS = {
    b"\xff\xfe\0\0": "utf-32",
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
    b"\xef\xbb\xbf": "utf-8-sig",
}
_WESTERN = re.compile("[\xa0-\xff\u20ac\u0152\u0153\u0160\u0161\u017d\u017e\u2013\u2014\u2019\u2026]{1,3}")


@dataclass(frozen=True)
class Dialect:
    compression: str
    encoding: str
    delimiter: str
    skip: int  # lines up to and including the header
    header: tuple[str, ...]
    is_regular: bool  # DuckDB can read the file as it is


def normal_name(name: str) -> str:
    """Column names compare without case, and with spaces, hyphens and underscores alike."""
    return re.sub(r"[\s_-]+", "_", name.strip(' \t\r\n\ufeff\xa0"')).casefold()


def header_row(rows: Sequence[Sequence[object]], wanted: Collection[str]) -> tuple[int, int]:
    """The row that names most of the wanted columns, or else the first of the usual width; and how many."""
    names = set(map(normal_name, wanted))
    hits = [len(names & {normal_name(str(cell)) for cell in row}) for row in rows]
    if max(hits, default=0):
        return hits.index(max(hits)), max(hits)
    widths = [sum(bool(cell) for cell in row) for row in rows]
    usual = Counter(filter(None, widths)).most_common(1)
    return next((i for i, width in enumerate(widths) if usual and width >= usual[0][0]), 0), 0


def sniff(path: Path, source: Source, wanted: Collection[str], warnings: Warnings) -> Dialect:
    with path.open("rb") as file:
        start = file.read(4)
    compression = "gzip" if start[:2] == b"\x1f\x8b" else "zstd" if start == b"\x28\xb5\x2f\xfd" else "none"
    with open_bytes(path, compression) as file:
        content = file.read(_INSPECTED)
    encoding = _encoding(path, content, source.encoding, wanted, warnings)
    text = _decode(content, encoding)
    if text is None:
        raise _wrong_encoding(path, encoding)
    if not text.strip() or "\0" in text[:1000]:
        cause = "is not text, nor in a format that can be read" if text.strip() else "is empty"
        raise DataError(f"{path}: the file {cause}. Export it again as CSV or Parquet, with a header row.")

    candidates = []
    for delimiter in source.delimiter or _DELIMITERS:
        rows, ends = [], []
        for row, line in islice(_records(io.StringIO(text[:_HEAD], newline=None), delimiter), _HEADER_ROWS):
            if row is not None:
                rows.append(row)
                ends.append(line)
        if rows:
            at, hits = header_row(rows, wanted)
            candidates.append(((hits, len(rows[at])), delimiter, ends[at], tuple(rows[at])))
    if not candidates:
        raise DataError(f"{path}: no header row was found. Export it again as CSV, with one.")
    _, delimiter, skip, header = max(candidates, key=lambda candidate: candidate[0])
    returns, pairs = text.count("\r"), text.count("\r\n")
    one_newline = not returns or (returns - text.endswith("\r") == pairs == text.count("\n"))
    empty_rows = {
        row for row in _empty_row(delimiter).findall(text) if row.count(delimiter) != len(header) - 1
    }
    is_regular = (
        encoding in ("utf-8", "utf-8-sig") and one_newline and not empty_rows and "\x1a" not in text[-2:]
    )
    return Dialect(compression, encoding, delimiter, skip, header, is_regular)


def write_regular(path: Path, dialect: Dialect, target: Path) -> None:
    """Copy the file as UTF-8 with one kind of line end and bare empty rows, line for line."""
    empty_row = _empty_row(dialect.delimiter)
    with _lines(path, dialect) as lines, target.open("w", encoding="utf-8", newline="\n") as copy:
        try:
            while chunk := lines.readlines(1 << 20):
                copy.write(empty_row.sub("\n", "\n" + "".join(chunk).rstrip("\x1a"))[1:])
        except UnicodeError:
            raise _wrong_encoding(path, dialect.encoding) from None


def line_of(path: Path, dialect: Dialect, row: int) -> int | None:
    """The line on which a data row starts, allowing for titles, blanks and quoted line ends."""
    for lines, cells in data_rows(path, dialect):
        if cells is None:
            break
        row -= bool(cells) or len(dialect.header) == 1
        if not row:
            return lines.start
    return None


def data_rows(path: Path, dialect: Dialect) -> Iterator[tuple[range, list[str] | None]]:
    """The lines and the cells of each row below the header."""
    with _lines(path, dialect, errors="replace") as lines:
        for _ in range(dialect.skip):
            lines.readline()
        first = dialect.skip + 1
        for cells, last in _records(lines, dialect.delimiter):
            own = range(first, dialect.skip + last + 1)
            yield own, cells
            first = own.stop


def _empty_row(delimiter: str) -> re.Pattern[str]:
    return re.compile(rf"\n[ \t{re.escape(delimiter)}]+(?=\r?\n|\r?\Z)")


def _records(lines: IO[str], delimiter: str) -> Iterator[tuple[list[str] | None, int]]:
    """Each row's cells and last line. A row with a cell of over 128 kB has None, and is the last."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
    try:
        for cells in reader:
            yield cells, reader.line_num
    except csv.Error:
        yield None, reader.line_num


@contextmanager
def open_bytes(path: Path, compression: str) -> Iterator[Any]:
    if compression == "zstd":
        import pyarrow

        file = pyarrow.input_stream(str(path), compression="zstd")
    else:
        file = gzip.open(path) if compression == "gzip" else path.open("rb")  # noqa: SIM115
    try:
        with file:
            yield file
    except (EOFError, zlib.error, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise DataError(f"{path}: the compressed file is damaged or cut short. Copy it again.") from None


@contextmanager
def _lines(path: Path, dialect: Dialect, errors: str = "strict") -> Iterator[IO[str]]:
    with open_bytes(path, dialect.compression) as file:
        yield io.TextIOWrapper(file, dialect.encoding, errors)


def _decode(content: bytes, encoding: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(content, final=len(content) < _INSPECTED)
    except UnicodeError:
        return None


def _encoding(
    path: Path, content: bytes, declared: str | None, wanted: Collection[str], warnings: Warnings
) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    if declared:
        return codecs.lookup(declared).name
    start = content[:200]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if _decode(content, "utf-8") is not None:
        return "utf-8"
    readings = {name: text for name in ("cp1252", "cp932") if (text := _decode(content, name)) is not None}
    for encoding, text in readings.items():
        if any(not name.isascii() and name.casefold() in text[:_HEAD].casefold() for name in wanted):
            return encoding
    words = set(re.findall(r"[^\0-\x7f]+", readings.get("cp1252", "\ufffd")))
    is_western = all(map(_WESTERN.fullmatch, words))
    japanese = "".join(re.findall(r"[^\0-\x7f]+", readings.get("cp932", "")))
    is_japanese = re.search("[\u3041-\u30ff]|[\u4e00-\u9fff]{2}", japanese)  # kana, or two kanji
    if "cp932" in readings and not is_western and is_japanese:
        return "cp932"
    if "cp1252" not in readings or ("cp932" in readings and not is_western):
        raise _wrong_encoding(path, "UTF-8, and neither clearly Windows-1252 nor clearly Shift-JIS")
    warnings.add(
        f"{path.name} is not UTF-8 and was read as Windows-1252. Set `encoding` to confirm or change that."
    )
    return "cp1252"


def _wrong_encoding(path: Path, encoding: str) -> DataError:
    return DataError(
        f'{path}: the text is not {encoding}. Set `encoding` for this table, such as "windows-1252" or '
        '"shift-jis".'
    )
