"""Decides which estimates rest on a small count, have a rare name, or would give either away."""

from collections.abc import Sequence

import polars as pl

from casecrossover.analysis.diagnostics.declaration import ANALYSIS, FIT, KEY
from casecrossover.disclosure.neighbours import VAGUE, with_neighbours
from casecrossover.model import Term, needs_binary
from casecrossover.report.narrative import particulars_of
from casecrossover.stats.catalogue import offered
from casecrossover.stats.two_exposures import needs_pairs
from casecrossover.study.model import Study, members_of
from casecrossover.tables import Tables

# These statuses follow from the study, whatever the counts are.
IS_STRUCTURAL = (
    pl.col("status_code").is_in([needs_binary.code, needs_pairs.code]) & ~pl.col("status_of_controls")
).fill_null(False)
_USUAL_VALUE = 0.25  # an amount with one value on this share of the days may be yes-or-no in disguise
_SLACK = 1e-6  # for the rounding error of a bound
_DECIMALS = 9  # to which two values of a series count as one
_TIME = "time"  # the slope of a flipped fit, which is the one variable that no study names


def with_hidden_estimates(
    tables: Tables, threshold: int, earlier: Sequence[pl.DataFrame] = ()
) -> pl.DataFrame:
    """Give the estimates with their notes, `is_hidden`, `is_near`, `is_bounded` and the marks of rare names.

    `earlier` has the `cells` of the study and of the variants that come before this one.
    """
    rows = _with_rare_names(tables, _with_least_counts(tables), threshold)
    is_small = (pl.col("least") < threshold) & (threshold > 1)
    is_rare = pl.any_horizontal("is_rare_code", "is_rare_level", "is_rare_term")
    rows = rows.with_columns(is_hidden=(is_small & ~IS_STRUCTURAL) | is_rare)
    rows = with_neighbours(tables, rows, threshold, earlier)
    return _with_a_second_level(_with_whole_interactions(rows, threshold), threshold)


# The least count of people, or of events, that each estimate can be shown to rest on.


def _with_least_counts(tables: Tables) -> pl.DataFrame:
    """Add `least`, and whether that `is_bounded` and not counted.

    A run notes the count on the smaller side of each term. Where that note leaves a cell uncounted, the
    variance bounds it: a yes-or-no term with n on one side has a variance of at least 1/n.
    """
    study, rows = tables.study, tables.annotated
    estimators = offered(study.OFFERS).values()
    of_days = pl.col("estimator").is_in([one.name for one in estimators if one.takes == "series"])
    drops_periods = pl.col("estimator").is_in(
        [one.name for one in estimators if one.fault_with_covariates and study.adjusted_for]
    )
    is_effect, is_amount = pl.col("is_effect"), pl.col("is_effect") & pl.col("is_per_unit")
    is_level = pl.col("level").is_not_null()
    is_covariate = pl.col("variable").is_in(study.adjusted_for) & ~is_effect

    error = pl.col("log_se").filter(pl.col("ci_method") != "empirical").max().over(*FIT, "term")
    rows = rows.with_columns(
        precision=(error**-2).fill_null(0),
        of_exposure=pl.col("sparsest").filter(is_effect).max().over(FIT),
        levels=pl.col("level").n_unique().over(*FIT, "variable"),
    )
    precision, sparsest = pl.col("precision"), pl.col("sparsest")
    bounds = [
        # The note of a series may count all its events together.
        pl.when(of_days, ~is_amount, sparsest >= pl.col("n_informative")).then(precision),
        # That of a covariate may be only the exposure's.
        pl.when(is_covariate, ~of_days, sparsest >= pl.col("of_exposure")).then(precision),
        # No note counts the reference level, but its variance is part of every other level's.
        pl.when(is_level, pl.col("levels") > 1).then(precision.max().over(*FIT, "variable")),
        pl.when(drops_periods).then(precision),
    ]
    if "is_first_format" in rows.columns:
        # Nothing in it shows the scale of an amount, except for the exposure of a series.
        bounds += [
            pl.when(is_covariate, ~is_level, of_days).then(0),
            pl.when(is_amount, ~of_days).then(0),
            pl.when(is_amount, of_days).then(precision / _spans(tables) ** 2),
        ]
    counted = pl.min_horizontal(sparsest.fill_null(0), pl.when(is_amount).then("smaller_side"))
    bounded = (pl.min_horizontal(bounds) - _SLACK).ceil()
    return (
        rows.join(_smaller_sides(tables), on=KEY, how="left", maintain_order="left")
        .with_columns(
            least=pl.min_horizontal(counted, bounded), is_bounded=(bounded < counted).fill_null(False)
        )
        .drop("precision", "of_exposure", "levels", "smaller_side")
    )


def _smaller_sides(tables: Tables) -> pl.DataFrame:
    """For an amount that is often zero, count the informative cases with any in the rarer kind of period."""
    informative = tables["estimates"].filter(trend_control="none").group_by(KEY).agg(pl.max("n_informative"))
    one_sided = pl.max_horizontal("case_period_only", "control_periods_only")
    return (
        tables["discordance"]
        .filter(role="case")
        .join(informative, on=KEY)
        .select(*KEY, smaller_side=pl.col("n_informative") - one_sided)
    )


