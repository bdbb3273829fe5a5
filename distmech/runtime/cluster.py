"""Ray actors that stay up across runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar

from distmech.model.errors import ClusterError
from distmech.model.result import Progress

T = TypeVar("T")


class Cluster:
    """Workers that many runs can share."""

    def __init__(self, workers: int | None = None, address: str | None = None, *, preload: Sequence[str] = ()) -> None:
        raise ClusterError("workers on Ray are not available in this version")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the actors."""

    def _run(
        self,
        main: Callable[..., T],
        args: tuple[Any, ...],
        progress: Callable[[Progress], None] | None,
        preload: Sequence[str],
    ) -> T:
        raise NotImplementedError
