"""A whole study, and the rules that tie its sections to its design."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from casecrossover.errors import suggest
from casecrossover.study import estimation
from casecrossover.study.common import Subgroup
from casecrossover.study.designs import DESIGNS
from casecrossover.study.designs.base import Design
from casecrossover.study.designs.claims.pairs import Contrast, Interaction
from casecrossover.study.designs.claims.variables import History
from casecrossover.study.designs.claims.windows import Controls, Inclusion
from casecrossover.study.estimation import Analysis, analysis_problems
from casecrossover.study.keys import MOST_ANALYSES, Name, Section
from casecrossover.study.sections import Covariate, Exposure, Outcome, Scheme
from casecrossover.study.sources import Omop, Source
from casecrossover.study.table_rules import idle_table_keys, table_problems

_OF_SOME_DESIGNS = ("history", "contrasts", "interactions")


def _design(name: str) -> str:
    if name not in DESIGNS:
        raise ValueError(f'there is no design "{name}". {suggest(name, DESIGNS)}')
    return name


class Study(Section):
    """A study, with the keys of the study file as keyword arguments. See docs/reference/keys.md."""

    design: Annotated[str, AfterValidator(_design)] = "claims"
    omop: (
        Annotated[Omop, BeforeValidator(lambda v: v if isinstance(v, dict | Omop) else {"path": v})] | None
    ) = None
    data: dict[str, Source] = {}
    exposures: Annotated[dict[Name, Exposure], Field(min_length=1)]
    covariates: Annotated[dict[Name, Covariate], Field(max_length=50)] = {}
    outcomes: dict[Name, Outcome] = {}
    schemes: dict[Name, Scheme] = {}
    subgroups: Annotated[dict[Name, Subgroup], Field(max_length=100)] = {}
    history: Annotated[dict[Name, History], Field(max_length=200)] = {}
    contrasts: dict[Name, Contrast] = {}
    interactions: dict[Name, Interaction] = {}
    inclusion: Inclusion = Field(default_factory=Inclusion)
    controls: Controls = Field(default_factory=Controls)
    analysis: Analysis = Field(default_factory=Analysis)

    @property
    def declared(self) -> Design:
        """Internal: what the study's design declares of itself."""
        return DESIGNS[self.design]

    def idle_keys(self) -> list[str]:
        """Internal: a warning for each key that is accepted, but changes nothing in this study."""
        return [*idle_table_keys(self), *self.declared.idle_keys(self), *estimation.idle_keys(self)]

    @model_validator(mode="after")
    def _fits_design(self) -> Self:
        problems = [
            *table_problems(self),
            *_misplaced_keys(self),
            *analysis_problems(self),
            *self.declared.problems(self),
        ]
        exposures = sum(len(exposure.each_lag or [0]) for exposure in self.exposures.values())
        if problem := too_many_analyses(exposures * max(len(self.outcomes), 1) * max(len(self.schemes), 1)):
            problems.append(problem)
        if problems:
            raise ValueError("\n".join(problems))
        return self


def too_many_analyses(count: int) -> str | None:
    if count <= MOST_ANALYSES:
        return None
    return f"The study has {count:,} analyses, above the limit of {MOST_ANALYSES:,}. Split it into several"


def _misplaced_keys(study: Study) -> Iterator[str]:
    design = study.declared
    for section in [name for name in Study.model_fields if name not in ("design", "data")]:
        value, allowed = getattr(study, section), design.keys.get(section, ())
        entries = (
            {f"{section}.{name}": e for name, e in value.items()}
            if isinstance(value, dict)
            else {section: value}
        )
        for place, entry in entries.items():
            if entry is not None and not allowed and isinstance(value, dict) and section in _OF_SOME_DESIGNS:
                yield f"[{place}]: the {study.design} design has no {section}. Remove it"
            elif entry is not None:
                for key in entry.given(*sorted(entry.model_fields_set - set(allowed))):
                    yield f"[{place}]: {key} does not apply to the {study.design} design. Remove it"
