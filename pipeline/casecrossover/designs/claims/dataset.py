"""The analytic dataset of a claims study, rebuilt from a results folder by the stages that the run used."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import polars as pl

from casecrossover.designs.claims import attrition, counts, definitions, periods
from casecrossover.designs.claims.keys import Covariate, Scheme
from casecrossover.designs.claims.scan import KEPT_ROWS, Scanned, whole_rows
from casecrossover.designs.claims.study import ClaimsRun, ClaimsStudy
from casecrossover.designs.shared.dataset import Dataset, DatasetRequest, column_names, in_batches, not_kept
from casecrossover.designs.shared.shards import most_rows
from casecrossover.designs.shared.summaries import scan
from casecrossover.engine.plan import Plan
from casecrossover.engine.session import Session
from casecrossover.engine.sql import bind, parquet, stage
from casecrossover.model import Term
from casecrossover.study.estimation import reference_groups
from casecrossover.study.model import members_of

REFERENCE = "none"  # the level of a period that has no other
OF_TRACKS = ("sources", "tracks", "track_codes")
_ROWS_OF_A_SET = 4  # roughly, in the stages


class _Column(NamedTuple):
    """A variable that the dataset has."""

    term: Term
    definition: int
    keys: Covariate

    @property
    def kind(self) -> str:
        return "double" if self.keys.measure and not self.keys.breaks else "tinyint"


def kept_stages(study: ClaimsStudy) -> Iterator[str]:
    """Name the stages that the results keep, as neither the study nor `cases` could give them again."""
    yield from OF_TRACKS
    if study.screens_outcomes:
        yield "outcomes"
    is_drawn = any(scheme.random_offset for scheme in study.schemes.values())
    if reference_groups(study) or study.subgroups or is_drawn or periods.has_gaps(study):
        yield "windows"
    if periods.has_gaps(study):
        yield "window_periods"
    if any(attrition.exposure_rules(study)):
        yield "spells"
    if any(source.on_invalid == "quarantine" for source in study.data.values()):
        yield "needs"


def keep_stages(run: ClaimsRun) -> None:
    """Add the steps that store those stages beside the kept rows."""
    for name in () if run.study.is_summed else kept_stages(run.study):
        run.plan.step([name], run.session.write, f"from {name}", kept_file(run.person_level, name))


def kept_file(person_level: Path, name: str) -> Path:
    """Give the file in which the results keep a stage."""
    return person_level / KEPT_ROWS / f"{name}.parquet"


def stored_rows(person_level: Path) -> str:
    """Write the relation of the rows that the results keep."""
    return whole_rows(parquet(*sorted((person_level / KEPT_ROWS).glob("*/*.parquet"))))


def dataset(study: ClaimsStudy, request: DatasetRequest) -> Dataset:
    """Write the runs of periods of one analysis, a share of the sets at a time, and expand them lazily."""
    kept = {name: kept_file(request.person_level, name) for name in kept_stages(study)}
    if not all(file.exists() for file in kept.values()):
        raise not_kept()
    cases, rows = request.person_level / "cases.parquet", stored_rows(request.person_level)
    has_dates = scan(cases).collect_schema()["index_date"] == pl.Date
    scheme, columns, batches = study.schemes[request.key.scheme], _columns(study, request), []
    with Session(request.work, request.resources) as session:
        session.functions("claims/functions")
        sets = _number_sets(session, study, request, kept, has_dates)
        of_work = session.value(f"select count(*) from {rows}") * len(columns) + sets * _ROWS_OF_A_SET
        shares = max(min(-(-of_work // most_rows(request.resources)), sets), 1)
        for first, end in pairwise(1 + sets * i // shares for i in range(shares + 1)):
            file = request.work / f"runs-{first}.parquet"
            _write_runs(session, study, request, columns, kept, rows, range(first, end), file)
            for batch in in_batches(range(first, end), scheme.periods_taken):
                batches.append(_expanded(scan(file).filter(batch), study, scheme, columns, has_dates))
    return Dataset(batches)


def _columns(study: ClaimsStudy, request: DatasetRequest) -> list[_Column]:
    entries = {**study.exposures, **study.covariates}
    own = members_of(study, request.entry)
    has_others = request.every_exposure and not any(attrition.exposure_rules(study))
    others = [name for name, one in study.exposures.items() if has_others and not one.is_screen]
    return [
        _Column(Term(name, request.member if is_screen else None), list(entries).index(name), entries[name])
        for name in dict.fromkeys([*own, *others, *study.adjusted_for])
        for is_screen in [name in study.exposures and study.exposures[name].is_screen]
    ]


def _number_sets(
    session: Session, study: ClaimsStudy, request: DatasetRequest, kept: dict[str, Path], has_dates: bool
) -> int:
    key, scheme = request.key, study.schemes[request.key.scheme]
    outcomes, windows = list(study.outcomes), kept.get("windows")
    if "outcomes" in kept:
        outcomes = scan(kept["outcomes"]).sort("outcome").collect()["name"].to_list()
    outcome_number, scheme_number = outcomes.index(key.outcome), list(study.schemes).index(key.scheme)
    query = stage(
        "claims/dataset/case_windows",
        cases=parquet(request.person_level / "cases.parquet"),
        has_dates=has_dates,
        outcome=key.outcome,
        scheme=key.scheme,
        outcome_number=outcome_number,
        scheme_number=scheme_number,
        days_back=scheme.reach,
        days_ahead=scheme.days_ahead,
        periods=scheme.periods,
    )
    session.create("every_window", f"from {parquet(windows)}" if windows else query)
    sets = session.table("claims/dataset/numbered_sets", outcome=outcome_number, scheme=scheme_number)
    session.drop("every_window")
    return sets


def _write_runs(
    session: Session,
    study: ClaimsStudy,
    request: DatasetRequest,
    columns: list[_Column],
    kept: dict[str, Path],
    rows: str,
    sets: range,
    file: Path,
) -> None:
    plan = Plan(session)
    for name in kept.keys() - {"windows"}:
        plan.add_table(name, f"from {parquet(kept[name])}")
    plan.add_table("windows", f"from numbered_sets where set_id between {sets.start} and {sets.stop - 1}")
    plan.add_table("own_rows", f"from {rows} semi join windows using (person_id)")
    has_reversals = session.value(f"select bool_or(is_reversal(days_supply, quantity, packages)) from {rows}")
    periods.add_periods(plan, study)
    definitions.add_variables(plan, study)
    counts.add_models(plan, study, "every_analysis")
    plan.add_view("variable_codes", "select definition, member from tracks")
    plan.table("claims/episodes/variables")
    model, member = counts.model_names(study).index(request.entry), bind(request.member or "")
    plan.add_table("analysis_variables", f"from every_analysis where model = {model} and member = {member}")
    set_aside = Scanned.at_worst().set_aside if "needs" in kept else ()
    counts.add_runs(plan, study, "own_rows", set_aside, bool(has_reversals))

    # Each column is a slot of its own, and every window that the analysis includes has its states.
    slots = [(slot, column.definition, column.term.member or "") for slot, column in enumerate(columns)]
    plan.values("slots", {"slot": "integer", "definition": "integer", "member": "varchar"}, slots)
    plan.view("claims/dataset/analysed_runs")
    plan.add_table(
        "mixed_windows", "select window_id, 0 as exposure from windows anti join excluded using (window_id)"
    )
    counts.add_states(plan, study, [column.kind for column in columns])
    query = stage("claims/dataset/set_runs", groups=len(study.subgroups))
    plan.step(["state_runs", "windows"], session.write_in_order, query, file)
    plan.run()


def _expanded(
    runs: pl.LazyFrame, study: ClaimsStudy, scheme: Scheme, columns: list[_Column], has_dates: bool
) -> pl.LazyFrame:
    """Give each period of a run a row, with its days."""
    period, index_day = pl.col("period"), pl.col("index_day")
    before = pl.lit(pl.Series(scheme.period_ends, dtype=pl.Int32)).gather(period)
    time = -(before + pl.col("shift") * (period > 0)).cast(pl.Int32)
    last_day = index_day - scheme.lag_days + time
    days = {"first_day": last_day - scheme.period_days + 1, "last_day": last_day, "index_date": index_day}
    days = {name: day.cast(pl.Int32).cast(pl.Date if has_dates else pl.Int32) for name, day in days.items()}
    values = [_value(pl.col(f"value_{slot}"), column.keys) for slot, column in enumerate(columns)]
    values += [pl.col(f"group_{i}").str.strip_prefix(f"{name}=") for i, name in enumerate(study.subgroups)]
    names = column_names([*(column.term.name for column in columns), *study.subgroups])
    return (
        runs.with_columns(value.alias(f"column_{i}") for i, value in enumerate(values))
        .with_columns(period=pl.int_ranges(period, period + pl.col("periods"), dtype=pl.Int32))
        .explode("period")
        .select(
            "set_id",
            "person_id",
            "role",
            period,
            time.alias("time"),
            days["first_day"].alias("first_day"),
            days["last_day"].alias("last_day"),
            ((period == 0) & (pl.col("role") == "case")).cast(pl.Int8).alias("event"),
            *(pl.col(f"column_{i}").alias(name) for i, name in enumerate(names)),
            "case_set_id",
            days["index_date"].alias("index_date"),
        )
    )


def _value(stored: pl.Expr, keys: Covariate) -> pl.Expr:
    """Give a variable with levels as text, and any other as its number."""
    if not keys.level_names:
        return stored
    return pl.lit(pl.Series([*column_names([REFERENCE], keys.level_names), *keys.level_names])).gather(stored)
