"""A program bid with all that the auction adds to it: its block of the allocation MILP (Dolgov 2006, 3.4 and 5.50).

The columns are the plan, then the *tail*: the amount taken of each divisible consumable, and the binaries. Only the
tail draws on the links. Every binary is a permission that can only cost: an amount of a held resource, a lot, leave to
use an action that a rule names, or leave to use it too little. A search splits on *quantities*: the binaries, then the
options of a deterministic plan, which need no columns as a split simply forbids some.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distmech.auction.agents.program.bid import Label, OptionGroups
from distmech.core.arrays import Bools, Floats, Ints, Sparse, offsets
from distmech.core.tolerances import NET_ZERO, PLAN_ROOM, PLAN_TIE, PLAN_ZERO, POLICY_ROOM, TINY
from distmech.optimize.accuracy import row_violation
from distmech.optimize.milp import BranchDecision
from distmech.optimize.program import LinearProgram


class Decoded(NamedTuple):
    """Solutions of a block, one row each, with the tail raised to what the plan really needs."""

    plan: Floats
    tail: Floats
    value: Floats
    pattern: NDArray[np.int8]
    """For each quantity: 1 for yes, -1 for no, and 0 for the options of a state that is never reached."""
    fractional: Floats
    """For each quantity: if the solution leaves it open, how far it leans to yes; otherwise zero."""
    weight: Floats
    """For each quantity, how much of the plan depends on how it is settled."""
    valid: Bools


@dataclass(frozen=True, kw_only=True, eq=False)
class Block:
    program: LinearProgram
    columns: int
    """How many the plan has."""
    amounts: int
    """How many of the tail's are no binaries."""
    linking_matrix: Floats
    """Tail × link."""
    demand: Sparse
    """Tail × plan: the amount taken, or for a binary, what makes it needed when it is above `threshold`."""
    threshold: Floats
    forbids: list[Ints]
    """For each binary, the columns that are zero without it: itself, those above it, and the plan's that need it."""
    implies: list[Ints]
    """For each binary, itself and those below it."""
    limits: int
    """How many of the last rows are limits that raising the tail could break."""
    options: OptionGroups | None
    paid: Bools
    """The plan's columns that take resources."""
    linked: bool
    """Whether the rows alone tie the plan to the binaries. If not, only splits do."""
    tail_labels: list[Label]
    row_labels: list[Label]
    """For the rows after the bid's own."""
    row_unit: Floats
    """What each of those was divided by."""

    @property
    def binaries(self) -> int:
        return len(self.forbids)

    @property
    def quantities(self) -> int:
        return self.binaries + (0 if self.options is None else len(self.options.group))

    def bare(self) -> Block:
        """The block of the plans that take no resources."""
        upper = self.program.upper.copy()
        upper[: self.columns][self.paid] = 0
        return replace(self, program=self.program.within(self.program.lower, upper))

    def box(self, decisions: Iterable[BranchDecision]) -> tuple[Floats, Floats]:
        """The columns' bounds."""
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        for decision in decisions:
            self.restrict(lower, upper, decision)
        return lower, upper

    def restrict(self, lower: Floats, upper: Floats, decision: BranchDecision) -> None:
        quantity, _, yes = decision
        if quantity < self.binaries:
            if yes:
                lower[self.implies[quantity]] = 1
            else:
                upper[self.forbids[quantity]] = 0
            return
        assert self.options is not None
        option, (columns, first, group_first) = quantity - self.binaries, self._by_option
        if yes:
            group = self.options.group[option]
            upper[columns[first[group_first[group]] : first[option]]] = 0
            upper[columns[first[option + 1] : first[group_first[group + 1]]]] = 0
        else:
            upper[columns[first[option] : first[option + 1]]] = 0

    def read(self, primal: Floats, lower: Floats, upper: Floats) -> Decoded:
        """A row for each solution. An action counts if it is ever taken, whatever its binary says."""
        columns, first = self.columns, self.columns + self.amounts
        plan = self._without_rounding(np.where((primal > 0) & (upper > 0), primal, 0.0))[:, :columns]
        tail = np.maximum(self.demand @ plan.T, self._least[:, None]).T
        needed = np.minimum(tail[:, self.amounts :] > self.threshold, upper[:, first:])
        tail[:, self.amounts :] = held = np.maximum(needed, lower[:, first:])
        short = (held - primal[:, first:]) * (lower[:, first:] == 0)
        fractional = np.where(short > PLAN_ROOM / 10, primal[:, first:].clip(0.01, 0.99), 0.0)
        pattern, weight = (2 * held - 1).astype(np.int8), np.minimum(fractional, 1 - fractional)
        valid = np.asarray(~self.broken_limits(np.concatenate([plan, tail], axis=1)).any(axis=1))
        if self.options is not None:
            order, first_column, group_first = self._by_option
            mass = np.add.reduceat(plan[:, order], first_column[:-1], axis=1)
            total = np.add.reduceat(mass, group_first[:-1], axis=1)[:, self.options.group]
            taken = np.add.reduceat((mass > 0).astype(np.intp), group_first[:-1], axis=1)[:, self.options.group]
            is_split = (mass > 0) & (taken > 1)
            leaning = np.where(is_split, (mass / np.maximum(total, TINY)).clip(0.01, 0.99), 0.0)
            pattern = np.concatenate([pattern, (2 * (mass > 0) - (total > 0)).astype(np.int8)], axis=1)
            fractional = np.concatenate([fractional, leaning], axis=1)
            weight = np.concatenate([weight, np.minimum(mass, total - mass)], axis=1)
            valid &= ~is_split.any(axis=1)
        return Decoded(plan, tail, plan @ self.program.objective[:columns], pattern, fractional, weight, valid)

    def read_plan(self, plan: Floats) -> Decoded:
        """One plan, with the least tail that it needs."""
        lower, upper = self.box(())
        return self.read(np.append(plan, lower[self.columns :])[None], lower[None], upper[None])

    def most_taken(self, supply: Floats) -> Floats:
        """Of each linking constraint. Only a deterministic agent's own rows keep what it consumes within the supply."""
        amounts, binaries = np.split(self.linking_matrix, [self.amounts])
        return np.asarray(binaries.sum(axis=0) + amounts.sum(axis=0) * (supply + (self.options is None)))

    def broken_limits(self, solutions: Floats) -> Bools:
        """Solution × limit."""
        return _broken(*self.limit_rows, solutions, PLAN_ROOM)

    def tail_for(self, plan: Floats, granted: Bools) -> Floats | None:
        """The least tail that a policy's own plan needs, with only the `granted` binaries. None if it does not fit."""
        barred = self.program.upper == 0
        for binary in np.flatnonzero(~granted).tolist():
            barred[self.forbids[binary]] = True
        tail = self.demand @ plan
        tail[abs(tail) <= NET_ZERO * (abs(self.demand) @ plan)] = 0
        tail = np.append(tail[: self.amounts].clip(0), (tail[self.amounts :] > self.threshold) & granted)
        solution = np.append(plan, tail)
        return None if solution[barred].any() or _broken(*self._added_rows, solution[None], POLICY_ROOM).any() else tail

    def _without_rounding(self, solutions: Floats) -> Floats:
        """Drop a solution's tiny columns, unless its rows or its value depend on them, as on a rare event's."""
        program, tiny = self.program, (solutions > 0) & (solutions < PLAN_ZERO)
        for row in np.flatnonzero(tiny.any(axis=1)).tolist():
            whole, rest = solutions[row], solutions[row] * ~tiny[row]
            earns_as_much = program.objective @ (whole - rest) <= PLAN_TIE * (abs(program.objective) @ rest)
            if earns_as_much and row_violation(program, rest) <= PLAN_TIE:
                solutions[row] = rest
        return solutions

    @cached_property
    def _least(self) -> Floats:
        """What is put back of a consumable cannot be sold."""
        return np.where(np.arange(len(self.linking_matrix)) < self.amounts, 0, -np.inf)

    @cached_property
    def limit_rows(self) -> tuple[Sparse, Floats]:
        """The limits, and the most that each may come to."""
        start = len(self.program.row_upper) - self.limits
        return self.program.matrix[start:], self.program.row_upper[start:]

    @cached_property
    def _added_rows(self) -> tuple[Sparse, Floats]:
        start = len(self.program.row_upper) - len(self.row_labels)
        return self.program.matrix[start:], self.program.row_upper[start:]

    @cached_property
    def _by_option(self) -> tuple[Ints, Ints, Ints]:
        """The columns in the order of their options, where each option starts there, and each group's first option."""
        assert self.options is not None
        of_column = self.options.of_column
        return (
            of_column.argsort(kind="stable"),
            offsets(np.bincount(of_column)),
            offsets(np.bincount(self.options.group)),
        )


def _broken(rows: Sparse, most: Floats, solutions: Floats, room: float) -> Bools:
    """Solution × row: whether the row is passed by more than this share of its own terms."""
    excess = (rows @ solutions.T).T - most
    if (broken := excess > room * abs(most)).any():
        broken = excess > room * (abs(most) + (abs(rows) @ solutions.T).T) / 2
    return np.asarray(broken)
