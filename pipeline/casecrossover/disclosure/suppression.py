"""The results as they may leave a secure environment: aggregates only, with small counts hidden."""

import re
from typing import Any

import polars as pl

from casecrossover.diagnostics.catalogue import DIAGNOSTICS
from casecrossover.errors import StudyError
from casecrossover.estimators.trend_controls import TREND_CONTROLS
from casecrossover.tables.bundle import Tables
from casecrossover.tables.catalogue import TABLES, Leaves

_COUNTS = ("n_cases", "n_informative")
_NUMBERS = ("estimate", "ci_lower", "ci_upper", "log_se", "p_value", "p_bonferroni", "p_fdr", "n_failed")
_FROM_COUNTS = [name for name, diagnostic in DIAGNOSTICS.items() if diagnostic.discloses_count]
_ACROSS_LEVELS = [name for name, diagnostic in DIAGNOSTICS.items() if diagnostic.compares_subgroups]
_HIDDEN = "suppressed: rests on a small count"


class _Ledger:
    """The counts published so far. A new one must not differ from a related one by a small count."""

    def __init__(self, threshold: int) -> None:
        self.threshold = threshold
        self.published: dict[object, set[int]] = {None: {0}}  # None: related to everything

    def allows(self, count: int, *scopes: object) -> bool:
        near = [count + side * gap for gap in range(1, self.threshold) for side in (-1, 1)]
        related = [self.published.get(scope, set()) for scope in (None, *scopes)]
        return any(count in counts for counts in related) or all(
            counts.isdisjoint(near) for counts in related
        )

    def publish(self, count: int, scope: object) -> int | None:
        if not self.allows(count, scope):
            return None
        self.published.setdefault(scope, set()).add(count)
        return count


def releasable(tables: Tables, min_cell_count: int) -> Tables:
    if not isinstance(min_cell_count, int) or not 1 <= min_cell_count <= 1000:
        raise StudyError(f"--min-cell-count is {min_cell_count}. Give a whole number from 1 to 1000.")
    frames = {name: rows for name, rows in tables.frames.items() if TABLES[name].leaves is not Leaves.NEVER}
    allowed = Tables(tables.study, frames, tables.warnings)
    return _suppress(_without_rare_codes(allowed, min_cell_count), min_cell_count)


def _suppress(tables: Tables, threshold: int) -> Tables:
    ledger = _Ledger(threshold)
    attrition = _attrition(tables["attrition"], ledger)
    annotated = _estimates(tables.annotated, ledger)
    analysis = ["exposure", "outcome", "scheme", "subgroup"]
    shown = annotated.group_by(analysis).agg(is_sparse=(pl.col("status") == _HIDDEN).any())
    of_no_level = pl.col("exposure").is_null() | pl.col("diagnostic").is_in(_ACROSS_LEVELS)
    named = pl.col("subgroup").is_null() | pl.col("subgroup").is_in(
        [*shown["subgroup"], *tables.study.subgroups]
    )
    # A warning can quote a count, a rare code or a file name.
    warnings = [
        re.sub(
            r"(?<![\w.-])\d[\d,-]*(?![\w%])(?!\))|\(\d[\d,]*\)",
            "(hidden)",
            re.sub(r" Codes that do occur:.*", "", w),
        )
        for w in tables.warnings
    ]
    diagnostics = (
        tables["diagnostics"]
        .join(shown, on=analysis, how="left", maintain_order="left")
        .filter(pl.col("is_sparse").is_not_null() | (of_no_level & named))
        .with_columns(
            value=pl.when(
                ~pl.col("is_sparse").fill_null(False), ~pl.col("diagnostic").is_in(_FROM_COUNTS)
            ).then("value"),
            message=pl.col("message").replace(tables.warnings, warnings) if warnings else pl.col("message"),
        )
        .drop("is_sparse")
    )
    frames = {
        "estimates": annotated.select(tables["estimates"].columns),
        "notes": annotated.select(tables["notes"].columns),
        "attrition": attrition,
        "diagnostics": diagnostics,
        "prevalence": _prevalence(tables, threshold),
    }
    return tables.changed(frames, warnings)


