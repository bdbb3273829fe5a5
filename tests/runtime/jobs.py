"""Small pieces that the tests' solvers and tasks share."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path

from distmech.runtime import Done, Job, Pool

PATIENCE = 60.0


def gather(pool: Pool, count: int) -> list[Done]:
    """The next `count` jobs to end."""
    ended: list[Done] = []
    while len(ended) < count:
        batch = pool.collect(PATIENCE)
        assert batch, "no job ended"
        ended += batch
    return ended


def finish(pool: Pool, jobs: Iterable[Job]) -> list[Done]:
    """Run the jobs, and return how they ended, in their own order."""
    jobs = list(jobs)
    for job in jobs:
        pool.submit(job)
    ended = {done.job: done for done in gather(pool, len(jobs))}
    return [ended[job] for job in jobs]


def only_on(worker: int, pool: Pool, task: Callable, *args: object) -> Job:
    return Job(task, args, avoid=frozenset(range(pool.size)) - {worker})


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def wait_for_file(path: Path) -> None:
    wait_until(path.exists)
