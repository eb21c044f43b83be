"""Opens a table: finds the wanted fields in each file, and settles how their values are written."""

import dataclasses
import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, TypeAlias

from casecrossover.engine.session import Session, quote
from casecrossover.errors import (
    MOST_CHOICES,
    CaseCrossoverError,
    DataError,
    StudyError,
    listing,
    raise_all,
    suggest,
)
from casecrossover.inputs.code_lists import CodeList
from casecrossover.inputs.contracts import Field, Filter, Rule, contract
from casecrossover.inputs.formats import scanning
from casecrossover.inputs.formats.base import Conversions, Reader
from casecrossover.inputs.formats.layout import Column, Layout
from casecrossover.inputs.notation import (
    Sample,
    SettledNotation,
    check_lost_digits,
    check_times,
    settle_date_order,
    settle_decimal,
    settle_kind,
)
from casecrossover.inputs.sources.omop import with_inpatient_visits
from casecrossover.inputs.sources.protocol import TableSource
from casecrossover.inputs.table import Part, Table
from casecrossover.inputs.values import LIKE_DATA
from casecrossover.notices import Notice, QuietWarnings, Warnings, warning
from casecrossover.study.delimiters import normal_name
from casecrossover.study.keys import unused_key
from casecrossover.study.sources import EVERY_COLUMN, Source

_NOUNS = {"id": "person id", "integer": "whole number", "label": "value", "timestamp": "time"}
_NO_HEADER = (
    "The file seems to have no header row: list its columns as `names`, with their `widths` if they have "
    "fixed positions."
)
_ONE_SLIP = 0.9  # of likeness, as in day_supply and days_supply
_TEXTS_SAMPLED, _NUMBERS_SAMPLED = 5000, 100  # rows of each file
_FILES_SAMPLED_AT_ONCE = 32


@dataclass(frozen=True)
class Request:
    """What a design wants from one table."""

    contract: str
    extra: tuple[Field, ...] = ()  # columns that the study names
    needed: tuple[str, ...] = ()  # optional in the contract, but not for this study
    unused: tuple[str, ...] = ()
    if_readable: tuple[str, ...] = ()  # dates that only describe the cases, and so can fail no run
    wheres: Mapping[str, Mapping[str, Sequence[str]]] = dataclasses.field(
        default_factory=dict
    )  # by code list
    shape: Mapping[str, str] = dataclasses.field(
        default_factory=dict
    )  # columns to give as null where they are absent
    inherited: Mapping[str, object] = dataclasses.field(default_factory=dict)  # keys of another table
    lists: Sequence[CodeList] = ()  # if these are given, a run needs no rows but those of their codes


def wanted_fields(name: str, source: Source, request: Request) -> Iterator[Field]:
    """Give the fields to read, each with the user's names for its columns."""
    known = {field.name: field for field in contract(request.contract).fields}
    _check_mapping(name, source, request, known)
    taken = {normal_name(column) for column in source.columns.values() if isinstance(column, str)}
    for wanted in known.values():
        given = source.columns.get(wanted.name)
        columns = [given] if isinstance(given, str) else given or [wanted.name]
        must_exist = wanted.must_exist or wanted.name in request.needed or given is not None
        if wanted.name in request.unused or given in ("", []) or (not must_exist and wanted.name in taken):
            continue
        if wanted.name in request.if_readable:
            yield replace(wanted, kind="any_date", columns=tuple(columns), must_exist=False)
        elif wanted.kind == "code":
            for i, column in enumerate(columns):
                numbered = f"code_{i + 1}" if i else "code"
                yield replace(wanted, name=numbered, columns=(column,), must_exist=must_exist)
        else:
            yield replace(wanted, columns=tuple(columns), must_exist=must_exist)
    yield from request.extra


def wanted_filters(source: Source, request: Request) -> Iterator[Filter]:
    """Give a filter for each column of the table's own `where`, and of each code list's."""
    wheres = [(None, source.where), *request.wheres.items()]
    each = [(owner, column, listed) for owner, where in wheres for column, listed in where.items()]
    for i, (owner, column, listed) in enumerate(each):
        mapped = source.columns.get(column)
        named = Field(f"where{i}", "label", (mapped if mapped and isinstance(mapped, str) else column,))
        spellings = [text.strip().removesuffix(".0") for text in listed]
        for truth in {"true", "false"} & set(spellings):  # as text files write them
            spellings += [truth.upper(), truth.capitalize()]
        yield Filter(owner, named, tuple(spellings))


