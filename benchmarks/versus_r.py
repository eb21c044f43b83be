"""From raw claims to a weighted estimate with 200 bootstrap replicates: here, and as it is done in R."""

import math
from functools import partial

import casecrossover as cxo
import claims_data
from measure import data_folder, measure, medians, run

IN_R = """
suppressMessages({{library(data.table); library(survival)}})
cases <- fread("{events}")[, .(index = min(date)), by = person_id]
fills <- fread("{dispensings}")[startsWith(code, "{drug}") & person_id %in% cases$person_id]
days <- cases[, .(day = index - 0:335, event = c(1L, integer(335)), x = 0L), by = person_id]
fills[, last := date + days_supply - 1L]
days[fills, x := 1L, on = .(person_id, day >= date, day <= last)]
days[, `:=`(m1 = sum(x), m0 = sum(1L - x)), by = person_id]
days <- days[m1 > 0 & m0 > 0]
setkey(days, person_id)
weighted <- function(people) {{
    sets <- data.table(person_id = people, set = seq_along(people))
    rows <- days[sets, nomatch = NULL, allow.cartesian = TRUE]
    pi10 <- rows[event == 1, mean(m1[x == 0]) / mean(m0[x == 1])]
    rows[, weight := fifelse(x == 1, pi10 / m1, 1 / m0)]
    coef(clogit(event ~ x + offset(log(weight)) + strata(set), rows, method = "efron"))[[1]]
}}
replicates <- replicate(200, weighted(sample(cases$person_id, replace = TRUE)))
cat(format(c(weighted(cases$person_id), quantile(replicates, c(0.025, 0.975))), digits = 12))
"""

if __name__ == "__main__":
    with data_folder() as folder:
        study = claims_data.study(folder, 200_000, 5_000, 1_000, suffix="csv")
        study["analysis"] = {"estimators": ["weighted"], "bootstrap": 200}
        files = {name: folder / table["path"] for name, table in study["data"].items()}
        theirs = medians(
            {"R": partial(measure, "Rscript", "-e", IN_R.format(drug=claims_data.DRUG, **files))}, repeats=1
        )["R"]
        ours = medians({"casecrossover": partial(run, folder, study)})["casecrossover"]
        here = (
            cxo.load(folder / "results")
            .estimates.filter(ci_method="bootstrap")
            .select("estimate", "ci_lower", "ci_upper")
            .row(0)
        )
        there = [math.exp(float(number)) for number in theirs.output.split()]
        print(f"R / casecrossover: {theirs.seconds / ours.seconds:.0f}\nhere {here}\nin R {there}")
        assert math.isclose(here[0], there[0], rel_tol=1e-6)
