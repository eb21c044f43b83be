"""The report's methods paragraph, written from the study, and its references."""

from collections.abc import Iterator

from casecrossover import __version__
from casecrossover.designs.claims import tracks
from casecrossover.errors import counted, listing
from casecrossover.study.estimation import estimators_of
from casecrossover.study.model import Study
from casecrossover.study.sections import Covariate, Scheme

_REFERENCES = {
    "Maclure 1991": "Maclure M. The case-crossover design. Am J Epidemiol 1991;133:144-53.",
    "Kubota et al. 2021": "Kubota K, Kelly TL, Sato T, et al. BMC Med Res Methodol 2021;21:214.",
    "Suissa 1995": "Suissa S. The case-time-control design. Epidemiology 1995;6:248-53.",
    "J Clin Epidemiol 2026": "J Clin Epidemiol 2026:112291 (abstract). doi:10.1016/j.jclinepi.2026.112291.",
    "Wang et al. 2021": "Wang X, Wang S, Kindzierski W. Int J Stat Probab 2021;10(5):85. "
    "doi:10.5539/ijsp.v10n5p85.",
    "Zhang 2016": "Zhang Z. Ann Transl Med 2016;4(18):341.",
    "Shahn et al. 2022": (
        "Shahn Z, Hern\u00e1n MA, Robins JM. "
        "A formal causal interpretation of the case-crossover design. 2022."
    ),
}
_ESTIMATORS = {
    "mantel_haenszel": "the Mantel-Haenszel method",
    "weighted": "weighted conditional logistic regression (Kubota et al. 2021)",
    "conditional_logistic": "conditional logistic regression",
    "inverse_rate": "inverse-rate weighting (the software's own, unpublished estimator)",
    "vines_farrington": "the likelihood of Vines and Farrington (Kubota et al. 2021)",
    "rate_ratio": "the Mantel-Haenszel rate ratio (Zhang 2016)",
    "flipped_linear": "a flipped fit with linear time (the software's reading of J Clin Epidemiol 2026)",
    "flipped_spline": "a flipped fit with a spline of time (the software's reading of J Clin Epidemiol 2026)",
    "weekly_adjusted": "conditional logistic regression adjusted for weekly means (Wang et al. 2021)",
    "logistic": "unconditional logistic regression (Wang et al. 2021)",
    "logistic_weekly_adjusted": "logistic regression adjusted for yearly, monthly and weekly means (Wang et "
    "al. 2021)",
}
_RULES = {"last_day": "its last day was", "half": "at least half its days were", "any": "any of its days was"}


def methods(study: Study) -> str:
    return " ".join([*_design(study), *_analysis(study)])


def references(text: str) -> list[str]:
    return [full for short, full in _REFERENCES.items() if short in text or short.startswith("Shahn")]


def _design(study: Study) -> Iterator[str]:
    yield "We used a case-crossover design (Maclure 1991), in which each case is compared with themselves."
    if study.design == "claims":
        for name, outcome in list(study.outcomes.items())[:5]:
            washout = (
                f", with no other in the {outcome.washout_days} days before" if outcome.washout_days else ""
            )
            which = "Each person's first" if outcome.occurrence == "first" else "Every"
            yield (
                f"{which} record of {name} in the {outcome.source} ({_codes(outcome.codes)}){washout} was "
                "an event."
            )
        for name, entry in [*list(study.exposures.items())[:5], *list(study.covariates.items())[:10]]:
            yield _supply(name, entry)
        yield from (_periods(name, scheme) for name, scheme in list(study.schemes.items())[:5])
        if max(len(study.outcomes), len(study.exposures), len(study.schemes)) > 5:
            yield "The study file defines the others."
        if "observation" in study.data:
            yield "Cases had to be observed from the earliest period to the event."
        if rules := study.inclusion.model_dump(exclude_defaults=True):
            yield (
                f"Further inclusion rules were {listing(f'{key} = {value}' for key, value in rules.items())}."
            )
    elif study.design == "person_periods":
        yield (
            "Each person's periods were given in a table, in which the period of the event was the "
            "case period."
        )
    elif study.design == "usual_frequency":
        for name, exposure in study.exposures.items():
            yield (
                f"A case was exposed to {name} if the last exposure was less than {exposure.effect_time:g} "
                "time units before the event, and this was compared with its usual frequency in "
                f"{exposure.total_time:g} units."
            )
    else:
        yield from (_referents(scheme) for scheme in list(study.schemes.values()) or [Scheme()])
        for name, entry in [*study.exposures.items(), *study.covariates.items()][:15]:
            yield _lags(name, entry)