def check_missing_key(name: str, source: Source, wanted: Collection[Field], request: Request) -> None:
    """Refuse a `missing` that names a column which is not read."""
    known = [
        column for one in (*wanted, *contract(request.contract).fields) for column in (one.name, *one.columns)
    ]
    for column in source.missing.keys() - {EVERY_COLUMN}:
        if normal_name(column) not in map(normal_name, known):
            read = dict.fromkeys(column for one in wanted for column in one.columns)
            raise StudyError(
                f'[data.{name}]: missing names "{column}", which is not read. {suggest(column, read)}'
            )


def _check_mapping(name: str, source: Source, request: Request, known: Mapping[str, Field]) -> None:
    for key, columns in source.columns.items():
        if key not in known:
            raise StudyError(
                f'[data.{name}]: columns has the unknown key "{key}"; write contract name = your name. '
                + suggest(key, known)
            )
        if not columns and (known[key].must_exist or key in request.needed):
            raise StudyError(f"[data.{name}]: the study needs {key}. Name its column.")
        count = len(columns) if isinstance(columns, list) else 1
        if known[key].kind == "date" and count > 3:
            raise StudyError(f"[data.{name}]: {key} takes one column, or those of year, month and day.")
        if count > 1 and known[key].kind != "date" and key not in ("code", "person_id"):
            raise StudyError(
                f"[data.{name}]: {key} takes one column. Name just one, or compute it from several with a "
                "`query`."
            )
    ids = source.columns.get("person_id", "person_id") if "person_id" in known else None
    if ids and source.columns.get("code") == ids:
        raise StudyError(f"[data.{name}]: code and person_id are the same column. Correct one of them.")
    of_ids = set(map(normal_name, [ids] if isinstance(ids, str) else ids or ()))
    for column in (one.columns[0] for one in request.extra if normal_name(one.columns[0]) in of_ids):
        raise StudyError(
            f'[data.{name}]: the study uses "{column}" as a variable, which would put person ids in the '
            "estimates. Remove that entry: each person is compared with themselves already."
        )


def field_rules(fields: Collection[Field]) -> Iterator[Rule]:
    """Give the rules that each field's values are readable, and within their limits."""
    for one in fields:
        name, where = one.name, f'in column "{one.columns[0]}"'
        if one.kind in ("code", "any_date") or (one.kind == "label" and not one.must_be_filled):
            continue
        cause = f"no readable {_NOUNS.get(one.kind, one.kind)} {where}"
        yield Rule(cause, _remedy(one), (name,), f"{name} is null", unless_blank=not one.must_be_filled)
        for limit, side, sign in ((one.minimum, "below", "<"), (one.maximum, "above", ">")):
            if limit is not None:
                remedy = 'Correct them, declare a value that means "unknown" with `missing`'
                yield Rule(f"a value {side} {limit} {where}", remedy, (name,), f"{name} {sign} {limit}")


def _remedy(one: Field) -> str:
    if one.kind == "id":
        return "Correct them (an id that was saved as a rounded number must be exported again, as text)"
    remedy = "Correct them"
    if one.kind == "date" and one.columns[1:]:
        return (
            "A list of columns means year, month and day. Correct them, take the earliest of several dates "
            'with a `query` such as "select *, least(as_date(a), as_date(b)) as day from NAME"'
        )
    if one.kind == "date":
        if one.must_be_filled and one.name == "end_date":
            remedy += ', set blank_end = "open" if a blank means that the spell goes on'
        elif one.must_be_filled:
            remedy += ', set blank_date = "skip" if a blank means that nothing happened'
        remedy += ', give date_format (such as "%d/%m/%Y"; for day numbers "days", "sas", "stata" or "excel")'
    elif one.kind in ("number", "integer"):
        remedy += ' (a number has no thousands mark; decimal = "," or "." settles the other)'
    return f'{remedy}, declare a value that means "unknown" with `missing`, compute the column with a `query`'


@warning(exported="A column whose name is nearly that of an optional one was not read.")
def similar_column_not_read(table: str, column: str, field: str) -> str:
    return (
        f'{table}: column "{column}" is not read. If it is {field}, set columns = {{ {field} = "{column}" }} '
        f'under [data.{table}], and otherwise {field} = "".'
    )


