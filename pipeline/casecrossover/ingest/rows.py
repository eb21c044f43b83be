"""The SQL that reads an opened table: each field's value, the rows to skip, and each row's fault."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import replace

from casecrossover.ingest import dates, values
from casecrossover.ingest.contracts import Field, Filter
from casecrossover.ingest.formats.layout import Column
from casecrossover.ingest.formats.text import normal_name
from casecrossover.ingest.table import Part, Table
from casecrossover.runtime.engine import ROWS_WANTED, Session
from casecrossover.runtime.statements import bind, quote, stage
from casecrossover.study.keys import day_number
from casecrossover.study.sources import EVERY_COLUMN

NOT_SELECTED, NO_DATE = "not selected by where", "with no date"


def rows_of(
    table: Table,
    *,
    numbered: bool = False,
    codes: str | None = None,
    people: str | None = None,
    with_skipped: bool = False,
) -> str:
    """A query with each field and `fault`.

    `codes` and `people` are queries of the codes as written, and of the ids as text with '' for none, to
    which the rows are narrowed before anything else is parsed. `numbered` adds each row's file and number
    and its cells as text. `with_skipped` keeps the rows that the study skips, and says why it does.
    """
    columns = [name for name in table.fields if name != "code"]
    columns += [f"null::{kind} as {name}" for name, kind in table.absent.items()]
    if table.contract in ("dispensings", "events", "series_events"):
        columns += [f"{bind(table.name)} as source", "code", "meets"]
    if numbered:
        columns += ["_file", "_row", *(f"stored_{name}::varchar as raw_{name}" for name in table.fields)]
    if with_skipped:
        columns += ["skipped_because", *(one.field.name for one in table.filters)]
    parts = [
        {
            "reader": part.reader(numbered),
            "cells": list(_cells(table, part, numbered, with_skipped)),
            "conditions": list(_conditions(table, part, codes, people, with_skipped)),
            "faults": list(_faults(table, part)),
        }
        for part in table.parts
    ]
    return stage("ingest/rows", parts=parts, columns=columns).rstrip()


def read(session: Session, table: Table, *, codes: str | None = None, people: str | None = None) -> str:
    """Make `rows_of` the view input.NAME, and give that name."""
    name = f"input.{quote(table.name)}"
    session.name(name, rows_of(table, codes=codes, people=people))
    return name


def relation(table: Table, *, numbered: bool = False, codes: str | None = None) -> str:
    """`rows_of` as a subquery."""
    return f"(\n{rows_of(table, numbered=numbered, codes=codes)}\n)"


def declared_missing(table: Table, field: Field) -> list[str]:
    """The values of `missing` for a field. A number given for every column is not meant for ids or codes."""
    names = {normal_name(name) for name in (field.name, *field.columns)}
    words = []
    for column, listed in table.source.missing.items():
        if normal_name(column) in names:
            words += listed
        elif column == EVERY_COLUMN:
            words += [word for word in listed if field.kind not in ("id", "code") or not word.isdigit()]
    return words


def skips_rows(table: Table) -> bool:
    return bool(table.filters) or _no_date(table, table.parts[0]) is not None


def _cells(table: Table, part: Part, numbered: bool, with_skipped: bool) -> Iterator[str]:
    checked_for_blanks = {rule.fields[0] for rule in table.rules if rule.unless_blank}
    for name, field in table.fields.items():
        if name != "code":
            yield f"{_value(table, part, field)} as {name}"
        if numbered or name in checked_for_blanks:
            yield f"{_known(table, part, field)[0].sql} as stored_{name}"
    if table.contract in ("dispensings", "events", "series_events"):
        yield f"{_code(table, part)} as code"
        owners = dict.fromkeys(one.owner for one in table.filters if one.owner)
        met = [f"case when {_meets(table, part, owner)} then {bind(owner)} end" for owner in owners]
        yield f"[{', '.join(met)}] as meets" if met else "null::varchar[] as meets"
    if numbered:
        yield "_file, _row"
    if with_skipped:
        yield from (f"{_filtered(part, one)} as {one.field.name}" for one in table.filters)
        yield (
            f"case when not {_meets(table, part, None)} then '{NOT_SELECTED}' "
            f"when {_no_date(table, part) or 'false'} then '{NO_DATE}' end as skipped_because"
        )


def _conditions(
    table: Table, part: Part, codes: str | None, people: str | None, with_skipped: bool
) -> Iterator[str]:
    yield ROWS_WANTED
    if part.cells:  # an empty line is no row
        yield f"coalesce({', '.join(f'{cell}::varchar' for cell in part.cells)}) is not null"
    if not with_skipped and any(one.owner is None for one in table.filters):
        yield _meets(table, part, None)
    if not with_skipped and (no_date := _no_date(table, part)):
        yield f"not ({no_date})"
    if codes and table.codes:
        column = _known(table, part, table.fields["code"])[0]
        if column.is_whole and not table.separator:  # which spares turning each row's number into text
            yield (
                f"coalesce({column.sql}, -1) in (select coalesce(try_cast(code as bigint), -1) from "
                f"({codes}))"
            )
        else:
            yield f"{_code(table, part)} in ({codes})"
    if people:
        yield f"coalesce({_value(table, part, table.fields['person_id'])}, '') in ({people})"


def _faults(table: Table, part: Part) -> Iterator[tuple[str, str]]:
    for number, rule in enumerate(table.rules):
        if condition := rule.condition:
            if rule.unless_blank:
                stored = replace(part.columns[rule.fields[0]][0], sql=f"stored_{rule.fields[0]}")
                condition += f" and not {values.is_blank(stored)}"
            yield condition, str(number)


def _code(table: Table, part: Part) -> str:
    cells = [values.code(_known(table, part, table.fields[name])[0]) for name in table.codes]
    return (
        f"concat_ws({bind(table.separator)}, {', '.join(cells)})"
        if len(cells) > 1
        else "".join(cells) or "''"
    )


def _filtered(part: Part, one: Filter) -> str:
    return f"coalesce({values.label(part.columns[one.field.name][0])}, '')"


def _meets(table: Table, part: Part, owner: str | None) -> str:
    tests = [
        f"list_contains({bind(one.values)}, {_filtered(part, one)})"
        for one in table.filters
        if one.owner == owner
    ]
    return f"({' and '.join(tests) or 'true'})"


def _no_date(table: Table, part: Part) -> str | None:
    """True of a row to skip. A date that the study declares missing is no fault, even if a blank one is."""
    field = table.fields.get("date") or table.fields.get("start_date")
    if field is None:
        return None
    unknown = " and ".join(map(values.is_blank, _known(table, part, field)))
    if table.source.blank_date == "skip":
        return unknown
    if declared_missing(table, field):
        return f"{unknown} and not {values.is_blank(part.columns[field.name][0])}"
    return None


def _notation(table: Table, part: Part) -> dates.Notation:
    return dates.Notation(table.source.date_format, table.date_order, part.decimal, table.source.timezone)


def _known(table: Table, part: Part, field: Field) -> list[Column]:
    """A field's columns, with null for the values that the study declares missing."""
    columns = list(part.columns[field.name])
    if not (words := declared_missing(table, field)):
        return columns
    listed = [word for word in words if re.fullmatch(r"\d{4}-\d\d-\d\d", word)]
    is_listed_date = []
    if listed and field.kind in ("date", "any_date"):
        day = (
            dates.from_parts(columns, False) if columns[1:] else dates.day(columns[0], _notation(table, part))
        )
        is_listed_date = [f"list_contains({bind(listed)}, left({columns[0].sql}::varchar, 10))"]
        is_listed_date.append(f"list_contains({bind(list(_day_numbers(listed)))}::integer[], {day})")
    return [
        replace(
            column,
            sql=f"(case when {' or '.join([values.is_one_of(column, words), *is_listed_date])} then null "
            f"else {column.sql} end)",
        )
        for column in columns
    ]


