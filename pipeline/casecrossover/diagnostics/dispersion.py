"""Whether daily counts vary more than chance would have them."""

from collections.abc import Iterator, Sequence

from casecrossover.diagnostics.declaration import Caveat, Check, Diagnostic, Evidence, Row, Weight, judge
from casecrossover.study.model import Study

_MOST_DISPERSION = 1.2


def _checks(study: Study, batch: Sequence[Evidence]) -> Iterator[Check]:
    for analysis, fits in batch:
        if found := [one.fit.facts["dispersion"] for one in fits if "dispersion" in one.fit.facts]:
            yield judge(
                analysis.key,
                DIAGNOSTIC.name,
                found[0],
                _MOST_DISPERSION,
                found[0] > _MOST_DISPERSION,
                "The daily counts vary about as chance would have them.",
                "The daily counts are overdispersed, so the wald interval is too narrow. Quote the quasi "
                "one.",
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
