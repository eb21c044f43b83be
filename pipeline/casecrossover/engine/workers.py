"""Where tasks run: in this process, or on Dask workers. The only module that talks to Dask."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

from casecrossover.engine.progress import step
from casecrossover.engine.resources import Resources
from casecrossover.engine.session import Session
from casecrossover.engine.threads import thread_limits
from casecrossover.errors import CaseCrossoverError, StudyError, listing

Item = TypeVar("Item")
Result = TypeVar("Result")

_PATIENCE = 5  # seconds to reach a scheduler
_WAIT_FOR_WORKERS = 30  # seconds
_ROUNDS = 3  # of asking, when every worker is lost before it answers
_MUST_MATCH = ("duckdb", "polars", "numpy", "scipy")
IGNORE_INTERRUPTS = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"  # run by each worker
_MOST_WORKERS = 256


@dataclass(frozen=True)
class Workers:
    """Runs tasks on `client`'s workers, or here when there is no client."""

    session: Session
    folder: Path
    resources: Resources  # for each task
    client: Any = None
    count: int = 1

    def query(
        self, task: Callable[[Session, Item], Result], jobs: Sequence[Item], title: str
    ) -> list[Result]:
        """Run DuckDB tasks. A task only writes whole files, so one that is lost can be redone."""
        results = []
        with step(title, len(jobs)) as progress:
            if self.client is None:
                for job in jobs:
                    results.append(task(self.session, job))
                    progress.done += 1
                return results
            remote = partial(_in_own_session, task, self.folder, self.resources)
            for result, stages in self._gather(self.client.map(remote, jobs, pure=False)):
                results.append(result)
                progress.done += 1
                self.session.add_record(stages)
        return results

    def compute(self, task: Callable[[Item], Result], jobs: Sequence[Item]) -> list[Result]:
        """Run in-memory tasks as a Dask graph, on threads or on the cluster. `task` is sent once."""
        if len(jobs) <= 1:
            return [task(job) for job in jobs]
        if self.client is None:
            from dask.threaded import get

            graph = {f"block-{i}": (partial(task, job),) for i, job in enumerate(jobs)}
            return list(get(graph, list(graph), num_workers=self.resources.threads))
        shared = self.client.submit(partial(_same, task), pure=False)
        return list(self._gather([self.client.submit(_call, shared, job, pure=False) for job in jobs]))

    def require_visible(self, paths: Sequence[Path]) -> None:
        """Raise if any worker cannot see one of these paths."""
        if self.client is None:
            return
        for worker, unseen in _ask_workers(self.client, _missing, [str(path) for path in paths]).items():
            if unseen:
                raise StudyError(
                    f"Worker {worker} cannot see {listing(unseen, 3)}. Inputs, --out and --temp-dir must "
                    "be on storage that every worker mounts under the same path."
                )

    def _gather(self, futures: list[Any]) -> Iterator[Any]:
        from distributed import KilledWorker

        try:
            for future in futures:
                yield _result_of(self.client, future)
        except KilledWorker:
            raise CaseCrossoverError(
                "One task killed several workers in turn, most likely for lack of memory. "
                "Set --memory-limit below the memory of a worker."
            ) from None
        finally:
            if self.client.status == "running":
                self.client.cancel(futures)


@contextmanager
def start_workers(
    session: Session, folder: Path, resources: Resources, workers: int | None, scheduler: object
) -> Iterator[Workers]:
    """Start a local cluster of `workers`, or join `scheduler`. With neither, tasks run in this process."""
    if workers is None and scheduler is None:
        yield Workers(session, folder, resources)
        return
    if workers is not None and scheduler is not None:
        raise StudyError("--workers starts a cluster and --scheduler joins one. Give only one of them.")
    with ExitStack() as stack:
        if workers is not None:
            if not 1 <= workers <= _MOST_WORKERS:
                raise StudyError(f"--workers is {workers}. Give a whole number from 1 to {_MOST_WORKERS}.")
            resources = resources.shared_by(workers)
            client = _start_local(stack, workers, folder, resources)
        else:
            client = stack.enter_context(_join(scheduler)) if isinstance(scheduler, str) else scheduler
        with _noticing_loss(client):
            _require_same_versions(client)
            started = Workers(session, folder, resources, client, max(1, len(client.nthreads())))
            started.require_visible([folder])
            yield started


