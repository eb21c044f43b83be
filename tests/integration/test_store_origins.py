"""A store never stands in silently for other data than it was prepared from."""

import polars as pl
import pytest

import casecrossover as cxo
from extracts import cdm_tables
from stores import STUDY, ratio

CONCEPT = STUDY | {"exposures": {"drug": {"codes": [7], "supply_days": 1}}}
VOCABULARY = pl.DataFrame({"ancestor_concept_id": [5, 5], "descendant_concept_id": [5, 7]})


@pytest.fixture
def cdm(tmp_path):
    (tmp_path / "cdm").mkdir()
    for name, rows in cdm_tables().items():
        rows.write_csv(tmp_path / "cdm" / f"{name}.csv")
    return tmp_path / "cdm"


def said(study, store):
    return "\n".join(cxo.run(study, store=store).warnings)


def test_a_cdm_with_its_vocabulary(cdm, tmp_path):
    VOCABULARY.write_csv(cdm / "concept_ancestor.csv")
    study = STUDY | {"exposures": {"drug": {"codes": [5], "supply_days": 1}}}
    cxo.prepare(study | {"omop": cdm}, store := tmp_path / "store")
    assert ratio(store, study | {"omop": cdm}, out=tmp_path / "out", report=False) == ratio(store, study) == 4
    assert ratio(store, tmp_path / "out/manifest.json") == 4
