"""Names that the runner and the report import from here."""

from casecrossover.analysis.headline import quoted
from casecrossover.diagnostics.declaration import Check, table

__all__ = ["Check", "quoted", "table"]
