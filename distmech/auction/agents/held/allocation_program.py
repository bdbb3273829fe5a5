"""The whole allocation MILP (Dolgov 2006, 3.4): the agents' blocks, joined by a row for each resource."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.held.block import HeldBlock, block_of
from distmech.auction.agents.held.oracle import held_oracles_of, models_of, rows_for
from distmech.auction.pricing import Pricing
from distmech.auction.problem import Problem, fits
from distmech.core.arrays import Bools, Floats, Ints, offsets, owners
from distmech.core.errors import InputError, quoted
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.optimize.milp import Box, BranchDecision, Relaxed
from distmech.optimize.program import LinearProgram, extended, side_by_side
from distmech.runtime.relaxations import WIDTH


class HeldModel:
    """The compact model of an auction whose agents only hold resources."""

    takes_turns, has_stable_nodes = False, True

    def __init__(self, pricing: Pricing) -> None:
        self._pricing = pricing
        self.bounding = all(oracle.bids.horizon_proved.all() for oracle in held_oracles_of(pricing))

    @cached_property
    def _blocks(self) -> list[HeldBlock]:
        pricing = self._pricing
        return [block_of(agent, pricing.linking, pricing.monitor.tick) for agent in models_of(pricing)]

    def branching(self, problem: Problem, *, complete: bool) -> ItemBranching:
        return ItemBranching(self._blocks, self._pricing, problem)

    def require_complete(self) -> None:
        for name, block in zip(self._pricing.names, self._blocks, strict=True):
            if not block.linked:
                raise InputError(
                    "an action that needs a resource lies on a loop that neither gains nor loses, so its use has no "
                    "limit and the method 'central' cannot be written down; use 'decomposed' or 'compact'",
                    f"agent {quoted(name)}",
                )


def allocation_program(blocks: list[HeldBlock], supply: Floats) -> LinearProgram:
    program = side_by_side([block.program for block in blocks])
    resource = np.concatenate([block.resource for block in blocks])
    increment = np.concatenate([block.increment for block in blocks])
    sharing = sp.csr_array((increment, (resource, program.integer.nonzero()[0])), (len(supply), len(program.integer)))
    return extended(program, sharing, supply)


def _earning_nothing(block: HeldBlock) -> HeldBlock:
    return replace(block, program=block.program.earning(np.zeros(len(block.program.objective))))


class ItemBranching:
    """Branches on the items. A value is never read off the program, where an action used once in 1e8 runs slips
    under the integrality tolerance: bundles are appraised, and an item that is refused forbids its actions outright.
    """

    hands_out_solutions, round_every = False, WIDTH

    def __init__(self, blocks: list[HeldBlock], pricing: Pricing, problem: Problem) -> None:
        self._blocks, self._pricing, self._problem = blocks, pricing, problem
        counted = [_earning_nothing(block) if at == problem.absent else block for at, block in enumerate(blocks)]
        self.program = allocation_program(counted, problem.supply)
        self._column: Ints = self.program.integer.nonzero()[0]
        self._first = offsets([len(block.amount) for block in blocks])
        self._agent = owners(self._first)
        self._resource: Ints = np.concatenate([block.resource for block in blocks])
        self._amount: Floats = np.concatenate([block.amount for block in blocks])
        self.family = self._resource
        self._ladder = self._agent * len(problem.supply) + self._resource
        padded = [sp.hstack([block.users, sp.csr_array((len(block.amount),) * 2)]) for block in blocks]
        self._users = sp.block_diag(padded, "csr")
        for item in np.flatnonzero(self._agent == problem.absent).tolist():
            self.restrict(Box(self.program.lower, self.program.upper), BranchDecision(item, 0, False))

    def read(self, box: Box, relaxed: Relaxed, *, from_highs: bool = False) -> Relaxed:
        return relaxed

    def quantities(self, primal: Floats) -> Floats:
        return primal[self._column]

    def restrict(self, box: Box, decision: BranchDecision) -> None:
        item, users = decision.quantity, self._users
        lowest, beyond = self._ladder.searchsorted([self._ladder[item], self._ladder[item] + 1])
        if decision.up:
            box.lower[self._column[lowest : item + 1]] = 1
        else:
            box.upper[self._column[item:beyond]] = 0
            box.upper[users.indices[users.indptr[item] : users.indptr[item + 1]]] = 0

    def round(self, primal: Floats) -> None:
        share, left = self.quantities(primal).round(9), self._problem.supply * SUPPLY_ROOM
        held, room = np.zeros(len(share), bool), [block.limit for block in self._blocks]
        for item in np.argsort(-share, kind="stable")[: np.count_nonzero(share > 0)].tolist():
            agent, resource = self._agent[item], self._resource[item]
            block, own = self._blocks[agent], item - self._first[agent]
            in_turn = block.increment[own] == block.amount[own] or held[item - 1]
            after = room[agent] - block.cost[:, own]
            if in_turn and block.increment[own] <= left[resource] and after.min(initial=0) >= 0:
                held[item], room[agent] = True, after
                left[resource] -= block.increment[own]
        self._propose(held)

    def settle(self, box: Box, primal: Floats) -> BranchDecision | float:
        held = box.lower[self._column] > 0
        loads = (
            block.cost @ held[at:to] <= block.limit
            for block, at, to in zip(self._blocks, self._first, self._first[1:], strict=False)
        )
        if not fits(self._bundles(held).sum(axis=0), self._problem.supply) or not all(map(np.all, loads)):
            return -np.inf
        undecided = (~held & (box.upper[self._column] > 0)).nonzero()[0]
        if not len(undecided):
            return self._propose(held)
        taken, used = self.quantities(primal)[undecided] > 0.5, (self._users @ primal)[undecided] > 0
        return BranchDecision(int(undecided[(2 * (used & ~taken) + taken).argmax()]), 0, True)

    def _bundles(self, held: Bools) -> Floats:
        bundles = np.zeros((len(self._blocks), len(self._problem.supply)))
        np.maximum.at(bundles, (self._agent[held], self._resource[held]), self._amount[held])
        return bundles

    def _propose(self, held: Bools) -> float:
        pricing = self._pricing
        with pricing.monitor.finishing():
            choice = rows_for(pricing, np.arange(pricing.agents), self._bundles(held))
        self._problem.propose(pricing.pool.columns, choice)
        return float(pricing.pool.columns.value[self._problem.counted(choice)].sum())
