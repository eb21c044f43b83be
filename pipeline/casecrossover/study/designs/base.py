"""What a design declares of itself."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from casecrossover.study.keys import Section

if TYPE_CHECKING:
    from casecrossover.study.model import Study

Check = Callable[["Study"], Iterable[str]]


@dataclass(frozen=True)
class Design:
    """A design as a study file sees it."""

    name: str
    package: str  # in casecrossover.designs, with the modules `design` and `words`
    tables: tuple[str, ...]
    required_tables: tuple[str, ...]
    keys: Mapping[str, tuple[str, ...]]  # by section, the keys that it reads
    offers: frozenset[str]  # what an estimator or a diagnostic can need
    default_estimators: tuple[str, ...]
    trend_controls: tuple[str, ...]
    problems: Check  # each is an error
    further_tables: tuple[str, ...] = ()  # the contracts that a table of any other name may have
    idle_keys: Check = lambda study: ()  # keys that change nothing in this study; each is a warning


def keys_of(*sections: type[Section]) -> tuple[str, ...]:
    return tuple(name for section in sections for name in section.model_fields)


def one_outcome_and_scheme(study: "Study") -> Iterator[str]:
    if len(study.outcomes) > 1 or len(study.schemes) > 1:
        yield f"The {study.design} design has one outcome and one scheme. Write a study for each"
