"""The table that stands for a `Results` at a terminal and in a notebook."""

from html import escape
from typing import NamedTuple

import polars as pl

from casecrossover.analysis.answers import Headline, headlines
from casecrossover.analysis.diagnostics.declaration import ANALYSIS, ESTIMATE, key_of
from casecrossover.analysis.probes.catalogue import PROBES
from casecrossover.analysis.signals import FALSE_DISCOVERY_RATE, IS_SIGNAL
from casecrossover.designs.shared.days import POOLED
from casecrossover.engine.progress import text_table
from casecrossover.errors import counted, listing
from casecrossover.model import EVERYONE
from casecrossover.report import labels, narrative
from casecrossover.report.answers import found_by_screen, found_rows, lines_at, lines_of, ranked
from casecrossover.report.labels import Row
from casecrossover.stats.intervals import METHODS
from casecrossover.study.primary import is_primary
from casecrossover.study.variants import MAIN
from casecrossover.tables import VARIANT, Tables

_SHOWN = 60  # rows, unless there are more answers
_MOST_ANALYSES = 3  # that a caveat names
_NAMES = (VARIANT, *ESTIMATE, "ci_method")


class _Display(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def as_text(tables: Tables) -> str:
    """Set the table for a terminal, with its caveats under it."""
    header, rows, notes = _display(tables)
    return "\n".join([text_table(header, rows), *notes])


def as_html(tables: Tables) -> str:
    """Set the table for a notebook, with its caveats and the run's warnings under it."""
    header, rows, notes = _display(tables)
    head = "".join(f"<th>{name}</th>" for name in header)
    body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows)
    notes += [f"Warning: {warning}" for warning in tables.every_warning]
    paragraphs = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{paragraphs}"


def _display(tables: Tables) -> _Display:
    """Lead with the answers, of which only a screen's can be left out, and add other estimates."""
    caveats, quoted = dict[str, dict[str, None]](), list[tuple[Row, str]]()  # each with its analyses

    def marked(row: Row, headline: Headline, variant: str) -> tuple[Row, str]:
        name = labels.analysis(key_of(row)) + ("" if variant == MAIN else f" ({variant})")
        for caveat in headline.caveats:
            # A probe's figures are those of one analysis, which it therefore names.
            caveats.setdefault(str(caveat), {}).update({name: None} if caveat.code in PROBES else {})
        numbers = "".join(f"[{list(caveats).index(str(one)) + 1}]" for one in headline.caveats)
        verdict = "no" if headline.is_withheld else "primary" if _leads(tables, row, variant) else "yes"
        return {**row, VARIANT: variant}, f"{verdict} {numbers}".strip() if narrative.has_limit(row) else ""

    for variant, one in tables.by_variant.items():
        quoted += [
            marked(*line, variant) for line in lines_of(one, ~found_by_screen(one.study)) if line.is_overall
        ]
    of_screen = []
    if tables.study.has_screen:
        in_rank = ranked(found_rows(tables).filter(subgroup=EVERYONE))
        quoted += [marked(*line, MAIN) for line in lines_at(tables, in_rank.head(_SHOWN))]
        signals = counted(in_rank.select(IS_SIGNAL.sum()).item(), "signal")
        of_screen.append(
            f"The screen has {signals} at a false discovery rate of {FALSE_DISCOVERY_RATE:.0%}. Signals come "
            "first, and its other ratios may well be chance."
        )

    asked_for = [name for name, method in METHODS.items() if method.replicates or name == "empirical"]
    is_wanted = pl.col("preferred") | pl.col("ci_method").is_in(asked_for)
    is_left = ~pl.col("index").is_in([row["index"] for row, _ in quoted if row[VARIANT] == MAIN])
    others = tables.annotated.with_row_index().select(pl.col("index").filter(is_wanted, is_left))["index"]
    filling = tables.annotated.with_row_index()[others.head(max(_SHOWN - len(quoted), 0))]
    of_those = tables.annotated.with_row_index().join(filling, on=ANALYSIS, how="semi", maintain_order="left")
    found = headlines(tables.study, of_those, tables["diagnostics"])
    headline_of = {row["index"]: headline for headline in found for row in headline.rows}
    shown = quoted + [
        marked(row, headline_of[row["index"]], MAIN)
        if row["index"] in headline_of
        else ({**row, VARIANT: MAIN}, "")
        for row in filling.iter_rows(named=True)
    ]
    names = [name for name in _NAMES if any(not _is_plain(name, row) for row, _ in shown)]
    rows = [
        [
            *(row[name] for name in names),
            narrative.ratio(row),
            f"{row['n_cases']:,}",
            f"{row['n_informative']:,}",
            mark,
        ]
        for row, mark in shown
    ]
    are_several = len({(row[VARIANT], *key_of(row)) for row, _ in shown}) > 1
    notes = [
        f"[{number}] {f'{listing(analyses, _MOST_ANALYSES)}: ' if analyses and are_several else ''}{words}"
        for number, (words, analyses) in enumerate(caveats.items(), 1)
    ]
    if left_out := len(others) + len(quoted) - len(shown):
        notes.insert(0, f"... and {left_out:,} more, in the estimates table.")
    ratio = f"ratio ({narrative.limits_name(tables.study)})"
    return _Display([*names, ratio, "cases", "informative", "quote"], rows, notes + of_screen)


def _leads(tables: Tables, row: Row, variant: str) -> bool:
    return variant == MAIN and row["subgroup"] in (EVERYONE, POOLED) and is_primary(tables.study, row)


def _is_plain(column: str, row: Row) -> bool:
    """Say whether a cell says only what goes without saying."""
    plain = {VARIANT: MAIN, "subgroup": EVERYONE, "trend_control": "none", "term": row["exposure"]}
    return bool(column in plain and row[column] == plain[column])
