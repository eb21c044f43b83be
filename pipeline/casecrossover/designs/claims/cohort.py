"""The cases of a claims study: from the rows of outcomes, spells and persons, one rule at a time.

The stages are in sql/claims/cohort. One that the study has no table or no rule for is empty.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

from casecrossover.designs.claims import attrition, histories, periods
from casecrossover.designs.claims.definitions import COHORT, case_lists
from casecrossover.designs.claims.episodes import add_reversals, selects_among_reversals, spare_reversals
from casecrossover.designs.claims.keys import table_names
from casecrossover.designs.claims.outcomes import NumberedOutcome
from casecrossover.designs.claims.study import ClaimsRun, ClaimsStudy, drawn_groups
from casecrossover.designs.shared import subgroups
from casecrossover.designs.shared.run import AttritionRow, nothing_left
from casecrossover.engine.plan import Step
from casecrossover.engine.sql import bind, literal, reads_of, stage
from casecrossover.errors import counted
from casecrossover.inputs.checks import OVERDRAWN_REVERSALS, require_rows
from casecrossover.inputs.placeholders import warn_of_dates, warn_of_placeholders
from casecrossover.inputs.rows import relation
from casecrossover.inputs.table import Table
from casecrossover.notices import DOUBTFUL_VALUE, Notice, warning
from casecrossover.study.keys import day_number

_ALWAYS = 100_000_000  # days either side of 1970
_SHORT_GAP = 45  # days, as allowed in the usual definitions of continuous enrolment
_NO_VALUE = {"label": "null::varchar", "number": "null::double"}  # by the kind of a field
_OBSERVED_COUNTS = {"case_id": "bigint", "periods": "integer", "has_hazard_period": "boolean"}
_WASHED_OUT = {"outcome": "smallint", "day": "integer", "dropped_because": "varchar"}


@warning(exported="There is no observation table, so every case counts as observed in all its periods.")
def no_observation_table() -> str:
    return (
        "There is no observation table, so every case counts as observed in all its periods. Time before "
        "a person's records begin would read as unexposed. Add [data.observation] to rule that out."
    )


@warning(exported=DOUBTFUL_VALUE)
def placeholder_id(tables: list[str], rows: int) -> str:
    return (
        f"{' and '.join(tables)}: an id such as 0, -1 or 9999 is on {counted(rows, 'row')}, and counts as "
        "one "
        'person. If it stands for "unknown", declare it with `missing` and set on_invalid = "quarantine".'
    )


@warning(
    exported="The dates of observation may stand for months, of which the last then counts as unobserved."
)
def spells_look_monthly() -> str:
    return (
        "observation: every spell starts and ends on the first of a month, and the rest of its last month "
        'counts as unobserved. If the dates stand for months, set date_format = "%Y-%m-01" under '
        "[data.observation]."
    )


@warning(exported="A date of birth after the event counts as an unknown age.")
def born_after_event() -> str:
    return "persons: some cases are born after their event, and count as of unknown age. Check birth_date."


@warning(exported="Short gaps between spells of observation cost cases.")
def short_gaps_drop_cases(cases: int) -> str:
    return (
        f"observation: a gap of at most {_SHORT_GAP} days between spells drops {counted(cases, 'case')}. "
        "Set max_gap_days under [data.observation] to allow such gaps, or to 0 to confirm this."
    )


@warning(exported="Over half the cases are lost for want of observation or of a known age.")
def most_cases_lost(step: Notice) -> str:
    return f'Over half the cases are lost as "{step}". Check that the tables are whole and their ids agree.'


@warning(exported="An outcome has no case under one of the schemes.")
def outcome_without_cases(outcome: str, scheme: str) -> str:
    return f'Outcome "{outcome}" has no case under scheme "{scheme}". See the attrition table.'


def id_type(run: ClaimsRun) -> str:
    """Give the SQL type of a person's id."""
    return "varchar" if run.tables["dispensings"].has_text_ids else "bigint"


def age_at(run: ClaimsRun, day: str) -> str:
    """Write the SQL for a person's age on `day`."""
    return f"age_at({day}, birth_date, {literal(run.tables['dispensings'].counts_days)})"


