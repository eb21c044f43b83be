"""The [analysis] table, and what follows from it: the estimators to run and the groups that they need."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field, StrictInt

from casecrossover.errors import suggest
from casecrossover.study.keys import (
    MOST_BOOTSTRAP,
    MOST_PERMUTATIONS,
    Distinct,
    Positive,
    Section,
    SomeDays,
    key,
)

if TYPE_CHECKING:
    from casecrossover.study.model import Study

FLIPPED = ("flipped_linear", "flipped_spline")
CORRECTABLE = ("mantel_haenszel", "weighted", "conditional_logistic", "inverse_rate")
TrendControl = Literal["none", "time_controls", "future_cases", "self"]


class Analysis(Section):
    """[analysis]"""

    estimators: Distinct[str] | None = key(None, "The estimators to run. Each design has its defaults.")
    trend_controls: Distinct[TrendControl] = key(["none"], "The corrections for a trend in exposure.")
    bootstrap: Annotated[StrictInt, Field(ge=0, le=MOST_BOOTSTRAP)] = key(0, "Bootstrap replicates.")
    permutations: Annotated[StrictInt, Field(ge=0, le=MOST_PERMUTATIONS)] = key(
        0, "Shuffles for the calibration of a daily series."
    )
    seed: Annotated[StrictInt, Field(ge=0, lt=2**63)] = key(1, "The seed of all random draws.")
    self_shift_days: SomeDays = key(365, "How far the `self` control moves the index date back.")
    departure_threshold: Positive = key(
        0.1, "How far the conditional fit may stray from Mantel-Haenszel, as a share, without a warning."
    )


def estimators_of(study: "Study") -> tuple[str, ...]:
    if study.analysis.estimators:
        return tuple(study.analysis.estimators)
    design = study.declared
    several_terms = study.covariates or any(
        exposure.given("levels", "dose_breaks", "new_use_days", "categorical", "reference")
        for exposure in study.exposures.values()
    )
    recommended = ("inverse_rate",) if several_terms and "inverse_rate" in design.estimators else ()
    return design.default_estimators + recommended


def reference_groups(study: "Study") -> list[str]:
    """The groups besides the cases that the study needs."""
    wanted: set[str] = set(study.analysis.trend_controls)
    if "vines_farrington" in estimators_of(study):
        wanted.add("time_controls")
    return [group for group in ("time_controls", "future_cases", "self") if group in wanted]


def wants_flipped(study: "Study") -> bool:
    return any(estimator in FLIPPED for estimator in estimators_of(study))


def analysis_problems(study: "Study") -> Iterator[str]:
    design, estimators = study.declared, estimators_of(study)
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
