"""The keys that turn rows of claims into exposures, covariates and outcomes."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from casecrossover.study.codes import Coded, Codes
from casecrossover.study.common import MayBeNegativeControl
from casecrossover.study.keys import Breaks, Days, Positive, SomeDays, Text, key

SourceTable = Literal["dispensings", "events"]


class Variable(Coded):
    """[exposures.NAME] and [covariates.NAME]"""

    source: SourceTable = key("dispensings", "The table to read. A diagnosis lasts `supply_days`.")
    supply_days: SomeDays | None = key(None, "The days that each row covers, whatever the row says.")
    default_supply_days: SomeDays | None = key(None, "The days covered by a row that gives no supply.")
    units_per_day: Positive = key(1.0, "Turns a quantity into days.")
    grace_days: Days = key(0, "Days added to every supply.")
    stockpile: StrictBool = key(False, "An early refill starts when the earlier supply runs out.")
    levels: Annotated[dict[Text, Codes], Field(min_length=2, max_length=30)] | None = key(
        None, "Levels by drug group, as `{ name = codes }`. Where two overlap in time, the later one counts."
    )
    dose_breaks: Breaks | None = key(None, "Levels by the `dose` column, cut at these values.")
    new_use_days: SomeDays | None = key(
        None, "Two levels: `new` for this many days of each episode, and then `established`."
    )

    @model_validator(mode="after")
    def _one_kind_of_levels(self) -> Self:
        self.at_most_one("levels", "dose_breaks", "new_use_days")
        self.at_most_one("levels", "codes")
        self.at_most_one("levels", "codes_file")
        if self.source == "events" and (not self.supply_days or self.stockpile or self.dose_breaks):
            raise ValueError(
                'source = "events" needs supply_days, the days that a diagnosis lasts, '
                "and takes neither stockpile nor dose_breaks"
            )
        return self


class Exposure(Variable, MayBeNegativeControl):
    """[exposures.NAME]"""

    each_code: StrictBool = key(False, "A screen: one exposure, `NAME_CODE`, for each code in the list.")
    each_prefix: Annotated[StrictInt, Field(ge=1)] | None = key(
        None, "A screen of the codes' first characters, this many of them."
    )
    min_informative: Annotated[StrictInt, Field(ge=1)] = key(
        10, "The discordant cases that a screened exposure needs in order to be analysed."
    )

    @property
    def is_screen(self) -> bool:
        """Whether the data decide how many exposures the entry stands for."""
        return self.each_code or self.each_prefix is not None

    @model_validator(mode="after")
    def _one_expansion(self) -> Self:
        self.at_most_one("each_code", "each_prefix", "levels")
        if self.given("min_informative") and not self.is_screen:
            raise ValueError("min_informative applies to a screen. Add each_code or each_prefix")
        return self


class Outcome(Coded, MayBeNegativeControl):
    """[outcomes.NAME]"""

    source: SourceTable = key("events", 'The table to read: `"dispensings"` where a drug marks the event.')
    washout_days: Days = key(
        0, "Drops an event with another in this many days before it, or with those days not all observed."
    )
    occurrence: Literal["first", "all"] = key("first", "Which of a person's events are cases.")
