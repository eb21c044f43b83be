"""Reduces a series and its events to one calendar and counts by day, in DuckDB."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from casecrossover.errors import DataError, counted
from casecrossover.ingest.placeholders import warn_of_placeholders
from casecrossover.ingest.rows import relation
from casecrossover.ingest.table import Table
from casecrossover.reduction import shards, subgroups
from casecrossover.reduction.base import Run
from casecrossover.runtime.engine import Session
from casecrossover.runtime.statements import bind, parquet, stage


@dataclass(frozen=True)
class Counts:
    # place, date, is_listed, each variable as a number, and days_of_group_<i> if a subgroup splits days
    calendar: pl.DataFrame
    events: list[pl.DataFrame]  # by outcome: the calendar's row, the subgroup labels, and events
    outside: int  # events on no day of the series


def count_fields(run: Run) -> list[str]:
    """The series column that counts each outcome."""
    outcomes = run.study.outcomes.values()
    return [f"y{i}" if outcome.column else "count" for i, outcome in enumerate(outcomes)] or ["count"]


def read(run: Run, levels: dict[str, list[str]]) -> Counts:
    study, session, series, events = run.study, run.session, run.tables["series"], run.tables.get("events")
    location = "" if "location" in series.fields else "'' as location, "
    rows = session.create("series", f"select {location}* from {relation(series)}")
    warn_of_placeholders(session, series, "series", series.fields, run.warnings)
    session.table("series/calendar")
    session.rows("drop table series")
    listed, gaps, first_gap = session.rows(
        "select count_if(is_listed), count_if(not is_listed), "
        "min(date '1970-01-01' + date) filter (where not is_listed) from calendar"
    )[0]
    run.gate.admit(series, (listed or 0) < rows)
    if not listed:
        raise DataError(f"series ({series.files[0].name}): it has no rows. Check the file.")
    if gaps:
        run.warnings.add(
            f"series: the calendar has a gap of {counted(gaps, 'day')} in all, the first on {first_gap}. "
            "They are left out."
        )

    in_series = subgroups.column_levels(study, series)
    in_events = {
        name: sql for name, sql in subgroups.column_levels(study, events).items() if name not in in_series
    }
    labels = "".join(
        f"{label} as group_{i}, " for i, label in enumerate(subgroups.labels(study, in_series, "date"))
    )
    outside = 0
    if events:
        outside = _count_events(run, events, in_events)
        sources = [("calendar join event_counts using (location, date)", "events")] * max(
            len(study.outcomes), 1
        )
    else:
        sources = [("calendar", field) for field in count_fields(run)]
    counts = [
        session.frame(
            f"select row, {labels}sum({field})::double as events from {source} "
            f"where is_listed and {field} > 0 group by all"
        )
        for source, field in sources
    ]
    numbers = [
        f"list_position({bind(own)}, {name}) - 1 as {name}" if own else name for name, own in levels.items()
    ]
    columns = ["row", "place", "date '1970-01-01' + date as date", "is_listed", *numbers]
    day_labels = subgroups.labels(study, in_series | dict.fromkeys(in_events, "''"), "calendar.date")
    for i, (group, label) in enumerate(zip(study.subgroups.values(), day_labels, strict=True)):
        if group.season or f"by{i}" in in_series:
            columns.append(f"hash({label}) as days_of_group_{i}")
    calendar = session.frame(
        f"select {', '.join(columns + ([] if events else sorted(set(count_fields(run)))))} from calendar"
    )
    session.drop("calendar", "event_counts")
    return Counts(calendar.sort("row").drop("row").cast(dict.fromkeys(levels, pl.Float64)), counts, outside)


def _count_events(run: Run, events: Table, labels: dict[str, str]) -> int:
    has_location = "location" in run.tables["series"].fields
    jobs = [
        (
            stage("series/event_counts", rows=relation(piece), has_location=has_location, labels=labels),
            run.work / f"events-{i}.parquet",
        )
        for i, piece in enumerate(shards.pieces(run, events))
    ]
    run.workers.query(_write, jobs, "Counting events by day")
    counts = parquet(*(file for _, file in jobs))
    run.gate.admit(events, bool(run.session.value(f"select bool_or(is_faulty) from {counts}")))
    run.session.rows(f"create table event_counts as from {counts} where not is_faulty")
    ((outside, unknown_place),) = run.session.query("series/events_outside")
    if outside:
        verb = "is" if outside == 1 else "are"
        places = f", {unknown_place:,} of them in a location that it lacks" if unknown_place else ""
        run.warnings.add(f"events: {counted(outside, 'event')} outside the series {verb} left out{places}.")
    return int(outside)


def _write(session: Session, job: tuple[str, Path]) -> int:
    return session.write(*job, "event_counts")
