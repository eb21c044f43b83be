"""The time_stratified design: what it reads, and one sample per exposure, lag, scheme and subgroup."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import polars as pl

from casecrossover.designs.series import cautions
from casecrossover.designs.series import counts as daily
from casecrossover.designs.series.features import components, lagged
from casecrossover.designs.series.referents import referents
from casecrossover.errors import DataError, StudyError
from casecrossover.estimators.numerics.splines import natural_spline, quantile_knots
from casecrossover.estimators.patterns import Bools, Floats
from casecrossover.estimators.series import Series
from casecrossover.ingest.contracts import Field, frame_schema
from casecrossover.ingest.opening import Request
from casecrossover.ingest.placeholders import warn_of_placeholders
from casecrossover.ingest.rows import relation
from casecrossover.ingest.table import Table
from casecrossover.reduction import subgroups
from casecrossover.reduction.base import Analysis, Key, Reduced, Run, Step, nothing_left, steps
from casecrossover.reduction.variables import (
    Variable,
    category_levels,
    column_entries,
    column_fields,
    column_variables,
)
from casecrossover.runtime.progress import step
from casecrossover.study.model import Study, too_many_analyses
from casecrossover.study.sections import Covariate, Scheme

_PLACES = 50  # decomposed at a time, to bound the memory


def requests(study: Study) -> dict[str, Request]:
    by_column = subgroups.subgroup_fields(study, must_exist=False)
    own_counts = tuple(
        Field(f"y{i}", "integer", (outcome.column,), must_be_filled=False, minimum=0)
        for i, outcome in enumerate(study.outcomes.values())
        if outcome.column
    )
    needs_count = "events" not in study.data and len(own_counts) < max(len(study.outcomes), 1)
    extra = column_fields(study, must_be_filled=False) + by_column + own_counts
    return {
        "series": Request("series", extra, ("count",) * needs_count, ("count",) * (not needs_count)),
        "events": Request("series_events", (*by_column, cautions.EVENT_COUNT)),
    }


def refuse(study: Study, tables: dict[str, Table]) -> None:
    series, events = tables["series"], tables.get("events")
    subgroups.require_columns(study, list(tables.values()))
    if series.counts_days:
        raise StudyError('[data.series]: months and weekdays need calendar dates, not date_format = "days".')
    if events and (series.source.columns.get("count") or any(o.column for o in study.outcomes.values())):
        raise StudyError("[data.events]: the series has a count column too. Give counts or events, not both.")
    if events and "location" in series.fields and "location" not in events.fields:
        raise DataError(
            'events: the series has locations, but the events have none. Set columns = { location = "..." }.'
        )
    for name, (label, entry) in column_entries(study).items():
        all_lags = getattr(entry, "each_lag", None) or entry.lags
        if series.fields[name].kind == "label" and len(entry.lags) > 1:
            raise StudyError(
                f'"{label}" holds categories, which have no mean over lags {all_lags}. Give one lag.'
            )


def inspect(run: Run) -> list[Table]:
    series = run.tables["series"]
    warn_of_placeholders(run.session, series, relation(series), series.fields, run.warnings)
    return list(run.tables.values())


@dataclass(frozen=True)
class _Columns:
    """One variable's terms on every day of the calendar, NaN where it is missing."""

    terms: tuple[str, ...]
    values: Floats
    calendar: pl.DataFrame
    parts: dict[str, Floats]  # those computed so far

    def component(self, part: str) -> Floats:
        if part not in self.parts:
            self.parts[part] = found = np.empty_like(self.values)
            batches = np.flatnonzero(np.diff(self.calendar["place"].to_numpy() // _PLACES)) + 1
            for rows in np.split(np.arange(len(found)), batches):
                days = self.calendar[rows].lazy()
                for i, values in enumerate(self.values[rows].T):
                    own = components(days.with_columns(value=pl.Series(values, nan_to_null=True)), "value")
                    found[rows, i] = own.select(part).collect().to_series().to_numpy()
        return self.parts[part]


def reduce(run: Run) -> Reduced:
    levels = category_levels(run, run.tables["series"])
    with step("Reading the series"):
        counts = daily.read(run, levels)
    variables, entries = column_variables(run.study, levels), column_entries(run.study)
    exposures = [
        (
            field,
            Variable(
                f"{name}_lag{lags[0]}" if entry.each_lag else name,
                variables[field].levels,
                entry.negative_control,
            ),
            lags,
        )
        for field, (name, entry) in zip(variables, run.study.exposures.items(), strict=False)
        for lags in ([[lag] for lag in entry.each_lag] if entry.each_lag else [entry.lags])
    ]
    if len({variable.name for _, variable, _ in exposures}) < len(exposures):
        raise StudyError(
            "[exposures]: each_lag gives an exposure the name of another entry. Rename one of them."
        )
    covariates = [
        (_columns(counts.calendar, field, variables[field], entry, entry.lags), entry)
        for field, (_, entry) in list(entries.items())[len(run.study.exposures) :]
    ]
    reported = [columns for columns, entry in covariates if not entry.spline_df]
    splines = [columns for columns, entry in covariates if entry.spline_df]
    attrition: list[Step] = []
    cautions.warn(run, counts)

    def analyses() -> Iterator[Analysis]:
        any_events = False
        for field, variable, lags in exposures:
            own = _columns(counts.calendar, field, variable, entries[field][1], lags)
            model = _Model(variable, [own, *reported], splines, counts.calendar)
            for analysis in _analyses(run, counts, model, attrition, len(exposures)):
                any_events |= bool(analysis.samples["none"].count.any())
                yield analysis
        if not any_events:
            raise nothing_left(
                attrition, "Check the counts, or that the events' dates and locations are the series'."
            )

    first_place = counts.calendar.lazy().filter(place=0)
    decomposition = [
        components(first_place.with_columns(value=lagged(field, lags)), "value").with_columns(
            exposure=pl.lit(variable.name),
            value=pl.col("year") + pl.col("month") + pl.col("week") + pl.col("day"),
        )
        for field, variable, lags in exposures
        if not levels[field]
    ]
    schema = frame_schema("decomposition")
    table = (
        pl.concat(decomposition).select(list(schema)).collect()
        if decomposition
        else pl.DataFrame(schema=schema)
    )
    return Reduced(analyses(), attrition, {"decomposition": table})


def _columns(
    calendar: pl.DataFrame, field: str, variable: Variable, entry: Covariate, lags: Sequence[int]
) -> _Columns:
    values = calendar.select(lagged(field, lags)).to_series().to_numpy()
    known = values[~np.isnan(values)]
    if not len(known):
        raise DataError(f'series: "{variable.name}" has no value at lags {list(lags)}. Check its column.')
    terms, encoded = variable.terms, variable.encode(values)
    if entry.spline_df:
        encoded = natural_spline(values, quantile_knots(known, entry.spline_df))
        terms = tuple(f"{variable.name}:{i + 1}" for i in range(encoded.shape[1]))
    unit = np.subtract(*np.quantile(known, [0.75, 0.25])) if entry.per == "iqr" else entry.per
    if not unit:
        raise DataError(
            f'series: the interquartile range of "{variable.name}" is zero. Set `per` to a number.'
        )
    return _Columns(
        terms,
        np.where(np.isnan(values)[:, None], np.nan, encoded / unit),
        calendar.select("place", "date"),
        {},
    )


@dataclass(frozen=True)
class _Model:
    """One exposure at one lag, with the covariates."""

    exposure: Variable
    reported: list[_Columns]
    splines: list[_Columns]
    calendar: pl.DataFrame

    @property
    def complete(self) -> Bools:
        missing = np.any([np.isnan(own.values[:, 0]) for own in self.reported + self.splines], axis=0)
        return np.asarray(self.calendar["is_listed"].to_numpy() & ~missing)

    def on(self, days: Bools, scheme: Scheme) -> tuple[Series, Bools]:
        """The series, with no events yet, of the `days` that have a referent; and which they are."""
        place, day = (self.calendar[name].cast(pl.Int64).to_numpy() for name in ("place", "date"))
        chosen, has_referent = referents(scheme, place[days], day[days], int(day.min()))
        used, columns = days.copy(), self.reported + self.splines
        used[days] = has_referent
        series = Series(
            tuple(term for own in columns for term in own.terms),
            len(self.exposure.terms),
            sum(len(own.terms) for own in self.reported),
            np.hstack([own.values[used] for own in columns]),
            lambda part: np.hstack([own.component(part)[used] for own in columns]),
            np.zeros(0),
            chosen,
        )
        return series, used


def _analyses(
    run: Run, counts: daily.Counts, model: _Model, attrition: list[Step], exposures: int
) -> Iterator[Analysis]:
    calendar, exposure = counts.calendar, model.exposure
    listed = calendar["is_listed"].to_numpy()
    outcomes = zip(run.study.outcomes or ["event"], daily.count_fields(run), counts.events, strict=True)
    schemes = run.study.schemes or {"time_stratified": Scheme()}
    for (outcome, count_field, events), (name, scheme) in product(outcomes, schemes.items()):
        known = model.complete & (
            calendar[count_field].is_not_null().to_numpy() if count_field in calendar else True
        )
        if not (known == listed).all():
            run.warnings.add(
                "series: days with a missing value or lag are left out. See the attrition table."
            )
        levels = list(_levels(run.study, events))
        if problem := too_many_analyses(len(levels) * exposures * len(counts.events) * len(schemes)):
            raise StudyError(f"{problem}, or give the subgroup columns fewer levels.")
        every_day = model.on(known, scheme)
        for split, column, label, own in levels:
            key = Key(exposure.name, outcome, name, label)
            count = np.bincount(own["row"].to_numpy(), own["events"].to_numpy(), len(known)).astype(float)
            series, used = every_day
            if split is None:
                attrition += _attrition(key, counts.outside, count, listed, known, used)
            elif f"days_of_{column}" in calendar:
                # A day on which this level can have no event is no referent for it.
                level = calendar[f"days_of_{column}"].to_numpy()
                series, used = model.on(known & (level == level[own["row"][0]]), scheme)
            yield Analysis(
                key, exposure.is_negative_control, {"none": replace(series, count=count[used])}, split
            )


def _levels(study: Study, events: pl.DataFrame) -> Iterator[tuple[str | None, str, str, pl.DataFrame]]:
    """Each subgroup's entry, column, label and events."""
    yield None, "", "all", events
    for split, column in zip(study.subgroups, subgroups.group_columns(study), strict=True):
        parts = events.select("row", "events", column).partition_by(column, as_dict=True)
        for label in subgroups.in_order(str(label) for (label,) in parts):
            yield split, column, label, parts[label,]


def _attrition(key: Key, outside: int, count: Floats, listed: Bools, known: Bools, used: Bools) -> list[Step]:
    lost = {"with a missing value": listed & ~known, "with no referent day": known & ~used}
    days = [("days in the calendar", 0), ("days in a gap of the series", int((~listed).sum()))]
    days += [(f"days {cause}", int(mask.sum())) for cause, mask in lost.items()]
    events = [("events", 0), ("events outside the series", outside)]
    events += [(f"events on a day {cause}", int(count[mask].sum())) for cause, mask in lost.items()]
    return [
        *steps(key.outcome, key.scheme, len(listed), days, key.exposure),
        *steps(key.outcome, key.scheme, int(count.sum()) + outside, events, key.exposure),
    ]
