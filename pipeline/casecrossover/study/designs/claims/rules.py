"""What a claims study must and must not combine."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from casecrossover.study.estimation import wants_flipped
from casecrossover.study.keys import day_number

if TYPE_CHECKING:
    from casecrossover.study.model import Study


def problems(study: "Study") -> Iterator[str]:
    if not study.outcomes:
        yield "The claims design needs an outcome. Add a table such as [outcomes.bleed]"
    if not study.schemes:
        yield (
            "The claims design needs a scheme. Add a table such as [schemes.daily] with control_periods = 83"
        )
    for name, scheme in study.schemes.items():
        if scheme.periods == 1:
            yield f"[schemes.{name}]: give control_periods or offsets"
        elif scheme.periods == 2 and wants_flipped(study):
            yield (
                f"[schemes.{name}]: a flipped fit needs two control periods or more, to tell the trend from "
                "the effect. Add periods, or use trend_controls"
            )
    rules = study.inclusion
    if (rules.min_age or 0) > (rules.max_age if rules.max_age is not None else 999):
        yield "[inclusion]: min_age is above max_age. Swap them"
    limits = [day_number(date) for date in (rules.start_date, rules.end_date) if date is not None]
    if limits != sorted(limits):
        yield "[inclusion]: start_date is after end_date. Swap them"
    if study.controls.future_min_days > study.controls.future_max_days:
        yield "[controls]: future_min_days is above future_max_days. Swap them"
