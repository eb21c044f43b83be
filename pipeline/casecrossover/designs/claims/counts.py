"""Counts each window's exposed periods, a shard of people at a time. The stages are in sql/claims/counts."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import polars as pl

from casecrossover.designs.claims import attrition, definitions, periods
from casecrossover.designs.claims.episodes import add_episodes
from casecrossover.designs.claims.outcomes import NumberedOutcome
from casecrossover.designs.claims.scan import Scanned, whole_rows
from casecrossover.designs.claims.study import ClaimsRun, ClaimsStudy
from casecrossover.designs.shared import shards, subgroups
from casecrossover.designs.shared.histories import keep_runs
from casecrossover.designs.shared.run import ROLES, AttritionRow, steps
from casecrossover.designs.shared.shards import Shard
from casecrossover.designs.shared.summaries import ANALYSIS, IS_CASE, Legend, numbered_roles, scan, summarise
from casecrossover.designs.shared.variables import ModelVariable
from casecrossover.engine.plan import Plan, Shared, Step
from casecrossover.engine.session import Session
from casecrossover.engine.sql import reads_of, stage
from casecrossover.errors import DataError, StudyError
from casecrossover.model import Term
from casecrossover.study.estimation import reference_groups, wants_flipped
from casecrossover.study.model import members_of, too_many_analyses
from casecrossover.tables import frame_schema

_MANY_EXPOSURES = 100
_REACHED = 0.2  # the share of a person's windows that a kept row is taken to reach into
_EXCLUDED = {"window_id": "bigint", "exposure": "integer", "excluded_because": "varchar"}
_MODELS = dict.fromkeys(["model", "definition", "slot", "weight"], "integer") | {"is_screened": "boolean"}
_IS_EXCLUDED = pl.col("exposure").is_not_null()
_COUNT = pl.col("count")


@dataclass(frozen=True)
class Counted:
    """What the shards have written, and what their numbers stand for."""

    legend: Legend
    shards: list[Shard]
    window_counts: pl.DataFrame  # as sql/claims/counts/window_counts.sql describes them


@dataclass(frozen=True)
class ShardTask:
    """The counting of one shard."""

    shard: Shard
    study: ClaimsStudy
    legend: Legend
    scanned: Scanned
    plan_counts: "ShardPlanner"
    rows: str  # a relation with the shard's kept rows
    dealt: Mapping[str, str] = field(default_factory=dict)  # the same for its windows, if they are dealt out
    shared: Shared | None = None


# Adds to a plan that has `exposed_runs` the steps that write the shard's files.
ShardPlanner: TypeAlias = Callable[[Plan, ShardTask], None]


def add_legend(run: ClaimsRun, outcomes: Step[list[NumberedOutcome]]) -> Step[Legend]:
    """Declare the analyses. The step says what their numbers stand for."""
    study, plan = run.study, run.plan
    add_models(plan, study, "analysis_variables")
    exposures = plan.step(["analysis_variables"], _analysed_exposures, run)
    plan.check((), lambda: _check_exposures(study, exposures.value, len(outcomes.value)))
    return plan.step((), lambda: _legend(run, exposures.value, [one.term for one in outcomes.value]))


def add_counts(
    run: ClaimsRun, legend: Step[Legend], scanned: Step[Scanned], plan_shard: ShardPlanner | None = None
) -> Step[Counted]:
    """Add the step that counts the periods of each analysis, by default into a summary of each window."""
    # What a shard reads follows from the study alone, but for the checks that the scan may call for.
    unscreened = _legend(run, [], [Term(name) for name in run.study.outcomes])
    most = ShardTask(
        Shard(0, 1, run.work),
        run.study,
        unscreened,
        Scanned.at_worst(),
        plan_shard or _plan_summaries,
        "kept_rows",
    )
    reads = _plan_shard(run.session, most)[0].needs - {"kept_rows"}
    return run.plan.step(
        [*reads, *(["person_numbers"] if run.study.is_summed else [])],
        lambda: _count(run, replace(most, legend=legend.value, scanned=scanned.value), reads),
    )


def add_models(plan: Plan, study: ClaimsStudy, name: str) -> None:
    """Declare the table `name`, with the variables of every analysis."""
    plan.values("models", _MODELS, _model_rows(study))
    plan.add_table(name, stage("claims/counts/analysis_variables"))


def model_names(study: ClaimsStudy) -> list[str]:
    """List the entries that are analysed, in the order of their numbers."""
    return [*study.exposures, *study.interactions, *study.contrasts]


def _model_rows(study: ClaimsStudy) -> Iterator[tuple[object, ...]]:
    numbers = {name: i for i, name in enumerate([*study.exposures, *study.covariates])}
    for model, name in enumerate(model_names(study)):
        for position, member in enumerate(members_of(study, name)):
            yield model, numbers[member], 0, 2**position, study.exposures[member].is_screen
        for slot, covariate in enumerate(study.adjusted_for, 1):
            if covariate not in members_of(study, name):
                yield model, numbers[covariate], slot, 1, False


def _analysed_exposures(run: ClaimsRun) -> list[ModelVariable]:
    """List what each analysis stands for: an exposure, a contrast, an interaction or a member of a screen."""
    found = run.session.rows(
        "select distinct exposure, model, member from analysis_variables order by exposure"
    )
    names = model_names(run.study)
    return [definitions.exposure_variable(run.study, names[model], member) for _, model, member in found]


def _check_exposures(study: ClaimsStudy, exposures: Sequence[ModelVariable], outcomes: int) -> None:
    if not exposures:
        raise DataError(
            "No case has a dispensing with a screened code in the periods. Check the codes and the ids."
        )
    every_name = [*(exposure.name for exposure in exposures), *study.covariates]
    if len(set(every_name)) < len(every_name):
        raise StudyError(
            "[exposures]: a screen gives an exposure the name of another entry. Rename one of them."
        )
    analyses = len(exposures) * outcomes * len(study.schemes)
    if not study.is_summed and (problem := too_many_analyses(analyses)):
        raise StudyError(f"{problem}, or screen by a shorter each_prefix.")


def _legend(run: ClaimsRun, exposures: Sequence[ModelVariable], outcomes: Sequence[Term]) -> Legend:
    """Make the legend. Until the members of a screen are known, its entry stands for them."""
    study = run.study
    return Legend(
        exposures or [definitions.exposure_variable(study, name, "") for name in model_names(study)],
        definitions.covariates(study),
        outcomes,
        list(study.schemes),
        subgroups.group_columns(study),
        has_dates=not run.tables["dispensings"].counts_days,
        people_repeat=bool(reference_groups(study)) or study.people_repeat,
    )


def _count(run: ClaimsRun, whole: ShardTask, reads: frozenset[str]) -> Counted:
    legend, scanned = whole.legend, whole.scanned
    run.plan.share(reads, None)
    persons = _persons(run)
    planned = shards.plan(run, _rows_of_work(run, legend, scanned.rows, persons), persons)
    dealt: dict[str, list[str]] = {}
    by_number = run.study.is_summed
    for name in sorted(reads & {"windows", "window_periods"}) if len(planned) > 1 or by_number else ():
        numbered = (
            f"select {name}.* replace (number as person_id) from {name} join person_numbers using (person_id)"
        )
        run.plan.move(name, file := run.work / f"{name}.parquet", numbered if by_number else None)
        dealt[name] = shards.deal(run, [file], planned)
    shared = run.plan.share(reads - set(dealt), run.shared_folder)
    tasks = [
        replace(
            whole,
            shard=shard,
            rows=whole_rows(rows),
            dealt={name: dealt[name][shard.number] for name in dealt},
            shared=shared,
        )
        for shard, rows in zip(planned, shards.deal(run, scanned.files, planned), strict=True)
    ]
    return Counted(
        legend, planned, pl.concat(run.workers.query(_count_shard, tasks, "Counting exposed periods"))
    )


def _persons(run: ClaimsRun) -> int:
    """Count the people with a window, roughly. A dry run has none, and counts as one."""
    if run.study.has_one_window_each:
        return max(run.session.size("windows"), 1)
    return max(int(run.session.value("select approx_count_distinct(person_id) from windows")), 1)


def _rows_of_work(run: ClaimsRun, legend: Legend, kept_rows: int, persons: int) -> int:
    """Estimate the most rows that counting holds: each kept row meets its tracks and its person's windows."""
    study, session = run.study, run.session
    windows = session.size("windows")
    if (tracks := session.size("tracks")) > 1:  # of which a row meets only those of its code
        tracks = session.value("select count(*) / greatest(count(distinct code), 1) from track_codes")
    if study.is_summed:  # a row's windows stream past, and only those that it reaches into are held
        return int(kept_rows * max(tracks, 1) * max(_REACHED * windows / persons, 1))
    sharing = [one for one in legend.exposures if legend.covariates or one.combination]  # the same runs
    analyses = max(3 * len(sharing), 1)
    if len(legend.exposures) > _MANY_EXPOSURES:  # most rows then make a summary of their own, which is wide
        analyses = max(analyses, 4)
    judged = windows * (len(legend.exposures) if any(attrition.exposure_rules(study)) else 1)
    return int(judged + kept_rows * max(tracks, 1) * analyses * max(windows / persons, 1))


