"""The claims design: dispensings and events, as a registry holds them."""

from casecrossover.study.common import Subgroup
from casecrossover.study.designs.base import Design, keys_of
from casecrossover.study.designs.claims import idle, pairs, rules, variables, windows
from casecrossover.study.sources import Omop

DESIGN = Design(
    name="claims",
    package="claims",
    tables=("dispensings", "events", "observation", "stays", "persons"),
    required_tables=("dispensings",),
    keys={
        "exposures": keys_of(variables.Exposure),
        "covariates": keys_of(variables.Variable),
        "outcomes": keys_of(variables.Outcome),
        "schemes": keys_of(windows.Scheme),
        "subgroups": keys_of(Subgroup),
        "history": keys_of(variables.History),
        "contrasts": keys_of(pairs.Contrast),
        "interactions": keys_of(pairs.Interaction),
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
    default_estimators=("mantel_haenszel", "weighted", "conditional_logistic"),
    trend_controls=("none", "time_controls", "future_cases", "weighted_future_cases", "self"),
    problems=rules.problems,
    further_tables=("events", "dispensings"),
    idle_keys=idle.idle_keys,
)
