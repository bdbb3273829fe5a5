"""What every solver takes and returns, and what it reports on the way."""

from __future__ import annotations

import enum
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from distmech.core.plain import plain_fields
from distmech.core.table import Table, Tabular
from distmech.kinds import kind_named

RESULT_FORMAT = 1


class Status(enum.StrEnum):
    """How much is proved about a result."""

    OPTIMAL = "optimal"
    """Proved, to the gap."""
    FEASIBLE = "feasible"
    """A limit or Ctrl-C stopped the search."""
    APPROXIMATE = "approximate"
    """Nothing stopped the search, but the method or the arithmetic does not prove optimality."""
    INFEASIBLE = "infeasible"


def negated(amount: float | None) -> float | None:
    """A reward as a cost, or a cost as a reward. Zero keeps its sign."""
    return None if amount is None else 0.0 - amount


def relative_gap(value: float | None, bound: float | None) -> float | None:
    """How far the optimum may lie above `value`, as a share of the larger of the two in size."""
    if value is None or bound is None:
        return None
    return (bound - value) / max(abs(value), abs(bound)) if bound > value else 0.0


@dataclass(frozen=True, kw_only=True)
class Progress:
    """A snapshot of a running solve. `done` and `total` count the steps of a phase that has a known length."""

    phase: str
    seconds: float
    value: float | None = None
    bound: float | None = None
    lps_verified: int = 0
    replies_rejected: int = 0
    done: int = 0
    total: int = 0

    @property
    def gap(self) -> float | None:
        return relative_gap(self.value, self.bound)


@dataclass(frozen=True, kw_only=True)
class Stats:
    """The work behind a result. `seconds` runs from the loaded model and ready workers to the finished result."""

    seconds: float
    nodes: int = 0
    lps_verified: int = 0
    replies_rejected: int = 0
    replies_lost: int = 0
    workers: int = 0
    messages: int = 0
    bytes: int = 0
    worker_seconds: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Moment:
    """The best value and the bound, some `seconds` into the search. Either is None until there is one."""

    seconds: float
    value: float | None
    bound: float | None


@dataclass(frozen=True, kw_only=True)
class Fault:
    """An actor whose replies failed one `condition` so many `times`, the `node` that it ran on, and the `agents` whose
    work there had to be done again. Without workers there is one actor, number 0, on the node "local"."""

    actor: int
    node: str
    agents: tuple[str, ...]
    condition: str
    times: int


@dataclass(frozen=True, kw_only=True)
class Result(Tabular):
    """`value` is what the returned policies earn. `bound` is a proved upper bound on the optimum, or None."""

    kind: ClassVar[str]

    status: Status
    value: float
    bound: float | None
    reason: str | None = None
    """Why the status is neither optimal nor infeasible."""
    stats: Stats

    @property
    def gap(self) -> float | None:
        """The relative gap. An optimal answer worth zero has none, although its bound may be off by rounding."""
        return self._gap(self.value, self.bound)

    def _gap(self, value: float, bound: float | None) -> float | None:
        gap = relative_gap(value, bound)
        return 0.0 if self.status is Status.OPTIMAL and value == 0 and gap is not None else gap

    @property
    def _has_answer(self) -> bool:
        """False if there is none, whether or not that was proved."""
        return self.status is not Status.INFEASIBLE

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON's types, in the documented result format."""
        fields = plain_fields(self)
        stats = fields.pop("stats")
        return {"format": RESULT_FORMAT, "kind": self.kind, **fields, "stats": stats}

    def _tables(self) -> Mapping[str, Callable[[Any], Table]]:
        return kind_named(self.kind).page().tables

    def _repr_html_(self) -> str:
        from distmech.output.page import result_html

        return str(result_html(self, kind_named(self.kind).page().verdict(self)))


R_co = TypeVar("R_co", bound=Result, covariant=True)


class Model(Generic[R_co]):
    """A scenario of any kind. Its type parameter tells a type checker which result `solve` returns for it."""

    kind: ClassVar[str]


def reason_of(result: Result) -> str | None:
    """Why a result's status is weaker than optimal, as a clause. A stored result may not say."""
    usual = {Status.FEASIBLE: "this is the best answer found so far", Status.APPROXIMATE: "optimality is not proved"}
    return result.reason or usual.get(result.status)
