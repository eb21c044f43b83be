"""From events to cases, one attrition step at a time.

Leaves these tables in the session: `event_days`, `cases` and, where the study has them, `spells`,
`persons` and `nest`.
"""

from typing import Any

from casecrossover.designs.claims.periods import scheme_table
from casecrossover.ingest.checks import require_rows
from casecrossover.ingest.codes import CodeList, warn_if_unmatched
from casecrossover.ingest.table import Table
from casecrossover.reduction import subgroups
from casecrossover.reduction.base import Run, Step, nothing_left, steps
from casecrossover.runtime.engine import bind, macro, stage
from casecrossover.study.estimation import reference_groups
from casecrossover.study.keys import day_number
from casecrossover.study.model import Study

SUPPLY_FIELDS = ("end_date", "days_supply", "quantity", "packages", "dose")


def drawn_groups(study: Study) -> list[str]:
    return [group for group in reference_groups(study) if group != "self"]


def needs_age(study: Study) -> bool:
    by_age = any(group.age_breaks for group in study.subgroups.values())
    return (
        by_age
        or study.inclusion.uses_age
        or (study.controls.age_caliper_years is not None and bool(drawn_groups(study)))
    )


def age_at_index(run: Run) -> str:
    """Completed years; unknown if the birth is later."""
    years = "floor((index_day - birth_date) / 365.25)"
    if not run.tables["dispensings"].counts_days:
        index, birth = "(date '1970-01-01' + index_day)", "(date '1970-01-01' + birth_date)"
        birthday_to_come = f"(month({index}), day({index})) < (month({birth}), day({birth}))"
        years = f"year({index}) - year({birth}) - ({birthday_to_come})::integer"
    return f"(case when birth_date <= index_day then {years} end)"


def age_rules(run: Run) -> list[tuple[str, str]]:
    rules, age = run.study.inclusion, age_at_index(run)
    limits = f"{bind(rules.min_age or 0)} and {bind(999 if rules.max_age is None else rules.max_age)}"
    return [
        ("age unknown", f"{age} is null"),
        ("outside the age range", f"{age} not between {limits}"),
    ] * rules.uses_age


def has_unmatched_reversal(run: Run, rows: str, fields: list[str]) -> bool:
    unmatched = stage("unmatched_reversals", fields=fields)
    return bool(
        run.session.value(
            f"with readable as not materialized (from {rows}) select count(*) from ({unmatched})"
        )
    )


def select_cases(run: Run) -> list[Step]:
    study, session = run.study, run.session
    outcomes = _read_outcomes(run)
    has_spells, persons = _read_observation(run), _read_persons(run)
    session.create("event_days", outcomes=outcomes, has_spells=has_spells)

    exclusions = [("periods not all observed", "spells.person_id is null")] * has_spells + age_rules(run)
    for name, comparison, date in (
        ("before", "<", study.inclusion.start_date),
        ("after", ">", study.inclusion.end_date),
    ):
        if date is not None:
            exclusions.append(
                (f"{name} the calendar range", f"index_day {comparison} {bind(day_number(date))}")
            )
    session.create(
        "cases",
        outcomes=outcomes,
        schemes=scheme_table(list(study.schemes.values())),
        has_spells=has_spells,
        has_persons=persons and (needs_age(study) or study.subgroups),
        exclusions=[condition for _, condition in exclusions],
        subgroups=subgroups.labels(
            study, subgroups.column_levels(study, persons), "index_day", age_at_index(run)
        ),
    )
    if needs_age(study) and session.rows(
        "from cases join persons using (person_id) where birth_date > index_day limit 1"
    ):
        run.warnings.add(
            "persons: some cases are born after their event, and count as of unknown age. Check birth_date."
        )
    return _attrition(run, [name for name, _ in exclusions], has_spells)


def _read_outcomes(run: Run) -> list[dict[str, Any]]:
    """One pass over each table that defines an outcome, or the nest of the controls."""
    study, session = run.study, run.session
    lists = {f"outcomes.{name}": (o.source, CodeList.of(o.codes)) for name, o in study.outcomes.items()}
    if study.controls.nested_codes and drawn_groups(study):
        lists["controls"] = study.controls.nested_source, CodeList.of(study.controls.nested_codes)
    in_persons = subgroups.column_levels(study, run.tables.get("persons"))
    found: dict[str, dict[str, Any]] = {}
    for source in dict.fromkeys(source for source, _ in lists.values()):
        table = run.tables[source]
        own = {place: codes for place, (its_source, codes) in lists.items() if its_source == source}
        labels = {
            name: sql for name, sql in subgroups.column_levels(study, table).items() if name not in in_persons
        }
        sizes = [
            name for name in ("code", *SUPPLY_FIELDS) if name in table.fields and source == "dispensings"
        ]
        scope = CodeList.union(own.values()).condition(table)
        conditions = [codes.condition(table) if len(own) > 1 else "true" for codes in own.values()]
        query = stage(
            "coded_rows", rows=table.rows(), scope=scope, conditions=conditions, kept=[*sizes, *labels]
        )
        session.rows(f"create table coded_{source} as\n{query}", "coded_rows")

        require_rows(session, table)
        flags = ", ".join(f"bool_or(matches_{i})" for i in range(len(own)))
        faults, has_reversals, *matches = session.rows(
            f"select count(fault), bool_or({macro('is_reversal', sizes)}), {flags} from coded_{source}"
        )[0]
        rows = f"(from coded_{source} where fault is null)"
        run.gate.admit(
            table, faults > 0 or (has_reversals and has_unmatched_reversal(run, rows, sizes)), scope
        )
        matched = [place for place, any_row in zip(own, matches, strict=True) if any_row]
        warn_if_unmatched(session, table, own, run.warnings, matched)
        rows = macro("unreversed", rows, sizes) if has_reversals else rows
        found |= {place: {"rows": rows, "flag": i, "labels": labels} for i, place in enumerate(own)}
    if nest := found.get("controls"):
        session.rows(
            f"create table nest as select person_id, min(date) as nested_from from {nest['rows']} "
            f"where matches_{nest['flag']} group by person_id"
        )
    return [
        found[f"outcomes.{name}"] | {"washout": outcome.washout_days, "recurs": outcome.occurrence == "all"}
        for name, outcome in study.outcomes.items()
    ]


