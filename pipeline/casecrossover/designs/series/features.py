"""Lags and the decomposition of a daily series into year, month, week and day."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from casecrossover.errors import DataError, StudyError, suggest

COMPONENTS = ("year", "month", "week")


def decompose(series: Any, column: str, *, date: str = "date", location: str | None = None) -> pl.DataFrame:
    """Split a daily series into parts that add up to it (Wang et al. 2021).

    `series` is a Polars, pandas or Arrow table. The result adds `<column>_year` (the year's mean),
    `<column>_month` (the month's mean of the rest), `<column>_week` (the mean of what then remains
    over the week from Monday) and `<column>_day`. Each location is split by itself.
    """
    frame = series.collect() if isinstance(series, pl.LazyFrame) else pl.DataFrame(series)
    places = [location] if location else []
    for name in (column, date, *places):
        if name not in frame.columns:
            raise StudyError(f'decompose: the table has no column "{name}". {suggest(name, frame.columns)}')
    if (
        not frame.schema[date].is_temporal()
        or frame[date].has_nulls()
        or not frame.schema[column].is_numeric()
    ):
        raise DataError(
            f'decompose: "{date}" must hold a date on every row, and "{column}" numbers. Cast them first.'
        )
    days = frame.select(
        date=pl.col(date).dt.date(),
        place=pl.col(location) if location else pl.lit(0),
        value=pl.col(column).cast(pl.Float64).fill_nan(None),
    )
    if days.select("place", "date").is_duplicated().any():
        raise DataError("decompose: a date is repeated. Keep one row a day, or name the location column.")
    parts = components(days.lazy(), "value").collect()
    return frame.with_columns(parts[part].alias(f"{column}_{part}") for part in (*COMPONENTS, "day"))


def components(days: pl.LazyFrame, column: str) -> pl.LazyFrame:
    """`year`, `month`, `week` and `day` of one column of a table that has `place` and `date`."""
    parts = days.select("place", "date", day=pl.col(column))
    for part, every in zip(COMPONENTS, ("1y", "1mo", "1w"), strict=True):
        mean = pl.col("day").mean().over("place", pl.col("date").dt.truncate(every))
        parts = parts.with_columns(mean.alias(part)).with_columns(day=pl.col("day") - pl.col(part))
    return parts


def lagged(column: str, lags: Sequence[int]) -> pl.Expr:
    """The mean over `lags`, missing unless all are known. The rows must be whole calendars, in order."""
    shifted = [
        pl.when(pl.col("place").shift(lag) == pl.col("place")).then(pl.col(column).shift(lag)) for lag in lags
    ]
    return sum(shifted[1:], shifted[0]) / len(lags)
