"""The long scan: keeps the rows of the study's codes and people, and checks them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from casecrossover.designs.claims import tracks
from casecrossover.designs.claims.cases import SUPPLY_FIELDS, has_unmatched_reversal
from casecrossover.designs.claims.controls import Windows
from casecrossover.errors import counted, listing
from casecrossover.ingest.checks import require_rows
from casecrossover.ingest.codes import BLANK_CODES, CodeList, warn_if_unmatched
from casecrossover.ingest.table import Table
from casecrossover.reduction import shards
from casecrossover.reduction.base import Run
from casecrossover.runtime.engine import Session, macro, parquet, stage
from casecrossover.study.sections import Covariate

_TYPED_CODES = 20  # in a longer list, codes that nobody uses are no sign of a mistake
_WHOLE_HISTORY = 100_000_000  # days


@dataclass(frozen=True)
class Scanned:
    """One table's kept rows. They stay in the results, for `Results.timeline`."""

    name: str
    files: list[Path]
    fields: list[str]
    codes: list[str]
    rows: int
    has_reversals: bool

    def source(self, relation: str) -> dict[str, Any]:
        """What the `covered` stage needs to know of these rows, or of a part of them."""
        rows = f"(from {relation} where fault is null)"
        return {"name": self.name, "rows": rows, "fields": self.fields, "has_reversals": self.has_reversals}


def scan(run: Run, windows: Windows) -> dict[str, Scanned]:
    entries = tracks.entries(run.study)
    return {
        source: _scan_table(
            run, source, {place: e for place, e in entries.items() if e.source == source}, windows
        )
        for source in dict.fromkeys(entry.source for entry in entries.values())
    }


def _scan_table(run: Run, name: str, entries: dict[str, Covariate], windows: Windows) -> Scanned:
    table = tracks.with_supply_rules(run.study, run.tables[name])
    wanted = CodeList.union(CodeList.of(tracks.codes_of(entry)) for entry in entries.values())
    fields = ["code", *(field for field in SUPPLY_FIELDS if field in table.fields)]
    folder = run.person_level / name
    folder.mkdir()
    jobs = [
        (
            _query(run, piece, list(entries.values()), wanted, fields, windows),
            folder / f"part-{i:05}.parquet",
            fields,
        )
        for i, piece in enumerate(shards.pieces(run, table))
    ]
    tallies = [row for rows in run.workers.query(_write, jobs, f"Scanning {name}") for row in rows]
    for partial in folder.glob("*.partial"):  # of a worker that was lost
        partial.unlink()
    if not tallies:
        require_rows(run.session, table)
    used = [row for row in tallies if row[0] in wanted]
    scanned = Scanned(
        name,
        [file for _, file, _ in jobs],
        fields,
        sorted({code for code, *_ in used}),
        sum(rows for _, rows, _, _ in used),
        any(reversals for *_, reversals in used),
    )

    has_faults = any(faults for _, _, faults, _ in used)
    if scanned.has_reversals and not has_faults:
        rows = scanned.source(parquet(*scanned.files))["rows"]
        has_faults = has_unmatched_reversal(
            run, rows if wanted.every_row else f"(from {rows} where code is not null)", fields
        )
    run.gate.admit(table, has_faults, wanted.condition(table))
    if name == "dispensings" and (
        uncoded := sum(row[1] for row in tallies if row[0] in BLANK_CODES and row[0] not in wanted)
    ):
        run.warnings.add(
            f"{name}: no code list can match the {counted(uncoded, 'row')} with no code in the periods "
            "studied."
        )
    _warn_of_unused_codes(run, table, entries, scanned.codes)
    return scanned


def _warn_of_unused_codes(run: Run, table: Table, entries: dict[str, Covariate], seen: list[str]) -> None:
    def is_used(codes: CodeList) -> bool:
        return any(code in codes for code in seen)

    lists = {place: CodeList.of(tracks.codes_of(entry)) for place, entry in entries.items()}
    used = [place for place, codes in lists.items() if is_used(codes)]
    absent = warn_if_unmatched(run.session, table, lists, run.warnings, used)
    for place, entry in entries.items():
        codes = tracks.codes_of(entry) or []
        if place not in used and place not in absent:
            run.warnings.add(
                f"[{place}]: no case has a row of it in the periods. Check that ids and dates agree between "
                "the tables."
            )
        elif (
            place in used
            and len(codes) <= _TYPED_CODES
            and (idle := [c for c in codes if not is_used(CodeList.of([c]))])
        ):
            run.warnings.add(
                f'[{place}]: no case has {listing(idle)} in the periods. End a code with "*" to match it as '
                "a prefix."
            )


def _query(
    run: Run, table: Table, entries: list[Covariate], wanted: CodeList, fields: list[str], windows: Windows
) -> str:
    # Whole-number ids are joined as numbers even where another table's are text: it is much quicker.
    as_numbers = table.stores_numbers("person_id")
    needs_history = run.study.inclusion.new_user_days or any(entry.stockpile for entry in entries)
    codes = list(map(table.code, table.codes)) or ["null::varchar"]
    code = f"unnest([{', '.join(codes)}])" if len(codes) > 1 else codes[0]
    return stage(
        "fills",
        rows=replace(table, text_ids=False).rows(among="(select id from people)" if table.is_text else None),
        scope=wanted.condition(table, or_uncoded=table.name == "dispensings"),
        windows=parquet(windows.file),
        one_window_each=windows.one_per_person,
        text_ids=not as_numbers,
        ids_differ=as_numbers and table.has_text_ids,
        fields=fields,
        columns=", ".join(["date", f"{code} as code", *fields[1:], "fault"]),
        units_per_day=min(entry.units_per_day for entry in entries),
        longest_supply=max(entry.supply_days or entry.default_supply_days or 0 for entry in entries),
        lookback=_WHOLE_HISTORY
        if needs_history
        else max(e.grace_days + (e.new_use_days or 0) for e in entries) + 1,
    )


def _write(session: Session, job: tuple[str, Path, list[str]]) -> list[tuple[str, int, int, bool]]:
    """For each code: its rows, its faults, and whether it has a reversal."""
    query, file, fields = job
    with session.joining_as_written():
        session.write(query, file, "fills")
    return session.rows(
        f"select coalesce(code, ''), count(*), count(fault), bool_or({macro('is_reversal', fields)}) "
        f"from {parquet(file)} group by code"
    )
