"""Adds up the shards' counts of windows, for the attrition table and for exposure before the index date."""

from collections.abc import Iterator, Sequence

import polars as pl

from casecrossover.designs.claims.periods import stride
from casecrossover.ingest.contracts import frame_schema
from casecrossover.reduction.base import Step, steps
from casecrossover.reduction.shards import Shard
from casecrossover.reduction.summaries import ANALYSIS, IS_CASE, Layout, scan
from casecrossover.study.model import Study


def included(study: Study, census: pl.DataFrame) -> pl.DataFrame:
    """How many windows of each kind enter the analyses, and their number of periods."""
    if study.inclusion.uses_exposure:
        census = census.filter(pl.col("excluded_by").is_null()).drop("excluded_by")
    periods = pl.Series([scheme.periods for scheme in study.schemes.values()], dtype=pl.Int32)
    return census.group_by(pl.exclude("count")).sum().with_columns(periods=pl.lit(periods).gather("scheme"))


def exposure_rules(study: Study, layout: Layout, census: pl.DataFrame) -> Iterator[Step]:
    rules = {0: "not a new user"} if study.inclusion.new_user_days else {}
    rules |= {1: "exposure starts on the index date"} if study.inclusion.exclude_start_on_index else {}
    if not rules:
        return
    cases, count = census.filter(IS_CASE), pl.col("count")
    dropped = (count.filter(excluded_by=rule).sum().alias(name) for rule, name in rules.items())
    for e, o, s, total, *lost in cases.group_by(ANALYSIS).agg(count.sum(), *dropped).sort(ANALYSIS).rows():
        losses = zip(rules.values(), lost, strict=True)
        yield from steps(layout.outcomes[o], layout.schemes[s], total, losses, layout.exposures[e].name)


def prevalence(study: Study, layout: Layout, shards: Sequence[Shard], census: pl.DataFrame) -> pl.DataFrame:
    """`census` is the result of `included`."""
    curve = [*ANALYSIS, "role"]
    shown = pl.LazyFrame(
        [
            (i, place, days)
            for i, scheme in enumerate(study.schemes.values())
            for place, days in enumerate(scheme.period_ends[:: stride(scheme)])
        ],
        {"scheme": pl.Int16, "place": pl.Int64, "before": pl.Float64},
        orient="row",
    )
    changes = scan(*(shard.file("prevalence") for shard in shards)).group_by(*curve, "place").sum()
    known = [name for name in curve if name in census.columns]
    people = census.lazy().group_by(known).agg(people=pl.col("count").sum())
    schema = frame_schema("prevalence")
    return (
        changes.select(curve)
        .unique()
        .join(people, on=known)
        .join(shown, on="scheme")
        .join(changes, on=[*curve, "place"], how="left")
        .sort(*curve, "place")
        .with_columns(*map(layout.named, curve), exposed=pl.col("change").fill_null(0).cum_sum().over(curve))
        .select(pl.col(name).cast(kind) for name, kind in schema.items())
        .collect()
    )
