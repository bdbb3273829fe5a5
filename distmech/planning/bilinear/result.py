"""What the search of a bilinear program reports, whatever the program models."""

from __future__ import annotations

from dataclasses import dataclass, field

from distmech.core.result import Result


@dataclass(frozen=True, kw_only=True)
class Iteration:
    """The best value and the proved bound after so many iterations."""

    number: int
    seconds: float
    value: float
    bound: float


@dataclass(frozen=True, kw_only=True)
class SearchResult(Result):
    """`dimension` counts the products left by the reduction, whose `reduction_error` is part of `bound`."""

    method: str
    dimension: int = 0
    reduction_error: float = 0.0
    iterations: int = 0
    best_responses: int = 0
    history: tuple[Iteration, ...] = field(default=(), repr=False)
