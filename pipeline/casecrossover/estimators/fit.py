"""What every estimator returns, and the variance and trend correction that they share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Self

import numpy as np

from casecrossover.estimators.patterns import Bools, Floats, Ints, Sample, matrix

Z95 = NormalDist().inv_cdf(0.975)
OK = "ok"
NO_INFORMATIVE_CASE = "no informative case"


@dataclass(frozen=True)
class Fit:
    """Log ratios, one per term, NaN where the status is not "ok"."""

    terms: tuple[str, ...]
    beta: Floats
    status: tuple[str, ...]
    n_informative: float
    errors: Mapping[str, Floats] = field(default_factory=dict)  # model-based standard errors, by ci_method
    influence: Floats | None = None  # rows x terms: how much one more case of that row moves beta
    refit: Callable[[Floats], Floats] | None = None  # replicates x rows of counts -> replicates x terms
    profile: Callable[[], Floats] | None = None  # -> the lower limits, upper limits and p-values
    facts: Mapping[str, float] = field(default_factory=dict)  # for the diagnostics
    predictor: Floats | None = None  # of every scaled feature, reported or not; 0 for one that left the model

    @classmethod
    def failed(cls, terms: Sequence[str], status: str, n_informative: float = 0) -> Self:
        return cls(tuple(terms), np.full(len(terms), np.nan), (status,) * len(terms), n_informative)


def over_all_rows(fit: Fit, used: Bools, place: Ints | None = None) -> Fit:
    """`fit` saw a sample's `used` rows only: in order, or each as the row of its model given by `place`."""
    refit, theirs = fit.refit, fit.influence
    if refit is None or theirs is None:
        return fit
    influence = np.zeros((len(used), theirs.shape[1]))
    influence[used] = theirs if place is None else theirs[place]
    rows = len(theirs)

    def refit_used(counts: Floats) -> Floats:
        counts = counts if used.all() else counts.compress(used, axis=1)
        if place is not None:
            counts = counts @ matrix(np.arange(len(place)), place, np.ones(len(place)), (len(place), rows))
        return refit(counts)

    return replace(fit, influence=influence, refit=refit_used)


def robust_errors(influence: Floats, sample: Sample) -> Floats:
    """Sandwich standard errors, with everything that one person contributes summed first."""
    if sample.people is None:
        return np.asarray(np.sqrt(sample.count @ influence**2))
    return np.asarray(np.sqrt(sample.people.count @ (sample.people.members @ influence) ** 2))


def divide(cases: Fit, reference: Fit, exposure_terms: int) -> Fit:
    """The cases' ratios over the reference group's, then the latter's own as `<exposure>:trend`."""
    trend = slice(exposure_terms)
    terms = cases.terms + tuple(f"{term}:trend" for term in cases.terms[trend])
    theirs = tuple(OK if status == OK else f"reference group: {status}" for status in reference.status)
    status = tuple(b if a == OK else a for a, b in zip(cases.status, theirs, strict=True)) + theirs[trend]

    def combine(ours: Floats, others: Floats) -> Floats:
        return np.concatenate([ours - others, others[..., trend]], axis=-1)

    beta = combine(cases.beta, reference.beta)
    if reference.influence is None or reference.refit is None:
        return Fit(terms, beta, status, cases.n_informative)
    influence = np.zeros_like(reference.influence) if cases.influence is None else cases.influence
    refit_cases, refit_reference = cases.refit or (lambda counts: cases.beta), reference.refit
    return Fit(
        terms,
        beta,
        status,
        cases.n_informative,
        {
            method: np.concatenate([np.hypot(cases.errors.get(method, np.nan), errors), errors[trend]])
            for method, errors in reference.errors.items()
        },
        combine(influence, reference.influence),
        lambda counts: combine(refit_cases(counts), refit_reference(counts)),
        facts=cases.facts,
    )
