"""The codes in a `codes_file`: one on each line, or a column of a table."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

from casecrossover.errors import StudyError, listing
from casecrossover.study.delimiters import DELIMITERS, Header, Quoting, find_header, normal_name, records

_HEADS = ("code", "codes", "concept_id")
_CONCEPT_HEADS = ("concept_id", "conceptid")
_VOCABULARY_HEADS = {"vocab", "vocabulary"}  # beside these, Athena and ATLAS head the concept id "Id"
_TOO_WIDE = "it has more columns than the header. Give each code a row, and put other text in quotes."


def codes_in(path: Path, text: str, column: str | None = None, prefer_concept_id: bool = False) -> list[str]:
    """The codes under the heading `column`, or under a usual heading, or on lines of their own.

    `text` may hold replacement characters, as a description need not be readable. `prefer_concept_id` is
    for an OMOP study, as a list of concepts also has their codes in the source vocabulary.
    """
    lines = ["\n" if line.lstrip().startswith("#") else line for line in io.StringIO(text, newline=None)]
    heads = [column] if column else [*(_CONCEPT_HEADS if prefer_concept_id else ()), *_HEADS]
    header = find_header("".join(lines), heads) or Header(",", (), 0, 0, 0)
    columns = listing((cell.strip() for cell in header.cells), 30)
    if header.hits:
        skip, width = header.lines, len(header.cells)
        position = _position(header, heads, prefer_concept_id and not column)
        too_wide = _TOO_WIDE
    elif column:
        raise StudyError(f'{path}: it has no column "{column}". Set `codes_column` to one of: {columns}.')
    else:
        skip, width, position = 0, 1, 0
        too_wide = 'it has several columns. Head the one that holds the codes "code", or set `codes_column`'
        too_wide += f" to one of: {columns}." if len(header.cells) > 1 else "."
    codes = []
    for line, cells in _rows(path, lines, skip, header.delimiter):
        code = re.sub(r"\s+#\s.*", "", "".join(cells[position : position + 1])).strip()  # without a comment
        if any(cell.strip() for cell in cells[width:]) or any(mark in code for mark in DELIMITERS + "\n"):
            raise StudyError(f"{path}, line {line}: {too_wide}")
        if "\ufffd" in code:
            raise StudyError(f"{path}, line {line}: the code is not UTF-8. Save the file as UTF-8.")
        codes += [code] if code else []
    if not codes:
        raise StudyError(f"{path}: it holds no code. Write one code on each line.")
    return codes


def _position(header: Header, heads: list[str], takes_id: bool) -> int:
    """Of the first of `heads` that the header has."""
    names = [normal_name(cell) for cell in header.cells]
    if takes_id and _VOCABULARY_HEADS.intersection(names):
        heads = [*_CONCEPT_HEADS, "id", *heads]
    return next(names.index(head) for head in map(normal_name, heads) if head in names)


def _rows(path: Path, lines: list[str], skip: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the line on which it starts."""
    line = skip + 1
    for cells, last in records(lines[skip:], delimiter, Quoting(), strict=True):
        if cells is None:
            raise StudyError(f"{path}, line {line}: a quote is not closed where its cell ends. Correct it.")
        yield line, cells
        line = skip + last + 1
