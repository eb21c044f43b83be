"""From one shard's period counts to its person-level tables and its patterns, in Polars."""

import shutil
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from casecrossover.designs.base import ROLES
from casecrossover.designs.shards import Shard
from casecrossover.designs.variables import Variable

ANALYSIS = ["exposure", "outcome", "scheme"]
SUMMARY = ["exposed", "exposed_periods", "unexposed_periods"]
CONTRASTS = ["slope", "curve", "slope_slope", "slope_curve", "curve_curve"]


@dataclass(frozen=True)
class Layout:
    """What the numbers in a shard's tables stand for."""

    exposures: Sequence[Variable]
    covariates: Sequence[Variable]
    outcomes: Sequence[str]
    schemes: Sequence[str]
    groups: Sequence[str]  # the columns that hold subgroup labels
    has_dates: bool
    people_repeat: bool = False  # one person can have several windows in an analysis


def scan(*paths: Path) -> pl.LazyFrame:
    return pl.scan_parquet(list(paths), glob=False, hive_partitioning=False)


def summarise(shard: Shard, layout: Layout, has_cells: bool) -> None:
    """Read the shard's `counts` and `cells`, and write its `summaries` and `patterns`."""
    x, m1, m0 = map(pl.col, SUMMARY)
    counts = scan(shard.file("counts")).with_columns(unexposed_periods=pl.col("periods") - m1)
    summaries = (
        counts.filter((m1 > 0) | x)
        .sort(*ANALYSIS, "role", "person_id", "index_day")
        .select(
            _named("exposure", [exposure.name for exposure in layout.exposures]),
            *_identity(layout),
            (pl.col("role") == ROLES["case"]).alias("is_case"),
            *SUMMARY,
            pt10=x * m0,
            pt01=~x * m1,
            discordant=(m1 > 0) & (m0 > 0),
            role=pl.col("role").replace_strict(
                {bit: role for role, bit in ROLES.items()}, return_dtype=pl.String
            ),
        )
    )
    _sink(summaries, shard.file("summaries"))

    keys = [*ANALYSIS, "role", "serves", *layout.groups, *SUMMARY]
    if has_cells:
        cells = scan(shard.file("cells"))
        values = [name for name in cells.collect_schema() if name not in ("exposure", "window_id")]
        nested = (
            cells.sort("exposure", "window_id", *values)
            .group_by("exposure", "window_id")
            .agg(cells=pl.struct(values))
        )
        counts = counts.join(nested, on=["exposure", "window_id"])
        keys.append("cells")
    # A person with several windows stays apart from the others, for the variance and the bootstrap.
    repeats = pl.len().over(*ANALYSIS, "person_id") > 1 if layout.people_repeat else pl.lit(False)
    slope, curve = pl.col("slope"), pl.col("curve")
    patterns = counts.group_by(*keys, person=pl.when(repeats).then("person_id")).agg(
        slope.sum(),
        curve.sum(),
        slope_slope=(slope * slope).sum(),
        slope_curve=(slope * curve).sum(),
        curve_curve=(curve * curve).sum(),
        count=pl.len().cast(pl.Int64),
    )
    _sink(patterns, shard.file("patterns"))


def list_cases(windows: Path, target: Path, layout: Layout) -> None:
    _sink(scan(windows).sort("outcome", "scheme", "person_id", "index_day").select(_identity(layout)), target)


def gather(shards: Sequence[Shard], name: str, folder: Path, exposures: Sequence[str] | None = None) -> None:
    """Join the shards' tables of one name in the results, keeping only `exposures` if given."""
    target = folder / f"{name}.parquet"
    if len(shards) == 1 and exposures is None:
        shutil.move(shards[0].file(name), target)
        return
    rows = scan(*(shard.file(name) for shard in shards))
    _sink(rows if exposures is None else rows.filter(pl.col("exposure").is_in(exposures)), target)


def _identity(layout: Layout) -> list[pl.Expr]:
    day = pl.col("index_day").alias("index_date")
    names = [_named("outcome", layout.outcomes), _named("scheme", layout.schemes)]
    return [*names, pl.col("person_id"), day.cast(pl.Int32).cast(pl.Date) if layout.has_dates else day]


def _named(column: str, names: Sequence[str]) -> pl.Expr:
    return pl.lit(pl.Series(names, dtype=pl.String)).gather(pl.col(column)).alias(column)


def _sink(rows: pl.LazyFrame, target: Path) -> None:
    partial = target.with_name(f"{uuid.uuid4().hex}.partial")
    rows.sink_parquet(partial, compression="lz4", statistics=False)
    partial.replace(target)
