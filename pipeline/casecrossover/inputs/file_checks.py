"""Finds in the profile a file that is unlike the rest of its table. The rules are ours."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from casecrossover.engine.session import Session
from casecrossover.engine.sql import bind
from casecrossover.errors import listing
from casecrossover.inputs import cells
from casecrossover.inputs.calendar_checks import Calendar, Span, date_of
from casecrossover.inputs.profile import Profile, TableProfile, has_calendar, ids_of, take_profile
from casecrossover.inputs.rows import relation
from casecrossover.inputs.sources.omop import VOCABULARY
from casecrossover.inputs.table import Table
from casecrossover.notices import Notice, Warnings, warning

_UNLIKE = "An input file is unlike the other files of its table."
_SURPRISE = 8  # minus the log of the chance of finding no such row, if the file were like the others
_FEW = 0.1  # of what the other files lead one to expect
_FEWEST_ROWS = 3  # of a file whose dates or content are judged
_MOST_OF_A_YEAR, _OVER_A_YEAR = 300, 370  # days
_EXAMPLES = 3
_ALIKE = 0.7  # the least ratio of two rates or lengths that count as alike
_COUNT_ONCE = ("persons", "observation", "stays")  # however often a row is repeated


@warning(exported=_UNLIKE)
def file_repeats_another(table: str, file: str, original: str, share: float) -> str:
    return (
        f"{table}: {share:.0%} of the rows of {file} are in {original} too, and count twice. If one was "
        "delivered again, remove it."
    )


@warning(exported=_UNLIKE)
def files_share_no_ids(table: str, files: Sequence[str]) -> str:
    return (
        f"{table}: hardly any person of {listing(files)} is in another table, unlike those of the other "
        "files. Check that all were pseudonymised with one key, and write their ids alike."
    )


@warning(exported=_UNLIKE)
def files_in_another_coding(table: str, files: Sequence[str], code_list: str, examples: Sequence[str]) -> str:
    return (
        f"{table}: [{code_list}] matches no row of {listing(files)}, whose codes are unlike those of the "
        f"other files: {listing(examples)}. Add the codes of that system to the list, or translate them with "
        "a `query`."
    )


@warning(exported=_UNLIKE)
def where_empties_files(table: str, owner: str, files: Sequence[str]) -> str:
    return (
        f"{table}: the `where` of [{owner}] keeps no row of {listing(files)}, though it does of other files. "
        "List the values as each file spells them, or leave such a file out of `path`."
    )


@warning(exported=_UNLIKE)
def file_dates_apart(table: str, file: str, first: str, last: str) -> str:
    return (
        f"{table}: the dates of {file}, from about {first} to {last}, do not fit in with those of the other "
        "files. Check that they were not shifted or misread. The `coverage` table has each file's months."
    )


def judged_profile(session: Session, tables: Iterable[Table], has_lists: bool, warnings: Warnings) -> Profile:
    """Profile the tables, and warn of unlike files. With `has_lists`, the session has `list_codes`."""
    profile = take_profile(session, (table for table in tables if table.contract != VOCABULARY), has_lists)
    for notice in _unlike_files(session, profile, has_lists):
        warnings.add(notice)
    session.free("profiled_rows", "shared_people")
    return profile


def _unlike_files(session: Session, profile: Profile, has_lists: bool) -> Iterator[Notice]:
    judged = {
        name: one
        for name, one in profile.tables.items()
        if one.table.files[1:] and one.table.contract in (*cells.CODED, *_COUNT_ONCE)
    }
    if not judged:
        return
    files = profile.compared(session, "inputs/profiled_files", list(judged))
    codes = profile.compared(session, "inputs/profiled_codes", list(judged)) if has_lists else None
    for name, one in judged.items():
        copies = [] if one.table.contract in _COUNT_ONCE else list(_copies(one, files.filter(source=name)))
        yield from copies
        yield from _without_shared_ids(session, profile, one, files.filter(source=name))
        yield from _emptied(session, one)
        if codes is not None and one.table.codes:
            yield from _in_another_coding(session, one, codes.filter(source=name))
        if has_calendar(one.table) and "person_id" in one.table.fields and not copies and _displaced(one):
            one.count_days(session)
            for number, span in _displaced(one).items():
                yield file_dates_apart(name, one.names[number], *(str(date_of(day)) for day in span))


def _copies(one: TableProfile, files: pl.DataFrame) -> Iterator[Notice]:
    """Find the files of which most rows are in an earlier one, or that have most rows of an earlier one."""
    rows = dict(files.select("file", "rows").rows())
    for number, original, copies in (
        files.filter(pl.col("copies") > 0).select("file", "original", "copies").rows()
    ):
        smaller, larger = sorted((number, original), key=rows.__getitem__)
        if copies > rows[smaller] / 2 and "person_id" in one.table.fields:
            share = min(copies / rows[smaller], 1)
            yield file_repeats_another(one.table.name, one.names[smaller], one.names[larger], share)


def _is_surprising(found: float, tried: float, found_elsewhere: float, tried_elsewhere: float) -> bool:
    """Tell whether a file has hardly any of something that the other files make it almost sure to have."""
    share = found_elsewhere / (tried_elsewhere + 1)
    return found <= _FEW * share * tried and -tried * math.log1p(-share) >= _SURPRISE


def _without_shared_ids(
    session: Session, profile: Profile, one: TableProfile, files: pl.DataFrame
) -> Iterator[Notice]:
    people, shared = files["people"].sum(), files["shared_people"].sum()
    others = [t.table for t in profile.tables.values() if t is not one and "person_id" in t.table.fields]
    found = []
    for number, own, own_shared in files.select("file", "people", "shared_people").rows():
        if not _is_surprising(own_shared, own, shared - own_shared, people - own):
            continue
        if any(other.is_sampled for other in profile.tables.values()):
            own, own_shared = session.rows(
                "select count(*), count(*) filter (where person_id in "
                f"({' union all '.join(map(ids_of, others))})) from (select distinct person_id from "
                f"({ids_of(one.table.of_file(number))}))"
            )[0]
        if own_shared <= _FEW * own * shared / people:
            found.append(one.names[number])
    if found:
        yield files_share_no_ids(one.table.name, found)


def _emptied(session: Session, one: TableProfile) -> Iterator[Notice]:
    """Find the files of which a `where` keeps nothing, unless the files are parted by its column."""
    table = one.table
    for owner in dict.fromkeys(kept.owner for kept in table.filters):
        filters = [kept for kept in table.filters if kept.owner == owner]
        of_owner = pl.col("list").is_null() if owner is None else pl.col("list") == owner
        counts = one.profiled.filter(of_owner).group_by("file").agg(pl.col("rows", "kept_rows").sum())
        rows, kept = int(counts["rows"].sum()), int(counts["kept_rows"].sum())
        found = []
        for number, own in sorted(counts.filter(kept_rows=0).select("file", "rows").rows()):
            if not _is_surprising(0, own, kept, rows - own):
                continue
            (part,) = table.of_file(number).parts
            spelled = ", ".join(f"mode({cells.filtered(part, one)})" for one in filters)
            meets = cells.meets(table, part, owner)
            ((keeps_any, *values),) = session.rows(f"select bool_or({meets}), {spelled} from {part.reader()}")
            if not (
                keeps_any or _are_parted_by(one.names, number, values, [kept.values for kept in filters])
            ):
                found.append(one.names[number])
        if found:
            yield where_empties_files(table.name, owner or f"data.{table.name}", found)


def _are_parted_by(names: list[str], number: int, own: list[str], listed: list[tuple[str, ...]]) -> bool:
    """Tell whether a file's name holds its value where another file's name holds a listed one."""
    return any(
        names[number].lower().replace(value.lower(), kept.lower()) in map(str.lower, names)
        for value, values in zip(own, listed, strict=True)
        for kept in values
        if value and value.lower() in names[number].lower() and kept.lower() != value.lower()
    )


def _in_another_coding(session: Session, one: TableProfile, codes: pl.DataFrame) -> Iterator[Notice]:
    """Find the files in which a list matches nothing, and whose codes the files that it matches lack."""
    table, named = one.table, set[int]()
    query = (
        f"select distinct list, code, form_of(code) as form from list_codes where source = {bind(table.name)}"
    )
    for (name,), listed in sorted(session.frame(query).partition_by("list", as_dict=True).items()):
        matching = codes.join(listed, "code", "semi")
        if matching.is_empty() and one.is_sampled:  # the sample has missed a rare code, but has its kin
            kin = codes.join(listed, "form", "semi")
            in_several = kin.filter(pl.col("code").is_duplicated())
            matching = in_several if len(in_several) else kin
        usual, own = set(matching["file"]), f"select code from ({query}) where list = {bind(name)}"
        if found := [
            number
            for number in (_foreign_files(one, codes, usual) if 0 < len(usual) < len(one.names) else ())
            if number not in named
            and not session.rows(f"from {relation(table.of_file(number), codes=own)} limit 1")
        ]:
            named.update(found)
            commonest = codes.filter(file=found[0]).sort("rows", "code", descending=True)["code"][:_EXAMPLES]
            files = [one.names[number] for number in found]
            yield files_in_another_coding(table.name, files, str(name), [code or '""' for code in commonest])


def _foreign_files(one: TableProfile, codes: pl.DataFrame, usual: set[int]) -> Iterator[int]:
    """Give the files that have hardly any code of the `usual` ones, unless the table is parted by its codes.

    The files of such a table have codes of one form, cover the same months, and share no codes at all.
    """
    known, rows = codes.filter(pl.col("file").is_in(usual)), pl.col("rows")
    shares = {
        key: (rows * pl.col(key).is_in(known[key].implode())).sum() / rows.sum() for key in ("code", "form")
    }
    unlike = codes.group_by("file").agg(rows.sum(), **shares).filter(pl.col("code") <= _FEW)
    if unlike.is_empty():
        return
    by_code = known.group_by("code").agg(rows.sum(), files=pl.len())
    total, recurring, in_several = by_code.select(
        rows.sum(), recurring=rows.filter(rows > 1).sum(), in_several=rows.filter(pl.col("files") > 1).sum()
    ).row(0)
    most_agree = len(usual) > len(one.names) / 2 and in_several > _ALIKE * total
    for number, own, _, share_of_form in sorted(unlike.rows()):
        is_unlikely = _is_surprising(0, own, recurring, total)  # among few rows, most codes occur once
        if share_of_form <= _FEW or (is_unlikely and (most_agree or _has_own_months(one, number, usual))):
            yield number


def _has_own_months(one: TableProfile, number: int, others: set[int]) -> bool:
    """Tell whether most of a file's span lies outside those of the `others`."""
    dated = _dated_files(one)
    if number not in dated:
        return False
    span = dated[number].span
    return all(_overlap(span, dated[other].span) < span.length / 2 for other in others & dated.keys())


