"""The time_stratified design: a daily series that everyone in a place shares."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from casecrossover.study.common import ColumnVariable, MayBeNegativeControl
from casecrossover.study.designs.base import Design, keys_of
from casecrossover.study.keys import Days, Lags, Positive, Section, Text, key

if TYPE_CHECKING:
    from casecrossover.study.model import Study


class Variable(ColumnVariable):
    """[exposures.NAME] and [covariates.NAME]"""

    per: Positive | Literal["iqr"] = key(
        1.0, 'The unit of the ratio, or `"iqr"` for the interquartile range.'
    )
    lags: Lags = key([0], "The value is the mean over these days before the event.")
    spline_df: Annotated[StrictInt, Field(ge=1, le=20)] | None = key(
        None, "A natural cubic spline with this many degrees of freedom."
    )

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        self.at_most_one("categorical", "spline_df", "per")
        return self


class Exposure(Variable, MayBeNegativeControl):
    """[exposures.NAME]"""

    each_lag: Lags | None = key(None, "One analysis, `NAME_lagN`, for each of these lags.")

    @model_validator(mode="after")
    def _one_ratio(self) -> Self:
        self.at_most_one("lags", "each_lag")
        if self.spline_df:
            raise ValueError("an exposure has one ratio, so spline_df is for covariates only")
        return self


class Outcome(MayBeNegativeControl):
    """[outcomes.NAME]"""

    column: Text | None = key(None, "The column of the series that counts this outcome, if not `count`.")


class Scheme(Section):
    """[schemes.NAME]"""

    referents: Literal["time_stratified", "fixed_strata", "symmetric"] = key(
        "time_stratified", "The days that an event's day is compared with."
    )
    stratum_days: Annotated[StrictInt, Field(ge=2, le=366)] = key(28, "The length of a fixed stratum.")
    exclusion_days: Days = key(0, "In a fixed stratum, the days left out on each side of the event.")


def _problems(study: "Study") -> Iterator[str]:
    if len(alike := [name for name, outcome in study.outcomes.items() if not outcome.column]) > 1:
        yield f"[outcomes.{alike[1]}]: it would count the events of {alike[0]}. Give each its column"
    for name, scheme in study.schemes.items():
        if scheme.referents != "fixed_strata" and (keys := scheme.given("stratum_days", "exclusion_days")):
            yield f'[schemes.{name}]: {keys[0]} needs referents = "fixed_strata"'
        if min(scheme.offsets or [1]) < 0:
            yield f"[schemes.{name}]: each offset gives a day before and a day after. Write it without a sign"
        if scheme.offsets and scheme.referents != "symmetric":
            yield f'[schemes.{name}]: offsets needs referents = "symmetric"'


DESIGN = Design(
    name="time_stratified",
    package="series",
    tables=("series", "events"),
    required_tables=("series",),
    keys={
        "exposures": keys_of(Exposure),
        "covariates": keys_of(Variable),
        "outcomes": keys_of(Outcome),
        "schemes": (*keys_of(Scheme), "offsets"),
        "subgroups": ("column", "breaks", "season"),
        "analysis": ("estimators", "bootstrap", "permutations", "seed", "confidence_level"),
    },
    offers=frozenset({"series"}),
    default_estimators=("conditional_logistic", "weekly_adjusted"),
    trend_controls=("none",),
    problems=_problems,
)
