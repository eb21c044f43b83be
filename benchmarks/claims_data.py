"""Unsorted claims of any size, made by DuckDB from hashes of the row number."""

from measure import query

DRUG = "M01AH01"


def dispensings(rows, people, drug_share=0.25):
    """Five years. The study drug has 100 strengths, which a screen can tell apart."""
    return f"""
        select
            (hash(i) % {people})::bigint as person_id,
            date '2015-01-01' + ((hash(i) >> 40) % 1826)::integer as date,
            case when hash(-i) % 100 < {100 * drug_share}
                then '{DRUG}' || lpad(((hash(-i) >> 10) % 100)::varchar, 2, '0')
                else 'C' || (100000 + (hash(-i) >> 10) % 500) end as code,
            [7, 14, 30, 30, 90][1 + ((hash(-i) >> 40) % 5)::integer] as days_supply
        from range(1, {rows} + 1) as rows(i)"""


def write(path, sql):
    if not path.exists():
        query(f"set preserve_insertion_order = false; copy ({sql}) to '{path}'")
    return path.name


def study(folder, rows, people, cases, drug_share=0.25, suffix="parquet"):
    """Write the data, and give a study of 335 daily control periods."""
    events = f"""select i * {people // cases} as person_id,
        date '2016-01-01' + (hash(i, 7) % 1460)::integer as date
        from range({cases}) as rows(i)"""
    files = {
        "dispensings": write(
            folder / f"rx-{rows}-{drug_share}.{suffix}", dispensings(rows, people, drug_share)
        ),
        "events": write(folder / f"events-{people}-{cases}.{suffix}", events),
    }
    return {
        "data": {name: {"path": file} for name, file in files.items()},
        "exposures": {"drug": {"codes": [f"{DRUG}*"]}},
        "outcomes": {"event": {}},
        "schemes": {"daily": {"control_periods": 335}},
    }


def with_persons(folder, plan, people):
    persons = f"""select i as person_id, date '1930-01-01' + (hash(i, 8) % 25000)::integer as birth_date,
        ['F', 'M'][1 + (hash(i, 9) >> 20)::bigint % 2] as sex from range({people}) as rows(i)"""
    return plan | {
        "data": plan["data"] | {"persons": {"path": write(folder / f"persons-{people}.parquet", persons)}}
    }


def published(folder, plan, cases, people):
    """The study with two histories, a counted covariate and an active comparator."""
    # The covariate and the comparator each have 1% of the dispensings.
    diagnoses = f"""select i * {people // cases} as person_id,
        date '2016-01-01' + (hash(i, 7) % 1460)::integer as date, 'K922' as code
        from range({cases}) as rows(i)
        union all
        select (hash(i, 3) % {people})::bigint, date '2015-01-01' + (hash(i, 4) % 1826)::integer,
            'I' || (100 + hash(i, 5) % 50) from range({4 * people}) as rows(i)"""
    return plan | {
        "data": plan["data"] | {"events": {"path": write(folder / f"diagnoses-{people}.parquet", diagnoses)}},
        "outcomes": {"event": {"codes": ["K922"]}},
        "history": {"earlier": {"codes": ["I100"]}, "recent": {"codes": ["I11*"], "days_before": [1, 365]}},
        "inclusion": {"exclude": ["earlier"]},
        "subgroups": {"recent": {"history": "recent"}},
        "exposures": plan["exposures"] | {"other": {"code_ranges": [["C100000", "C100006"]]}},
        "covariates": {"fills": {"code_ranges": [["C100010", "C100016"]], "measure": "rows"}},
        "contrasts": {"contrast": {"exposure": "drug", "comparator": "other"}},
    }


def bare_scan(folder, plan):
    """The same columns and codes, and nothing else."""
    file = folder / plan["data"]["dispensings"]["path"]
    totals = "count(*), sum(person_id), max(date), sum(days_supply)"
    return query(f"select {totals} from '{file}' where code like '{DRUG}%'")
