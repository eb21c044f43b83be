"""Writes the study file that follows up one exposure and outcome of a screen."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl
import tomli_w

from casecrossover.addresses import MASK
from casecrossover.errors import StudyError, printable
from casecrossover.report import labels
from casecrossover.report.answers import ranked, screened_rows
from casecrossover.report.labels import Row
from casecrossover.report.narrative import particulars_of
from casecrossover.report.overview import narrowed
from casecrossover.results.provenance import stored_study
from casecrossover.study.codes import Screened, normal_code
from casecrossover.study.loading import check_study
from casecrossover.study.model import members_of, sides_of
from casecrossover.tables import Tables

_OF_A_SCREEN = ("each_code", "each_prefix", "min_informative", "labels", "labels_file", "code_ranges")
_PASSWORD = "${DATABASE_PASSWORD}"  # in place of one that was written out, which the results do not keep
_NOT_OF_A_COVARIATE = ("negative_control", "unit")
_VARIANTS = ("trend", "lag")  # which test the commonest causes of a false signal


def write_follow_up(tables: Tables, file: Path, exposure: str | None, outcome: str | None) -> Path:
    """Write the study of the pair with these names that is the first in rank."""
    row = _pair(tables, {"exposure": exposure, "outcome": outcome})
    comment = printable(f"# Follows up {row['exposure']} and {row['outcome']}, which a screen has found.")
    keys = tomli_w.dumps(_study_of(tables, row), multiline_strings=True)
    try:
        with file.open("x", encoding="utf-8") as opened:
            opened.write(f"{comment}\n\n{keys}")
    except FileExistsError:
        raise StudyError(f"{file} exists, and is left alone. Name another file.") from None
    except OSError as error:
        raise StudyError(f"{file}: cannot be written ({error.strerror}). Name another file.") from None
    return file


def refuse_summed(tables: Tables, kept: str) -> None:
    """Point to the follow-up for what a summed screen lacks. `kept` is such as "no covariance"."""
    if tables.study.is_summed:
        raise StudyError(
            f"A screen that is summed by pair keeps {kept}. Write the study of a pair with `follow-up`, and "
            "run that."
        )


def _pair(tables: Tables, names: Mapping[str, str | None]) -> Row:
    """Choose among the pairs of the screens, of which the primary analysis is one like any other."""
    rows = screened_rows(tables)
    if rows.is_empty():
        raise StudyError(
            "These results are of no screen, so there is no pair to follow up. Use their own study file."
        )
    given = {column: name for column, name in names.items() if name is not None}
    for column, name in given.items():
        narrowed(tables, rows, {column: name})  # which refuses a name that no pair has
    if given and (rows := rows.filter(**given)).is_empty():
        raise StudyError(
            f"The screen did not analyse {' with '.join(given.values())}, as with too few discordant cases. "
            "Choose a pair that the answers have."
        )
    return tables.annotated.row(pl.concat([ranked(rows), rows])["index"][0], named=True)


def _study_of(tables: Tables, row: Row) -> dict[str, Any]:
    """Keep of the screen's study what the pair needs, and add the variants that test its signal."""
    study, content = tables.study, stored_study(tables.study)
    needed = {row["entry"], *sides_of(study, row["entry"]), *members_of(study, row["entry"])}
    if study.analysis.mutually_adjusted:
        needed |= study.exposures.keys()
    for table in ("contrasts", "interactions"):
        content[table] = {
            name: keys for name, keys in content.get(table, {}).items() if name in needed
        } or None
    others = content["exposures"]
    for table, names, member in (
        ("exposures", needed, row["entry_member"]),
        ("outcomes", {row["outcome_entry"] or row["outcome"]}, row["outcome_member"]),
    ):
        content[table] = {
            name: _alone(tables, table, name, content[table][name], member)
            for name, entry in getattr(study, table).items()
            if name in names or (entry.negative_control and not entry.is_screen)
        }
    content |= {"primary": None, "variants": None}
    content["data"] = _tables_in_use(content)
    testing = particulars_of(check_study(_without_nulls(content), "the follow-up")).variants
    content["variants"] = {name: testing[name] for name in _VARIANTS if name in testing}
    if row["bystander_of"]:
        other = tables.annotated.filter(exposure=row["bystander_of"]).row(0, named=True)
        keys = _alone(tables, "exposures", other["entry"], others[other["entry"]], other["entry_member"])
        covariate = {name: value for name, value in keys.items() if name not in _NOT_OF_A_COVARIATE}
        content["variants"]["adjusted"] = {"covariates": {"other_drug": covariate}}
    for place in (*content["data"].values(), *content.get("raw", {}).values(), content.get("omop", {})):
        if "url" in place:
            place["url"] = place["url"].replace(MASK, _PASSWORD)
    return _without_nulls(content)


def _alone(
    tables: Tables, table: str, name: str, keys: Mapping[str, Any], member: str | None
) -> dict[str, Any]:
    """Give the keys of an entry or, if it is a screen, those that define one member by itself."""
    entry = getattr(tables.study, table)[name]
    if member is None or not entry.is_screen:
        return dict(keys)
    kept = {key: value for key, value in keys.items() if key not in _OF_A_SCREEN}
    codes = _codes(tables, table, name, member)
    if tables.study.omop and tables.study.omop.descendants and codes != [f"{member}*"]:
        # A concept would bring in its descendants, which the screen took one by one.
        kept["where"] = kept.get("where", {}) | {"code": codes}
    return kept | {"label": f"{entry.label or name} {labels.member(entry, member)}", "codes": codes}


def _codes(tables: Tables, table: str, name: str, member: str) -> list[str]:
    """List a member's codes. Those of a prefix that the screen's list holds only in part are spelled out."""
    screen: Screened = getattr(tables.study, table)[name]
    if screen.each_prefix is None or len(member) < screen.each_prefix:
        if member.endswith("*"):
            raise StudyError(
                f'The code "{member}" cannot be written in a list, where "*" ends a prefix. Drop that mark '
                "with a `query`, and screen again."
            )
        return [member]
    plain = str.strip if tables.study.matches_exactly(screen) else normal_code
    stems = [plain(code)[:-1] for code in screen.codes or () if code.strip().endswith("*")]
    if not (screen.codes or screen.code_ranges) or member.startswith(tuple(stems)):
        return [f"{member}*"]
    spellings = tables["codes"].filter(list=f"{table}.{name}", is_excluded=False)["spelling"].drop_nulls()
    return [one for one in spellings.unique(maintain_order=True) if plain(one).startswith(member)]


def _tables_in_use(content: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the further tables of codes that only the entries which have gone were read from."""
    entries = [
        one
        for table in ("exposures", "covariates", "outcomes", "history")
        for one in (content.get(table) or {}).values()
    ]
    sources = [one.get("source") for one in (*entries, content.get("cohort") or {})]
    sources.append((content.get("controls") or {}).get("nested_source"))
    read = {name for source in sources for name in (source if isinstance(source, list) else [source])}
    is_further = {
        name: keys.get("contract") and name not in ("dispensings", "events")
        for name, keys in content["data"].items()
    }
    return {name: keys for name, keys in content["data"].items() if name in read or not is_further[name]}


def _without_nulls(content: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: _without_nulls(value) if isinstance(value, Mapping) else value
        for name, value in content.items()
        if value is not None
    }
