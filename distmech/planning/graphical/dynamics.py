"""The expected next value under a joint transition that is never written out.

The joint transition is a product with one factor for each agent (Dolgov 2006, eq. 6.4). Summing out the agents' next
states, ancestors first, swaps each for that agent's current state. A factor reads only current states that are already
in place, so on an acyclic graph the array keeps its size, and the cost is the joint states times the sum of the agents'
states.

Joint states are numbered with the latest agent as the slowest digit. Between blocks the array is a matrix, with a row
for each next state of the agents still to come and a column for each current state of those that are done.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.mdp.terms import spread
from distmech.planning.graphical.problem import JointProblem, Mover

Axis = tuple[str, str]
"""("now", "next" or "act", and an agent's name)."""

_MOST_FOLDED_STATES = 6
"""A policy folded into its agent's factor takes this many times the memory of the values."""
_LARGE_ARRAY = 1_000_000
"""A product with more entries takes long enough to be worth a look at the clock."""
_FEW_COLUMNS = 200
"""With fewer columns than this, a matrix product for each beats one pass along them all."""


@functools.cache
def _keep_freed_memory() -> None:
    """Each sweep makes and frees many arrays. glibc hands their pages back to the system, and faulting them in again
    doubles the time, unless it has once seen a block this large freed (mallopt(3), M_MMAP_THRESHOLD)."""
    np.empty(30_000_000, np.uint8)


class JointTransition:
    """`expect(values)[*choosers' actions, *states]` is the expectation of `values` at the next joint state.

    `tick` is called after each product with a large array.
    """

    def __init__(self, problem: JointProblem, tick: Callable[[], None] = lambda: None) -> None:
        self._tick = tick
        _keep_freed_memory()
        self._steps: list[Callable[[Floats], Floats]] = []
        done: list[Mover] = []
        for block in reversed(problem.blocks):
            folds = len(block) == 1 and block[0].policy is not None and len(block[0].start) <= _MOST_FOLDED_STATES
            self._steps.append(_Follower(block[0], done) if folds else _StageFactor(block, done, tick))
            done = [*block, *done]
        self._shape = [len(mover.moves) for mover in problem.choosers] + [len(mover.start) for mover in done]

    def expect(self, values: Floats) -> Floats:
        array = values[:, None]
        for step in self._steps:
            array = step(array)
            if array.size > _LARGE_ARRAY:
                self._tick()
        return array.reshape(self._shape)


class _Follower:
    """One agent with a policy, folded into one small matrix for each column."""

    def __init__(self, mover: Mover, done: Sequence[Mover]) -> None:
        assert mover.policy is not None
        names, shape = [each.name for each in (mover, *done)], [len(each.start) for each in (mover, *done)]
        settings = np.arange(mover.moves[0, ..., 0].size).reshape(mover.moves.shape[1:-1])
        row = spread(mover.policy.table, mover.policy.agents, names) * np.intp(settings.size)
        row = np.broadcast_to(row + spread(settings, [mover.name, *mover.parents], names), shape)
        self._by_column: Floats = mover.moves.reshape(-1, shape[0]).T.take(row.reshape(shape[0], -1), axis=1)
        if self._by_column.shape[2] < _FEW_COLUMNS:
            self._matrices = np.ascontiguousarray(self._by_column.T)

    def __call__(self, array: Floats) -> Floats:
        states, _, columns = self._by_column.shape
        if columns < min(_FEW_COLUMNS, len(array)):
            out: Floats = np.empty((states, columns, len(array) // states), array.dtype)
            np.matmul(self._matrices, array.T.reshape(columns, -1, states).swapaxes(1, 2), out=out.swapaxes(0, 1))
            return out.reshape(states * columns, -1).T
        rows = np.ascontiguousarray(array).reshape(-1, states, columns)
        summed: Floats = np.einsum("jic,rjc->ric", self._by_column, rows)
        return summed.reshape(-1, states * columns)


@dataclass(frozen=True)
class Contraction:
    """Summing out one member's next state. The result's axes are `shared`, `new` and `rest`, in that order."""

    mover: Mover
    before: list[Axis]
    shared: list[Axis]
    new: list[Axis]
    rest: list[Axis]

    @property
    def after(self) -> list[Axis]:
        return self.shared + self.new + self.rest


_ROWS: Axis = ("rows", "")


def axis_lengths(block: Sequence[Mover], done: Sequence[Mover]) -> dict[Axis, int]:
    lengths = {(kind, mover.name): len(mover.start) for mover in (*block, *done) for kind in ("now", "next")}
    return lengths | {("act", mover.name): len(mover.moves) for mover in block} | {_ROWS: 1}


def contractions(block: Sequence[Mover], done: Sequence[Mover]) -> Iterator[Contraction]:
    """The members in the order that keeps the array smallest at each step."""
    lengths, waiting = axis_lengths(block, done), list(block)
    axes = [_ROWS, *(("next", mover.name) for mover in block), *(("now", mover.name) for mover in done)]

    def growth(mover: Mover) -> float:
        return math.prod(lengths[axis] for axis in _reads(mover) if axis not in axes) / len(mover.start)

    while waiting:
        waiting.remove(mover := min(waiting, key=growth))
        reads = _reads(mover)
        shared, new = [axis for axis in axes if axis in reads], [axis for axis in reads if axis not in axes]
        rest = [axis for axis in axes if axis not in reads and axis != ("next", mover.name)]
        yield Contraction(mover, axes, shared, new, rest)
        axes = shared + new + rest


def _reads(mover: Mover) -> list[Axis]:
    return [("act", mover.name), *(("now", name) for name in (mover.name, *mover.parents))]


class _StageFactor:
    """Any stage. Its members' actions stay as axes, and those who have a policy then pick along theirs."""

    def __init__(self, block: Sequence[Mover], done: Sequence[Mover], tick: Callable[[], None]) -> None:
        self._tick = tick
        self._lengths = axis_lengths(block, done) | {_ROWS: -1}
        self._products = []
        plan = list(contractions(block, done))
        for step in plan:
            summed = ("next", step.mover.name)
            factor = spread(step.mover.moves, [*_reads(step.mover), summed], [*step.shared, *step.new, summed])
            batch = math.prod(self._shape(step.shared))
            order = [step.before.index(axis) for axis in (*step.shared, summed, *step.rest)]
            self._products.append((self._shape(step.before), order, factor.reshape(batch, -1, self._lengths[summed])))
        self._axes = plan[-1].after
        self._wanted = [_ROWS, *(("act", mover.name) for mover in block if mover.policy is None)]
        self._wanted += [("now", mover.name) for mover in (*block, *done)]
        self._followers = {("act", mover.name): mover.policy for mover in block if mover.policy is not None}
        self._columns = math.prod(len(mover.start) for mover in (*block, *done))
        self._picks: Ints | None = None

    def __call__(self, array: Floats) -> Floats:
        for shape, order, factor in self._products:
            array = factor @ array.reshape(shape).transpose(order).reshape(len(factor), factor.shape[2], -1)
            if array.size > _LARGE_ARRAY:
                self._tick()
        array = array.reshape(self._shape(self._axes))
        if not self._followers:
            return array.transpose([self._axes.index(axis) for axis in self._wanted])
        if self._picks is None:
            self._picks = self._where(dict(zip(self._axes, array.shape, strict=True)))
        return array.take(self._picks).reshape(-1, self._columns)

    def _shape(self, axes: Sequence[Axis]) -> list[int]:
        return [self._lengths[axis] for axis in axes]

    def _where(self, lengths: Mapping[Axis, int]) -> Ints:
        """For each entry of the result, its place in the flattened product."""
        picks, stride = np.zeros([lengths[axis] for axis in self._wanted], np.intp), np.intp(1)
        for axis in reversed(self._axes):
            if policy := self._followers.get(axis):
                picks += stride * spread(policy.table, [("now", name) for name in policy.agents], self._wanted)
            else:
                picks += stride * spread(np.arange(lengths[axis]), [axis], self._wanted)
            stride *= lengths[axis]
        return picks
