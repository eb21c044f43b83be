"""The person_periods design: a table with one row for each person and period."""

from casecrossover.study.common import ColumnVariable, MayBeNegativeControl
from casecrossover.study.designs.base import Design, keys_of, one_outcome_and_scheme

DESIGN = Design(
    name="person_periods",
    package="person_periods",
    tables=("person_periods",),
    required_tables=("person_periods",),
    keys={
        "exposures": keys_of(ColumnVariable, MayBeNegativeControl),
        "covariates": keys_of(ColumnVariable),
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
    problems=one_outcome_and_scheme,
)
