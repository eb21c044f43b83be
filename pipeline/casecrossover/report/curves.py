"""The plots of a curve, of a distributed lag and of a series' parts. One with nothing to show is empty."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from casecrossover.report import names
from casecrossover.report.chart import GREY, Axis, Chart, Marks

_BINS = 40
_STRIP = 0.3  # the room for the distribution, as a share of that for the curve
_RATIO = ("estimate", "ci_lower", "ci_upper")
_PARTS = {
    "value": "the daily series",
    "year": "yearly means",
    "month": "monthly means of the rest",
    "week": "weekly means of the rest",
    "day": "the daily remainder",
}


def cumulative(title: str, variable: str, measure: str, limits: str, points: pl.DataFrame) -> list[Chart]:
    """`points` are the rows of the curves table for one fit. The exposure's distribution lies under them."""
    points = _finite(points).filter(pl.col("lag").is_null()).sort("value")
    if points["value"].n_unique() < 2:
        return []
    centre = points["centre"][0]
    y = Axis.ratios(f"{measure} (log scale)", [*points["ci_lower"], *points["ci_upper"]])
    floor = y.start / (y.end / y.start) ** _STRIP
    curve = Marks(
        f"{measure} with {limits}",
        points=[] if centre is None else [(centre, 1)],
        line=points.select("value", "estimate").rows(),
        band=points.select("value", "ci_lower", "ci_upper").rows(),
    )
    bars = [
        (start, floor, end, floor * (y.start / floor) ** height) for start, end, height in _histogram(points)
    ]
    distribution = Marks(f"Distribution of {variable}" if bars else "", bars=bars, colour=GREY)
    against = "" if centre is None else f" (compared with {names.number(centre)})"
    x = Axis.linear(variable + against, points["value"])
    return [Chart(title, x, replace(y, start=floor), [curve, distribution], 280)]


def _histogram(points: pl.DataFrame) -> list[tuple[float, float, float]]:
    """The ends of each bin, and its height from 0 to 1, from the percentiles of the curve's own points."""
    values, percentiles = points.select("value", "percentile").drop_nulls().to_numpy().T
    if len(values) < 3:
        return []
    edges = np.linspace(values[0], values[-1], _BINS + 1)
    shares = np.diff([percentiles[0], *np.interp(edges[1:], values, percentiles)])
    heights = (0.95 * shares / max(shares.max(), 1e-12)).tolist()
    return [
        (start, end - 0.08 * (end - start), height)
        for (start, end), height in zip(pairwise(edges.tolist()), heights, strict=True)
    ]


def lag_pattern(title: str, measure: str, limits: str, points: pl.DataFrame) -> list[Chart]:
    """The ratio at each lag: of a line for its unit, and of a curve at its lowest and highest such value."""
    points = _finite(points).drop_nulls("lag").sort("value", "lag")
    if points["lag"].n_unique() < 2:
        return []
    values = points["value"].to_list()
    chosen = [points.filter(value=value) for value in dict.fromkeys([values[0], values[-1]])]
    marks = []
    for rows in chosen:
        value, percentile = rows.select("value", "percentile").row(0)
        label = (
            ""
            if percentile is None
            else f"At {names.number(value)}, {names.percentile(round(percentile, 1))}"
        )
        line = rows.select("lag", "estimate").rows()
        if len(chosen) == 1 and len(rows) <= 15:
            marks.append(
                Marks(
                    label, line, rows.select("lag", "ci_lower", pl.col("lag").alias("end"), "ci_upper").rows()
                )
            )
        else:
            marks.append(Marks(label, line=line, band=rows.select("lag", "ci_lower", "ci_upper").rows()))
    shown = pl.concat(chosen)
    y = Axis.ratios(f"{measure} (log scale)", [*shown["ci_lower"], *shown["ci_upper"]])
    return [Chart(f"{title}, with {limits}", Axis.linear("Lag in days", shown["lag"]), y, marks, 190)]


def _finite(points: pl.DataFrame) -> pl.DataFrame:
    return points.filter(pl.col(name).is_between(1e-100, 1e100) for name in _RATIO)


def decomposition(title: str, parts: pl.DataFrame) -> list[Chart]:
    parts = parts.drop_nulls().with_columns(pl.col("date").cast(pl.Int32))
    if not len(parts):
        return []
    parts = parts.gather_every(1 + len(parts) // 4000)
    x = Axis.dates(parts["date"])
    return [
        Chart(
            f"{title}: {meaning}",
            x,
            Axis.linear("", parts[name]),
            [Marks(line=parts.select("date", name).rows())],
            70,
        )
        for name, meaning in _PARTS.items()
    ]
