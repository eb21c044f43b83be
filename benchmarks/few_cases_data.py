"""Cases for the studies of few cases: how people use a drug, and how that looks in their periods."""

from functools import cache

import numpy as np

from validation import DAYS, refill_population

USES = ["7-day courses", "30-day courses", "refills, 6 monthly", "refills, 365 daily"]
POOL = 60_000  # windows, from which the kinds of case are counted


@cache
def windows(use, seed=0):
    """Whether each of many people, at a random date, is exposed in each period, the case period first.

    Each has some exposed period. They come from a population with no trend and no effect.
    """
    random = np.random.default_rng([seed, *use.encode()])
    if use.startswith("refills"):
        before = 30 * np.arange(6) if use == "refills, 6 monthly" else np.arange(365)
        person, day = random.integers(20_000, size=(POOL, 1)), random.integers(365, DAYS, size=(POOL, 1))
        exposed = refill_population("flat", 20_000)[person, day - before]
    else:
        length, periods = int(use.split("-")[0]), 365
        courses = np.minimum(random.geometric(0.7, POOL), 5)
        exposed = np.zeros((POOL, periods + 2 * length), bool)
        for course in range(5):
            (users,) = np.nonzero(courses > course)
            start = random.integers(1, periods + length, size=(len(users), 1))
            exposed[users[:, None], start + np.arange(length)] = True
        exposed = exposed[:, length:-length]
    return exposed[exposed.any(axis=1) & ~exposed.all(axis=1)]


@cache
def kinds(use):
    """x, m1 and T of each kind of discordant window, and its share of the population.

    With no trend, any period is as likely to be the case period as any other. Taking that chance
    exactly makes the true ratio exactly 1, however few windows were simulated.
    """
    exposed = windows(use)
    total = exposed.shape[1]
    m1, people = np.unique(exposed.sum(axis=1), return_counts=True)
    share = np.r_[people * m1, people * (total - m1)] / (total * people.sum())
    return np.repeat([True, False], len(m1)), np.tile(m1, 2).astype(float), float(total), share


def draw(random, use, cases, ratio, studies):
    """Studies x kinds: how many discordant cases there are of each."""
    x, _, _, share = kinds(use)
    chances = share * np.where(x, ratio, 1)
    return random.multinomial(cases, chances / chances.sum(), studies).astype(float)
