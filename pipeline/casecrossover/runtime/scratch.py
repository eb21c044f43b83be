"""Working folders that go away when a run ends, or with the next run if this one is killed."""

import atexit
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from casecrossover.errors import StudyError

_PREFIX = ".casecrossover-work-"
_LOCK = "lock"


def try_lock(path: Path) -> int | None:
    """Hold `path` until the returned descriptor closes or the process dies. None if it is taken."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The last holder deletes the file, and a lock on a deleted file excludes nobody.
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor
    except (BlockingIOError, PermissionError, FileNotFoundError):
        pass
    os.close(descriptor)
    return None


def unlock(path: Path, descriptor: int) -> None:
    """Delete the lock file and release it. Windows needs the two steps the other way round."""
    if sys.platform == "win32":
        os.close(descriptor)
        with suppress(OSError):
            path.unlink()
    else:
        path.unlink(missing_ok=True)
        os.close(descriptor)


class WorkingFolder:
    """A private folder inside `parent`, locked for as long as it is in use."""

    def __init__(self, parent: Path | None) -> None:
        parent = parent or Path(tempfile.gettempdir())
        try:
            parent.mkdir(parents=True, exist_ok=True)
            _sweep(parent)
            descriptor = None
            while descriptor is None:  # another run's sweep can take a folder before it is locked
                self.path = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
                with suppress(FileNotFoundError):
                    descriptor = try_lock(self.path / _LOCK)
        except (PermissionError, FileExistsError, NotADirectoryError) as error:
            raise StudyError(
                f"{parent}: no working folder can be made here ({error.strerror}). "
                "Choose another --out or --temp-dir."
            ) from None
        self._descriptor = descriptor

    def remove(self) -> None:
        unlock(self.path / _LOCK, self._descriptor)
        shutil.rmtree(self.path, ignore_errors=True)


@contextmanager
def working_folder(parent: Path | None) -> Iterator[Path]:
    folder = WorkingFolder(parent)
    try:
        yield folder.path
    finally:
        folder.remove()


@cache
def until_exit(parent: Path | None) -> Path:
    """A working folder that lasts as long as the process, as lazy frames can outlive their results."""
    folder = WorkingFolder(parent)
    atexit.register(folder.remove)
    return folder.path


def link_or_copy(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _sweep(parent: Path) -> None:
    """Remove the working folders of runs that are no longer alive."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if (descriptor := try_lock(folder / _LOCK)) is not None:
                unlock(folder / _LOCK, descriptor)
                shutil.rmtree(folder, ignore_errors=True)
