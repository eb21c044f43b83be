"""The claims design: what it reads, what it refuses, and its steps in order."""

from collections.abc import Iterator

import polars as pl

from casecrossover.designs.claims import counting, fills, tallies, tracks
from casecrossover.designs.claims.cases import needs_age, select_cases
from casecrossover.designs.claims.controls import Windows, write_windows
from casecrossover.designs.claims.periods import warn_of_schemes
from casecrossover.errors import DataError, StudyError
from casecrossover.ingest.contracts import Field
from casecrossover.ingest.opening import Request
from casecrossover.ingest.table import Table
from casecrossover.reduction import shards, subgroups
from casecrossover.reduction.assemble import Assembly
from casecrossover.reduction.base import Reduced, Run, nothing_left
from casecrossover.reduction.histories import HistoryReader
from casecrossover.reduction.summaries import IS_CASE, Layout
from casecrossover.runtime.progress import step
from casecrossover.study.estimation import reference_groups, wants_flipped
from casecrossover.study.model import Study

with_study_rules = tracks.with_supply_rules


def requests(study: Study) -> dict[str, Request]:
    coded = {source for _, source, codes in tracks.code_lists(study) if codes}
    coded |= {entry.source for entry in study.exposures.values() if entry.is_screen}
    code = {name: ("code",) if name in coded else () for name in ("dispensings", "events")}
    by_dose = any(entry.dose_breaks for entry in tracks.entries(study).values())
    by_column = subgroups.subgroup_fields(study, must_exist=False)
    match = tuple(
        Field(f"match{i}", "label", (column,), must_be_filled=False)
        for i, column in enumerate(study.controls.match or [])
    )
    age = ("birth_date",)
    return {
        "dispensings": Request(
            "dispensings", (), code["dispensings"] + ("dose",) * by_dose, ("dose",) * (not by_dose)
        ),
        "events": Request("events", by_column, code["events"]),
        "persons": Request(
            "persons", by_column + match, age * needs_age(study), age * (not needs_age(study))
        ),
    }


def refuse(study: Study, tables: dict[str, Table]) -> None:
    if problems := list(_problems(study, tables)):
        raise StudyError("\n".join(problems))
    from_events = all(outcome.source == "events" for outcome in study.outcomes.values())
    subgroups.require_columns(
        study, [tables[name] for name in ("persons", "events")[: 1 + from_events] if name in tables]
    )
    if not tables["dispensings"].fields.keys() & {"days_supply", "end_date", "quantity"}:
        for place, entry in tracks.entries(study).items():
            if not (entry.supply_days or entry.default_supply_days):
                raise DataError(
                    f"[{place}]: dispensings has no days_supply, end_date or quantity column, so no row has "
                    "a supply. Map one of them under [data.dispensings], or set supply_days."
                )


def reduce(run: Run) -> Reduced:
    study = run.study
    warn_of_schemes(study, run.warnings)
    with step("Selecting cases"):
        attrition = select_cases(run)
    windows = write_windows(run, attrition)
    run.session.clear()
    scanned = fills.scan(run, windows)
    plan = tracks.plan(study, {name: found.codes for name, found in scanned.items()})
    layout = Layout(
        plan.exposures,
        plan.covariates,
        list(study.outcomes),
        list(study.schemes),
        subgroups.group_columns(study),
        has_dates=not run.tables["dispensings"].counts_days,
        people_repeat=bool(reference_groups(study))
        or any(o.occurrence == "all" for o in study.outcomes.values()),
    )
    planned = shards.plan(run, _rows_of_work(study, plan, windows, sum(own.rows for own in scanned.values())))
    sources = [map(own.source, shards.deal(run, own.files, planned)) for own in scanned.values()]
    parts = zip(planned, shards.deal(run, [windows.file], planned), *sources, strict=True)
    jobs = [
        counting.Job(shard, study, layout, plan, own, windows.spells, rows) for shard, own, *rows in parts
    ]
    counted = pl.concat(run.workers.query(counting.count_periods, jobs, "Counting exposed periods"))

    attrition += tallies.exposure_rules(study, layout, counted)
    census = tallies.included(study, counted)
    if census.filter(IS_CASE).is_empty():
        raise nothing_left(attrition, "Loosen the rules under [inclusion].")
    days_before = [[scheme.lag_days + end for end in scheme.period_ends] for scheme in study.schemes.values()]
    histories = HistoryReader(planned, days_before) if wants_flipped(study) else None
    analyses = Assembly(run, layout, planned, attrition, census, histories).analyses()
    return Reduced(analyses, attrition, {"prevalence": tallies.prevalence(study, layout, planned, census)})


def _rows_of_work(study: Study, plan: tracks.Plan, windows: Windows, fills: int) -> int:
    """Roughly the most rows that counting holds: each fill meets every window of its person."""
    judged = windows.count * (len(plan.exposures) if study.inclusion.uses_exposure else 1)
    return judged + int(fills * plan.rows_per_fill * windows.per_person)


def _problems(study: Study, tables: dict[str, Table]) -> Iterator[str]:
    for place, source, _ in tracks.code_lists(study):
        if source not in tables:
            yield f"[{place}]: it is read from {source}, but there is no [data.{source}]. Add that table."
    if "persons" not in tables:
        if "time_controls" in reference_groups(study):
            yield (
                "[analysis]: time controls are drawn from a persons table, and there is none. Add "
                "[data.persons]."
            )
        elif needs_age(study) or (study.controls.match and "future_cases" in reference_groups(study)):
            yield (
                "Ages and matching columns come from a persons table, and there is none. Add [data.persons]."
            )
    counts_days = tables["dispensings"].counts_days
    for name, group in study.subgroups.items():
        if group.season and counts_days:
            yield f"[subgroups.{name}]: day numbers have no season. Remove it, or give calendar dates."
    for key in study.inclusion.given("start_date", "end_date"):
        if isinstance(getattr(study.inclusion, key), int) != counts_days:
            yield (
                f"[inclusion]: write {key} as "
                f"{'a day number' if counts_days else 'a date such as 2015-01-31'}, like the data."
            )
    if wants_flipped(study):
        for name, exposure in study.exposures.items():
            if tracks.level_names(exposure):
                yield (
                    f"[exposures.{name}]: a flipped fit needs a binary exposure. Remove its levels, or "
                    "the fit."
                )