def _day_numbers(texts: list[str]) -> Iterator[int]:
    for text in texts:
        try:
            yield day_number(datetime.date.fromisoformat(text))
        except ValueError:  # such as 0000-00-00, which is compared as text
            continue


def _value(table: Table, part: Part, field: Field) -> str:
    columns = _known(table, part, field)
    match field.kind:
        case "id":
            return values.identifier(columns[0], table.has_text_ids)
        case "code":
            return values.code(columns[0])
        case "label":
            return values.label(columns[0])
        case "integer":
            return values.integer(columns[0], part.decimal)
        case "date" | "any_date":
            return _day(table, part, field, columns)
        case "timestamp":
            return dates.fractional_day(columns[0], _notation(table, part))
        case _:
            return values.number(columns[0], part.decimal)


def _day(table: Table, part: Part, field: Field, columns: list[Column]) -> str:
    is_end = field.name == "end_date"
    if len(columns) == 1:
        day = dates.day(columns[0], _notation(table, part), is_end)
    elif field.name == "birth_date":
        in_full = table.fields.get("birth_datetime")
        day = dates.birth_from_parts(columns, _value(table, part, in_full) if in_full else "null::integer")
    else:
        day = dates.from_parts(columns, is_end)
    if is_end and table.source.blank_end == "open":
        return f"case when {' and '.join(map(values.is_blank, columns))} then {dates.OPEN_END} else {day} end"
    return day
