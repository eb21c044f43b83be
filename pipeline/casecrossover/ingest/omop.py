"""An OMOP CDM folder or database as the four tables of the claims design."""

import re
from pathlib import Path

from casecrossover.errors import StudyError
from casecrossover.ingest.table import Table
from casecrossover.runtime.engine import Session, bind
from casecrossover.study.codes import Coded
from casecrossover.study.model import Study
from casecrossover.study.sources import Omop, Source

_COLUMNS: dict[str, dict[str, str | list[str]]] = {
    "drug_exposure": {
        "date": "drug_exposure_start_date",
        "end_date": "drug_exposure_end_date",
        "code": "drug_concept_id",
        "quantity": "",
    },
    "drug_era": {"date": "drug_era_start_date", "end_date": "drug_era_end_date", "code": "drug_concept_id"},
    "condition_occurrence": {"date": "condition_start_date", "code": "condition_concept_id"},
    "observation_period": {
        "start_date": "observation_period_start_date",
        "end_date": "observation_period_end_date",
    },
    "person": {"birth_date": ["year_of_birth", "month_of_birth", "day_of_birth"]},
    "concept_ancestor": {},
}


def sources(session: Session, omop: Omop, given: dict[str, Source]) -> dict[str, Source]:
    """The study's tables, with those that it gives no path for taken from the CDM."""
    found = _find(session, Path(omop.path))
    drugs = omop.drugs or (
        "drug_exposure" if "drug_exposure" in found or "drug_era" not in found else "drug_era"
    )
    names = {
        "dispensings": drugs,
        "events": "condition_occurrence",
        "observation": "observation_period",
        "persons": "person",
    }
    if omop.descendants:
        names["concept_ancestor"] = "concept_ancestor"
    tables = dict(given)
    for name, cdm_name in names.items():
        own = given.get(name, Source())
        if own.path is None and cdm_name in found:
            path, table = found[cdm_name]
            tables[name] = own.changed(path=path, table=table, columns=_COLUMNS[cdm_name] | own.columns)
    if "dispensings" not in tables:
        raise StudyError(
            f"[omop]: {omop.path} has no {drugs} table. Name the folder or DuckDB file that holds it."
        )
    return tables


def with_descendants(session: Session, study: Study, ancestors: Table) -> Study:
    """The study with every descendant of its concepts added to its code lists."""

    def widen(codes: list[str] | None) -> list[str] | None:
        if not codes:
            return codes
        below = session.rows(
            f"select distinct descendant_concept_id from {ancestors.rows()} where ancestor_concept_id in "
            f"(select trim(unnest({bind(codes)}))) and fault is null order by all"
        )
        return list(dict.fromkeys([*codes, *(code for (code,) in below)]))

    def entry(coded: Coded) -> Coded:
        levels = getattr(coded, "levels", None)
        wider = {"levels": {name: widen(codes) for name, codes in levels.items()}} if levels else {}
        return coded.changed(codes=widen(coded.codes), **wider)

    sections = {
        section: {name: entry(coded) for name, coded in getattr(study, section).items()}
        for section in ("exposures", "covariates", "outcomes")
    }
    return study.changed(
        **sections, controls=study.controls.changed(nested_codes=widen(study.controls.nested_codes))
    )


def _find(session: Session, path: Path) -> dict[str, tuple[list[str], str | None]]:
    if path.is_file():
        with session.attached(path) as tables:
            return {name.split(".", 1)[1].lower(): ([str(path)], name) for name in tables}
    if not path.is_dir():
        raise StudyError(f"[omop]: there is nothing at {path}. Name the folder or DuckDB file of the CDM.")
    found: dict[str, tuple[list[str], str | None]] = {}
    for entry in sorted(path.iterdir()):
        name = re.sub(r"([-_]\d+)?(\..*)?$", "", entry.name.lower(), count=1)  # person.csv, person_2.csv.gz
        if name in _COLUMNS:
            found.setdefault(name, ([], None))[0].append(str(entry))
    for name, (files, _) in found.items():
        if len({Path(file).suffix for file in files}) > 1:
            raise StudyError(
                f"[omop]: {path} holds {name} in several formats. Keep one, or give its path under [data]."
            )
    return found
