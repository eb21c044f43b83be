"""A claims study as a whole, and what it must and must not combine."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Annotated, TypeAlias

from pydantic import Field

from casecrossover.designs.claims.keys import (
    Cohort,
    Controls,
    Covariate,
    Exposure,
    History,
    Inclusion,
    Outcome,
    Scheme,
    TableOne,
    fewest_informative,
    table_names,
)
from casecrossover.designs.shared.run import Run
from casecrossover.errors import suggest
from casecrossover.notices import Notice
from casecrossover.stats.flipped import too_large
from casecrossover.stats.trend_controls import TREND_CONTROLS
from casecrossover.study import sections
from casecrossover.study.estimation import declared_estimators, estimators_of, reference_groups, wants_flipped
from casecrossover.study.keys import MOST_COVARIATES, Name, Section, day_number, unused_key
from casecrossover.study.model import Study, members_of
from casecrossover.study.sources import Omop, kind_of

SUMMED_ESTIMATOR = "mantel_haenszel"  # which needs nothing but sums over the cases
_OF_EPISODES = ("new_user_days", "exclude_start_on_index")


class ClaimsStudy(Study):
    """A study of dispensings and events, as a registry holds them."""

    design: str = "claims"
    exposures: Annotated[Mapping[Name, Exposure], Field(min_length=1)]
    covariates: Annotated[Mapping[Name, Covariate], Field(max_length=MOST_COVARIATES)] = {}
    outcomes: Mapping[Name, Outcome] = {}
    schemes: Mapping[Name, Scheme] = {}
    history: Annotated[Mapping[Name, History], Field(max_length=200)] = {}
    inclusion: Inclusion = Field(default_factory=Inclusion)
    controls: Controls = Field(default_factory=Controls)
    cohort: Cohort | None = None
    table1: TableOne = Field(default_factory=TableOne)

    TABLES = ("dispensings", "events", "observation", "stays", "persons")
    REQUIRED_TABLES = ("dispensings",)
    FURTHER_TABLES = ("events", "dispensings")
    SHARED_KEYS = {
        "exposures": ("negative_control",),
        "outcomes": ("negative_control",),
        "subgroups": tuple(sections.Subgroup.model_fields),
        "contrasts": tuple(sections.Contrast.model_fields),
        "interactions": tuple(sections.Interaction.model_fields),
        "inclusion": ("start_date", "end_date"),
        "omop": tuple(Omop.model_fields),
        "analysis": (
            "estimators",
            "trend_controls",
            "bootstrap",
            "seed",
            "self_shift_days",
            "confidence_level",
            "departure_threshold",
            "mutually_adjusted",
        ),
    }
    OFFERS = frozenset({"patterns", "timed_periods"})
    DEFAULT_ESTIMATORS = ("mantel_haenszel", "weighted", "conditional_logistic")
    TREND_CONTROLS = ("none", "time_controls", "future_cases", "weighted_future_cases", "self")

    @property
    def people_repeat(self) -> bool:
        return any(outcome.occurrence == "all" for outcome in self.outcomes.values())

    @property
    def is_summed(self) -> bool:
        return self.screens_outcomes and not any(needs_of_summaries(self))

    def matches_exactly(self, entry: Section) -> bool:
        names = table_names(entry.source) if isinstance(entry, Covariate | Outcome) else []
        return any(self.data[name].code_match == "exact" for name in names if name in self.data)

    @property
    def default_estimators(self) -> tuple[str, ...]:
        return (SUMMED_ESTIMATOR,) if self.screens_outcomes else self.DEFAULT_ESTIMATORS

    @property
    def future_cases_wait(self) -> bool:
        return bool(self.controls.given("future_min_days"))

    @property
    def definitions(self) -> dict[str, Covariate]:
        """The exposures and then the covariates, by their place in the study file."""
        exposures = {f"exposures.{name}": entry for name, entry in self.exposures.items()}
        return {**exposures, **{f"covariates.{name}": entry for name, entry in self.covariates.items()}}

    def definitions_on(self, table: str) -> dict[str, Covariate]:
        """Give those of `definitions` that read a table."""
        return {
            place: entry for place, entry in self.definitions.items() if table in table_names(entry.source)
        }

    @property
    def needs_age(self) -> bool:
        """Whether a rule, a subgroup or the matching needs the date of birth."""
        by_age = any(group.age_breaks for group in self.subgroups.values())
        matches_age = self.controls.age_caliper_years is not None and bool(drawn_groups(self))
        return by_age or self.inclusion.uses_age or matches_age

    @property
    def covered_spans(self) -> list[tuple[int, int]] | None:
        """The spans of days that every table covers, or None if no table says which it does."""
        common = None
        for source in self.data.values():
            own: list[tuple[int, int]] = []
            for first, last in (map(day_number, span) for span in source.covers or ()):
                own.append((own.pop()[0] if own and first <= own[-1][1] + 1 else first, last))
            if own:
                overlaps = (
                    (max(a, c), min(b, d)) for a, b in own for c, d in (own if common is None else common)
                )
                common = [(first, last) for first, last in overlaps if first <= last]
        return common

    @property
    def has_observation(self) -> bool:
        """Whether a table of spells, `covers` or a cohort says on which days people are in the data."""
        return "observation" in self.data or self.covered_spans is not None or self.cohort is not None

    @property
    def selects_persons(self) -> bool:
        """Whether only the people whom the `where` of persons keeps can enter the study."""
        return "persons" in self.data and bool(self.data["persons"].where)

    @property
    def netted_tables(self) -> list[str]:
        """The tables in which a day's amounts of a drug are summed."""
        return [name for name, source in self.data.items() if source.reversals == "net"]

    @property
    def weights_future_cases(self) -> bool:
        """Whether a correction needs each future case's exposure at its own event."""
        return any(TREND_CONTROLS[name].is_weighted for name in self.analysis.trend_controls)

    @property
    def has_one_window_each(self) -> bool:
        """Whether the study alone shows that nobody has two windows."""
        is_single = len(self.outcomes) * len(self.schemes) == 1 and not self.screens_outcomes
        return is_single and not self.people_repeat and not reference_groups(self)

    def problems(self) -> Iterator[str]:
        return _problems(self)

    def unused_keys(self) -> Iterator[Notice]:
        return _unused_keys(self)


