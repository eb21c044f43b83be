"""SQL that reads one column as an id, a code, a label or a number. What cannot be read becomes null."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from casecrossover.runtime.engine import bind

MISSING = ("", "NA", "N/A", "#N/A", ".", "NULL", "NAN", "\\N")
_YES, _NO = ("TRUE", "YES", "Y"), ("FALSE", "NO", "N")
_WHOLE = ("TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER")
_EXACT_BELOW = {"FLOAT": 2**24, "DOUBLE": 2**53}
_NUMBER = r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?"
_EITHER_WAY = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1.234 or 1,234: a fraction, or a thousand
ROUNDED_BY_A_SPREADSHEET = r"\d[.,]?\d*[eE]\+\d+"


@dataclass(frozen=True)
class Column:
    """A column as it is stored."""

    sql: str
    type: str
    zone: str = "UTC"

    @property
    def is_whole(self) -> bool:
        return self.type in _WHOLE

    @property
    def is_float(self) -> bool:
        return self.type in _EXACT_BELOW

    @property
    def is_number(self) -> bool:
        return (
            self.is_whole
            or self.is_float
            or self.type.startswith(("DECIMAL", "HUGEINT", "UBIGINT", "BOOLEAN"))
        )

    @property
    def is_moment(self) -> bool:
        return self.type.startswith(("DATE", "TIMESTAMP"))

    @property
    def is_text(self) -> bool:
        return not (self.is_number or self.is_moment)

    @property
    def text(self) -> str:
        """As text, with no ".0" on a whole number."""
        if self.is_float:
            return f"coalesce({self.whole}::varchar, nullif({self.sql}, 'nan')::varchar)"
        if self.type.startswith("DECIMAL"):
            return rf"regexp_replace({self.sql}::varchar, '\.0*$|(\.\d*[1-9])0+$', '\1')"
        return _trimmed(f"{self.sql}::varchar") if self.is_text else f"{self.sql}::varchar"

    @property
    def whole(self) -> str:
        """A stored number as a whole number, where no digit can have been lost."""
        if self.is_whole:
            return f"{self.sql}::bigint"
        exact = f"{self.sql} = floor({self.sql}) and abs({self.sql}) < {_EXACT_BELOW[self.type]}"
        return f"case when {exact} then {self.sql}::bigint end"

    @property
    def is_blank(self) -> str:
        if self.is_text:
            return f"coalesce(list_contains({bind(MISSING)}, upper({self.text})), true)"
        return f"coalesce(isnan({self.sql}), true)" if self.is_float else f"{self.sql} is null"


def _trimmed(text: str) -> str:
    """DuckDB's `trim` takes spaces only, and is several times slower when it is given more to take."""
    for control in "\t\n\r":
        text = f"replace({text}, chr({ord(control)}), ' ')"
    return f"trim({text})"


def label(column: Column) -> str:
    if not column.is_text:
        return column.text
    return rf"case when not {column.is_blank} then regexp_replace({column.text}, '^(-?\d+)[.,]0+$', '\1') end"


def identifier(column: Column, as_text: bool) -> str:
    if column.is_whole or column.is_float:
        return f"({column.whole})::varchar" if as_text else column.whole
    if not column.is_text:
        return column.text
    raw = f"{column.sql}::varchar"
    # Most ids need no tidying, and that is far quicker to recognise than to do.
    return (
        f"case when regexp_full_match({raw}, '[0-9]+|[0-9A-Za-z-]{{5,}}') then {raw} "
        f"when not regexp_full_match({column.text}, '{ROUNDED_BY_A_SPREADSHEET}') then {label(column)} end"
    )


def written_code(column: Column) -> str:
    return f"{column.sql}::varchar" if column.is_text else column.text


def tidy_code(written: str) -> str:
    """Kept to plain functions, which a filter runs once per distinct code of a Parquet file."""
    return f"upper(replace({_trimmed(written)}, '.', ''))"


def number(column: Column, decimal: str | None) -> str:
    """With no known `decimal` mark, either is taken unless it could be a thousands mark."""
    if column.is_float:
        return f"case when isfinite({column.sql}) then {column.sql}::double end"
    if column.is_number:
        return f"{column.sql}::double"
    text = f"replace({column.text}, '\u2212', '-')"
    doubtful = {".": f"contains({text}, ',')", ",": f"contains({text}, '.')"}.get(
        decimal or "", f"regexp_full_match({text}, '{_EITHER_WAY}')"
    )
    # DuckDB's own cast is quick, but takes 1_0 for ten and any dot for a decimal point.
    plain = f"try_cast({column.sql}::varchar as double)"
    is_safe = " and ".join(
        f"not contains({column.sql}::varchar, '{mark}')" for mark in ("_" if decimal == "." else "_.")
    )
    return (
        f"case when isfinite({plain}) and {is_safe} then {plain} when list_contains({bind(_YES)}, "
        f"upper({text})) then 1 when list_contains({bind(_NO)}, upper({text})) then 0 when not {doubtful} "
        f"and regexp_full_match({text}, '{_NUMBER}') then replace({text}, ',', '.')::double end"
    )


def integer(column: Column, decimal: str | None) -> str:
    if column.type in ("TINYINT", "SMALLINT", "INTEGER", "UTINYINT", "USMALLINT", "BOOLEAN"):
        return f"{column.sql}::integer"
    if column.is_whole:
        return f"try_cast({column.sql} as integer)"
    value = number(column, decimal)
    general = f"case when {value} % 1 = 0 then try_cast({value} as integer) end"
    if not column.is_text:
        return general
    plain = f"try_cast({column.sql}::varchar as integer)"
    return f"case when {plain}::varchar = {column.sql}::varchar then {plain} else {general} end"


def filled(sample: Iterable[str | None]) -> list[str]:
    return [value.strip() for value in sample if value is not None and value.strip().upper() not in MISSING]


def looks_numeric(values: list[str]) -> bool:
    """Whether most values are numbers. The others are then faults, not categories."""
    numbers = sum(
        bool(re.fullmatch(r"[-+\u2212<>(]?[\d.,' ]*\d[.,]?([eE][-+]?\d+)?[-)]?", value))
        or value.upper() in _YES + _NO
        for value in values
    )
    return numbers >= 0.8 * len(values)


def decimal_marks(values: Iterable[str]) -> set[str]:
    """The marks that some value uses in a way that no thousands mark could be."""
    return {
        found[1]
        for value in set(values)
        if (found := re.fullmatch(r"[-+]?\d*([.,])\d+([eE][-+]?\d+)?", value))
        and not re.fullmatch(_EITHER_WAY, value)
    }
