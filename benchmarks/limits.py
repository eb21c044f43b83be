"""The peak memory of each stated limit of an analysis, just below it, and the refusal just above it."""

import sys

import claims_data
from measure import data_folder, run

FLAGS = ("--memory-limit", "500MB", "--threads", "1")


def source(folder, name, sql, **keys):
    return {"path": claims_data.write(folder / f"limits-{name}.parquet", sql), **keys}


def claims(folder, cases=1000, fills=60, codes=50, span=200, days=1, **sections):
    """Events fall on `days` different days, and fills of 30 days within `span` days before them."""
    name, day = f"{cases}-{fills}-{codes}-{span}-{days}", f"1000000 + person_id % {days}"
    dispensings = f"""select person_id, {day} - (hash(i) % {span})::integer as date,
        'C' || (hash(i, 1) >> 8) % {codes + 1} as code, 30 as days_supply
        from (select i, i % {cases} as person_id from range({cases * fills}) as rows(i))"""
    events = f"select person_id, {day} as date from range({cases}) as rows(person_id)"
    return {
        "data": {
            "dispensings": source(folder, f"fills-{name}", dispensings, date_format="days"),
            "events": source(folder, f"events-{name}", events, date_format="days"),
        },
        "exposures": {"drug": {"codes": ["C0"]}},
        "outcomes": {"event": {}},
        "schemes": {"daily": {"control_periods": 83}},
        **sections,
    }


def periods(folder, categories, cases=2000, **sections):
    """Ten periods for each case, and a covariate with each of these numbers of categories."""
    columns = "".join(f", 'k' || (hash(i, {j}) >> 8) % {count} as z{j}" for j, count in enumerate(categories))
    sql = f"""select i // 10 as person_id, i % 10 as time, (i % 10 = 9)::integer as event,
        ((hash(i) >> 8) % 2)::integer as drug, ((hash(i // 10) >> 8) % 2)::integer as sex {columns}
        from range({10 * cases}) as rows(i)"""
    return {
        "design": "person_periods",
        "data": {
            "person_periods": source(folder, f"periods-{cases}-{len(categories)}-{sum(categories)}", sql)
        },
        "exposures": {"drug": {}},
        "covariates": {f"z{j}": {} for j in range(len(categories))},
        **sections,
    }


def series(folder, days, **sections):
    sql = f"""select date '2000-01-01' + i::integer as date, (hash(i) >> 8) % 100 / 10 as ozone,
        ((hash(i, 1) >> 8) % 9)::integer as count from range({days}) as rows(i)"""
    data = {"series": source(folder, f"series-{days}", sql)}
    return {"design": "time_stratified", "data": data, "exposures": {"ozone": {}}, **sections}


def flipped(folder, name, control_periods, **keys):
    schemes, analysis = {"daily": {"control_periods": control_periods}}, {"estimators": [name]}
    return claims(folder, span=control_periods, schemes=schemes, analysis=analysis, **keys)


def code_file(folder, megabytes):
    """Drug codes of eleven digits, one of which occurs."""
    with (folder / "codes.txt").open("w") as file:
        file.writelines(["C0\n"] + [f"{10**10 + 7 * i}\n" for i in range(int(megabytes * 1e6) // 12 - 1)])
    return claims(folder, exposures={"drug": {"codes_file": "codes.txt"}})


def study_file(folder, megabytes):
    codes = ["C0", *(f"X{i:09}" for i in range(int(megabytes * 1e6) // 14 - 100))]
    return claims(folder, exposures={"drug": {"codes": codes}})


# Each limit's study as a function of its size, with a size that is allowed and one that is not.
LIMITS = {
    "categories": (lambda folder, n: periods(folder, [n]), 200, 201),
    "covariates": (
        lambda folder, n: claims(
            folder, 5000, covariates={f"z{i}": {"codes": [f"C{i + 1}"]} for i in range(n)}
        ),
        50,
        51,
    ),
    "terms": (lambda folder, n: periods(folder, [200, 200, n - 398]), 500, 501),
    "control periods": (
        lambda folder, n: claims(folder, span=n, schemes={"daily": {"control_periods": n}}),
        100_000,
        100_001,
    ),
    "offsets": (
        lambda folder, n: claims(
            folder, span=2 * n, schemes={"daily": {"offsets": list(range(1, 2 * n, 2))}}
        ),
        10_000,
        10_001,
    ),
    "days spanned": (
        lambda folder, n: claims(folder, schemes={"daily": {"offsets": [n]}}),
        1_000_000,
        1_000_001,
    ),
    "bootstrap replicates": (
        lambda folder, n: periods(folder, [], analysis={"bootstrap": n}),
        1_000_000,
        1_000_001,
    ),
    "permutations": (lambda folder, n: series(folder, 365, analysis={"permutations": n}), 100_000, 100_001),
    "subgroup entries": (
        lambda folder, n: periods(folder, [], subgroups={f"g{i}": {"column": "sex"} for i in range(n)}),
        100,
        101,
    ),
    "lag of a series": (
        lambda folder, n: series(folder, 3652, exposures={"ozone": {"lags": list(range(n + 1))}}),
        366,
        367,
    ),
    "controls for a case": (
        lambda folder, n: claims(
            folder, 1500, days=100, controls={"per_case": n}, analysis={"trend_controls": ["future_cases"]}
        ),
        1000,
        1001,
    ),
    "flipped_linear, periods": (lambda folder, n: flipped(folder, "flipped_linear", n), 43_000, 43_500),
    "flipped_spline, index dates": (
        lambda folder, n: flipped(folder, "flipped_spline", 364, cases=n, days=n, fills=4, codes=0),
        5400,
        5600,
    ),
    "code file, MB": (code_file, 20, 20.1),
    "study file, MB": (study_file, 2, 2.1),
    "analyses": (
        lambda folder, n: claims(
            folder,
            2000,
            100,
            n // 100 - 1,
            exposures={"drug": {"each_code": True}},
            schemes={f"s{i}": {"control_periods": 50 + i} for i in range(100)},
        ),
        100_000,
        100_100,
    ),
}


def refusal(folder, study):
    try:
        run(folder, study, *FLAGS)
    except SystemExit as failure:
        return str(failure).strip().splitlines()[-1]
    return "NOT REFUSED"


if __name__ == "__main__":
    with data_folder() as folder:
        for name in sys.argv[1:] or LIMITS:
            study, most, too_many = LIMITS[name]
            print(f"{name}, {most:,}: {run(folder, study(folder, most), *FLAGS)}")
            print(f"    {too_many:,}: {refusal(folder, study(folder, too_many))}", flush=True)
