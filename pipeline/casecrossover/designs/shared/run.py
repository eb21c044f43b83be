"""What a design is given for a run, and the attrition and the analyses that it hands on."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Generic, NamedTuple, Self, TypeVar

import polars as pl

from casecrossover.designs.shared.analyses import Analysis
from casecrossover.designs.shared.pair_sums import PairSums
from casecrossover.designs.shared.probe_sample import Recounts
from casecrossover.engine.plan import Plan, Step
from casecrossover.engine.session import Session
from casecrossover.engine.sql import reads_of
from casecrossover.engine.workers import Workers
from casecrossover.errors import DataError
from casecrossover.inputs.checks import RowValidator
from casecrossover.inputs.file_checks import judged_profile
from casecrossover.inputs.profile import Profile
from casecrossover.inputs.rows import read
from casecrossover.inputs.table import Table
from casecrossover.notices import Notice, Warnings
from casecrossover.study.model import Study
from casecrossover.tables import frame_schema

# Who a window belongs to. Each is one bit, so that `serves` can mark every correction that a window enters.
ROLES = {"case": 1, "time_controls": 2, "future_cases": 4, "self": 8}
ROLE_NAMES = {bit: role for role, bit in ROLES.items()}
SHOWN_PERIODS = 120


S = TypeVar("S", bound=Study, covariant=True)


class SharedRows(NamedTuple):
    """A copy of those rows of a table that any variant of the study may use."""

    table: Table
    people: Path | None  # a file of the only ids of which it has rows


@dataclass(frozen=True)
class Run(Generic[S]):
    study: S
    tables: dict[str, Table]
    session: Session
    workers: Workers
    validator: RowValidator
    warnings: Warnings
    work: Path  # removed when the run ends
    person_level: Path  # of the results
    shared_rows: dict[str, SharedRows] = field(default_factory=dict)  # by table

    @cached_property
    def plan(self) -> Plan:
        """The stages and the steps of this run."""
        return Plan(self.session)

    @cached_property
    def profile(self) -> Step[Profile]:
        """The step that profiles the tables and judges their files. Asking for it adds it to the plan."""
        has_lists = self.plan.offers("list_codes")
        return self.plan.check(["list_codes"] if has_lists else (), self._take_profile, has_lists)

    def _take_profile(self, has_lists: bool) -> Profile:
        return judged_profile(self.session, self.tables.values(), has_lists, self.warnings)

    def in_session(self, session: Session) -> Self:
        """Give the same run in another session of this process, before anything is planned."""
        if session is self.session:
            return self
        workers = replace(self.workers, session=session, resources=session.resources)
        return replace(
            self, session=session, workers=workers, validator=replace(self.validator, session=session)
        )

    @property
    def shared_folder(self) -> Path | None:
        """Where stages go that tasks read, if those run in other processes."""
        return self.work if self.workers.client else None

    def add_input(
        self, table: str, codes: str | None = None, with_spares: bool = False, may_share: bool = False
    ) -> str:
        """Declare a table as the view input.NAME, narrowed to the query `codes`, and give that name.

        With `may_share`, the caller needs no row that `shared_rows` could lack.
        """
        name = f"input.{table}"

        def query() -> str:
            shared = self.shared_rows.get(table) if may_share else None
            # An excerpt may have taken the table's place by now.
            rows = shared.table if shared else self.tables[table]
            return read(self.session, replace(rows, with_spares=with_spares), codes=codes)

        self.plan.late_view(name, reads_of(codes or ""), query)
        return name


class AttritionRow(NamedTuple):
    """A row of the attrition table."""

    exposure: str | None
    outcome: str | None
    scheme: str | None
    step: Notice
    dropped: int
    remaining: int


@dataclass(frozen=True)
class Reduced:
    analyses: Iterable[Analysis] | PairSums
    attrition: list[AttritionRow]
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    recounts: Recounts | None = None  # of a design that can count its windows again


def steps(
    outcome: str | None,
    scheme: str | None,
    start: int,
    losses: Iterable[tuple[Notice, int]],
    exposure: str | None = None,
) -> list[AttritionRow]:
    rows = []
    for name, dropped in losses:
        start -= dropped
        rows.append(AttritionRow(exposure, outcome, scheme, name, int(dropped), int(start)))
    return rows


def attrition_table(rows: Iterable[AttritionRow]) -> pl.DataFrame:
    """Give the results' table of these rows."""
    cells = [(*row[:3], row.step.words, row.dropped, row.remaining, row.step.code) for row in rows]
    return pl.DataFrame(cells, frame_schema("attrition"), orient="row")


def nothing_left(attrition: Iterable[AttritionRow], remedy: str) -> DataError:
    """Give the error for an empty result, naming the step at which each analysis ran out."""
    emptied: dict[tuple[object, ...], str] = {}
    for row in attrition:
        if not row.remaining:
            cause = (
                f'the last {row.dropped:,} went at the step "{row.step}"'
                if row.dropped
                else f"there are no {row.step}"
            )
            emptied.setdefault(
                (row.outcome, row.scheme), f'outcome "{row.outcome}", scheme "{row.scheme}": {cause}'
            )
    return DataError(f"No case is left to analyse. For {'; for '.join(list(emptied.values())[:5])}. {remedy}")


def nothing_to_screen() -> DataError:
    """Give the error for a screen in which every member is too rare."""
    return DataError(
        "No screened code has min_informative discordant cases. Lower it, or use a shorter each_prefix."
    )
