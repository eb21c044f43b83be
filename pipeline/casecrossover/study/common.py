"""The keys that several designs read."""

from typing import Annotated, Self

from pydantic import BeforeValidator, StrictBool, model_validator

from casecrossover.study.keys import Breaks, Section, Text, key


class MayBeNegativeControl(Section):
    """An exposure or an outcome."""

    negative_control: StrictBool = key(False, "It is believed to have no effect, and so measures bias.")


class ColumnVariable(Section):
    """An exposure or a covariate that is a column of the user's table."""

    column: Text | None = key(None, "The column, if it is not named like the entry.")
    categorical: StrictBool = key(False, "Treat numbers as categories. Text always is.")
    reference: Annotated[str, BeforeValidator(str)] | None = key(
        None, "The category that the others are compared with. By default it is the first in order."
    )


class Subgroup(Section):
    """[subgroups.NAME]. Several keys give every combination of their levels."""

    column: Text | None = key(None, "A column whose values are the levels.")
    breaks: Breaks | None = key(None, "Cuts that column at these numbers.")
    age_breaks: Breaks | None = key(None, "Cuts the age at the index date at these years.")
    history: Text | None = key(None, "Splits by a history, into `yes` and `no`.")
    season: StrictBool = key(False, "Splits by season. Winter is December to February, in either hemisphere.")

    @model_validator(mode="after")
    def _splits(self) -> Self:
        if not (self.column or self.age_breaks or self.history or self.season) or (
            self.breaks and not self.column
        ):
            raise ValueError(
                "give column (with breaks, if it is a number), age_breaks, history or season = true"
            )
        return self
