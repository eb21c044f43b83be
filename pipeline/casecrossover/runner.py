"""The flow of a run: study, inputs, design, estimates, results folder."""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from casecrossover.analysis.diagnostics import Check, table
from casecrossover.analysis.estimates import analyse
from casecrossover.designs import design_of
from casecrossover.designs.claims.tracks import code_lists
from casecrossover.errors import CaseCrossoverError, disk_full, is_disk_full, raise_all
from casecrossover.ingest import omop
from casecrossover.ingest.checks import Gate, profile
from casecrossover.ingest.codes import CodeList, warn_if_unmatched
from casecrossover.ingest.contracts import frame_schema
from casecrossover.ingest.convert import Conversions
from casecrossover.ingest.inputs import Inputs
from casecrossover.ingest.opening import Opener
from casecrossover.ingest.table import Table
from casecrossover.reduction.base import Run, Step
from casecrossover.results import folder
from casecrossover.results.report import write_report
from casecrossover.results.view import Results
from casecrossover.runtime import cluster
from casecrossover.runtime.destination import REPORT, Destination, claim
from casecrossover.runtime.engine import Resources, Session
from casecrossover.runtime.progress import Warnings, log, step
from casecrossover.runtime.scratch import until_exit, working_folder
from casecrossover.study.load import StudyLike, load_study
from casecrossover.study.model import Study

PathLike = str | os.PathLike[str]


def run(
    study: StudyLike,
    out: PathLike | None = None,
    *,
    data: Mapping[str, Any] | None = None,
    memory_limit: str | None = None,
    threads: int | None = None,
    temp_dir: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    force: bool = False,
    report: bool = True,
) -> Results:
    """Run a study: a study file, a run's manifest.json, a dict or a `Study`.

    `out` is the results folder. Without it the results last until Python exits, and get no report.
    `data` gives tables by name: paths, Polars, pandas or Arrow tables, or DuckDB relations.
    `scheduler` is the address of a Dask scheduler, or a Dask Client. The rest are the flags of
    `casecrossover run`.
    """
    checked, resources = load_study(study, data or {}), Resources.parse(memory_limit, threads)
    temp, warnings = Path(temp_dir).absolute() if temp_dir else None, Warnings()
    with (
        _plain_errors(),
        claim(until_exit(temp) / uuid.uuid4().hex if out is None else Path(out), "results") as target,
        working_folder(temp or target.staging.parent) as work,
        Session(work, resources) as session,
    ):
        inputs = Inputs.find(session, checked, data or {}, work, warnings)
        identity = folder.describe_run(checked, inputs.fingerprints())
        if not force and folder.is_current(target.folder, target.earlier, identity):
            return _reuse(target, report)

        conversions = Conversions(
            target.staging / folder.CONVERTED, None if force else target.folder / folder.CONVERTED
        )
        widened, tables, errors = _open(checked, inputs, Opener(session, conversions, warnings))
        raise_all(errors)
        person_level = target.staging / folder.PERSON_LEVEL
        person_level.mkdir(exist_ok=True)
        with cluster.start(session, work, resources, workers, scheduler) as pool:
            found = _compute(
                Run(
                    widened,
                    tables,
                    session,
                    pool,
                    Gate(session, person_level),
                    warnings,
                    work,
                    person_level,
                )
            )

        with step("Writing results"):
            found.write(target.staging)
            (target.staging / folder.STAGES).write_text(json.dumps(session.stages), "utf-8")
            if report and out is not None:
                write_report(found, target.staging)
            folder.write_manifest(target.staging, "results", {**identity, "warnings": warnings})
            target.publish()
        return Results(target.folder)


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
        _plain_errors(),
        working_folder(temp and temp.absolute()) as work,
        Session(work, resources) as session,
    ):
        inputs = Inputs.find(session, checked, data, work, warnings)
        checked, tables, errors = _open(checked, inputs, Opener(session, Conversions(work), warnings))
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


def _open(
    study: Study, inputs: Inputs, opener: Opener
) -> tuple[Study, dict[str, Table], list[CaseCrossoverError]]:
    design, study = design_of(study), study.changed(data=inputs.sources)
    tables, errors = inputs.open(opener, design.requests(study))
    if ancestors := tables.pop("concept_ancestor", None):
        study = omop.with_descendants(opener.session, study, ancestors)
    if not errors:
        try:
            design.refuse(study, tables)
        except CaseCrossoverError as error:
            errors.append(error)
    return study, tables, errors


def _compute(context: Run) -> folder.Tables:
    study, warnings = context.study, context.warnings
    reduced = design_of(study).reduce(context)
    context.gate.warn_of_quarantine(warnings)
    findings = analyse(study, reduced.analyses, context.workers, warnings)
    quarantined = [
        Step(None, None, None, f"{name} rows quarantined", faulty, rows - faulty)
        for name, (faulty, rows) in context.gate.quarantined.items()
    ]
    noted = table(
        Check(None, None, None, None, "warning", None, None, "warn", warning) for warning in warnings
    )
    return folder.Tables(
        study,
        findings.estimates,
        findings.notes,
        pl.DataFrame(quarantined + reduced.attrition, frame_schema("attrition"), orient="row"),
        pl.concat([findings.diagnostics, noted]),
        reduced.tables.get("prevalence", folder.empty("prevalence")),
        reduced.tables.get("decomposition", folder.empty("decomposition")),
        warnings,
    )


def _reuse(target: Destination, report: bool) -> Results:
    log.info("The study and its inputs are unchanged, so the results stand. --force computes them again.")
    results = Results(target.folder)
    for warning in results.warnings:
        log.warning("%s", warning)
    if report and not (target.folder / REPORT).exists():
        results.report()
    return results


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except (OSError, pl.exceptions.PolarsError) as error:
        if is_disk_full(error):
            raise disk_full() from None
        if isinstance(error, OSError) and error.filename:
            raise CaseCrossoverError(
                f"{error.filename}: {error.strerror}. Check the path and its permissions."
            ) from None
        raise
