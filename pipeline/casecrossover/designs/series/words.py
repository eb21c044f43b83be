"""The design of a daily series in a report."""

from collections.abc import Iterator

from casecrossover.designs.wording import NO_TREND, Assumption, Comparison, Diagram, Period
from casecrossover.errors import listing
from casecrossover.study.model import Study
from casecrossover.study.sections import Covariate, Exposure, Scheme

TIME_UNIT = "Days"
TREND = NO_TREND._replace(diagnostic=None, otherwise="Adjust for weekly means.")
DEPENDENCE = Assumption(
    "Daily counts vary only by chance around the model", True, "dispersion", "Quote the quasi interval."
)


def methods(study: Study) -> Iterator[str]:
    for scheme in _schemes(study).values():
        yield f"Referent days were {_referents(scheme)[0]}."
    for name, variable in [*study.exposures.items(), *study.covariates.items()][:15]:
        yield _lags(name, variable)


def choice_of_controls(study: Study) -> str:
    return ""


def diagram(study: Study) -> Diagram:
    comparisons = [
        Comparison(name, Period(0, 0), [Period(day, day) for day in _referents(scheme)[1]])
        for name, scheme in _schemes(study).items()
    ]
    return Diagram(
        "Days from an event in the middle of its stratum",
        comparisons,
        title="The referent days",
        case_label="event day",
        control_label="referent days",
        counts_back=False,
    )


def _schemes(study: Study) -> dict[str, Scheme]:
    return study.schemes or {"time_stratified": Scheme()}


def _referents(scheme: Scheme) -> tuple[str, list[int]]:
    """In words, and as days from an event in the middle of its month or stratum."""
    match scheme.referents:
        case "time_stratified":
            return "the other days of the same location, year, month and weekday", [-14, -7, 7, 14]
        case "symmetric":
            offsets = scheme.offsets or [7]
            days = [side * offset for offset in offsets for side in (-1, 1)]
            return f"{listing(offsets)} days before and after the event", days
        case "fixed_strata":
            length, excluded = scheme.stratum_days, scheme.exclusion_days
            days = [day for day in range(-(length // 2), length - length // 2) if abs(day) > excluded]
            return f"the days more than {excluded} from the event in its {length}-day stratum", days


def _lags(name: str, variable: Covariate) -> str:
    if isinstance(variable, Exposure) and variable.each_lag:
        lags = f"at each of lags {listing(variable.each_lag)}"
    elif len(variable.lags) > 1:
        lags = f"as the mean over lags {listing(variable.lags)}"
    else:
        lags = f"at lag {variable.lags[0]}"
    if variable.spline_df:
        return f"We took {name} {lags}, as a natural spline of {variable.spline_df} degrees of freedom."
    return f"We took {name} {lags}."