def add_cases(run: ClaimsRun, outcomes: Step[list[NumberedOutcome]]) -> Step[list[AttritionRow]]:
    """Declare `cases` and all that leads to it. The step accounts for every event."""
    study, plan, rules = run.study, run.plan, run.study.inclusion
    _add_coded_rows(run)
    _add_persons(run)
    _add_observation(run)

    has_observation, levels = study.has_observation, _event_levels(run)
    plan.add_table(
        "recorded_days" if study.cohort else "event_days", stage("claims/cohort/event_days", levels=levels)
    )
    if study.cohort:
        first, last = study.cohort.days_after
        plan.table("claims/cohort/cohort_spells", list=COHORT, first=first, last=last)
        plan.add_table("event_days", stage("claims/cohort/days_in_cohort"))
    if any(outcome.washout_days for outcome in study.outcomes.values()):
        plan.table("claims/cohort/washed_out", has_observation=has_observation)
    else:
        plan.empty("washed_out", {"person_id": id_type(run), **_WASHED_OUT})
    plan.table(
        "claims/cohort/candidates", levels=levels, seed=study.analysis.seed, people_repeat=study.people_repeat
    )
    plan.table("claims/cohort/drawn_grids", seed=study.analysis.seed)
    plan.table("claims/cohort/observed_periods", has_draws=periods.has_draws(study))
    if periods.any_by_period(study):
        plan.table("claims/cohort/observed_counts")
    else:
        plan.empty("observed_counts", _OBSERVED_COUNTS)
    histories.add_history_days(plan, study)
    if study.history:
        histories.add_histories(plan, study, "histories", "candidates")
    else:
        plan.empty("histories", {"person_id": id_type(run), "index_day": "integer"})

    in_persons, day = subgroups.column_levels(study, run.tables.get("persons")), "candidates.index_day"
    plan.table(
        "claims/cohort/cases",
        has_observation=has_observation,
        selects_persons=study.selects_persons,
        observed_days=rules.observed_days,
        run_in_days=rules.run_in_days,
        min_age=rules.min_age,
        max_age=rules.max_age,
        counts_days=run.tables["dispensings"].counts_days,
        start_date=None if rules.start_date is None else day_number(rules.start_date),
        end_date=None if rules.end_date is None else day_number(rules.end_date),
        history_rules=attrition.history_rules(study),
        subgroups=subgroups.labels(study, in_persons, day, age_at(run, day), histories.levels(study)),
    )
    if study.needs_age:
        plan.check(["cases", "persons"], _check_births, run)
    losses = stage("claims/cohort/losses", has_cohort=bool(study.cohort))
    fates = plan.step(reads_of(losses), _count_fates, run, losses)
    return plan.check(
        ["cases", "spells", "observation", *(["cohort_spells"] if study.cohort else [])],
        lambda: _account(run, outcomes.value, fates.value),
    )


def _event_levels(run: ClaimsRun) -> list[str]:
    """List the columns of subgroups that come from an event's rows, as persons lacks them."""
    in_persons = subgroups.column_levels(run.study, run.tables.get("persons"))
    return [one.name for one in subgroups.subgroup_fields(run.study, False) if one.name not in in_persons]


def _cases_only(run: ClaimsRun) -> bool:
    return "time_controls" not in drawn_groups(run.study)


def _add_coded_rows(run: ClaimsRun) -> None:
    """Declare `listed_rows`, with one pass over each table of an outcome, a history or the controls' nest."""
    study, plan, lists = run.study, run.plan, case_lists(run.study)
    of_outcomes = {name for outcome in study.outcomes.values() for name in table_names(outcome.source)}
    sources = list(dict.fromkeys(name for one in lists for name in one.sources))
    has_drugs = any(run.tables[source].contract == "dispensings" for source in sources)
    codes, queries = dict[str, str](), dict[str, str]()
    for source in sources:
        names = [one.name for one in lists if source in one.sources]
        codes[source] = (
            f"select code from list_codes where source = {bind(source)} and list in (select "
            f"unnest({bind(names)}))"
        )
        levels = subgroups.column_levels(study, run.tables[source])
        queries[source] = stage(
            "claims/cohort/coded_rows",
            input=run.add_input(
                source, codes[source], with_spares=selects_among_reversals(run.tables[source]), may_share=True
            ),
            levels={name: levels.get(name, "'missing'") for name in _event_levels(run)},
            latest={
                one.name: one.name if one.name in run.tables[source].fields else _NO_VALUE[one.kind]
                for one in histories.latest_fields(study)
            },
            has_drugs=has_drugs,
            cases_only=source not in of_outcomes and _cases_only(run),
        )
    rows: dict[str, int] = {}

    def read() -> None:
        for source, query in queries.items():
            rows[source] = (run.session.append if rows else run.session.create)("coded_rows", query)
        for table in filter(selects_among_reversals, (run.tables[source] for source in queries)):
            run.session.append("coded_rows", spare_reversals(table, "coded_rows"))

    def check_outcomes() -> None:
        for table in (run.tables[source] for source in codes if source in of_outcomes):
            if not (run.session.size("coded_rows") and rows[table.name]):
                require_rows(run.session, table)
            subgroups.warn_of_placeholders(run, table, relation(table, codes=codes[table.name]))

    plan.made_by(
        "coded_rows", ["sources", *(name for query in queries.values() for name in reads_of(query))], read
    )
    plan.view("claims/cohort/people_with_outcomes")
    plan.check(["coded_rows", "list_codes"], check_outcomes)
    plan.add_view("readable", "from coded_rows where fault is null")
    reverses = plan.check(["readable"], lambda: has_drugs and bool(_has_reversals(run)))
    add_reversals(
        plan, [name for name in study.netted_tables if name in sources], lambda: reverses.value_or(has_drugs)
    )
    plan.view("claims/cohort/listed_rows", has_members=study.screens_outcomes)
    plan.check(
        ["coded_rows", "readable", "reversals", "list_codes", "sources"],
        lambda: _check_coded_rows(run, codes, reverses.value),
    )