def _count_shard(session: Session, task: ShardTask) -> pl.DataFrame:
    """Write the shard's files, and give its `window_counts`."""
    session.functions("claims/functions")
    plan, window_counts = _plan_shard(session, task)
    plan.run()
    return numbered_roles(window_counts.value)


def _plan_shard(session: Session, task: ShardTask) -> tuple[Plan, Step[pl.DataFrame]]:
    study, plan = task.study, Plan(session, task.shared)
    for name, rows in task.dealt.items():
        plan.add_table(
            name, f"select *{' replace (role::role as role)' if name == 'windows' else ''} from {rows}"
        )
    add_runs(plan, study, task.rows, task.scanned.set_aside, task.scanned.has_reversals)
    plan.view("claims/counts/analysed_runs")
    plan.table("claims/counts/mixed_windows", needs_order=wants_flipped(study) or study.weights_future_cases)
    add_states(plan, study, _slot_kinds(task.legend))
    plan.view(
        "claims/counts/exposed_runs",
        exposures=len(study.exposures),
        has_combinations=bool(study.contrasts or study.interactions),
    )
    task.plan_counts(plan, task)
    return plan, plan.fetch("claims/counts/window_counts")


def _plan_summaries(plan: Plan, task: ShardTask) -> None:
    study, legend, shard, session = task.study, task.legend, task.shard, plan.session
    has_gaps, kinds = periods.has_gaps(study), _slot_kinds(legend)
    counts = plan.fetch("claims/counts/period_counts", has_covariates=bool(legend.covariates))
    if wants_flipped(study):
        plan.step(
            ["state_runs"], lambda: keep_runs(session, shard, "from state_runs", numbered_roles(counts.value))
        )
    at_event = plan.fetch("claims/counts/own_event_values") if study.weights_future_cases else None
    # Where a count of exposed periods does not say all, each window has its cells.
    has_cells = bool(legend.covariates) or not all(exposure.is_binary for exposure in legend.exposures)
    cells = plan.fetch("shared/cells", states="state_runs", variables=len(kinds)) if has_cells else None
    changes = stage("claims/counts/prevalence", has_gaps=has_gaps, strides=_strides(study, legend))
    plan.step(reads_of(changes), session.write, changes, shard.file("prevalence"), "prevalence")
    cases = plan.fetch("claims/counts/included_cases")

    def write() -> None:
        windows = numbered_roles(counts.value)
        if at_event:
            names = {f"value_{i}": f"at_event_{i}" for i in range(len(kinds))}
            windows = windows.join(at_event.value.rename(names), on=["window_id", "exposure"], how="left")
            windows = windows.with_columns(pl.col(names.values()).fill_null(0))
        summarise(shard, legend, cases.value, windows, cells.value if cells else None)

    plan.step((), write)


