"""What a user sees of a run: steps and warnings, sent through the `casecrossover` logger, and tables."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

log = logging.getLogger("casecrossover")


@dataclass
class Step:
    """A piece of work in progress. A progress bar reads it while the work goes on."""

    title: str
    total: int | None = None
    done: int = 0
    finished: bool = False


@contextmanager
def step(title: str, total: int | None = None) -> Iterator[Step]:
    current = Step(title, total)
    log.info(title, extra={"step": current})
    try:
        yield current
    finally:
        current.finished = True


class Warnings(list[str]):
    """The warnings of one run, each logged once and kept for the results."""

    def add(self, message: str) -> None:
        if message not in self:
            self.append(message)
            log.warning("%s", message)


def text_table(header: list[str], rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in [header, *rows])