def _has_reversals(run: ClaimsRun) -> object:
    return run.session.value("select bool_or(is_reversal(days_supply, quantity, packages)) from readable")


def _check_coded_rows(run: ClaimsRun, codes: dict[str, str], has_reversals: bool) -> None:
    session = run.session
    faulty = session.rows("select distinct source from coded_rows where fault >= 0")
    if has_reversals:
        faulty += session.rows("select distinct source from reversals where fate = 'has nothing to cancel'")
        if netted := run.study.netted_tables:
            faulty += session.rows(
                f"select distinct source from (\n{stage(OVERDRAWN_REVERSALS, netted=netted)})"
            )
    for source, used in codes.items():
        run.validator.admit(run.tables[source], (source,) in faulty, used)
        rows = f"(from readable where source = {bind(source)})" if len(codes) > 1 else "readable"
        warn_of_dates(session, run.tables[source], rows, run.warnings)
        numbers = [one.name for one in histories.latest_fields(run.study, source) if one.kind == "number"]
        warn_of_placeholders(session, run.tables[source], rows, numbers, run.warnings)
    if shared := session.query("claims/cohort/shared_ids", text_ids=id_type(run) == "varchar")[0][0]:
        run.warnings.add(placeholder_id(list(codes), shared))


def _relevant_rows(run: ClaimsRun, name: str) -> str:
    return stage("claims/cohort/people_rows", input=run.add_input(name), cases_only=_cases_only(run))


def _add_persons(run: ClaimsRun) -> None:
    """Declare `persons`. A fault fails the run only if more than Table 1 rests on that table."""
    study, plan, table = run.study, run.plan, run.tables.get("persons")
    is_needed = (
        study.selects_persons
        or study.needs_age
        or drawn_groups(study)
        or subgroups.column_levels(study, table)
        or study.table1.columns
    )
    if table is None or not (is_needed or "birth_date" in table.fields):
        plan.empty("persons", {"person_id": id_type(run), "birth_date": "integer"})
        return
    plan.add_table("person_rows", _relevant_rows(run, "persons"))
    plan.add_table("sound_persons", stage("claims/cohort/persons"))
    is_sound = plan.check(
        ["person_rows"],
        run.session.value,
        "select count(fault) = 0 and count(distinct person_id) = count(*) from person_rows",
    )
    plan.late_view(
        "persons",
        ["person_rows", "sound_persons"],
        lambda: "from person_rows" if is_sound.value_or(False) else "from sound_persons",
    )
    if is_needed:
        plan.check(["person_rows", "persons"], lambda: _check_persons(run, table, is_sound.value))


def _check_persons(run: ClaimsRun, table: Table, is_sound: bool) -> None:
    has_faults = not is_sound and run.session.value(
        "select (select count(*) from (select distinct * from person_rows)) > count(*) from persons"
    )
    run.validator.admit(table, has_faults)
    warn_of_placeholders(run.session, table, "persons", ["birth_date"], run.warnings)
    subgroups.warn_of_placeholders(run, table, "persons")


