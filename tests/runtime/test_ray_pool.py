import os
import sys
import threading
import time
import weakref

import numpy as np
import psutil
import pytest

from distmech.runtime import Job, run
from tests.runtime.jobs import finish, gather, only_on, wait_for_file, wait_until


def pids(pool, control=None):
    return [done.value for done in finish(pool, [only_on(n, pool, os.getpid) for n in range(pool.size)])]


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_jobs_go_to_the_worker_they_prefer_and_not_to_one_they_avoid(cluster):
    def main(pool, control):
        batches = [
            [Job(abs, (0,), prefer=1)],
            [Job(abs, (0,), prefer=0), Job(abs, (0,), prefer=1)],
            [Job(abs, (0,), avoid=frozenset({0})) for _ in range(4)],
            [Job(abs, (0,), avoid=frozenset({0, 1}))],
        ]
        return [[done.worker for done in finish(pool, batch)] for batch in batches]

    assert run(main, cluster=cluster) == [[1], [0, 1], [1, 1, 1, 1], [0]]


def test_a_free_worker_takes_over_the_jobs_of_a_busy_one(cluster, tmp_path):
    def main(pool, control):
        pool.submit(Job(wait_for_file, (tmp_path / "go",), prefer=0))
        assert pool.collect(0.05) == []
        quick = finish(pool, [Job(abs, (n,), prefer=0) for n in range(5)])
        (tmp_path / "go").touch()
        return [done.worker for done in quick + gather(pool, 1)]

    assert run(main, cluster=cluster) == [1, 1, 1, 1, 1, 0]


@pytest.mark.parametrize("length", [4_000, 500_000])
def test_a_shared_value_reaches_each_worker_once(cluster, length):
    def main(pool, control):
        shared = pool.share(np.arange(float(length)))
        jobs = [only_on(n % 2, pool, lambda array: (array.sum(), id(array)), shared) for n in range(10)]
        return {(done.worker, *done.value) for done in finish(pool, jobs)}, pool.traffic.bytes

    copies, sent = run(main, cluster=cluster)
    assert sorted(copy[:2] for copy in copies) == [(worker, length * (length - 1) / 2) for worker in (0, 1)]
    assert 2 * 8 * length < sent < 3 * 8 * length


def test_workers_forget_a_value_on_release_and_at_the_end_of_the_run(cluster):
    def watch(value):
        sys.watched = weakref.ref(value)

    def held(pool, control=None):
        return finish(pool, [only_on(0, pool, lambda: sys.watched() is not None)])[0].value

    def main(pool, control, release):
        shared = pool.share(np.zeros(3))
        finish(pool, [only_on(0, pool, watch, shared)])
        if release:
            pool.release(shared)
        return held(pool)

    assert not run(main, True, cluster=cluster)
    assert run(main, False, cluster=cluster)
    assert not run(held, cluster=cluster)


def test_a_reply_that_cannot_travel_is_a_failure(cluster):
    class Unreadable:
        def __reduce__(self):
            return int, ("not a number",)

    def main(pool, control):
        return [done.failure for done in finish(pool, [Job(lambda: threading.Lock(), ()), Job(Unreadable, ())])]

    unsent, unread = run(main, cluster=cluster)
    assert "cannot be sent" in unsent
    assert "unreadable reply" in unread


def test_a_dead_worker_is_replaced_and_gets_the_shared_values_again(cluster):
    def main(pool, control):
        word, before = pool.share("four"), pids(pool)
        jobs = [only_on(0, pool, len, word), only_on(0, pool, os._exit, 1), only_on(0, pool, len, word)]
        return [(done.value, done.failure) for done in finish(pool, jobs)], before, pids(pool)

    (first, lost, again), before, after = run(main, cluster=cluster)
    assert first == again == (4, None)
    assert lost[1].startswith("worker lost")
    assert [old == new for old, new in zip(before, after, strict=True)] == [False, True]


def test_abandoning_a_stuck_job_kills_its_worker(cluster):
    def main(pool, control):
        before, stuck = pids(pool), only_on(1, pool, time.sleep, 600)
        pool.submit(stuck)
        assert pool.collect(0.05) == []
        assert pool.running_for(stuck) >= 0.05
        pool.abandon(stuck)
        return before, pids(pool), pool.collect(0)

    before, after, late = run(main, cluster=cluster)
    wait_until(lambda: gone(before[1]))
    assert [old == new for old, new in zip(before, after, strict=True)] == [True, False]
    assert late == []


def test_jobs_left_by_one_run_do_not_reach_the_next(cluster):
    def careless(pool, control):
        for seconds in (600, 0, 0, 0):
            pool.submit(Job(time.sleep, (seconds,)))

    run(careless, cluster=cluster)
    late, workers = run(lambda pool, control: (pool.collect(0.1), pids(pool)), cluster=cluster)
    assert (late, len(set(workers))) == ([], 2)