ClaimsRun: TypeAlias = Run[ClaimsStudy]


def _problems(study: ClaimsStudy) -> Iterator[str]:
    if not study.outcomes:
        yield "The claims design needs an outcome. Add a table such as [outcomes.bleed]"
    if not study.schemes:
        yield (
            "The claims design needs a scheme. Add a table such as [schemes.daily] with control_periods = 83"
        )
    is_flipped = wants_flipped(study)
    for name, scheme in study.schemes.items():
        if scheme.periods == 1:
            yield f"[schemes.{name}]: give control_periods or offsets"
        elif scheme.periods == 2 and is_flipped:
            yield (
                f"[schemes.{name}]: a flipped fit needs two control periods or more, to tell the trend from "
                "the effect. Add periods, or use trend_controls"
            )
        if is_flipped and (keys := scheme.given("min_control_periods", "draw")):
            yield (
                f"[schemes.{name}]: a flipped fit needs the same periods in every case. Remove "
                f"{keys[0]}, or use trend_controls"
            )
    if wants_flipped(study):
        for name, scheme in study.schemes.items():
            terms, spline = 1 + len(study.covariates), "flipped_spline" in estimators_of(study)
            if problem := too_large({scheme.periods: 1}, terms, spline):
                yield f"[schemes.{name}]: {problem}"
    yield from _source_problems(study)
    yield from _history_problems(study)
    yield from _pair_problems(study)
    if study.analysis.mutually_adjusted and (keys := study.inclusion.given(*_OF_EPISODES)):
        yield f"[analysis]: mutually_adjusted needs the same cases for all, but {keys[0]} gives each its own"
    for name, exposure in study.exposures.items():
        if is_flipped and not exposure.is_binary:
            yield f"[exposures.{name}]: a flipped fit needs a binary exposure. Remove its levels, or the fit"
        if exposure.measure in ("rows", "dose", "drugs") and (keys := study.inclusion.given(*_OF_EPISODES)):
            yield (
                f'[inclusion]: {keys[0]} needs episodes, and the measure of "{name}" has none. Write a study '
                "for each"
            )
    rules = study.inclusion
    if (rules.min_age or 0) > (rules.max_age if rules.max_age is not None else 999):
        yield "[inclusion]: min_age is above max_age. Swap them"
    limits = [day_number(date) for date in (rules.start_date, rules.end_date) if date is not None]
    if limits != sorted(limits):
        yield "[inclusion]: start_date is after end_date. Swap them"
    if study.covered_spans == []:
        yield "[data]: no day is in the `covers` of every table. Correct them"
    if study.controls.future_min_days > study.controls.future_max_days:
        yield "[controls]: future_min_days is above future_max_days. Swap them"


