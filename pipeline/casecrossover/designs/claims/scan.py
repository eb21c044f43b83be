"""The long scan: keeps the dispensings of the study's codes and people, and checks them."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Self

import polars as pl

from casecrossover.designs.claims import placements
from casecrossover.designs.claims.definitions import lists_of
from casecrossover.designs.claims.episodes import SIGNED, selects_among_reversals, spare_reversals
from casecrossover.designs.claims.inputs import SUPPLY_COLUMNS
from casecrossover.designs.claims.keys import Covariate, table_names
from casecrossover.designs.claims.study import ClaimsRun, ClaimsStudy
from casecrossover.designs.claims.supply_checks import doubts, warn_of_supplies
from casecrossover.designs.shared import shards
from casecrossover.designs.shared.probe_sample import RECENT_DAYS
from casecrossover.engine.plan import Plan, Shared, Step
from casecrossover.engine.session import Session
from casecrossover.engine.sql import bind, fragment, headed, parquet, reads_of, stage
from casecrossover.errors import counted, listing
from casecrossover.inputs.cells import has_numbered_ids
from casecrossover.inputs.checks import UNMATCHED_REVERSALS, require_rows
from casecrossover.inputs.contracts import Rule
from casecrossover.inputs.placeholders import FIRST_REAL_DAY, LAST_REAL_DAY
from casecrossover.inputs.rows import Prefix, Wanted, read
from casecrossover.inputs.table import Part, Table
from casecrossover.notices import DOUBTFUL_SELECTION, Notice, warning

KEPT_ROWS = "rows"  # the folder in person_level/, with a folder for each table
READ_BY_RULES = ("needs", "sources")  # the stages that the rules of a table of dispensings read

_FOR_EVER = 100_000_000  # days
_MAY_BE_BLANK = {"meets": "varchar[]", **SUPPLY_COLUMNS}
_UNSUPPLIED, _UNDOSED = "claims/episodes/unsupplied_rows", "claims/episodes/undosed_rows"


@warning(exported="Rows with no code are in no code list.")
def rows_without_codes(table: str, rows: int) -> str:
    return f"{table}: no code list can match the {counted(rows, 'row')} with no code in the periods studied."


@warning(exported=DOUBTFUL_SELECTION)
def no_row_in_periods(place: str) -> str:
    return (
        f"[{place}]: no case has a row of it in the periods. Check that ids and dates agree between the "
        "tables."
    )


@dataclass(frozen=True)
class Scanned:
    """The kept rows. They stay in the results, for `Results.plot_timeline`."""

    files: list[Path]
    rows: int
    set_aside: tuple[str, ...]  # the stages that select kept rows which are quarantined
    has_reversals: bool

    @classmethod
    def at_worst(cls) -> Self:
        """Give the findings that call for the most stages."""
        return cls([], 0, (_UNSUPPLIED, _UNDOSED), True)


@dataclass(frozen=True)
class _ScanTask:
    table: Table
    codes: str | None
    prefix: Prefix | None
    given: Mapping[str, object]
    shared: Shared
    file: Path
    blank: tuple[str, ...]  # the columns that are not written
    by_number: bool  # the rows get `person_numbers` in place of their ids


def add_scan(run: ClaimsRun) -> Step[Scanned]:
    """Add the steps that scan and check the dispensings, and declare `kept_codes`."""
    study, plan, entries = run.study, run.plan, run.study.definitions.values()
    names = list(dict.fromkeys(name for entry in entries for name in table_names(entry.source)))
    reversal_days = max(run.tables[name].source.reversal_days for name in names)
    needs_history = (
        reversal_days
        or study.netted_tables
        or study.inclusion.new_user_days
        or any(entry.stockpile or entry.initiation_days for entry in entries)
    )
    (plan.view if study.has_one_window_each else plan.table)(
        "claims/episodes/people",
        one_window_each=study.has_one_window_each,
        days_before=_FOR_EVER if needs_history else max(map(_days_before, entries)),
        days_after=reversal_days,
        for_cases=max(int(placements.days_back(scheme)[-1]) for scheme in study.schemes.values()),
        for_controls=RECENT_DAYS,
    )
    plan.table("claims/episodes/person_numbers")
    files = plan.step([*_read_by_scan(study.is_summed), "spellings", "sources"], _scan, run, names)
    plan.late_view("scanned_rows", (), lambda: f"from {whole_rows(parquet(*files.value))}")
    plan.add_view("kept_rows", "from scanned_rows where coalesce(fault, 0) >= 0")
    plan.table(
        "claims/episodes/kept_codes", max_supply_days=min(e.max_supply_days or _FOR_EVER for e in entries)
    )
    reads = ["kept_codes", "kept_rows", "scanned_rows", "scanned_codes", "list_codes", *READ_BY_RULES]
    checked = plan.check(reads, lambda: _check(run, names, files.value))
    return plan.step((), lambda: checked.value_or(Scanned(files.value, 0, (), has_reversals=True)))


def codes_of(table: Table) -> str:
    """Write the query of the codes that some exposure or covariate takes from the table."""
    return f"select code from scanned_codes where source = {bind(table.name)} and is_listed"


def with_supply_rules(study: ClaimsStudy, table: Table) -> Table:
    """Add to a table the rules that hold for the study's own drugs only."""
    entries = study.definitions_on(table.name) if table.contract == "dispensings" else {}
    if lacking := [f"[{place}]" for place, entry in entries.items() if entry.needs_supply]:
        shown = tuple(name for name in ("end_date", *SIGNED, "units_per_day") if name in table.fields)
        cause = "a missing or zero supply"
        if any(entry.max_supply_days for entry in entries.values()):
            cause += ", or one above max_supply_days"
        remedy = f"Correct them, set default_supply_days or supply_days under {listing(lacking, 3)}"
        remedy += ", leave out with a `query` those in which nothing was handed out"
        table = table.with_rules(Rule(cause, remedy, shown or ("date",), stage=_UNSUPPLIED))
    if dosed := [f"[{place}]" for place, entry in entries.items() if entry.needs_dose]:
        table = table.with_rules(
            Rule(f"no dose, which {listing(dosed, 3)} needs", "Correct them", ("dose",), stage=_UNDOSED)
        )
    return table


