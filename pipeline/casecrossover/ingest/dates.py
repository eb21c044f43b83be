"""SQL that reads one column as days since 1970. What cannot be read becomes null."""

import re

from casecrossover.ingest.formats.layout import Column
from casecrossover.ingest.values import as_text, integer, number
from casecrossover.runtime.engine import bind

DAY_FIRST, MONTH_FIRST = "%d-%m-%Y", "%m-%d-%Y"
NEEDS_AN_ORDER = re.compile(r"\d{1,2}[-/.] ?\d{1,2}[-/.] ?\d{4}")

_ORIGINS = {"sas": -3653, "stata": -3653, "excel": -25569}  # day 0, in days since 1970
_PLAUSIBLE = "between date '1800-01-01' and date '9999-12-31'"  # which also rejects two-digit years
_UNAMBIGUOUS = ["%Y-%m-%d", "%Y%m%d", "%d%b%Y", "%d-%b-%Y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y"]
_TIME_OF_DAY = r"(\d)([T ]+\d{1,2}[:.]\d\d.*|T\d{4,6}.*|:\d\d:\d\d.*|Z|[-+]\d\d:\d\d|\x{65E5})$"


def day(column: Column, date_format: str | None, order: str | None, decimal: str | None) -> str:
    """`order` is DAY_FIRST or MONTH_FIRST where the column has settled it. A time of day is ignored."""
    if column.is_moment:
        return _days(f"{local_time(column)}::date")
    if date_format == "days":
        whole = integer(column, decimal)
        return f"case when {whole} between -10000000 and 10000000 then {whole} end"
    if date_format in _ORIGINS:
        serial = f"floor({number(column, decimal)}) + {_ORIGINS[date_format]}"
        counted = f"case when {serial} between -62091 and 2932896 then ({serial})::integer end"
        return f"coalesce({counted}, {written(column, _UNAMBIGUOUS)})" if column.is_text else counted
    if date_format:
        text, pattern = as_text(column), date_format
        if "%z" in pattern.lower():  # DuckDB would move the day to UTC
            text = rf"regexp_replace({text}, ' ?([-+]\d\d(:?\d\d)?|[A-Z]+)$', '')"
            pattern = re.sub(" ?%[zZ]", "", pattern)
        return (
            f"coalesce({_days(f'try_strptime({text}, {bind(pattern)})::date')}, {_fallback(column, pattern)})"
        )
    general = written(column, [*_UNAMBIGUOUS, order] if order else _UNAMBIGUOUS)
    if not column.is_text:
        return general
    raw = f"{column.sql}::varchar"
    return f"case when {raw} like '____-__-__' then {_days(f'try_cast({raw} as date)')} else {general} end"


def written(column: Column, patterns: list[str]) -> str:
    """The date in one of `patterns`, once the time is cut off and every separator is a hyphen."""
    bare = rf"regexp_replace(regexp_replace({as_text(column)}, '^(\d{{8}})[.,]0+$', '\1'), '{_TIME_OF_DAY}', '\1')"
    tidy = rf"regexp_replace({bare}, '[/., \x{{5E74}}\x{{6708}}]+', '-', 'g')"
    # Without the length, 2015111 would be read as 1 November.
    whole = rf"case when not regexp_full_match({as_text(column)}, '\d{{1,7}}([.,]0+)?') then {tidy} end"
    return _days(f"try_strptime({whole}, {bind(patterns)})::date")


def from_parts(columns: list[Column]) -> str:
    """From year, month and day columns. An unknown month is July, and an unknown day the first."""
    year, month, day_of_month = [*(integer(column, None) for column in columns), "null", "null"][:3]
    return _days(f"try(make_date({year}, coalesce({month}, 7), coalesce({day_of_month}, 1)))")


def fractional_day(column: Column, date_format: str | None) -> str:
    """Days since 1970 with the time of day, for periods shorter than a day."""
    if column.is_moment:
        return f"epoch({local_time(column)}::timestamp) / 86400"
    if "%" in (date_format or ""):
        return f"epoch(try_strptime({as_text(column)}, {bind(date_format)})) / 86400"
    return rf"epoch(try_cast(regexp_extract({as_text(column)}, '^\d{{4}}-.*') as timestamp)) / 86400"


def local_time(column: Column) -> str:
    """The clock time in the zone that the column was written in."""
    return f"timezone({bind(column.zone or 'UTC')}, {column.sql})" if column.is_instant else column.sql


def _fallback(column: Column, pattern: str) -> str:
    """Other files of the table may add a time or use ISO dates, unless `pattern` reads those its own way."""
    if re.match(r"%Y\W?%d", pattern):
        return "null"
    tidy = re.sub(r"[/., ]+", "-", pattern)
    return written(column, ["%Y-%m-%d", *([tidy] if tidy in (DAY_FIRST, MONTH_FIRST) else [])])


def _days(date: str) -> str:
    return f"case when {date} {_PLAUSIBLE} then ({date} - date '1970-01-01')::integer end"
