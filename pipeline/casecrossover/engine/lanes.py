"""Runs light studies side by side, as each spends most of its time on one core."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import cycle
from typing import TypeVar

from casecrossover.engine.resources import Resources, awaited
from casecrossover.engine.session import Session

Result = TypeVar("Result")

_MOST_LANES = 4  # beyond this, they wait for their turn in Python
_LEAST_MEMORY = 10**9  # bytes of the limit, for each lane


def lanes_within(resources: Resources) -> int:
    """Say how many studies can run at once."""
    by_memory = resources.memory // _LEAST_MEMORY if resources.memory else _MOST_LANES
    return max(min(resources.threads or os.cpu_count() or 1, by_memory, _MOST_LANES), 1)


@contextmanager
def in_lanes(
    session: Session, jobs: Sequence[Callable[[Session], Result]], lanes: int
) -> Iterator[Iterator[Result]]:
    """Give the result of each job in order, or raise its error. Leaving the block stops any that are left.

    A lane is a thread with a session of its own, whose record is added to that of `session`. With one lane,
    each job runs in `session` itself, when its result is asked for.
    """
    if (lanes := min(lanes, len(jobs))) == 1:
        yield (job(session) for job in jobs)
        return
    share = session.resources.shared_by(lanes)
    if session.resources.threads is None:  # a lane that finishes early then leaves its cores to the others
        share = replace(share, threads=None)
    with ExitStack() as stack:
        sessions = [stack.enter_context(Session(session.folder, share)) for _ in range(lanes)]
        threads = [ThreadPoolExecutor(1, "casecrossover-lane") for _ in sessions]
        for thread in threads:
            stack.callback(thread.shutdown, cancel_futures=True)
        for own in sessions:
            own.remembered = session.remembered
            stack.callback(own.stop)
        futures = [threads[i].submit(job, sessions[i]) for job, i in zip(jobs, cycle(range(lanes)))]
        yield map(awaited, futures)
    for own in sessions:
        session.add_record(own.stages)
