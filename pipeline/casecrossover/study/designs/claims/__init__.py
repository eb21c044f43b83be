"""The claims design: dispensings and events, as a registry holds them."""

from casecrossover.study.common import Subgroup
from casecrossover.study.designs.base import Design, keys_of
from casecrossover.study.designs.claims import rules, variables, windows
from casecrossover.study.sources import Omop

DESIGN = Design(
    name="claims",
    package="claims",
    tables=("dispensings", "events", "observation", "persons"),
    required_tables=("dispensings",),
    keys={
        "exposures": keys_of(variables.Exposure),
        "covariates": keys_of(variables.Variable),
        "outcomes": keys_of(variables.Outcome),
        "schemes": keys_of(windows.Scheme),
        "subgroups": keys_of(Subgroup),
        "inclusion": keys_of(windows.Inclusion),
        "controls": keys_of(windows.Controls),
        "omop": keys_of(Omop),
        "analysis": (
            "estimators",
            "trend_controls",
            "bootstrap",
            "seed",
            "self_shift_days",
            "confidence_level",
            "departure_threshold",
        ),
    },
    offers=frozenset({"patterns", "timed_periods"}),
    estimators=(
        "mantel_haenszel",
        "weighted",
        "conditional_logistic",
        "inverse_rate",
        "vines_farrington",
        "flipped_linear",
        "flipped_spline",
    ),
    default_estimators=("mantel_haenszel", "weighted", "conditional_logistic"),
    trend_controls=("none", "time_controls", "future_cases", "weighted_future_cases", "self"),
    problems=rules.problems,
)
