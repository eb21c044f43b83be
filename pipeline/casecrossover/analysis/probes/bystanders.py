"""Fits the signals of one outcome together, to find the drugs that only go with a harmful one."""

import math
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from casecrossover.analysis.diagnostics.declaration import KEY, Caveat, Check, Row, judge
from casecrossover.analysis.probes.changes import Change, LogRatios
from casecrossover.analysis.probes.declaration import (
    USUAL_CHANGE,
    Probe,
    Probed,
    Shift,
    Variation,
    with_change,
)
from casecrossover.designs.shared.probe_sample import JointSample, Recounts
from casecrossover.model import EVERYONE, Floats, Key, Term
from casecrossover.notices import Notice, caveat
from casecrossover.stats.inverse_rate import of_means
from casecrossover.study.model import Study

_STRONGEST = 25  # signals of an outcome, which are in every model. As many others join them at a time
_STANDS_BELOW = 0.01  # the p-value of a ratio that is still there in the joint fit
_MOST_LEFT = 0.5  # of a log ratio that has gone
_GO_TOGETHER = 0.7  # the correlation of two drugs within cases, above which they can hide each other


@caveat(exported="The ratio goes when another drug, with which this one is taken, is in the model.")
def bystander(other: str, shift: Shift) -> str:
    return (
        f"This drug seems a bystander of {other}, with which it is taken. With the other signals of this "
        f"outcome in the model, {shift}. Follow it up with {other} as a covariate."
    )


@caveat(exported="This drug is nearly always taken with another, and the data cannot tell the two apart.")
def taken_together(other: str) -> str:
    return (
        f"This drug is nearly always taken with {other}, and the data cannot tell which of them the ratio "
        "belongs to. Study the two as one exposure."
    )


@caveat(exported="The ratio changes when the other signals of its outcome are in the model.")
def other_signals(other: str, shift: Shift) -> str:
    return (
        f"With the other signals of this outcome in the model, {shift}. That is mostly for {other}. "
        "Follow it up with that drug as a covariate."
    )


OTHER_SIGNALS = Probe(
    name="other_signals",
    label="The other signals of the outcome",
    variation="With the other signals of its outcome in the model",
    caveat=lambda check, row: Caveat(Notice(str(check.code), check.message)),
)


class Adjusted(NamedTuple):
    """What the joint fit makes of one signal."""

    key: Key
    factor: float  # by which its ratio changes. It is NaN if the joint fit gives it none
    bystander_of: str | None = None
    check: Check | None = None  # of a signal that is not its outcome's only one


def adjusted(
    study: Study, signals: Mapping[Key, Row], chosen: Container[Key], recounts: Recounts
) -> list[Adjusted]:
    """Fit together those of the ranked signals that share an outcome, a scheme and a screen of exposures.

    Beyond the strongest of each, only the `chosen` ones are fitted.
    """
    alike = defaultdict[tuple[object, ...], list[Key]](list)
    for key, row in signals.items():
        exposure = study.exposures.get(row["entry"])
        if key.subgroup == EVERYONE and exposure and not exposure.has_levels_or_amounts:
            others = alike[key.outcome, key.scheme, row["entry_member"] and row["entry"]]
            if key in chosen or len(others) < _STRONGEST:
                others.append(key)
    found = {keys[0]: Adjusted(keys[0], 1) for keys in alike.values() if len(keys) == 1}
    models = [
        keys[:_STRONGEST] + keys[first : first + _STRONGEST]
        for keys in alike.values()
        if len(keys) > 1
        for first in range(_STRONGEST, max(len(keys), _STRONGEST + 1), _STRONGEST)
    ]
    for keys, sample in zip(models, recounts.together(models) if models else (), strict=True):
        for one in _judged([Probed(study, key, [signals[key]], None) for key in keys], sample):
            found.setdefault(one.key, one)
    return list(found.values())


def _judged(signals: Sequence[Probed], sample: JointSample) -> Iterator[Adjusted]:
    (hazard, mean), count = sample.periods, np.ones(len(sample.person))
    joint = LogRatios(*of_means(hazard, mean, count))
    singly = [of_means(hazard[:, [j]], mean[:, [j]], count) for j in range(len(signals))]
    alone = LogRatios(*map(np.hstack, zip(*singly, strict=True)))
    moved = joint.minus(alone)

    def described(ratios: LogRatios, j: int) -> Change:
        return Change.of(Term(signals[j].key.exposure), ratios.beta[j], ratios.error(j, sample.person))

    stands = [described(joint, j).p_value < _STANDS_BELOW for j in range(len(signals))]
    correlations, lent = _overlaps(hazard - mean, np.where(stands, joint.beta, alone.beta))
    for j, probed in enumerate(signals):
        change, twin = described(moved, j), int(correlations[j].argmax())
        is_gone = not stands[j] or abs(joint.beta[j]) < USUAL_CHANGE
        if is_gone and not stands[twin] and correlations[j, twin] > _GO_TOGETHER:
            notice = taken_together(signals[twin].key.exposure)
            check = judge(probed.key, OTHER_SIGNALS.name, 0, probed.p_value, True, notice, notice)
            yield Adjusted(
                probed.key, math.exp(change.size), None, with_change(change, check._replace(value=None))
            )
            continue
        others = [k for k in range(len(signals)) if k != j]
        other = signals[(min if change.size > 0 else max)(others, key=lent[j].__getitem__)]
        is_bystander = is_gone and joint.beta[j] / alone.beta[j] < _MOST_LEFT
        words = partial(bystander if is_bystander else other_signals, other.key.exposure)
        check = OTHER_SIGNALS.judged(
            probed, [Variation([change] if math.isfinite(change.size) else [], words)]
        )
        of = other.key.exposure if check.code == bystander.code else None
        yield Adjusted(probed.key, math.exp(change.size), of, check)


@np.errstate(divide="ignore", invalid="ignore")
def _overlaps(excess: Floats, beta: Floats) -> tuple[Floats, Floats]:
    """Give each two drugs' correlation within cases, and about what the second adds to the first's effect."""
    products = excess.T @ excess
    squares = products.diagonal().copy()
    np.fill_diagonal(products, 0)
    correlations = products / np.sqrt(np.outer(squares, squares))
    return np.nan_to_num(correlations), np.nan_to_num(
        products / squares[:, None] * np.nan_to_num(beta, nan=1)
    )


def with_adjustment(estimates: pl.DataFrame, found: Sequence[Adjusted]) -> pl.DataFrame:
    """Fill the notes `adjusted_estimate` and `bystander_of` of the signals' effects."""
    if not found:
        return estimates
    schema = {**dict.fromkeys(KEY, pl.String), "factor": pl.Float64, "bystander_of": pl.String}
    signals = pl.DataFrame([(*one.key, one.factor, one.bystander_of) for one in found], schema, orient="row")
    own = estimates.select(*KEY, "estimate", "is_effect").join(
        signals, on=KEY, how="left", maintain_order="left"
    )
    return estimates.with_columns(
        own.select(
            adjusted_estimate=pl.when("is_effect").then(pl.col("estimate") * pl.col("factor").fill_nan(None)),
            bystander_of=pl.when("is_effect").then("bystander_of"),
        )
    )
