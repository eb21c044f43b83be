"""Merges the shards' patterns, and cuts them into one sample per analysis, subgroup and reference group."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from casecrossover.designs.base import ROLES, Analysis, Key, Run, Step, steps
from casecrossover.designs.histories import HistoryReader
from casecrossover.designs.shards import Shard
from casecrossover.designs.subgroups import in_order
from casecrossover.designs.summaries import ANALYSIS, CONTRASTS, SUMMARY, Layout, gather, scan
from casecrossover.designs.variables import Variable
from casecrossover.errors import DataError, StudyError
from casecrossover.estimators.patterns import Floats, Patterns, People, binary_patterns, matrix
from casecrossover.study.model import reference_groups, too_many_analyses

Record = dict[str, Any]
_PATTERNS_IN_MEMORY = 3_000_000  # beyond this, exposures are read in batches
_IS_CASE = pl.col("role") == ROLES["case"]


@dataclass(frozen=True)
class Assembly:
    run: Run
    layout: Layout
    shards: Sequence[Shard]
    attrition: list[Step]
    # Counts of all windows, the never exposed included, where the shards' patterns leave those out.
    census: Sequence[Record] = ()
    histories: HistoryReader | None = None
    analysed: set[tuple[str, str, str]] = field(default_factory=set)

    def analyses(self) -> Iterator[Analysis]:
        layout = self.layout
        census: dict[tuple[int | None, int, int], list[Record]] = {}
        for row in self.census:
            census.setdefault((row["exposure"], row["outcome"], row["scheme"]), []).append(row)
        for number, by_analysis in self._patterns():
            exposure = layout.exposures[number]
            for outcome, scheme in np.ndindex(len(layout.outcomes), len(layout.schemes)):
                key = Key(exposure.name, layout.outcomes[outcome], layout.schemes[scheme])
                rows = by_analysis.get((number, outcome, scheme), by_analysis[None])
                cases = rows.filter(_IS_CASE)
                discordant = (cases["exposed_periods"] > 0) & (cases["unexposed_periods"] > 0)
                if (
                    "cells" in cases.columns
                ):  # an exposure can also change from one level or amount to another
                    levels = cases["cells"].list.eval(pl.element().struct.field("value_0")).list.n_unique()
                    discordant |= levels.fill_null(1) > 1
                informative = int(cases["count"].filter(discordant).sum())
                if informative < exposure.min_informative:
                    continue
                everyone = census.get((number, outcome, scheme)) or census.get((None, outcome, scheme), [])
                rows = _with_never_exposed(rows, everyone, layout)
                total = int(rows.filter(_IS_CASE)["count"].sum())
                loss = [("the same exposure in every period", total - informative)]
                self.attrition.extend(steps(key.outcome, key.scheme, total, loss, exposure.name))
                self.analysed.add(key[:3])
                yield from self._levels(key, (number, outcome, scheme), rows)
        if not self.analysed:
            raise DataError(
                "No screened code has min_informative discordant cases. Lower it, or use a shorter "
                "each_prefix."
            )
        kept = sorted({name for name, _, _ in self.analysed})
        gather(
            self.shards,
            "summaries",
            self.run.person_level,
            kept if len(kept) < len(layout.exposures) else None,
        )
        gather(self.shards, "cases", self.run.person_level)

    def _patterns(self) -> Iterator[tuple[int, dict[Any, pl.DataFrame]]]:
        """Each exposure, with the patterns of its batch by analysis. The entry None is an empty table."""
        everything = pl.concat(
            [scan(shard.file("patterns")) for shard in self.shards], how="diagonal_relaxed"
        )
        count = len(self.layout.exposures)
        size = max(1, count * _PATTERNS_IN_MEMORY // max(everything.select(pl.len()).collect().item(), 1))
        for first in range(0, count, size):
            batch = everything.filter(pl.col("exposure").is_between(first, first + size - 1)).collect()
            by_analysis: dict[Any, pl.DataFrame] = {
                None: batch.clear(),
                **batch.partition_by(ANALYSIS, as_dict=True),
            }
            for number in range(first, min(first + size, count)):
                yield number, by_analysis

    def _levels(self, key: Key, numbers: tuple[int, int, int], rows: pl.DataFrame) -> Iterator[Analysis]:
        study, exposure = self.run.study, self.layout.exposures[numbers[0]]
        levels: list[tuple[str | None, str, pl.Expr]] = [(None, "all", pl.lit(True))]
        for name, column in zip(study.subgroups, self.layout.groups, strict=True):
            labels = in_order(rows.filter(_IS_CASE)[column].unique())
            levels += [(name, label, pl.col(column) == label) for label in labels]
        size = len(self.layout.outcomes) * len(self.layout.schemes) * len(study.exposures)
        if problem := too_many_analyses(len(levels) * size):
            raise StudyError(f"{problem}, or give the subgroup columns fewer levels.")
        variables = [exposure, *self.layout.covariates]
        for split, label, condition in levels:
            own = rows if split is None else rows.filter(condition)
            serving = {"none": ROLES["case"], **{group: ROLES[group] for group in reference_groups(study)}}
            yield Analysis(
                key._replace(subgroup=label),
                exposure.is_negative_control,
                {
                    name: _sample(own.filter(pl.col("serves") & bit > 0), variables)
                    for name, bit in serving.items()
                },
                split,
                self.histories.read(numbers, condition, variables) if self.histories else None,
                {role: _contrasts(some) for role, bit in ROLES.items() if len(some := own.filter(role=bit))},
            )


def _with_never_exposed(rows: pl.DataFrame, census: list[Record], layout: Layout) -> pl.DataFrame:
    if not census:
        return rows
    kind = ["role", "serves", *layout.groups]
    listed = {row[:-1]: row[-1] for row in rows.group_by(kind).agg(pl.col("count").sum()).rows()}
    rest = [
        {**row, "count": missing, "exposed": False, "exposed_periods": 0, "unexposed_periods": row["periods"]}
        for row in census
        if (missing := row["count"] - listed.get(tuple(row[name] for name in kind), 0))
    ]
    schema = {name: rows.schema[name] for name in (*kind, *SUMMARY, "count")}
    return pl.concat([rows, pl.DataFrame(rest, schema=schema)], how="diagonal")


def _sample(rows: pl.DataFrame, variables: list[Variable]) -> Patterns:
    """Patterns in an order that depends on their content alone, so that shards cannot change a bootstrap."""
    keys = ["is_case", *SUMMARY, *(["cells"] if "cells" in rows.columns else [])]
    rows = rows.select(*keys[1:], "count", "person", is_case=_IS_CASE)
    marked = rows.drop_nulls("person")  # those with several windows, though perhaps not in this sample
    repeats = marked["person"].n_unique() < marked["count"].sum()
    members = [pl.col("person"), pl.col("count").alias("each")] if repeats else []
    merged = rows.group_by(keys).agg(pl.col("count").sum(), *members).sort(keys).with_row_index("pattern")
    people = _people(merged) if repeats else None
    count, is_case = merged["count"].to_numpy().astype(float), merged["is_case"].to_numpy()
    if len(variables) == 1 and not variables[0].levels and "cells" not in keys:
        x, m1, m0 = (merged[name].to_numpy() for name in SUMMARY)
        return binary_patterns(variables[0].name, x, m1, m0, count, is_case, people)

    values = [f"value_{i}" for i in range(len(variables))]
    cells = _cells(merged, values)
    states = cells.select(values).unique().sort(values).with_row_index("state")
    cells = cells.join(states, on=values)
    pattern, state = (cells[name].to_numpy().astype(np.intp) for name in ("pattern", "state"))
    own = cells["has_case_period"].to_numpy()
    case_state = np.zeros(len(merged), np.intp)
    case_state[pattern[own]] = state[own]
    return Patterns(
        tuple(term for variable in variables for term in variable.terms),
        len(variables[0].terms),
        np.hstack(
            [
                variable.encode(states[name].to_numpy())
                for variable, name in zip(variables, values, strict=True)
            ]
        ),
        matrix(pattern, state, cells["periods"].to_numpy().astype(float), (len(merged), len(states))),
        case_state,
        count,
        is_case,
        people,
    )


def _cells(patterns: pl.DataFrame, values: list[str]) -> pl.DataFrame:
    """One row per pattern and state. A pattern without cells is binary, with every covariate at zero."""
    has_cells = "cells" in patterns.columns
    plain = patterns.filter(pl.col("cells").is_null()) if has_cells else patterns
    parts = [
        plain.select(
            "pattern",
            pl.lit(level, pl.Int8).alias(values[0]),
            *(pl.lit(0, pl.Int8).alias(name) for name in values[1:]),
            periods=pl.col(periods),
            has_case_period=pl.col("exposed") == bool(level),
        ).filter(pl.col("periods") > 0)
        for level, periods in enumerate(["unexposed_periods", "exposed_periods"])
    ]
    if has_cells:
        parts.append(patterns.select("pattern", "cells").drop_nulls().explode("cells").unnest("cells"))
    return pl.concat(parts, how="vertical_relaxed")


def _people(patterns: pl.DataFrame) -> People:
    """Kinds of person: those who appear once, by pattern, and the others, by all their patterns."""
    members = patterns.lazy().select("pattern", "is_case", "person", "each").explode("person", "each")
    once = members.filter(pl.col("person").is_null()).select(
        pl.concat_list("pattern"), "is_case", count="each"
    )
    several = (
        members.drop_nulls("person")
        .select(pl.col("pattern").repeat_by("each"), "is_case", "person")
        .explode("pattern")
        .group_by("person")
        .agg(pl.col("pattern").sort(), pl.col("is_case").any())
        .select("pattern", "is_case", count=pl.lit(1, pl.Int64))
    )
    kinds = (
        pl.concat([once, several])
        .group_by("pattern", "is_case")
        .agg(pl.col("count").sum())
        .sort("pattern")
        .collect()
    )
    kind = np.repeat(np.arange(len(kinds)), kinds["pattern"].list.len().to_numpy())
    pattern = kinds["pattern"].explode().to_numpy().astype(np.intp)
    return People(
        matrix(kind, pattern, np.ones(len(kind)), (len(kinds), len(patterns))),
        kinds["count"].to_numpy().astype(float),
        kinds["is_case"].to_numpy(),
    )


def _contrasts(rows: pl.DataFrame) -> tuple[Floats, Floats]:
    """The sums that `trend_scores` takes, for an unexposed and for an exposed case period."""
    rows = rows.group_by(SUMMARY).agg(pl.col("count", *CONTRASTS).sum()).sort(SUMMARY)
    x, m1, m0, count, s, c, ss, sc, cc = rows.to_numpy().astype(float).T
    d, side = x - m1 / (m1 + m0), np.array([1 - x, x])
    sums = side @ np.array([count * d, s, c]).T
    products = side @ np.array([count * d * d, d * s, d * c, d * s, ss, sc, d * c, sc, cc]).T
    return sums, products.reshape(2, 3, 3)
