"""Draws charts: as SVG for the report, and as Matplotlib figures."""

from collections.abc import Iterator, Sequence
from html import escape
from itertools import cycle
from typing import TYPE_CHECKING

from casecrossover.report.chart import COLOURS, Chart, shorten

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH, _RIGHT, _BELOW, _LINE = 760, 36, 46, 20


def _text_width(text: str) -> float:
    """At 12 px, on the generous side."""
    return sum(12.5 if ord(c) > 0x2E7F or c in "MWmw@%" else 8.8 if c.isupper() else 7.2 for c in text)


def svg(chart: Chart) -> str:
    left = max((_text_width(text) for _, text in chart.y.ticks), default=0) + (34 if chart.y.label else 12)
    width = max(_WIDTH, left + 360)
    legend, x, top = [], 0.0, 8
    for marks, colour in zip(chart.marks, cycle(COLOURS)):
        if label := shorten(marks.label):
            if x + _text_width(label) + 24 > width:
                x, top = 0, top + _LINE
            legend.append(
                f'<rect x="{x:.0f}" y="{top}" width="12" height="12" fill="{colour}"/>'
                f"{_text(x + 17, top + 10, label, 'start')}"
            )
            x += _text_width(label) + 34
    top += _LINE + 4 if legend else 0
    area = "".join(_plot_area(chart, left, top, width - left - _RIGHT))
    return (
        f'<svg viewBox="0 0 {width:.0f} {top + chart.plot_height + _BELOW}" role="img" '
        f'aria-label="{escape(chart.title)}" font-size="12">{"".join(legend)}{area}</svg>'
    )


def _plot_area(chart: Chart, left: float, top: float, width: float) -> Iterator[str]:
    bottom = top + chart.plot_height

    def x(value: float) -> float:
        return round(left + width * chart.x.fraction(value), 1)

    def y(value: float) -> float:
        return round(bottom - chart.plot_height * chart.y.fraction(value), 1)

    for value, text in chart.x.ticks:
        yield (
            f'<path d="M{x(value)} {top}V{bottom}" stroke="#e6e6e6"/>'
            f"{_text(x(value), bottom + 16, text, 'middle')}"
        )
    for value, text in chart.y.ticks:
        yield "" if chart.y.is_rows else f'<path d="M{left} {y(value)}h{width}" stroke="#e6e6e6"/>'
        yield _text(left - 8, y(value) + 4, text, "end")
    no_effect = (
        f"M{x(1)} {top}V{bottom}" if chart.x.is_log else f"M{left} {y(1)}h{width}" if chart.y.is_log else ""
    )
    yield (
        f'<path d="{no_effect}" stroke="#777" stroke-dasharray="4 3"/><path d="M{left} {bottom}h{width}" '
        'stroke="#777"/>'
    )
    yield _text(left + width / 2, bottom + 36, chart.x.label, "middle")
    yield (
        f'<g transform="translate(14 {(top + bottom) / 2}) rotate(-90)">'
        f"{_text(0, 0, chart.y.label, 'middle')}</g>"
    )
    for marks, colour in zip(chart.marks, cycle(COLOURS)):
        segments = "".join(f"M{x(a)} {y(b)}L{x(c)} {y(d)}" for a, b, c, d in marks.segments)
        line = " ".join(f"{x(a)},{y(b)}" for a, b in marks.line)
        dots = "".join(f'<circle cx="{x(a)}" cy="{y(b)}" r="3.5"/>' for a, b in marks.points)
        yield (
            f'<g class="marks" stroke="{colour}" fill="{colour}">'
            f'<path d="{segments}" stroke-width="{marks.width}"/>'
            f'<polyline points="{line}" fill="none" stroke-width="1.3"/>{dots}</g>'
        )


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(text)}</text>' if text else ""


def figure(charts: Sequence[Chart]) -> "Figure":
    """The charts one above another. Made without pyplot, so nothing global changes."""
    from io import BytesIO

    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    heights = [chart.plot_height + 110 for chart in charts]
    drawn = Figure(figsize=(9, sum(heights) / 90), layout="constrained")
    panels = drawn.subplots(len(charts), squeeze=False, height_ratios=heights)[:, 0]
    for chart, panel in zip(charts, panels, strict=True):
        legend = []
        for marks, colour in zip(chart.marks, cycle(COLOURS)):
            segments = [(segment[:2], segment[2:]) for segment in marks.segments]
            panel.add_collection(
                LineCollection(segments, colors=colour, linewidths=0.8 * marks.width, capstyle="butt")
            )
            panel.plot([x for x, _ in marks.line], [y for _, y in marks.line], color=colour, linewidth=1)
            panel.plot(
                [x for x, _ in marks.points], [y for _, y in marks.points], "o", color=colour, markersize=5
            )
            legend += [Patch(color=colour, label=_literal(shorten(marks.label)))] if marks.label else []
        for name, axis, no_effect in (("x", chart.x, panel.axvline), ("y", chart.y, panel.axhline)):
            panel.set(**{f"{name}scale": "log" if axis.is_log else "linear"})
            own = getattr(panel, f"{name}axis")
            own.set_ticks([value for value, _ in axis.ticks], [_literal(text) for _, text in axis.ticks])
            own.set_ticks([], minor=True)
            panel.set(**{f"{name}lim": (axis.start, axis.end), f"{name}label": axis.label})
            if axis.is_log:
                no_effect(1, color="#777777", linestyle="--", linewidth=0.8)
        panel.set_title(_literal(shorten(chart.title, 70)), fontsize=11)
        panel.spines[["top", "right"]].set_visible(False)
        if legend:
            panel.legend(handles=legend, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))

    def png() -> bytes:
        drawn.savefig(image := BytesIO(), format="png")
        return image.getvalue()

    vars(drawn)["_repr_png_"] = png  # Jupyter shows a bare Figure only once pyplot has been used
    return drawn


def _literal(text: str) -> str:
    """Matplotlib would read what stands between dollar signs as a formula."""
    return text.replace("$", r"\$")
