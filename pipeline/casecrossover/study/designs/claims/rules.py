"""What a claims study must and must not combine."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from casecrossover.errors import suggest
from casecrossover.study.designs.claims.variables import table_names
from casecrossover.study.estimation import declared_estimators, reference_groups, wants_flipped
from casecrossover.study.keys import day_number
from casecrossover.study.table_rules import kind_of

if TYPE_CHECKING:
    from casecrossover.study.model import Study


_OF_EPISODES = ("new_user_days", "exclude_start_on_index")


def problems(study: "Study") -> Iterator[str]:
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
        if is_flipped and scheme.min_control_periods:
            yield (
                f"[schemes.{name}]: a flipped fit needs the same periods in every case. Remove "
                "min_control_periods, or use trend_controls"
            )
    yield from _source_problems(study)
    yield from _history_problems(study)
    yield from _pair_problems(study)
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
    if study.controls.future_min_days > study.controls.future_max_days:
        yield "[controls]: future_min_days is above future_max_days. Swap them"


def sources_by_place(study: "Study") -> dict[str, list[str]]:
    """The tables of everything that selects rows, by its place in the study file."""
    found = {
        f"{section}.{name}": table_names(entry.source)
        for section in ("exposures", "covariates", "outcomes", "history")
        for name, entry in getattr(study, section).items()
    }
    if study.controls.nested_codes:
        found["controls"] = table_names(study.controls.nested_source)
    return found


def _source_problems(study: "Study") -> Iterator[str]:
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


def histories_in_use(study: "Study") -> dict[str, list[str]]:
    """The histories that each key names."""
    return {
        "[inclusion]: require": study.inclusion.require or [],
        "[inclusion]: exclude": study.inclusion.exclude or [],
        "[controls]: match_history": study.controls.match_history or [],
        **{
            f"[subgroups.{name}]: history": [group.history]
            for name, group in study.subgroups.items()
            if group.history
        },
    }


def _history_problems(study: "Study") -> Iterator[str]:
    for place, names in histories_in_use(study).items():
        for name in names:
            if name not in study.history:
                remedy = suggest(name, study.history) if study.history else f"Add [history.{name}]"
                yield f'{place} names "{name}", which is no history. {remedy}'
    for name in set(study.inclusion.require or []) & set(study.inclusion.exclude or []):
        yield f'[inclusion]: "{name}" is both required and excluded. Keep one'
    if study.controls.match_history and not drawn_groups(study):
        yield "[controls]: match_history has no effect, as no controls are drawn. Add them to trend_controls"


def drawn_groups(study: "Study") -> list[str]:
    """The reference groups that are other people."""
    return [group for group in reference_groups(study) if group != "self"]


def members_of(study: "Study", name: str) -> list[str]:
    """The exposures in a contrast or an interaction, in order. An exposure is its own only member."""
    if interaction := study.interactions.get(name):
        return [interaction.object, interaction.precipitant]
    if contrast := study.contrasts.get(name):
        return [*members_of(study, contrast.exposure), *members_of(study, contrast.comparator)]
    return [name]


def _pair_problems(study: "Study") -> Iterator[str]:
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
        if interaction.model == "six_parameter" and any(s.periods != 2 for s in study.schemes.values()):
            yield (
                f"[interactions.{name}]: the six-parameter model needs exactly one control period in every "
                "scheme"
            )


def _member_problems(study: "Study", members: list[str]) -> Iterator[str]:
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