def _copy_relevant(run: Run, table: Table, target: str) -> bool:
    """Copy the rows of the people who can enter the study, and say whether any is faulty."""
    sources = dict.fromkeys(outcome.source for outcome in run.study.outcomes.values())
    with_events = " union all ".join(f"select person_id from coded_{source}" for source in sources)
    relevant = (
        "true"
        if "time_controls" in drawn_groups(run.study)
        else f"person_id is null or person_id in ({with_events})"
    )
    run.session.rows(f"create table {target} as from {table.rows()} where {relevant}", table.name)
    return bool(run.session.value(f"select count(fault) from {target}"))


def _read_observation(run: Run) -> bool:
    if "observation" not in run.tables:
        run.warnings.add(
            "There is no observation table, so every case counts as observed in all its periods. Time before "
            "a person's records begin would read as unexposed. Add [data.observation] to rule that out."
        )
        return False
    table = run.tables["observation"]
    run.gate.admit(table, _copy_relevant(run, table, "observation"))
    run.session.create("spells")
    run.session.rows("drop table observation")
    return True


def _read_persons(run: Run) -> Table | None:
    study, session, table = run.study, run.session, run.tables.get("persons")
    if table is None or not (
        needs_age(study) or drawn_groups(study) or subgroups.column_levels(study, table)
    ):
        return None
    has_faults = _copy_relevant(run, table, "persons")
    has_repeats = session.value("select count(distinct person_id) < count(*) from persons")
    if has_faults or has_repeats:
        session.rows("create or replace table persons as select distinct * from persons where fault is null")
        conflicts = "person_id in (select person_id from persons group by all having count(*) > 1)"
        has_faults |= session.value(f"delete from persons where {conflicts}") > 0
    run.gate.admit(table, has_faults)
    return table


def _attrition(run: Run, exclusions: list[str], has_spells: bool) -> list[Step]:
    study, session = run.study, run.session
    events = {
        outcome: counts
        for outcome, *counts in session.rows(
            "select outcome, sum(n_rows), count(*), count_if(follows_another), "
            "count_if(washout_unobserved and not follows_another) from event_days group by outcome"
        )
    }
    fates = {
        row[:3]: row[3]
        for row in session.rows("select outcome, scheme, dropped_by, count(*) from cases group by all")
    }
    attrition = []
    for i, (outcome, entry) in enumerate(study.outcomes.items()):
        rows, days, recent, unobserved = events.get(i, (0, 0, 0, 0))
        candidates = sum(count for (own, scheme, _), count in fates.items() if (own, scheme) == (i, 0))
        losses = [("rows with the outcome", 0), ("another row on the same day", rows - days)]
        losses += [("another event within the washout", recent)] * bool(entry.washout_days)
        losses += [("washout not all observed", unobserved)] * bool(entry.washout_days and has_spells)
        losses += [("not the first event", days - recent - unobserved - candidates)] * (
            entry.occurrence == "first"
        )
        losses += [("observation not checked: no table", 0)] * (not has_spells)
        for j, scheme in enumerate(study.schemes):
            own = [(name, fates.get((i, j, k), 0)) for k, name in enumerate(exclusions)]
            attrition += steps(outcome, scheme, rows, losses + own)
            for name, lost in own:
                if name in ("periods not all observed", "age unknown") and candidates / 2 < lost < candidates:
                    run.warnings.add(
                        f'Over half the cases are lost as "{name}". Check that the tables are whole and '
                        "their ids agree."
                    )
            if not attrition[-1].remaining and any(fate is None for _, _, fate in fates):
                run.warnings.add(
                    f'Outcome "{outcome}" has no case under scheme "{scheme}". See the attrition table.'
                )
    if not any(fate is None for _, _, fate in fates):
        hints = [warning for warning in run.warnings if "match no row" in warning]
        raise nothing_left(
            attrition,
            " ".join(hints) or "Check that ids and dates agree between the tables, or use fewer periods.",
        )
    return attrition
