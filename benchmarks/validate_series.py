"""The design of Tables 1 and 2 of Wang et al. (2021): 5,000 events a study, ozone per interquartile range."""

import os
from pathlib import Path

import numpy as np
import polars as pl

from casecrossover import decompose
from casecrossover.designs.series.referents import referents
from casecrossover.estimators import series as estimators
from casecrossover.resampling import replicate
from casecrossover.resampling.permutation import shuffle_within_weeks
from casecrossover.simulate.series import day_chances, weather
from casecrossover.study.sections import Scheme
from validation import intervals, print_table, runs_wanted

EVENTS, PERMUTATIONS = 5000, 99
MODELS = {
    "model 1": estimators.logistic,
    "model 2": estimators.logistic_weekly_adjusted,
    "conditional": estimators.conditional_logistic,
    "weekly_adjusted": estimators.weekly_adjusted,
}
CALIBRATED = ("model 1", "model 2")


def ozone_series():
    yield "simulated", weather(np.random.default_rng(1))
    if folder := os.environ.get("CASECROSSOVER_REFERENCE_DATA"):
        chicago = pl.read_csv(
            Path(folder) / "chicago/chicagoNMMAPS.csv", try_parse_dates=True, infer_schema_length=None
        )
        yield "Chicago", chicago.filter(pl.col("year") <= 1996).select("date", ozone="o3")


def cell(series, beta, gamma, runs):
    """Each model's bias, and how often it rejects a ratio of 1."""
    chances, day = day_chances(series, "ozone", beta, gamma), series["date"].cast(pl.Int64).to_numpy()
    parts = decompose(
        series.with_columns(pl.col("ozone") / np.subtract(*np.quantile(series["ozone"], [0.75, 0.25]))),
        "ozone",
    )
    components = {part: parts.select(f"ozone_{part}").to_numpy() for part in ("year", "month", "week")}
    days, _ = referents(Scheme(), 0 * day, day, day[0])
    random, found = np.random.default_rng([2021, round(100 * beta), round(100 * gamma)]), {}
    for run in range(runs):
        counts = random.multinomial(EVENTS, chances).astype(float)
        sample = estimators.Series(
            ("ozone",), 1, 1, parts.select("ozone").to_numpy(), components.get, counts, days
        )
        fits = {name: fit(sample) for name, fit in MODELS.items()}
        nulls = replicate(
            shuffle_within_weeks(sample),
            [fits[name].refit for name in CALIBRATED],
            PERMUTATIONS,
            len(day),
            run,
            None,
        )
        results = {name: intervals(fit, sample, "wald")["ozone"] for name, fit in fits.items()}
        for name, null in zip(CALIBRATED, nulls, strict=True):
            results[f"{name}, calibrated"] = intervals(fits[name], sample, "calibrated", null)["ozone"]
        for name, interval in results.items():
            found.setdefault(name, []).append((interval.beta - beta, interval.p_value <= 0.05))
    return {name: np.mean(runs, axis=0) for name, runs in found.items()}


if __name__ == "__main__":
    print("bias / rejections\n")
    print_table(
        ["ozone", "beta", "gamma", *MODELS, *(f"{name}, calibrated" for name in CALIBRATED)],
        (
            [
                name,
                f"{beta:g}",
                f"{gamma:g}",
                *(f"{bias:+.3f} / {rejected:.1%}" for bias, rejected in found.values()),
            ]
            for name, series in ozone_series()
            for beta, gamma in [(0, 0), (0, 0.2), (0.1, 0), (0.2, 0), (0.3, 0)]
            for found in [cell(series, beta, gamma, runs_wanted(1000))]
        ),
    )
