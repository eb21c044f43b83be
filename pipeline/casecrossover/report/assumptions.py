"""The assumptions of the design, as the report lists them."""

from typing import NamedTuple

from casecrossover.study.estimation import FLIPPED, estimators_of, reference_groups
from casecrossover.study.model import Study


class Assumption(NamedTuple):
    statement: str
    needed_to_test: bool  # otherwise, only to estimate the size of an effect
    diagnostic: str | None  # the check that the data allow
    otherwise: str


def assumptions(study: Study) -> list[Assumption]:
    """After Shahn et al. With no effect, the last three hold by themselves."""
    is_series = study.design == "time_stratified"
    corrected = bool(reference_groups(study)) or any(name in FLIPPED for name in estimators_of(study))
    trend = "Exposure has no trend over the periods" + (
        ", or the correction captures it" if corrected else ""
    )
    dependence = (
        Assumption(
            "Daily counts vary only by chance around the model",
            True,
            "dispersion",
            "Quote the quasi interval.",
        )
        if is_series
        else Assumption(
            "For the conditional fit alone: exposure does not persist within people",
            False,
            "conditional_vs_mantel_haenszel",
            "Quote weighted or inverse_rate.",
        )
    )
    return [
        Assumption(
            trend,
            True,
            "exposure_trend" if study.design in ("claims", "person_periods") else None,
            "Adjust for weekly means." if is_series else "Use a trend control.",
        ),
        Assumption(
            "Nothing unmeasured that changes over the periods causes both exposure and event",
            True,
            "negative_controls",
            "Add covariates or negative controls.",
        ),
        Assumption(
            "No fixed trait shifts both risk and exposure at particular times",
            True,
            None,
            "Judge from the subject.",
        ),
        dependence,
        Assumption(
            "The effect is over by the end of a period", False, None, "Compare schemes with gaps or lags."
        ),
        Assumption(
            "The ratio is the same in everyone",
            False,
            "effect_modification",
            "See `casecrossover bias heterogeneity`.",
        ),
        Assumption(
            "The event is rare in everyone, even at their worst times",
            False,
            None,
            "See `casecrossover bias common-cause`.",
        ),
    ]
