import os
import shutil
import subprocess
import sys
import threading

import pytest

from distmech.core.errors import ClusterError, InputError
from distmech.runtime import Cluster, run
from distmech.runtime.environment import make_folder, private_environment
from distmech.runtime.link import end_session
from tests.runtime.jobs import finish, only_on


def everywhere(pool, control, task):
    """What `task` returns in the coordinator, and then in each worker."""
    return [task()] + [done.value for done in finish(pool, [only_on(n, pool, task) for n in range(pool.size)])]


def test_the_same_actors_serve_every_run(cluster):
    pids = run(everywhere, os.getpid, cluster=cluster)
    assert len({os.getpid(), *pids}) == 4
    assert run(everywhere, os.getpid, cluster=cluster) == pids


def test_actors_have_the_callers_modules_and_folder_and_one_blas_thread(cluster, tmp_path, monkeypatch):
    (tmp_path / "a_users_module.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)

    def look():
        return "a_users_module" in sys.modules, os.getcwd(), os.environ["OPENBLAS_NUM_THREADS"]

    assert run(everywhere, look, cluster=cluster, preload=["a_users_module"]) == [(True, os.getcwd(), "1")] * 3


def test_a_bad_run_leaves_the_cluster_usable(cluster):
    with pytest.raises(ClusterError, match="no_such_module"):
        run(everywhere, int, cluster=cluster, preload=["no_such_module"])
    with pytest.raises(InputError, match="cannot be sent"):
        run(everywhere, threading.Lock(), cluster=cluster)
    with pytest.raises(InputError, match="either the cluster or"):
        run(everywhere, int, cluster=cluster, workers=2)
    assert run(everywhere, int, cluster=cluster) == [0, 0, 0]


def test_a_dead_coordinator_is_an_error_for_that_run_only(cluster):
    with pytest.raises(ClusterError, match="coordinator"):
        run(lambda pool, control: os._exit(1), cluster=cluster)
    assert run(everywhere, int, cluster=cluster) == [0, 0, 0]


def test_a_second_cluster_with_more_workers_than_cores_comes_and_goes(cluster):
    workers = min(os.cpu_count() + 1, 5)
    with Cluster(workers) as second:
        assert second.workers == workers
        pids = run(everywhere, os.getpid, cluster=second) + run(everywhere, os.getpid, cluster=cluster)
    assert len(set(pids)) == workers + 4
    assert run(everywhere, int, cluster=cluster) == [0, 0, 0]
    with pytest.raises(InputError, match="closed"):
        run(everywhere, int, cluster=second)


CALLERS_OWN_RAY = """
import os, ray
from distmech.core.errors import ClusterError
from distmech.runtime import Cluster, Job, run
from distmech.runtime.driver import start_private
from tests.runtime.jobs import finish

def node(pool, control):
    return finish(pool, [Job(lambda: ray.get_runtime_context().get_node_id(), ())])[0].value

start_private(os.getcwd(), 1)
print(run(node, workers=2) == ray.get_runtime_context().get_node_id(), ray.is_initialized())
cluster = Cluster(address="auto")
print(cluster.workers)
ray.shutdown()
try:
    run(node, cluster=cluster)
except ClusterError as error:
    print(error)
print(ray.is_initialized())
"""


def test_the_callers_own_ray_is_used_and_never_stopped_or_restarted():
    folder = make_folder()
    command = [sys.executable, "-c", CALLERS_OWN_RAY]
    with subprocess.Popen(
        command, env=private_environment(folder), cwd=folder, stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as caller:
        try:
            said = caller.communicate(timeout=120)[0].splitlines()
        finally:
            end_session(caller.pid)
            shutil.rmtree(folder)
    assert said == ["True True", "1", "Ray was shut down while a distmech.Cluster was using it", "False"]