def fewest_by_entries(study: ClaimsStudy) -> list[int]:
    """Give the discordant cases that a pair needs, for each entry of [exposures] with each of [outcomes]."""
    return [fewest_informative(*pair) for pair in product(study.exposures.values(), study.outcomes.values())]


def needs_of_summaries(study: ClaimsStudy) -> Iterator[str]:
    """Name the parts of a study that sums by pair cannot serve, as they need a summary of each case."""
    for table in ("covariates", "contrasts", "interactions", "subgroups", "primary"):
        if getattr(study, table):
            yield f"[{table}]"
    for key in study.analysis.given("trend_controls", "bootstrap", "mutually_adjusted"):
        yield f"{key} under [analysis]"
    if set(study.analysis.estimators or ()) - {SUMMED_ESTIMATOR}:
        yield f"each estimator but {SUMMED_ESTIMATOR}"
    yield from (f"{key} under [inclusion]" for key in study.inclusion.given(*_OF_EPISODES))
    for name, exposure in study.exposures.items():
        if not exposure.is_binary:
            yield f"the levels or the measure of [exposures.{name}]"
        if exposure.initiation_days and study.has_observation:
            yield f"initiation_days under [exposures.{name}]"
    named = []
    for table in ("exposures", "outcomes"):
        entries = getattr(study, table).items()
        yield from (
            f"negative_control under [{table}.{name}]" for name, one in entries if one.negative_control
        )
        named += [f"[{table}.{name}]" for name, one in entries if not one.is_screen][:1]
    if len(named) > 1:
        yield f"{named[0]} or {named[1]}, which are a pair that no screen finds"


def sources_by_place(study: ClaimsStudy) -> dict[str, list[str]]:
    """List the tables of everything that selects rows, by its place in the study file."""
    found = {
        f"{section}.{name}": table_names(entry.source)
        for section in ("exposures", "covariates", "outcomes", "history")
        for name, entry in getattr(study, section).items()
    }
    if study.cohort:
        found["cohort"] = table_names(study.cohort.source)
    if study.controls.nested_codes:
        found["controls"] = table_names(study.controls.nested_source)
    return found


def _source_problems(study: ClaimsStudy) -> Iterator[str]:
    coded = ["dispensings", "events", *(name for name, source in study.data.items() if source.contract)]
    for place, sources in sources_by_place(study).items():
        for source in sources:
            if source not in coded:
                yield (
                    f'[{place}]: source names "{source}", which is no table of codes. '
                    + (
                        'To use its rows, list the file again as [data.NAME], with contract = "events".'
                        if source in study.data or source == "stays"
                        else suggest(source, coded)
                    )
                )
    read = {source for sources in sources_by_place(study).values() for source in sources}
    for name in coded[2:]:
        if name not in read and name not in coded[:2]:
            yield (
                f'[data.{name}]: nothing reads it. List it, as in source = ["{kind_of(study, name)}", '
                f'"{name}"]'
            )
    for section in ("exposures", "covariates"):
        for name, entry in getattr(study, section).items():
            kinds = {kind_of(study, source) for source in table_names(entry.source)}
            lasts = (
                entry.supply_days or entry.measure == "rows" or (len(kinds) > 1 and entry.default_supply_days)
            )
            if "events" in kinds and (
                not lasts or entry.stockpile or entry.dose_breaks or entry.measure == "dose"
            ):
                yield (
                    f'[{section}.{name}]: source = "events" needs supply_days, the days that a diagnosis '
                    "lasts, "
                    "and takes neither stockpile nor a dose"
                )


def histories_in_use(study: ClaimsStudy) -> dict[str, list[str]]:
    """List the histories that each key names."""
    return {
        "[inclusion]: require": study.inclusion.require or [],
        "[inclusion]: exclude": study.inclusion.exclude or [],
        "[controls]: match_history": study.controls.match_history or [],
        "[table1]: history": study.table1.history or [],
        **{
            f"[subgroups.{name}]: history": [group.history]
            for name, group in study.subgroups.items()
            if group.history
        },
    }


