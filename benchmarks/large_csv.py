"""A 5 GB CSV under a 1 GB limit, against DuckDB's own typed read of it."""

from functools import partial

import claims_data
from measure import data_folder, medians, query, run

if __name__ == "__main__":
    with data_folder() as folder:
        study = claims_data.study(folder, 170_000_000, 5_000_000, 1_000_000, suffix="csv")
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
