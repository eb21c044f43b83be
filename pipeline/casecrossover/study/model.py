"""A whole study, and the rules that tie its sections to its design."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from casecrossover.errors import suggest
from casecrossover.study.sections import (
    MOST_ANALYSES,
    Analysis,
    Controls,
    Covariate,
    Exposure,
    Inclusion,
    Omop,
    Outcome,
    Scheme,
    Section,
    Source,
    Subgroup,
)

FLIPPED = ("flipped_linear", "flipped_spline")
CORRECTABLE = ("mantel_haenszel", "weighted", "conditional_logistic", "inverse_rate")


@dataclass(frozen=True)
class Design:
    tables: tuple[str, ...]
    required_tables: tuple[str, ...]
    estimators: tuple[str, ...]
    default_estimators: tuple[str, ...]
    trend_controls: tuple[str, ...]
    keys: dict[str, str]  # section -> the keys that this design reads, or "*"


_SUPPLY = "codes codes_file source grace_days stockpile supply_days default_supply_days units_per_day"
_LEVELS = "levels dose_breaks new_use_days"
_COLUMN = "column categorical reference"
DESIGNS = {
    "claims": Design(
        ("dispensings", "events", "observation", "persons"),
        ("dispensings",),
        (*CORRECTABLE, "vines_farrington", *FLIPPED),
        CORRECTABLE[:3],
        ("none", "time_controls", "future_cases", "self"),
        {
            "exposures": f"{_SUPPLY} {_LEVELS} each_code each_prefix min_informative negative_control",
            "covariates": f"{_SUPPLY} {_LEVELS}",
            "outcomes": "codes codes_file source washout_days occurrence negative_control",
            "schemes": "period_days control_periods offsets gap_days lag_days case_rule control_rule",
            "subgroups": "*",
            "inclusion": "*",
            "controls": "*",
            "omop": "*",
            "analysis": "estimators trend_controls bootstrap seed self_shift_days departure_threshold",
        },
    ),
    "person_periods": Design(
        ("person_periods",),
        ("person_periods",),
        (*CORRECTABLE, "vines_farrington", *FLIPPED),
        CORRECTABLE[:3],
        ("none", "time_controls"),
        {
            "exposures": f"{_COLUMN} negative_control",
            "covariates": _COLUMN,
            "subgroups": "column breaks",
            "analysis": "estimators trend_controls bootstrap seed departure_threshold",
        },
    ),
    "usual_frequency": Design(
        ("interviews",),
        ("interviews",),
        ("rate_ratio", *CORRECTABLE),
        ("rate_ratio", *CORRECTABLE[:3]),
        ("none",),
        {
            "exposures": "effect_time total_time",
            "subgroups": "column breaks",
            "analysis": "estimators bootstrap seed departure_threshold",
        },
    ),
    "time_stratified": Design(
        ("series", "events"),
        ("series",),
        ("conditional_logistic", "weekly_adjusted", "logistic", "logistic_weekly_adjusted"),
        ("conditional_logistic", "weekly_adjusted"),
        ("none",),
        {
            "exposures": f"{_COLUMN} per lags each_lag negative_control",
            "covariates": f"{_COLUMN} per lags spline_df",
            "outcomes": "column negative_control",
            "schemes": "referents stratum_days exclusion_days offsets",
            "subgroups": "column breaks season",
            "analysis": "estimators bootstrap permutations seed",
        },
    ),
}


def _name(name: str) -> str:
    if not name.strip() or "\0" in name:
        raise ValueError("a name cannot be blank")
    return name


Name = Annotated[str, AfterValidator(_name)]


class Study(Section):
    """A study, with the keys of the study file as keyword arguments. See docs/study-file.md."""

    design: Literal["claims", "person_periods", "usual_frequency", "time_stratified"] = "claims"
    omop: (
        Annotated[Omop, BeforeValidator(lambda v: v if isinstance(v, dict | Omop) else {"path": v})] | None
    ) = None
    data: dict[str, Source] = {}
    exposures: Annotated[dict[Name, Exposure], Field(min_length=1)]
    covariates: Annotated[dict[Name, Covariate], Field(max_length=50)] = {}
    outcomes: dict[Name, Outcome] = {}
    schemes: dict[Name, Scheme] = {}
    subgroups: Annotated[dict[Name, Subgroup], Field(max_length=100)] = {}
    inclusion: Inclusion = Field(default_factory=Inclusion)
    controls: Controls = Field(default_factory=Controls)
    analysis: Analysis = Field(default_factory=Analysis)

    @model_validator(mode="after")
    def _fits_design(self) -> Self:
        problems = [*_misplaced_keys(self), *_analysis_problems(self), *_design_problems(self)]
        if problems:
            raise ValueError("\n".join(problems))
        return self


def estimators_of(study: Study) -> tuple[str, ...]:
    if study.analysis.estimators:
        return tuple(study.analysis.estimators)
    design = DESIGNS[study.design]
    several_terms = study.covariates or any(
        exposure.given("levels", "dose_breaks", "new_use_days", "categorical", "reference")
        for exposure in study.exposures.values()
    )
    recommended = ("inverse_rate",) if several_terms and "inverse_rate" in design.estimators else ()
    return design.default_estimators + recommended


def reference_groups(study: Study) -> list[str]:
    """The groups besides the cases that the study needs."""
    wanted: set[str] = set(study.analysis.trend_controls)
    if "vines_farrington" in estimators_of(study):
        wanted.add("time_controls")
    return [group for group in ("time_controls", "future_cases", "self") if group in wanted]


def wants_flipped(study: Study) -> bool:
    return any(estimator in FLIPPED for estimator in estimators_of(study))


def too_many_analyses(count: int) -> str | None:
    if count <= MOST_ANALYSES:
        return None
    return f"The study has {count:,} analyses, above the limit of {MOST_ANALYSES:,}. Split it into several"


def _misplaced_keys(study: Study) -> Iterator[str]:
    design = DESIGNS[study.design]
    for table in study.data.keys() - set(design.tables):
        yield f"[data.{table}]: the {study.design} design has no such table. {suggest(table, design.tables)}"
    for section in [name for name in Study.model_fields if name not in ("design", "data")]:
        value, allowed = getattr(study, section), design.keys.get(section, "").split()
        entries = (
            {f"{section}.{name}": e for name, e in value.items()}
            if isinstance(value, dict)
            else {section: value}
        )
        for place, entry in entries.items():
            if entry is not None and allowed != ["*"]:
                for key in entry.given(*sorted(entry.model_fields_set - set(allowed))):
                    yield f"[{place}]: {key} does not apply to the {study.design} design. Remove it"


def _analysis_problems(study: Study) -> Iterator[str]:
    design, estimators = DESIGNS[study.design], estimators_of(study)
    for name in estimators:
        if name not in design.estimators:
            yield (
                f'[analysis]: the {study.design} design has no estimator "{name}". '
                f"{suggest(name, design.estimators)}"
            )
    for control in study.analysis.trend_controls:
        if control not in design.trend_controls and "trend_controls" in design.keys["analysis"]:
            yield f'[analysis]: "{control}" needs dates beyond these periods. Use the claims design for it'
    if study.analysis.trend_controls != ["none"] and not set(estimators) & set(CORRECTABLE):
        yield f"[analysis]: trend_controls corrects {', '.join(CORRECTABLE)}. Add one of them to estimators"
    for name in study.exposures.keys() & study.covariates.keys():
        yield f"[covariates.{name}]: an exposure has the same name. Rename one of them"
    if "flipped_linear" in estimators and "time" in (*study.exposures, *study.covariates):
        yield '[analysis]: flipped_linear reports its trend as "time". Rename the variable of that name'
    exposures = sum(len(exposure.each_lag or [0]) for exposure in study.exposures.values())
    if problem := too_many_analyses(exposures * max(len(study.outcomes), 1) * max(len(study.schemes), 1)):
        yield problem


def _design_problems(study: Study) -> Iterator[str]:
    if study.design == "claims":
        yield from _claims_problems(study)
    elif study.design == "time_stratified":
        if len(alike := [name for name, outcome in study.outcomes.items() if not outcome.column]) > 1:
            yield f"[outcomes.{alike[1]}]: it would count the events of {alike[0]}. Give each its column"
        for name, scheme in study.schemes.items():
            if scheme.referents != "fixed_strata" and (
                keys := scheme.given("stratum_days", "exclusion_days")
            ):
                yield f'[schemes.{name}]: {keys[0]} needs referents = "fixed_strata"'
            if scheme.offsets and scheme.referents != "symmetric":
                yield f'[schemes.{name}]: offsets needs referents = "symmetric"'
    elif len(study.outcomes) > 1 or len(study.schemes) > 1:
        yield f"The {study.design} design has one outcome and one scheme. Write a study for each"
    if study.design == "usual_frequency":
        if study.covariates:
            yield "[covariates]: interviews have no periods to adjust. Use the person_periods design"
        for name, exposure in study.exposures.items():
            if not (
                exposure.effect_time and exposure.total_time and exposure.effect_time < exposure.total_time
            ):
                yield f"[exposures.{name}]: give effect_time and a longer total_time, in the same unit"


def _claims_problems(study: Study) -> Iterator[str]:
    if not study.outcomes:
        yield "The claims design needs an outcome. Add a table such as [outcomes.bleed]"
    if not study.schemes:
        yield (
            "The claims design needs a scheme. Add a table such as [schemes.daily] with control_periods = 83"
        )
    for name, scheme in study.schemes.items():
        if scheme.periods == 1:
            yield f"[schemes.{name}]: give control_periods or offsets"
        elif scheme.periods == 2 and wants_flipped(study):
            yield (
                f"[schemes.{name}]: a flipped fit needs two control periods or more, to tell the trend from "
                "the effect. Add periods, or use trend_controls"
            )
    rules = study.inclusion
    if (rules.min_age or 0) > (rules.max_age if rules.max_age is not None else 999):
        yield "[inclusion]: min_age is above max_age. Swap them"
    limits = [day_number(date) for date in (rules.start_date, rules.end_date) if date is not None]
    if limits != sorted(limits):
        yield "[inclusion]: start_date is after end_date. Swap them"
    if study.controls.future_min_days > study.controls.future_max_days:
        yield "[controls]: future_min_days is above future_max_days. Swap them"


def day_number(date: int | datetime.date) -> int:
    """Days since 1970, the form that every date takes inside the engine."""
    return date if isinstance(date, int) else (date - datetime.date(1970, 1, 1)).days
