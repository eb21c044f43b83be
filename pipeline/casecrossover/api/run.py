"""The flow of a run: study, inputs, design, estimates, results folder."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from casecrossover.analysis.diagnostics.declaration import Check, table
from casecrossover.analysis.estimates import analyse
from casecrossover.analysis.summed import analyse_sums
from casecrossover.api.open_study import OpenStudy, Options, PathLike, open_study
from casecrossover.api.variants import OpenVariant, inputs_apart, open_variants, opened_tables
from casecrossover.designs.catalogue import design_of
from casecrossover.designs.shared.pair_sums import PairSums
from casecrossover.designs.shared.run import AttritionRow, Run, attrition_table
from casecrossover.designs.shared.summaries import study_period
from casecrossover.engine.folders import REPORT, Destination
from casecrossover.engine.lanes import in_lanes
from casecrossover.engine.progress import step
from casecrossover.engine.resources import in_background
from casecrossover.engine.session import Session
from casecrossover.inputs.formats.base import Conversions
from casecrossover.inputs.inputs import Origin
from casecrossover.inputs.selection import rows_quarantined, skipped_rows
from casecrossover.notices import Notice, Warnings, log
from casecrossover.report.answers import with_answers
from casecrossover.report.page import prepare_report, write_report
from casecrossover.results import folder, provenance
from casecrossover.results.results import Results, results_of
from casecrossover.study.loading import StudyLike
from casecrossover.study.model import Study
from casecrossover.study.variants import MAIN
from casecrossover.tables import Tables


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
    store: PathLike | None = None,
) -> Results:
    """Run a study, or reuse the results in `out` if neither the study nor its inputs have changed.

    Args:
        study: A study file, a run's manifest.json, a dict or a `Study`.
        out: The results folder. Without it the results last until Python exits, and get no report.
        data: Tables by name, in place of the study's paths. Each is a path, a list of paths, a Polars,
            pandas or Arrow table, or a DuckDB relation.
        memory_limit: A size such as "2GB". What does not fit goes to disk.
        threads: How many threads to use. The default is every core.
        temp_dir: The folder for working files, which hold person-level data. The default is beside `out`.
        workers: Start a local Dask cluster of this many processes.
        scheduler: The address of a Dask scheduler to join, or a Dask Client.
        force: Compute again even if nothing has changed.
        report: Whether to write report.html.
        store: A folder that `prepare` wrote, from which the tables then come.

    Returns:
        The results, whose `estimates` are a Polars DataFrame.

    Raises:
        StudyError: The call or the study is wrong.
        DataError: The data break a contract, or leave nothing to analyse.
        CaseCrossoverError: The run could not finish, as when the disk is full.

    Example:
        Three people took the drug on the day of their event, and one on the day before.

        >>> import casecrossover as cxo
        >>> import polars as pl
        >>> events = pl.DataFrame({"person_id": [1, 2, 3, 4], "date": "2021-03-15"})
        >>> fills = events.with_columns(date=pl.Series(["2021-03-15"] * 3 + ["2021-03-14"]))
        >>> study = {
        ...     "exposures": {"drug": {"supply_days": 1}},
        ...     "outcomes": {"bleed": {}},
        ...     "schemes": {"day_before": {"control_periods": 1}},
        ... }
        >>> results = cxo.run(study, data={"dispensings": fills, "events": events})
        >>> round(results.estimates["estimate"][0], 2)
        3.0
    """
    options = Options(
        data=data,
        memory_limit=memory_limit,
        threads=threads,
        temp_dir=temp_dir,
        workers=workers,
        scheduler=scheduler,
        force=force,
        report=report,
        store=store,
    )
    return run_study(study, out, options)


def run_study(study: StudyLike, out: PathLike | None, options: Options) -> Results:
    """Do what `run` describes."""
    with open_study(study, options, writes="results", out=out) as opened:
        target, warnings = opened.target, opened.warnings
        variants = open_variants(opened)
        # Hashing the inputs takes a while, and a first run needs their fingerprints only for its manifest.
        identity = in_background(lambda: _describe(opened, variants))
        if provenance.is_manifest(study):
            for notice in provenance.departures_from_manifest(study, identity.result()["inputs"]):
                warnings.add(notice)
        may_stand = target.earlier is not None and not options.force
        if may_stand and provenance.is_current(target.folder, target.earlier, identity.result()):
            return _reuse(target, options.report, warnings)

        with_report = options.report and out is not None
        if with_report:
            prepare_report()
        person_level = target.make_person_level()
        converted_before = None if options.force else target.folder / folder.CONVERTED
        conversions = Conversions(target.staging / folder.CONVERTED, converted_before)
        found = _compute_all(opened, variants, conversions, person_level)

        if out is not None:
            found = with_answers(found)
        finished = folder.FinishedRun(found, opened.session.stages, identity.result())
        with step("Writing results"):
            if out is not None:  # otherwise the tables stay in memory until something needs their files
                folder.write_results(finished, target)
            if with_report:
                write_report(found, target.staging)
            for one in (opened, *(variant.opened for variant in variants)):
                one.inputs.require_unchanged()
            target.publish(must_last=out is not None)
        return results_of(finished, target.folder)


def _describe(opened: OpenStudy, variants: list[OpenVariant]) -> dict[str, Any]:
    studies = {name: origin.study for name, origin in opened.origin.variants.items()}
    inputs = {**opened.inputs.fingerprints(), **inputs_apart(opened, variants)}
    return provenance.describe_run(opened.origin.study, studies, inputs)


def _compute_all(
    opened: OpenStudy, variants: list[OpenVariant], conversions: Conversions, person_level: Path
) -> Tables:
    """Compute the study and then each variant. All tables are opened first, so a slip shows early."""
    tables, of_variants = opened_tables(opened, conversions), []
    for variant in variants:
        with variant.naming_errors():
            of_variants.append(opened_tables(variant.opened, conversions))
    with opened.start_workers() as workers:
        main, runs, found = opened.as_run(tables, workers, person_level), [], {}
        for number, (variant, own) in enumerate(zip(variants, of_variants, strict=True)):
            (own_folder := person_level / folder.of_variant(number)).mkdir(parents=True)
            runs.append(variant.opened.as_run(own, workers, own_folder))
        design, are_light = design_of(main.study), False
        if variants:
            design.share([main, *runs])
            are_light = workers.client is None and all(map(design.is_light, [main, *runs]))
        jobs = [partial(_compute, main, opened.origin), *(partial(_compute, one, None) for one in runs)]
        in_turn = nullcontext(job(opened.session) for job in jobs)
        with in_lanes(opened.session, jobs) if are_light else in_turn as computed:
            of_study = next(computed)
            for variant in variants:
                with variant.naming_errors():
                    found[variant.name] = next(computed)
                opened.warnings.show_others(variant.name, variant.opened.warnings)
    return replace(of_study, variants=found)


def _compute(planned: Run[Study], origin: Origin | None, session: Session) -> Tables:
    context = planned.in_session(session)
    study, warnings = context.study, context.warnings
    skipped = [
        AttritionRow(None, None, None, *counts)
        for source in context.tables.values()
        for counts in skipped_rows(context.session, source, warnings)
    ]
    reduced = design_of(study).reduce(context)
    context.validator.warn_of_quarantine(warnings)
    if isinstance(reduced.analyses, PairSums):
        findings = analyse_sums(study, reduced.analyses, context.workers, warnings, reduced.recounts)
    else:
        findings = analyse(study, reduced.analyses, context.workers, warnings, reduced.recounts)
    if origin:
        origin.check_unchanged(warnings)
    quarantined = [
        AttritionRow(None, None, None, rows_quarantined(name), faulty, rows - faulty)
        for name, (faulty, rows) in context.validator.quarantined.items()
    ]
    noted = table(
        Check(None, None, None, None, "warning", None, None, "warn", one.words, one.code) for one in warnings
    )
    common = {
        "estimates": findings.estimates,
        "notes": findings.notes,
        "attrition": attrition_table(skipped + quarantined + reduced.attrition),
        "diagnostics": pl.concat([findings.diagnostics, noted]),
    }
    if "study_period" not in reduced.tables:  # a design that keeps no cases gives its own
        common["study_period"] = study_period(context.person_level)
    return Tables.gather(study, warnings.words, common, reduced.tables, findings.tables)


def _reuse(target: Destination, report: bool, warnings: Warnings) -> Results:
    log.info("The study and its inputs are unchanged, so the results stand. --force computes them again.")
    results = Results(target.folder)
    noted = results.diagnostics.filter(diagnostic="warning")
    for variant, code, words in noted.select("variant", "code", "message").rows():
        if variant == MAIN:
            warnings.add(Notice(code, words))
        else:
            warnings.show_others(variant, [Notice(code, words)])
    if report and not (target.folder / REPORT).exists():
        results.report()
    return results
