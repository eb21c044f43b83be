"""A small extract as registries deliver it, and the comparison of two runs of a study."""

import datetime
import random
from pathlib import Path

import polars as pl
from polars.testing import assert_frame_equal

import casecrossover as cxo

DAY = datetime.date(2021, 3, 15)
EVE = DAY - datetime.timedelta(1)
PEOPLE = [f"patient-{i:02}" for i in range(10)]
# Ten cases. Eight took the drug on the day of the event only, and two on its eve only: the ratio is 8 / 2.
FILLS = pl.DataFrame({"person_id": PEOPLE, "date": [DAY] * 8 + [EVE] * 2, "code": "A1", "status": "paid"})
EVENTS = pl.DataFrame({"person_id": PEOPLE, "date": DAY})
STUDY = {
    "exposures": {"drug": {"codes": ["A1"], "supply_days": 1}},
    "outcomes": {"event": {}},
    "schemes": {"eve": {"control_periods": 1}},
    "analysis": {"estimators": ["mantel_haenszel"]},
}


def extract(folder):
    """The ten cases as CSV. Without march.csv the ratio is 6 / 2."""
    (folder / "rx").mkdir(parents=True)
    FILLS[2:].write_csv(folder / "rx/february.csv")
    FILLS[:2].write_csv(folder / "rx/march.csv")
    EVENTS.write_csv(folder / "events.csv")
    paths = {"dispensings": folder / "rx", "events": folder / "events.csv"}
    return STUDY | {"data": {name: {"path": str(path)} for name, path in paths.items()}}


def ratio(store, study=STUDY, **options):
    return round(cxo.run(study, store=store, **options).estimates["estimate"][0], 9)


def registry(seed, people=60, id_form="P{:06}"):
    """Tables of text, in which some ids are padded and some rows are faulty."""
    draw = random.Random(seed)

    def person(number):
        return draw.choice(["{}"] * 8 + [" {}", "{} "]).format(id_form.format(number))

    def day(first=0):
        return str(datetime.date(2020, 1, 1) + datetime.timedelta(draw.randrange(first, 200)))

    def fill():
        return {
            "person_id": person(draw.randrange(people))
            if draw.random() > 0.01
            else draw.choice([None, "NA"]),
            "date": day() if draw.random() > 0.02 else draw.choice([None, "soon", "1900-01-01"]),
            "code": draw.choice(["A10", "a1.0", "A11", "B20", "B21", "C30", None]),
            "days_supply": draw.choice(["7", "14", "30"] * 20 + ["999", "0", "-7", "x", None]),
            "dose": draw.choice(["1", "2.5", "10"] * 20 + ["high"]),
            "status": draw.choice(["paid"] * 4 + ["void"]),
        }

    events = [
        {"person_id": person(number), "date": day(100), "code": draw.choice(["I21", "I22", "K25"])}
        for number in range(0, people, 2)
    ]
    persons = [
        {"person_id": person(number), "birth_date": f"19{50 + number % 9}-06-01", "sex": draw.choice("FM")}
        for number in range(people)
    ]
    fills = [fill() for _ in range(people * 10)]
    tables = {"dispensings": fills, "events": events, "persons": persons}
    return {name: pl.DataFrame(rows, infer_schema_length=None) for name, rows in tables.items()}


def assert_same(one, other, places=True):
    """Without `places`, the quarantined rows may come from files of other names."""
    for name in ("estimates", "attrition", "codes", "diagnostics", "characteristics"):
        assert_frame_equal(getattr(one, name), getattr(other, name), rel_tol=1e-9)
    assert one.warnings == other.warnings
    kept, also_kept = (_person_level(results, places) for results in (one, other))
    assert kept.keys() == also_kept.keys()
    for name in kept:
        assert_frame_equal(kept[name], also_kept[name], check_row_order=False)


def _person_level(results, places):
    folder = results._folder / "person_level"
    found = {file.name: pl.read_parquet(file) for file in folder.glob("quarantine_*.parquet")}
    if not places:
        found = {name: rows.drop("file", "row") for name, rows in found.items()}
    for table in filter(Path.is_dir, folder.glob("rows/*")):
        found[table.name] = pl.read_parquet(table / "*.parquet")
    return found | {"cases": results.cases.collect(), "summaries": results.summaries.collect()}
