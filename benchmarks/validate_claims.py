"""Bias and coverage of a contrast, an interaction, a score, partial windows and stays, on refill chains.

Every study goes through `cxo.run` from raw tables. The studies of a scenario are the subgroups of one run.
"""

import logging
from functools import cache

import numpy as np
import polars as pl

import casecrossover as cxo
from casecrossover.simulate.registry import GRACE, SUPPLY, refill_chains
from validation import print_table, runs_wanted

CASES, POOL, DAYS = 1500, 200_000, 1826
BACK, LASTS = 180, SUPPLY + GRACE
INDEX = 1000  # every event's day; use of the drugs is steady
MONTHLY = {"offsets": [30, 60, 90, 120, 150, 180]}


@cache
def pool():
    """The fills of many people in the half year before the index day, and who is covered on it."""
    person, day = refill_chains(np.random.default_rng(0), np.arange(POOL), "flat")
    fills = []
    for i, anchor in enumerate(range(400, DAYS, 280)):  # stretches far apart serve as different people
        near = (day > anchor - BACK - LASTS) & (day <= anchor)
        fills.append(pl.DataFrame({"donor": person[near] + i * POOL, "date": day[near] - anchor + INDEX}))
    rows = pl.concat(fills)
    covered = np.zeros(len(fills) * POOL, bool)
    covered[rows.filter(pl.col("date") > INDEX - LASTS)["donor"]] = True
    return rows, covered


def sample_cases(random, count, drugs, rate):
    """Each case's dispensings. People become cases in proportion to `rate` of the drugs that they are on."""
    fills, covered = pool()
    highest, donors = rate(np.ones((1, len(drugs)), bool))[0], []
    while sum(map(len, donors)) < count:
        drawn = random.integers(len(covered), size=(count, len(drugs)))
        donors.append(drawn[random.random(count) < rate(covered[drawn]) / highest])
    donors = np.vstack(donors)[:count]
    return pl.concat(
        pl.DataFrame({"person_id": np.arange(count), "donor": donors[:, i]})
        .join(fills, on="donor")
        .select("person_id", "date", code=pl.lit(code), days_supply=LASTS)
        for i, code in enumerate(drugs)
    )


def run(runs, tables, **sections):
    people = np.arange(runs * CASES)
    tables = tables | {"events": pl.DataFrame({"person_id": people, "date": INDEX, "study": people // CASES})}
    study = {
        "data": {name: {"date_format": "days"} for name in tables},
        "exposures": {"a": {"codes": ["A"]}},
        "outcomes": {"event": {}},
        "schemes": {"monthly": MONTHLY},
        "subgroups": {"study": {"column": "study"}},
        "analysis": {"estimators": ["inverse_rate"]},
    }
    return cxo.run(study | sections, data=tables).estimates.filter("preferred", pl.col("subgroup") != "all")


def summary(label, estimates, term, truth):
    rows = estimates.filter(term=term, status="ok")
    covered = (rows["ci_lower"] <= truth) & (truth <= rows["ci_upper"])
    return [
        label,
        f"{truth:g}",
        f"{len(rows)}",
        f"{(rows['estimate'] / truth).log().mean():+.3f}",
        f"{covered.mean():.1%}",
    ]


def two_drugs(random, runs):
    exposures = {"a": {"codes": ["A"]}, "b": {"codes": ["B"]}}
    fills = sample_cases(random, runs * CASES, "AB", lambda on: 3.0 ** on[:, 0] * 1.5 ** on[:, 1])
    found = run(
        runs,
        {"dispensings": fills},
        exposures=exposures,
        contrasts={"c": {"exposure": "a", "comparator": "b"}},
    )
    yield summary("contrast", found, "c", 2)
    fills = sample_cases(random, runs * CASES, "AB", lambda on: 1.5 ** on.sum(axis=1) * 2.0 ** on.all(axis=1))
    found = run(
        runs,
        {"dispensings": fills},
        exposures=exposures,
        interactions={"i": {"object": "a", "precipitant": "b"}},
    )
    yield summary("interaction, joint model", found, "i:interaction", 2)


def score(random, runs):
    scores = {"A": 1, "B": 2, "C": 3}
    fills = sample_cases(random, runs * CASES, scores, lambda on: 1.3 ** (on @ list(scores.values())))
    found = run(runs, {"dispensings": fills}, exposures={"burden": {"measure": "drugs", "scores": scores}})
    yield summary("score, for each point", found, "burden", 1.3)


def partial_windows(random, runs):
    count = runs * CASES
    fills = sample_cases(random, count, "A", lambda on: 3.0 ** on[:, 0])
    spells = pl.DataFrame(
        {
            "person_id": np.arange(count),
            "start_date": INDEX - random.integers(20, 240, count),
            "end_date": INDEX,
        }
    )
    schemes = {"monthly": MONTHLY | {"min_control_periods": 1}}
    yield summary(
        "partial windows", run(runs, {"dispensings": fills, "observation": spells}, schemes=schemes), "a", 3
    )


def stays(random, runs):
    """A refill that falls in a stay is recorded on the day after discharge, with the days that are left."""
    count = runs * CASES
    fills = sample_cases(random, count, "A", lambda on: 3.0 ** on[:, 0])
    schemes = {"monthly": MONTHLY | {"min_control_periods": 1}}
    end = INDEX - random.integers(1, BACK, count)
    unrelated = pl.DataFrame(
        {"person_id": np.arange(count), "start_date": end - random.integers(5, 60, count), "end_date": end}
    )
    # Half the people with a fill are admitted soon after their first, and are out again before the event.
    caused = (
        fills.group_by("person_id")
        .agg(start_date=pl.col("date").min() + 5)
        .with_columns(end_date=pl.col("start_date") + 40)
    ).filter(pl.col("person_id") % 2 == 0, pl.col("end_date") < INDEX)
    for label, admissions, is_given in (
        ("stays", unrelated, True),
        ("stays, ignored", unrelated, False),
        ("stays that the drug causes", caused, True),
    ):
        in_hospital = pl.col("date").is_between("start_date", "end_date", closed="right").fill_null(False)
        day = pl.when(in_hospital).then(pl.col("end_date") + 1).otherwise("date")
        recorded = (
            fills.join(admissions, on="person_id", how="left")
            .select("person_id", "code", date=day, days_supply=pl.col("date") + LASTS - day)
            .filter(pl.col("days_supply") > 0)
        )
        tables = {"dispensings": recorded, "stays": admissions} if is_given else {"dispensings": recorded}
        yield summary(label, run(runs, tables, **({"schemes": schemes} if is_given else {})), "a", 3)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    random, runs = np.random.default_rng(2026), runs_wanted(500)
    rows = (row for scenario in (two_drugs, score, partial_windows, stays) for row in scenario(random, runs))
    print_table(["scenario", "true ratio", "studies", "log bias", "coverage"], rows)
