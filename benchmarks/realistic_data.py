"""An extract like a national registry's, of any size, made by DuckDB from hashes of the row number.

Ids are pseudonyms of 24 characters, and each year has a file. Of the 1,500 codes, a few have most of the
rows. The study drug has 100 of them, and 1% of the rows.
"""

import duckdb

YEARS = range(2015, 2020)
DRUG = "M01AH"
DRUG_CODES = [f"{DRUG}{i:03}" for i in range(100)]
FIRST_CONCEPT = 40_000_000  # with whole-number codes, those of the drug are 14 apart from here
DRUG_CONCEPTS = [FIRST_CONCEPT + 14 * i for i in range(100)]
ROWS_A_PERSON, PEOPLE_A_CASE = 40, 25


def pseudonym(number):
    return f"hex(hash({number}) | (1::ubigint << 63)) || hex((hash({number}, 1) >> 32) | (1::ubigint << 31))"


def dispensings(year, rows, people, as_numbers=False):
    """One year's rows, in no order."""
    other = "floor(pow(1401, ((noise >> 10) % 65536) / 65536))::integer - 1"  # the nth is 1/n as common
    strength = "floor(pow(101, ((noise >> 10) % 65536) / 65536))::integer - 1"
    others = [f"{'ABCDGHJLNRSV'[i % 12]}{i % 17:02}X{i:04}" for i in range(1400)]
    codes = DRUG_CODES + others
    if as_numbers:
        codes = DRUG_CONCEPTS + [FIRST_CONCEPT + 1 + i + i // 13 for i in range(1400)]
    return f"""
        select
            {"person" if as_numbers else pseudonym("person")} as person_id,
            date '{year}-01-01' + ((noise >> 30) % 365)::integer as date,
            {codes}[1 + case when noise % 100 = 0 then {strength} else 100 + {other} end] as code,
            [7, 14, 30, 30, 90][1 + ((noise >> 50) % 5)::integer] as days_supply
        from (
            select (hash(i) % {people})::bigint as person, hash(-i) as noise
            from range({year * 10**10}, {year * 10**10 + rows}) as rows(i)
        )"""


def write(path, sql):
    if path.exists():
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}")
    with duckdb.connect(config={"preserve_insertion_order": False}) as connection:
        connection.execute("set enable_progress_bar = false")
        if path.suffix == ".xpt":  # the one SAS format that free software writes
            import pyreadstat

            frame = connection.sql(f"select * replace (date - date '1960-01-01' as date) from ({sql})").df()
            pyreadstat.write_xport(frame, str(partial), variable_format={"date": "DATE9."})
        else:
            connection.execute(f"copy ({sql}) to '{partial}'")
    partial.rename(path)


def study(folder, rows, suffix="parquet", as_numbers=False):
    """Write the data, and give a study of the drug with 335 daily control periods."""
    people = rows // ROWS_A_PERSON
    extract = folder / f"registry-{rows}-{suffix}{'-numbers' if as_numbers else ''}"
    for year in YEARS:
        rows_of_year = dispensings(year, rows // len(YEARS), people, as_numbers)
        write(extract / "dispensings" / f"{year}.{suffix}", rows_of_year)
    events = f"""
        select
            {"person" if as_numbers else pseudonym("person")} as person_id,
            date '2016-01-01' + (hash(person, 7) % 1460)::integer as date
        from range(0, {people}, {PEOPLE_A_CASE}) as rows(person)"""
    write(extract / f"events.{suffix}", events)
    return {
        "data": {
            "dispensings": {"path": str(extract / "dispensings")},
            "events": {"path": str(extract / f"events.{suffix}")},
        },
        "exposures": {"drug": {"codes": DRUG_CONCEPTS if as_numbers else [f"{DRUG}*"]}},
        "outcomes": {"event": {}},
        "schemes": {"daily": {"control_periods": 335}},
    }
