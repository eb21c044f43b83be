"""Finds the files of a table, and recognises them again later."""

import glob
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from casecrossover.errors import StudyError, listing
from casecrossover.runtime.progress import Warnings

_FORMATS = {
    "parquet": ".parquet .pq .parq",
    "text": ".csv .tsv .txt .psv .tab .dat",
    "arrow": ".arrow .arrows .feather .ipc",
    "readstat": ".sas7bdat .xpt .dta .sav .zsav",
    "excel": ".xlsx .xlsm .xls",
    "duckdb": ".duckdb .ddb .db",
}
_COMPRESSED = (".gz", ".zst", ".zstd")
_HASHED_WHOLE = 64 << 20  # bytes
_HASHED_ENDS = 1 << 20


def format_of(path: Path) -> str | None:
    """By the file's first bytes where they say, otherwise by its name."""
    with path.open("rb") as file:
        start = file.read(12)
    if start.startswith(b"PAR1"):
        return "parquet"
    if start[8:] == b"DUCK":
        return "duckdb"
    if path.suffix.lower() in _COMPRESSED:
        return "text"
    return next(
        (name for name, suffixes in _FORMATS.items() if path.suffix.lower() in suffixes.split()), None
    )


def find_files(table: str, paths: Sequence[str], warnings: Warnings) -> list[Path]:
    """Every file under the given files, folders and patterns, once each and in order."""
    found: dict[Path, Path] = {}
    for text in paths:
        files = []
        for match in _matches(Path(text)):
            files += _data_files(table, match, warnings) if match.is_dir() else [match]
        if not files:
            raise StudyError(
                f"[data.{table}]: no data file at {text}. Correct the path; in a study file, it is "
                "relative to that file."
            )
        for file in files:
            if not os.access(file, os.R_OK) or not file.is_file():
                raise StudyError(
                    f"[data.{table}]: {file} cannot be read. Give a plain file that you may open."
                )
            found.setdefault(file.resolve(), file)
    names: dict[Path, Path] = {}
    for file in found.values():
        stem = (file.with_suffix("") if file.suffix.lower() in _COMPRESSED else file).with_suffix("")
        if format_of(file) and not file.suffix[1:].isdigit() and names.setdefault(stem, file) != file:
            raise StudyError(
                f"[data.{table}]: {names[stem]} and {file.name} look like one table in two formats, whose "
                "rows would count twice. Narrow the path, or rename one."
            )
    return list(found.values())


def fingerprint(path: Path) -> dict[str, object]:
    """A small file is known by its content; a large one by its two ends and its time stamps."""
    status, digest = path.stat(), hashlib.sha256()
    known: dict[str, object] = {"path": str(path), "bytes": status.st_size}
    with path.open("rb") as file:
        if status.st_size <= _HASHED_WHOLE:
            known["sha256"] = hashlib.file_digest(file, "sha256").hexdigest()
        else:
            digest.update(file.read(_HASHED_ENDS))
            file.seek(-_HASHED_ENDS, os.SEEK_END)
            digest.update(file.read())
            known |= {
                "sha256_of_ends": digest.hexdigest(),
                "times_ns": [status.st_mtime_ns, status.st_ctime_ns],
            }
    if (log := path.with_name(f"{path.name}.wal")).is_file():  # DuckDB's changes since its last checkpoint
        known["log"] = fingerprint(log)
    return known


def _matches(path: Path) -> list[Path]:
    if path.exists():
        return [path]
    root = next(parent for parent in path.parents if parent.exists())  # whose own name is no pattern
    names = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)
    return sorted(root / name for name in names if not _is_bookkeeping(Path(name).name))


def _data_files(table: str, folder: Path, warnings: Warnings) -> list[Path]:
    files = []
    for parent, folders, names in os.walk(folder, followlinks=True, onerror=_unreadable):
        if "_delta_log" in folders:
            raise StudyError(
                f"{parent}: a Delta table keeps deleted rows in its files. Export it as plain Parquet."
            )
        folders[:] = [name for name in folders if not _is_bookkeeping(name) or "=" in name]
        files += [Path(parent, name) for name in names if not _is_bookkeeping(name)]
    known = sorted(file for file in files if format_of(file))
    if others := sorted(file.name for file in set(files) - set(known)):
        warnings.add(
            f"{table}: not read, as their format is unknown: {listing(others)}. Name them in `path` if they "
            "are data."
        )
    return known


def _is_bookkeeping(name: str) -> bool:
    """Hidden files, Excel's locks, and markers such as _SUCCESS."""
    return name.startswith((".", "~$")) or (name.startswith("_") and "." not in name)


def _unreadable(error: OSError) -> None:
    raise StudyError(
        f"{error.filename}: this folder cannot be read ({error.strerror}). Check its permissions."
    )
