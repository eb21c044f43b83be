"""A study's exposures, covariates and code lists: as tables for the SQL, and as variables of a model."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import polars as pl

from casecrossover.designs.claims import periods
from casecrossover.designs.claims.keys import Covariate, Exposure, History, table_names
from casecrossover.designs.claims.study import ClaimsRun, ClaimsStudy, drawn_groups
from casecrossover.designs.shared.codes import add_codes
from casecrossover.designs.shared.variables import ModelVariable
from casecrossover.engine.plan import Plan, Step
from casecrossover.engine.sql import reads_of, stage
from casecrossover.inputs.code_lists import CodeList, add_sources
from casecrossover.inputs.sources.omop import may_impute_ends
from casecrossover.inputs.table import Table
from casecrossover.model import (
    Term,
)
from casecrossover.notices import DOUBTFUL_SELECTION, Notice, warning
from casecrossover.stats.combinations import Combination
from casecrossover.study.keys import unused_key
from casecrossover.study.model import members_of

NEST, COHORT = "controls", "cohort"  # the names of the lists of nested_codes and of [cohort]
_EVERY_LEVEL = 99

_DEFINITIONS = {
    "definition": "integer",
    "name": "varchar",
    "screen_length": "integer",
    "measure": "varchar",
    "breaks": "double[]",
    "supply_days": "integer",
    "default_supply_days": "integer",
    "max_supply_days": "integer",
    "units_per_day": "double",
    "grace_days": "integer",
    "stockpile": "boolean",
    "queues_by_code": "boolean",
    "initiation_days": "integer",
    "needs_dose": "boolean",
}
_LEVELS = {
    "definition": "integer",
    "level": "integer",
    "splits_rows": "boolean",
    "min_dose": "double",
    "new_use_days": "integer",
    "recent_days": "integer",
    "marks_episodes": "boolean",
}


@warning(exported="A history that selects people shares codes with an exposure, which can make a trend.")
def selection_on_exposure(history: str, exposure: str) -> str:
    return (
        f"[{history}]: it shares codes with [{exposure}]. Selecting people by the exposure itself can make a "
        "trend out of nothing, unless the span covers all periods alike. Time controls are selected in the "
        "same way, and correct for it."
    )


@warning(exported=DOUBTFUL_SELECTION)
def codes_without_scores(name: str, example: str) -> str:
    return (
        f'"{name}": some of its codes, such as {example}, have no entry in scores and count for 0. Add them.'
    )


def lists_of(place: str, entry: Covariate) -> list[CodeList]:
    """Give the list of each level, or the one list."""
    whole = replace(
        CodeList.of(place, table_names(entry.source), entry),
        parts_codes=(entry.measure == "drugs" and not entry.conditions)
        or (isinstance(entry, Exposure) and entry.is_screen),
    )
    if entry.conditions:
        return _of_conditions(whole, entry.conditions)
    if entry.levels:
        return [
            replace(whole, name=f"{place}.levels.{name}", codes=codes) for name, codes in entry.levels.items()
        ]
    return [replace(whole, codes=list(entry.scores)) if entry.scores and whole.takes_all else whole]


def _of_conditions(whole: CodeList, conditions: Mapping[str, list[str]]) -> list[CodeList]:
    return [
        replace(whole, name=f"{whole.name}.conditions.{name}", codes=codes)
        for name, codes in conditions.items()
    ]


def history_lists(name: str, history: History) -> list[CodeList]:
    """Give the list of each condition, or the one list."""
    whole = CodeList.of(f"history.{name}", table_names(history.source), history)
    return _of_conditions(whole, history.conditions) if history.conditions else [whole]


def case_lists(study: ClaimsStudy) -> list[CodeList]:
    """List the lists that decide who is a case or a control, those of the outcomes first."""
    lists = [
        replace(
            CodeList.of(f"outcomes.{name}", table_names(entry.source), entry), parts_codes=entry.is_screen
        )
        for name, entry in study.outcomes.items()
    ]
    lists += [one for name, history in study.history.items() for one in history_lists(name, history)]
    if study.cohort:
        lists.append(CodeList.of(COHORT, table_names(study.cohort.source), study.cohort))
    if study.controls.nested_codes and drawn_groups(study):
        lists.append(
            CodeList(NEST, NEST, table_names(study.controls.nested_source), study.controls.nested_codes)
        )
    return lists


def variable_lists(study: ClaimsStudy) -> Iterator[CodeList]:
    for place, entry in study.definitions.items():
        lists = lists_of(place, entry)
        yield from lists
        if entry.code_scores and _score_list(place, entry) != place:
            yield replace(lists[0], name=_score_list(place, entry), codes=list(entry.code_scores), ranges=())


def code_lists(study: ClaimsStudy) -> list[CodeList]:
    return [*variable_lists(study), *case_lists(study)]


def coded_tables(run: ClaimsRun) -> list[Table]:
    """List the tables that a code list can look in."""
    return [table for table in run.tables.values() if table.contract in ("events", "dispensings")]


def add_definitions(run: ClaimsRun) -> Step[pl.DataFrame]:
    """Declare the study's own tables, and match its codes. The step gives the results' `codes` table."""
    study, plan = run.study, run.plan
    for notice in (*periods.warnings(study), *_unused_units(run)):
        run.warnings.add(notice)
    run.session.functions("claims/functions")
    coded = coded_tables(run)
    add_sources(plan, coded, [table.name for table in coded if may_impute_ends(table.source)])
    periods.add_periods(plan, study)
    add_variables(plan, study)
    codes = add_codes(run, code_lists(study))
    drugs = [table.name for table in coded if table.contract == "dispensings"]
    plan.table("claims/episodes/scanned_codes", dispensings=drugs)
    plan.table("claims/episodes/needs")
    if "time_controls" not in study.analysis.trend_controls and (selecting := _selecting_histories(study)):
        plan.check(["list_codes"], _check_selection, run, selecting)
    if any(entry.code_scores for entry in study.definitions.values()):
        unscored = stage("claims/episodes/unscored_codes")
        plan.check(reads_of(unscored), _check_scores, run, unscored)
    return codes


def _unused_units(run: ClaimsRun) -> Iterator[Notice]:
    for place, entry in run.study.definitions.items():
        sources = [run.tables[name] for name in table_names(entry.source)]
        if entry.given("units_per_day") and not any("quantity" in table.fields for table in sources):
            yield unused_key(place, "units_per_day", "Map one, or remove it", "there is no quantity column")


def _selecting_histories(study: ClaimsStudy) -> list[str]:
    """List the histories that select or split the cases, and could favour some periods over others."""
    names = {*(study.inclusion.require or []), *(study.inclusion.exclude or [])}
    names |= {group.history for group in study.subgroups.values() if group.history}
    selecting = (name for name in sorted(names) if not _covers_periods_alike(study, study.history[name]))
    return [one.name for name in selecting for one in history_lists(name, study.history[name])]


def _covers_periods_alike(study: ClaimsStudy, history: History) -> bool:
    """Whether the span holds every period, and no supply can carry a row into another period."""
    fewest, most = history.days_before
    return all(entry.supply_days == 1 and not entry.grace_days for entry in study.exposures.values()) and all(
        fewest <= scheme.lag_days and most >= scheme.reach and not scheme.days_ahead
        for scheme in study.schemes.values()
    )


def _check_selection(run: ClaimsRun, histories: list[str]) -> None:
    exposures = list(run.study.definitions.items())[: len(run.study.exposures)]
    owners = {codes.name: place for place, entry in exposures for codes in lists_of(place, entry)}
    shared = run.session.query(
        "claims/cohort/shared_with_exposures", histories=histories, exposures=list(owners)
    )
    for history, exposure in shared:
        run.warnings.add(selection_on_exposure(history, owners[exposure]))


def _check_scores(run: ClaimsRun, unscored: str) -> None:
    for name, code in run.session.rows(unscored, "unscored_codes"):
        run.warnings.add(codes_without_scores(name, code))


def add_variables(plan: Plan, study: ClaimsStudy) -> None:
    """Declare the tables that hold the study's exposures and covariates."""
    numbered = list(enumerate(study.definitions.items()))
    plan.values("definitions", _DEFINITIONS, [_definition(i, place, entry) for i, (place, entry) in numbered])
    plan.values(
        "definition_lists",
        {
            "definition": "integer",
            "list": "varchar",
            "top_level": "integer",
            "condition": "varchar",
            "worth": "double",
        },
        [
            (i, codes.name, level if entry.levels else _EVERY_LEVEL, *_condition(entry, level))
            for i, (place, entry) in numbered
            for level, codes in enumerate(lists_of(place, entry))
        ],
    )
    plan.values("levels", _LEVELS, [(i, *level) for i, (_, entry) in numbered for level in _levels(entry)])
    plan.values(
        "scores",
        {
            "definition": "integer",
            "list": "varchar",
            "entry": "varchar",
            "letters": "integer",
            "score": "double",
        },
        [
            (i, _score_list(place, entry), code.strip(), _specificity(code), score)
            for i, (place, entry) in numbered
            for code, score in entry.code_scores.items()
        ],
    )


