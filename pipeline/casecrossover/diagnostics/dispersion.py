"""Whether daily counts vary more than chance would have them."""

from collections.abc import Iterator, Sequence

from casecrossover.diagnostics.declaration import Caveat, Check, Diagnostic, Evidence, Row, Weight, judge
from casecrossover.estimators.series import Series, conditional_logistic
from casecrossover.study.estimation import declared_estimators
from casecrossover.study.model import Study

_MOST_DISPERSION = 1.2


def _checks(study: Study, batch: Sequence[Evidence]) -> Iterator[Check]:
    has_quasi = any("quasi" in estimator.intervals for estimator in declared_estimators(study))
    remedy = "Quote the quasi one." if has_quasi else "Add conditional_logistic, and quote its quasi one."
    for analysis, fits in batch:
        days, facts = analysis.samples["none"], [fitted.fit.facts for fitted in fits]
        assert isinstance(days, Series)
        if not has_quasi and days.count.any():  # only a conditional fit measures it
            facts = [conditional_logistic(days).facts]
        if found := [of_fit["dispersion"] for of_fit in facts if "dispersion" in of_fit]:
            yield judge(
                analysis.key,
                DIAGNOSTIC.name,
                found[0],
                _MOST_DISPERSION,
                found[0] > _MOST_DISPERSION,
                "The daily counts vary about as chance would have them.",
                f"The daily counts are overdispersed, so the wald interval is too narrow. {remedy}",
            )


def _caveat(study: Study, check: Check, row: Row) -> Caveat:
    if row["ci_method"] == "wald":
        return Caveat("The daily counts are overdispersed, so these limits are too narrow.", Weight.BARS)
    return Caveat("The daily counts are overdispersed, and the limits allow for that.")


DIAGNOSTIC = Diagnostic(
    name="dispersion",
    label="Overdispersion",
    needs=frozenset({"series"}),
    of_fits=_checks,
    is_spoken=lambda study: True,
    caveat=_caveat,
    interval="quasi",
)
