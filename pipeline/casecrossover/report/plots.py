"""Each plot of the results, as charts. A plot with nothing to show is an empty list."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import polars as pl

from casecrossover.report.chart import COLOURS, MOST_ROWS, Axis, Chart, Marks
from casecrossover.report.narrative import has_limit, limits_name
from casecrossover.study.model import Study

Row = Mapping[str, Any]
_ROLES = {
    "case": "cases",
    "self": "the cases, earlier",
    "time_controls": "time controls",
    "future_cases": "future cases",
}
EFFECTS = pl.col("preferred") & pl.col("is_effect") & (pl.max_horizontal("ci_lower", "ci_upper") > 0)


def method(row: Row) -> str:
    return str(row["estimator"] + ("" if row["trend_control"] == "none" else f" / {row['trend_control']}"))


def level(row: Row) -> str:
    """The exposure's level, as a suffix, where it has several."""
    return str(row["term"].removeprefix(row["exposure"]))


def _ratio_axis(study: Study, rows: Iterable[Row]) -> Axis:
    values = []
    for row in rows:
        values += [row[name] for name in ("ci_lower", "estimate", "ci_upper") if row[name]]
        if not row["ci_upper"]:
            values.append(4 * row["ci_lower"])  # room to show that it has no end
        elif not row["ci_lower"]:
            values.append(row["ci_upper"] / 4)
    return Axis.ratios(f"Ratio with {limits_name(study)} (log scale)", values)


def _intervals(label: str, placed: Sequence[tuple[Row, float]], axis: Axis) -> Marks:
    """An interval with no limit on one side runs to the edge."""
    points = [(row["estimate"], y) for row, y in placed if row["estimate"] is not None]
    limits = [(row["ci_lower"] or axis.start, y, row["ci_upper"] or axis.end, y) for row, y in placed]
    return Marks(label, points, limits)


def forest(study: Study, title: str, labelled: Sequence[tuple[str, Row]]) -> list[Chart]:
    shown = [(label, row) for label, row in labelled if has_limit(row)][:MOST_ROWS]
    if not shown:
        return []
    axis = _ratio_axis(study, (row for _, row in shown))
    marks = _intervals("", [(row, i) for i, (_, row) in enumerate(shown)], axis)
    return [Chart(title, axis, Axis.rows([label for label, _ in shown]), [marks])]


def estimators(study: Study, title: str, analysis: pl.DataFrame) -> list[Chart]:
    rows = analysis.filter(EFFECTS, subgroup="all").iter_rows(named=True)
    return forest(study, f"Estimators: {title}", [(method(row) + level(row), row) for row in rows])


def subgroups(study: Study, title: str, analysis: pl.DataFrame, best: Row) -> list[Chart]:
    rows = analysis.filter(EFFECTS, estimator=best["estimator"], trend_control=best["trend_control"])
    labelled = [(row["subgroup"] + level(row), row) for row in rows.iter_rows(named=True)]
    return (
        forest(study, f"Subgroups, by {method(best)}: {title}", labelled)
        if rows["subgroup"].n_unique() > 1
        else []
    )


def compared(study: Study, title: str, rows: pl.DataFrame, column: str) -> list[Chart]:
    """Every estimator at each value of `column`."""
    rows = rows.filter(EFFECTS, subgroup="all")
    names = list(rows[column].unique(maintain_order=True))[:MOST_ROWS]
    if len(names) < 2:
        return []
    series: dict[str, list[Row]] = {}
    for row in rows.filter(pl.col(column).is_in(names)).iter_rows(named=True):
        series.setdefault(method(row) + level(row), []).append(row)
    marks, shown = [], list(series.items())[: len(COLOURS)]
    axis = _ratio_axis(study, (row for _, fits in shown for row in fits))
    for i, (label, fits) in enumerate(shown):
        shift = 0.75 * ((i + 0.5) / len(shown) - 0.5)
        marks.append(_intervals(label, [(row, names.index(row[column]) + shift) for row in fits], axis))
    return [Chart(title, axis, Axis.rows(names), marks)]


def lags(study: Study, estimates: pl.DataFrame, outcome: str, scheme: str) -> list[Chart]:
    charts = []
    for name, exposure in study.exposures.items():
        labels = {f"{name}_lag{lag}": f"lag {lag}" for lag in exposure.each_lag or []}
        lagged = estimates.filter(pl.col("exposure").is_in(list(labels)), outcome=outcome, scheme=scheme)
        charts += compared(
            study,
            f"By lag in days: {name}",
            lagged.with_columns(lag=pl.col("exposure").replace(labels)),
            "lag",
        )
    return charts


def attrition(title: str, rows: pl.DataFrame) -> list[Chart]:
    rows = rows.drop_nulls("remaining").filter(~pl.col("step").str.starts_with("days"))
    if not rows["remaining"].sum():
        return []
    bars = [(0.0, i - 0.3, float(left), i + 0.3) for i, left in enumerate(rows["remaining"])]
    axis = Axis.linear("Left after the step", [0, *rows["remaining"]])
    return [Chart(f"Attrition: {title}", axis, Axis.rows(list(rows["step"])), [Marks(bars=bars)])]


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
