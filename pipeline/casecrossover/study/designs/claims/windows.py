"""The keys that place the periods, and choose the cases and their controls."""

import datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, StrictBool, StrictInt, model_validator

from casecrossover.study.codes import Codes
from casecrossover.study.designs.claims.variables import SourceTable
from casecrossover.study.keys import (
    MOST_DAYS,
    MOST_OFFSETS,
    MOST_PERIODS,
    Days,
    Distinct,
    Number,
    Section,
    SomeDays,
    Text,
    key,
)

PeriodRule = Literal["last_day", "half", "any"]


def _not_zero(offset: int) -> int:
    if not offset:
        raise ValueError("an offset of 0 is the hazard period itself. Remove it")
    return offset


Offset = Annotated[StrictInt, Field(ge=-MOST_DAYS, le=MOST_DAYS), AfterValidator(_not_zero)]
Age = Annotated[StrictInt, Field(ge=0)]


class Scheme(Section):
    """[schemes.NAME]"""

    period_days: SomeDays = key(1, "The length of the hazard period and of every control period.")
    control_periods: Annotated[StrictInt, Field(ge=1, le=MOST_PERIODS)] | None = key(
        None, "How many control periods there are, back to back."
    )
    gap_days: Days = key(0, "The days between the hazard period and those control periods.")
    offsets: Annotated[Distinct[Offset], Field(max_length=MOST_OFFSETS)] | None = key(
        None,
        "Places control periods by hand. `[60, 90]` gives two, ending 60 and 90 days before the hazard "
        "period ends. A negative offset lies after the event.",
    )
    random_offset: Annotated[list[SomeDays], Field(min_length=2, max_length=2)] | None = key(
        None, "One control period, whose offset is drawn for each case from this range, both ends included."
    )
    min_control_periods: Annotated[StrictInt, Field(ge=1)] | None = key(
        None, "A case needs only this many control periods observed, and keeps all that are."
    )
    lag_days: Days = key(0, "The days from the end of the hazard period to the event.")
    case_rule: PeriodRule = key(
        "last_day", "Which of its days must be covered for the hazard period to be exposed."
    )
    control_rule: PeriodRule = key("last_day", "The same for a control period. Keep the two alike.")

    @property
    def placed_offsets(self) -> list[int] | None:
        """The offsets in order, if the periods are not back to back. A random one is at its midpoint."""
        if self.random_offset:
            return [sum(self.random_offset) // 2]
        return sorted(self.offsets) if self.offsets else None

    @property
    def periods(self) -> int:
        """The control periods and the hazard period. A case can have fewer, under min_control_periods."""
        return 1 + (len(self.placed_offsets) if self.placed_offsets else self.control_periods or 0)

    @property
    def period_ends(self) -> list[int]:
        """Days from the last day of each period to that of the hazard period, which comes first."""
        back_to_back = (self.gap_days + m * self.period_days for m in range(1, self.periods))
        return [0, *(self.placed_offsets or back_to_back)]

    @property
    def reach(self) -> int:
        """Days from the first day of the earliest period to the index date."""
        back_to_back = self.gap_days + (self.periods - 1) * self.period_days
        return self.lag_days + max([0, *(self.placed_offsets or [back_to_back])]) + self.period_days - 1

    @property
    def days_ahead(self) -> int:
        """Days from the index date to the end of the latest period, if that lies after it."""
        return max(0, -min(self.offsets or [0]) - self.lag_days)

    @model_validator(mode="after")
    def _one_placement(self) -> Self:
        self.at_most_one("control_periods", "offsets", "random_offset")
        self.at_most_one("gap_days", "offsets", "random_offset")
        if self.random_offset and self.random_offset[0] > self.random_offset[1]:
            raise ValueError("random_offset goes from the smallest offset to the largest. Swap them")
        if self.min_control_periods and 1 < self.periods <= self.min_control_periods:
            raise ValueError("min_control_periods is more than the scheme has. Lower it")
        if self.reach > MOST_DAYS:
            raise ValueError(f"the periods span more than the limit of {MOST_DAYS:,} days. Use fewer")
        return self


class Inclusion(Section):
    """[inclusion]"""

    min_age: Age | None = key(None, "The lowest age at the index date, in completed years.")
    max_age: Age | None = key(None, "The highest age.")
    start_date: StrictInt | datetime.date | None = key(None, "The earliest index date.")
    end_date: StrictInt | datetime.date | None = key(None, "The latest index date.")
    observed_days: SomeDays | None = key(None, "The days just before the index date that must be observed.")
    require: Distinct[Text] | None = key(None, "Histories that must be true.")
    exclude: Distinct[Text] | None = key(None, "Histories that must be false.")
    new_user_days: SomeDays | None = key(
        None,
        "Keeps people who, by the index date, have begun an episode of the exposure after this many "
        "observed days without it.",
    )
    exclude_start_on_index: StrictBool = key(
        False, "Drops people for whom an episode of the exposure begins on the index date."
    )

    @property
    def uses_age(self) -> bool:
        """Whether a rule needs the date of birth."""
        return self.min_age is not None or self.max_age is not None


class Controls(Section):
    """[controls]: how time controls and future cases are drawn."""

    per_case: Annotated[StrictInt, Field(ge=1, le=1000)] = key(
        4, "Controls for each case, where so many are eligible."
    )
    match: Distinct[Text] | None = key(
        None, "Columns of persons that must be equal. A missing value matches nobody."
    )
    match_history: Distinct[Text] | None = key(None, "Histories that must be the same on the index date.")
    age_caliper_years: Annotated[Number, Field(ge=0, le=150)] | None = key(
        None, "The most that the dates of birth may differ."
    )
    nested_codes: Codes | None = key(
        None, "Case and control must both have one of these codes by the index date."
    )
    nested_source: SourceTable = key("events", "The table in which to look for those codes.")
    future_min_days: SomeDays = key(1, "The fewest days from the index date to a future case's own event.")
    future_max_days: SomeDays = key(MOST_DAYS, "The most such days.")
