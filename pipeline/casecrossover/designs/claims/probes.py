"""Counts a bounded sample of the windows again, for the probes. The stages are in sql/claims/probes.

The people are drawn before the long scan, which reaches further back for them. The counting waits until the
fits are made, and is done for the analyses that are then asked for, from the rows that the scan kept.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import polars as pl

from casecrossover.designs.claims import attrition, counts, periods, placements
from casecrossover.designs.claims.probe_samples import Fetched, joint_sample_of, sample_of
from casecrossover.designs.claims.scan import Scanned, rules_of_rows, whole_rows
from casecrossover.designs.claims.study import ClaimsRun
from casecrossover.designs.shared import subgroups
from casecrossover.designs.shared.probe_sample import EARLY_DAYS, RECENT_DAYS, JointSample, ProbeSample
from casecrossover.designs.shared.summaries import Legend, numbered_roles
from casecrossover.engine.plan import Plan
from casecrossover.engine.sql import inline_table, parquet, stage
from casecrossover.model import EVERYONE, Key

# Windows of one role in a sample, of people who have the drug: for all cases together, and for one level.
_MOST, _MOST_OF_LEVEL = 10_000, 3000
_DRAWN_FOR_EACH = 10  # before the scan, when it is not yet known who has the drug
_FEW_COLUMNS = 10  # a model with more has a smaller sample
_BYTES_PER_UNIT, _FEWEST_UNITS, _MOST_UNITS = 20_000, 5000, 50_000  # of a batch
_ANALYSES = {
    "analysis": "integer",
    "exposure": "integer",
    "outcome": "smallint",
    "scheme": "smallint",
    "subgroup": "varchar",
    "most": "integer",
}
_PLACEMENTS = dict.fromkeys(placements.Placement._fields, "integer") | {"in_weeks": "boolean"}
_OF_DEFINITIONS = ("models", "variables", "tracks", "track_codes", "sources", "needs")


def add_probed_windows(run: ClaimsRun) -> None:
    """Declare `probed_windows`, and keep it with all else that the probes will read."""
    study, plan, kept = run.study, run.plan, ["probed_windows"]
    plan.table(
        "claims/probes/probed_windows",
        groups=subgroups.group_columns(study),
        most=_DRAWN_FOR_EACH * _MOST,
        most_of_level=_DRAWN_FOR_EACH * _MOST_OF_LEVEL,
        seed=study.analysis.seed,
        may_follow_events=study.people_repeat or any(one.washout_days for one in study.outcomes.values()),
    )
    for name, whole, key, is_needed in (
        ("probed_spells", "spells", "person_id", any(attrition.exposure_rules(study))),
        ("probed_observed", "observed_spells", "person_id", periods.any_by_period(study)),
        ("probed_periods", "window_periods", "window_id", periods.has_gaps(study)),
    ):
        if is_needed:
            part = f"from {whole} semi join probed_windows using ({key})"
            plan.add_table(name, f"-- The part of {whole} that the probes need.\n{part}")
            kept.append(name)
    plan.step(kept, plan.share, kept, None)
    plan.keep(*kept, *_OF_DEFINITIONS, *(["person_numbers"] if study.is_summed else []))


@dataclass(frozen=True)
class ProbeCounter:
    """Gives the probes' samples of any analyses of a run whose plan has finished."""

    run: ClaimsRun
    legend: Legend
    scanned: Scanned

    def samples(self, keys: Sequence[Key]) -> Iterator[tuple[Key, ProbeSample]]:
        """Give the sample of each of these analyses that has a case with any of its drugs."""
        chosen = _Chosen(self.legend, keys)
        units, dates, has_reversals = self._draw(chosen)
        starts = np.searchsorted(units["analysis"].to_numpy(), np.arange(len(keys) + 1))
        for first, past in pairwise(self._batches(starts)):
            values, excluded = self._count(chosen, int(starts[first]), int(starts[past]), has_reversals)
            for number in range(first, past):
                if len(own := units[starts[number] : starts[number + 1]]):
                    _, exposure, *among, _ = chosen.rows[number]
                    fetched = Fetched(own, values, excluded, dates.get(tuple(among)))
                    variables = self.legend.variables_of(self.legend.exposures[exposure])
                    if sample := sample_of(self.run.study, keys[number].scheme, variables, fetched):
                        yield keys[number], sample
        self.run.session.free("probed_rows", "sampled")

    def together(self, groups: Sequence[Sequence[Key]]) -> Iterator[JointSample]:
        """Give a sample for each group of analyses, which share their outcome and their scheme."""
        study, keys = self.run.study, list(dict.fromkeys(key for group in groups for key in group))
        plan = _Chosen(self.legend, keys).plan(self.run)
        self._add_rows(plan)
        plan.add_view(
            "grids", f"from {inline_table(periods.GRIDS, periods.grid_rows(study.schemes.values()))}"
        )
        plan.add_table("windows", stage("claims/probes/joint_windows"))
        plan.passed_on("window_periods", "probed_periods")
        counts.add_runs(plan, study, whole_rows("probed_rows"), self._set_aside, has_reversals=True)
        values = plan.fetch("claims/probes/joint_values")
        plan.run()
        self.run.session.free("probed_rows", "windows")
        by_number = values.value.partition_by("analysis", as_dict=True)
        by_key = {key: by_number.get((number,), values.value.clear()) for number, key in enumerate(keys)}
        return (joint_sample_of([by_key[key] for key in group]) for group in groups)

    @property
    def _set_aside(self) -> list[str]:
        return sorted({*self.scanned.set_aside, *rules_of_rows(self.run.study)})

    def _add_rows(self, plan: Plan) -> None:
        rows = f"from {parquet(*self.scanned.files)} as kept"
        if self.run.study.is_summed:
            with_ids = "select kept.* replace (ids.person_id as person_id)"
            rows = f"{with_ids} {rows} join person_numbers as ids on number = kept.person_id"
        plan.add_view("scanned_rows", rows)
        plan.table("claims/probes/probed_rows")

    def _batches(self, starts: Sequence[int] | np.ndarray) -> list[int]:
        """Give the first analysis of each batch that is counted together, and then the end."""
        memory = self.run.workers.resources.memory or _BYTES_PER_UNIT * _MOST_UNITS
        most, firsts = min(max(memory // _BYTES_PER_UNIT, _FEWEST_UNITS), _MOST_UNITS), [0]
        for number in range(1, len(starts) - 1):
            if starts[number + 1] - starts[firsts[-1]] > most:
                firsts.append(number)
        return [*firsts, len(starts) - 1]

    def _draw(self, chosen: "_Chosen") -> tuple[pl.DataFrame, dict[tuple[object, ...], pl.DataFrame], bool]:
        """Make `probed_rows` and `sampled`. Give that, the cases' dates, and whether rows are reversed."""
        session, plan = self.run.session, chosen.plan(self.run)
        self._add_rows(plan)
        plan.passed_on("standing", whole_rows("probed_rows"))
        plan.view("claims/episodes/supplies")
        plan.table("claims/probes/sampled")
        units = plan.step(["sampled"], session.frame, "select * exclude (person_id) from sampled", "sampled")
        dates = plan.step(
            ["probed_windows", "probed_analyses"],
            session.frame,
            "select outcome, scheme, subgroup, index_day, first_day, observed_before from probed_windows "
            "semi join probed_analyses using (outcome, scheme, subgroup) where role = 'case' and "
            "is_first_event",
            "probed_dates",
        )
        reverses = "select bool_or(is_reversal(days_supply, quantity, packages)) from standing"
        has_reversals = plan.step(["standing"], session.value, reverses)
        plan.run(keep=["probed_rows", "sampled"])
        by_subgroup = dates.value.partition_by("outcome", "scheme", "subgroup", as_dict=True)
        return numbered_roles(units.value).sort("unit"), by_subgroup, bool(has_reversals.value)

    def _count(
        self, chosen: "_Chosen", first: int, past: int, has_reversals: bool
    ) -> tuple[pl.DataFrame, pl.DataFrame | None]:
        """Give `window_values` and `excluded` for the units from `first` up to `past`, by window."""
        study, session, plan = self.run.study, self.run.session, chosen.plan(self.run)
        schemes, ways = placements.placed(study)
        plan.add_view("placements", f"from {inline_table(_PLACEMENTS, ways)}")
        plan.add_view("grids", f"from {inline_table(periods.GRIDS, periods.grid_rows(schemes))}")
        placed = stage(
            "claims/probes/placed_windows",
            placements=placements.PLACEMENTS,
            first_unit=first,
            past_unit=past,
            by_period=periods.any_by_period(study),
        )
        plan.add_table("windows", placed)
        plan.add_view("window_periods", stage("claims/probes/placed_periods"))
        plan.passed_on("spells", "probed_spells")
        plan.view("claims/probes/tracked_windows")
        plan.view("claims/probes/batch_rows", first_unit=first, past_unit=past)
        rows = whole_rows("batch_rows")
        counts.add_runs(plan, study, rows, self._set_aside, has_reversals, for_probes=True)

        has_measures = any(entry.measure for entry in study.exposures.values())
        plan.view(
            "claims/probes/phases", early_days=EARLY_DAYS, recent_days=RECENT_DAYS, has_measures=has_measures
        )
        own = (
            "(select windows.*, variable as own_track from windows join analysis_variables using (exposure) "
            "where placement = 0 and slot = 0)"
        )
        plan.add_view("phase_spans", counts.spans_of(study, "phases", "phase", own))
        plan.add_view("variable_runs", stage("claims/probes/phased_runs"))
        values = plan.fetch("claims/probes/window_values", adds_up=chosen.adds_up)
        excluded = None
        if any(attrition.exposure_rules(study)):
            query = (
                "select window_id, excluded_because from excluded semi join windows using (window_id, "
                "exposure)"
            )
            excluded = plan.step(["excluded", "windows"], session.frame, query, "probed_excluded")
        plan.run()
        by_window = ["window_id", "phase", "slot", "value"]  # the whole key, so that sums keep their order
        return values.value.sort(by_window), excluded.value.sort("window_id") if excluded else None


@dataclass(frozen=True)
class _Chosen:
    """The analyses that are to be probed."""

    legend: Legend
    keys: Sequence[Key]

    @cached_property
    def rows(self) -> list[tuple[int, int, int, int, str, int]]:
        """The rows of `probed_analyses`."""
        legend, found = self.legend, []
        numbers = {exposure.name: number for number, exposure in enumerate(legend.exposures)}
        outcomes = {outcome.name: number for number, outcome in enumerate(legend.outcomes)}
        of_covariates = sum(len(covariate.terms) for covariate in legend.covariates)
        for analysis, key in enumerate(self.keys):
            columns = of_covariates + len(legend.exposures[numbers[key.exposure]].terms)
            most = (_MOST if key.subgroup == EVERYONE else _MOST_OF_LEVEL) * _FEW_COLUMNS
            among = outcomes[key.outcome], legend.schemes.index(key.scheme), key.subgroup
            found.append((analysis, numbers[key.exposure], *among, most // max(columns, _FEW_COLUMNS)))
        return found

    @property
    def adds_up(self) -> bool:
        """Whether a slot's value can be the sum of several runs, as a level or a combination is."""
        exposures = (self.legend.exposures[row[1]] for row in self.rows)
        return any(one.levels or one.combination for one in (*exposures, *self.legend.covariates))

    def plan(self, run: ClaimsRun) -> Plan:
        """Start a plan in which `analysis_variables` has these analyses alone."""
        plan = Plan(run.session)
        plan.add_view("probed_analyses", f"from {inline_table(_ANALYSES, self.rows)}")
        plan.add_view("every_analysis", stage("claims/counts/analysis_variables"))
        plan.add_table("analysis_variables", "from every_analysis semi join probed_analyses using (exposure)")
        return plan
