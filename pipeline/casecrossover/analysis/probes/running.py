"""Chooses the analyses to probe, probes them, and passes the caveats of drugs on to their combinations."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from casecrossover.analysis.answers import Judge
from casecrossover.analysis.diagnostics.declaration import NOT_ASSESSED, Check, Row, too_thin
from casecrossover.analysis.diagnostics.negative_controls import is_negative_control
from casecrossover.analysis.diagnostics.precision import FEWEST_INFORMATIVE
from casecrossover.analysis.probes import bystanders, other_outcomes, trends, variations
from casecrossover.analysis.probes.bystanders import Adjusted
from casecrossover.analysis.probes.catalogue import PROBES
from casecrossover.analysis.probes.changes import Change, Refits
from casecrossover.analysis.probes.declaration import Probed, no_reference_group
from casecrossover.analysis.probes.trends import KnownTrend
from casecrossover.analysis.probes.unprobed import MOST_QUESTIONS, MOST_SIGNALS, not_probed, unprobed
from casecrossover.analysis.signals import is_screened
from casecrossover.designs.shared.probe_sample import Recounts
from casecrossover.model import Key, Term
from casecrossover.notices import Notice, caveat, finding
from casecrossover.study.model import Study, sides_of

_NEED_A_SAMPLE = (no_reference_group.code, trends.no_earlier_dates.code)


@finding(exported=NOT_ASSESSED)
def explained_otherwise(probe: str) -> str:
    return (
        f"The ratio changes, but the bias that the check `{probe}` found would do that too. Mend that first."
    )


@caveat(exported="A probe of one of its drugs failed, which may bias this ratio too.")
def inherited(member: str, message: str) -> str:
    return f"This ratio rests on {member}, for which a probe failed. {message}"


@dataclass(frozen=True)
class Prober:
    """Probes any analyses of a run, once they are fitted."""

    study: Study
    judge: Judge  # with the checks so far
    rows: Mapping[Key, Sequence[Row]]  # the preferred rows of each analysis's effects
    quoted: Mapping[Key, Row]  # by the checks so far
    known: Mapping[Key, KnownTrend]
    recounts: Recounts | None

    @property
    def needs_signals(self) -> bool:
        """Whether what is probed depends on which analyses are signals."""
        return self.study.has_screen or len(self.quoted) > MOST_QUESTIONS

    def probed(
        self, signals: Sequence[Key], every_quoted: pl.DataFrame | None
    ) -> tuple[list[Check], list[Adjusted]]:
        """Probe what is worth it, and fit a screen's signals together.

        The `signals` are in the order of their rank. `every_quoted` has the row to quote of each analysis.
        """
        chosen = self._chosen(signals)
        checks = self.checks(chosen)
        if not self.recounts:
            return checks, []
        found = {
            key: self.quoted[key] for key in signals if key in self.quoted and is_screened(self.quoted[key])
        }
        is_chosen, outcomes = set(chosen), {key.outcome for key in chosen}
        of_outcomes = {key: row for key, row in found.items() if key.outcome in outcomes}
        together = bystanders.adjusted(self.study, of_outcomes, is_chosen, self.recounts)
        checks += (one.check for one in together if one.check)
        checks += (unprobed(key) for key in found if key not in is_chosen or not self._has_enough(key))
        if self.study.screens_outcomes and every_quoted is not None:
            checks += other_outcomes.failed(every_quoted, signals)
        return checks, together

    def _chosen(self, signals: Sequence[Key]) -> list[Key]:
        answers = [key for key, row in self.quoted.items() if not is_negative_control(self.study, row)]
        if len({key[:2] for key in answers}) <= MOST_QUESTIONS and not self.study.is_summed:
            return answers
        questions = set(list(dict.fromkeys(key[:2] for key in signals))[:MOST_SIGNALS])
        questions |= {one[:2] for key in answers if key[:2] in questions for one in self._members(key)}
        return [key for key in answers if key[:2] in questions]

    def checks(self, chosen: Collection[Key]) -> list[Check]:
        """Probe these analyses. Every other gets the checks of a trend that need no sample."""
        wanted = [key for key in chosen if self._has_enough(key)]
        found: dict[Key, list[Check]] = {}
        of_drugs: list[tuple[Key, Change]] = []
        for key, sample in self.recounts.samples(wanted) if self.recounts and wanted else ():
            refits = Refits(sample)
            found[key], probed = self._of_trends(key, refits)
            found[key] = _with_causes([*found[key], *variations.of_sample(probed, refits)], probed.rows[0])
            if sample.compared:
                of_drugs += ((key, change) for change in refits.with_other_drug(probed.group))
        is_chosen = set(chosen)
        # A summed screen may have very many other signals, and knows nothing of their trends.
        judged = chosen if self.study.is_summed else self.quoted
        for key in (key for key in judged if key not in found):
            found[key] = self._of_trends(key, None)[0]
            if self.recounts and (key not in is_chosen or not self._has_enough(key)):
                found[key] = [
                    _because(one, too_thin() if key in is_chosen else not_probed()) for one in found[key]
                ]
        for key in judged:  # in order, so that an interaction has its own before it passes them on
            found[key] = self._with_inherited(key, found)
        for contrast, change in of_drugs:
            if (key := contrast._replace(exposure=change.term.name)) in found and key in is_chosen:
                probed = self._probed(key, None, found[key])
                found[key].append(variations.of_compared_drug(probed, contrast.exposure, change))
        return [check for key in judged for check in found[key]]

    def _has_enough(self, key: Key) -> bool:
        row = self.quoted[key]
        return row["estimate"] is not None and row["n_informative"] >= FEWEST_INFORMATIVE

    def _of_trends(self, key: Key, refits: Refits | None) -> tuple[list[Check], Probed]:
        """Make the checks of a trend, which can change the row that the other probes are about."""
        before = Probed(self.study, key, [self.quoted[key]], refits)
        best = self.judge.best_of_each_correction(key, self.rows[key])
        checks = list(trends.of_trends(before, self.known.get(key, KnownTrend()), best))
        return checks, self._probed(key, refits, checks) if refits else before

    def _probed(self, key: Key, refits: Refits | None, checks: Sequence[Check]) -> Probed:
        failed = [check for check in checks if check.verdict == "warn"]
        headline = self.judge.headline(key, self.rows[key], failed)
        bearing = (one.diagnostic for one in failed if PROBES[one.diagnostic].bears_on(one, headline.row))
        return Probed(self.study, key, [headline.row, *headline.rows], refits, frozenset(bearing))

    def _members(self, key: Key) -> list[Key]:
        """List the analyses of the two sides of a contrast or an interaction."""
        row = self.quoted[key]
        sides = sides_of(self.study, row["entry"])
        # A side is screened, and then has this analysis's member, or is not, and then has none.
        named = (
            key._replace(exposure=Term(side, one).name)
            for side in sides
            for one in {row["entry_member"], None}
        )
        return [one for one in named if one in self.quoted and self.quoted[one]["entry"] in sides]

    def _with_inherited(self, key: Key, found: Mapping[Key, list[Check]]) -> list[Check]:
        """Fail each probe that failed for a member, unless the combination's own has reached a verdict.

        A bias that two drugs share can cancel in their contrast, which is why a comparator is used.
        """
        checks = found[key]
        for member in self._members(key):
            for theirs in found[member]:
                kind = theirs.diagnostic, theirs.trend_control
                own = [one for one in checks if (one.diagnostic, one.trend_control) == kind]
                if theirs.verdict == "warn" and not any(one.verdict in ("pass", "warn") for one in own):
                    notice = inherited(member.exposure, theirs.message)
                    passed_on = theirs._replace(exposure=key.exposure, message=notice.words, code=notice.code)
                    checks = [*(one for one in checks if one not in own), passed_on]
        return checks


def _with_causes(checks: Sequence[Check], quoted: Row) -> list[Check]:
    """Withdraw the failure of each probe that another's cause accounts for, so as to name no wrong one."""
    failed = [one for one in checks if one.verdict == "warn" and PROBES[one.diagnostic].bears_on(one, quoted)]

    def judged(check: Check) -> Check:
        causes = PROBES[check.diagnostic].explained_by & {one.diagnostic for one in failed}
        if check not in failed or not causes:
            return check
        reason = explained_otherwise(min(causes))
        return check._replace(value=None, verdict="not assessed", message=reason.words, code=reason.code)

    return list(map(judged, checks))


def _because(check: Check, reason: Notice) -> Check:
    """Give the true reason why a check lacked a sample."""
    return check._replace(message=reason.words, code=reason.code) if check.code in _NEED_A_SAMPLE else check