# By a source's identity and what was asked of it: that source, its table, and the warnings of opening it.
KnownTables: TypeAlias = dict[tuple[int, bool, str], tuple[TableSource, Table, list[Notice]]]


@dataclass(frozen=True)
class Opener:
    """Opens the tables of one run."""

    session: Session
    conversions: Conversions
    warnings: Warnings
    every_row: bool = True  # also those of codes that the study has no use for
    known: KnownTables = dataclasses.field(default_factory=dict)

    def open(self, source: TableSource, request: Request) -> Table:
        """Give the table with the fields of `request`. Variants that ask the same of it open it once."""
        # Only a query's rows depend on the code lists.
        asked = request if source.keys.query or source.keys.query_file else replace(request, lists=())
        if (key := (id(source), self.every_row, repr(asked))) not in self.known:
            before = len(self.warnings.words)
            self.known[key] = source, self._open(source, request), list(self.warnings)[before:]
        _, table, notices = self.known[key]
        for notice in notices:
            self.warnings.add(notice)
        return table

    def _open(self, source: TableSource, request: Request) -> Table:
        reader = Reader(self.session, self.conversions, self.warnings, self.session.is_dry_run)
        if not self.every_row and (code_column := _selecting_column(source.keys, request)):
            source = source.for_lists(code_column, request.lists)
        layouts = source.layouts(reader, wanted_columns(source.table, source.keys, request))
        for notice in source.key_warnings():
            self.warnings.add(notice)
        table = self.settle(source.table, source.keys, layouts, request, source.settled())
        for notice in _unused_keys(table):
            self.warnings.add(notice)
        return table

    def settle(
        self,
        name: str,
        source: Source,
        layouts: list[Layout],
        request: Request,
        settled: dict[str, SettledNotation],
    ) -> Table:
        """Give the table of these layouts. `settled` has what was found for them before, and is added to."""
        source = with_inpatient_visits(source).changed(**request.inherited)
        fields, filters = list(wanted_fields(name, source, request)), tuple(wanted_filters(source, request))
        check_missing_key(name, source, fields, request)
        present = _find_fields(name, [*fields, *(one.field for one in filters)], layouts)
        found = [field for field in present if field in fields]
        for notice in _near_misses(name, fields, present, layouts[0]):
            self.warnings.add(notice)
        parts = [_part(layout, present) for layout in layouts]

        def table(kinds: list[str], decimals: list[str | None], date_order: str | None = None) -> Table:
            typed = {f.name: replace(f, kind=kind) for f, kind in zip(found, kinds, strict=True)}
            row_rules = [
                rule
                for rule in contract(request.contract).rules
                if typed.keys() >= set(rule.fields) and rule.reversals in (None, source.reversals)
            ]
            return Table(
                name,
                request.contract,
                source,
                typed,
                _merge([replace(part, decimal=mark) for part, mark in zip(parts, decimals, strict=True)]),
                (*field_rules(typed.values()), *row_rules),
                filters,
                {column: kind for column, kind in request.shape.items() if column not in typed},
                date_order,
            )

        key = json.dumps([(field.name, field.kind, field.columns) for field in found])
        if key not in settled:
            # Text ids are looked at only beside numeric ones, and are slow to read.
            has_numbers = any(c.is_number for part in parts for c in part.columns.get("person_id", ()))
            sampled = [f for f in found if f.kind != "label" and (f.kind != "id" or has_numbers)]
            samples = self._samples([part.at_start() for part in parts], sampled, source)
            typed = {field.name: settle_kind(field, source, parts, samples) for field in found}
            kinds = [field.kind for field in typed.values()]
            decimals = [
                settle_decimal(name, source, _as_written(part), typed, sample)
                for part, sample in zip(parts, samples, strict=True)
            ]
            date_order, warnings = self._check(table(kinds, decimals), samples)
            settled[key] = SettledNotation(kinds, decimals, date_order, warnings)
        notation = settled[key]
        for notice in notation.warnings:
            self.warnings.add(notice)
        return table(notation.kinds, notation.decimals, notation.date_order)

    def _check(self, table: Table, samples: list[Sample]) -> tuple[str | None, list[Notice]]:
        """Give the order of day and month, and the warnings that the samples lead to."""
        warnings = QuietWarnings()
        check_lost_digits(table, samples, warnings)
        if not self.session.is_dry_run:
            starts = replace(table, parts=tuple(part.at_start() for part in table.parts))
            check_times(self.session, starts, samples, warnings)
        return settle_date_order(self.session, table, samples, warnings), list(warnings)

    def _samples(self, parts: list[Part], fields: list[Field], source: Source) -> list[Sample]:
        """Give for each file the first values of the columns whose type does not say how to read them."""
        missing = {word.strip().upper() for words in source.missing.values() for word in words}
        queries = [query for n, part in enumerate(parts) if (query := _sample_query(n, part, fields, source))]
        # Each scan of text holds a large buffer.
        at_once = 1 if any(part.files[0].dialect for part in parts) else _FILES_SAMPLED_AT_ONCE
        rows: list[list[tuple[Any, ...]]] = [[] for _ in parts]
        for first in range(0, 0 if self.session.is_dry_run else len(queries), at_once):
            for row in self.session.rows(" union all ".join(queries[first : first + at_once])):
                rows[row[-1]].append(row)
        return [
            {
                field.name: _kept(field, cells, missing)
                for field, cells in zip(fields, zip(*of_file, strict=True), strict=False)
            }
            for of_file in rows
        ]


