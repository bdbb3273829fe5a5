"""A cluster's CPUs: counting them, and asking an autoscaler for more."""

from __future__ import annotations

import json
import time

import ray

from distmech.core.errors import ClusterError

SETTLE_SECONDS = 2.0
"""How long Ray's count of free CPUs may lag behind the actors that come and go."""
NOTICE_SECONDS = 15.0
"""An autoscaler looks at the demand every 5 s. If no node is starting after three such rounds, none is coming."""
GROW_SECONDS = 900.0
"""How long to wait for nodes that are starting. A cloud machine takes some minutes to boot and install."""
MOST_REQUESTED = 10_000
"""A larger request is taken for a slip, and is not passed on to an autoscaler that might grant it."""


def free_cpus() -> int:
    return int(ray.available_resources().get("CPU", 0))  # type: ignore[no-untyped-call, unused-ignore]


def total_cpus() -> int:
    return int(ray.cluster_resources().get("CPU", 0))


def wait_for_cpus(count: int) -> int:
    """The free CPUs, once there are `count` or Ray's figure has had time to settle."""
    deadline = time.monotonic() + SETTLE_SECONDS
    while (free := free_cpus()) < count and time.monotonic() < deadline:
        time.sleep(0.05)
    return free


def fit(workers: int | None) -> int:
    """The number of workers, each with a CPU of its own. Ray would let those without one wait for ever."""
    needed = workers or 1
    free = wait_for_cpus(needed) if needed <= total_cpus() else free_cpus()
    asks = free < needed <= MOST_REQUESTED and _has_autoscaler()
    if asks and _request(needed):
        free = wait_for_cpus(needed)
    if free < needed:
        raise ClusterError(
            f"too few CPUs: {needed} needed, one for each worker, but the cluster has {free_cpus()} free of "
            f"{total_cpus()}{', and did not grow enough when asked' if asks else ''}; "
            "ask for fewer workers, or add nodes"
        )
    return workers or free


def _request(cpus: int) -> bool:
    """Whether the cluster came to have so many free CPUs.

    An autoscaler adds nodes only for pending demand. A placement group is such a demand, and unlike `request_resources`
    it replaces no other job's request and ends with this job.
    """
    demand = ray.util.placement_group([{"CPU": 1}] * cpus)
    began = last_growing = time.monotonic()
    try:
        while not demand.wait(timeout_seconds=1):
            now = time.monotonic()
            if _is_growing():
                last_growing = now
            if now - last_growing > NOTICE_SECONDS or now - began > GROW_SECONDS:
                return False
        return True
    finally:
        ray.util.remove_placement_group(demand)


def _has_autoscaler() -> bool:
    """Both versions of the autoscaler note their address when they start."""
    return _noted("AutoscalerMetricsAddress") is not None


def _is_growing() -> bool:
    """Whether nodes are starting, by the reports that `ray status` shows."""
    from ray.autoscaler.v2.sdk import get_cluster_status
    from ray.autoscaler.v2.utils import is_autoscaler_v2

    if is_autoscaler_v2():
        status = get_cluster_status(ray.get_runtime_context().gcs_address)
        return bool(status.pending_nodes or status.pending_launches)
    report = json.loads(_noted("__autoscaling_status") or "{}").get("autoscaler_report", {})
    return bool(report.get("pending_nodes") or any(report.get("pending_launches", {}).values()))


def _noted(key: str) -> bytes | None:
    from ray.experimental.internal_kv import _internal_kv_get

    value: bytes | None = _internal_kv_get(key)
    return value
