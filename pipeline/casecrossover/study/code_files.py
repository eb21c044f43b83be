"""The codes in a `codes_file`: one on each line, or a column of a table."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path

from casecrossover.errors import StudyError

_HEADS = ("code", "codes", "concept_id")
_DELIMITERS = ",;\t|"
_NO_HEADER = 'it has several columns. Head the one that holds the codes "code".'
_TOO_WIDE = "it has more columns than the header. Give each code a row, and put other text in quotes."


def codes_in(path: Path, text: str) -> list[str]:
    """`text` may hold replacement characters, as a description need not be readable."""
    lines = ["\n" if line.lstrip().startswith("#") else line for line in io.StringIO(text, newline=None)]
    delimiter, skip, column, width = _layout(lines)
    codes = []
    for line, cells in _rows(path, lines, skip, delimiter):
        code = "".join(cells[column : column + 1]).strip()
        if any(cell.strip() for cell in cells[width:]) or any(mark in code for mark in _DELIMITERS + "\n"):
            raise StudyError(f"{path}, line {line}: {_TOO_WIDE if skip else _NO_HEADER}")
        if "\ufffd" in code:
            raise StudyError(f"{path}, line {line}: the code is not UTF-8. Save the file as UTF-8.")
        codes += [code] if code else []
    if not codes:
        raise StudyError(f"{path}: it holds no code. Write one code on each line.")
    return codes


def _layout(lines: list[str]) -> tuple[str, int, int, int]:
    """The delimiter, the lines up to and including any header, the column of codes, and the width."""
    for number, line in enumerate(lines[:100]):
        for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
            cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
            header = [cell.strip().lower() for cell in cells]
            if columns := [header.index(head) for head in _HEADS if head in header]:
                return delimiter, number + 1, columns[0], len(header)
    return max(_DELIMITERS, key="".join(lines).count), 0, 0, 1


def _rows(path: Path, lines: list[str], skip: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the line on which it starts."""
    reader = csv.reader(lines[skip:], delimiter=delimiter, skipinitialspace=True, strict=True)
    line = skip + 1
    try:
        for cells in reader:
            yield line, cells
            line = skip + reader.line_num + 1
    except csv.Error:
        raise StudyError(
            f"{path}, line {line}: a quote is not closed where its cell ends. Correct it."
        ) from None