def _without_rare_codes(tables: Tables, threshold: int) -> Tables:
    """A screen names exposures from the data, so a name can tell that one person had that drug."""
    if not any(exposure.is_screen for exposure in tables.study.exposures.values()):
        return tables
    informative = (
        tables["estimates"].group_by("exposure", maintain_order=True).agg(pl.col("n_informative").max())
    )
    rare = [
        name for name, most in informative.rows() if most < threshold and name not in tables.study.exposures
    ]
    if not rare:
        return tables
    aliases = {name: f"rare_code_{i}" for i, name in enumerate(rare, 1)}
    any_name = re.compile(rf"(?<!\w)({'|'.join(map(re.escape, sorted(rare, key=len, reverse=True)))})(?!\w)")

    def hidden(text: str) -> str:
        return any_name.sub(lambda found: aliases[found[0]], text)

    def renamed(table: pl.DataFrame) -> pl.DataFrame:
        texts = table.select(pl.col(pl.String))
        return table.with_columns(
            column.replace({t: hidden(t) for t in column.drop_nulls().unique()}) for column in texts
        )

    frames = {name: renamed(rows) for name, rows in tables.frames.items()}
    return tables.changed(frames, list(map(hidden, tables.warnings)))


def _attrition(table: pl.DataFrame, ledger: _Ledger) -> pl.DataFrame:
    rows = table.to_dicts()
    # Shared steps first, from the last, as the analysed cases matter most to a reader.
    rows.reverse()
    for row in sorted(rows, key=lambda row: (bool(row["exposure"]), row["step"].startswith("for "))):
        row["before"] = row["remaining"] + row["dropped"]
        row["remaining"] = ledger.publish(row["remaining"], row["exposure"])
    for row in rows:
        if row["dropped"] and (
            row["remaining"] is None or ledger.publish(row["before"], row["exposure"]) is None
        ):
            row["dropped"] = None
    return pl.DataFrame(rows[::-1], schema=table.schema)


def _estimates(table: pl.DataFrame, ledger: _Ledger) -> pl.DataFrame:
    threshold = ledger.threshold
    # Of a level with very few cases, even the name says too much.
    is_rare = pl.col("split").is_not_null() & (
        pl.col("n_cases").max().over("exposure", "outcome", "scheme", "subgroup") < threshold
    )
    rows = table.with_columns(is_rare=is_rare).to_dicts()
    splits: dict[tuple[str, str, str], list[dict[str, Any]]] = {}
    hidden_totals = set()
    for row in rows:
        if row["sparsest"] < threshold and (row["n_informative"] or row["estimate"]) and threshold > 1:
            row |= dict.fromkeys(_NUMBERS) | {"status": _HIDDEN}
        if row["split"] is None:
            row |= {name: ledger.publish(row[name], row["exposure"]) for name in _COUNTS}
            if None in (row[name] for name in _COUNTS):
                hidden_totals.add((row["exposure"], row["outcome"]))
        else:
            splits.setdefault((row["exposure"], row["outcome"], row["split"]), []).append(row)

    # Levels add up to their total, so a split shows all its counts or none.
    for (exposure, outcome, _), levels in splits.items():
        within = _Ledger(threshold)
        counts = {(row["subgroup"], row[name]) for row in levels for name in _COUNTS}
        safe = all(
            within.publish(n, level) is not None and ledger.allows(n, exposure, (exposure, outcome))
            for level, n in counts
        )
        if safe and (exposure, outcome) not in hidden_totals:
            ledger.published.setdefault((exposure, outcome), set()).update(n for _, n in counts)
        else:
            for row in levels:
                row |= dict.fromkeys(_COUNTS)
    return pl.DataFrame([row for row in rows if not row["is_rare"]], schema=table.schema)


def _prevalence(tables: Tables, threshold: int) -> pl.DataFrame:
    """Neighbouring days differ by a person or two, so these counts are rounded as well."""
    exposed, people = pl.col("exposed"), pl.col("people")
    # One person can fill many windows, so a curve can be high and still rest on a few.
    roles = {name: control.group or "case" for name, control in TREND_CONTROLS.items()}
    role = pl.col("trend_control").replace(roles).alias("role")
    fits = tables.annotated.filter(subgroup="all").group_by("exposure", "outcome", "scheme", role)
    sparse = fits.agg(pl.col("sparsest").max()).filter(pl.col("sparsest") < threshold)
    return (
        tables["prevalence"]
        .filter(exposed >= threshold, people - exposed >= threshold)
        .join(sparse, on=sparse.columns[:-1], how="anti", maintain_order="left")
        .with_columns((pl.col("exposed", "people") + threshold // 2) // threshold * threshold)
    )
