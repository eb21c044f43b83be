"""The keys of a code list."""

from typing import Annotated

from pydantic import BeforeValidator

from casecrossover.study.keys import Listed, PathText, Section, key


def normal_code(code: str) -> str:
    """Codes compare without case, outer spaces or dots."""
    return code.strip().replace(".", "").upper()


def _code(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"{value} is not text. Put the code in quotes, so that every digit is kept")
    if not normal_code(str(value)) or "*" in str(value).strip()[:-1]:
        raise ValueError(f'"{value}" is not a code. Write it whole, or as a prefix with one "*" at the end')
    return str(value)


Codes = Listed[Annotated[str, BeforeValidator(_code)]]


class Coded(Section):
    """Anything that selects rows by their code."""

    codes: Codes | None = key(None, 'The codes. `"N06AB*"` is a prefix. With no code, every row counts.')
    codes_file: PathText | None = key(None, "More codes: one on each line, or a column of a table.")
