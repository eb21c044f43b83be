"""Fits a model with the Newton solver: which terms can be estimated, and every kind of interval."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from casecrossover.estimators.fit import NO_INFORMATIVE_CASE, OK, Z95, Fit
from casecrossover.estimators.newton import invert, solve
from casecrossover.estimators.patterns import Bools, Floats, Ints

_NO_VARIATION = 1e-12  # information per case, on the unit scale
_COLLINEAR = 1e-10  # eigenvalue of the correlation matrix
_PRECISE = 0.1  # below this standard error, replicates can reuse the information of the whole sample
_CLOSE_ENOUGH = 2e-4  # a replicate's last step, which leaves it within about 0.001 standard errors


class Model:
    """A log likelihood or an estimating equation over counted rows, for a batch of points."""

    constant_status: ClassVar[str] = "constant within people"
    failure_status: ClassVar[str] = "no convergence"

    def score(self, beta: Floats, counts: Floats) -> Floats:
        return self.derivatives(beta, counts)[0]

    def derivatives(self, beta: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """The scores and the information matrices."""
        raise NotImplementedError

    def contributions(self, beta: Floats) -> Floats | None:
        """The score of one case of each row, at one point."""
        return None

    def log_likelihood(self, beta: Floats, counts: Floats) -> Floats:
        raise NotImplementedError

    def variation(self, count: Floats, terms: int) -> Floats:
        """A matrix that is singular in just the directions that the data say nothing about."""
        return np.asarray(self.derivatives(np.zeros((1, terms)), count[None])[1][0])


def regress(
    build: Callable[[Floats], Model],
    features: Floats,
    terms: Sequence[str],
    count: Floats,
    used: Bools,
    n_informative: float,
    reported: int | None = None,
    with_influence: bool = True,
) -> Fit:
    """Fit `build(features)` to the `used` rows, and report the first `reported` terms.

    The last axis of `features` is the terms. One that cannot be estimated gets a status and leaves
    the model, if the others do not depend on it.
    """
    shown = slice(reported)
    if not used.any():
        return Fit.failed(terms[shown], NO_INFORMATIVE_CASE)
    flat = features.reshape(-1, len(terms))
    scale = np.sqrt(np.einsum("ij,ij->j", flat, flat) / np.maximum(np.count_nonzero(flat, axis=0), 1))
    scale[scale == 0] = 1
    features = features / scale
    model, weights = build(features), count[used]
    kept, status = _identify(model.variation(weights, len(terms)), weights.sum(), terms, model)
    if not n_informative:
        status[0] = NO_INFORMATIVE_CASE
    nothing = np.full(len(terms), np.nan)
    if not kept.any():
        return Fit(tuple(terms[shown]), nothing[shown], tuple(status[shown]), n_informative)
    if not kept.all():
        model = build(features[..., kept])

    solution = solve(lambda beta, _: model.derivatives(beta, weights[None]), np.zeros((1, kept.sum())))
    root = solution.root[0]
    if np.isnan(root).any():
        runaway = np.array(terms)[kept][solution.runaway[0]]
        cause = f"separation: {', '.join(runaway)}" if len(runaway) else model.failure_status
        causes = tuple(cause if own == OK else own for own in status[shown])
        return Fit(tuple(terms[shown]), nothing[shown], causes, n_informative)

    good = np.array(status) == OK

    wanted = int(kept[shown].sum())  # the reported terms come first among the fitted ones

    def restore(values: Floats, divisor: Floats = scale) -> Floats:
        """From the fitted terms on the unit scale to the reported terms on their own."""
        full = np.full((*values.shape[:-1], len(terms[shown])), np.nan)
        full[..., kept[shown]] = values[..., :wanted] / divisor[kept][:wanted]
        full[..., ~good[shown]] = np.nan
        return full

    inverse = invert(model.derivatives(root[None], weights[None])[1])[0]
    moves = model.contributions(root) if with_influence else None
    if moves is not None:
        moves = moves @ inverse.T
    optimum = _Optimum(model, root, inverse, weights, moves)
    influence = None
    if moves is not None:
        influence = np.zeros((len(count), len(terms[shown])))
        influence[used] = restore(moves)

    predictor = np.zeros(len(terms))
    predictor[kept] = root / scale[kept]

    def profile() -> Floats:
        lower, upper, p_value = optimum.profile(wanted)
        return np.array([restore(lower), restore(upper), restore(p_value, np.ones_like(scale))])

    return Fit(
        tuple(terms[shown]),
        restore(root),
        tuple(status[shown]),
        n_informative,
        {"wald": restore(optimum.errors)},
        influence,
        lambda counts: restore(optimum.refit(counts if used.all() else counts.compress(used, axis=1))),
        profile,
        predictor=predictor,
    )


def _identify(variation: Floats, cases: float, terms: Sequence[str], model: Model) -> tuple[Bools, list[str]]:
    """The largest set of terms that can be fitted together, and a status for every term."""
    kept = np.diag(variation) > _NO_VARIATION * cases
    status = [
        OK if varies else f"{model.constant_status}: {t}" for t, varies in zip(terms, kept, strict=True)
    ]
    while kept.any():
        columns = np.flatnonzero(kept)
        spread = np.sqrt(np.diag(variation)[columns])
        values, vectors = np.linalg.eigh(variation[np.ix_(columns, columns)] / np.outer(spread, spread))
        if values[0] > _COLLINEAR:
            break
        tangled = columns[np.abs(vectors[:, 0]) > 1e-4]
        for column in tangled:
            status[column] = f"collinear: {', '.join(terms[i] for i in tangled)}"
        kept[tangled[-1]] = False
    return kept, status


@dataclass(frozen=True)
class _Optimum:
    model: Model
    root: Floats
    inverse: Floats  # of the information
    count: Floats
    influence: Floats | None

    @property
    def errors(self) -> Floats:
        return np.asarray(np.sqrt(np.abs(np.diag(self.inverse))))

    @np.errstate(all="ignore")
    def refit(self, counts: Floats) -> Floats:
        """The root for each row of `counts`.

        In a large sample, steps with the whole sample's information find most roots at a fraction
        of the cost. The solver takes the rest.
        """
        roots = np.tile(self.root, (len(counts), 1))
        rows = np.arange(len(counts))
        if self.errors.max() < _PRECISE:
            if self.influence is not None:
                roots += counts @ self.influence  # at the root, the sample's own influence sums to zero
            for _ in range(5):
                some = counts if len(rows) == len(counts) else counts[rows]
                step = self.model.score(roots[rows], some) @ self.inverse.T
                roots[rows] += step
                rows = rows[~(np.abs(step) < _CLOSE_ENOUGH).all(axis=1)]
                if not len(rows):
                    return roots
        start = np.tile(self.root, (len(rows), 1))
        roots[rows] = solve(lambda beta, i: self.model.derivatives(beta, counts[rows[i]]), start).root
        return roots

    def profile(self, wanted: int) -> Floats:
        """Profile-likelihood limits and likelihood-ratio p-values of the first `wanted` terms.

        Each is a root of the other terms' scores and one more equation: for a limit, that the log
        likelihood has fallen by z^2 / 2; for the p-value, that the term is zero.
        """
        size, count = len(self.root), self.count[None]
        term = np.tile(np.arange(wanted), 3)
        side = np.repeat([-1, 1, 0], wanted)
        peak = self.model.log_likelihood(self.root[None], count)[0]

        def equations(beta: Floats, rows: Ints) -> tuple[Floats, Floats]:
            value, slope = self.model.derivatives(beta, count)
            own, is_limit = (np.arange(len(rows)), term[rows]), side[rows] != 0
            slope[own] = -np.where(is_limit[:, None], value, np.eye(size)[term[rows]])
            value[own] = np.where(
                is_limit, self.model.log_likelihood(beta, count) - peak + Z95**2 / 2, beta[own]
            )
            return value, slope

        move = np.where(side == 0, -self.root[term], side * Z95 * self.errors[term])
        roots = solve(
            equations, self.root + self.inverse[term] * (move / self.errors[term] ** 2)[:, None]
        ).root
        limits = roots[np.arange(len(term)), term]
        limits[(limits - self.root[term]) * side < 0] = np.nan
        fall = np.maximum(peak - self.model.log_likelihood(roots[side == 0], count), 0)
        found = np.full((3, size), np.nan)
        found[:2, :wanted] = limits[side != 0].reshape(2, wanted)
        found[2, :wanted] = [math.erfc(math.sqrt(drop)) for drop in fall]
        return found
