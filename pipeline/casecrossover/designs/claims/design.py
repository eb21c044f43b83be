"""The claims design: its plan, from the code lists to the counts of exposed periods. See sql/README.md."""

from collections.abc import Callable

from casecrossover.designs.claims import counts, dataset, methods_text, probes, scan, sums, timeline
from casecrossover.designs.claims.cohort import add_cases
from casecrossover.designs.claims.controls import add_windows
from casecrossover.designs.claims.coverage import add_coverage
from casecrossover.designs.claims.definitions import add_definitions
from casecrossover.designs.claims.episodes import add_tracks
from casecrossover.designs.claims.inputs import check_tables, requests
from casecrossover.designs.claims.keys import table_names
from casecrossover.designs.claims.outcomes import add_outcomes
from casecrossover.designs.claims.pairs import add_limit, add_pairs
from casecrossover.designs.claims.shared_rows import is_light, share_rows
from casecrossover.designs.claims.study import ClaimsRun, ClaimsStudy
from casecrossover.designs.claims.supply_checks import warn_of_supplies
from casecrossover.designs.claims.table_one import add_table_one
from casecrossover.designs.shared.assemble import Assembly
from casecrossover.designs.shared.histories import HistoryReader
from casecrossover.designs.shared.protocol import Design
from casecrossover.designs.shared.run import Reduced, nothing_left
from casecrossover.designs.shared.summaries import IS_CASE
from casecrossover.engine.sql import bind
from casecrossover.inputs.placeholders import warn_of_dates, warn_of_placeholders
from casecrossover.inputs.rows import relation
from casecrossover.inputs.table import Table
from casecrossover.study.estimation import wants_flipped


def plan(run: ClaimsRun) -> Callable[[], Reduced]:
    """Declare the stages and the steps, and give the function that assembles the analyses from them."""
    study = run.study
    codes = add_definitions(run)
    outcomes = add_outcomes(run)
    add_limit(run, outcomes)
    of_cases = add_cases(run, outcomes)
    of_controls = add_windows(run, outcomes)
    add_coverage(run)
    table_one = add_table_one(run, outcomes)
    period = sums.add_study_period(run) if study.is_summed else None
    probes.add_probed_windows(run)
    scanned = scan.add_scan(run)
    add_tracks(run.plan)
    dataset.keep_stages(run)
    numbered = counts.add_legend(run, outcomes)
    pairs = add_pairs(run, numbered)
    counted = counts.add_counts(run, numbered, scanned, sums.plan_sums if study.is_summed else None)
    totals = sums.add_totals(run, counted) if study.is_summed else None

    def assemble() -> Reduced:
        legend, shards, windows = counted.value.legend, counted.value.shards, counted.value.window_counts
        attrition = [*of_cases.value, *of_controls.value, *counts.exclusions(study, legend, windows)]
        included = counts.included(legend, windows)
        if included.filter(IS_CASE).is_empty():
            raise nothing_left(attrition, "Loosen the rules under [inclusion].")
        tables = {"codes": codes.value, "characteristics": table_one.value}
        recounts = probes.ProbeCounter(run, legend, scanned.value)
        if period and totals:
            tables["study_period"] = period.value
            return Reduced(sums.pair_sums(pairs.value, totals.take(), included), attrition, tables, recounts)
        days_before = [[one.lag_days + end for end in one.period_ends] for one in study.schemes.values()]
        histories = HistoryReader(shards, days_before) if wants_flipped(study) else None
        analyses = Assembly(
            run, legend, shards, attrition, included, histories, pairs.value.fewest_informative
        ).analyses()
        tables["prevalence"] = counts.prevalence(study, legend, shards, included)
        return Reduced(analyses, attrition, tables, recounts)

    return assemble


def inspect(run: ClaimsRun) -> list[Table]:
    """Warn of what the whole tables show, and give them with the study's own rules for a row."""
    add_definitions(run)
    run.plan.check(["scanned_codes", "list_codes", "needs"], _check_values, run)
    add_coverage(run, has_windows=False)
    run.plan.run(keep=scan.READ_BY_RULES)
    return [scan.with_supply_rules(run.study, table) for table in run.tables.values()]


def _check_values(run: ClaimsRun) -> None:
    scanned = {name for entry in run.study.definitions.values() for name in table_names(entry.source)}
    for name, table in run.tables.items():
        if name in scanned:
            warn_of_supplies(run, table, relation(table, codes=scan.codes_of(table)))
        elif table.contract in ("events", "dispensings"):
            listed = relation(table, codes=f"select code from list_codes where source = {bind(name)}")
            warn_of_dates(run.session, table, listed, run.warnings)
        else:
            warn_of_placeholders(run.session, table, relation(table), table.fields, run.warnings)


DESIGN = Design(
    study=ClaimsStudy,
    requests=requests,
    check_tables=check_tables,
    inspect=inspect,
    plan=plan,
    share=share_rows,
    is_light=is_light,
    text=methods_text,
    timeline=timeline.spans,
    dataset=dataset.dataset,
)
