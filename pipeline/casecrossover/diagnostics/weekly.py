"""Whether the conditional fit of a series and the one adjusted for weekly means disagree."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from casecrossover.diagnostics.declaration import Caveat, Check, Diagnostic, Evidence, judge
from casecrossover.estimators.fit import Fit
from casecrossover.estimators.trend import normal_p_value
from casecrossover.study.model import Study

_P_VALUE = 0.01
_DISAGREE = (
    "The conditional fit and the one adjusted for weekly means disagree. A confounder that changes from week "
    "to week would do that, and so would a delayed effect."
)


def _checks(study: Study, batch: Sequence[Evidence]) -> Iterator[Check]:
    for analysis, fits in batch:
        by_name = {fitted.estimator: fitted.fit for fitted in fits}
        if "conditional_logistic" in by_name and "weekly_adjusted" in by_name:
            value = disagreement(
                by_name["conditional_logistic"], by_name["weekly_adjusted"], fits[0].exposure_terms
            )
            yield judge(
                analysis.key,
                DIAGNOSTIC.name,
                value,
                _P_VALUE,
                value < _P_VALUE,
                "Adjusting for weekly means moves the ratio no more than chance would.",
                f"{_DISAGREE} To tell them apart, {_remedy(study)}.",
            )


def _remedy(study: Study) -> str:
    if "max_lag" in study.declared.keys["exposures"]:
        return "give the exposure a max_lag"
    return "add the exposure's earlier days as covariates, each with its own `lags`"


def disagreement(plain: Fit, adjusted: Fit, exposure_terms: int) -> float:
    """The p-value of Hausman's test, allowing for overdispersion and for the number of terms.

    If the weekly means do not matter, the plain fit is the efficient one, and the variance of the
    difference is then the difference of the variances.
    """
    if "wald" not in plain.errors or "wald" not in adjusted.errors:
        return math.nan
    terms = slice(exposure_terms)
    variances = (adjusted.errors["wald"] ** 2 - plain.errors["wald"] ** 2)[terms]
    variances *= np.fmax(1, adjusted.facts["dispersion"])
    # Where the adjustment costs next to nothing, that difference is lost in its own error.
    variances = np.maximum(variances, 0.01 * plain.errors["wald"][terms] ** 2)
    scores = (adjusted.beta - plain.beta)[terms] / np.sqrt(variances)
    p_values = [normal_p_value(z) for z in scores if math.isfinite(z)]
    return min(1, len(p_values) * min(p_values)) if p_values else math.nan


DIAGNOSTIC = Diagnostic(
    name="conditional_vs_weekly_adjusted",
    label="Conditional fit against weekly adjustment",
    needs=frozenset({"series"}),
    of_fits=_checks,
    is_spoken=lambda study: True,
    caveat=lambda study, check, row: Caveat(_DISAGREE),
)
