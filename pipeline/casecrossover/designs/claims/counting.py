"""One shard's work: from its dispensings to covered days, exposed periods, summaries and patterns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from casecrossover.designs.claims.periods import counts_days, grid_table, scheme_table
from casecrossover.designs.claims.tracks import Plan
from casecrossover.reduction.base import ROLES
from casecrossover.reduction.histories import keep_runs
from casecrossover.reduction.shards import Shard
from casecrossover.reduction.summaries import Layout, summarise
from casecrossover.runtime.engine import Session, parquet, stage
from casecrossover.study.estimation import wants_flipped
from casecrossover.study.model import Study


@dataclass(frozen=True)
class Job:
    shard: Shard
    study: Study
    layout: Layout
    plan: Plan
    windows: str  # the shard's own
    spells: Path | None
    sources: list[dict[str, Any]]


def covered_days(plan: Plan, sources: list[dict[str, Any]]) -> str:
    stockpiles = [track.entry.stockpile for track in plan.tracks]
    return stage(
        "covered",
        sources=[source | {"tracks": plan.supply_table(source["name"])} for source in sources],
        stockpiles=any(stockpiles),
        overlaps=not all(stockpiles),
        shares_queues=any(track.queue is not None for track in plan.tracks),
        new_use=plan.new_use_table(),
    )


def count_periods(session: Session, job: Job) -> pl.DataFrame:
    """Write the shard's files, and give its census of windows."""
    shard, plan, rules = job.shard, job.plan, job.study.inclusion
    schemes = list(job.study.schemes.values())
    session.rows(f"create table windows as from {job.windows}")
    covered, base_tracks = f"(\n{covered_days(plan, job.sources)})", plan.base_table()
    runs = f"exposed_periods join {base_tracks} using (track)"
    cases = f"select outcome, scheme, person_id, index_day from windows where role = {ROLES['case']}"
    if rules.uses_exposure:
        session.rows(f"create table covered as from {covered}", "covered")
        session.create(
            "excluded",
            base_tracks=base_tracks,
            new_user_days=rules.new_user_days,
            exclude_start=rules.exclude_start_on_index,
            spells=job.spells and parquet(job.spells),
        )
        covered, runs = "covered", f"{runs} anti join excluded using (window_id, exposure)"
        cases += (
            " and window_id not in (select window_id from excluded group by all having count(*) = "
            f"{len(plan.exposures)})"
        )
    with session.joining_as_written():
        session.create(
            "exposed_periods", covered=covered, grids=grid_table(schemes), counts_days=counts_days(schemes)
        )

    common = {"runs": f"(from {runs})", "schemes": scheme_table(schemes)}
    if plan.has_states or wants_flipped(job.study):
        session.create(
            "state_runs",
            weights=plan.weight_table(),
            digits=plan.digits,
            has_exclusions=rules.uses_exposure,
            **common,
        )
    cells = (
        session.frame(stage("cells", states="state_runs", variables=len(plan.digits)), "cells")
        if plan.has_states
        else None
    )
    counts = session.frame(stage("period_counts", has_covariates=plan.covariates, **common), "period_counts")
    if wants_flipped(job.study):
        keep_runs(session, shard, "from state_runs", counts)
    session.write(stage("prevalence", **common), shard.file("prevalence"), "prevalence")
    by_exposure = rules.uses_exposure and base_tracks
    census = session.frame(stage("census", groups=job.layout.groups, exposures=by_exposure), "census")
    listed = session.frame(cases)
    session.clear()
    summarise(shard, job.layout, listed, counts, cells)
    return census
