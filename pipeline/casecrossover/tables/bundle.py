"""`Tables`: everything aggregate in a run's results, held in memory."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import polars as pl

from casecrossover.study.model import Study
from casecrossover.tables.catalogue import TABLES


@dataclass(frozen=True)
class Tables:
    """`tables[name]` is any declared table, which is empty if the run made none."""

    study: Study
    frames: Mapping[str, pl.DataFrame]
    warnings: list[str]
    min_cell_count: int | None = None  # of the copy that may leave, whose numbers are rounded or blank

    @classmethod
    def gather(cls, study: Study, warnings: list[str], *sources: Mapping[str, pl.DataFrame]) -> Self:
        """Where several sources give rows of one table, they follow each other."""
        parts: dict[str, list[pl.DataFrame]] = {}
        for source in sources:
            for name, rows in source.items():
                parts.setdefault(name, []).append(TABLES[name].conform(rows))
        return cls(study, {name: pl.concat(frames) for name, frames in parts.items()}, warnings)

    def __getitem__(self, name: str) -> pl.DataFrame:
        return self.frames[name] if name in self.frames else TABLES[name].empty()

    @cached_property
    def annotated(self) -> pl.DataFrame:
        """The estimates with their notes."""
        return self["estimates"].hstack(self["notes"])
