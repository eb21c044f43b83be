"""The folders of a run: working ones that go when it ends, and output ones that are replaced in one step.

A failed or killed run leaves the earlier output whole, and the next run removes what it left. Runs keep
apart by locks, which end with their process. What identifies people is private, and a user's own modes stay.
"""

import atexit
import ctypes
import json
import os
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl

from casecrossover.addresses import masked_values, scheme_of
from casecrossover.engine.locks import Lock, marker_of, may_be_alive, owner_mark, try_lock
from casecrossover.errors import CaseCrossoverError, DataError, StudyError, disk_full, is_disk_full

PRIVATE = 0o700
_ACCESS_LISTS = ("system.posix_acl_access", "system.posix_acl_default")


def require_local(path: Path) -> None:
    """Refuse an address, which would otherwise be taken for a local folder with a name such as `s3:`."""
    if scheme := scheme_of(str(path)):  # the rest may hold a password or a token
        raise StudyError(
            f"{scheme}://... is not a local path. Results, stores and working files need a folder on a disk "
            "that this machine mounts. Name one, and copy it afterwards."
        )


def mode_of(path: Path) -> int:
    """Give the permission bits of a path."""
    return stat.S_IMODE(path.stat().st_mode)


def set_mode(path: Path, mode: int) -> None:
    """Set the permission bits of a path, where its disk has any."""
    with suppress(OSError):  # some network shares and removable disks have no modes
        if mode_of(path) != mode:
            path.chmod(mode)


def follow_parent(path: Path) -> None:
    """Open `path` to those who may open its folder, and to nobody else."""
    mode = mode_of(path.parent)
    set_mode(path, mode if path.is_dir() else mode & 0o666)


def copy_access(earlier: Path, new: Path) -> None:
    """Copy a path's mode, with the group and the access lists that give it its meaning."""
    mode = mode_of(earlier)
    try:
        if sys.platform != "win32" and earlier.stat().st_gid != new.stat().st_gid:
            os.chown(new, -1, earlier.stat().st_gid)
        if sys.platform == "linux":
            for name in _access_lists(earlier):
                os.setxattr(new, name, os.getxattr(earlier, name))
    except OSError:
        mode &= ~stat.S_IRWXG  # these rights would go to another group
    set_mode(new, mode)


def _access_lists(path: Path) -> list[str]:
    if sys.platform == "linux":
        with suppress(OSError):
            return [name for name in os.listxattr(path) if name in _ACCESS_LISTS]
    return []


_PREFIX = ".casecrossover-work-"
_LOCK = "lock"
_TRIES, _PAUSE = 5, 0.2  # seconds. On Windows a virus scanner or an indexer holds a file for a moment


def _mode_to_make(is_published: bool) -> int:
    """Give the mode with which to make a private folder, of which a part may become an output.

    On Windows a private mode cuts off the permissions that a folder inherits, and all that is made in it
    keeps that loss when it is moved. An output is to have those of the folder that the user chose for it.
    """
    return 0o777 if is_published and sys.platform == "win32" else PRIVATE


class WorkingFolder:
    """A private folder inside `parent`, locked for as long as it is in use."""

    def __init__(self, parent: Path | None, is_published: bool = False) -> None:
        parent = parent or Path(tempfile.gettempdir())
        try:
            parent.mkdir(parents=True, exist_ok=True)
            _sweep(parent)
            lock = None
            while lock is None:  # the sweep of an earlier release can take a folder before it is locked
                self.path = parent.absolute() / f"{_PREFIX}{owner_mark()}{os.urandom(4).hex()}"
                self.path.mkdir(_mode_to_make(is_published))
                with suppress(FileNotFoundError):
                    lock = try_lock(self.path / _LOCK)
        except (PermissionError, FileExistsError, NotADirectoryError) as error:
            raise StudyError(
                f"{parent}: no working folder can be made here ({error.strerror}). "
                "Choose another --out or --temp-dir."
            ) from None
        self._lock = lock
        set_mode(self.path, mode_of(self.path) & ~0o077)  # locking makes a swept folder again

    def remove(self) -> None:
        """Remove the folder and all that it holds."""
        _remove(self.path, self._lock)


@contextmanager
def working_folder(parent: Path | None, is_published: bool = False) -> Iterator[Path]:
    """Make a private folder for the block, inside `parent` or else the system's temporary folder."""
    folder = WorkingFolder(parent, is_published)
    try:
        yield folder.path
    finally:
        folder.remove()


@cache
def until_exit(parent: Path | None) -> Path:
    """Give a working folder that lasts as long as the process, as lazy frames can outlive their results."""
    folder = WorkingFolder(parent)
    atexit.register(folder.remove)
    return folder.path


