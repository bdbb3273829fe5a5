"""The allocation MILP in one piece (Dolgov 2006, 3.4 with 4.10 and 5.50), and the two methods that search it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.program.block import Block
from distmech.auction.baselines import hand_over
from distmech.constrained.catalogue import Choice, Problem
from distmech.constrained.field import Field
from distmech.constrained.market import Market
from distmech.core.arrays import Floats, Ints, offsets
from distmech.core.errors import InputError, quoted
from distmech.optimize.certificate import are_feasible
from distmech.optimize.highs import Simplex
from distmech.optimize.milp import Box, Decision, MilpSearch, Open, Relaxed
from distmech.optimize.program import LinearProgram, PrimalDual, extended, side_by_side
from distmech.optimize.search import Search
from distmech.runtime.relaxations import WIDTH, relax_checked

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
    draws = [
        sp.csr_array(
            np.pad(block.draws, ((block.columns, len(each.objective) - len(block.program.objective)), (0, 0))).T
        )
        for block, each in zip(blocks, programs, strict=True)
    ]
    return extended(side_by_side(programs), sp.hstack(draws, "csr"), supply)


def require_linked(field: Field, blocks: Mapping[int, Block], purpose: str) -> None:
    for agent, block in blocks.items():
        if not block.linked or (block.options is not None and not field.bids[agent].counts_all):
            raise InputError(
                f"nothing limits how often it may take some action, so {purpose} cannot be written down; "
                "the methods 'decomposed' and 'compact' can solve it",
                f"agent {quoted(field.names[agent])}",
            )


def has_whole_bounds(market: Market) -> bool:
    """Whether every agent has a block, and the whole program's dual solutions can be relied on."""
    return market.implied_upper_proved and not (market.field.consumers or market.careful)


class _Whole:
    """A problem's program, as a `Branching`. A solution is read as it arrives, while its box is at hand, and is then
    passed on with each quantity's dispute after its own columns."""

    def __init__(self, market: Market, problem: Problem, *, complete: bool) -> None:
        self._market, self._problem = market, problem
        self._blocks = {agent: block for agent, block in market.blocks.items() if agent != problem.absent}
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

    def read(self, box: Box, relaxed: Relaxed) -> Relaxed:
        if (primal := relaxed.primal) is None:
            return relaxed
        market, pairs = self._market, zip(self._blocks.values(), self._parts, strict=True)
        readings = [
            block.read(primal[None, part], box.lower[None, part], box.upper[None, part]) for block, part in pairs
        ]
        if are_feasible(self.program, box.lower, box.upper, primal[None])[0] and all(
            reading.valid[0] for reading in readings
        ):
            rows = np.array([market.add(agent, each)[0] for agent, each in zip(self._blocks, readings, strict=True)])
            self._problem.propose(market.offers, Choice(rows, np.ones(len(rows))))
        return replace(relaxed, primal=np.concatenate([primal, *(reading.dispute[0] for reading in readings)]))

    def polished(self, box: Box, relaxed: Relaxed) -> Relaxed:
        """A general solver's binaries are only nearly whole, so its plan is found again with them fixed."""
        if relaxed.primal is not None:
            lower, upper, integer = box.lower.copy(), box.upper.copy(), self.program.integer
            lower[integer] = upper[integer] = relaxed.primal[integer].round()
            answer = Simplex(self.program.within(lower, upper), precise=True).solve(
                _POLISHING_SECONDS + max(self._market.monitor.seconds_left, 0)
            )
            if isinstance(answer, PrimalDual):
                self.read(box, Relaxed(math.inf, answer.primal.clip(lower, upper)))
        return self.read(box, relaxed)

    def quantities(self, primal: Floats) -> Floats:
        return primal[len(self.program.objective) :]

    def restrict(self, box: Box, decision: Decision) -> None:
        at = int(self._first.searchsorted(decision.quantity, "right")) - 1
        own, part = decision._replace(quantity=decision.quantity - int(self._first[at])), self._parts[at]
        list(self._blocks.values())[at].restrict(box.lower[part], box.upper[part], own)

    def round(self, primal: Floats) -> None:
        """Every solution was tried when it was read."""

    def settle(self, box: Box, primal: Floats) -> float:
        """With nothing in dispute there is nothing to split, and the node keeps its bound."""
        return math.inf


class WholeSearch:
    """Each node's whole relaxation goes to an agent (section 3.1.3). The search can be carried on."""

    def __init__(self, market: Market, problem: Problem) -> None:
        self._whole, self._dispatcher = _Whole(market, problem, complete=False), market.dispatcher
        self.search = Search(lambda: problem.goal.cutoff)
        self._milp = MilpSearch(self.search, self._whole, self._relax, round_every=1)

    def run(self, nodes: float = math.inf) -> bool:
        """Whether the search ended within this many more nodes."""
        waiting = [node for node in self.search.waiting if isinstance(node, Open)] or [Open(math.inf)]
        ended = self.search.run(waiting, self._milp.expand, width=WIDTH, limit=self.search.nodes + nodes)
        self._dispatcher.release(self._whole.program)
        return ended

    def _relax(self, boxes: list[Box]) -> list[Relaxed]:
        return list(
            map(self._whole.read, boxes, relax_checked(self._dispatcher, self._whole.program, boxes, plans=True))
        )


class Compact:
    def __init__(self, market: Market) -> None:
        self.market = market

    def solve(self, problem: Problem) -> None:
        whole = WholeSearch(self.market, problem)
        problem.proved = lambda: whole.search.bound
        whole.run()


class Central:
    """The program is handed to HiGHS, whose word is taken for the bound (section 3.1.2)."""

    def __init__(self, market: Market) -> None:
        self.market = market
        require_linked(market.field, market.blocks, "the method 'central'")

    def solve(self, problem: Problem) -> None:
        whole = _Whole(self.market, problem, complete=True)
        hand_over(problem, whole, self.market.monitor, whole.polished)
