"""The person_periods design: a table with one row for each person and period."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from casecrossover.study.common import MayBeNegativeControl
from casecrossover.study.designs.base import Design, keys_of, one_outcome_and_scheme
from casecrossover.study.designs.series import Splined

if TYPE_CHECKING:
    from casecrossover.study.model import Study


def _problems(study: "Study") -> Iterator[str]:
    yield from one_outcome_and_scheme(study)
    is_flipped = any(name.startswith("flipped") for name in study.analysis.estimators or ())
    for section in ("exposures", "covariates"):
        for name, entry in getattr(study, section).items():
            if entry.centre is not None and not entry.knot_shares:
                yield (
                    f"[{section}.{name}]: centre has no effect without a spline. Add spline_df, or remove it"
                )
            if entry.knot_shares and entry.reference is not None:
                yield f"[{section}.{name}]: reference is for categories, and a spline for numbers. Keep one"
            if entry.knot_shares and is_flipped:
                yield f"[{section}.{name}]: a flipped fit takes no spline. Remove one of the two"


DESIGN = Design(
    name="person_periods",
    package="person_periods",
    tables=("person_periods",),
    required_tables=("person_periods",),
    keys={
        "exposures": keys_of(Splined, MayBeNegativeControl),
        "covariates": keys_of(Splined),
        "subgroups": ("column", "breaks"),
        "analysis": (
            "estimators",
            "trend_controls",
            "bootstrap",
            "seed",
            "confidence_level",
            "departure_threshold",
        ),
    },
    offers=frozenset({"patterns", "timed_periods"}),
    default_estimators=("mantel_haenszel", "weighted", "conditional_logistic"),
    trend_controls=("none", "time_controls"),
    problems=_problems,
)
