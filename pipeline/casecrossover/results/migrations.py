"""Brings the tables of an earlier results folder up to the present format, in memory.

A new table, or a new column that may be null, needs no step here: the table opens empty and the column
null. Any other change needs a new `FORMAT_VERSION`, a step, and a folder in tests/stored.
"""

from collections.abc import Callable

import polars as pl

FORMAT_VERSION = 2

Frames = dict[str, pl.DataFrame]


def _mark_first_format(frames: Frames) -> Frames:
    """Its `sparsest` is not always the least count behind an estimate, which an export must know."""
    return frames | {"notes": frames["notes"].with_columns(is_first_format=True)}


# By format, the step to the next one.
_STEPS: dict[int, Callable[[Frames], Frames]] = {1: _mark_first_format}


def migrate(frames: Frames, version: int) -> Frames:
    for earlier in range(version, FORMAT_VERSION):
        if earlier in _STEPS:
            frames = _STEPS[earlier](frames)
    return frames
