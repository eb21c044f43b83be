"""200 million unsorted dispensings, 5 million people and 1 million cases, under a 1 GB limit."""

from functools import partial

import claims_data
from measure import data_folder, medians, run

PEOPLE = 5_000_000


def main(folder):
    plain = claims_data.study(folder, 200_000_000, PEOPLE, 1_000_000)
    controls = claims_data.with_persons(folder, plain, PEOPLE) | {
        "controls": {"per_case": 4, "match": ["sex"], "age_caliper_years": 1},
        "analysis": {"trend_controls": ["time_controls"]},
    }
    screen = {"exposures": {"drug": plain["exposures"]["drug"] | {"each_code": True}}}

    def task(study, *flags):
        return partial(run, folder, study, "--memory-limit", "1GB", *flags)

    costs = medians(
        {
            "bare scan": partial(claims_data.bare_scan, folder, plain),
            "plain": task(plain),
            "no report": task(plain, "--no-report"),
            "83 periods": task(plain | {"schemes": {"daily": {"control_periods": 83}}}),
            "8,765 periods": task(plain | {"schemes": {"daily": {"control_periods": 8765}}}),
            "83 periods of 105 days": task(
                plain | {"schemes": {"long": {"control_periods": 83, "period_days": 105}}}
            ),
            "10,000 replicates": task(plain | {"analysis": {"bootstrap": 10_000}}),
            "100 exposures": task(plain | screen),
            "4 time controls": task(controls),
            "histories, a count and a comparator": task(
                claims_data.published(folder, plain, 1_000_000, PEOPLE)
            ),
        }
    )
    seconds = {name: cost.seconds for name, cost in costs.items()}
    for one, other in [
        ("plain", "bare scan"),
        ("plain", "no report"),
        ("8,765 periods", "83 periods"),
        ("8,765 periods", "83 periods of 105 days"),
        ("100 exposures", "plain"),
        ("4 time controls", "plain"),
        ("histories, a count and a comparator", "plain"),
    ]:
        print(f"{one} / {other}: {seconds[one] / seconds[other]:.2f}")
    print(f"10,000 replicates add {seconds['10,000 replicates'] - seconds['plain']:.2f} s")
    for line in task(plain, "--show-sql")().output.splitlines():
        if line.startswith("-- Stage"):
            print(line)


if __name__ == "__main__":
    with data_folder() as folder:
        main(folder)
