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
    """How much is proved about a result.

    Example:
        >>> Status.OPTIMAL == "optimal"
        True
    """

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


def relative_gap(value: float | None, bound: float | None, *, minimize: bool = False) -> float | None:
    """How much better than `value` the optimum may be, as a share of the larger of the two in size."""
    if value is None or bound is None:
        return None
    if minimize:
        value, bound = -value, -bound
    return (bound - value) / max(abs(value), abs(bound)) if bound > value else 0.0


@dataclass(frozen=True, kw_only=True)
class Progress:
    """A snapshot of a running solve, which its `progress` function is called with.

    Attributes:
        phase: What is being done, such as "allocating" or "payments".
        seconds: The time so far.
        value: The best value so far, if there is one.
        bound: The bound so far, if there is one.
        lps_verified: The number of linear programs whose answers have passed the check.
        replies_rejected: The number of replies that have failed it.
        done: The steps that are done, in a phase of known length.
        total: The length of that phase.
        minimize: Whether the value and the bound are costs.

    Example:
        >>> snapshots = []
        >>> result = distmech.solve(distmech.load("scenarios/trucks.yaml"), progress=snapshots.append)
    """

    phase: str
    seconds: float
    value: float | None = None
    bound: float | None = None
    lps_verified: int = 0
    replies_rejected: int = 0
    done: int = 0
    total: int = 0
    minimize: bool = False

    @property
    def gap(self) -> float | None:
        return relative_gap(self.value, self.bound, minimize=self.minimize)


@dataclass(frozen=True, kw_only=True)
class Stats:
    """The work behind a result.

    Attributes:
        seconds: The time from the loaded model and ready workers to the finished result.
        nodes: The number of branch-and-bound nodes.
        lps_verified: The number of linear programs, or MDPs, whose answers passed the check.
        replies_rejected: The number of replies that failed it.
        replies_lost: The number of replies that came late or never.
        workers: The number of workers.
        messages: The number of messages exchanged with them.
        bytes: The size of those messages.
        worker_seconds: The workers' working time.

    Example:
        >>> distmech.solve(distmech.load("scenarios/trucks.yaml")).stats.replies_rejected
        0
    """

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
    """How a search stood at one time.

    Attributes:
        seconds: The time since the search began.
        value: The best value so far, or None until there is one.
        bound: The bound so far, or None until there is one.

    Example:
        >>> round(distmech.solve(distmech.load("scenarios/trucks.yaml")).history[-1].value, 2)
        155.79
    """

    seconds: float
    value: float | None
    bound: float | None


@dataclass(frozen=True, kw_only=True)
class Fault:
    """One way in which one actor failed during a solve.

    Attributes:
        actor: The actor's number. Without workers there is one actor, number 0.
        node: The id of its Ray node, or "local" without workers.
        agents: The agents whose work there had to be done again. For a wrong reply from an agent's own behaviour, only
            that agent.
        condition: "no reply", "no reply in time", or the condition of the check that failed.
        times: How often that happened.

    Example:
        >>> result = distmech.solve(distmech.load("scenarios/trucks.yaml"), misbehave={"south": "inflate"})
        >>> result.faults[0].agents, result.faults[0].condition
        (('south',), 'complementary slackness')
    """

    actor: int
    node: str
    agents: tuple[str, ...]
    condition: str
    times: int


@dataclass(frozen=True, kw_only=True)
class Result(Tabular):
    """What `solve` returns. Each kind of scenario has a subclass, with further fields.

    Attributes:
        status: A `Status`, which says how much is proved.
        value: What the returned policies earn, evaluated apart from the search.
        bound: A proved limit on what any answer can achieve, or None.
        reason: Why the status is neither optimal nor infeasible.
        stats: The work behind the result, as `Stats`.

    Example:
        >>> result = distmech.solve(distmech.load("scenarios/trucks.yaml"))
        >>> print(result.status, round(result.value, 2), round(result.bound, 2))
        optimal 155.79 155.79
    """

    kind: ClassVar[str]

    status: Status
    value: float
    bound: float | None
    reason: str | None = None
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
        view = kind_named(self.kind).page()
        return {**view.tables, **view.more_tables(self)}

    def __str__(self) -> str:
        from distmech.output.terminal import MOST_ROWS_PRINTED, as_text

        return as_text(kind_named(self.kind).terminal().display(self, MOST_ROWS_PRINTED))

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
