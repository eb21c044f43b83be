"""An estimate in words: its ratio with limits, and the sentences that answer the study."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from casecrossover.analysis.headline import Headline
from casecrossover.estimators.catalogue import offered
from casecrossover.estimators.declaration import Estimator
from casecrossover.estimators.fit import OK
from casecrossover.study.model import Study

Row = Mapping[str, Any]


def limits_name(study: Study) -> str:
    return f"{100 * study.analysis.confidence_level:.10g}% limits"


def estimator_of(study: Study, row: Row) -> Estimator:
    return offered(study.declared.offers)[row["estimator"]]


def method(study: Study, row: Row) -> str:
    label = estimator_of(study, row).label
    if row["trend_control"] == "none":
        return label
    return f"{label}, corrected with {row['trend_control'].replace('_', ' ')}"


def variable_of(study: Study, exposure: str) -> str:
    """The exposure's name in the study, which all its lags share."""
    unlagged = exposure.rpartition("_lag")[0]
    return unlagged if exposure not in study.exposures and unlagged in study.exposures else exposure


def has_limit(row: Row) -> bool:
    """Under separation there is no estimate, and only one limit is neither zero nor infinite."""
    return bool(row["ci_lower"] or row["ci_upper"])


def ratio(row: Row) -> str:
    """With enough digits to tell the limits from the estimate."""
    if row["status"] != OK:
        return f"{_one_limit(row)} (no estimate)" if has_limit(row) else str(row["status"])
    digits = min(max(2, 1 - math.floor(math.log10(row["ci_upper"] - row["ci_lower"] or 1e-9))), 8)
    form = f".{digits}f" if row["ci_lower"] > 0.01 and row["ci_upper"] < 1e6 else ".3g"
    return f"{row['estimate']:{form}} ({row['ci_lower']:{form}} to {row['ci_upper']:{form}})"


def answer(study: Study, headline: Headline) -> str:
    """A sentence for each level of the exposure, and then all that must be said beside them."""
    return " ".join([*_findings(study, headline), *headline.caveats])


def _findings(study: Study, headline: Headline) -> Iterator[str]:
    if headline.is_withheld:
        row = headline.row
        yield f"No estimate of the effect of {row['exposure']} on {row['outcome']} should be quoted."
        return
    for row in [row for row in headline.rows if row["is_lead"]] or headline.rows:
        yield _finding(study, row)
    if headline.beside is not None and has_limit(headline.beside):
        yield f"{method(study, headline.beside)}, gives {ratio(headline.beside)}."


def _finding(study: Study, row: Row) -> str:
    if not has_limit(row):
        return f"The effect of {row['term']} on {row['outcome']} could not be estimated: {row['status']}."
    how = method(study, row)
    if len(study.schemes) > 1:
        how += f", scheme {row['scheme']}"
    if row["status"] == OK:
        size, limits = ratio(row).removesuffix(")").split(" (")
        how = f"{limits_name(study)} {limits}; {how}"
    else:
        size, how = _one_limit(row), f"one of the {limits_name(study)}; {how}"
    measure = estimator_of(study, row).measure
    outcome = study.outcomes.get(row["outcome"])
    is_control = row["is_negative_exposure"] or (outcome is not None and outcome.negative_control)
    the = "As a negative control, the" if is_control else "The"
    if row["family"]:  # it compares two exposures, and not one with its absence
        return f"{the} {measure} of {row['outcome']} for {row['term']} was {size} ({how})."
    finding = f"{_direction(row)} {_comparison(study, row)}"
    return f"{the} rate of {row['outcome']} was {finding}: the {measure} was {size} ({how})."


def _direction(row: Row) -> str:
    if row["ci_lower"] is not None and row["ci_lower"] > 1:
        return "higher"
    if row["ci_upper"] is not None and row["ci_upper"] < 1:
        return "lower"
    return "not clearly different"


def _comparison(study: Study, row: Row) -> str:
    exposure = study.exposures.get(variable_of(study, row["exposure"]))
    if exposure is None or not row["is_per_unit"]:
        return f"with {row['term']} than without it"
    unit = "one interquartile range" if exposure.per == "iqr" else f"{exposure.per:g}"
    return f"with each rise of {unit} in {row['term']}"


def _one_limit(row: Row) -> str:
    return f"at least {row['ci_lower']:.3g}" if row["ci_lower"] else f"at most {row['ci_upper']:.3g}"
