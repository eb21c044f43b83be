"""The results format: what is stored where, and how it is read back. See docs/results.md."""

import hashlib
import json
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib import import_module
from importlib.resources import files
from pathlib import Path
from platform import python_version
from typing import Any

import polars as pl

from casecrossover import __version__
from casecrossover.errors import DataError, StudyError
from casecrossover.results.migrations import FORMAT_VERSION, migrate
from casecrossover.runtime.destination import MANIFEST, REPORT, manifest_of, set_aside
from casecrossover.study.load import check_study
from casecrossover.study.model import Study
from casecrossover.tables.bundle import Tables
from casecrossover.tables.catalogue import TABLES

PERSON_LEVEL = "person_level"
CONVERTED = f"{PERSON_LEVEL}/converted"
STAGES = "tables/stages.json"


def write_tables(tables: Tables, folder: Path) -> None:
    (folder / "tables").mkdir()
    for name, table in TABLES.items():
        tables[name].write_parquet(folder / table.file)
        if table.has_csv and len(tables[name]):
            write_csv(tables[name], folder / f"{name}.csv")


def read_tables(folder: Path, manifest: Mapping[str, Any]) -> Tables:
    """A table that the folder's release did not have is empty."""
    stored = {
        name: pl.read_parquet((folder / table.file).read_bytes())
        for name, table in TABLES.items()
        if table.file in manifest["files"]
    }
    study = check_study(manifest["study"], str(folder / MANIFEST))
    return Tables.gather(study, manifest["warnings"], migrate(stored, manifest["format_version"]))


def write_csv(table: pl.DataFrame, path: Path) -> None:
    """An apostrophe goes before any text that a spreadsheet would run as a formula."""
    table.with_columns(pl.col(pl.String).str.replace(r"^(\s*[=+\-@]|[\t\r])", "'$1")).write_csv(path)


def describe_run(study: Study, inputs: Mapping[str, object]) -> dict[str, Any]:
    """All that decides a run's results. Two runs that agree in this need not both be made."""
    libraries = {name: import_module(name).__version__ for name in ("duckdb", "polars", "numpy")}
    return {
        "study": study.model_dump(mode="json", exclude_unset=True, exclude_none=True),
        "inputs": dict(inputs),
        "versions": {
            "casecrossover": __version__,
            "source": _source_digest(),
            "python": python_version(),
            **libraries,
        },
    }


def is_current(folder: Path, manifest: Mapping[str, Any] | None, run: Mapping[str, Any]) -> bool:
    # Compared as text, as the order of a study's entries matters.
    same = manifest is not None and all(
        json.dumps(manifest.get(key)) == json.dumps(value) for key, value in run.items()
    )
    return same and manifest is not None and not _damaged(folder, manifest)


def write_manifest(folder: Path, kind: str, content: Mapping[str, Any]) -> None:
    stored = sorted(path for path in folder.rglob("*") if path.is_file() and path.name != REPORT)
    manifest = {
        "format": f"casecrossover-{kind}",
        "format_version": FORMAT_VERSION,
        "created": datetime.now(UTC).isoformat(),
        **content,
        "files": {path.relative_to(folder).as_posix(): path.stat().st_size for path in stored},
    }
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n", "utf-8")


def open_folder(path: Path) -> tuple[Path, dict[str, Any]]:
    folder = path.resolve()
    if not folder.exists() and set_aside(folder).exists():
        folder = set_aside(folder)
    manifest = manifest_of(folder, "results")
    if manifest is None:
        raise StudyError(f"{path}: this is not a results folder. Give the --out folder of a finished run.")
    if manifest.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise StudyError(
            f"{path}: its format is version {manifest.get('format_version')}, and this release reads "
            f"versions 1 to {FORMAT_VERSION}. Upgrade casecrossover."
        )
    if lost := [
        name
        for name in _damaged(folder, manifest)
        if name.endswith(".parquet") and not name.startswith(PERSON_LEVEL)
    ]:
        raise DataError(f"{path}: {lost[0]} is missing or changed. Copy the folder again, or repeat the run.")
    return folder, manifest


def _damaged(folder: Path, manifest: Mapping[str, Any]) -> list[str]:
    sizes = manifest.get("files", {})
    return [
        name
        for name, size in sizes.items()
        if not (folder / name).is_file() or (folder / name).stat().st_size != size
    ]


@cache
def _source_digest() -> str:
    """Tells apart two installs from different commits of one version."""
    digest = hashlib.sha256()
    for package, pattern in (("", "*.py"), (".sql", "*.sql"), (".data_contracts", "*.yaml")):
        for path in sorted(Path(str(files(f"casecrossover{package}"))).rglob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