def link_or_copy(source: str | Path, target: str | Path) -> None:
    """Make a hard link, or a copy where the file system has none."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _sweep(parent: Path) -> None:
    """Remove the working folders of runs that are no longer alive."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if not may_be_alive(folder.name) and (lock := try_lock(folder / _LOCK)):
                _remove(folder, lock)


def _remove(folder: Path, lock: Lock) -> None:
    """Remove a folder while its lock is still held, so that no run starts to use one that is going."""
    for parent, folders, _ in os.walk(folder):
        for inner in (Path(parent, name) for name in folders):
            if not inner.is_symlink():
                set_mode(inner, PRIVATE)  # replaced results may have been made read-only
    shutil.rmtree(folder, ignore_errors=True)
    lock.release()
    with suppress(OSError):
        folder.rmdir()  # where an open lock file could not be deleted


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn a full disk, or a path that cannot be used, into an error with a remedy."""
    try:
        yield
    except (OSError, pl.exceptions.PolarsError) as error:
        if is_disk_full(error):
            raise disk_full() from None
        if isinstance(error, OSError) and error.filename:
            raise CaseCrossoverError(
                f"{error.filename}: {error.strerror}. Check the path and its permissions."
            ) from None
        raise


MANIFEST = "manifest.json"
REPORT = "report.html"
PERSON_LEVEL = "person_level"


def manifest_of(folder: Path, kind: str) -> dict[str, Any] | None:
    """Read a folder's manifest, or give None if it is not a folder of ours of this kind."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
    except (OSError, ValueError):
        return None
    return (
        manifest if isinstance(manifest, dict) and manifest.get("format") == f"casecrossover-{kind}" else None
    )


