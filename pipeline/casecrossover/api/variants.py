"""Opens the variants of a study in the study's own session, so that they share what they agree on."""

import json
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from casecrossover.api.open_study import OpenStudy, open_tables
from casecrossover.engine.session import Remembered
from casecrossover.errors import CaseCrossoverError, raise_all
from casecrossover.inputs.formats.base import Conversions
from casecrossover.inputs.table import Table
from casecrossover.notices import QuietWarnings, of_variant
from casecrossover.results.provenance import stored_study
from casecrossover.study.model import Study

_OF_INPUTS = ("data", "omop", "raw")  # the tables of a study file that say where its rows are


@dataclass(frozen=True)
class OpenVariant:
    """A variant whose tables are found. Its warnings are kept, and not shown."""

    name: str
    opened: OpenStudy

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Say in an error of the block that it is this variant's."""
        with _naming_errors(self.name), self.opened.inputs.explaining_failure():
            yield


@contextmanager
def _naming_errors(name: str) -> Iterator[None]:
    try:
        yield
    except CaseCrossoverError as error:
        raise type(error)(of_variant(name, str(error))) from None


def open_variants(opened: OpenStudy) -> list[OpenVariant]:
    """Find the tables of each variant. Those that name the same tables as another take that one's."""
    if not opened.origin.variants:
        return []
    opened.session.remembered = Remembered(threading.Lock(), {})
    found = {_inputs_of(opened.origin.study): (opened.inputs, opened.of_finding)}
    variants = []
    for number, (name, origin) in enumerate(opened.origin.variants.items()):
        (work := opened.work / f"variant-{number}").mkdir()
        if (key := _inputs_of(origin.study)) not in found:
            with _naming_errors(name):
                inputs = origin.find_inputs(opened.session, work, of_finding := QuietWarnings())
            found[key] = inputs, list(of_finding)
        (inputs, notices), warnings = found[key], QuietWarnings()
        for notice in (*origin.study.key_warnings(), *notices):
            warnings.add(notice)
        study = origin.study.changed(data=inputs.keys)
        own = replace(opened, origin=origin, study=study, inputs=inputs, warnings=warnings, work=work)
        variants.append(OpenVariant(name, own))
    return variants


def _inputs_of(study: Study) -> str:
    stored = stored_study(study)
    return json.dumps([stored.get(table) for table in _OF_INPUTS])


def inputs_apart(opened: OpenStudy, variants: list[OpenVariant]) -> Mapping[str, Any]:
    """Fingerprint the tables that a variant takes from elsewhere than the study does."""
    own = [one for one in variants if one.opened.inputs is not opened.inputs]
    of_study = opened.inputs.fingerprints() if own else {}
    return {
        f"variants.{one.name}.{table}": marks
        for one in own
        for table, marks in one.opened.inputs.fingerprints().items()
        if marks != of_study.get(table)
    }


def opened_tables(opened: OpenStudy, conversions: Conversions | None = None) -> dict[str, Table]:
    """Open the tables for a run of the study or of a variant, or raise with all that is wrong."""
    tables, errors = open_tables(opened, conversions, every_row=False)
    raise_all(errors)
    return tables