def _unused_keys(table: Table) -> Iterator[Notice]:
    """Warn of each key that is about a kind of column of which the study reads none in this table."""
    source, kinds = table.source, {field.kind for field in table.fields.values()}
    has_day_numbers = source.date_format is not None and "%" not in source.date_format
    is_of_use = {
        # A query may have used these two, and "days" is asked of every table.
        "date_format": (
            "date",
            source.query or table.counts_days or kinds & {"date", "any_date", "timestamp"},
        ),
        "decimal": ("number", source.query or has_day_numbers or kinds & {"number", "integer"}),
        "code_match": ("code", table.codes),
        "code_separator": ("code", table.codes),
        "reversal_days": ("amount", table.fields.keys() & {"days_supply", "quantity", "packages"}),
    }
    for key in source.given(*is_of_use):
        noun, is_used = is_of_use[key]
        if not is_used:
            yield unused_key(
                f"data.{table.name}", key, "Remove it", f"the study reads no {noun} from this table"
            )


def wanted_columns(name: str, source: Source, request: Request) -> list[str]:
    """List the columns that a study reads of a table, by the user's names."""
    source = with_inpatient_visits(source)
    fields = list(wanted_fields(name, source, request))
    check_missing_key(name, source, fields, request)
    fields += [one.field for one in wanted_filters(source, request)]
    return [column for field in fields for column in field.columns]


def _selecting_column(source: Source, request: Request) -> str | None:
    """Name the one column of codes, if no result counts the rows of codes that are in no list."""
    column = source.columns.get("code", "code")
    counts_all = source.given("where", "missing", "blank_date", "on_invalid", "code_separator")
    selects = request.lists and not any(one.takes_all for one in request.lists)
    return column if selects and isinstance(column, str) and not counts_all else None


def _sample_query(number: int, part: Part, fields: list[Field], source: Source) -> str | None:
    """Give the SQL for a file's first rows: each field as text, or null if its type will do, and `number`."""
    of_numbers = ("time", "date") if source.date_format == "days" else ("time",)
    columns = {
        field.name: column
        for field in fields
        if (column := part.columns[field.name][0]).is_text or (column.is_number and field.kind in of_numbers)
    }
    if not columns:
        return None
    size = _TEXTS_SAMPLED if any(column.is_text for column in columns.values()) else _NUMBERS_SAMPLED
    cells = [f"{columns[one.name].sql if one.name in columns else 'null'}::varchar" for one in fields]
    reader = replace(part, row_ranges=((0, size),)).reader()  # so that no second row group is read
    first_rows = f"(select {', '.join(cells)}, {number} from {reader} limit {size})"
    has_only_codes = all(field.kind == "code" for field in fields if field.name in columns)
    return f"(select distinct * from {first_rows})" if has_only_codes else first_rows


def _kept(field: Field, cells: Sequence[str | None], missing: Collection[str]) -> list[str | None]:
    """Keep the values that are not declared missing: once each, unless their shares settle the kind."""
    values = cells if field.kind in ("value", "time") else dict.fromkeys(cells)
    return [value for value in values if value is not None and value.strip().upper() not in missing]


