from hypothesis import given
from hypothesis import strategies as st

from distmech.runtime import Job
from distmech.runtime.backlog import Backlog

WORKERS = range(3)
workers = st.sampled_from(WORKERS)
jobs = st.builds(Job, st.just(abs), st.just(()), prefer=st.none() | st.integers(0, 4), avoid=st.frozensets(workers))


@given(st.lists(jobs), st.lists(workers))
def test_a_worker_takes_its_oldest_preferred_job_else_the_oldest_allowed(waiting, takers):
    backlog = Backlog(len(WORKERS))
    for job in waiting:
        backlog.add(job)
    for worker in takers:
        allowed = [job for job in waiting if worker not in job.avoid or job.avoid == set(WORKERS)]
        expected = next(iter([job for job in allowed if job.prefer == worker] + allowed), None)
        assert (backlog.take_preferring(worker) or backlog.take_any(worker)) is expected
        waiting = [job for job in waiting if job is not expected]
