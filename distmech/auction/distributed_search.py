"""The best allocation among enumerated columns. The agents search parts of the tree, and the auctioneer checks
the parts that come back, as it does every other answer."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from distmech.auction.columns import Columns
from distmech.auction.packing import Packing
from distmech.auction.problem import Problem, improved, rounded
from distmech.core.arrays import Floats, Ints
from distmech.optimize.certificate import Condition, require, require_array
from distmech.optimize.milp import Box, BranchDecision, Branching, MilpSearch, Open, Relaxed, Step, WarmRelaxer
from distmech.optimize.search import Incumbent, PseudoCosts, Search, Stopped
from distmech.optimize.subtree import Fork, Frontier, check_steps, edge_only
from distmech.runtime.dispatcher import Dispatcher, Task
from distmech.runtime.fault_injection import Change, Solve

_DIVE_NODES = 24
_PART_NODES = 120
_PARTS = 16
"""Parts that are out at a time. It is fixed, so that the search is the same for any number of workers."""
_LOCAL_COLUMNS = 64


@dataclass(frozen=True)
class EnumeratedColumns:
    """Each agent takes one of the first `listed` columns, which are sorted by agent and number the agents from zero.

    The others hold each agent's least column, to round with.
    """

    columns: Columns
    listed: int
    supply: Floats

    def packing(self, problem: Problem) -> Branching:
        least = np.arange(self.listed, len(self.columns))

        def found(rows: Ints, weights: Floats) -> None:
            choice = rounded(self.columns, self.supply, least, rows, weights)
            problem.propose(self.columns, improved(self.columns, self.supply, choice, None))

        return self.program.reporting(found)

    @cached_property
    def program(self) -> Packing:
        return Packing(self.columns[np.arange(self.listed)], self.supply)

    def __reduce__(self) -> tuple[type[EnumeratedColumns], tuple[object, ...]]:
        return EnumeratedColumns, (self.columns, self.listed, self.supply)


@dataclass(frozen=True)
class SubtreeRequest:
    """Search these nodes for an allocation that beats both the incumbent and `threshold`, solving at most `limit`
    programs."""

    nodes: list[Open]
    incumbent: Incumbent
    threshold: float
    costs: PseudoCosts | None
    limit: int
    seconds: float

    def skipping(self, solve: Solve, enumerated: EnumeratedColumns) -> object:
        reply = solve(enumerated, replace(self, limit=1))
        return replace(reply, steps=[replace(step, split=None) for step in reply.steps])

    def start(self, enumerated: EnumeratedColumns) -> Problem:
        return Problem(enumerated.supply, None, replace(self.incumbent), np.zeros(0, np.intp))


@dataclass(frozen=True)
class SubtreeReply:
    """`choice` is a better allocation, or empty. `costs` only guide later subtrees, and need no proof."""

    steps: list[Step]
    choice: Ints
    costs: PseudoCosts

    def tampered(self, change: Change) -> object:
        return replace(self, steps=[replace(step, claim=change(step.claim)) for step in self.steps])


def search_subtree(enumerated: EnumeratedColumns, part: SubtreeRequest) -> SubtreeReply:
    """The agent's side."""
    problem, steps, end = part.start(enumerated), list[Step](), time.perf_counter() + part.seconds
    packing = enumerated.packing(problem)
    relaxer, search = WarmRelaxer(packing.program), Search(lambda: max(problem.incumbent.cutoff, part.threshold))

    def relax(boxes: list[Box]) -> list[Relaxed]:
        return [relaxer.relax(box, end - time.perf_counter()) for box in boxes]

    costs = part.costs and PseudoCosts(part.costs.loss.copy(), part.costs.count.copy())
    milp = MilpSearch(
        search, packing, relax, round_every=4 if part.threshold == -math.inf else 16, costs=costs, record=steps.append
    )
    with contextlib.suppress(Stopped):
        search.run([replace(node) for node in part.nodes], milp.expand, limit=part.limit)
    return SubtreeReply(edge_only(steps), problem.choice, milp.costs)


