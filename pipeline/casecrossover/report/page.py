"""report.html: one self-contained page."""

import threading
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.resources import files
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import polars as pl
from markupsafe import Markup

from casecrossover.analysis.headline import Headline, headlines
from casecrossover.designs.wording import Assumption
from casecrossover.diagnostics.catalogue import DIAGNOSTICS
from casecrossover.estimators.intervals import METHODS
from casecrossover.report import narrative, plots
from casecrossover.report.assumptions import assumptions
from casecrossover.report.chart import Chart
from casecrossover.report.methods import methods, references
from casecrossover.report.overview import Overview
from casecrossover.runtime.destination import REPORT
from casecrossover.runtime.permissions import copy_access
from casecrossover.study.model import Study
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


class _Quoted(NamedTuple):
    """A line of the table of all analyses."""

    row: narrative.Row
    headline: Headline


def write_report(tables: Tables, folder: Path) -> Path:
    page = _template(tables.study).render(_content(tables), min_cell_count=tables.min_cell_count)
    unfinished = folder / f".{uuid.uuid4().hex}.partial"
    try:
        unfinished.write_text(page, "utf-8")
        if (folder / REPORT).exists():
            copy_access(folder / REPORT, unfinished)
        return unfinished.replace(folder / REPORT)
    finally:
        unfinished.unlink(missing_ok=True)


def _content(tables: Tables) -> dict[str, Any]:
    study = tables.study
    found = list(headlines(study, tables.annotated, tables["diagnostics"]))
    overall = [headline for headline in found if headline.row["subgroup"] == "all"]
    lines = [_Quoted(row, headline) for headline in found for row in headline.rows]
    by_strength = sorted(
        (line for line in lines if line.row["p_value"] is not None and not line.headline.is_withheld),
        key=lambda line: line.row["p_value"],
    )
    is_screen = len(overall) > _IN_FULL
    leading = [line.headline for line in by_strength] + overall if is_screen else overall
    keys = dict.fromkeys((one.row["exposure"], one.row["outcome"], one.row["scheme"]) for one in leading)
    shown = [Overview(tables, key) for key in list(keys)[:_IN_FULL]]
    pairs: dict[tuple[str, ...], Overview] = {}
    for overview in shown:
        pairs.setdefault(overview.key[:2], overview)
    strongest = by_strength[:_STRONGEST]
    listed = lines[:_LISTED]
    doubts = tables["diagnostics"].filter(pl.col("diagnostic") != "warning", verdict="warn")["diagnostic"]
    return {
        "tables": tables,
        "limits": narrative.limits_name(study),
        "answers": [narrative.answer(study, one) for one in (leading[:1] if is_screen else leading)],
        "is_screen": is_screen,
        "estimates": len(lines),
        "discoveries": sum(row["p_fdr"] is not None and row["p_fdr"] < 0.05 for row, _ in by_strength),
        "strongest": strongest,
        "strongest_charts": _strongest_charts(study, strongest, lines),
        "listed": listed,
        "caveats": list(dict.fromkeys(words for _, one in strongest + listed for words in one.caveats)),
        "warnings": tables.warnings,
        "doubts": doubts.unique(maintain_order=True).to_list(),
        "shown": shown,
        "comparisons": [chart for pair in pairs.values() for chart in pair.plot("schemes")]
        + shown[0].plot("lags")[:10],
        "assumptions": list(_judged_assumptions(tables)),
        "methods": methods(tables),
        "references": references(study),
        "diagnostics": DIAGNOSTICS,
        "intervals": METHODS,
    }


def _strongest_charts(study: Study, strongest: list[_Quoted], lines: list[_Quoted]) -> list[Chart]:
    varying = [name for name in ("outcome", "scheme", "subgroup") if len({row[name] for row, _ in lines}) > 1]
    labelled = [(" / ".join(row[name] for name in ("term", *varying)), row) for row, _ in strongest]
    return plots.forest(study, f"The {len(strongest)} estimates with the smallest p-values", labelled)


def _judged_assumptions(tables: Tables) -> Iterator[tuple[Assumption, str]]:
    for assumption in assumptions(tables.study):
        if assumption.diagnostic is None:
            yield assumption, "the data cannot check it"
            continue
        verdicts = set(tables["diagnostics"].filter(diagnostic=assumption.diagnostic)["verdict"])
        worst = next((verdict for verdict in _VERDICTS if verdict in verdicts), None)
        yield assumption, _VERDICTS[worst] if worst else "can be checked, but was not"


def _template(study: Study) -> jinja2.Template:
    from casecrossover.report.svg import svg  # and with it Matplotlib, which only a report needs

    numbers = count(1)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "svg": lambda chart: Markup(svg(chart, f"figure{next(numbers)}-")),
        "ratio": narrative.ratio,
        "method": partial(narrative.method, study),
        "count": lambda value: "hidden" if value is None else f"{value:,}",
        "number": _number,
        "p": lambda value: "" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}",
    }
    return environment.from_string((files("casecrossover.report") / "templates" / REPORT).read_text("utf-8"))


def _number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if 1000 <= value < 1e12 else f"{value:.3g}"
