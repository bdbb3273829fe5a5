"""What `run` and every pool promise, in this process and on Ray alike."""

import operator
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from distmech.core.errors import InputError, TooLargeError
from distmech.core.result import Progress
from distmech.runtime import Job, run
from tests.runtime.jobs import finish, gather, wait_until


@pytest.fixture(params=["in process", "on Ray"])
def where(request):
    return {"cluster": request.getfixturevalue("cluster")} if request.param == "on Ray" else {}


def test_jobs_get_shared_values_and_closures_and_keep_their_tags(where):
    def main(pool, control, offset):
        table = pool.share([10, 20, 30])
        tag = threading.Lock()  # It cannot be pickled, so it must not travel.
        ended = finish(pool, [Job(lambda rows, n: rows[n] + offset, (table, n), tag=tag) for n in range(3)])
        return [done.value for done in ended], all(done.job.tag is tag for done in ended), pool.collect(0)

    assert run(main, 1, **where) == ([11, 21, 31], True, [])


def test_an_exception_in_a_task_is_a_failure_of_that_job_alone(where):
    def main(pool, control):
        return [(done.value, done.failure) for done in finish(pool, [Job(operator.truediv, (1, n)) for n in (0, 2)])]

    assert run(main, **where) == [(None, "ZeroDivisionError: division by zero"), (0.5, None)]


def test_a_waiting_job_outlives_the_release_of_its_value(where):
    def main(pool, control):
        word = pool.share("four")
        for _ in range(6):
            pool.submit(Job(len, (word,)))
        pool.release(word)
        return [done.value for done in gather(pool, 6)]

    assert run(main, **where) == [4] * 6


def test_a_job_abandoned_while_it_waits_is_never_collected(where):
    def main(pool, control):
        jobs = [Job(abs, (n,)) for n in range(5)]
        for job in jobs:
            pool.submit(job)
        waited = pool.running_for(jobs[-1])
        pool.abandon(jobs[-1])
        return waited, sorted(done.value for done in gather(pool, 4)), pool.collect(1)

    assert run(main, **where) == (0, [0, 1, 2, 3], [])


def test_traffic_is_counted_afresh_for_each_run(where):
    def main(pool, control):
        ended = finish(pool, [Job(abs, (1,)) for _ in range(3)]) + finish(pool, [Job(abs, (1,))])
        return pool.traffic, sum(done.seconds for done in ended)

    for _ in range(2):
        traffic, seconds = run(main, **where)
        assert [len(each) for each in traffic.rounds] == [3, 1]
        assert traffic.worker_seconds == pytest.approx(seconds)
        assert traffic.waiting_seconds > 0
        assert (traffic.messages, traffic.bytes > 0) == ((8, True) if where else (0, False))


@pytest.mark.parametrize("error", [TooLargeError("too big", "file", "agent"), KeyError("a bug")])
def test_errors_of_main_arrive_as_themselves(where, error):
    def main(pool, control):
        raise error

    with pytest.raises(type(error)) as caught:
        run(main, **where)
    assert (type(caught.value), str(caught.value)) == (type(error), str(error))


def test_progress_shows_the_first_the_last_and_few_between(where):
    def main(pool, control):
        for n in range(10_000):
            control.report(Progress(phase="counting", seconds=0, done=n))

    seen = []
    run(main, progress=lambda snapshot: seen.append(snapshot.done), **where)
    assert (seen[0], seen[-1]) == (0, 9_999)
    assert seen == sorted(set(seen))
    assert len(seen) < 1_000


def test_ctrl_c_lets_main_answer_and_does_not_reach_the_next_run(where):
    def main(pool, control):
        control.report(Progress(phase="waiting", seconds=0))
        wait_until(control.interrupted)
        return "best so far"

    handler = signal.getsignal(signal.SIGINT)
    assert run(main, progress=lambda _: signal.raise_signal(signal.SIGINT), **where) == "best so far"
    assert signal.getsignal(signal.SIGINT) is handler
    assert not run(lambda pool, control: control.interrupted(), **where)


def test_a_second_ctrl_c_raises_and_leaves_the_cluster_usable(where):
    def main(pool, control):
        control.report(Progress(phase="deaf", seconds=0))
        wait_until(lambda: False)

    def press_twice(_):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        run(main, progress=press_twice, **where)
    assert run(lambda pool, control: finish(pool, [Job(abs, (-1,))])[0].value, **where) == 1


def test_runs_from_several_threads_get_their_own_answers(where):
    def square(n):
        return run(lambda pool, control: finish(pool, [Job(pow, (n, 2))])[0].value, **where)

    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(square, range(6))) == [0, 1, 4, 9, 16, 25]


def test_a_run_in_process_does_not_import_ray():
    code = "import sys; from distmech.runtime import run; print(run(lambda pool, _: pool.size), 'ray' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["0", "False"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "1 or more"),
        ({"workers": 1.5}, "whole number"),
        ({"workers": True}, "whole number"),
        ({"workers": 10**6}, r"the limit is \d+"),
        ({"address": "local"}, "HOST:PORT"),
        ({"address": ""}, "HOST:PORT"),
        ({"address": "127.0.0.1:99999"}, "HOST:PORT"),
        ({"address": "ray://127.0.0.1:10001"}, "HOST:PORT"),
        ({"address": 6379}, "HOST:PORT"),
        ({"cluster": "auto"}, "must be a distmech.Cluster"),
        ({"progress": True}, "must be a function"),
        ({"workers": 1, "preload": "numpy"}, "list of module names"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        run(lambda pool, control: None, **options)