def _history_problems(study: ClaimsStudy) -> Iterator[str]:
    for place, names in histories_in_use(study).items():
        for name in names:
            if name not in study.history:
                remedy = suggest(name, study.history) if study.history else f"Add [history.{name}]"
                yield f'{place} names "{name}", which is no history. {remedy}'
    for name in set(study.inclusion.require or []) & set(study.inclusion.exclude or []):
        yield f'[inclusion]: "{name}" is both required and excluded. Keep one'
    if study.controls.match_history and not drawn_groups(study):
        yield "[controls]: match_history has no effect, as no controls are drawn. Add them to trend_controls"


def matched_histories(study: ClaimsStudy) -> list[str]:
    """List the histories that a control must share with its case: those asked for, and those of subgroups."""
    of_subgroups = [group.history for group in study.subgroups.values() if group.history]
    return list(dict.fromkeys([*(study.controls.match_history or []), *of_subgroups]))


def drawn_groups(study: ClaimsStudy) -> list[str]:
    """List the reference groups that are other people."""
    return [group for group in reference_groups(study) if group != "self"]


def _pair_problems(study: ClaimsStudy) -> Iterator[str]:
    pairs = {
        f"interactions.{name}": (name, e.object, e.precipitant) for name, e in study.interactions.items()
    }
    pairs |= {f"contrasts.{name}": (name, e.exposure, e.comparator) for name, e in study.contrasts.items()}
    names = [*study.exposures, *study.covariates, *study.interactions, *study.contrasts]
    for place, (name, *sides) in pairs.items():
        known = [*study.exposures, *(study.interactions if name in study.contrasts else ())]
        if names.count(name) > 1:
            yield f"[{place}]: another entry has the same name. Rename one of them"
        elif unknown := [side for side in sides if side not in known]:
            yield f'[{place}]: there is no exposure "{unknown[0]}". {suggest(unknown[0], known)}'
        elif sides[0] == sides[1]:
            yield f'[{place}]: it names "{sides[0]}" twice. Name two'
        elif len({getattr(study.interactions.get(side), "model", None) for side in sides}) > 1:
            yield f"[{place}]: compare two exposures, or two interactions of the same model"
        elif all(member in study.exposures for member in members_of(study, name)):
            yield from (
                f"[{place}]: {problem}" for problem in _member_problems(study, members_of(study, name))
            )
    for name, interaction in study.interactions.items():
        if interaction.model == "six_parameter" and any(s.periods_taken != 2 for s in study.schemes.values()):
            yield (
                f"[interactions.{name}]: the six-parameter model needs exactly one control period in every "
                "scheme"
            )


def _member_problems(study: ClaimsStudy, members: list[str]) -> Iterator[str]:
    for member in dict.fromkeys(members):
        if not study.exposures[member].is_binary:
            yield f'"{member}" has levels or a measure. Define it as a yes-or-no exposure'
    if len({member for member in members if study.exposures[member].is_screen}) > 1:
        yield "only one of its exposures can be a screen"
    if study.inclusion.new_user_days:
        yield "new_user_days gives each exposure other cases, and this needs the same. Use initiation_days"
    if unable := [
        one.name for one in declared_estimators(study) if one.takes == "histories" or one.reference_group
    ]:
        yield f"{unable[0]} fits one exposure only. Remove it from estimators, or give it a study of its own"


def _unused_keys(study: ClaimsStudy) -> Iterator[Notice]:
    controls, groups = study.controls, drawn_groups(study)
    if not groups:
        for key in controls.given(*Controls.model_fields):
            remedy = (
                "Add time_controls or future_cases to trend_controls, or remove it. To select the cases "
                "themselves, use [inclusion]"
            )
            yield unused_key("controls", key, remedy, "no controls are drawn")
    else:
        if controls.given("nested_source") and not controls.nested_codes:
            yield unused_key("controls", "nested_source", "Add nested_codes, or remove it")
        if "future_cases" not in groups:
            for key in controls.given("future_min_days", "future_max_days"):
                yield unused_key("controls", key, "Add future_cases to trend_controls, or remove it")
    for place, entry in study.definitions.items():
        for key in entry.given("default_supply_days", "units_per_day") if entry.supply_days else ():
            yield unused_key(place, key, "Keep one", "supply_days replaces every supply")
