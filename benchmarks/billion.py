"""A billion dispensings, and 200 million with stockpiling, under a 2 GB limit. Needs 20 GB of disk."""

from functools import partial

import claims_data
from measure import data_folder, medians, run

if __name__ == "__main__":
    with data_folder() as folder:
        # Forty dispensings a person, and one person in five a case, as in claims.py.
        studies = {
            f"{rows:,} rows": claims_data.study(folder, rows, rows // 40, rows // 200)
            for rows in (10**8, 10**9)
        }
        for rows in (2 * 10**7, 2 * 10**8):
            study = claims_data.study(folder, rows, rows // 40, rows // 40, drug_share=1)
            study["exposures"]["drug"]["stockpile"] = True
            studies[f"{rows:,} rows, all stockpiled"] = study
        costs = medians(
            {name: partial(run, folder, study, "--memory-limit", "2GB") for name, study in studies.items()},
            repeats=1,
        )
        small, billion, small_stock, stock = (cost.seconds for cost in costs.values())
        print(f"a billion / 100 million: {billion / small:.1f}")
        print(f"200 million stockpiled / 100 million plain: {stock / small:.1f}")
        print(f"200 million stockpiled / 20 million stockpiled: {stock / small_stock:.1f}")
