"""The keys that place the periods, and choose the cases and their controls."""

import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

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
Age = Annotated[StrictInt, Field(ge=0)]


class Scheme(Section):
    """[schemes.NAME]"""

    period_days: SomeDays = key(1, "The length of the hazard period and of every control period.")
    control_periods: Annotated[StrictInt, Field(ge=1, le=MOST_PERIODS)] | None = key(
        None, "How many control periods there are, back to back."
    )
    gap_days: Days = key(0, "The days between the hazard period and those control periods.")
    offsets: Annotated[Distinct[SomeDays], Field(max_length=MOST_OFFSETS)] | None = key(
        None,
        "Places control periods by hand. `[60, 90]` gives two, ending 60 and 90 days before the hazard "
        "period ends.",
    )
    lag_days: Days = key(0, "The days from the end of the hazard period to the event.")
    case_rule: PeriodRule = key(
        "last_day", "Which of its days must be covered for the hazard period to be exposed."
    )
    control_rule: PeriodRule = key("last_day", "The same for a control period. Keep the two alike.")

    @property
    def periods(self) -> int:
        """The control periods and the case period."""
        return 1 + (len(self.offsets) if self.offsets else self.control_periods or 0)

    @property
    def period_ends(self) -> list[int]:
        """Days from the last day of each period to the anchor, the case period first."""
        if self.offsets:
            return [0, *sorted(self.offsets)]
        return [0, *(self.gap_days + m * self.period_days for m in range(1, self.periods))]

    @property
    def reach(self) -> int:
        """Days from the first day of the earliest period to the index date."""
        last = max(self.offsets) if self.offsets else self.gap_days + (self.periods - 1) * self.period_days
        return self.lag_days + last + self.period_days - 1

    @model_validator(mode="after")
    def _one_placement(self) -> Self:
        self.at_most_one("control_periods", "offsets")
        self.at_most_one("gap_days", "offsets")
        if self.reach > MOST_DAYS:
            raise ValueError(f"the periods span more than the limit of {MOST_DAYS:,} days. Use fewer")
        return self


class Inclusion(Section):
    """[inclusion]"""

    min_age: Age | None = key(None, "The lowest age at the index date, in completed years.")
    max_age: Age | None = key(None, "The highest age.")
    start_date: StrictInt | datetime.date | None = key(None, "The earliest index date.")
    end_date: StrictInt | datetime.date | None = key(None, "The latest index date.")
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

    @property
    def uses_exposure(self) -> bool:
        """Whether a rule is judged for each exposure."""
        return self.new_user_days is not None or self.exclude_start_on_index


class Controls(Section):
    """[controls]: how time controls and future cases are drawn."""

    per_case: Annotated[StrictInt, Field(ge=1, le=1000)] = key(
        4, "Controls for each case, where so many are eligible."
    )
    match: Distinct[Text] | None = key(
        None, "Columns of persons that must be equal. A missing value matches nobody."
    )
    age_caliper_years: Annotated[Number, Field(ge=0, le=150)] | None = key(
        None, "The most that the dates of birth may differ."
    )
    nested_codes: Codes | None = key(
        None, "Case and control must both have one of these codes by the index date."
    )
    nested_source: SourceTable = key("events", "The table in which to look for those codes.")
    future_min_days: SomeDays = key(1, "The fewest days from the index date to a future case's own event.")
    future_max_days: SomeDays = key(MOST_DAYS, "The most such days.")
