"""Person-period tables: against R's clogit, with a million cases and covariates, and a flipped fit."""

from functools import partial

import numpy as np

import casecrossover as cxo
import claims_data
from measure import Cost, data_folder, measure, medians, run, timed

CLOGIT = """
suppressMessages(library(survival))
rows <- read.csv("{file}")
seconds <- system.time(fit <- clogit(event ~ x + strata(person_id), rows))[["elapsed"]]
cat(seconds, format(coef(fit), digits = 12))
"""


def periods(cases, length, covariates=0):
    """Each variable is on for one run of periods. Exposure is more likely to reach the event."""

    def spell(salt, lean=0):
        start = f"(hash(i // {length}, {salt}) >> 8)::bigint % {2 * length} - {length // 2}"
        return f"(i % {length} - ({start}) + {lean} between 0 and {length // 2})::tinyint"

    columns = "".join(f", {spell(2 + j)} as z{j}" for j in range(covariates))
    return f"""select i // {length} as person_id,
        (i % {length} + hash(i // {length}) % 1500)::integer as time,
        (i % {length} = {length - 1})::tinyint as event, {spell(1, -2)} as x {columns}
        from range({cases * length}) as rows(i)"""


def study(file, covariates=0, **analysis):
    return {
        "design": "person_periods",
        "data": {"person_periods": {"path": str(file)}},
        "exposures": {"x": {}},
        "covariates": {f"z{j}": {} for j in range(covariates)},
        "analysis": analysis,
    }


def million_cases(folder):
    analysis = {"bootstrap": 1000}
    table = study(claims_data.write(folder / "million.parquet", periods(1_000_000, 84, 3)), 3, **analysis)
    claims = claims_data.study(folder, 40_000_000, 1_000_000, 1_000_000, drug_share=1) | {
        "exposures": {"drug": {"codes": [f"{claims_data.DRUG}{digit}*" for digit in "012"]}},
        "covariates": {
            name: {"codes": [f"{claims_data.DRUG}{digit}*" for digit in name]} for name in ("34", "56", "789")
        },
        "schemes": {"daily": {"control_periods": 83}},
        "analysis": analysis,
    }
    flipped = study(
        claims_data.write(folder / "flipped.parquet", periods(150_000, 12)), estimators=["flipped_spline"]
    )
    costs = medians(
        {
            "1M cases, 3 covariates: person-periods": partial(run, folder, table),
            "1M cases, 3 covariates: claims": partial(run, folder, claims),
            "flipped_spline, 12 periods": partial(run, folder, flipped),
        },
        repeats=1,
    )
    print(costs["flipped_spline, 12 periods"].output)


def against_clogit(folder):
    files = {
        kind: folder / claims_data.write(folder / f"periods.{kind}", periods(50_000, 84))
        for kind in ("parquet", "csv")
    }
    ours = partial(cxo.run, study(files["parquet"], estimators=["conditional_logistic"]))
    beta = np.log(ours().estimates["estimate"][0])

    def in_r():
        cost = measure("Rscript", "-e", CLOGIT.format(file=files["csv"]))
        seconds, their_beta = map(float, cost.output.split())
        assert abs(beta - their_beta) < 1e-6, (beta, their_beta)
        return Cost(seconds, cost.peak_gb, "")

    costs = medians({"R clogit, the fit alone": in_r, "cxo.run, reading included": partial(timed, ours)})
    theirs, own = (cost.seconds for cost in costs.values())
    print(f"R / casecrossover: {theirs / own:.0f}")


if __name__ == "__main__":
    with data_folder() as folder:
        million_cases(folder)
        against_clogit(folder)
