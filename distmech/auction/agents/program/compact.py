"""The allocation MILP of program bidders in one piece (Dolgov 2006, 3.4 with 4.10 and 5.50)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.program.bid import ProgramBid
from distmech.auction.agents.program.block import Block
from distmech.auction.agents.program.oracle import ProgramOracle
from distmech.auction.pricing import Pricing
from distmech.auction.problem import Problem
from distmech.core.arrays import Floats, Ints, offsets
from distmech.core.errors import InputError, quoted
from distmech.optimize.certificate import are_feasible
from distmech.optimize.highs import Simplex
from distmech.optimize.milp import Box, BranchDecision, Relaxed
from distmech.optimize.program import LinearProgram, PrimalDual, extended, side_by_side

_POLISHING_SECONDS = 1.0
"""How long after the time limit the last answer of a general solver may still be made exact."""


def written_out(block: Block) -> LinearProgram:
    """The block with a binary for each option, last, so that any solver can take it."""
    program, options = block.program, block.options
    if options is None:
        return program
    columns, count = block.columns, len(options.group)
    picks = sp.csr_array((program.implied_upper[:columns], options.of_column, np.arange(columns + 1)), (columns, count))
    groups = sp.csr_array((np.ones(count), (options.group, np.arange(count))))
    rows = sp.block_array([[sp.eye_array(columns, len(program.objective)), -picks], [None, groups]], format="csr")
    return extended(program, rows, np.append(np.zeros(columns), np.ones(groups.shape[0])), binaries=count)


def whole_program(blocks: list[Block], supply: Floats, *, complete: bool) -> LinearProgram:
    """The blocks, joined by a row for each link. Unless `complete`, deterministic plans are left to the search."""
    programs = [written_out(block) if complete else block.program for block in blocks]
    linking_matrix = [
        sp.csr_array(
            np.pad(
                block.linking_matrix, ((block.columns, len(each.objective) - len(block.program.objective)), (0, 0))
            ).T
        )
        for block, each in zip(blocks, programs, strict=True)
    ]
    return extended(side_by_side(programs), sp.hstack(linking_matrix, "csr"), supply)


def require_linked(
    names: Sequence[str], bids: Mapping[int, ProgramBid], blocks: Mapping[int, Block], purpose: str
) -> None:
    for agent, block in blocks.items():
        if not block.linked or (block.options is not None and not bids[agent].counts_all):
            raise InputError(
                f"nothing limits how often it may take some action, so {purpose} cannot be written down; "
                "the methods 'decomposed' and 'compact' can solve it",
                f"agent {quoted(names[agent])}",
            )


class ProgramModel:
    """The compact model of an auction in which one oracle has every agent's block."""

    has_stable_nodes = False

    def __init__(self, oracle: ProgramOracle, pricing: Pricing) -> None:
        self._oracle, self._pricing = oracle, pricing
        self.bounding = oracle.duals_are_proofs and not oracle.context.careful
        # Prices say little about which deterministic plans fit a divisible supply together, and a node of the whole
        # program costs far less than one of branch-and-price. So the two searches take turns.
        nonconvex = [
            block
            for block in oracle.blocks.values()
            if block.options and (block.linking_matrix[: block.amounts] @ pricing.contested).any()
        ]
        self.takes_turns = len(nonconvex) > 1 and not (oracle.context.recording or oracle.approximate_agents)

    def branching(self, problem: Problem, *, complete: bool) -> ProgramBranching:
        return ProgramBranching(self._oracle, self._pricing, problem, complete=complete)

    def require_complete(self) -> None:
        require_linked(self._pricing.names, self._oracle.bids, self._oracle.blocks, "the method 'central'")


class ProgramBranching:
    """A problem's program, as a `Branching`. A solution is read as it arrives, while its box is at hand, and is then
    passed on with each quantity's fractional weight after its own columns."""

    hands_out_solutions, round_every = True, 1

    def __init__(self, oracle: ProgramOracle, pricing: Pricing, problem: Problem, *, complete: bool) -> None:
        self._oracle, self._pricing, self._problem = oracle, pricing, problem
        self._blocks = {agent: block for agent, block in oracle.blocks.items() if agent != problem.absent}
        blocks = list(self._blocks.values())
        self.program = whole_program(blocks, problem.supply, complete=complete)
        extra = [complete * (block.quantities - block.binaries) for block in blocks]
        starts = offsets([len(block.program.lower) + more for block, more in zip(blocks, extra, strict=True)])
        self._parts = [
            slice(start, start + len(block.program.lower)) for start, block in zip(starts, blocks, strict=False)
        ]
        self._first = offsets([block.quantities for block in blocks])
        self.family: Ints = np.concatenate([np.arange(block.quantities) >= block.binaries for block in blocks]).astype(
            np.intp
        )

    def read(self, box: Box, relaxed: Relaxed, *, from_highs: bool = False) -> Relaxed:
        if (primal := relaxed.primal) is None:
            return relaxed
        if from_highs:
            self._polish(box, primal)
        pairs = zip(self._blocks.values(), self._parts, strict=True)
        by_agent = [
            block.read(primal[None, part], box.lower[None, part], box.upper[None, part]) for block, part in pairs
        ]
        if are_feasible(self.program, box.lower, box.upper, primal[None])[0] and all(
            decoded.valid[0] for decoded in by_agent
        ):
            self._oracle.propose(self._pricing.pool, self._problem, dict(zip(self._blocks, by_agent, strict=True)))
        return replace(relaxed, primal=np.concatenate([primal, *(decoded.fractional[0] for decoded in by_agent)]))

    def _polish(self, box: Box, primal: Floats) -> None:
        """A general solver's binaries are only nearly whole, so its plan is found again with them fixed."""
        lower, upper, integer = box.lower.copy(), box.upper.copy(), self.program.integer
        lower[integer] = upper[integer] = primal[integer].round()
        seconds = _POLISHING_SECONDS + max(self._pricing.monitor.seconds_left, 0)
        answer = Simplex(self.program.within(lower, upper), precise=True).solve(seconds)
        if isinstance(answer, PrimalDual):
            self.read(box, Relaxed(math.inf, answer.primal.clip(lower, upper)))

    def quantities(self, primal: Floats) -> Floats:
        return primal[len(self.program.objective) :]

    def restrict(self, box: Box, decision: BranchDecision) -> None:
        at = int(self._first.searchsorted(decision.quantity, "right")) - 1
        own, part = decision._replace(quantity=decision.quantity - int(self._first[at])), self._parts[at]
        list(self._blocks.values())[at].restrict(box.lower[part], box.upper[part], own)

    def round(self, primal: Floats) -> None:
        """Every solution was tried when it was read."""

    def settle(self, box: Box, primal: Floats) -> float:
        """With nothing fractional there is nothing to split, and the node keeps its bound."""
        return math.inf
