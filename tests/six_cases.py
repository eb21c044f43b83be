"""A study small enough to work out by hand.

Six people have an event on 10 April 2020, and the control day is 60 days earlier, on 10 February. Four have
a ten-day supply over the event and two over the control day, so the odds ratio is 4 / 2.
"""

import datetime

import polars as pl
import pytest

import casecrossover as cxo
from support import row

EVENT, NEAR_EVENT, NEAR_CONTROL = (
    datetime.date(2020, 4, 10),
    datetime.date(2020, 4, 5),
    datetime.date(2020, 2, 5),
)
PEOPLE = [1, 2, 3, 4, 5, 6]


def dispensings(**columns):
    rows = {
        "person_id": PEOPLE,
        "date": [NEAR_EVENT] * 4 + [NEAR_CONTROL] * 2,
        "code": "M01AE01",
        "days_supply": 10,
    }
    return pl.DataFrame({name: value for name, value in (rows | columns).items() if value is not None})


def events(**columns):
    return pl.DataFrame({"person_id": PEOPLE, "date": EVENT, "code": "K922"} | columns)


def observation(**columns):
    spell = {"start_date": datetime.date(2019, 1, 15), "end_date": datetime.date(2020, 12, 31)}
    return pl.DataFrame({"person_id": PEOPLE, **spell} | columns)


def plus(table, *rows):
    """With more rows, each of which is the first but for the given cells."""
    return pl.concat(
        [table, pl.DataFrame([table.row(0, named=True) | cells for cells in rows])], how="vertical_relaxed"
    )


def run(data=None, drug=None, bleed=None, keys=None, **sections):
    tables = {"dispensings": dispensings(), "events": events(), "observation": observation()} | (data or {})
    study = {
        "data": {name: (keys or {}).get(name, {}) for name in tables},
        "exposures": {"drug": drug or {}},
        "outcomes": {"bleed": bleed or {}},
        "schemes": {"pair": {"offsets": [60]}},
        "analysis": {"estimators": ["mantel_haenszel"]},
    }
    return cxo.run(study | sections, data=tables, threads=1)


def ratio(results):
    return pytest.approx(row(results, "mantel_haenszel")["estimate"])


def warned(results, *words):
    return any(all(word in warning for word in words) for warning in results.warnings)


def is_right_and_quiet(results):
    return (ratio(results), row(results, "mantel_haenszel")["n_cases"], results.warnings) == (2, 6, [])
