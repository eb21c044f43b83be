"""A screen of 1,000 codes under 2 schemes, with its analyses fitted in batches and one at a time."""

from functools import partial
from unittest.mock import patch

import casecrossover as cxo
import claims_data
from casecrossover.analysis import estimates
from measure import data_folder, medians, timed

DISPENSINGS = """select
    (hash(i) % 20000)::bigint as person_id, date '2015-01-01' + ((hash(i) >> 40) % 1826)::integer as date,
    'C' || (hash(-i) >> 10) % 1000 as code, 30 as days_supply
    from range(2000000) as rows(i)"""
EVENTS = """select i as person_id, date '2016-01-01' + (hash(i, 7) % 1460)::integer as date
    from range(20000) as rows(i)"""


def main(folder):
    study = {
        "data": {
            name: {"path": folder / claims_data.write(folder / f"formulary-{name}.parquet", sql)}
            for name, sql in {"dispensings": DISPENSINGS, "events": EVENTS}.items()
        },
        "exposures": {"drug": {"each_code": True}},
        "outcomes": {"event": {}},
        "schemes": {"short": {"control_periods": 83}, "long": {"control_periods": 335}},
    }

    def in_batches_of(size):
        with patch.object(estimates, "_BATCH_ANALYSES", size):
            return timed(partial(cxo.run, study))

    sizes = {"in batches": estimates._BATCH_ANALYSES, "one at a time": 1}
    costs = medians({name: partial(in_batches_of, size) for name, size in sizes.items()}, repeats=1)
    print(f"one at a time / in batches: {costs['one at a time'].seconds / costs['in batches'].seconds:.1f}")


if __name__ == "__main__":
    with data_folder() as folder:
        main(folder)