def _add_observation(run: ClaimsRun) -> None:
    """Declare `spells`, in which a person is in the data, and `observed_spells`, where periods may lie."""
    plan, tables = run.plan, run.tables
    if "observation" in tables:
        _add_spells(run, tables["observation"])
    else:
        if not run.study.cohort:  # whose first row shows that a person is in the data
            plan.check((), run.warnings.add, no_observation_table())
        everyone = "(from people_with_outcomes union select person_id from persons)"
        always = f"-{_ALWAYS} as start_date, {_ALWAYS} as end_date, null as fault"
        plan.add_view("observation", f"select person_id, {always} from {everyone}")
    if run.study.has_observation or "stays" in tables or periods.has_draws(run.study):
        max_gap_days = tables["observation"].source.max_gap_days if "observation" in tables else 0
        plan.add_table("spells", _spells(run, max_gap_days))
    else:
        plan.empty("spells", {"person_id": id_type(run), "start_date": "integer", "end_date": "integer"})
    run_in_days = run.study.inclusion.run_in_days
    outside_stays = "spells_outside_stays" if run_in_days else "observed_spells"
    if "stays" in tables:
        _add_spells(run, tables["stays"])
        plan.add_table(outside_stays, stage("claims/cohort/spells_outside_stays"))
    else:
        plan.passed_on(outside_stays, "spells")
    if run_in_days:
        plan.add_table("observed_spells", stage("claims/cohort/spells_after_run_in", run_in_days=run_in_days))


def _spells(run: ClaimsRun, max_gap_days: int) -> str:
    joined = stage("claims/cohort/spells", max_gap_days=max_gap_days, covered=run.study.covered_spans)
    return stage("claims/cohort/spells_from_entry", spells=f"(\n{joined})") if run.study.cohort else joined


def _add_spells(run: ClaimsRun, table: Table) -> None:
    run.plan.add_table(table.name, _relevant_rows(run, table.name))
    run.plan.check([table.name], _check_spells, run, table)


def _check_spells(run: ClaimsRun, table: Table) -> None:
    session, name = run.session, table.name
    run.validator.admit(table, bool(session.value(f"select count(fault) from {name}")))
    warn_of_placeholders(session, table, name, ["start_date", "end_date"], run.warnings)
    if (
        name == "observation"
        and not table.counts_days
        and session.query("claims/cohort/monthly_spells")[0][0]
    ):
        run.warnings.add(spells_look_monthly())


def _check_births(run: ClaimsRun) -> None:
    if run.session.rows("from cases join persons using (person_id) where birth_date > index_day limit 1"):
        run.warnings.add(born_after_event())


def _count_fates(run: ClaimsRun, losses: str) -> attrition.Fates:
    fates: attrition.Fates = {}
    for outcome, scheme, fate, count in run.session.rows(losses, "losses"):
        fates.setdefault((outcome, scheme), Counter())[fate] = count
    return fates


def _account(
    run: ClaimsRun, outcomes: Sequence[NumberedOutcome], fates: attrition.Fates
) -> list[AttritionRow]:
    """Give the attrition up to the cases, warn of large losses, and fail if nobody is left."""
    rows = list(attrition.of_cases(run.study, outcomes, fates))
    any_case = any(counts[attrition.INCLUDED] for counts in fates.values())
    for notice in _of_losses(run.study, outcomes, fates, any_case):
        run.warnings.add(notice)
    if any(counts[attrition.periods_not_observed.code] for counts in fates.values()):
        _warn_of_short_gaps(run)
    if not any_case:
        causes = [
            one.words
            for one in run.warnings
            if one.code in ("codes_match_nothing", short_gaps_drop_cases.code)
        ]
        usual = "Check that ids and dates agree between the tables, or use fewer periods."
        raise nothing_left(rows, " ".join(causes) or usual)
    return rows


def _of_losses(
    study: ClaimsStudy, outcomes: Sequence[NumberedOutcome], fates: attrition.Fates, any_case: bool
) -> Iterator[Notice]:
    """Judge each entry of [outcomes]. The members of a screen are taken together, as many are rare."""
    for outcome, members in groupby(range(len(outcomes)), lambda i: outcomes[i].term.variable):
        numbers = list(members)
        for j, scheme in enumerate(study.schemes):
            cases = sum((fates.get((i, j), Counter()) for i in numbers), Counter[str]())
            for step in attrition.OF_UNMATCHED_IDS:
                if cases.total() / 2 < cases[step.code] < cases.total():
                    yield most_cases_lost(step())
            if any_case and not cases[attrition.INCLUDED]:
                yield outcome_without_cases(outcome, scheme)


def _warn_of_short_gaps(run: ClaimsRun) -> None:
    table = run.tables.get("observation")
    if table is None or "max_gap_days" in table.source.model_fields_set:
        return
    if run.session.value("select count(distinct person_id) = count(*) from spells"):
        return
    joined = _spells(run, _SHORT_GAP)
    if lost := run.session.query("claims/cohort/lost_to_gaps", joined_spells=joined)[0][0]:
        run.warnings.add(short_gaps_drop_cases(lost))
