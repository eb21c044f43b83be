"""Warnings about tables that meet their contracts, but do not seem to belong together."""

import math

import polars as pl

from casecrossover.designs.series.counts import Counts
from casecrossover.ingest.contracts import Field
from casecrossover.reduction import subgroups
from casecrossover.reduction.base import Run

# Looked for among the events only to say that it is not read.
EVENT_COUNT = Field("count0", "label", ("count",), must_exist=False, must_be_filled=False)
_TOO_MANY_TO_MISS = 10  # expected events, of which chance would give none once in 20,000 times


def warn(run: Run, counts: Counts) -> None:
    _of_day_columns(run, counts)
    if events := run.tables.get("events"):
        _of_empty_ends(run, counts)
        if EVENT_COUNT.name in events.fields:
            run.warnings.add(
                'events: each row is one event, and its column "count" is not read. If the rows are daily '
                "counts, put them in the series."
            )
        if "location" in events.fields and "location" not in run.tables["series"].fields:
            run.warnings.add(
                "events: they have locations but the series has none, so all share its exposure. If it has "
                'a column of places, set columns = { location = "..." } under [data.series].'
            )


def _of_empty_ends(run: Run, counts: Counts) -> None:
    """Days before the first event or after the last are taken to have none, and serve as referents."""
    date, first, last = pl.col("date"), pl.col("first"), pl.col("last")
    days = counts.calendar.lazy().select("place", "date", "is_listed").with_row_index("row")
    spans = (
        days.cast({"row": pl.Int64})
        .join(counts.events[0].lazy().select(pl.col("row").cast(pl.Int64), "events"), on="row")
        .group_by("place")
        .agg(first=date.min(), last=date.max(), events=pl.col("events").sum())
    )
    is_referent = (date < first) | (date > last)
    if all(scheme.referents == "time_stratified" for scheme in run.study.schemes.values()):
        is_referent &= date.is_between(first.dt.month_start(), last.dt.month_end())
    daily = pl.col("events") / ((last - first).dt.total_days() + 1)
    missed = days.filter("is_listed").join(spans, on="place").filter(is_referent).group_by("place")
    expected = missed.agg(daily.sum()).collect()["events"]
    if len(expected) and (expected > _TOO_MANY_TO_MISS + math.log(len(expected))).any():
        run.warnings.add(
            "events: they start later or stop earlier than the series, whose other days count as having no "
            "event. That biases the ratio. Cut the series to the days on which events were recorded."
        )


def _of_day_columns(run: Run, counts: Counts) -> None:
    """An events column that never differs within a day describes the day, and must restrict the referents."""
    events = counts.events[0]
    for name, column in zip(run.study.subgroups, subgroups.group_columns(run.study), strict=True):
        shared_days = (
            events.group_by("row")
            .agg(pl.col("events").sum(), pl.col(column).n_unique())
            .filter(pl.col("events") > 1)
        )
        is_by_day = (
            len(shared_days) >= 30 and (shared_days[column] == 1).all() and events[column].n_unique() > 1
        )
        if is_by_day and f"days_of_{column}" not in counts.calendar:
            run.warnings.add(
                f"[subgroups.{name}]: all events of a day share their level, so the column seems to describe "
                "the day, and its ratios may be spurious. Put the column in the series."
            )
