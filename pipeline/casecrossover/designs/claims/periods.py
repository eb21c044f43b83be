"""A scheme's periods, as the small tables that the SQL joins."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from casecrossover.reduction.base import SHOWN_PERIODS
from casecrossover.runtime.engine import inline_table
from casecrossover.runtime.progress import Warnings
from casecrossover.study.model import Study
from casecrossover.study.sections import Scheme


def stride(scheme: Scheme) -> int:
    return -(-scheme.periods // SHOWN_PERIODS)


def scheme_table(schemes: Sequence[Scheme]) -> str:
    types = dict.fromkeys(["reach", "periods", "stride"], "integer") | {
        "mean_days": "double",
        "variance": "double",
    }
    rows = [
        (i, scheme.reach, scheme.periods, stride(scheme), float(ends.mean()), float(ends.var()))
        for i, scheme in enumerate(schemes)
        for ends in [np.array(scheme.period_ends)]
    ]
    return inline_table({"scheme": "smallint", **types}, rows)


def grid_table(schemes: Sequence[Scheme]) -> str:
    """Rows of equal, adjacent periods under one rule. `origin` is the days from the latest to the anchor."""
    names = ["scheme", "lag_days", "length", "first_period", "origin", "periods", "days_needed"]
    rows = [(i, s.lag_days, s.period_days, *grid) for i, s in enumerate(schemes) for grid in _grids(s)]
    return inline_table(dict.fromkeys(names, "integer") | {"scheme": "smallint"}, rows)


def counts_days(schemes: Sequence[Scheme]) -> bool:
    return any(days_needed for scheme in schemes for *_, days_needed in _grids(scheme))


def warn_of_schemes(study: Study, warnings: Warnings) -> None:
    for name, scheme in study.schemes.items():
        if _days_needed(scheme, scheme.case_rule) != _days_needed(scheme, scheme.control_rule):
            warnings.add(
                f"[schemes.{name}]: case_rule and control_rule differ, so the periods are not exchangeable "
                "and the ratio is biased even with no effect. Use one rule for both."
            )
        if study.inclusion.exclude_start_on_index and not scheme.lag_days:
            warnings.add(
                f"[schemes.{name}]: exclude_start_on_index drops exposed case periods only, which lowers an "
                "uncorrected ratio. lag_days = 1 leaves out the index date without that bias."
            )
        if scheme.offsets and any(b - a < scheme.period_days for a, b in pairwise(scheme.period_ends)):
            warnings.add(f"[schemes.{name}]: some periods overlap. Space the offsets by period_days or more.")
        if "self" in study.analysis.trend_controls and scheme.reach >= study.analysis.self_shift_days:
            warnings.add(
                f"[schemes.{name}]: the periods reach further back than self_shift_days, so the two windows "
                "of the self control overlap. Raise self_shift_days."
            )


def _days_needed(scheme: Scheme, rule: str) -> int:
    """Covered days that make a period exposed, or 0 if its last day decides."""
    if rule == "last_day" or scheme.period_days == 1:
        return 0
    return 1 if rule == "any" else -(-scheme.period_days // 2)


def _grids(scheme: Scheme) -> Iterator[tuple[int, int, int, int]]:
    case, control = _days_needed(scheme, scheme.case_rule), _days_needed(scheme, scheme.control_rule)
    if not scheme.offsets and not scheme.gap_days and case == control:
        yield 0, 0, scheme.periods, case
        return
    yield 0, 0, 1, case
    if scheme.offsets:
        yield from ((period, offset, 1, control) for period, offset in enumerate(sorted(scheme.offsets), 1))
    else:
        yield 1, scheme.gap_days + scheme.period_days, scheme.periods - 1, control
