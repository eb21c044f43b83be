"""Subgroups: the SQL that labels a case, and the order of the labels."""

import re
from collections.abc import Iterable
from itertools import pairwise

from casecrossover.errors import StudyError
from casecrossover.ingest.contracts import Field
from casecrossover.ingest.table import Table
from casecrossover.runtime.engine import bind
from casecrossover.study.common import Subgroup
from casecrossover.study.model import Study

_SEASONS = ["winter", "spring", "summer", "autumn"]  # from December


def group_columns(study: Study) -> list[str]:
    return [f"group_{i}" for i in range(len(study.subgroups))]


def subgroup_fields(study: Study, must_exist: bool) -> tuple[Field, ...]:
    return tuple(
        Field(
            f"by{i}", "number" if group.breaks else "label", (group.column,), must_exist, must_be_filled=False
        )
        for i, group in enumerate(study.subgroups.values())
        if group.column
    )


def require_columns(study: Study, tables: list[Table]) -> None:
    for i, (name, group) in enumerate(study.subgroups.items()):
        if group.column and not any(f"by{i}" in table.fields for table in tables):
            places = " or ".join(table.name for table in tables) or "a persons table"
            raise StudyError(
                f'[subgroups.{name}]: there is no column "{group.column}" in {places}. Correct its name.'
            )


def column_levels(study: Study, table: Table | None) -> dict[str, str]:
    """SQL for the level of each subgroup column that `table` has."""
    return {
        f"by{i}": _bands(f"by{i}", group.breaks) if group.breaks else f"coalesce(by{i}, 'missing')"
        for i, group in enumerate(study.subgroups.values())
        if table and f"by{i}" in table.fields
    }


def labels(study: Study, levels: dict[str, str], day: str = "null", age: str = "null") -> list[str]:
    """SQL for each subgroup's label. A column without an entry in `levels` already holds its level."""
    found = []
    for i, (name, group) in enumerate(study.subgroups.items()):
        parts = _parts(group, levels.get(f"by{i}", f"by{i}"), day, age)
        found.append(f"concat({bind(name + '=')}, concat_ws(', ', {', '.join(parts)}))")
    return found


def in_order(levels: Iterable[str]) -> list[str]:
    """Numbers by size, bands from the lowest, seasons from winter."""

    def key(label: str) -> list[tuple[float, str]]:
        for i, season in enumerate(_SEASONS):
            label = label.replace(season, f"{i}{season}")
        label = re.sub(r"(?<!to )under -?[\d.]+", "-1e99", label)
        parts = re.split(r"(-?\d+(?:\.\d+)?(?:e\d+)?)", label)
        return [(float(part), "") if i % 2 else (0, part) for i, part in enumerate(parts)]

    return sorted(levels, key=lambda label: (key(label), label))


def _parts(group: Subgroup, level: str, day: str, age: str) -> list[str]:
    parts = [level] if group.column else []
    if group.age_breaks:
        parts.append(_bands(age, group.age_breaks))
    if group.season:
        parts.append(f"{bind(_SEASONS)}[month(date '1970-01-01' + {day}) % 12 // 3 + 1]")
    return parts


def band_names(breaks: list[float]) -> list[str]:
    between = (f"{low:.10g} to under {high:.10g}" for low, high in pairwise(breaks))
    return [f"under {breaks[0]:.10g}", *between, f"{breaks[-1]:.10g} or more"]


def _bands(value: str, breaks: list[float]) -> str:
    names = band_names(breaks)
    below = " ".join(
        f"when {value} < {bind(limit)} then {bind(name)}" for limit, name in zip(breaks, names, strict=False)
    )
    return f"case when {value} is null then 'missing' {below} else {bind(names[-1])} end"