def _condition(entry: Covariate, position: int) -> tuple[str | None, float | None]:
    """Give the name of a condition and what it counts for."""
    if not entry.conditions:
        return None, None
    name = list(entry.conditions)[position]
    return name, (entry.scores or {}).get(name, 1)


def _score_list(place: str, entry: Covariate) -> str:
    return f"{place}.scores" if entry.codes or entry.code_ranges else place


def _specificity(code: str) -> int:
    """Rank an entry by its letters. A whole code beats a prefix of the same letters."""
    letters = code.strip().replace(".", "")
    return len(letters) - 1 if letters.endswith("*") else len(letters) + 1


def _definition(number: int, place: str, entry: Covariate) -> tuple[object, ...]:
    return (
        number,
        place.split(".", 1)[1],
        entry.screen_length if isinstance(entry, Exposure) else None,
        entry.measure,
        entry.breaks,
        1 if entry.measure == "rows" else entry.supply_days,
        entry.default_supply_days,
        entry.max_supply_days,
        entry.units_per_day if "units_per_day" in entry.model_fields_set else None,
        entry.grace_days,
        bool(entry.stockpile),
        entry.stockpile == "same_code",
        entry.initiation_days,
        entry.needs_dose,
    )


def _levels(entry: Covariate) -> Iterator[tuple[object, ...]]:
    """Level 0 is any use, and each further level lies inside the one before."""
    splits_rows = bool(entry.levels or entry.dose_breaks)
    for level in range(1 if entry.measure else max(len(entry.level_names), 1)):
        min_dose = entry.dose_breaks[level - 1] if entry.dose_breaks and level else None
        new_use_days = entry.new_use_days if level else None
        recent_days = 0 if level else entry.recent_days or 0
        marks_episodes = level == (1 if entry.recent_days else 0)
        yield level, splits_rows, min_dose, new_use_days, recent_days, marks_episodes


