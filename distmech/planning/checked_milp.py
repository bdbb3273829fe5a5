"""Any program with integer columns, on the checked branch-and-bound: workers relax nodes, and no reply is trusted."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.result import Stats
from distmech.core.tolerances import CANCELLATION, LEAST_GAP, SEARCH_SHARE_OF_GAP
from distmech.optimize.milp import INTEGRAL, Box, BranchDecision, MilpSearch, Open
from distmech.optimize.program import LinearProgram
from distmech.optimize.search import Incumbent, Search, Stopped
from distmech.runtime import Control, Pool
from distmech.runtime.dispatcher import Dispatcher
from distmech.runtime.monitor import Monitor
from distmech.runtime.relaxations import relax_checked
from distmech.runtime.roster import Roster

_WIDTH = 8
"""The nodes that are out at a time. It is fixed, so that the search is the same for any number of workers."""


def new_dispatcher(pool: Pool, control: Control, time_limit: float | None, phase: str = "planning") -> Dispatcher:
    """Starts the clock of a solve. Work that is lost or wrong is tried three times, and then done in this process."""
    monitor = Monitor(control, time_limit)
    monitor.phase = phase
    return Dispatcher(pool, monitor, Roster(["first try", "second try", "third try"], {}))


def dispatcher_stats(dispatcher: Dispatcher) -> Stats:
    stats: Stats = dispatcher.record()["stats"]
    return stats


class Splitting(Protocol):
    """The whole-numbered quantities on which a program may be split, as in `optimize.milp.Branching`."""

    @property
    def family(self) -> Ints: ...

    def quantities(self, primal: Floats) -> Floats: ...

    def restrict(self, box: Box, decision: BranchDecision) -> None: ...

    def settle(self, box: Box, primal: Floats) -> BranchDecision | float: ...


class IntegerColumns:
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

    def restrict(self, box: Box, decision: BranchDecision) -> None:
        column = self._columns[decision.quantity]
        if decision.up:
            box.lower[column] = max(box.lower[column], decision.floor + 1)
        else:
            box.upper[column] = min(box.upper[column], decision.floor)

    def settle(self, box: Box, primal: Floats) -> BranchDecision | float:
        """Split the column that is furthest from whole. With all of them fixed, the node closes at its own bound."""
        lower, values = box.lower[self._columns], primal[self._columns]
        upper = np.minimum(box.upper, self.program.implied_upper)[self._columns]
        if not (lower < upper).any():
            return math.inf
        quantity = int(np.where(lower < upper, abs(values - values.round()), -1).argmax())
        floor = int(np.clip(math.floor(values[quantity]), lower[quantity], upper[quantity] - 1))
        return BranchDecision(quantity, floor, bool(values[quantity] > floor + 0.5))


class _IncumbentBranching:
    """A `Splitting` with the incumbent that its roundings improve: all that `MilpSearch` needs."""

    def __init__(
        self,
        program: LinearProgram,
        splitting: Splitting,
        realise: Callable[[Floats], None],
        incumbent: Incumbent,
        slack: float,
    ) -> None:
        self.program, self.family = program, splitting.family
        self.quantities, self.restrict, self.settle = splitting.quantities, splitting.restrict, splitting.settle
        self._realise, self._incumbent, self._least_slack = realise, incumbent, slack
        self._update_slack()

    def round(self, primal: Floats) -> None:
        self._realise(primal)
        self._update_slack()

    def _update_slack(self) -> None:
        """Where the incumbent's rewards cancel, a share of its value would be too fine a gap for the arithmetic."""
        cancellation = SEARCH_SHARE_OF_GAP * CANCELLATION * self._incumbent.magnitude
        self._incumbent.slack = max(self._least_slack, cancellation)


def solve_checked(
    dispatcher: Dispatcher,
    program: LinearProgram,
    realise: Callable[[Floats], None],
    incumbent: Incumbent,
    *,
    gap: float,
    slack: float = 0.0,
    splitting: Splitting | None = None,
    basis: bytes = b"",
    node_limit: float = math.inf,
) -> bool:
    """Maximise the program until the relative `gap`, which gives True, or until a limit or Ctrl-C.

    The search starts from the incumbent's value and bound, and leaves the best of both there. `realise` makes a true
    solution of a relaxed one, whose columns may be fractional, and offers it to the incumbent. It is called at every
    node whose solution is whole, and at some others. A `splitting` takes the place of the integer columns. Nodes are
    pruned by the gap and the incumbent's magnitude, or by `slack` if that is more.
    """
    incumbent.gap = SEARCH_SHARE_OF_GAP * max(gap, LEAST_GAP)
    branching = _IncumbentBranching(program, splitting or IntegerColumns(program), realise, incumbent, slack)
    search = Search(lambda: incumbent.cutoff)
    milp = MilpSearch(search, branching, partial(relax_checked, dispatcher, program), round_every=_WIDTH)
    dispatcher.monitor.standing = lambda: (incumbent.value, min(incumbent.bound, search.bound))
    finished = incumbent.bound <= incumbent.cutoff
    if not finished:
        root = Open(incumbent.bound, basis=basis)
        with contextlib.suppress(Stopped):
            finished = search.run([root], milp.expand, width=_WIDTH, limit=node_limit)
    dispatcher.release(program)
    incumbent.prove(max(search.bound, incumbent.value))
    return finished
