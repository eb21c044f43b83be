"""An estimate in words: its ratio with limits, and the sentence that answers the study."""

import math
from collections.abc import Mapping
from typing import Any

from casecrossover.estimators.fit import OK
from casecrossover.study.model import Study

Row = Mapping[str, Any]


def ratio(row: Row) -> str:
    """With enough digits to tell the limits from the estimate."""
    if row["status"] != OK:
        return str(row["status"])
    digits = min(max(2, 1 - math.floor(math.log10(row["ci_upper"] - row["ci_lower"] or 1e-9))), 8)
    form = f".{digits}f" if row["ci_lower"] > 0.01 and row["ci_upper"] < 1e6 else ".3g"
    return f"{row['estimate']:{form}} ({row['ci_lower']:{form}} to {row['ci_upper']:{form}})"


def answer(study: Study, row: Row) -> str:
    if row["status"] != OK:
        return f"The effect of {row['term']} on {row['outcome']} could not be estimated: {row['status']}."
    estimate, limits = ratio(row).removesuffix(")").split(" (")
    finding = "higher" if row["ci_lower"] > 1 else "lower" if row["ci_upper"] < 1 else "not clearly different"
    entry = study.exposures.get(row["exposure"]) or study.exposures.get(row["exposure"].rpartition("_lag")[0])
    when = f"with {row['term']} than without it"
    if entry and row["is_per_unit"]:
        when = (
            f"with each rise of {'one interquartile range' if entry.per == 'iqr' else f'{entry.per:g}'} in "
            f"{row['term']}"
        )
    is_control = row["is_negative_exposure"] or getattr(
        study.outcomes.get(row["outcome"]), "negative_control", False
    )
    correction = (
        "" if row["trend_control"] == "none" else f", corrected with {row['trend_control'].replace('_', ' ')}"
    )
    scheme = f", scheme {row['scheme']}" if len(study.schemes) > 1 else ""
    return (
        f"{'As a negative control, the' if is_control else 'The'} rate of {row['outcome']} was {finding} "
        f"{when}: a ratio of {estimate} (95% limits {limits}; {row['estimator']}{correction}{scheme})."
    )
