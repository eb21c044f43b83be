"""Internal: each design, from its opened tables to the samples that the estimators take."""

from importlib import import_module
from typing import Protocol, cast

from casecrossover.ingest.opening import Request
from casecrossover.ingest.table import Table
from casecrossover.reduction.base import Reduced, Run
from casecrossover.study.model import Study


class Design(Protocol):
    def requests(self, study: Study) -> dict[str, Request]:
        """The columns to read from each table."""

    def refuse(self, study: Study, tables: dict[str, Table]) -> None:
        """Raise if these tables cannot support this study. Reads no rows."""

    def with_study_rules(self, study: Study, table: Table) -> Table:
        """The table with the row rules that depend on the study."""

    def reduce(self, run: Run) -> Reduced: ...


def design_of(study: Study) -> Design:
    return cast(Design, import_module(f"casecrossover.designs.{study.declared.package}.design"))