def _strides(study: ClaimsStudy, legend: Legend) -> list[int]:
    return periods.strides(study, len(legend.exposures) * len(legend.outcomes))


def add_runs(
    plan: Plan,
    study: ClaimsStudy,
    rows: str,
    set_aside: Iterable[str],
    has_reversals: bool,
    for_probes: bool = False,
) -> None:
    """Declare `excluded`, and `observed_runs`: the runs of periods in which a variable keeps one value.

    The probes declare `tracked_windows`, and their own `variable_runs` from the usual `exposure_runs`.
    """
    measures = {entry.measure for entry in study.definitions.values()} - {None}
    excludes = any(attrition.exposure_rules(study))
    windows = "tracked_windows" if for_probes else "windows"
    add_episodes(plan, study, rows, set_aside, has_reversals, excludes or for_probes or "days" in measures)
    if excludes:
        plan.table(
            "claims/counts/excluded",
            new_user_days=study.inclusion.new_user_days,
            exclude_start_on_index=study.inclusion.exclude_start_on_index,
            has_observation=study.has_observation,
        )
    else:
        plan.empty("excluded", _EXCLUDED)
    plan.add_view("covered_spans", spans_of(study, "pieces", "1", windows))
    is_read_once = (study.is_summed or for_probes) and not measures
    (plan.view if is_read_once else plan.table)(
        "claims/counts/exposed_periods", sums_days=periods.sums_days(study)
    )
    plan.view(
        "claims/episodes/amounts",
        counts_rows="rows" in measures,
        measures_days="days" in measures,
        sums_doses="dose" in measures,
    )
    plan.add_view("amount_spans", spans_of(study, "amounts", "amount", windows))
    plan.table("claims/counts/measures")
    runs = stage("claims/counts/variable_runs", has_measures=bool(measures))
    plan.add_view("exposure_runs" if for_probes else "variable_runs", runs)
    if periods.has_gaps(study):
        plan.view("claims/counts/observed_runs")
    else:
        plan.passed_on("observed_runs", "variable_runs")


