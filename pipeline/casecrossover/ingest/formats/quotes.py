"""Finds rows of a text file that two stray quotes have turned into one cell."""

from pathlib import Path

from casecrossover.ingest.formats.text import Dialect, data_rows, open_bytes
from casecrossover.runtime.progress import Warnings

_CHUNK = 1 << 20  # bytes
_ALL_BUT_QUOTES_AND_LINE_ENDS = bytes(set(range(256)) - set(b'"\n'))


def warn_of_swallowed_rows(name: str, path: Path, dialect: Dialect, warnings: Warnings) -> None:
    """Such a file is valid CSV, as is one with a note of several lines. Only its owner can tell which."""
    if len(dialect.header) > 1 and _has_open_quote(path, dialect) and (line := _first_suspect(path, dialect)):
        warnings.add(
            f"{name}, line {line}: a quoted cell runs over lines that look like rows, and they are not read. "
            "If its quotes are stray ones, remove them here and wherever else they occur."
        )


def _has_open_quote(path: Path, dialect: Dialect) -> bool:
    """Whether a line has an odd number of quotes. This costs little more than reading the bytes."""
    is_open = b""
    with open_bytes(path, dialect.compression) as file:
        while chunk := file.read(_CHUNK):
            if is_open or b'"' in chunk:
                odd = (is_open + chunk.translate(None, _ALL_BUT_QUOTES_AND_LINE_ENDS)).replace(b'""', b"")
                if b'"\n' in odd:
                    return True
                is_open = b'"' if odd.endswith(b'"') else b""
    return False


def _first_suspect(path: Path, dialect: Dialect) -> int | None:
    """The line of the first cell that has one row's worth of delimiters for each of its line ends."""
    per_row = len(dialect.header) - 1
    for lines, cells in data_rows(path, dialect):
        if cells is None:  # too long for any note
            return lines.start
        if len(lines) > 1 and any(c.count(dialect.delimiter) == per_row * c.count("\n") > 0 for c in cells):
            return lines.start
    return None
