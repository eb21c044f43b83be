"""Reads each table of coded rows once for a study and all its variants, and gives them a copy to scan.

The copy has the rows of any variant's codes. Unless one of them draws time controls, only people with a row
of some outcome can have a window, so a table that no outcome comes from is narrowed to those people too.
"""

import uuid
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import polars as pl

from casecrossover.designs.claims.definitions import code_lists, coded_tables
from casecrossover.designs.claims.keys import table_names
from casecrossover.designs.claims.study import ClaimsRun, drawn_groups
from casecrossover.designs.shared import shards
from casecrossover.designs.shared.codes import add_list_codes
from casecrossover.designs.shared.run import SharedRows
from casecrossover.engine.session import Session
from casecrossover.engine.sql import bind, parquet
from casecrossover.inputs import cells
from casecrossover.inputs.code_lists import add_sources
from casecrossover.inputs.formats.layout import File
from casecrossover.inputs.rows import relation, stored_cells
from casecrossover.inputs.table import Part, Table
from casecrossover.study.estimation import wants_flipped

_LIGHT = 32 << 20  # bytes


class _Reader(NamedTuple):
    """A study or a variant, with the codes that it takes from each table."""

    run: ClaimsRun
    codes: pl.DataFrame  # as sql/claims/episodes/used_codes.sql describes them

    @property
    def outcome_tables(self) -> set[str]:
        return {name for outcome in self.run.study.outcomes.values() for name in table_names(outcome.source)}


def share_rows(runs: Sequence[ClaimsRun]) -> None:
    """Fill `shared_rows` of these runs, for each table that several of them read from the same files."""
    found: dict[str, pl.DataFrame] = {}
    groups = defaultdict[tuple[str, Hashable], list[_Reader]](list)
    for run in runs:
        lists, tables = code_lists(run.study), coded_tables(run)
        if (key := repr((lists, tables))) not in found:
            found[key] = _used_codes(run)
        for table in tables:
            # A store has its rows in the order of their codes, and so needs no copy.
            if any(table.name in one.sources for one in lists) and not any(f.prepared for f in table.files):
                groups[table.name, _reading(table)].append(_Reader(run, found[key]))
    # The tables of outcomes go first, as their copies then give the people.
    for (name, _), readers in sorted(
        groups.items(), key=lambda group: not _has_outcomes(group[0][0], group[1])
    ):
        if len(readers) > 1:
            _share(name, readers)


def is_light(run: ClaimsRun) -> bool:
    """Tell whether a run has few and quick fits, and little left to read once its rows are shared."""
    study, tables = run.study, run.tables | {name: shared.table for name, shared in run.shared_rows.items()}
    has_long_fits = study.has_screen or study.analysis.bootstrap or wants_flipped(study)
    return not has_long_fits and sum(table.size for table in tables.values()) <= _LIGHT


def _used_codes(run: ClaimsRun) -> pl.DataFrame:
    trial = replace(run)  # with a plan of its own
    add_sources(trial.plan, coded_tables(run))
    add_list_codes(trial, code_lists(run.study))
    outcomes = [f"outcomes.{name}" for name in run.study.outcomes]
    codes = trial.plan.fetch("claims/episodes/used_codes", outcomes=outcomes)
    trial.plan.run()
    return codes.value


def _reading(table: Table) -> Hashable:
    """Give what two tables must agree in, for a row to have the same code and the same person in both."""
    person = table.fields["person_id"]
    return tuple(
        (part.reader(), part.cells, cells.code(table, part), cells.value(table, part, person))
        for part in table.parts
    )


def _has_outcomes(name: str, readers: Sequence[_Reader]) -> bool:
    return any(name in reader.outcome_tables for reader in readers)


def _share(name: str, readers: Sequence[_Reader]) -> None:
    run, tables = readers[0].run, [reader.run.tables[name] for reader in readers]
    codes = pl.concat(reader.codes for reader in readers).filter(source=name)
    has_controls = any("time_controls" in drawn_groups(reader.run.study) for reader in readers)
    people = None if has_controls or _has_outcomes(name, readers) else _write_people(readers)
    takes_all = any(
        one.takes_all and name in one.sources for reader in readers for one in code_lists(reader.run.study)
    )
    if takes_all and people is None:
        return  # a copy would have every row
    listed = None if takes_all else _as_query(codes)
    has_blank, jobs, copies = "" in codes["code"], [], []
    for parts in zip(*(table.parts for table in tables), strict=True):
        wanted = list(
            dict.fromkeys(one.sql for part in parts for ones in part.columns.values() for one in ones)
        )
        files = []
        for piece in shards.pieces(run, replace(tables[0], parts=parts[:1])):
            files.append(run.work / f"shared-{uuid.uuid4().hex}.parquet")
            query = stored_cells(
                piece, piece.parts[0], wanted, listed, has_blank, parquet(people) if people else None
            )
            jobs.append((query, files[-1]))
        copies.append([_copied(part, wanted, files, len(jobs) - len(files)) for part in parts])
    run.workers.query(_write, jobs, f"Reading {name} for the variants")
    for reader, table, *own in zip(readers, tables, *copies, strict=True):
        reader.run.shared_rows[name] = SharedRows(replace(table, parts=tuple(own)), people)


def _as_query(codes: pl.DataFrame) -> str:
    return f"select unnest({bind(sorted(set(codes['code'])))}::varchar[]) as code"


def _write_people(readers: Sequence[_Reader]) -> Path:
    """Write the ids of all who have a row of any outcome."""
    queries: dict[str, None] = {}
    for reader in readers:
        run, codes = reader
        for name in sorted(reader.outcome_tables):
            table = run.shared_rows[name].table if name in run.shared_rows else run.tables[name]
            rows = relation(table, codes=_as_query(codes.filter("is_outcome", source=name)))
            queries[f"select person_id from {rows} where person_id is not null"] = None
    file = run.work / f"shared-{uuid.uuid4().hex}.parquet"
    run.session.write(
        f"select distinct person_id from ({' union all '.join(queries)})", file, "people_of_variants"
    )
    return file


def _write(session: Session, job: tuple[str, Path]) -> int:
    return session.write(*job, "shared_rows")


def _copied(part: Part, wanted: Sequence[str], files: Sequence[Path], first: int) -> Part:
    """Describe a part's copy, whose cells are named by position. Its files count from `first`."""
    columns = {
        field: tuple(replace(column, sql=f"cell_{wanted.index(column.sql)}") for column in of_field)
        for field, of_field in part.columns.items()
    }
    copies = tuple(File(first + i, part.files[0].name, path) for i, path in enumerate(files))
    return Part(copies, columns, part.decimal, is_partitioned=False, cells=())
