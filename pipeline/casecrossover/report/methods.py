"""The report's methods paragraph, written from the study, and its references."""

from collections.abc import Iterator

from casecrossover import __version__
from casecrossover.designs.wording import words_of
from casecrossover.errors import counted, listing
from casecrossover.estimators.intervals import METHODS
from casecrossover.estimators.trend_controls import TREND_CONTROLS
from casecrossover.report.narrative import limits_name
from casecrossover.study.estimation import declared_estimators
from casecrossover.study.model import Study
from casecrossover.tables.bundle import Tables

_MACLURE = "Maclure M. The case-crossover design. Am J Epidemiol 1991;133:144-53."
_SHAHN = (
    "Shahn Z, Hern\u00e1n MA, Robins JM. A formal causal interpretation of the case-crossover design. 2022."
)


def methods(tables: Tables) -> str:
    study = tables.study
    sentences = [
        "We used a case-crossover design (Maclure 1991), in which each case is compared with themselves.",
        *words_of(study).methods(study),
        _estimators(study),
        *_corrections(study),
        *_limits(tables),
        f"The analysis ran in casecrossover {__version__} with seed {study.analysis.seed}.",
    ]
    return " ".join(sentences)


def references(study: Study) -> list[str]:
    cited = [source for estimator in declared_estimators(study) for source in estimator.references]
    cited += [source for name in study.analysis.trend_controls for source in TREND_CONTROLS[name].references]
    return list(dict.fromkeys([_MACLURE, *(source.full for source in cited), _SHAHN]))


def _estimators(study: Study) -> str:
    adjusted = f", adjusted for {listing(study.covariates, 15)}," if study.covariates else ""
    phrases = "; ".join(estimator.phrase for estimator in declared_estimators(study))
    return f"Ratios{adjusted} were estimated by {phrases}."


def _corrections(study: Study) -> Iterator[str]:
    for control in (TREND_CONTROLS[name] for name in study.analysis.trend_controls):
        if control.group is None:
            continue
        if control.group == "self":
            choice = f"{counted(study.analysis.self_shift_days, 'day')} before the event"
        else:
            choice = words_of(study).choice_of_controls(study)
        whose = f"{control.phrase}, {choice}" if choice else control.phrase
        yield f"To correct for trends, ratios were divided by those of {whose}."


def _limits(tables: Tables) -> Iterator[str]:
    study = tables.study
    preferred = tables["estimates"].filter("preferred")["ci_method"].unique(maintain_order=True)
    phrases = "; or ".join(METHODS[name].phrase for name in preferred)
    yield f"The {limits_name(study)} were, as the tables show, {phrases}."
    for method in METHODS.values():
        if method.replicates and (count := getattr(study.analysis, method.replicates)):
            yield f"Further limits were {method.phrase}, with {counted(count, 'replicate')}."