def spans_of(study: ClaimsStudy, pieces: str, amount: str, windows: str) -> str:
    """Write the query of the spans of `pieces`. Any other relation than `windows` names each one's track."""
    return stage(
        "claims/counts/spans",
        pieces=pieces,
        amount=amount,
        windows=windows,
        by_track=windows != "windows",
        people_repeat=study.people_repeat,
    )


def add_states(plan: Plan, study: ClaimsStudy, kinds: Sequence[str]) -> None:
    """Declare `state_runs`, with the values of slots of these SQL types."""
    has_gaps, every_period = periods.has_gaps(study), "(select window_id, 0 as period, periods from windows)"
    plan.table(
        "claims/counts/state_runs",
        window_periods="window_periods" if has_gaps else every_period,
        has_gaps=has_gaps,
        kinds=kinds,
    )


def _slot_kinds(legend: Legend) -> list[str]:
    """Give the SQL type of the values in each slot."""
    are_amounts = [
        any(one.is_amount for one in legend.exposures),
        *(one.is_amount for one in legend.covariates),
    ]
    return ["double" if is_amount else "tinyint" for is_amount in are_amounts]


def included(legend: Legend, window_counts: pl.DataFrame) -> pl.DataFrame:
    """Count the windows of each kind that enter the analyses: for each exposure, if some are excluded."""
    every_window = window_counts.filter(~_IS_EXCLUDED).drop("exposure", "excluded_because")
    excluded = window_counts.filter(_IS_EXCLUDED).drop("excluded_because")
    if len(excluded):
        exposures = pl.DataFrame({"exposure": range(len(legend.exposures))}, {"exposure": pl.Int32})
        each = every_window.join(exposures, how="cross")
        every_window = pl.concat([each, excluded.with_columns(-_COUNT)], how="diagonal_relaxed")
    return every_window.group_by(pl.exclude("count")).sum().filter(_COUNT > 0)


def exclusions(study: ClaimsStudy, legend: Legend, window_counts: pl.DataFrame) -> Iterator[AttritionRow]:
    """Account for the cases that the rules about the exposure itself drop from each analysis."""
    if not (reasons := list(attrition.exposure_rules(study))):
        return
    cases = window_counts.filter(IS_CASE).group_by(*ANALYSIS, "excluded_because").agg(_COUNT.sum())
    counts = {row[:-1]: row[-1] for row in cases.rows()}
    totals = sorted(
        (outcome, scheme, count)
        for (exposure, outcome, scheme, _), count in counts.items()
        if exposure is None
    )
    for number, exposure in enumerate(legend.exposures):
        for outcome, scheme, total in totals:
            losses = [(reason, counts.get((number, outcome, scheme, reason.code), 0)) for reason in reasons]
            yield from steps(
                legend.outcomes[outcome].name, legend.schemes[scheme], total, losses, exposure.name
            )


def prevalence(
    study: ClaimsStudy, legend: Legend, shards: Sequence[Shard], counted: pl.DataFrame
) -> pl.DataFrame:
    """Give the table of exposure before the index date. `counted` is the result of `included`."""
    curve, stride = [*ANALYSIS, "role"], _strides(study, legend)
    shown = pl.LazyFrame(
        [
            (i, position, days)
            for i, scheme in enumerate(study.schemes.values())
            for position, days in enumerate(scheme.period_ends[:: stride[i]])
        ],
        {"scheme": pl.Int16, "shown": pl.Int64, "before": pl.Float64},
        orient="row",
    )
    changes = (
        scan(*(shard.file("prevalence") for shard in shards))
        .with_columns(pl.col("role").replace_strict(ROLES, return_dtype=pl.Int8))
        .group_by(*curve, "shown")
        .sum()
    )
    known = [name for name in curve if name in counted.columns]
    of_all = changes.filter(~_IS_EXCLUDED).select(*curve[1:], "shown", everyone="observed")
    observed = (pl.col("everyone").fill_null(0) + pl.col("observed").fill_null(0)).cum_sum().over(curve)
    return (
        changes.select(curve)
        .drop_nulls()
        .unique()
        .join(counted.lazy().group_by(known).agg(people=_COUNT.sum()), on=known)
        .join(shown, on="scheme")
        .join(changes, on=[*curve, "shown"], how="left")
        .join(of_all, on=[*curve[1:], "shown"], how="left")
        .sort(*curve, "shown")
        .with_columns(
            *map(legend.named, curve),
            exposed=pl.col("exposed").fill_null(0).cum_sum().over(curve),
            people=observed if periods.has_gaps(study) else "people",
        )
        .select(pl.col(name).cast(kind) for name, kind in frame_schema("prevalence").items())
        .collect()
    )
