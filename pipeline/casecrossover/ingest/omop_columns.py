"""What the columns of an OMOP CDM mean to the claims design, and the descendants of its concepts."""

from casecrossover.ingest.table import Table
from casecrossover.runtime.engine import Session, bind
from casecrossover.study.codes import Coded
from casecrossover.study.model import Study

COLUMNS: dict[str, dict[str, str | list[str]]] = {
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
