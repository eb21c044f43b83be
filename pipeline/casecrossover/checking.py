"""Opens a study's tables, and checks every row of them for `validate`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from casecrossover.designs import design_of
from casecrossover.designs.claims.tracks import code_lists
from casecrossover.errors import CaseCrossoverError, raise_all
from casecrossover.ingest.checks import Gate, profile
from casecrossover.ingest.codes import CodeList, warn_if_unmatched
from casecrossover.ingest.formats.convert import Conversions
from casecrossover.ingest.inputs import Inputs
from casecrossover.ingest.omop_columns import with_descendants
from casecrossover.ingest.opening import Opener
from casecrossover.ingest.table import Table
from casecrossover.runtime.engine import Session
from casecrossover.runtime.failures import plain_errors
from casecrossover.runtime.progress import Warnings, step
from casecrossover.runtime.resources import Resources
from casecrossover.runtime.scratch import working_folder
from casecrossover.study.load import StudyLike, load_study
from casecrossover.study.model import Study

PathLike = str | os.PathLike[str]


def validate(
    study: StudyLike,
    *,
    data: Mapping[str, Any] | None = None,
    memory_limit: str | None = None,
    threads: int | None = None,
    temp_dir: PathLike | None = None,
) -> pl.DataFrame:
    """Check a study and every row of its inputs. Gives a profile, or raises with all faults."""
    columns, errors = inspect(
        study, data or {}, Resources.parse(memory_limit, threads), Path(temp_dir) if temp_dir else None
    )
    raise_all(errors)
    return columns


def inspect(
    study: StudyLike, data: Mapping[str, Any], resources: Resources, temp: Path | None
) -> tuple[pl.DataFrame, list[CaseCrossoverError]]:
    """The profile of the tables that open, and everything that is wrong."""
    checked, warnings, rows = load_study(study, data), Warnings(), []
    with (
        plain_errors(),
        working_folder(temp and temp.absolute()) as work,
        Session(work, resources) as session,
    ):
        inputs = Inputs.find(session, checked, data, work, warnings)
        checked, tables, errors = open_tables(checked, inputs, Opener(session, Conversions(work), warnings))
        for name, own in tables.items():
            try:
                with step(f"Checking {name}"):
                    rows += profile(session, own)
                    lists = {
                        place: CodeList.of(codes)
                        for place, source, codes in code_lists(checked)
                        if source == name and codes
                    }
                    warn_if_unmatched(session, own, lists, warnings)
                    gate = Gate(session, work)
                    gate.admit(design_of(checked).with_study_rules(checked, own), has_faults=True)
                    gate.warn_of_quarantine(warnings)
            except CaseCrossoverError as error:
                errors.append(error)
    return pl.DataFrame(
        rows, ["table", "field", "column", "rows", "no_value", "values"], orient="row"
    ), errors


def open_tables(
    study: Study, inputs: Inputs, opener: Opener
) -> tuple[Study, dict[str, Table], list[CaseCrossoverError]]:
    design, study = design_of(study), study.changed(data=inputs.sources)
    tables, errors = inputs.open(opener, design.requests(study))
    if ancestors := tables.pop("concept_ancestor", None):
        study = with_descendants(opener.session, study, ancestors)
    if not errors:
        try:
            design.refuse(study, tables)
        except CaseCrossoverError as error:
            errors.append(error)
    return study, tables, errors
