"""Names, counts and locates the rows that break a contract, or sets them aside.

The pipeline's own queries only notice that a fault exists. The slower work here starts when one does.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from casecrossover.errors import DataError, counted
from casecrossover.ingest.formats.text import line_of
from casecrossover.ingest.table import Table
from casecrossover.runtime.engine import Session, bind, inline_table, parquet, quote, stage
from casecrossover.runtime.progress import Warnings

_ROWS_WORTH_COUNTING = 20_000_000  # beyond this, a message gives the data row and not the line
_ALWAYS_SEARCHED = 64 << 20  # bytes; a larger table is searched for quarantine only if the run met a fault


@dataclass(frozen=True)
class Gate:
    session: Session
    folder: Path  # for quarantined rows
    quarantined: dict[str, tuple[int, int]] = field(default_factory=dict)  # table -> rows set aside, all rows

    def admit(self, table: Table, has_faults: bool, scope: str = "true") -> None:
        """Fail, or quarantine. `scope` selects the rows that the study uses."""
        if table.source.on_invalid == "fail":
            if has_faults and (faults := self._describe(table, scope)):
                remedy = f', or set on_invalid = "quarantine" under [data.{table.name}].'
                raise DataError("\n".join(fault + remedy for fault in faults))
        elif has_faults or table.size < _ALWAYS_SEARCHED:
            self._quarantine(table, scope)

    def warn_of_quarantine(self, warnings: Warnings) -> None:
        """Once all is read, as a table with two uses is admitted twice, the second time under more rules."""
        for name, (faulty, _) in self.quarantined.items():
            reasons = self.session.rows(
                f"select reason, count(*) from {parquet(self._file(name))} group by all order by all"
            )
            causes = "; ".join(f"{reason} ({count:,})" for reason, count in reasons)
            warnings.add(f"{name}: {counted(faulty, 'row')} quarantined, with {causes}.")

    def _file(self, name: str) -> Path:
        return self.folder / f"quarantine_{name}.parquet"

    def _find(self, table: Table, scope: str) -> int:
        rules = [(i, rule) for i, rule in enumerate(table.rules) if rule.stage]
        keys = [name for name, own in table.fields.items() if own.is_key]
        selections = {i: stage(str(rule.stage), fields=list(table.fields), keys=keys) for i, rule in rules}
        return self.session.create(
            "faulty_rows", rows=table.rows(numbered=True), scope=scope, selections=selections
        )

    def _describe(self, table: Table, scope: str) -> list[str]:
        self._find(table, scope)
        cells = " ".join(f"when {i} then raw_{rule.fields[0]}" for i, rule in enumerate(table.rules))
        found = self.session.rows(
            f"select fault, count(*), min((_file, _row, case fault {cells} end)) "
            "from faulty_rows group by fault order by fault"
        )
        messages = []
        for fault, count, (number, row, cell) in found:
            rule, file = table.rules[fault], table.files[number]
            line = (
                line_of(file.path, file.dialect, row) if file.dialect and row < _ROWS_WORTH_COUNTING else None
            )
            example = f"line {line}" if line else f"data row {row}"
            if rule.fields[0] != "person_id" and not self._is_an_id(table, cell):
                example += f': "{(cell or "")[:40]}"'
            verb = "has" if count == 1 else "have"
            messages.append(
                f"{table.name} ({file.name}): {counted(count, 'row')} {verb} {rule.cause}, e.g. {example}.\n"
                f"{rule.remedy}"
            )
        return messages

    def _is_an_id(self, table: Table, cell: str | None) -> bool:
        """Ids stray into other columns. Anything of their shape is taken for one."""
        if "person_id" not in table.fields or cell is None or len(cell) < 5:
            return False
        ids = self.session.rows(
            f"select person_id::varchar from {table.rows()} where fault is null limit 1000"
        )
        shapes = {re.sub(r"\w", "0", person) for (person,) in ids if len(re.findall(r"\d", person)) > 1}
        return bool(
            re.search(r"\d{9}", cell)
            or (re.search(r"\d.*\d", cell) and re.sub(r"\w", "0", cell.strip()) in shapes)
        )

    def _quarantine(self, table: Table, scope: str) -> None:
        if not (faulty := self._find(table, "true")):
            return
        files = inline_table(
            {"_file": "integer", "file": "varchar"}, [(f.number, f.name) for f in table.files]
        )
        cells = ", ".join(
            f"raw_{name} as {quote(own.columns[0] if name[-1].isdigit() else name)}"
            for name, own in table.fields.items()
        )
        self.session.write(
            f"select file, _row as row, {bind([rule.cause for rule in table.rules])}[fault + 1] as reason, "
            f"{cells} from faulty_rows join {files} using (_file) order by _file, _row",
            self._file(table.name),
        )
        tally = f"select count(*), count(*) filter (where {scope}) from "
        (rows, used), (_, faulty_used) = (
            self.session.rows(tally + name)[0] for name in (table.rows(), "faulty_rows")
        )
        share, limit = max(faulty / rows, faulty_used / max(used, 1)), table.source.max_invalid_share
        if share > limit:
            among = "" if faulty / rows > limit else " with the study's codes"
            raise DataError(
                f"{table.name}: {share:.1%} of the rows{among} are invalid, above the limit of {limit:.1%} "
                f"for quarantine. Raise max_invalid_share under [data.{table.name}] if that is acceptable.\n"
                + "\n".join(f"{fault}." for fault in self._describe(table, scope if among else "true"))
            )
        self.quarantined[table.name] = faulty, rows


def require_rows(session: Session, table: Table) -> None:
    if not session.rows(f"from {table.rows()} limit 1"):
        raise DataError(
            f"{table.name} ({table.files[0].name}): it has no rows. Check that the extract is whole."
        )


def profile(session: Session, table: Table) -> list[tuple[str, str, str, int, int, str]]:
    """For each field: table, field, column, rows, rows with no value, and its range or distinct values."""
    summaries = []
    for name, own in table.fields.items():
        value = f"(date '1970-01-01' + {name})" if own.kind == "date" and not table.counts_days else name
        if own.kind in ("id", "code", "label"):
            exact = table.size < _ALWAYS_SEARCHED
            summary = f"count(distinct {name})" if exact else f"'about ' || approx_count_distinct({name})"
            summaries.append(f"count({name}), {summary} || ' distinct'")
        else:
            summaries.append(f"count({name}), min({value})::varchar || ' to ' || max({value})::varchar")
    rows, *found = session.rows(f"select count(*), {', '.join(summaries)} from {table.rows()}")[0]
    return [
        (table.name, "" if name[-1].isdigit() else name, own.columns[0], rows, rows - present, summary or "")
        for (name, own), present, summary in zip(table.fields.items(), found[::2], found[1::2], strict=True)
    ]
