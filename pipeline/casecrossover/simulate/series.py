"""Ten years of ozone and temperature, with events drawn as in Wang et al. (2021)."""

import datetime

import numpy as np
import polars as pl

from casecrossover.designs.series.features import decompose
from casecrossover.estimators.patterns import Floats
from casecrossover.simulate.scenario import Options, Scenario, data_sections

_DAYS = 3652
_TREND_EFFECT = 0.2  # gamma
_STUDY = """# The true ratio is {rate_ratio:g} per interquartile range of the day's own ozone.
# Events also follow its yearly, monthly and weekly means, which biases the unadjusted estimators.
design = "time_stratified"

{data}
[exposures.ozone]
per = "iqr"
each_lag = [0, 1, 2]

[subgroups.sex]
column = "sex"

[analysis]
estimators = ["conditional_logistic", "weekly_adjusted", "logistic", "logistic_weekly_adjusted"]
permutations = 199
"""


def weather(generator: np.random.Generator) -> pl.DataFrame:
    """Each series has a season, and spells that last some days."""
    season = -np.cos(2 * np.pi * (np.arange(_DAYS) + 75) / 365.25)
    spells = [
        np.convolve(generator.normal(size=_DAYS + 39), 0.65 ** np.arange(40), "valid") for _ in range(2)
    ]
    first = datetime.date(2000, 4, 1)
    return pl.DataFrame(
        {
            "date": pl.date_range(first, first + datetime.timedelta(_DAYS - 1), eager=True),
            "ozone": np.exp(3 + 0.35 * season + 0.22 * spells[0]),
            "temperature": 10 + 11 * season + spells[0] + 2.5 * spells[1],
        }
    )


def day_chances(series: pl.DataFrame, column: str, beta: float, gamma: float) -> Floats:
    """In proportion to exp(beta x the daily part + gamma x the rest), both per interquartile range."""
    values, daily = series[column].to_numpy(), decompose(series, column)[f"{column}_day"].to_numpy()
    rate = np.exp((beta * daily + gamma * (values - daily)) / np.subtract(*np.quantile(values, [0.75, 0.25])))
    return np.asarray(rate / rate.sum())


def simulate(options: Options) -> Scenario:
    generator, rate_ratio, size = (
        np.random.default_rng(options.seed),
        options.rate_ratio or 1.1,
        options.people or 50_000,
    )
    series = weather(generator)
    days = generator.choice(_DAYS, size, p=day_chances(series, "ozone", np.log(rate_ratio), _TREND_EFFECT))
    events = {
        "date": series["date"].gather(days),
        "sex": generator.choice(["F", "M"], size),
        "age": generator.integers(30, 95, size),
    }
    study = _STUDY.format(rate_ratio=rate_ratio, data=data_sections("series", "events"))
    return Scenario(study, [{"series": series, "events": pl.DataFrame(events)}])
