"""Each plot of the results, as charts. A plot with nothing to show is an empty list."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from casecrossover.designs.claims.timeline import Span
from casecrossover.estimators.fit import OK
from casecrossover.report.chart import Axis, Chart, Marks
from casecrossover.study.model import Study

Row = Mapping[str, Any]
_RATIO = "Ratio with 95% limits (log scale)"
_MOST_ROWS = 40
_ROLES = {
    "case": "cases",
    "self": "the cases, earlier",
    "time_controls": "time controls",
    "future_cases": "future cases",
}
EFFECTS = pl.col("preferred") & pl.col("is_effect") & (pl.col("status") == OK)


def method(row: Row) -> str:
    return str(row["estimator"] + ("" if row["trend_control"] == "none" else f" / {row['trend_control']}"))


def level(row: Row) -> str:
    """The exposure's level, as a suffix, where it has several."""
    return str(row["term"].removeprefix(row["exposure"]))


def forest(title: str, labelled: Sequence[tuple[str, Row]]) -> list[Chart]:
    shown = [(label, row) for label, row in labelled if row["status"] == OK][:_MOST_ROWS]
    if not shown:
        return []
    points = [(row["estimate"], float(i)) for i, (_, row) in enumerate(shown)]
    limits = [(row["ci_lower"], float(i), row["ci_upper"], float(i)) for i, (_, row) in enumerate(shown)]
    axis = Axis.ratios(
        _RATIO, (row[name] for _, row in shown for name in ("ci_lower", "estimate", "ci_upper"))
    )
    return [Chart(title, axis, Axis.rows([label for label, _ in shown]), [Marks("", points, limits)])]


def estimators(title: str, analysis: pl.DataFrame) -> list[Chart]:
    rows = analysis.filter(EFFECTS, subgroup="all").iter_rows(named=True)
    return forest(f"Estimators: {title}", [(method(row) + level(row), row) for row in rows])


def subgroups(title: str, analysis: pl.DataFrame, best: Row) -> list[Chart]:
    rows = analysis.filter(EFFECTS, estimator=best["estimator"], trend_control=best["trend_control"])
    labelled = [(row["subgroup"] + level(row), row) for row in rows.iter_rows(named=True)]
    return (
        forest(f"Subgroups, by {method(best)}: {title}", labelled) if rows["subgroup"].n_unique() > 1 else []
    )


def compared(title: str, rows: pl.DataFrame, column: str) -> list[Chart]:
    """Every estimator at each value of `column`."""
    rows = rows.filter(EFFECTS, subgroup="all")
    names = list(rows[column].unique(maintain_order=True))[:_MOST_ROWS]
    if len(names) < 2:
        return []
    series: dict[str, list[Row]] = {}
    for row in rows.filter(pl.col(column).is_in(names)).iter_rows(named=True):
        series.setdefault(method(row) + level(row), []).append(row)
    marks, shown = [], list(series.items())[:7]
    for i, (label, own) in enumerate(shown):
        places = [(row, names.index(row[column]) + 0.75 * ((i + 0.5) / len(shown) - 0.5)) for row in own]
        limits = [(row["ci_lower"], y, row["ci_upper"], y) for row, y in places]
        marks.append(Marks(label, [(row["estimate"], y) for row, y in places], limits))
    axis = Axis.ratios(_RATIO, (value for own in marks for segment in own.segments for value in segment[::2]))
    return [Chart(title, axis, Axis.rows(names), marks)]


def lags(study: Study, estimates: pl.DataFrame, outcome: str, scheme: str) -> list[Chart]:
    charts = []
    for name, exposure in study.exposures.items():
        labels = {f"{name}_lag{lag}": f"lag {lag}" for lag in exposure.each_lag or []}
        own = estimates.filter(pl.col("exposure").is_in(list(labels)), outcome=outcome, scheme=scheme)
        charts += compared(
            f"By lag in days: {name}", own.with_columns(lag=pl.col("exposure").replace(labels)), "lag"
        )
    return charts


def periods(study: Study) -> list[Chart]:
    if study.design == "time_stratified":
        return _referent_days(study)
    if study.design == "usual_frequency":
        times = [(name, e.effect_time or 0, e.total_time or 0) for name, e in study.exposures.items()]
        return _period_bars(
            [(name, (0, effect), [(effect, total)]) for name, effect, total in times], "Time before the event"
        )
    if study.design != "claims":
        return []
    bars = []
    for name, scheme in study.schemes.items():
        spans = [
            (float(scheme.lag_days + end), float(scheme.lag_days + end + scheme.period_days))
            for end in scheme.period_ends
        ]
        many = len(spans) > 100 and not scheme.offsets
        bars.append((name, spans[0], [(spans[1][0], spans[-1][1])] if many else spans[1:]))
    return _period_bars(bars, "Days before the end of the index date")


def observed_periods(prevalence: pl.DataFrame) -> list[Chart]:
    """The periods of a person-period table, which only its data can tell."""
    times = sorted(set(prevalence["before"]))
    if not times:
        return []
    marks = [Marks("case period", [(0, 0)]), Marks("control periods", [(time, 0) for time in times if time])]
    return [
        Chart(
            "The periods",
            Axis.linear("Time before the case period", times, reverse=True),
            Axis.rows([""]),
            marks,
        )
    ]