def refuse_unreadable_manifest(folder: Path, kind: str, remedy: str) -> None:
    """Raise if a folder looks like one of ours, but its manifest is cut short or is otherwise no JSON."""
    try:
        json.loads(written := (folder / MANIFEST).read_bytes())
    except OSError:
        return
    except ValueError:
        if f"casecrossover-{kind}".encode() in written or (folder / PERSON_LEVEL).is_dir():
            raise DataError(f"{folder}: its {MANIFEST} is damaged or cut short. {remedy}.") from None


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write a manifest, with no secret in it."""
    path.write_text(json.dumps(masked_values(content), indent=1) + "\n", "utf-8")


def set_aside(folder: Path) -> Path:
    """Give the place where the earlier folder stands for a moment, on a system that cannot swap two."""
    return folder.with_name(f".{folder.name}.previous")


def require_replaceable(folder: Path, kind: str) -> None:
    """Refuse a folder that is not ours, or that cannot be replaced whole."""
    refuse_unreadable_manifest(folder, kind, "Delete the folder, or choose another --out")
    if folder.exists() and not manifest_of(folder, kind) and (not folder.is_dir() or any(folder.iterdir())):
        raise StudyError(
            f"{folder}: this exists and is not a casecrossover {kind} folder, so it is left alone. Choose a "
            "new one."
        )
    if Path.cwd().is_relative_to(folder) or os.path.ismount(folder):
        raise StudyError(
            f"{folder}: the output replaces this folder whole, which cannot be done to the current folder or "
            "a mount point. Name a folder inside it."
        )


@dataclass(frozen=True)
class Destination:
    """An output folder, and the new one that is being written to replace it."""

    folder: Path
    staging: Path  # beside it, on the same disk
    earlier: dict[str, Any] | None  # the manifest of what is there now

    def make_person_level(self) -> Path:
        """Make the folder for all that identifies people, which only its owner can open."""
        (folder := self.staging / PERSON_LEVEL).mkdir(_mode_to_make(is_published=True))
        return folder

    def make_work(self) -> Path:
        """Make a private folder for working files, which goes when the claim ends."""
        (folder := self.staging.with_name("work")).mkdir(PRIVATE)
        return folder

    def is_users(self, name: str) -> bool:
        """Tell whether a user has put a file of this name in the folder."""
        is_ours = name in (MANIFEST, REPORT) or name in (self.earlier or {}).get("files", ())
        return not is_ours and os.path.lexists(self.folder / name)

    def publish(self, must_last: bool = True) -> None:
        """Put the new folder in place of the earlier one in one step, flushed to disk if it must last."""
        for file in self.staging.rglob("*") if must_last else ():
            if file.is_file():
                _flush(file)
        self._keep_others_files()
        self._set_access()
        if not self.folder.exists():
            self.staging.rename(self.folder)
            return
        with _movable(self.folder, self.staging):
            if _swap(self.staging, self.folder):
                return
            previous = self._set_earlier_aside()
            try:
                self.staging.rename(self.folder)
            finally:
                _settle(self.folder, previous, self.staging.parent)

    def _set_earlier_aside(self) -> Path:
        """Move the earlier folder away. If that is refused, keep the new one beside it and raise."""
        for _ in range(_TRIES):
            with suppress(PermissionError):
                return self.folder.rename(set_aside(self.folder))
            time.sleep(_PAUSE)
        kept = self.staging.rename(f"{self.folder}-{time.strftime('%Y%m%d-%H%M%S')}")
        raise CaseCrossoverError(
            f"{self.folder}: it cannot be replaced, as when one of its files is open in Excel. The folder is "
            f"as it was, and the finished work is in {kept}. Close the file, delete the old folder, and give "
            "the new one its name."
        )

    def _keep_others_files(self) -> None:
        """Carry over what a user has put in the folder."""
        for path in self.folder.rglob("*"):
            name = path.relative_to(self.folder)
            target = self.staging / name
            if (
                not self.is_users(name.as_posix())
                or target.exists()
                or (path.is_dir() and not path.is_symlink())
            ):
                continue
            target.parent.mkdir(parents=True, exist_ok=True)
            if path.is_symlink():
                shutil.copy2(path, target, follow_symlinks=False)
            else:
                link_or_copy(path, target)

    def _set_access(self) -> None:
        """Give each path the access that it had, and a new person-level one that of its folder."""
        private = self.staging / PERSON_LEVEL
        keeps_private = not self._was_left_open()
        for path in [self.staging, *sorted(self.staging.rglob("*"))]:
            if path.is_symlink():
                continue
            earlier = self.folder / path.relative_to(self.staging)
            if earlier.exists() and (keeps_private or not path.is_relative_to(private)):
                copy_access(earlier, path)
            elif private in path.parents:
                follow_parent(path)

    def _was_left_open(self) -> bool:
        """Tell whether format 1 gave person_level/ the mode of any new folder, which no user chose."""
        earlier = self.folder / PERSON_LEVEL
        written = (self.earlier or {}).get("format"), (self.earlier or {}).get("format_version")
        is_first_format = written == ("casecrossover-results", 1)
        return is_first_format and earlier.exists() and mode_of(earlier) == mode_of(self.staging)


@contextmanager
def claim(out: Path, kind: str) -> Iterator[Destination]:
    """Lock `out` against other runs, and give the block an empty folder to publish in its place."""
    require_local(out)
    folder = out.resolve()
    require_replaceable(folder, kind)
    with working_folder(folder.parent, is_published=True) as work:
        lock_file = folder.with_name(f".{folder.name}.lock")
        if (lock := try_lock(lock_file)) is None:
            remedy = "Wait for it, or choose another --out."
            if (marker := marker_of(lock_file)).exists():
                remedy += f" This disk has no locking, so if that run has died, delete {marker}."
            raise CaseCrossoverError(f"{out}: another run is writing to this folder. {remedy}")
        try:
            _settle(folder, set_aside(folder), work)
            (work / "new").mkdir()
            yield Destination(folder, work / "new", manifest_of(folder, kind))
        finally:
            lock.release()


def _flush(file: Path) -> None:
    """Make sure that a file is on the disk. One that cannot be opened for that was carried over, and is."""
    with suppress(PermissionError), file.open("rb+") as stream:
        os.fsync(stream.fileno())


@contextmanager
def _movable(folder: Path, successor: Path) -> Iterator[None]:
    """Let a folder that was made read-only be replaced in the block, as moving one writes to it."""
    mode = mode_of(successor)
    for path in (folder, successor):
        set_mode(path, mode_of(path) | stat.S_IWUSR)
    try:
        yield
    finally:
        if not mode & stat.S_IWUSR:
            set_mode(folder, mode)


def _settle(folder: Path, previous: Path, work: Path) -> None:
    """Finish a replacement in two steps, or undo it."""
    if previous.exists():
        previous.rename(work / f"old-{os.urandom(4).hex()}" if folder.exists() else folder)


def _swap(one: Path, other: Path) -> bool:
    """Exchange two folders atomically, where Linux and the file system can."""
    if sys.platform != "linux" or not (rename := getattr(ctypes.CDLL(None), "renameat2", None)):
        return False
    current_folder, exchange = -100, 2
    return bool(rename(current_folder, os.fsencode(one), current_folder, os.fsencode(other), exchange) == 0)
