"""Which pairs of an exposure and an outcome are analysed, and how many a study may have."""

import math
from dataclasses import dataclass

from casecrossover.designs.claims.counts import model_names
from casecrossover.designs.claims.keys import fewest_informative
from casecrossover.designs.claims.outcomes import NumberedOutcome
from casecrossover.designs.claims.study import ClaimsRun, ClaimsStudy, needs_of_summaries
from casecrossover.designs.shared.summaries import Legend
from casecrossover.engine.plan import Step
from casecrossover.engine.sql import reads_of, stage
from casecrossover.errors import StudyError, listing
from casecrossover.study.keys import MOST_ANALYSES, MOST_PAIRS
from casecrossover.study.model import members_of


@dataclass(frozen=True)
class Pairs:
    """The pairs of a run, by the numbers of their exposures and outcomes."""

    study: ClaimsStudy
    legend: Legend
    own: frozenset[tuple[int, int]]  # as sql/claims/cohort/own_pairs.sql describes them

    def fewest_informative(self, exposure: int, outcome: int) -> float:
        """Give the discordant cases that a pair needs in order to be analysed."""
        if (exposure, outcome) in self.own:
            return math.inf
        study, legend = self.study, self.legend
        return fewest_informative(
            study.exposures[legend.exposures[exposure].entry],
            study.outcomes[legend.outcomes[outcome].variable],
        )


def add_limit(run: ClaimsRun, outcomes: Step[list[NumberedOutcome]]) -> None:
    """Refuse a screen of outcomes that is too large, as soon as the codes are known."""
    if run.study.screens_outcomes:
        members = stage("claims/episodes/screened_members")
        run.plan.check(reads_of(members), lambda: _require_within_limit(run, members, len(outcomes.value)))


def _require_within_limit(run: ClaimsRun, query: str, outcomes: int) -> None:
    study, members = run.study, dict(run.session.rows(query, "screened_members"))
    exposures = sum(
        max(members.get(one, 1) for one in members_of(study, name)) for name in model_names(study)
    )
    count = exposures * outcomes * len(study.schemes)
    if count <= (MOST_PAIRS if study.is_summed else MOST_ANALYSES):
        return
    size = f"The screen has up to {count:,} analyses, of {exposures:,} exposures and {outcomes:,} outcomes"
    fewer = "fewer codes, or by a shorter each_prefix"
    if count > MOST_PAIRS:
        raise StudyError(f"{size}, above the limit of {MOST_PAIRS:,}. Screen {fewer}.")
    raise StudyError(
        f"{size}. Above {MOST_ANALYSES:,}, the cases are only summed by pair, which rules out "
        f"{listing(list(needs_of_summaries(study)))}. Remove that, and use it in the follow-up of a signal. "
        f"Or screen {fewer}."
    )


def add_pairs(run: ClaimsRun, legend: Step[Legend]) -> Step[Pairs]:
    """Add the step that says which pairs are analysed."""
    if not run.study.screens_outcomes:
        return run.plan.step((), lambda: Pairs(run.study, legend.value, frozenset()))
    own = run.plan.fetch("claims/cohort/own_pairs")
    return run.plan.step((), lambda: Pairs(run.study, legend.value, frozenset(own.value.rows())))
