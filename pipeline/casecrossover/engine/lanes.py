"""Runs light studies side by side, as each spends most of its time on one core."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TypeVar

from casecrossover.engine.resources import Resources, awaited
from casecrossover.engine.reuse import Reuse
from casecrossover.engine.session import Session

Result = TypeVar("Result")

_MOST_LANES = 4  # beyond this, they wait for their turn in Python
_LEAST_MEMORY = 10**9  # bytes of the limit, for each lane
_FEWEST_JOBS = 2  # of a lane, for it to repay its start
_PAUSE = 0.05  # seconds


@contextmanager
def in_lanes(session: Session, jobs: Sequence[Callable[[Session], Result]]) -> Iterator[Iterator[Result]]:
    """Give the result of each job in order, or raise its error. Leaving the block stops any that are left.

    A lane is a thread with a session of its own, in which each job reuses what it can of the one before.
    Their records are added to that of `session`.
    """
    memory, cores = session.resources.allotted()
    lanes = max(min(cores, memory // _LEAST_MEMORY, len(jobs) // _FEWEST_JOBS, _MOST_LANES), 1)
    share = Resources(memory, cores).shared_by(lanes) if lanes > 1 else session.resources
    if session.resources.threads is None:  # a lane that finishes early then leaves its cores to the others
        share = replace(share, threads=None)
    with ExitStack() as stack:
        sessions = [stack.enter_context(Session(session.folder, share)) for _ in range(lanes)]
        threads = [stack.enter_context(ThreadPoolExecutor(1, "casecrossover-lane")) for _ in sessions]
        for own in sessions:
            own.remembered, own.reuse = session.remembered, Reuse()
        futures: list[Future[Result]] = []
        stack.callback(_stop, futures, sessions)
        futures += (threads[i % lanes].submit(job, sessions[i % lanes]) for i, job in enumerate(jobs))
        yield map(awaited, futures)
    for own in sessions:
        session.add_record(own.stages)


def _stop(futures: Sequence[Future[Result]], sessions: Sequence[Session]) -> None:
    """End the jobs. DuckDB forgets an interruption that comes just before a statement, so it is repeated."""
    while running := [future for future in futures if not (future.cancel() or future.done())]:
        for session in sessions:
            session.stop()
        wait(running, _PAUSE)
