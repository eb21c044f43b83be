"""Matches a study's code lists against the codes that occur, and checks them entry by entry."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import polars as pl

from casecrossover.designs.shared import excerpts, shards
from casecrossover.designs.shared.run import Run
from casecrossover.engine.plan import Step
from casecrossover.engine.progress import step
from casecrossover.engine.session import Session
from casecrossover.engine.sql import inline_table, parquet, stage
from casecrossover.inputs import code_advice
from casecrossover.inputs.code_lists import CodeList, add_lists, add_matching
from casecrossover.inputs.table import Table
from casecrossover.inputs.tallies import is_counted, tally
from casecrossover.notices import DOUBTFUL_SELECTION, warning
from casecrossover.study.model import Study


@warning(exported=DOUBTFUL_SELECTION)
def selection_matches_nothing(place: str) -> str:
    return f"[{place}]: its codes match no row, once its `where` and exclude_codes apply."


def add_list_codes(run: Run[Study], lists: Sequence[CodeList]) -> list[Table]:
    """Declare `list_codes` in a plan that has `sources`, and give the tables that the lists look in."""
    plan = run.plan
    tables = [run.tables[name] for name in dict.fromkeys(name for one in lists for name in one.sources)]
    add_lists(plan, lists, run.add_input("concept_ancestor") if "concept_ancestor" in run.tables else None)
    plan.made_by("spellings", ["sources", "code_lists", "code_entries"], _count_spellings, run, tables)
    add_matching(plan, tables)
    return tables


def add_codes(run: Run[Study], lists: Sequence[CodeList]) -> Step[pl.DataFrame]:
    """Declare `list_codes`, and check the lists. The step gives the results' `codes` table."""
    plan, tables = run.plan, add_list_codes(run, lists)
    found = plan.fetch("codes/codes")
    if any(one.needs_codes for one in lists):
        plan.check(["spellings", "code_matches"], lambda: _warn(run, lists, tables, found.value))
    return found


def _count_spellings(run: Run[Study], tables: Sequence[Table]) -> None:
    # Every row of a table with no code has the code '', which takes no reading to know.
    uncoded = [
        table.name for table in tables if not table.codes and not any(one.owner for one in table.filters)
    ]
    columns = {"source": "varchar", "spelling": "varchar", "meets": "varchar[]", "rows": "bigint"}
    unread = [
        (table.name, code, None, 0) for table in tables for file in table.files for code in file.left_out
    ]
    known = [*((name, "", None, None) for name in uncoded), *unread]
    coded = [table for table in tables if table.name not in uncoded]
    large = [table for table in coded if excerpts.is_worth_trying(run, table)]
    with step("Matching codes"):
        counts = [f"(\n{_counted(run, table)})" for table in coded if table not in large]
        run.session.create(
            "spellings", "\nunion all\n".join([f"from {inline_table(columns, known)}", *counts])
        )
    if large:
        excerpts.take_excerpts(run, large)
        for table in large:
            with step(f"Matching codes in {table.name}"):
                run.session.append("spellings", _counted(run, run.tables[table.name]))


def _counted(run: Run[Study], table: Table) -> str:
    is_here = run.workers.client is None or is_counted(table)
    return run.session.once(
        _spellings(table), "spellings", None if is_here else partial(_on_workers, run, table)
    )


def _on_workers(run: Run[Study], table: Table) -> str:
    pieces = enumerate(shards.pieces(run, table))
    jobs = [(piece, run.work / f"spellings-{table.name}-{i}.parquet") for i, piece in pieces]
    run.workers.query(_write_spellings, jobs, f"Matching codes in {table.name}")
    return f"from {parquet(*(file for _, file in jobs))}"


def _spellings(table: Table) -> str:
    return stage("codes/spellings", tally=tally(table, with_codes=True), separator=table.separator)


def _write_spellings(session: Session, job: tuple[Table, Path]) -> int:
    table, file = job
    return session.write(_spellings(table), file, "spellings")


def _warn(run: Run[Study], lists: Sequence[CodeList], tables: Sequence[Table], found: pl.DataFrame) -> None:
    session = run.session
    spelled = session.frame(
        "select source, spelling from spellings group by all order by sum(rows) desc, spelling"
    )
    occurring = {
        table.name: code_advice.Occurring(
            table, spelled.filter(source=table.name)["spelling"].to_list(), run.study.omop is not None
        )
        for table in tables
    }
    matches: dict[tuple[str, str], dict[tuple[str, bool], list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, source, entry, is_exclusion, spelling in session.rows(
        "select list, source, entry, is_exclusion, spelling from code_matches order by all"
    ):
        matches[name, source][entry, is_exclusion].append(spelling)
    in_use = set(found.filter(pl.col("rows") > 0, is_excluded=False)["list"])
    for one in lists:
        for source in one.sources if one.needs_codes else ():
            for message in code_advice.advice(one, occurring[source], matches[one.name, source]):
                run.warnings.add(message)
        if one.takes_all or one.name in in_use:
            continue
        if any(matches[one.name, source] for source in one.sources):
            run.warnings.add(selection_matches_nothing(one.name))
        else:
            run.warnings.add(code_advice.matches_nothing(one, [occurring[source] for source in one.sources]))