def rules_of_rows(study: ClaimsStudy) -> Iterator[str]:
    """Name the stages that could select rows which are kept for the probes alone, and so were not checked."""
    entries = study.definitions.values()
    if any(entry.max_supply_days and entry.needs_supply for entry in entries):
        yield _UNSUPPLIED
    if any(entry.needs_dose for entry in entries):
        yield _UNDOSED


def whole_rows(rows: str) -> str:
    """Give a relation of kept rows the columns that their files leave out."""
    blank = ", ".join(f"null::{kind} as {name}" for name, kind in _MAY_BE_BLANK.items())
    return f"(from {rows} union all by name select {blank} where false)"


def _blank_columns(tables: Sequence[Table]) -> tuple[str, ...]:
    """Name the columns that no row of these tables fills, which would be slow to write and to read."""
    filled = {name for table in tables for name in table.fields}
    if any(one.owner for table in tables for one in table.filters):
        filled.add("meets")
    return tuple(name for name in _MAY_BE_BLANK if name not in filled)


def _without(columns: Sequence[str], query: str) -> str:
    return headed(f"select * exclude ({', '.join(columns)}) from (", f"{query}\n)") if columns else query


def _read_by_scan(by_number: bool) -> list[str]:
    return ["people", "scanned_codes", *(["person_numbers"] if by_number else [])]


def _days_before(entry: Covariate) -> int:
    """Say how long before a window a dispensing's supply can end, and still matter."""
    return 1 + entry.grace_days + (entry.new_use_days or entry.recent_days or 0)


def _given(study: ClaimsStudy, table: Table) -> dict[str, object]:
    entries = study.definitions_on(table.name).values()
    longest = max(entry.supply_days or entry.default_supply_days or 1 for entry in entries)
    return {
        "least_units": min(entry.units_per_day for entry in entries),
        "longest_supply": longest,
        "unstated_supply": _FOR_EVER if any(entry.needs_supply for entry in entries) else longest,
        "earliest_date": -_FOR_EVER if table.counts_days else FIRST_REAL_DAY,
        "latest_date": _FOR_EVER if table.counts_days else LAST_REAL_DAY,
    }


