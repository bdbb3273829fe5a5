"""Any program with integer columns, on the checked branch-and-bound: workers relax nodes, and no reply is trusted."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, Protocol, TypeVar

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.gate import allowed_gap
from distmech.core.result import Stats
from distmech.core.tolerances import CANCELLATION, LEAST_GAP, SEARCH_SHARE_OF_GAP
from distmech.optimize.milp import INTEGRAL, Box, Decision, MilpSearch, Open
from distmech.optimize.program import LinearProgram
from distmech.optimize.search import Incumbent, Search, Stopped
from distmech.runtime import Control, Pool
from distmech.runtime.dispatcher import Dispatcher
from distmech.runtime.monitor import Monitor
from distmech.runtime.relaxations import relax_checked
from distmech.runtime.roster import Roster

Plan = TypeVar("Plan")

_WIDTH = 8
"""The nodes that are out at a time. It is fixed, so that the search is the same for any number of workers."""


@dataclass(frozen=True)
class BestPlan(Generic[Plan]):
    """A true solution, in any form that the caller likes, and what it really earns."""

    value: float
    plan: Plan
    magnitude: float = 0.0
    """What it would earn if every reward counted by its size."""


@dataclass(frozen=True)
class Bracket(Generic[Plan]):
    """The best solution, and a proved bound on the program, which is infinite if the search stopped before it had one.

    `closed` says that the two are within the gap, which is no status: that is for the gate to give. `finished` says
    that no limit stopped the search.
    """

    best: BestPlan[Plan]
    bound: float
    closed: bool
    finished: bool


def new_dispatcher(pool: Pool, control: Control, time_limit: float | None, phase: str = "planning") -> Dispatcher:
    """Starts the clock of a solve. Work that is lost or wrong is tried three times, and then done in this process."""
    monitor = Monitor(control, time_limit)
    monitor.phase = phase
    return Dispatcher(pool, monitor, Roster(["first try", "second try", "third try"], {}))


def dispatcher_stats(dispatcher: Dispatcher) -> Stats:
    stats: Stats = dispatcher.record()["stats"]
    return stats


def halted(monitor: Monitor) -> bool:
    """Report progress, and say whether the solve must end."""
    try:
        monitor.tick()
    except Stopped:
        return True
    return False


class Splitting(Protocol):
    """The whole-numbered quantities on which a program may be split, as in `optimize.milp.Branching`."""

    @property
    def family(self) -> Ints: ...

    def quantities(self, primal: Floats) -> Floats: ...

    def restrict(self, box: Box, decision: Decision) -> None: ...

    def settle(self, box: Box, primal: Floats) -> Decision | float: ...


class Columns:
    """Splitting on a program's integer columns, or on its first ones if each has a stage.

    A column is split only once those of earlier `stages` are whole.
    """

    def __init__(self, program: LinearProgram, stages: Ints | None = None) -> None:
        self.program = program
        self._columns = np.flatnonzero(program.integer) if stages is None else np.arange(len(stages))
        self.family = np.zeros(len(self._columns), np.intp) if stages is None else stages

    def quantities(self, primal: Floats) -> Floats:
        values = primal[self._columns]
        open_stages = self.family[abs(values - values.round()) > INTEGRAL]
        return np.where(self.family > open_stages.min(), values.round(), values) if len(open_stages) else values

    def restrict(self, box: Box, decision: Decision) -> None:
        column = self._columns[decision.quantity]
        if decision.up:
            box.lower[column] = max(box.lower[column], decision.floor + 1)
        else:
            box.upper[column] = min(box.upper[column], decision.floor)

    def settle(self, box: Box, primal: Floats) -> Decision | float:
        """Split the column that is furthest from whole. With all of them fixed, the node closes at its own bound."""
        lower, values = box.lower[self._columns], primal[self._columns]
        upper = np.minimum(box.upper, self.program.implied_upper)[self._columns]
        if not (lower < upper).any():
            return math.inf
        quantity = int(np.where(lower < upper, abs(values - values.round()), -1).argmax())
        floor = int(np.clip(math.floor(values[quantity]), lower[quantity], upper[quantity] - 1))
        return Decision(quantity, floor, bool(values[quantity] > floor + 0.5))


class _Branching(Generic[Plan]):
    """A splitting, with the best solution so far."""

    def __init__(
        self,
        program: LinearProgram,
        splitting: Splitting,
        realise: Callable[[Floats], BestPlan[Plan] | None],
        best: BestPlan[Plan],
        gap: float,
        slack: float,
    ) -> None:
        self.program, self.family, self._realise, self._slack = program, splitting.family, realise, slack
        self.goal = Incumbent(best.value, SEARCH_SHARE_OF_GAP * max(gap, LEAST_GAP))
        self._keep(best)
        self.quantities, self.restrict, self.settle = splitting.quantities, splitting.restrict, splitting.settle

    def round(self, primal: Floats) -> None:
        found = self._realise(primal)
        if found is not None and found.value > self.best.value:
            self._keep(found)

    def _keep(self, best: BestPlan[Plan]) -> None:
        self.best, self.goal.value = best, best.value
        self.goal.slack = max(self._slack, SEARCH_SHARE_OF_GAP * CANCELLATION * best.magnitude)


def solve_checked(
    dispatcher: Dispatcher,
    program: LinearProgram,
    realise: Callable[[Floats], BestPlan[Plan] | None],
    start: BestPlan[Plan],
    *,
    gap: float,
    bound: float = math.inf,
    slack: float = 0.0,
    splitting: Splitting | None = None,
    basis: bytes = b"",
    node_limit: float = math.inf,
) -> Bracket[Plan]:
    """Maximise the program, until the relative `gap`, the delegate's time limit or Ctrl-C.

    `realise` makes a true solution of a relaxed one, whose columns may be fractional. It is called at every node whose
    solution is whole, and at some others. `bound` is one that is proved already. A `splitting` takes the place of the
    integer columns. Nodes are pruned by the gap and the incumbent's magnitude, or by `slack` if that is more.
    """
    branching = _Branching(program, splitting or Columns(program), realise, start, gap, slack)
    goal = branching.goal
    search = Search(lambda: goal.cutoff)
    milp = MilpSearch(search, branching, partial(relax_checked, dispatcher, program), round_every=_WIDTH)
    dispatcher.monitor.standing = lambda: (goal.value, min(bound, search.bound))
    finished = bound <= goal.cutoff
    with contextlib.suppress(Stopped):
        finished = finished or search.run([Open(bound, basis=basis)], milp.expand, width=_WIDTH, limit=node_limit)
    dispatcher.release(program)
    proved = max(min(bound, search.bound), goal.value)
    closed = proved - goal.value <= allowed_gap(goal.value, branching.best.magnitude, gap) + slack
    return Bracket(branching.best, proved, closed, finished)