def _lags(name: str, entry: Covariate) -> str:
    lags = (
        f"as the mean over lags {listing(entry.lags)}" if len(entry.lags) > 1 else f"at lag {entry.lags[0]}"
    )
    if each := getattr(entry, "each_lag", None):
        lags = f"at each of lags {listing(each)}"
    spline = f", as a natural spline of {entry.spline_df} degrees of freedom" if entry.spline_df else ""
    return f"We took {name} {lags}{spline}."


def _analysis(study: Study) -> Iterator[str]:
    settings, controls = study.analysis, study.controls
    adjusted = f", adjusted for {listing(study.covariates, 15)}" if study.covariates else ""
    yield (
        f"Ratios{adjusted}{',' * bool(adjusted)} were estimated by "
        f"{'; '.join(_ESTIMATORS[name] for name in estimators_of(study))}."
    )
    matching = [
        *(controls.match or []),
        *(
            [f"age within {controls.age_caliper_years:g} years"]
            if controls.age_caliper_years is not None
            else []
        ),
    ]
    for group in settings.trend_controls:
        if group == "self":
            yield (
                "To correct for trends, ratios were divided by those of the same cases "
                f"{settings.self_shift_days} days earlier (the software's reading of J Clin Epidemiol 2026)."
            )
        elif group != "none":
            drawn = (
                f", up to {controls.per_case} for each case, matched on {listing(['date', *matching])}"
                if study.design == "claims"
                else ""
            )
            yield (
                f"To correct for trends, ratios were divided by those of {group.replace('_', ' ')}{drawn} "
                "(Suissa 1995)."
            )
    if settings.bootstrap:
        yield f"Bootstrap limits are percentiles of {counted(settings.bootstrap, 'replicate')}."
    if settings.permutations:
        yield (
            f"Calibrated estimates rest on {counted(settings.permutations, 'shuffle')} of the counts "
            "within weeks."
        )
    yield f"The analysis ran in casecrossover {__version__} with seed {settings.seed}."


def _codes(codes: list[str] | None) -> str:
    return f"codes {listing(codes)}" if codes else "any code"


def _supply(name: str, entry: Covariate) -> str:
    supply = counted(entry.supply_days, "day") if entry.supply_days else "its supply"
    extras = ", with early refills stockpiled" * entry.stockpile + (
        f", plus {counted(entry.grace_days, 'day')} of grace" if entry.grace_days else ""
    )
    levels = f", in the levels {listing(names)}" if (names := tracks.level_names(entry)) else ""
    return f"Each record of {name} ({_codes(tracks.codes_of(entry))}) covered {supply}{extras}{levels}."


def _periods(name: str, scheme: Scheme) -> str:
    end = (
        f"{counted(scheme.lag_days, 'day')} before the event"
        if scheme.lag_days
        else "on the day of the event"
    )
    where = (
        f"ending {listing(scheme.offsets)} days earlier"
        if scheme.offsets
        else f"before it{f', after a gap of {scheme.gap_days} days' if scheme.gap_days else ''}"
    )
    rule = f"a period was exposed if {_RULES[scheme.case_rule]} covered"
    if scheme.control_rule != scheme.case_rule:
        rule = (
            f"the case period was exposed if {_RULES[scheme.case_rule]} covered, and a control period if "
            f"{_RULES[scheme.control_rule]}"
        )
    return (
        f'In scheme "{name}", a case period of {counted(scheme.period_days, "day")} ending {end} was '
        f"compared with {counted(scheme.periods - 1, 'control period')} {where}; {rule}."
    )


def _referents(scheme: Scheme) -> str:
    days = {
        "time_stratified": "the other days of the same location, year, month and weekday",
        "symmetric": f"{listing(scheme.offsets or [7])} days before and after the event",
        "fixed_strata": (
            f"the days more than {scheme.exclusion_days} from the event "
            f"in its {scheme.stratum_days}-day stratum"
        ),
    }
    return f"Referent days were {days[scheme.referents]}."
