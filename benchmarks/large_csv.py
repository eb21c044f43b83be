"""A 5 GB CSV under a 1 GB limit, against DuckDB's own typed read of it: large_csv.py [ROWS]"""

import sys
from functools import partial

import claims_data
from measure import data_folder, medians, query, run

if __name__ == "__main__":
    rows = int(sys.argv[1]) if sys.argv[1:] else 170_000_000
    with data_folder() as folder:
        study = claims_data.study(folder, rows, rows // 34, rows // 170, suffix="csv")
        file = folder / study["data"]["dispensings"]["path"]
        print(f"{file.stat().st_size / 1e9:.2f} GB")
        typed = f"select sum(person_id), max(date), max(code), sum(days_supply) from read_csv('{file}')"
        costs = medians(
            {
                "typed read": partial(query, typed),
                "run": partial(run, folder, study, "--memory-limit", "1GB"),
            }
        )
        print(f"run / typed read: {costs['run'].seconds / costs['typed read'].seconds:.2f}")