@dataclass(frozen=True)
class _Dated:
    span: Span
    rows: float

    @property
    def rate(self) -> float:
        return self.rows / self.span.length


def _dated_files(one: TableProfile) -> dict[int, _Dated]:
    calendars = {
        key[0]: Calendar.of(days, "rows") for key, days in one.days.partition_by("file", as_dict=True).items()
    }
    return {
        int(number): _Dated(calendar.span, calendar.rows.sum())
        for number, calendar in sorted(calendars.items())
        if calendar.rows.sum() >= _FEWEST_ROWS
    }


def _overlap(one: Span, other: Span) -> int:
    """Count the days that two spans share. If they share none, this is minus the days between them."""
    return min(one.last, other.last) - max(one.first, other.first) + 1


def _displaced(one: TableProfile) -> dict[int, Span]:
    """Find a file that lies years from all others, is shifted against them, or lies on top of one."""
    dated = _dated_files(one)
    for number in sorted(dated, key=lambda number: dated[number].rows):
        own, others = dated[number], [file for other, file in dated.items() if other != number]
        if others and (
            all(_overlap(own.span, file.span) < -_OVER_A_YEAR for file in others) or _is_shifted(own, others)
        ):
            return {number: own.span}
    return {number: dated[number].span for number in _on_top_of_each_other(dated)}


