"""An OMOP CDM folder or database as the four tables of the claims design."""

import re
from pathlib import Path

from casecrossover.errors import StudyError
from casecrossover.ingest.omop_columns import COLUMNS
from casecrossover.runtime.engine import Session
from casecrossover.study.sources import Omop, Source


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
            tables[name] = own.changed(path=path, table=table, columns=COLUMNS[cdm_name] | own.columns)
    if "dispensings" not in tables:
        raise StudyError(
            f"[omop]: {omop.path} has no {drugs} table. Name the folder or DuckDB file that holds it."
        )
    return tables


def _find(session: Session, path: Path) -> dict[str, tuple[list[str], str | None]]:
    if path.is_file():
        with session.attached(path) as tables:
            return {name.split(".", 1)[1].lower(): ([str(path)], name) for name in tables}
    if not path.is_dir():
        raise StudyError(f"[omop]: there is nothing at {path}. Name the folder or DuckDB file of the CDM.")
    found: dict[str, tuple[list[str], str | None]] = {}
    for entry in sorted(path.iterdir()):
        name = re.sub(r"([-_]\d+)?(\..*)?$", "", entry.name.lower(), count=1)  # person.csv, person_2.csv.gz
        if name in COLUMNS:
            found.setdefault(name, ([], None))[0].append(str(entry))
    for name, (files, _) in found.items():
        if len({Path(file).suffix for file in files}) > 1:
            raise StudyError(
                f"[omop]: {path} holds {name} in several formats. Keep one, or give its path under [data]."
            )
    return found