def _scan(run: ClaimsRun, names: list[str]) -> list[Path]:
    # Those of a summed screen would be a copy of the register, which does not belong in the results.
    kept = (run.work / f"kept-{uuid.uuid4().hex}") if run.study.is_summed else run.person_level / KEPT_ROWS
    shared, tasks = run.plan.share(_read_by_scan(run.study.is_summed), run.shared_folder), []
    tables = [
        replace(_to_scan(run, name), with_spares=selects_among_reversals(run.tables[name])) for name in names
    ]
    blank = _blank_columns(tables)
    for table in tables:
        folder = kept / table.name
        folder.mkdir(parents=True)
        (codes, prefix), given = _codes_to_keep(run.session, table), _given(run.study, table)
        tasks += [
            _ScanTask(
                piece,
                codes,
                prefix,
                given,
                shared,
                folder / f"part-{i:05}.parquet",
                blank,
                run.study.is_summed,
            )
            for i, piece in enumerate(shards.pieces(run, table))
        ]
    run.workers.query(_write, tasks, f"Scanning {' and '.join(names)}")
    for unfinished in kept.glob("*/*.partial"):  # of a worker that was lost
        unfinished.unlink()
    files = [task.file for task in tasks]
    for table in (table for table in tables if table.with_spares or _has_two_sizes(table)):
        rows = whole_rows(parquet(*(task.file for task in tasks if task.table.name == table.name)))
        has_spares = f"from {rows} where fault = spare_mark() and is_reversal({', '.join(SIGNED)}) limit 1"
        if run.session.is_dry_run or run.session.rows(has_spares):
            files.append(kept / table.name / "reversals.parquet")
            run.session.write(_without(blank, spare_reversals(table, rows)), files[-1], "spare_reversals")
    return files


def _has_two_sizes(table: Table) -> bool:
    """Tell whether a row can state both days and units, of which its reversal may state only the units."""
    return bool(
        table.fields.keys() & {"days_supply", "end_date"} and table.fields.keys() & {"quantity", "packages"}
    )


def _to_scan(run: ClaimsRun, name: str) -> Table:
    """Give the rows that the variants share, if those are of all the people, and otherwise the table."""
    if (shared := run.shared_rows.get(name)) is None:
        return run.tables[name]
    lacking = shared.people and f"from people anti join {parquet(shared.people)} using (person_id) limit 1"
    return run.tables[name] if lacking and run.session.rows(lacking) else shared.table


def _codes_to_keep(session: Session, table: Table) -> tuple[str | None, Prefix | None]:
    """Write the query of the codes to keep, or None if that is all, and give any prefix that they share."""
    codes = f"select code from scanned_codes where source = {bind(table.name)}"
    if session.is_dry_run or table.separator:
        return codes, None
    ((first, last, before, after, between),) = session.query("claims/episodes/code_order", source=table.name)
    if first is not None and before is None and after is None and not between:
        return None, None
    letters = "".join(
        a for a, _ in takewhile(lambda pair: pair[0] == pair[1], zip(first or "", last or "", strict=False))
    )
    is_shared = between or any(other and other.startswith(letters) for other in (before, after))
    return codes, Prefix(letters, not is_shared) if letters else None


def _write(session: Session, task: _ScanTask) -> int:
    session.functions("claims/functions")
    plan = Plan(session, task.shared)
    # Whole-number ids are joined as numbers even where another table's are text: it is much quicker.
    table, as_numbers = replace(task.table, text_ids=False), task.table.stores_numbers("person_id")
    numbering = table.parts[0].numbering if has_numbered_ids(table) else None
    if numbering:
        plan.table("claims/episodes/numbered_people", stored_people=parquet(*numbering.people))

    plan.view(
        "claims/episodes/wanted",
        is_stored=bool(numbering),
        ids_differ=as_numbers and task.table.has_text_ids,
        by_number=task.by_number,
    )

    def narrowed() -> str:
        shortest = 0 if numbering or as_numbers else session.query("claims/episodes/shortest_id")[0][0]
        people = "select person_id from people union all select ''" if table.is_text else None
        quick = replace(table, ids_as_numbers=bool(numbering), shortest_id=shortest)
        return read(
            session,
            quick,
            codes=task.codes,
            people=people,
            prefix=task.prefix,
            wanted=Wanted("wanted", partial(_is_near, task)),
        )

    plan.late_view(f"input.{table.name}", [*_read_by_scan(task.by_number), "wanted"], narrowed)
    query = stage(
        "claims/episodes/kept_rows",
        input=f"input.{table.name}",
        is_text=not all(map(partial(_is_near, task), table.parts)),
        has_two_sizes=_has_two_sizes(table),
        skips_by_codes=table.is_prepared or bool(task.codes and not task.prefix),
        **task.given,
    )
    written = plan.step(reads_of(query), session.write, _without(task.blank, query), task.file, "kept_rows")
    plan.run()
    return written.value


