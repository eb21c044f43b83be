"""Expands the informative cases' runs of periods into the arrays that a flipped fit needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from casecrossover.estimators.flipped import Block, Histories
from casecrossover.estimators.patterns import People, distinct_rows, matrix
from casecrossover.reduction.base import ROLES
from casecrossover.reduction.shards import Shard
from casecrossover.reduction.summaries import scan, sink
from casecrossover.reduction.variables import Variable
from casecrossover.runtime.engine import Session

_BATCH = 5_000_000  # periods expanded at a time


def keep_runs(session: Session, shard: Shard, runs: str, counts: pl.DataFrame) -> None:
    """Write the runs of the shard's informative cases, each with what is known of its case."""
    m1 = pl.col("exposed_periods")
    informative = counts.filter(m1 > 0, m1 < pl.col("periods"), role=ROLES["case"]).rename(
        {"periods": "total"}
    )
    known = informative.lazy().drop("slope", "curve", "exposed", "exposed_periods")
    sink({shard.file("runs"): known.join(session.frame(runs).lazy(), on=["exposure", "window_id"])})


@dataclass(frozen=True)
class HistoryReader:
    shards: Sequence[Shard]
    # By scheme, the days from each period's end to the index date. None where the runs carry a `time`.
    days_before: Sequence[Sequence[int]] | None = None

    def read(self, numbers: tuple[int, int, int], subgroup: pl.Expr, variables: list[Variable]) -> Histories:
        exposure, outcome, scheme = numbers
        terms = tuple(term for variable in variables for term in variable.terms)
        order = ["total", "person_id", "index_day", "period", *([] if self.days_before else ["time"])]
        everything = scan(*(shard.file("runs") for shard in self.shards))
        runs = (
            everything.filter(subgroup, exposure=exposure, outcome=outcome, scheme=scheme)
            .sort(order)
            .collect()
        )
        blocks = []
        for (total,), alike in runs.group_by("total", maintain_order=True):
            starts = np.flatnonzero(alike["period"].to_numpy() == 0)
            edges = [*starts[:: max(1, _BATCH // total)], len(alike)]
            batches = [self._expand(alike[a:b], total, scheme, variables) for a, b in pairwise(edges)]
            blocks.append(_joined(batches))
        person = runs.filter(period=0)["person_id"].rle_id().to_numpy().astype(np.intp)
        persons, people = int(person.max(initial=-1)) + 1, None
        if persons < len(person):
            members = matrix(person, np.arange(len(person)), np.ones(len(person)), (persons, len(person)))
            people = People(members, np.ones(persons), np.ones(persons, bool))
        return Histories(terms, tuple(blocks), people)

    def _expand(self, runs: pl.DataFrame, total: int, scheme: int, variables: list[Variable]) -> Block:
        def column(name: str) -> np.ndarray:
            return np.repeat(runs[name].to_numpy(), runs["periods"].to_numpy()).reshape(-1, total)

        exposed = column("value_0") != 0
        covariates = [column(f"value_{i}") for i in range(1, len(variables))]
        times = runs.filter(period=0)["index_day"].to_numpy()[:, None] if self.days_before else column("time")
        first, layout = distinct_rows(np.hstack([times, *covariates]))
        encoded = [
            variable.encode(values[first]) for variable, values in zip(variables[1:], covariates, strict=True)
        ]
        times = times[first] - np.array(self.days_before[scheme] if self.days_before else 0.0, float)
        return Block(exposed, layout, times, np.concatenate([np.empty((*times.shape, 0)), *encoded], axis=2))


def _joined(blocks: list[Block]) -> Block:
    times, covariates = np.vstack([b.times for b in blocks]), np.vstack([b.covariates for b in blocks])
    offsets = np.cumsum([0, *(len(block.times) for block in blocks)])
    layout = np.concatenate([block.layout + offset for block, offset in zip(blocks, offsets, strict=False)])
    first, which = distinct_rows(np.concatenate([times[..., None], covariates], axis=2))
    return Block(
        np.vstack([block.exposed for block in blocks]), which[layout], times[first], covariates[first]
    )
