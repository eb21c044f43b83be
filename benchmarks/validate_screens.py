"""Screens of 1,000 drugs from raw claims: false signals among harmless drugs, and power for harmful ones.

Courses last 7 or 30 days, there are 364 daily control periods, and a drug has 12 to 300 users.
"""

import logging

import numpy as np
import polars as pl

import casecrossover as cxo
from validation import print_table, runs_wanted

DRUGS, CASES, EVENT_DAY, PERIODS = 1000, 20_000, 1000, 365
HARMFUL, RATIO = 100, 5
STUDY = {
    "data": {name: {"date_format": "days"} for name in ("dispensings", "events")},
    "exposures": {"drug": {"each_code": True, "min_informative": 1}},
    "outcomes": {"event": {}},
    "schemes": {"daily": {"control_periods": PERIODS - 1}},
    "analysis": {"estimators": ["mantel_haenszel"]},
}


def claims(random, harmful, drugs=DRUGS):
    """Each user has one course that touches their periods. The first `harmful` drugs raise the rate."""
    users = np.exp(random.uniform(np.log(12), np.log(300), drugs)).round().astype(int)
    drug = np.repeat(np.arange(drugs), users)
    person = np.concatenate([random.choice(CASES, count, replace=False) for count in users])
    supply = np.where(drug % 2, 7, 30)
    at_risk = supply * np.where(drug < harmful, RATIO, 1)
    is_exposed = random.random(len(drug)) < at_risk / (at_risk + PERIODS - 1)
    before = np.where(
        is_exposed, random.integers(supply), supply + random.integers(PERIODS - 1, size=len(drug))
    )
    dispensings = {"person_id": person, "date": EVENT_DAY - before, "code": drug, "days_supply": supply}
    return {
        "dispensings": pl.DataFrame(dispensings).with_columns(code=pl.format("D{}", "code")),
        "events": pl.DataFrame({"person_id": range(CASES), "date": EVENT_DAY}),
    }


def screens(count, harmful, drugs=DRUGS):
    found = []
    for screen in range(count):
        estimates = cxo.run(
            STUDY, data=claims(np.random.default_rng([screen, harmful]), harmful, drugs)
        ).estimates
        is_harmful = pl.col("exposure").str.extract(r"(\d+)$").cast(int) < harmful
        found.append(estimates.with_columns(screen=screen, is_harmful=is_harmful))
    return pl.concat(found)


def rows(null, mixed):
    discovered = pl.col("p_fdr") < 0.05
    for name, which in {"preferred": pl.col("preferred"), "robust": pl.col("ci_method") == "robust"}.items():
        harmless, some = null.filter(which), mixed.filter(which)
        signals = some.filter(discovered)["is_harmful"]
        yield [
            name,
            f"{harmless['p_value'].is_not_null().mean():.1%}",
            *(
                f"{(harmless['p_value'] < level).sum() / len(harmless) / level:.2f}"
                for level in (0.05, 0.001)
            ),
            f"{harmless.filter(discovered)['screen'].n_unique()} of {null['screen'].n_unique()}",
            f"{signals.sum() / some['is_harmful'].sum():.0%}",
            f"{1 - signals.mean():.1%}",
        ]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count = runs_wanted(24)
    header = ["interval", "drugs with a p-value", "p < 0.05, over its due", "p < 0.001, over its due"]
    header += ["null screens with a signal", "harmful drugs found", "false share of signals"]
    print_table(header, rows(screens(count, 0), screens(max(1, count // 4), HARMFUL)))
