"""Opens a table: finds the contract's columns in each file, and settles how their values are written."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from casecrossover.errors import CaseCrossoverError, DataError, StudyError, raise_all, suggest
from casecrossover.ingest.contracts import Field, Rule, contract
from casecrossover.ingest.formats import scanning, text
from casecrossover.ingest.formats.convert import Conversions
from casecrossover.ingest.formats.layout import Column, Layout
from casecrossover.ingest.formats.reading import Reader
from casecrossover.ingest.notation import (
    Sample,
    check_lost_digits,
    settle_date_order,
    settle_decimal,
    settle_kind,
)
from casecrossover.ingest.table import Part, Table
from casecrossover.runtime.engine import Session, quote
from casecrossover.runtime.progress import Warnings
from casecrossover.study.sources import Source

_SAMPLE = 5000  # rows of each file
_NOUNS = {"id": "person id", "integer": "whole number", "label": "value", "timestamp": "time"}


@dataclass(frozen=True)
class Request:
    """What a design wants from one table."""

    contract: str
    extra: tuple[Field, ...] = ()  # columns that the study names
    needed: tuple[str, ...] = ()  # optional in the contract, but not for this study
    unused: tuple[str, ...] = ()


@dataclass(frozen=True)
class Opener:
    session: Session
    conversions: Conversions
    warnings: Warnings

    def open(self, name: str, source: Source, paths: Sequence[Path], request: Request) -> Table:
        fields = list(_fields(name, source, request))
        wanted = [column for field in fields for column in field.columns]
        reader = Reader(self.session, self.conversions, self.warnings)
        layouts = [reader.layout(number, path, source, wanted) for number, path in enumerate(paths)]
        found = _find_fields(name, fields, layouts)
        parts = [_part(layout, found) for layout in layouts]
        samples = [self._sample(part, found) for part in parts]
        settled = {field.name: settle_kind(field, source, parts, samples) for field in found}
        parts = [
            replace(part, decimal=settle_decimal(name, source, part, settled, sample))
            for part, sample in zip(parts, samples, strict=True)
        ]
        own_rules = [rule for rule in contract(request.contract).rules if settled.keys() >= set(rule.fields)]
        table = Table(name, source, settled, _merge(parts), (*_field_rules(settled.values()), *own_rules))
        check_lost_digits(table, samples, self.warnings)
        return replace(table, date_order=settle_date_order(self.session, table, samples))

    def _sample(self, part: Part, fields: list[Field]) -> Sample:
        """The first values of each column whose type does not already say how to read it."""
        columns = {
            f.name: c
            for f in fields
            if (c := part.columns[f.name][0]).is_text or (c.is_number and f.kind == "time")
        }
        if not columns:
            return {}
        cells = ", ".join(f"{column.sql}::varchar" for column in columns.values())
        size = _SAMPLE if any(column.is_text for column in columns.values()) else _SAMPLE // 50
        rows = self.session.rows(f"select {cells} from {part.reader()} limit {size}")
        return {name: [row[i] for row in rows] for i, name in enumerate(columns)}


def _fields(name: str, source: Source, request: Request) -> Iterator[Field]:
    known = {field.name: field for field in contract(request.contract).fields}
    for key, columns in source.columns.items():
        if key not in known:
            raise StudyError(
                f'[data.{name}]: columns has the unknown key "{key}"; write contract name = your name. '
                + suggest(key, known)
            )
        if not columns and (known[key].must_exist or key in request.needed):
            raise StudyError(f"[data.{name}]: the study needs {key}. Name its column.")
        several = key == "birth_date" or (key == "code" and name == "events")
        if isinstance(columns, list) and len(columns) > 1 and not several:
            raise StudyError(f"[data.{name}]: {key} takes one column. Name just one.")
    if source.columns.get("code") == source.columns.get("person_id", "person_id"):
        raise StudyError(f"[data.{name}]: code and person_id are the same column. Correct one of them.")
    ids = source.columns.get("person_id", "person_id") if "person_id" in known else None
    if isinstance(ids, str) and any(
        text.normal_name(own.columns[0]) == text.normal_name(ids) for own in request.extra
    ):
        raise StudyError(
            f'[data.{name}]: the study uses "{ids}" as a variable, which would put person ids in the '
            "estimates. Remove that entry: each person is compared with themselves already."
        )
    taken = {text.normal_name(column) for column in source.columns.values() if isinstance(column, str)}
    for field in known.values():
        given = source.columns.get(field.name)
        columns = [given] if isinstance(given, str) else given or [field.name]
        must_exist = field.must_exist or field.name in request.needed or given is not None
        if field.name in request.unused or given in ("", []) or (not must_exist and field.name in taken):
            continue
        if field.kind == "code":
            for i, column in enumerate(columns):
                yield replace(
                    field, name=f"code_{i + 1}" if i else "code", columns=(column,), must_exist=must_exist
                )
        else:
            yield replace(field, columns=tuple(columns), must_exist=must_exist)
    yield from request.extra


def _lookup(layout: Layout, column: str) -> Column | None:
    for same in (str, text.normal_name):
        matches = [stored for header, stored in layout.columns if same(header) == same(column)]
        if len(matches) > 1:
            raise DataError(
                f'{layout.file.name}: {len(matches)} columns are named "{column}". Rename all but one.'
            )
        if matches:
            return matches[0]
    folders = [key for key in layout.partitions if text.normal_name(key) == text.normal_name(column)]
    return Column(quote(folders[-1]), "VARCHAR") if folders else None


def _find_fields(name: str, fields: list[Field], layouts: list[Layout]) -> list[Field]:
    """The fields that the files have. An optional one must be in all of them or in none."""
    found, errors = [], list[CaseCrossoverError]()
    for field in fields:
        lacking = [
            (layout, column) for layout in layouts for column in field.columns if not _lookup(layout, column)
        ]
        if not lacking:
            found.append(field)
        elif field.must_exist or len(lacking) < len(layouts):
            layout, column = lacking[0]
            in_contract = not re.fullmatch(r"[a-z]+\d+", field.name)
            remedy = f'Set columns = {{ {field.name.rstrip("_0123456789")} = "..." }} under [data.{name}]'
            errors.append(
                DataError(
                    f'{name} ({layout.file.name}): there is no column "{column}"'
                    f"{', though other files have it' if len(lacking) < len(layouts) else ''}. "
                    f"{remedy if in_contract else 'Correct its name in the study'}. "
                    + _hint(column, layout, fields)
                )
            )
    raise_all(errors)
    return found


def _hint(column: str, layout: Layout, fields: list[Field]) -> str:
    """In a file with no header row, the first row is data, and must not be quoted in a message."""
    headers = [header for header, _ in layout.columns]
    if layout.has_empty_rows and any(
        re.search(r"^\s*-?\d[-\d./: ]*$|\d{5}|^\s*\d.*\d{4}", own) for own in headers
    ):
        return "The file seems to have no header row."
    if layout.has_empty_rows and not any(_lookup(layout, name) for own in fields for name in own.columns):
        headers = [header for header in headers if not re.search(r"\d", header)]
    return suggest(column, headers)


def _part(layout: Layout, fields: list[Field]) -> Part:
    columns = {f.name: tuple(c for name in f.columns if (c := _lookup(layout, name))) for f in fields}
    stored = [column for _, column in layout.columns]
    is_partitioned = any(column not in stored for own in columns.values() for column in own)
    cells = tuple(column.sql for column in stored if layout.has_empty_rows)
    return Part((layout.file,), columns, None, is_partitioned, cells)


def _merge(parts: list[Part]) -> tuple[Part, ...]:
    merged: dict[str, Part] = {}
    for part in parts:
        (file,) = part.files
        key = repr((replace(part, files=()), scanning.likeness(file, part.is_partitioned)))
        merged[key] = replace(part, files=(*merged[key].files, file)) if key in merged else part
    return tuple(merged.values())


def _field_rules(fields: Collection[Field]) -> Iterator[Rule]:
    for field in fields:
        name, where = field.name, f'in column "{field.columns[0]}"'
        if field.kind == "code" or (field.kind == "label" and not field.must_be_filled):
            continue
        remedy = "Correct them"
        if field.kind == "date":
            if name == "end_date" and field.must_be_filled:
                remedy += " (a spell that is still open ends on the last day of the extract)"
            remedy += (
                ', give date_format (such as "%d/%m/%Y"; for day numbers "days", "sas", "stata" or "excel")'
            )
        elif field.kind == "id":
            remedy += " (an id that was saved as a rounded number must be exported again, as text)"
        elif field.kind in ("number", "integer"):
            remedy += ' (a number has no thousands mark; decimal = "," or "." settles the other)'
        cause = f"no readable {_NOUNS.get(field.kind, field.kind)} {where}"
        yield Rule(cause, remedy, (name,), f"{name} is null", unless_blank=not field.must_be_filled)
        if field.minimum is not None:
            yield Rule(
                f"a value below {field.minimum} {where}", "Correct them", (name,), f"{name} < {field.minimum}"
            )
        if field.maximum is not None:
            yield Rule(
                f"a value above {field.maximum} {where}", "Correct them", (name,), f"{name} > {field.maximum}"
            )