def check_subtree(
    enumerated: EnumeratedColumns, part: SubtreeRequest, reply: SubtreeReply, strict: bool
) -> tuple[Frontier, Ints, PseudoCosts]:
    """The auctioneer's side: what is left open, any better allocation, and the pseudo-costs."""
    problem, columns = part.start(enumerated), enumerated.columns
    packing, agents = enumerated.packing(problem), len(columns) - enumerated.listed
    require(type(reply) is SubtreeReply and type(reply.costs) is PseudoCosts, Condition.SHAPE)
    for hint in reply.costs.loss, reply.costs.count:
        require_array(hint, np.float64, (2, len(packing.family)))
    require_array(reply.choice, np.intp, (agents if np.size(reply.choice) else 0,))
    if len(reply.choice):
        require(reply.choice.min() >= 0 and reply.choice.max() < len(columns), Condition.SHAPE)
        require((columns.agent[reply.choice] == np.arange(agents)).all(), Condition.SHAPE)
        problem.propose(columns, reply.choice)
    frontier = check_steps(
        packing, part.nodes, reply.steps, lambda: max(problem.incumbent.cutoff, part.threshold), strict=strict
    )
    splits = [step.split for step in reply.steps if step.split is not None]
    narrowing = all(split.floor <= agents * packing.family[split.quantity] for split in splits)
    require(narrowing and len(reply.steps) <= part.limit, Condition.COVERAGE)
    return frontier, problem.choice, reply.costs


@dataclass(eq=False)
class DistributedSearch:
    """Enumerated columns under search. `adopt` is given better allocations; those worth `threshold` or less are of no
    interest."""

    enumerated: EnumeratedColumns
    incumbent: Incumbent
    threshold: float
    adopt: Callable[[Ints], None]
    nodes: list[Open] = field(default_factory=lambda: [Open(math.inf)])
    closed: float = -math.inf
    costs: PseudoCosts | None = None
    tree: dict[tuple[BranchDecision, ...], Fork] = field(default_factory=dict)

    @property
    def bound(self) -> float:
        return max([self.closed, *(node.bound for node in self.nodes)])

    def parts(self, count: int, seconds: float) -> list[SubtreeRequest]:
        """Take out the best open nodes, dealt into at most `count` parts."""
        cutoff = max(self.incumbent.cutoff, self.threshold)
        self.closed = max([self.closed, *(node.bound for node in self.nodes if node.bound <= cutoff)])
        self.nodes = sorted((node for node in self.nodes if node.bound > cutoff), key=lambda node: -node.bound)
        count = min(count, math.ceil(len(self.nodes) / 8))
        limit = _DIVE_NODES if self.costs is None else _PART_NODES
        dealt = [self.nodes[start : count * limit : count] for start in range(count)]
        return [
            SubtreeRequest(nodes, replace(self.incumbent), self.threshold, self.costs, limit, seconds)
            for nodes in dealt
        ]

    def enter(self, part: SubtreeRequest, frontier: Frontier, costs: PseudoCosts) -> None:
        dealt = {node.decisions for node in part.nodes}
        self.nodes = [node for node in self.nodes if node.decisions not in dealt] + frontier.nodes
        self.closed = max(self.closed, frontier.closed)
        self.tree = self.tree | frontier.tree
        if self.costs is None or costs.count.sum() > self.costs.count.sum():
            self.costs = costs


def search_round(dispatcher: Dispatcher, searches: list[DistributedSearch]) -> bool:
    """Have some of each search's open nodes searched. False if none were open."""
    monitor, count = dispatcher.monitor, max(_PARTS // max(sum(bool(search.nodes) for search in searches), 1), 1)
    dealt = [(search, part) for search in searches for part in search.parts(count, monitor.seconds_left)]

    def check(
        enumerated: EnumeratedColumns, part: SubtreeRequest, reply: SubtreeReply, strict: bool
    ) -> tuple[Frontier, Ints, PseudoCosts]:
        monitor.tick()
        checked = check_subtree(enumerated, part, reply, strict)
        monitor.nodes += len(reply.steps)
        monitor.lps_verified += checked[0].checked * strict
        return checked

    tasks = []
    for search, part in dealt:
        enumerated = search.enumerated
        local = search.costs is None and enumerated.listed <= _LOCAL_COLUMNS
        tasks.append(
            Task(
                search_subtree,
                enumerated,
                part,
                partial(check, enumerated, part),
                enumerated.listed * part.limit,
                local=local,
            )
        )
    for (search, part), (frontier, choice, costs) in zip(dealt, dispatcher.run(tasks), strict=True):
        search.enter(part, frontier, costs)
        if len(choice):
            search.adopt(choice)
    return bool(dealt)
