"""A small extract with a known answer, and ways to read a table without running a study."""

import datetime
import tempfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import casecrossover as cxo
from casecrossover.engine.resources import Resources
from casecrossover.engine.session import Session
from casecrossover.inputs.checks import RowValidator
from casecrossover.inputs.formats import scanning
from casecrossover.inputs.formats.base import Conversions, Reader
from casecrossover.inputs.inputs import find_source
from casecrossover.inputs.opening import Opener, Request
from casecrossover.inputs.rows import relation
from casecrossover.inputs.sources.protocol import Search
from casecrossover.notices import Warnings
from casecrossover.study.sources import Source

DAY = datetime.date(2021, 3, 15)
EVE = datetime.date(2021, 3, 14)
# Ten cases. Eight took the drug on the day of the event only, and two on its eve only: the ratio is 8 / 2.
FILLS = pl.DataFrame({"person_id": range(1, 11), "date": [DAY] * 8 + [EVE] * 2, "code": "A1"})
EVENTS = FILLS.select("person_id", date=DAY)
RATIO = pytest.approx(4)
STUDY = {
    "exposures": {"drug": {"codes": ["A1"], "supply_days": 1}},
    "outcomes": {"event": {}},
    "schemes": {"eve": {"control_periods": 1}},
    "analysis": {"estimators": ["mantel_haenszel"]},
}


def run_fills(out=None, **keys):
    return cxo.run(STUDY | {"data": {"dispensings": keys}}, out, data={"events": EVENTS}, report=False)


def ratio(results):
    return results.estimates["estimate"][0]


def cdm_tables(fills=FILLS):
    """The extract as an OMOP CDM, in which the drug is concept 7."""
    return {
        "drug_exposure": fills.select(
            "person_id", drug_concept_id=7, drug_exposure_start_date="date", drug_exposure_end_date="date"
        ),
        "condition_occurrence": EVENTS.select(
            "person_id", condition_concept_id=9, condition_start_date="date"
        ),
    }


def run_cdm(omop, **sections):
    return cxo.run(STUDY | {"omop": omop, "exposures": {"drug": {"codes": [7], "supply_days": 1}}} | sections)


def delivered(path, *wanted, columns_only=False, place=None, **keys):
    """The wanted columns of a file: `cells` and `columns` by name, with its `layout` and `warnings`.

    With `place` or `url` the table is there, and `path` only says where working files may go.
    """
    work, warnings = path.parent / ".work", Warnings()
    work.mkdir(exist_ok=True)
    source = Source(**keys) if "url" in keys else Source(path=place or path, **keys)
    with Session(work, Resources(threads=1)) as session:
        found = find_source("rx", source, Search({}, work, warnings))
        (layout,) = found.layouts(Reader(session, Conversions(work), warnings, columns_only), wanted)
        columns = {name: dict(layout.columns)[name] for name in wanted}
        shown = (f"timezone('UTC', {c.sql})" if c.is_instant else c.sql for c in columns.values())
        scan = scanning.reader([layout.file], False, (), True)
        rows = session.rows(f"select {', '.join(shown)} from {scan} order by _row")
    cells = {name: [row[i] for row in rows] for i, name in enumerate(wanted)}
    return SimpleNamespace(cells=cells, columns=columns, layout=layout, warnings=warnings.words)


def opened(frame=None, **keys):
    """Open dispensings as a run does, from `frame` or by their keys, and give their `rows` and `warnings`.

    A faulty row raises the error that a run would.
    """
    frames, warnings = {} if frame is None else {"dispensings": frame}, Warnings()
    with (
        tempfile.TemporaryDirectory() as folder,
        Session(work := Path(folder), Resources(threads=1)) as session,
    ):
        source = find_source("dispensings", Source(**keys), Search(frames, work, warnings))
        table = Opener(session, Conversions(work), warnings).open(source, Request("dispensings"))
        rows = session.frame(f"from {relation(table)}")
        row_rules = tuple(rule for rule in table.rules if not rule.stage)
        RowValidator(session, work).admit(replace(table, rules=row_rules), rows["fault"].count() > 0)
    return SimpleNamespace(rows=rows, warnings=warnings.words)


def assert_rows(found, expected):
    """The opened table has exactly these rows, in any order, and no value in its other columns."""
    types = {"person_id": pl.String, "date": pl.Int32}
    rows = found.rows.drop("source", "meets").cast(types)
    assert not any(rows[name].count() for name in rows.columns if name not in expected.columns)
    wanted = expected.cast(types)
    assert_frame_equal(
        rows.select(wanted.columns), wanted, check_row_order=False, check_dtypes=False, check_exact=True
    )