def _start_local(stack: ExitStack, workers: int, folder: Path, share: Resources) -> Any:
    """Start a cluster that only this run can use, as anyone who reaches a worker can run code on it."""
    import dask
    from distributed import Client, LocalCluster

    no_pages: dict[str, object] = {f"distributed.{one}.http.routes": [] for one in ("scheduler", "worker")}
    stack.enter_context(dask.config.set({"temporary-directory": str(folder), **no_pages}))
    with interrupts_held():
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            protocol="tls://",
            security=True,  # a key that is made for this run
            dashboard_address="127.0.0.1:0",  # without an address, the status server listens everywhere
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,  # DuckDB keeps the limit, by spilling
            silence_logs=logging.CRITICAL,
            env=thread_limits(share.threads or 1),
            preload=[IGNORE_INTERRUPTS],
        )
        return stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))


def _join(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        if address.startswith(("tls://", "wss://")):
            raise StudyError(
                f"--scheduler {address}: no TLS connection could be made. Check the address, and name the "
                "certificates in the environment variables DASK_DISTRIBUTED__COMM__TLS__CA_FILE, "
                "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY."
            ) from None
        raise StudyError(
            f"--scheduler {address}: no Dask scheduler answers there. Check the address (such as "
            "tcp://host:8786, or tls:// with certificates) and that `dask scheduler` is running."
        ) from None


@contextmanager
def _noticing_loss(client: Any) -> Iterator[None]:
    from distributed import Client
    from distributed.comm import CommClosedError

    if not isinstance(client, Client):
        raise StudyError(f"scheduler is a {type(client).__name__}. Pass an address or a Dask Client.")
    try:
        yield
    except CaseCrossoverError:
        raise
    except Exception as error:
        if client.status == "running" and not isinstance(error, CommClosedError | CancelledError):
            raise
        raise CaseCrossoverError(
            "The connection to the Dask scheduler was lost, or it cancelled the run's tasks. Earlier results "
            "are untouched. Check that the scheduler is running, and run again."
        ) from None


def _ask_workers(client: Any, question: Callable[..., Result], *arguments: object) -> dict[str, Result]:
    """Give each worker's answer. One that is lost meanwhile will take no task, so need not answer."""
    for _ in range(_ROUNDS):
        _await_workers(client)
        replies = client.run(question, *arguments, on_error="return")
        answers = {worker: reply for worker, reply in replies.items() if not isinstance(reply, OSError)}
        for worker, answer in answers.items():
            if isinstance(answer, Exception):
                raise StudyError(
                    f"Worker {worker} cannot run casecrossover ({type(answer).__name__}). Install the same "
                    "Python and packages there."
                )
        if answers:
            return answers
    raise CaseCrossoverError("Every worker was lost before it could answer. See the workers' logs for why.")


def _result_of(client: Any, future: Any) -> Any:
    """Wait for a task, for as long as there are workers."""
    while future.status != "error":  # or its own TimeoutError would be taken for ours
        with suppress(TimeoutError):
            return future.result(timeout=_PATIENCE)
        _await_workers(client)
    return future.result()


def _await_workers(client: Any) -> None:
    try:
        client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS)
    except TimeoutError:
        raise CaseCrossoverError(
            f"The scheduler has had no worker for {_WAIT_FOR_WORKERS} s. Start some with `dask worker`."
        ) from None


def _require_same_versions(client: Any) -> None:
    names = _MUST_MATCH

    def installed() -> dict[str, str]:  # sent by value, so that it runs where this package is absent
        found = {}
        for name in names:
            try:
                found[name] = metadata.version(name)
            except metadata.PackageNotFoundError:
                found[name] = "(not installed)"
        try:
            from casecrossover import __version__
            from casecrossover.engine.versions import source_digest

            build = f"{__version__} (source {source_digest()})"
        except ImportError:
            build = "(not installed, or older than 0.3.0)"
        return {"casecrossover": build, **found}

    here = installed()
    for worker, there in _ask_workers(client, installed).items():
        if differing := [
            f"{name} {there[name]}, not {here[name]}" for name in here if there[name] != here[name]
        ]:
            raise StudyError(f"Worker {worker} has {'; '.join(differing)}. Install the same versions there.")


def _in_own_session(
    task: Callable[[Session, Item], Result], folder: Path, resources: Resources, job: Item
) -> tuple[Result, dict[str, tuple[str, float]]]:
    with Session(folder, resources) as session:
        return task(session, job), session.stages


def _missing(paths: list[str]) -> list[str]:
    return [path for path in paths if not os.path.exists(path)]


def _same(value: Result) -> Result:
    return value


def _call(task: Callable[[Item], Result], job: Item) -> Result:
    return task(job)


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Hold Ctrl-C until the block ends, and keep it from the processes started in it, which the run stops."""
    pressed: list[int] = []
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT):
            handler = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
            stack.callback(signal.signal, signal.SIGINT, handler)
        if sys.platform != "win32":
            from multiprocessing import resource_tracker

            resource_tracker.ensure_running()  # whose start would lift the mask
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if pressed:
        signal.raise_signal(signal.SIGINT)
