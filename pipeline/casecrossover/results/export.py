"""Writes the copy of the results that may leave a secure environment. `disclosure` decides what it holds."""

from pathlib import Path

from casecrossover import __version__
from casecrossover.disclosure.suppression import releasable
from casecrossover.report.page import write_report
from casecrossover.results.folder import write_csv, write_manifest
from casecrossover.runtime.destination import claim
from casecrossover.tables.bundle import Tables
from casecrossover.tables.catalogue import TABLES, Leaves


def export(tables: Tables, destination: Path, min_cell_count: int) -> Path:
    safe = releasable(tables, min_cell_count)
    with claim(destination, "export") as target:
        for name, table in TABLES.items():
            if table.leaves is Leaves.AS_TABLE:
                write_csv(safe[name], target.staging / f"{name}.csv")
        write_report(safe, target.staging, min_cell_count)
        write_manifest(
            target.staging,
            "export",
            {"min_cell_count": min_cell_count, "versions": {"casecrossover": __version__}},
        )
        target.publish()
    return destination
