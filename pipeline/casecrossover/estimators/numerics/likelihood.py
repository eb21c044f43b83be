"""The conditional likelihood, with or without weights on periods."""

from collections.abc import Iterator

import numpy as np

from casecrossover.estimators.numerics.model import Model
from casecrossover.estimators.patterns import Floats, Matrix

_CHUNK = 8192  # sets handled at a time, which bounds memory and stays in the processor's cache


class ConditionalLikelihood(Model):
    """Each case picks one state from its set, with probability in proportion to weight x exp(beta'x)."""

    def __init__(self, states: Floats, sets: Matrix, chosen: Floats, own_set: Matrix = None) -> None:
        """`chosen` is each row's case period. `own_set` (rows x sets) is needed where rows share a set."""
        self.chosen, self.own_set = chosen, own_set
        self.members = None if own_set is None else own_set.T
        self.chunks = []
        for first in range(0, sets.shape[0], _CHUNK):
            rows = slice(first, first + _CHUNK)
            some = sets[rows] if sets.shape[0] > _CHUNK else sets
            if some is sets or isinstance(some, np.ndarray):
                self.chunks.append((rows, some, some.T, states))
            else:
                columns = slice(some.indices.min(), some.indices.max() + 1)
                some = some[:, columns]
                self.chunks.append((rows, some, some.T, states[columns]))

    def score(self, beta: Floats, counts: Floats) -> Floats:
        score = counts @ self.chosen
        for sets, transposed, states, risk, cases in self._each(beta, counts):
            score -= (transposed @ (cases / (sets @ risk)) * risk).T @ states
        return score

    def derivatives(self, beta: Floats, counts: Floats) -> tuple[Floats, Floats]:
        batch, size = beta.shape
        score, information = counts @ self.chosen, np.zeros((batch, size, size))
        for sets, transposed, states, risk, cases in self._each(beta, counts):
            totals = sets @ risk
            expected = (transposed @ (cases / totals) * risk).T
            moments = np.einsum("sb,sp->sbp", risk, states).reshape(len(risk), -1)
            means = (sets @ moments).reshape(-1, batch, size) * (np.sqrt(cases) / totals)[:, :, None]
            score = score - expected @ states
            information += (expected[:, None, :] * states.T) @ states
            information -= means.transpose(1, 2, 0) @ means.transpose(1, 0, 2)
        return score, information

    def log_likelihood(self, beta: Floats, counts: Floats) -> Floats:
        totals = sum(
            (cases * np.log(sets @ risk)).sum(axis=0) for sets, _, _, risk, cases in self._each(beta, counts)
        )
        return np.asarray((counts @ self.chosen * beta).sum(axis=1) - totals)

    def contributions(self, beta: Floats) -> Floats:
        means = []
        for _, sets, _, states in self.chunks:
            risk = np.exp(states @ beta)[:, None]
            means.append((sets @ (risk * states)) / (sets @ risk))
        expected = np.vstack(means) if self.own_set is None else self.own_set @ np.vstack(means)
        return np.asarray(np.subtract(self.chosen, expected, out=expected))

    def _each(self, beta: Floats, counts: Floats) -> Iterator[tuple[Matrix, Matrix, Floats, Floats, Floats]]:
        """Sets both ways up, their states, exp(beta'x) by state and cases by set. The batch is last."""
        cases = counts.T if self.members is None else self.members @ counts.T
        for rows, sets, transposed, states in self.chunks:
            yield sets, transposed, states, np.exp(states @ beta.T), cases[rows]
