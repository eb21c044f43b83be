"""Studies of an extract like a national registry's, against a bare DuckDB scan of the same columns.

python benchmarks/realistic.py [--rows N] [--omop-rows N] [--csv-rows N] [--sas-rows N] [--repeats N] [--cpu]
"""

import argparse
import time
from functools import partial

import duckdb

import casecrossover as cxo
import realistic_data
from measure import data_folder
from realistic_data import DRUG, DRUG_CODES, DRUG_CONCEPTS

# As a list of NDC codes has, this has many that the extract lacks.
LONG_LIST = DRUG_CODES + [f"{code}{i:02}" for code in DRUG_CODES for i in range(49)]
TOTALS = "count(*), max(person_id), max(date), sum(days_supply)"


def arguments(description):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--rows", type=int, default=50_000_000, help="of Parquet")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cpu", action="store_true", help="count CPU seconds, as on a busy machine")
    return parser


def medians(tasks, options):
    """Each task's median seconds in this process. They take turns, so that noise hits all alike."""
    clock = time.process_time if options.cpu else time.perf_counter
    seconds = {name: [] for name in tasks}
    for _ in range(options.repeats):
        for name, task in tasks.items():
            started = clock()
            task()
            seconds[name].append(clock() - started)
    found = {name: sorted(own)[len(own) // 2] for name, own in seconds.items()}
    for name, median in found.items():
        print(f"{name:<44}{median:7.2f} s", flush=True)
    return found


def show_ratios(seconds, pairs):
    for one, other in pairs:
        print(f"{one} / {other}: {seconds[one] / seconds[other]:.2f}", flush=True)


def scan(study, where=f"code like '{DRUG}%'", totals=TOTALS, suffix="parquet"):
    files = f"{study['data']['dispensings']['path']}/*.{suffix}"
    with duckdb.connect() as connection:
        connection.execute("set enable_progress_bar = false")
        connection.execute(f"select {totals} from '{files}' where {where}").fetchall()


def full_read(study):
    scan(study, "true", f"{TOTALS}, max(code)")


def warm_up(folder):
    """The figures are those of a running Python, which has done its imports."""
    cxo.run(realistic_data.study(folder, 100_000))


def with_exposures(study, **exposures):
    return partial(cxo.run, study | {"exposures": exposures})


def parquet(folder, options):
    study = realistic_data.study(folder, options.rows)
    in_a_hundred = {f"drug{i}": {"codes": LONG_LIST[i::100]} for i in range(100)}
    tasks = {
        "bare scan": partial(scan, study),
        "bare scan of all codes": partial(full_read, study),
        "one drug, as a prefix": partial(cxo.run, study),
        "100 codes": with_exposures(study, drug={"codes": DRUG_CODES}),
        "5,000 codes": with_exposures(study, drug={"codes": LONG_LIST}),
        "100 codes in 100 exposures": with_exposures(study, **{one: {"codes": [one]} for one in DRUG_CODES}),
        "5,000 codes in 100 exposures": with_exposures(study, **in_a_hundred),
        "screen of all codes": with_exposures(study, drug={"each_code": True}),
    }
    lists = [(name, "one drug, as a prefix") for name in tasks if name[0].isdigit()]
    others = [("one drug, as a prefix", "bare scan"), ("screen of all codes", "bare scan of all codes")]
    show_ratios(medians(tasks, options), lists + others)


def whole_numbers(folder, options):
    study = realistic_data.study(folder, options.omop_rows, as_numbers=True)
    tasks = {
        "bare scan of whole numbers": partial(scan, study, f"code in {tuple(DRUG_CONCEPTS)}"),
        "100 concepts": partial(cxo.run, study),
    }
    show_ratios(medians(tasks, options), [("100 concepts", "bare scan of whole numbers")])


def csv(folder, options):
    study = realistic_data.study(folder, options.csv_rows, "csv")
    tasks = {
        "bare scan of CSV": partial(scan, study, suffix="csv"),
        "one drug in CSV": partial(cxo.run, study),
    }
    show_ratios(medians(tasks, options), [("one drug in CSV", "bare scan of CSV")])


def sas(folder, options):
    """DuckDB reads no SAS, so the yardstick is a bare read by polars-readstat."""
    from polars_readstat import scan_readstat

    study = realistic_data.study(folder, options.sas_rows, "xpt")
    files = [f"{study['data']['dispensings']['path']}/{year}.xpt" for year in realistic_data.YEARS]
    tasks = {
        "bare read of SAS": lambda: [scan_readstat(file).collect().height for file in files],
        "one drug in SAS": partial(cxo.run, study),
    }
    show_ratios(medians(tasks, options), [("one drug in SAS", "bare read of SAS")])


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--omop-rows", type=int, default=50_000_000, help="with whole-number ids and codes")
    parser.add_argument("--csv-rows", type=int, default=50_000_000)
    parser.add_argument("--sas-rows", type=int, default=10_000_000, help="0 leaves any part out")
    options = parser.parse_args()
    parts = {
        parquet: options.rows,
        whole_numbers: options.omop_rows,
        csv: options.csv_rows,
        sas: options.sas_rows,
    }
    with data_folder() as folder:
        warm_up(folder)
        for part, rows in parts.items():
            if rows:
                part(folder, options)
