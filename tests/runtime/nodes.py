"""A Ray cluster of several nodes on this machine, on loopback, in a process of its own.

with several_nodes() as nodes:
    distmech.solve(model, address=nodes.address)
    nodes.kill(nodes.ids[0])
"""

import contextlib
import json
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
import pytest

from distmech.runtime.driver import leave, skip_unused_services
from distmech.runtime.environment import make_folder, private_environment
from distmech.runtime.link import end_session


@dataclass
class Nodes:
    """`ids` are the nodes other than the head, which has no CPUs and so hosts only the coordinator."""

    process: subprocess.Popen
    folder: Path
    address: str
    ids: list[str]

    def add(self, cpus: int, environment: dict[str, str] | None = None) -> str:
        self.ids.append(self._ask("add", cpus, environment or {}))
        return self.ids[-1]

    def kill(self, node: str) -> None:
        """SIGKILL for the node's Ray processes."""
        self._ask("kill", node)
        self.ids.remove(node)

    def claim_version(self, version: str | None) -> None:
        """Make the head tell newcomers that it runs this version of Ray, or with None its real one."""
        self._ask("claim_version", version)

    @contextmanager
    def autoscaling(self, cpus: int) -> Iterator[None]:
        """Act as an autoscaler that adds one node with these CPUs, and only for pending demand."""
        self._ask("announce_autoscaler")
        with ThreadPoolExecutor(1) as autoscaler:
            node = autoscaler.submit(self._ask, "add_on_demand", cpus)
            yield
        self.ids.append(node.result())

    def _ask(self, *request: object) -> Any:
        print(json.dumps(request), file=self.process.stdin, flush=True)
        answer = self.process.stdout.readline()
        assert answer, (self.folder / "nodes.log").read_text()
        return json.loads(answer)


@contextmanager
def several_nodes(cpus: Sequence[int] = (1, 1)) -> Iterator[Nodes]:
    """A head, and a node for each entry of `cpus`. Inside, this process's environment holds the cluster's token."""
    folder = make_folder()
    environment = private_environment(folder)
    with (
        (folder / "nodes.log").open("w") as log,
        subprocess.Popen(
            [sys.executable, "-P", __file__, str(folder)],
            env=environment,
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            start_new_session=True,
        ) as process,
        pytest.MonkeyPatch.context() as patch,
    ):
        try:
            for name in ("RAY_AUTH_MODE", "RAY_AUTH_TOKEN"):
                patch.setenv(name, environment[name])
            nodes = Nodes(process, folder, "", [])
            nodes.address = nodes._ask("address")
            for count in cpus:
                nodes.add(count)
            yield nodes
        finally:
            end_session(process.pid)
            shutil.rmtree(folder, ignore_errors=True)


class Host:
    """The other end of `Nodes`."""

    def __init__(self) -> None:
        from ray.cluster_utils import Cluster

        skip_unused_services()
        quick_to_notice_death = {
            "health_check_initial_delay_ms": 0,
            "health_check_period_ms": 500,
            "health_check_failure_threshold": 4,
        }
        self.cluster = Cluster()
        self.head = self.cluster.add_node(
            num_cpus=0, resources={"TPU": 0}, include_dashboard=False, _system_config=quick_to_notice_death
        )

    def address(self) -> str:
        return self.cluster.address

    def add(self, cpus: int, environment: dict[str, str]) -> str:
        with pytest.MonkeyPatch.context() as patch:
            for name, value in environment.items():
                patch.setenv(name, value)
            return self.cluster.add_node(num_cpus=cpus, resources={"TPU": 0}).node_id

    def kill(self, node: str) -> None:
        (doomed,) = [each for each in self.cluster.worker_nodes if each.node_id == node]
        (raylet,) = doomed.all_processes["raylet"]
        # Workers outlive their raylet by a second or so, and go on answering. Those of a dead machine do not.
        raylet = psutil.Process(raylet.process.pid)
        for each in (raylet, *raylet.children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()
        self.cluster.remove_node(doomed, allow_graceful=False)

    def claim_version(self, version: str | None) -> None:
        import ray

        store, key, space = self.head.get_gcs_client(), b"CLUSTER_METADATA", b"cluster"
        metadata = json.loads(store.internal_kv_get(key, space)) | {"ray_version": version or ray.__version__}
        store.internal_kv_put(key, json.dumps(metadata).encode(), True, space)

    def announce_autoscaler(self) -> None:
        self.head.get_gcs_client().internal_kv_put(b"AutoscalerMetricsAddress", b"127.0.0.1:0", True, None)

    def add_on_demand(self, cpus: int) -> str | None:
        from ray.autoscaler.v2.sdk import get_cluster_resource_state

        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            if get_cluster_resource_state(self.head.get_gcs_client()).pending_gang_resource_requests:
                return self.add(cpus, {})
            time.sleep(0.1)
        return None


if __name__ == "__main__":
    answers, sys.stdout = sys.stdout, sys.stderr
    try:
        host = Host()
        for line in sys.stdin:
            method, *args = json.loads(line)
            print(json.dumps(getattr(host, method)(*args)), file=answers, flush=True)
    except Exception:
        sys.excepthook(*sys.exc_info())
    else:
        leave(sys.argv[1])