def attrition(title: str, rows: pl.DataFrame) -> list[Chart]:
    rows = rows.drop_nulls("remaining").filter(~pl.col("step").str.starts_with("days"))
    if not rows["remaining"].sum():
        return []
    bars = [(0.0, float(i), float(left), float(i)) for i, left in enumerate(rows["remaining"])]
    axis = Axis.linear("Left after the step", [0, *rows["remaining"]])
    return [
        Chart(f"Attrition: {title}", axis, Axis.rows(list(rows["step"])), [Marks(segments=bars, width=13)])
    ]


def exposure(title: str, prevalence: pl.DataFrame, unit: str) -> list[Chart]:
    rows = (
        prevalence.drop_nulls()
        .filter(pl.col("people") > 0)
        .with_columns(share=100 * pl.col("exposed") / pl.col("people"))
    )
    if not len(rows):
        return []
    marks = []
    for role, label in _ROLES.items():
        if line := rows.filter(role=role).sort("before").select("before", "share").rows():
            marks.append(Marks(label, line if len(line) < 30 else line[:1], line=line))
    x = Axis.linear(f"{unit} before the case period", rows["before"], reverse=True)
    return [
        Chart(
            f"Exposure before the index date: {title}",
            x,
            Axis.linear("Exposed (%)", [0, *rows["share"]]),
            marks,
        )
    ]


def decomposition(title: str, parts: pl.DataFrame) -> list[Chart]:
    parts = parts.drop_nulls().with_columns(pl.col("date").cast(pl.Int32))
    if not len(parts):
        return []
    parts = parts.gather_every(1 + len(parts) // 4000)
    x = Axis.dates(parts["date"])
    return [
        Chart(
            f"{title}: {meaning}",
            x,
            Axis.linear("", parts[name]),
            [Marks(line=parts.select("date", name).rows())],
            80,
        )
        for name, meaning in {
            "value": "the daily series",
            "year": "yearly means",
            "month": "monthly means of the rest",
            "week": "weekly means of the rest",
            "day": "the daily remainder",
        }.items()
    ]


def timeline(spans: Sequence[Span], has_dates: bool) -> list[Chart]:
    def row(span: Span) -> str:
        return f"{span[0].split()[-1]}s: {span[1]}"

    names = list(dict.fromkeys(map(row, spans)))
    marks = []
    for kind in dict.fromkeys(kind for kind, *_ in spans):
        own = [
            (first, last + 1.0, float(names.index(row(span))))
            for span in spans
            if span[0] == kind
            for _, _, first, last in [span]
        ]
        points = (
            [(first + 0.5, y) for first, _, y in own]
            if kind in ("dispensing", "event", "case period")
            else []
        )
        bars = (
            []
            if kind in ("dispensing", "event")
            else [(a + 0.03 * (b - a) * ("period" in kind), y, b, y) for a, b, y in own]
        )
        marks.append(Marks(kind, points, bars, width=12))
    days = [day for _, _, first, last in spans for day in (first, last + 1)]
    return [
        Chart(
            "Timeline",
            Axis.dates(days) if has_dates else Axis.linear("Day", days),
            Axis.rows(names),
            marks,
        )
    ]


def _period_bars(
    bars: Sequence[tuple[str, tuple[float, float], Sequence[tuple[float, float]]]], unit: str
) -> list[Chart]:
    bars = bars[:_MOST_ROWS]
    longest = max(end for _, _, controls in bars for _, end in controls)

    def drawn(span: tuple[float, float], row: int) -> tuple[float, float, float, float]:
        """With a gap between neighbours, and never too thin to see."""
        start, end = span
        return start, row, max(end - min(0.15 * (end - start), longest / 250), start + longest / 250), row

    case = Marks("case period", segments=[drawn(span, i) for i, (_, span, _) in enumerate(bars)], width=17)
    control = Marks(
        "control periods", segments=[drawn(s, i) for i, (_, _, own) in enumerate(bars) for s in own], width=9
    )
    return [
        Chart(
            "The periods",
            Axis.linear(unit, [0, longest], reverse=True),
            Axis.rows([bar[0] for bar in bars]),
            [case, control],
        )
    ]


def _referent_days(study: Study) -> list[Chart]:
    """For an event in the middle of its month or stratum."""
    days = {"time_stratified": [-14, -7, 7, 14]} if not study.schemes else {}
    for name, scheme in study.schemes.items():
        half = scheme.stratum_days // 2
        days[name] = {
            "time_stratified": [-14, -7, 7, 14],
            "symmetric": [side * offset for offset in scheme.offsets or [7] for side in (-1, 1)],
            "fixed_strata": [
                d for d in range(-half, scheme.stratum_days - half) if abs(d) > scheme.exclusion_days
            ],
        }[scheme.referents]
    event = Marks("event day", [(0, i) for i in range(len(days))])
    referent = Marks("referent days", [(day, i) for i, own in enumerate(days.values()) for day in own])
    x = Axis.linear(
        "Days from an event in the middle of its stratum", [0, *(day for day, _ in referent.points)]
    )
    return [Chart("The referent days", x, Axis.rows(list(days)), [event, referent])]
