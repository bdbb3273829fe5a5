"""Run a solver against a pool, wherever the caller wants the pool to be."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from distmech.core.errors import InputError, quoted
from distmech.core.result import Progress
from distmech.runtime.cluster import Cluster
from distmech.runtime.console import Console
from distmech.runtime.in_process import InProcessPool

T = TypeVar("T")


def run(
    main: Callable[..., T],
    *args: Any,
    workers: int | None = None,
    address: str | None = None,
    cluster: Cluster | None = None,
    progress: Callable[[Progress], None] | None = None,
    preload: Sequence[str] = (),
) -> T:
    """Call `main(pool, control, *args)` and return its value, or raise what it raised.

    With `cluster`, or with the `workers` and `address` of a `Cluster` made for this run alone, `main` runs in a Ray
    actor, once every actor has imported the modules named in `preload`. With none of them it runs in this process.
    `progress` is always called in this process. The first Ctrl-C sets `control.interrupted()`; the second raises.
    """
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function, not {quoted(progress)}")
    if cluster is not None:
        if not isinstance(cluster, Cluster):
            raise InputError(f"cluster must be a distmech.Cluster, not {quoted(cluster)}")
        if workers is not None or address is not None:
            raise InputError("a cluster already has its workers and address; give either the cluster or those")
        return cluster._run(main, args, progress, preload)
    if workers is not None or address is not None:
        with Cluster(workers=workers, address=address, preload=preload) as one_off:
            return one_off._run(main, args, progress, preload)
    with Console(progress) as console:
        return main(InProcessPool(), console, *args)
