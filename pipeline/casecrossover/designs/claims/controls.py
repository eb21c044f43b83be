"""Draws time controls and future cases, and writes every window that is to be counted.

Each case walks through the people who match it in an order set by its id, its date and the seed,
and takes the first eligible ones. Only the people tried are joined to it.
"""

from dataclasses import dataclass
from pathlib import Path

from casecrossover.designs.claims.cases import age_rules, drawn_groups
from casecrossover.errors import DataError, counted
from casecrossover.reduction.base import ROLES, Run, Step, steps
from casecrossover.runtime.engine import bind, parquet, stage
from casecrossover.runtime.progress import step
from casecrossover.study.estimation import reference_groups

_STEPS_FOR_EVERYONE = 1024  # per control wanted; beyond it, a round must stay within the next limit
_TRIES_IN_A_ROUND = 20_000_000
_WITHOUT = {
    "time_controls": (
        "no time control",
        "Loosen the matching under [controls], or add people to the persons table",
    ),
    "future_cases": ("no future case", "Loosen the matching under [controls]"),
    "self": ("earlier window not observed", "There is too little history: lower self_shift_days"),
}


@dataclass(frozen=True)
class Windows:
    file: Path
    count: int
    per_person: float  # about how many, on average
    one_per_person: bool  # for certain
    spells: Path | None  # where a later step needs them


def write_windows(run: Run, attrition: list[Step]) -> Windows:
    study, session = run.study, run.session
    has_spells, groups = "observation" in run.tables, reference_groups(study)
    for group in drawn_groups(study):
        with step(f"Drawing {group.replace('_', ' ')}"):
            session.rows(f"create table {group} as select rowid as case_id, person_id from cases limit 0")
            for outcome in range(len(study.outcomes)):
                _draw(run, group, outcome)
    file = run.work / "windows.parquet"
    shift = study.analysis.self_shift_days if "self" in groups else None
    query = stage("windows", roles=ROLES, drawn=drawn_groups(study), self_shift=shift, has_spells=has_spells)
    count = session.write(query, file, "windows")
    for group in groups:
        attrition += _unmatched(run, group, file)
    spells = run.work / "spells.parquet" if has_spells and study.inclusion.new_user_days else None
    if spells:
        session.write("from spells", spells)
    first_only = all(outcome.occurrence == "first" for outcome in study.outcomes.values())
    if first_only and not groups and len(study.outcomes) * len(study.schemes) == 1:
        return Windows(file, count, 1, True, spells)
    people = session.value(f"select approx_count_distinct(person_id) from {parquet(file)}")
    return Windows(file, count, max(count / people, 1), False, spells)


def _draw(run: Run, group: str, outcome: int) -> None:
    study, session, controls = run.study, run.session, run.study.controls
    conditions = [f"not ({condition})" for _, condition in age_rules(run)]
    conditions += ["nested_from <= index_day"] * bool(controls.nested_codes)
    # People are ranked by one day, so that a range of it is a range of ranks.
    sort_day, lowest, highest = "0", "0", "0"
    if group == "future_cases":
        sort_day = "first_event"
        lowest, highest = (
            f"index_day + {bind(days)}" for days in (controls.future_min_days, controls.future_max_days)
        )
        conditions.append(f"first_event between {lowest} and {highest}")
    if controls.age_caliper_years is not None:
        caliper = bind(int(controls.age_caliper_years * 365.25))
        sort_day, lowest, highest = "birth_date", f"birth_date - {caliper}", f"birth_date + {caliper}"
    common = {"outcome": outcome, "sort_day": sort_day, "is_nested": bool(controls.nested_codes)}
    persons = "persons" if "persons" in run.tables else "(select distinct person_id from event_days)"
    match = [f"match{i}" for i in range(len(controls.match or []))]
    session.create("control_pool", persons=persons, match=match, cases_only=group == "future_cases", **common)
    wanting = session.create(
        "control_wanted",
        lowest=lowest,
        highest=highest,
        seed=study.analysis.seed,
        role=ROLES[group],
        per_case=controls.per_case,
        **common,
    )

    first, last = 0, controls.per_case
    while wanting:
        has_spells = "observation" in run.tables
        session.create(
            "control_draw", first_step=first, last_step=last, conditions=conditions, has_spells=has_spells
        )
        session.rows(f"insert into {group} from control_draw")
        wanting = session.create("control_wanted_still", last_step=last)
        session.rows("drop table control_wanted; alter table control_wanted_still rename to control_wanted")
        first, last = last, last + min(last, max(controls.per_case, _TRIES_IN_A_ROUND // max(wanting, 1)))
        if first >= _STEPS_FOR_EVERYONE * controls.per_case and wanting * first > _TRIES_IN_A_ROUND:
            run.warnings.add(
                f"The search for {group.replace('_', ' ')} gave up on {counted(wanting, 'case')}, as almost "
                "nobody who matches them is eligible. They keep the controls found so far."
            )
            break
    session.rows("drop table control_pool")


def _unmatched(run: Run, group: str, windows: Path) -> list[Step]:
    outcomes, schemes = list(run.study.outcomes), list(run.study.schemes)
    counts = run.session.rows(
        f"select outcome, scheme, count(*), count_if(serves & {ROLES[group]} = 0) from {parquet(windows)} "
        f"where role = {ROLES['case']} group by all order by all"
    )
    loss, remedy = _WITHOUT[group]
    if all(cases == unmatched for _, _, cases, unmatched in counts):
        raise DataError(
            f'[analysis]: no case can be given the "{group}" control ({loss}). {remedy}, or choose another '
            "correction."
        )
    if any(unmatched for *_, unmatched in counts):
        run.warnings.add(
            f'Some cases are left out of the "{group}" correction ({loss}). See the attrition table.'
        )
    return [
        row
        for outcome, scheme, cases, unmatched in counts
        for row in steps(
            outcomes[outcome], schemes[scheme], cases, [(f"for {group} only: {loss}", unmatched)]
        )
    ]