def _is_near(task: _ScanTask, part: Part) -> str | None:
    """Write the quick test of a row's dates, if the part stores them and the supply as what they are."""
    table, cells = task.table, {name: columns[0] for name, columns in part.columns.items()}
    dates = [part.columns[name] for name in ("date", "end_date") if name in cells]
    are_dates = all(
        len(columns) == 1 and (columns[0].type, columns[0].unit) == ("DATE", "day") for columns in dates
    )
    is_whole = "days_supply" not in cells or cells["days_supply"].is_whole
    if not (are_dates and is_whole) or table.source.missing or table.source.blank_end == "open":
        return None
    return fragment(
        "claims/episodes/near_window",
        **{name: name in cells and cells[name].sql for name in ("date", "end_date", "days_supply")},
        others=[
            cells[name].sql for name in ("quantity", "packages", "units_per_day", "dose") if name in cells
        ],
        **task.given,
    )


def _check(run: ClaimsRun, names: list[str], files: list[Path]) -> Scanned:
    """Fail or quarantine, and warn of the kept rows that may not mean what they are taken to."""
    codes, set_aside = run.session.frame("from kept_codes"), []
    for name in names:
        plan = Plan(run.session)
        of_table = codes.filter(source=name)
        sound = f"from kept_rows where source = {bind(name)} and fault is null"
        is_listed = "" if of_table["is_listed"].all() else f" and code in ({codes_of(run.tables[name])})"
        plan.add_view("readable", sound + is_listed)
        broken = plan.step(["readable"], _check_rules, run, run.tables[name], of_table)
        plan.run()
        set_aside += broken.value
    scanned = Scanned(
        files, int(codes["rows"].sum()), tuple(dict.fromkeys(set_aside)), codes["has_reversals"].any()
    )
    for notice in (
        *_unused_variables(run),
        *(one for name in names for one in doubts(run, name, scanned.rows, scanned.has_reversals)),
    ):
        run.warnings.add(notice)
    return scanned


def _check_rules(run: ClaimsRun, table: Table, codes: pl.DataFrame) -> list[str]:
    """Admit the table's kept rows, and list the study's own rules that some of them break."""
    session, listed = run.session, codes.filter("is_listed")
    if codes.is_empty():
        require_rows(session, table)
    ruled = with_supply_rules(run.study, table)
    worth_a_look = {
        _UNSUPPLIED: not listed["all_state_days"].all(),
        UNMATCHED_REVERSALS: listed["has_reversals"].any(),
    }
    broken = [
        rule.stage
        for rule in ruled.rules
        if rule.stage
        and worth_a_look.get(rule.stage, True)
        and session.rows(f"from (\n{stage(rule.stage)}) limit 1")
    ]
    run.validator.admit(ruled, bool(broken or listed["faults"].sum()), codes_of(table))
    warn_of_supplies(run, table, "readable", listed["has_zeros"].any())
    if uncoded := codes.filter(is_listed=False)["rows"].sum():
        run.warnings.add(rows_without_codes(table.name, int(uncoded)))
    return [name for name in broken if name in (_UNSUPPLIED, _UNDOSED)]


def _unused_variables(run: ClaimsRun) -> Iterator[Notice]:
    """Warn when a variable's codes occur in the data but in no case's periods."""
    query = (
        "select list, count(rows) > 0 from list_codes left join kept_codes using (source, code) group by list"
    )
    occurs = dict(run.session.rows(query))
    for place, entry in run.study.definitions.items():
        found = [occurs[codes.name] for codes in lists_of(place, entry) if codes.name in occurs]
        if found and not any(found):
            yield no_row_in_periods(place)
