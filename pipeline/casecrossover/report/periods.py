"""Charts of time: a design's periods, and one person's timeline."""

from collections.abc import Sequence

import polars as pl

from casecrossover.designs.claims.timeline import Span
from casecrossover.designs.wording import Comparison, Diagram, Period, words_of
from casecrossover.report.chart import MOST_ROWS, Axis, Chart, Marks
from casecrossover.study.model import Study


def periods(study: Study, prevalence: pl.DataFrame) -> list[Chart]:
    diagram = words_of(study).diagram(study) or _observed(prevalence)
    if diagram is None:
        return []
    rows = list(enumerate(diagram.comparisons[:MOST_ROWS]))
    cases = [(row, comparison.case) for row, comparison in rows]
    controls = [(row, period) for row, comparison in rows for period in comparison.controls]
    times = [0, *(time for _, period in cases + controls for time in period)]
    least = (max(times) - min(times)) / 250
    return [
        Chart(
            diagram.title,
            Axis.linear(diagram.axis, times, reverse=diagram.counts_back),
            Axis.rows([comparison.name for _, comparison in rows]),
            [_marks(diagram.case_label, cases, least, 17), _marks(diagram.control_label, controls, least, 9)],
        )
    ]


def _observed(prevalence: pl.DataFrame) -> Diagram | None:
    if prevalence.is_empty():
        return None
    controls = [Period(time, time) for time in sorted(set(prevalence["before"])) if time]
    return Diagram("Time before the case period", [Comparison("", Period(0, 0), controls)])


def _marks(label: str, placed: Sequence[tuple[int, Period]], least: float, width: float) -> Marks:
    """A single day is a point. A bar leaves a gap to its neighbour, and is never too short to see."""
    marks = Marks(label, width=width)
    for row, (start, end) in placed:
        if start == end:
            marks.points.append((start, row))
        else:
            gap = min(0.15 * (end - start), least)
            marks.segments.append((start, row, max(end - gap, start + least), row))
    return marks


def timeline(spans: Sequence[Span], has_dates: bool) -> list[Chart]:
    rows: dict[str, int] = {}
    marks: dict[str, Marks] = {}
    for kind, name, first, last in spans:
        row = rows.setdefault(f"{kind.split()[-1]}s: {name}", len(rows))
        drawn = marks.setdefault(kind, Marks(kind, width=12))
        if kind in ("dispensing", "event", "case period"):
            drawn.points.append((first + 0.5, row))
        if kind not in ("dispensing", "event"):
            gap = 0.03 * (last + 1 - first) if "period" in kind else 0
            drawn.segments.append((first + gap, row, last + 1, row))
    days = [day for _, _, first, last in spans for day in (first, last + 1)]
    axis = Axis.dates(days) if has_dates else Axis.linear("Day", days)
    return [Chart("Timeline", axis, Axis.rows(list(rows)), list(marks.values()))]
