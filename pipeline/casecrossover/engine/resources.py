"""The memory and the threads that a process may use."""

import os
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import duckdb

from casecrossover.errors import StudyError

Result = TypeVar("Result")

IS_DUCKDB_2 = not duckdb.__version__.startswith("1.")  # or later

_UNITS = {"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}
_MOST_THREADS = 1024
_SLURM_MEMORY = ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU")
_ENVIRONMENT = threading.Lock()
_GLANCE = 0.2  # seconds between looks at other work. On Windows an endless wait is deaf to Ctrl-C
_TO_STOP = 2  # seconds that cancelled work is given


@dataclass(frozen=True)
class Resources:
    """What one process may use."""

    memory: int | None = None  # bytes
    threads: int | None = None

    @classmethod
    def parse(cls, memory_limit: str | None, threads: int | None) -> Self:
        """Check the options --memory-limit and --threads."""
        if threads is not None and not 1 <= threads <= _MOST_THREADS:
            raise StudyError(f"--threads is {threads}. Give a whole number from 1 to {_MOST_THREADS}.")
        if memory_limit is None:
            return cls(None, threads)
        match = re.fullmatch(r"(\d+(?:\.\d+)?) *([kmgt]i?)b?", str(memory_limit).strip().lower())
        if not match or not float(match[1]):
            raise StudyError(f'--memory-limit "{memory_limit}" is not a size. Write it as 2GB or 500MB.')
        return cls(int(float(match[1]) * _UNITS[match[2] + "b"]), threads)

    def allotted(self) -> tuple[int, int]:
        """Give the memory and the threads. With no limit, they are what DuckDB would take, as under Slurm."""
        if self.memory and self.threads:
            return self.memory, self.threads
        with connect({}) as connection:
            ((memory, threads),) = connection.execute(
                "select current_setting('memory_limit'), current_setting('threads')"
            ).fetchall()
        return self.memory or self.parse(memory, None).memory or 0, self.threads or threads

    def shared_by(self, processes: int) -> Self:
        """Give the share of each of several processes in what is allotted."""
        memory, threads = self.allotted()
        return replace(self, memory=memory // processes, threads=max(1, threads // processes))


def connect(settings: dict[str, Any]) -> duckdb.DuckDBPyConnection:
    """Open DuckDB in memory. It would take Slurm's limit of 0, which means all the memory, for none."""
    with _ENVIRONMENT:
        unlimited = [name for name in _SLURM_MEMORY if re.fullmatch(r"0+\D*", os.environ.get(name, ""))]
        hidden = {name: os.environ.pop(name) for name in unlimited}
        try:
            return duckdb.connect(config=settings)
        finally:
            os.environ.update(hidden)


def interruptibly(work: Callable[[], Result], cancel: Callable[[], object]) -> Result:
    """Do work that can block inside a driver, where no signal is heard. A signal then calls `cancel`."""
    future = in_background(work)
    try:
        _wait_for(future)
    except BaseException:
        cancel()
        wait([future], _TO_STOP)
        raise
    return future.result()


def awaited(future: Future[Result]) -> Result:
    """Give the result of another thread's work, and hear any signal meanwhile."""
    _wait_for(future)
    return future.result()


def _wait_for(future: Future[Result]) -> None:
    while not future.done():
        wait([future], _GLANCE)


def in_background(work: Callable[[], Result]) -> Future[Result]:
    """Start work in another thread, to use a core that the run leaves idle between its large statements."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:  # which is raised where the result is asked for
            future.set_exception(error)

    threading.Thread(target=run, name="casecrossover-background", daemon=True).start()
    return future
