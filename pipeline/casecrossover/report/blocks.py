"""What a report is made of, as plain data. The page and the files for a manuscript show the same blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from casecrossover.report.chart import Chart


@dataclass(frozen=True)
class Text:
    words: str
    is_note: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numbers: Sequence[int] = ()  # the columns that are set to the right
    note: str = ""


@dataclass(frozen=True)
class Plot:
    charts: Sequence[Chart]
    note: str = ""

    @property
    def title(self) -> str:
        return self.charts[0].title


@dataclass(frozen=True)
class Stage:
    """A box of a flow diagram, with those who were left out on the way to it."""

    name: str
    count: str
    left_out: Sequence[tuple[str, str]] = ()  # each reason with its count


@dataclass(frozen=True)
class Flow:
    title: str
    stages: Sequence[Stage]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Folded:
    """Blocks that the page shows only on a click."""

    title: str
    blocks: Sequence["Block"]


Block: TypeAlias = Text | Table | Plot | Flow | Folded


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]


def filled(*blocks: Block | None) -> list[Block]:
    """Those that have something to show."""
    return [block for block in blocks if block is not None and not _is_empty(block)]


def folded(title: str, *blocks: Block | None) -> Folded:
    return Folded(title, filled(*blocks))


def _is_empty(block: Block) -> bool:
    match block:
        case Table():
            return not block.rows
        case Plot():
            return not block.charts
        case Flow():
            return not block.stages
        case Folded():
            return not block.blocks
    return False