def _as_written(part: Part) -> Part:
    """Give a copy its original's dialect again, as the delimiter is a clue to the decimal mark."""
    return replace(part, files=tuple(replace(f, dialect=f.dialect or f.written_as) for f in part.files))


def _lookup(layout: Layout, column: str) -> Column | None:
    for same in (str, normal_name):
        matches = [stored for header, stored in layout.columns if same(header) == same(column)]
        if len(matches) > 1:
            raise DataError(
                f'{layout.file.name}: {len(matches)} columns are named "{column}". Rename all but one.'
            )
        if matches:
            return matches[0]
    folders = [key for key in layout.partitions if normal_name(key) == normal_name(column)]
    return Column(quote(folders[-1]), "VARCHAR") if folders else None


def _find_fields(name: str, fields: list[Field], layouts: list[Layout]) -> list[Field]:
    """Give the fields that the files have. An optional one must be in all of them or in none."""
    found, errors = [], list[CaseCrossoverError]()
    for field in fields:
        lacking = [
            (layout, column) for layout in layouts for column in field.columns if not _lookup(layout, column)
        ]
        if not lacking:
            found.append(field)
        elif field.must_exist or (field.kind != "any_date" and len(lacking) < len(layouts)):
            layout, column = lacking[0]
            in_contract = not re.fullmatch(r"([a-z]+\d+)+", field.name)
            remedy = f'Set columns = {{ {field.name.rstrip("_0123456789")} = "..." }} under [data.{name}]'
            if not in_contract:
                remedy = "Correct its name in the study"
            if len(lacking) == len(layouts):
                remedy += ", or join it from another table with a `query`"
            if len(lacking) < len(layouts):
                remedy += (
                    ". Files whose columns differ are tables of their own: give one an entry such as "
                    "[data.deaths], with `contract`, and list both tables under `source`. If they hold parts "
                    "of the same rows, declare each as [raw.NAME] and join them with a `query`"
                )
            errors.append(
                DataError(
                    f'{name} ({layout.file.name}): there is no column "{column}"'
                    f"{', though other files have it' if len(lacking) < len(layouts) else ''}. "
                    f"{remedy}. " + _hint(column, layout, fields)
                )
            )
    raise_all(errors)
    return found


def _near_misses(name: str, wanted: list[Field], present: list[Field], layout: Layout) -> Iterator[Notice]:
    """Warn of an optional column that the file lacks, but has under a name one slip away."""
    read = {normal_name(column) for field in present for column in field.columns}
    unread = {normal_name(header): header for header, _ in layout.columns}
    for field in wanted:
        if field not in present and field.kind != "any_date":
            for near in get_close_matches(field.name, unread.keys() - read, n=1, cutoff=_ONE_SLIP):
                yield similar_column_not_read(name, unread[near], field.name)


def _hint(column: str, layout: Layout, fields: list[Field]) -> str:
    """Suggest a column. In a file with no header row, the first row is data and must not be quoted."""
    headers = [header for header, _ in layout.columns]
    are_data = [bool(LIKE_DATA.search(header)) for header in headers]
    is_named = any(_lookup(layout, name) for field in fields for name in field.columns)
    if layout.has_empty_rows and any(are_data) and not is_named:
        return _NO_HEADER
    if layout.has_empty_rows and not is_named:
        headers = [header for header in headers if not re.search(r"\d", header)]
    if {"year", "month", "day"} <= set(map(normal_name, headers)) and "date" in column:
        return (
            f'A date can be three columns: {column} = ["year", "month", "day"]. It has '
            f"{listing(headers, MOST_CHOICES)}."
        )
    return suggest(column, headers)


def _part(layout: Layout, fields: list[Field]) -> Part:
    columns = {f.name: tuple(c for name in f.columns if (c := _lookup(layout, name))) for f in fields}
    stored = [column for _, column in layout.columns]
    is_partitioned = any(column not in stored for found in columns.values() for column in found)
    cells = tuple(column.sql for column in stored if layout.has_empty_rows and not layout.file.prepared)
    return Part((layout.file,), columns, None, is_partitioned, cells)


def _merge(parts: list[Part]) -> tuple[Part, ...]:
    merged: dict[str, Part] = {}
    for part in parts:
        (file,) = part.files
        key = repr((replace(part, files=()), scanning.likeness(file, part.is_partitioned)))
        merged[key] = replace(part, files=(*merged[key].files, file)) if key in merged else part
    return tuple(merged.values())
