"""The keys that turn rows of claims into exposures, covariates and outcomes."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    StrictBool,
    StrictInt,
    model_validator,
)

from casecrossover.study.codes import Code, Coded, Codes
from casecrossover.study.common import MayBeNegativeControl
from casecrossover.study.keys import MOST_DAYS, Breaks, Days, Distinct, Number, Positive, SomeDays, Text, key

_NOT_BINARY = ("levels", "dose_breaks", "new_use_days", "recent_days", "measure")
_OF_SUPPLY = ("supply_days", "default_supply_days", "max_supply_days", "units_per_day")
Count = Annotated[StrictInt, Field(ge=0, le=MOST_DAYS)]


def _one_or_several(names: list[str]) -> str | list[str]:
    return names if len(names) > 1 else names[0]


if TYPE_CHECKING:
    SourceTable = str | list[str]
else:
    SourceTable = Annotated[Distinct[Text], AfterValidator(_one_or_several), PlainSerializer(lambda v: v)]


def table_names(source: SourceTable) -> list[str]:
    return [source] if isinstance(source, str) else source


def _not_a_column(value: object) -> object:
    if isinstance(value, str):
        raise ValueError(
            f'give a number. For a column, set columns = {{ units_per_day = "{value}" }} under '
            "[data.dispensings]"
        )
    return value


class Variable(Coded):
    """[exposures.NAME] and [covariates.NAME]"""

    source: SourceTable = key(
        "dispensings", "The table to read, or a list of tables. A diagnosis lasts `supply_days`."
    )
    supply_days: SomeDays | None = key(None, "The days that each row covers, whatever the row says.")
    default_supply_days: SomeDays | None = key(None, "The days covered by a row that gives no supply.")
    max_supply_days: SomeDays | None = key(None, "A longer supply counts as missing.")
    units_per_day: Annotated[Positive, BeforeValidator(_not_a_column)] = key(
        1.0, "Turns a quantity into days, for rows that do not give their own."
    )
    grace_days: Days = key(0, "Days added to every supply.")
    stockpile: StrictBool = key(False, "An early refill starts when the earlier supply runs out.")
    levels: Annotated[dict[Text, Codes], Field(min_length=2, max_length=30)] | None = key(
        None, "Levels by drug group, as `{ name = codes }`. Where two overlap in time, the later one counts."
    )
    dose_breaks: Breaks | None = key(None, "Levels by the `dose` column, cut at these values.")
    new_use_days: SomeDays | None = key(
        None, "Two levels: `new` for this many days of each episode, and then `established`."
    )
    recent_days: SomeDays | None = key(
        None, "Two levels: `current` while covered, and `recent` for this many days after that."
    )
    initiation_days: SomeDays | None = key(
        None, "Counts only the dispensings that follow this many days without one."
    )
    measure: Literal["rows", "days", "drugs", "dose"] | None = key(
        None,
        "A number for each period: its rows, its covered days, its distinct drugs or its mean daily dose.",
    )
    scores: Annotated[dict[Code, Annotated[Number, Field(ge=0)]], Field(min_length=1)] | None = key(
        None, 'With `"drugs"`, what each drug counts for, as `{ "N06AA*" = 3 }`. The longest match decides.'
    )
    breaks: Breaks | None = key(None, "Cuts the measure into levels, each from its break up.")

    @property
    def is_binary(self) -> bool:
        """Whether a period is simply exposed or not."""
        return not self.given(*_NOT_BINARY)

    @model_validator(mode="after")
    def _one_kind_of_levels(self) -> Self:
        self.at_most_one(*_NOT_BINARY)
        for other in ("codes", "codes_file", "code_ranges"):
            self.at_most_one("levels", other)
        if self.scores and self.measure != "drugs":
            raise ValueError('scores needs measure = "drugs"')
        if self.breaks and (not self.measure or self.breaks[0] <= 0):
            raise ValueError("breaks cuts a measure, at values above 0. Add `measure`, or correct them")
        if self.measure == "rows" and (keys := self.given("grace_days", "stockpile", *_OF_SUPPLY)):
            raise ValueError(
                f'measure = "rows" counts rows by their dates, so {keys[0]} has no effect. Remove it'
            )
        if self.max_supply_days and self.supply_days:
            raise ValueError("supply_days replaces every supply, so max_supply_days has no effect. Keep one")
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
        if self.is_screen and self.measure == "drugs":
            raise ValueError('a screen takes the drugs one by one, so measure = "drugs" cannot count them')
        if self.given("min_informative") and not self.is_screen:
            raise ValueError("min_informative applies to a screen. Add each_code or each_prefix")
        return self


class Outcome(Coded, MayBeNegativeControl):
    """[outcomes.NAME]"""

    source: SourceTable = key(
        "events", 'The table to read, or a list of tables. `"dispensings"` lets a drug mark the event.'
    )
    washout_days: Days = key(
        0, "Drops an event with another in this many days before it, or with those days not all observed."
    )
    occurrence: Literal["first", "all"] = key("first", "Which of a person's events are cases.")


class History(Coded):
    """[history.NAME]: a yes-or-no fact about a person on an index date."""

    source: SourceTable = key("events", "The table to read, or a list of tables.")
    days_before: Annotated[list[Days], Field(min_length=2, max_length=2)] = key(
        [1, MOST_DAYS], "The span to look in, as the fewest and the most days before the index date."
    )
    at_least: Count = key(1, "The fewest days with a matching row. It is 0 by default if `at_most` is.")
    at_most: Count | None = key(None, "The most such days.")

    @property
    def fewest(self) -> int:
        """`at_least`, allowing for a history of having none."""
        return 0 if self.at_most == 0 and "at_least" not in self.model_fields_set else self.at_least

    @model_validator(mode="after")
    def _can_be_true(self) -> Self:
        if self.days_before[0] > self.days_before[1]:
            raise ValueError("days_before goes from the fewest days to the most. Swap them")
        if self.at_most is not None and self.fewest > self.at_most:
            raise ValueError("at_least is above at_most. Swap them")
        if self.at_most is None and not self.at_least:
            raise ValueError("with at_least = 0 it is true of everyone. Add at_most")
        return self
