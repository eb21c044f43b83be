"""Compares a store with the files that it was prepared from, where they are at hand."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from casecrossover.errors import CaseCrossoverError, StudyError, listing
from casecrossover.ingest.files import LOGS, find_files, fingerprint
from casecrossover.results.provenance import content_of
from casecrossover.runtime.progress import Unheard
from casecrossover.store.manifest import StoredFile, StoredTable


def stamp(path: Path) -> list[int]:
    """Far quicker to take than a fingerprint. No write leaves it as it was."""
    logs = [log for ending in LOGS if (log := path.with_name(path.name + ending)).exists()]
    statuses = [file.stat() for file in (path, *logs)]
    return [number for one in statuses for number in (one.st_size, one.st_mtime_ns, one.st_ctime_ns)]


def is_unchanged(stored: StoredFile, path: Path) -> bool:
    return stored.stamp == stamp(path) or stored.fingerprint == fingerprint(path)


def files_at(table: str, paths: Sequence[str]) -> list[Path]:
    """Those that are there, which may be none."""
    with suppress(CaseCrossoverError, OSError):
        return find_files(table, paths, Unheard())
    found = []
    for path in paths if len(paths) > 1 else ():
        found += files_at(table, [path])
    return list(dict.fromkeys(found))


def are_copies(files: Sequence[Path], table: StoredTable) -> bool:
    """Whether files in another place hold what the stored ones held."""
    stored = [file.fingerprint for file in table.files]
    if sorted(file.stat().st_size for file in files) != sorted(known.get("bytes", -1) for known in stored):
        return False
    return sorted(content_of(fingerprint(file)) for file in files) == sorted(map(content_of, stored))


def lag(name: str, table: StoredTable) -> str | None:
    """A warning, if the table's files are at hand and are not those in the store."""
    paths = table.source.get("path") or []
    try:
        files = find_files(name, paths, Unheard()) if paths else []
    except (CaseCrossoverError, OSError) as error:
        files = files_at(name, paths)
        if not files and isinstance(error, StudyError) and any(map(_holds_data, paths)):
            return f"{name}: whether the store is behind its files cannot be told. {error}"
    if not files or not (changes := list(_changes(table, files))):
        return None
    return (
        f"{name}: the store is behind its files ({'; '.join(changes)}), and these results are of the rows "
        "that it holds. Run `casecrossover prepare` again to bring it up to date."
    )


def _holds_data(path: str) -> bool:
    with suppress(OSError):
        return any(file.is_file() and not file.name.startswith(".") for file in Path(path).iterdir())
    return False


def _changes(table: StoredTable, files: list[Path]) -> Iterator[str]:
    stored = {Path(file.fingerprint["path"]): file for file in table.files}
    kinds = {
        "new": [file for file in files if file not in stored],
        "changed": [file for file in files if file in stored and not is_unchanged(stored[file], file)],
        "removed": sorted(stored.keys() - set(files)),
    }
    for kind, paths in kinds.items():
        if paths:
            yield f"{kind}: {listing([path.name for path in paths], 3)}"
