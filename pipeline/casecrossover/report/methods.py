"""The report's methods paragraph, written from the study, and its references."""

from collections.abc import Iterator

from casecrossover import __version__
from casecrossover.designs.wording import words_of
from casecrossover.errors import counted, listing
from casecrossover.study.estimation import estimators_of
from casecrossover.study.model import Study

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


def methods(study: Study) -> str:
    design = "We used a case-crossover design (Maclure 1991), in which each case is compared with themselves."
    return " ".join([design, *words_of(study).methods(study), *_analysis(study)])


def references(text: str) -> list[str]:
    return [full for short, full in _REFERENCES.items() if short in text or short.startswith("Shahn")]


def _analysis(study: Study) -> Iterator[str]:
    settings = study.analysis
    adjusted = f", adjusted for {listing(study.covariates, 15)}," if study.covariates else ""
    yield (
        f"Ratios{adjusted} were estimated by {'; '.join(_ESTIMATORS[name] for name in estimators_of(study))}."
    )
    for group in settings.trend_controls:
        if group == "self":
            yield (
                "To correct for trends, ratios were divided by those of the same cases "
                f"{settings.self_shift_days} days earlier (the software's reading of J Clin Epidemiol 2026)."
            )
        elif group != "none":
            choice = words_of(study).choice_of_controls(study)
            drawn = f", {choice}" if choice else ""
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
