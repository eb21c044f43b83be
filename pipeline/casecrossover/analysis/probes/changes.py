"""How far a ratio moves when one thing is changed, and how sure that is.

Every fit here solves the inverse-rate equation, which takes any kind of exposure and any covariates. Two fits
of the same people are compared by the difference of each person's influences on them.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from casecrossover.designs.shared.probe_sample import Periods, Phase, ProbeSample
from casecrossover.designs.shared.run import ROLES
from casecrossover.model import Bools, Floats, Ints, Term, critical_z
from casecrossover.stats.inverse_rate import of_means
from casecrossover.stats.patterns import only_zeros_and_ones
from casecrossover.stats.significance import normal_p_value

_ROUNDING = 1e-9  # a change or an error that is no more than this is none
_LEAST_DETERMINED = 0.1  # of a trend, once the share that the weights of the earlier windows take is gone

# What is changed in a fit: a phase gets a term, the periods are others, or so are the windows that are used.
Changed: TypeAlias = Phase | Periods | Bools | None


class Change(NamedTuple):
    """The change in one log ratio."""

    term: Term
    size: float  # NaN from a test that gives no size
    error: float
    p_value: float
    span: float = 1  # of an amount, a usual difference between periods. The change is judged over that

    @classmethod
    def of(cls, term: Term, size: float, error: float, span: float = 1) -> Self:
        """Make a change whose error is normal."""
        p_value = normal_p_value(size / max(error, _ROUNDING)) if abs(size) > _ROUNDING else 1
        return cls(term, float(size), float(error), p_value, span)

    def if_it_falls(self) -> "Change":
        """Give the same change, but none in place of a rise."""
        return Change.of(self.term, min(self.size, 0), self.error, self.span)

    def limits(self, level: float) -> tuple[float, float]:
        """Give the limits of the change over its span."""
        reach = critical_z(level) * self.error
        return self.span * (self.size - reach), self.span * (self.size + reach)


def span_of(values: Floats, count: Floats | None = None) -> float:
    """Give a usual difference in a column: 1 for a yes or no, and otherwise twice its standard deviation."""
    if only_zeros_and_ones(values):
        return 1
    return 2 * math.sqrt(np.average((values - np.average(values, weights=count)) ** 2, weights=count))


class LogRatios(NamedTuple):
    """Log ratios with the influence of each row of a sample. One with no estimate is NaN."""

    beta: Floats
    influence: Floats

    def minus(self, other: "LogRatios") -> "LogRatios":
        """Subtract the log ratios of the same rows."""
        return LogRatios(self.beta - other.beta, self.influence - other.influence)

    def error(self, column: int, person: Ints) -> float:
        """Give the standard error of one log ratio. The rows of one `person` are not independent."""
        return float(np.linalg.norm(np.bincount(person, self.influence[:, column])))

    def negated(self) -> "LogRatios":
        """Give the log ratios of the reciprocals."""
        return LogRatios(-self.beta, -self.influence)

    def combined(self, weights: Floats) -> "LogRatios":
        """Give a weighted sum of the first log ratios for each row of `weights`."""
        beta, influence = self.beta[: weights.shape[1]], self.influence[:, : weights.shape[1]]
        is_missing = (weights != 0) @ np.isnan(beta)
        return LogRatios(np.where(is_missing, np.nan, weights @ np.nan_to_num(beta)), influence @ weights.T)


@dataclass(frozen=True)
class Refits:
    """The fits of one sample. Each gives the ratios of `sample.effects`, unless it says otherwise."""

    sample: ProbeSample
    _made: dict[tuple[str, Phase | None], LogRatios] = field(default_factory=dict)

    def of_group(self, group: str, changed: Changed = None) -> LogRatios:
        """Fit the cases or a reference group, by default as the study does."""
        return self._columns(group, changed).combined(self._weights)

    def moved_by(self, changed: Changed, reference: str | None) -> list[Change]:
        """Give what one change does to the cases' ratios, divided by those of any reference group."""
        moved, *of_reference = (
            self.of_group(group, changed).minus(self.of_group(group))
            for group in ("case", reference)
            if group
        )
        return self.changes(moved.minus(*of_reference) if reference else moved)

    def changes(self, moved: LogRatios) -> list[Change]:
        """Describe a difference of two fits, for each effect that has one."""
        return list(self._changes(moved, self.sample.effects))

    def with_other_drug(self, group: str | None) -> Iterator[Change]:
        """Give the change in each drug of a contrast, from its fit alone to that of both."""
        own, groups = self.sample.own, ["case", *([group] if group else [])]
        for drug, column, in_both in zip(
            self.sample.compared, ([1, 0], [-1, 1]), ([1, 1], [0, 1]), strict=True
        ):
            alone = Periods(*(np.c_[values[:, :2] @ column, values[:, 2:]] for values in own))
            moved, *of_reference = (
                self._columns(one)
                .combined(np.array([in_both]))
                .minus(self._columns(one, alone).combined(np.eye(1)))
                for one in groups
            )
            yield from self._changes(moved.minus(*of_reference) if group else moved, {drug: np.eye(1)[0]})

    @cached_property
    def trend_at_same_dates(self) -> LogRatios | None:
        """The ratio in the cases' earlier windows, weighted to lie in the calendar as the cases do."""
        weights, is_dropped = self.sample.earlier.calendar_weights, self.sample.earlier.is_prevalent_user
        return None if weights is None else self._earlier_trend(weights * ~is_dropped)

    @cached_property
    def trend_before_event(self) -> LogRatios | None:
        """The ratio in all those windows alike."""
        return self._earlier_trend(np.where(self.sample.earlier.is_prevalent_user, 0.0, 1.0))

    def by_new_user_rule(self) -> list[Change]:
        """Give the change from undoing the trend that new_user_days adds to those windows."""
        with_rule, without = (
            self.trend_before_event,
            self._earlier_trend(np.ones(len(self.sample.earlier.case))),
        )
        return self.changes(without.minus(with_rule)) if with_rule and without else []

    @cached_property
    def _weights(self) -> Floats:
        return np.array(list(self.sample.effects.values()))

    @cached_property
    def _at_event(self) -> LogRatios:
        """The log ratios by which people came to be cases, from first events whose supplies are all seen."""
        sample = self.sample
        is_used = is_case = sample.is_included & (sample.role == ROLES["case"])
        if sample.is_in_run_in is not None:
            is_used = is_used & ~sample.is_in_run_in
        if sample.is_first_event is not None:
            is_used = is_used & sample.is_first_event
        if (is_used == is_case).all():
            return self._columns("case", Phase.RECENT)
        return LogRatios(*of_means(*self._periods(Phase.RECENT), is_used.astype(float)))

    def _periods(self, changed: Changed) -> Periods:
        own = self.sample.own
        if isinstance(changed, Phase):
            return Periods(*map(np.hstack, zip(own, self.sample.phases[changed], strict=True)))
        return changed if isinstance(changed, Periods) else own

    def _columns(self, group: str, changed: Changed = None) -> LogRatios:
        """Give the log ratio of every column. The fits that several probes need are made once."""
        if not (changed is None or isinstance(changed, Phase)):
            return self._fit(group, changed)
        if (group, changed) not in self._made:
            self._made[group, changed] = self._fit(group, changed)
        return self._made[group, changed]

    def _fit(self, group: str, changed: Changed) -> LogRatios:
        among = changed if isinstance(changed, np.ndarray) else self.sample.is_included
        is_used = among & (self.sample.role == ROLES[group])
        return LogRatios(*of_means(*self._periods(changed), is_used.astype(float)))

    def _changes(self, moved: LogRatios, effects: Mapping[Term, Floats]) -> Iterator[Change]:
        sample = self.sample
        for column, ((term, weights), size) in enumerate(zip(effects.items(), moved.beta, strict=True)):
            if math.isfinite(size):
                is_amount = len(weights) == 1 and not sample.compared
                span = span_of(sample.own.hazard[:, 0]) if is_amount else 1
                yield Change.of(term, size, moved.error(column, sample.person), span)

    @np.errstate(all="ignore")
    def _earlier_trend(self, weights: Floats) -> LogRatios | None:
        """Estimate the trend as weighted future cases do, by one Newton step from the cases' own ratios.

        A case is in the data because of their event, so their earlier windows are weighted by the inverse of
        its rate ratio. That ratio has a term for the days after an episode, or an effect that carries over
        would look like a trend. A true trend is part of the ratio too, and the `leak` allows for this.
        """
        sample, (periods, case, *_) = self.sample, self.sample.earlier
        if not len(case):
            return None
        of_cases = self._at_event
        at_event = self._periods(Phase.RECENT).hazard[case]
        at_event -= at_event.mean(axis=0)
        weights = weights * np.exp(-at_event @ np.nan_to_num(of_cases.beta))
        beta, influence = of_means(*periods, np.nan_to_num(weights, posinf=0))
        known = np.flatnonzero(np.isfinite(beta + of_cases.beta[: len(beta)]))
        direct = weights[:, None] * influence[:, known]
        leak = direct.T @ at_event
        jacobian = np.eye(len(known)) - leak[:, known]
        if not len(known) or not np.isfinite(leak).all():
            return None
        if np.linalg.eigvals(jacobian).real.min() < _LEAST_DETERMINED:
            return None
        inverse = np.linalg.inv(jacobian)
        by_case = np.array([np.bincount(case, column, len(sample.role)) for column in direct.T]).T
        trend = LogRatios(np.full(len(beta), np.nan), np.zeros(sample.own.mean.shape))
        trend.beta[known] = inverse @ beta[known]
        trend.influence[:, known] = (by_case - of_cases.influence @ leak.T) @ inverse.T
        return trend.combined(self._weights)
