"""Joining a cluster: several real nodes on this machine, and each way in which that can go wrong."""

import os
import shutil
import socket
import threading
from pathlib import Path

import pytest

import distmech
from distmech.core.errors import ClusterError
from distmech.core.result import Progress
from distmech.runtime import Cluster, Job, address, run
from tests.runtime.jobs import finish, gather, only_on, wait_for_file
from tests.runtime.nodes import several_nodes


@pytest.fixture(scope="module")
def nodes():
    with several_nodes(cpus=(2, 2)) as started:
        yield started


def whereabouts():
    import ray

    return ray.get_runtime_context().get_node_id(), os.environ["OPENBLAS_NUM_THREADS"]


def survey(pool, control):
    return [done.value for done in finish(pool, [only_on(n, pool, whereabouts) for n in range(pool.size)])]


def test_a_closed_or_silent_port_is_an_error(monkeypatch):
    monkeypatch.setattr(address, "ANSWER_SECONDS", 0.2)
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        where = f"127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(ClusterError, match=f"cannot reach a Ray cluster at {where}"):
            Cluster(address=where)
        server.listen()
        with pytest.raises(ClusterError, match="timed out"):
            Cluster(address=where)


def test_another_kind_of_server_is_an_error():
    def answer(server):
        with server.accept()[0] as client:
            client.recv(1024)
            client.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=answer, args=(server,), daemon=True).start()
        with pytest.raises(ClusterError, match="does not answer as a Ray head"):
            Cluster(address=f"127.0.0.1:{server.getsockname()[1]}")


@pytest.mark.parametrize(("setting", "message"), [("", "found no Ray cluster"), ("local", "needs HOST:PORT")])
def test_auto_never_starts_a_cluster(monkeypatch, tmp_path, setting, message):
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    monkeypatch.setenv("RAY_ADDRESS", setting)
    with pytest.raises(ClusterError, match=message):
        Cluster(address="auto")


def test_auto_finds_the_cluster_that_was_started_on_this_machine(nodes, monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.setenv("RAY_TMPDIR", str(nodes.folder))
    assert address.find_cluster() == nodes.address


def test_auto_follows_ray_address_and_takes_every_free_cpu(nodes, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", nodes.address)
    assert sorted(run(survey, address="auto")) == sorted([(node, "1") for node in nodes.ids] * 2)


@pytest.mark.parametrize("token", ["wrong", None])
def test_a_wrong_or_missing_token_is_an_error(nodes, monkeypatch, tmp_path, token):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("RAY_AUTH_TOKEN_PATH", raising=False)
    monkeypatch.delenv("RAY_AUTH_TOKEN")
    if token:
        monkeypatch.setenv("RAY_AUTH_TOKEN", token)
    with pytest.raises(ClusterError, match="needs its token"):
        Cluster(address=nodes.address)
    assert list(tmp_path.iterdir()) == []


def test_another_version_of_ray_is_an_error(nodes):
    nodes.claim_version("2.0.0")
    try:
        with pytest.raises(ClusterError, match=r"Version mismatch.*2\.0\.0"):
            Cluster(address=nodes.address)
    finally:
        nodes.claim_version(None)


def test_too_few_cpus_is_an_error(nodes):
    with pytest.raises(ClusterError, match="too few CPUs: 50 needed"):
        Cluster(workers=50, address=nodes.address)


def test_workers_are_spread_and_a_killed_node_only_has_its_jobs_redone(nodes, tmp_path):
    def square(n):
        wait_for_file(tmp_path / "killed")
        return n * n

    def main(pool, control, doomed):
        homes = [node for node, _ in survey(pool, control)]
        for n in range(6):
            pool.submit(Job(square, (n,)))
        control.report(Progress(phase="busy", seconds=0))
        (lost,) = gather(pool, 1)
        assert (homes[lost.worker], lost.failure[:11]) == (doomed, "worker lost")
        (tmp_path / "killed").touch()
        pool.submit(lost.job)
        return homes, sorted(done.value for done in gather(pool, 6)), [node for node, _ in survey(pool, control)]

    survivor, doomed = nodes.ids
    before, squares, after = run(main, doomed, workers=2, address=nodes.address, progress=lambda _: nodes.kill(doomed))
    nodes.add(2)
    assert sorted(before) == sorted([survivor, doomed])
    assert squares == [0, 1, 4, 9, 16, 25]
    assert len(after) == 2
    assert doomed not in after


def test_a_node_without_distmech_is_an_error(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # Ray adds the caller's folder to the import path, and this one holds no checkout.
    (tmp_path / "bare").mkdir()
    (tmp_path / "bare" / "distmech.py").write_text("raise ModuleNotFoundError(\"No module named 'distmech'\")")
    with several_nodes(cpus=()) as nodes:
        nodes.add(1, {"PYTHONPATH": str(tmp_path / "bare")})
        with pytest.raises(ClusterError, match=r"distmech cannot be imported on .* install the same version"):
            Cluster(address=nodes.address)


def test_an_autoscaler_is_asked_for_cpus_and_another_version_of_distmech_is_an_error(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    other = tmp_path / "other" / "distmech"
    shutil.copytree(Path(distmech.__file__).parent, other)
    with (other / "solving.py").open("a") as source:
        source.write("CHANGED = True\n")
    with several_nodes(cpus=()) as nodes:
        with nodes.autoscaling(1), Cluster(address=nodes.address) as cluster:
            assert cluster.workers == 1
        nodes.add(1, {"PYTHONPATH": str(other.parent)})
        with pytest.raises(ClusterError, match=r"has another version of distmech .* install the same version"):
            Cluster(workers=2, address=nodes.address)