def _spans(tables: Tables) -> pl.Expr:
    """Give the range of each exposure of a series in units of its ratio, or null if no value is usual."""
    entries = dict(tables.annotated.select("exposure", "entry").iter_rows())
    units, spans = particulars_of(tables.study).units, dict[str, float | None]()
    for (name,), days in tables["decomposition"].drop_nulls("value").group_by("exposure"):
        values, per = days["value"].round(_DECIMALS).to_numpy(), units.get(entries[name], 1)
        if days["value"].round(_DECIMALS).unique_counts().to_numpy().max() < _USUAL_VALUE * len(values):
            spans[name] = None
        elif per != "iqr" and values.max() > values.min():
            spans[name] = float(values.max() - values.min()) / per
    return pl.col("exposure").replace_strict(spans, default=float("inf"), return_dtype=pl.Float64)


# Names that come from the data: screened codes, levels of subgroups, locations and categories.


def people_repeat(tables: Tables) -> bool:
    """Say whether one person can be several cases, so that a count of cases is no count of people."""
    steps = set(tables["attrition"]["code"])
    return tables.study.people_repeat or not steps.isdisjoint(particulars_of(tables.study).repeat_steps)


def _with_rare_names(tables: Tables, rows: pl.DataFrame, threshold: int) -> pl.DataFrame:
    """Mark the names that too few are known to have: `is_rare_code`, `is_rare_level` and `is_rare_term`."""
    of_level = pl.col("sparsest" if people_repeat(tables) else "n_cases").filter("is_effect").max().over(KEY)
    of_pair = _users(tables).filter("is_effect").max().over(ANALYSIS)
    of_term = pl.col("least").max().over("exposure", "term")
    is_rare_category = pl.col("is_category").fill_null(True) & (of_term < threshold) & (threshold > 1)
    return rows.with_columns(
        is_rare_code=pl.col("exposure").is_in(_rare_codes(tables, rows, threshold)),
        # A rare pair with a screened outcome is left out like a rare level, as its row would tell of a few.
        is_rare_level=(pl.col("split").is_not_null() & (of_level.fill_null(0) < threshold))
        | (pl.col("outcome_member").is_not_null() & (of_pair.fill_null(0) < threshold)),
        is_rare_term=pl.col("term").is_in(_undeclared_terms(tables.study, rows)) | is_rare_category,
    )


def _users(tables: Tables) -> pl.Expr:
    """Count people whom an analysis is known to have, with both its exposure and its outcome."""
    return pl.col("sparsest" if people_repeat(tables) else "n_informative")


def _undeclared_terms(study: Study, rows: pl.DataFrame) -> list[str]:
    """List the terms whose names hold more than their notes account for, and so might hold anything."""
    parts, undeclared = ("level", "lag", "percentile", "is_trend", "modifier"), []
    for row in rows.select("exposure", "term", "entry", "variable", *parts).unique().iter_rows(named=True):
        is_own = row["variable"] == row["entry"]
        term = Term(row["exposure"] if is_own else row["variable"], **{part: row[part] for part in parts})
        if not (is_own or term.variable in (*study.adjusted_for, _TIME)) or term.name != row["term"]:
            undeclared.append(row["term"])
    return undeclared


def _rare_codes(tables: Tables, rows: pl.DataFrame, threshold: int) -> list[str]:
    """List the analyses of rare screened codes, with their interactions and contrasts."""
    singles = rows.filter("is_effect", pl.col("combination").is_null(), _users(tables) >= threshold)
    common = set(singles.select("entry", "entry_member").iter_rows())
    screened = rows.drop_nulls("entry_member").select("exposure", "entry", "entry_member").unique()
    return [
        exposure
        for exposure, entry, code in screened.iter_rows()
        if not any((member, code) in common for member in members_of(tables.study, entry))
    ]


# The estimates whose cells, set against those of others, would give a small count by subtraction. Rounding
# makes most cells vague, but a ratio of two small cells can still have only one solution.


def _with_whole_interactions(rows: pl.DataFrame, threshold: int) -> pl.DataFrame:
    """Hide all terms of an interaction with one, as their cells add up to those of its members."""
    is_term = pl.col("family").is_not_null() & (pl.col("variable") == pl.col("entry"))
    is_hidden = pl.col("is_hidden")
    is_solvable = pl.col("least").filter(is_term).max().over(FIT) < VAGUE * threshold
    hides_one = (is_term & is_hidden).any().over(FIT)
    return rows.with_columns(is_hidden=is_hidden | (is_term & hides_one & is_solvable).fill_null(False))


def _with_a_second_level(rows: pl.DataFrame, threshold: int) -> pl.DataFrame:
    """Hide the next smallest level with a hidden one, which would be all cases less the levels shown."""
    split = [*ANALYSIS, "split", "trend_control", "term"]
    is_hidden, least = pl.col("is_hidden"), pl.col("least")
    second = (
        rows.filter(pl.col("split").is_not_null(), is_hidden | ~IS_STRUCTURAL)
        .group_by(*split, "subgroup")
        .agg(is_hidden.any(), least.min())
        .filter(
            is_hidden.any().over(split),
            least.filter(is_hidden).sum().over(split) < threshold,
            least.max().over(split) < VAGUE * threshold,
        )
        .filter(~is_hidden)
        .sort("least", "subgroup")
        .unique(split, keep="first")
        .select(*split, "subgroup", is_second=True)
    )
    return (
        rows.join(second, on=[*split, "subgroup"], how="left", maintain_order="left")
        .with_columns(is_hidden=is_hidden | pl.col("is_second").is_not_null())
        .drop("is_second")
    )