def _is_shifted(own: _Dated, others: list[_Dated]) -> bool:
    """Tell whether the other files share one span, from which this one is most of a year away."""
    usual = Span(min(file.span.first for file in others), max(file.span.last for file in others))
    if any(file.span.length < _ALIKE * usual.length for file in others):
        return False
    continues = _overlap(own.span, usual) < own.span.length / 2 and (
        not others[1:]
        or own.rate > _ALIKE * sum(file.rate for file in others)
        or own.span.length < _ALIKE * usual.length
    )
    return not continues and is_displaced(own.span, usual, min(own.rows, sum(file.rows for file in others)))


def is_displaced(span: Span, usual: Span, rows: float) -> bool:
    """Tell whether two spans of one length lie further apart than chance could put so many rows."""
    least = max(_MOST_OF_A_YEAR, _SURPRISE * usual.length / rows)
    shifts = span.first - usual.first, span.last - usual.last
    return (min(shifts) >= least or max(shifts) <= -least) and _are_alike(*map(abs, shifts))


def _on_top_of_each_other(dated: Mapping[int, _Dated]) -> Sequence[int]:
    """Find the one pair of files that share their span, and so have twice the rate of their neighbours."""
    in_order = sorted(dated, key=lambda number: dated[number].span)
    pairs = [
        (i, j)
        for i in range(len(in_order))
        for j in range(i + 1, min(i + 3, len(in_order)))
        for a, b in [(dated[in_order[i]].span, dated[in_order[j]].span)]
        if _overlap(a, b) > _ALIKE * max(a.length, b.length)
    ]
    if len(pairs) != 1:
        return ()
    ((i, j),) = pairs
    pair, beside = (in_order[i], in_order[j]), [*in_order[max(i - 1, 0) : i], *in_order[j + 1 : j + 2]]
    are_whole = all(_are_alike(dated[one].rate, dated[other].rate) for one in pair for other in beside)
    return pair if beside and are_whole else ()


def _are_alike(one: float, other: float) -> bool:
    return min(one, other) >= _ALIKE * max(one, other)