def covariates(study: ClaimsStudy) -> list[ModelVariable]:
    """Describe the variables that a model is adjusted for, in the study's order."""
    entries = {**study.covariates, **study.exposures}
    return [
        ModelVariable(
            name, entries[name].level_names, is_amount=_is_amount(entries[name]), levels_are_data=False
        )
        for name in study.adjusted_for
    ]


def _is_amount(entry: Covariate) -> bool:
    return bool(entry.measure and not entry.breaks)


def exposure_variable(study: ClaimsStudy, name: str, code: str) -> ModelVariable:
    """Describe one analysis of the entry `name`. `code` is the member of a screen, or empty."""
    member = code or None
    if entry := study.exposures.get(name):
        return ModelVariable(
            name,
            entry.level_names,
            entry.negative_control,
            _is_amount(entry),
            member=member,
            levels_are_data=False,
        )
    members = tuple(
        Term(one, member if study.exposures[one].is_screen else None) for one in members_of(study, name)
    )
    if interaction := study.interactions.get(name):
        combination = Combination(Term(name, member), interaction.model, members)
    else:
        compared = study.interactions.get(study.contrasts[name].exposure)
        combination = Combination(
            Term(name, member), "contrast", members, compared.model if compared else None
        )
    return ModelVariable(name, combination=combination, member=member)
