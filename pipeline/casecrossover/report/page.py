"""report.html: one self-contained page."""

import threading
import uuid
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from importlib.resources import files
from itertools import count
from pathlib import Path

import jinja2
import polars as pl
from markupsafe import Markup

from casecrossover.designs.wording import Assumption
from casecrossover.estimators.fit import OK
from casecrossover.report import narrative, plots
from casecrossover.report.assumptions import assumptions
from casecrossover.report.methods import methods, references
from casecrossover.report.overview import Overview, headlines
from casecrossover.runtime.destination import REPORT
from casecrossover.runtime.permissions import copy_access
from casecrossover.tables.bundle import Tables

_IN_FULL = 4  # analyses with a section of their own
_STRONGEST = 25
_LISTED = 2000
_VERDICTS = {"warn": "checked: in doubt", "pass": "checked: no sign against"}


def prepare_report() -> None:
    """Start to load Matplotlib, which is slow, so that it loads while DuckDB scans."""

    def load() -> None:
        with suppress(Exception):  # which arises again when the report is written
            import_module("casecrossover.report.svg")

    threading.Thread(target=load, name="casecrossover-report").start()


def write_report(tables: Tables, folder: Path, min_cell_count: int | None = None) -> Path:
    study, rows = tables.study, headlines(tables)
    overall = [row for row in rows if row["subgroup"] == "all"]
    by_strength = sorted((row for row in rows if row["status"] == OK), key=lambda row: row["p_value"])
    keys = list(dict.fromkeys((row["exposure"], row["outcome"], row["scheme"]) for row in overall))
    is_screen = len(keys) > _IN_FULL
    if is_screen:
        keys = list(
            dict.fromkeys([*((row["exposure"], row["outcome"], row["scheme"]) for row in by_strength), *keys])
        )
    shown = [Overview(tables, key) for key in keys[:_IN_FULL]]
    pairs = {overview.key[:2]: overview for overview in reversed(shown)}
    varying = [name for name in ("outcome", "scheme", "subgroup") if len({row[name] for row in rows}) > 1]
    strongest = [
        (" / ".join(row[name] for name in ("term", *varying)), row) for row in by_strength[:_STRONGEST]
    ]

    paragraph = methods(study)
    page = _template().render(
        answers=[
            narrative.answer(study, row) for row in ((by_strength or overall)[:1] if is_screen else overall)
        ],
        is_screen=is_screen,
        everything=rows,
        discoveries=sum(row["p_fdr"] is not None and row["p_fdr"] < 0.05 for row in by_strength),
        strongest=[row for _, row in strongest],
        strongest_charts=plots.forest(
            f"The {len(strongest)} estimates with the smallest p-values", strongest
        ),
        most_listed=_LISTED,
        warnings=tables.warnings,
        doubts=tables["diagnostics"]
        .filter(pl.col("diagnostic") != "warning", verdict="warn")["diagnostic"]
        .unique(maintain_order=True)
        .to_list(),
        shown=shown,
        comparisons=[chart for pair in reversed(pairs.values()) for chart in pair.plot("schemes")]
        + shown[0].plot("lags")[:10],
        tables=tables,
        assumptions=list(_judged_assumptions(tables)),
        methods=paragraph,
        references=references(paragraph),
        min_cell_count=min_cell_count,
    )
    partial = folder / f".{uuid.uuid4().hex}.partial"
    try:
        partial.write_text(page, "utf-8")
        if (folder / REPORT).exists():
            copy_access(folder / REPORT, partial)
        return partial.replace(folder / REPORT)
    finally:
        partial.unlink(missing_ok=True)


def _judged_assumptions(tables: Tables) -> Iterator[tuple[Assumption, str]]:
    for assumption in assumptions(tables.study):
        if assumption.diagnostic is None:
            yield assumption, "the data cannot check it"
            continue
        verdicts = set(tables["diagnostics"].filter(diagnostic=assumption.diagnostic)["verdict"])
        worst = next((verdict for verdict in _VERDICTS if verdict in verdicts), None)
        yield assumption, _VERDICTS[worst] if worst else "can be checked, but was not"


def _template() -> jinja2.Template:
    from casecrossover.report.svg import svg  # and with it Matplotlib, which only a report needs

    numbers = count(1)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "svg": lambda chart: Markup(svg(chart, f"figure{next(numbers)}-")),
        "ratio": narrative.ratio,
        "method": plots.method,
        "count": lambda value: "hidden" if value is None else f"{value:,}",
        "number": _number,
        "p": lambda value: "" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}",
    }
    return environment.from_string((files("casecrossover.report") / "templates" / REPORT).read_text("utf-8"))


def _number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if 1000 <= value < 1e12 else f"{value:.3g}"
