"""The best allocation among a shortlist of offers. The agents search parts of the tree, and the auctioneer checks
the parts that come back, as it does every other answer."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from distmech.auction.columns import Offers
from distmech.auction.messages import Searched
from distmech.auction.packing import Packing
from distmech.auction.problem import Problem, improved, rounded
from distmech.core.arrays import Floats, Ints
from distmech.optimize.certificate import Condition, require, require_array
from distmech.optimize.milp import Box, Branching, Decision, MilpSearch, Open, Relaxed, Step, WarmRelaxer
from distmech.optimize.search import Incumbent, PseudoCosts, Search, Stopped
from distmech.optimize.subtree import Fork, Frontier, check_steps, edge_only
from distmech.runtime.dispatcher import Dispatcher, Task
from distmech.runtime.fault_injection import Solve

_DIVE_NODES = 24
_PART_NODES = 120
_PARTS = 16
"""Parts that are out at a time. It is fixed, so that the search is the same for any number of workers."""
_LOCAL_OFFERS = 64


@dataclass(frozen=True)
class Shortlist:
    """Each agent takes one of the first `listed` offers, which are sorted by agent and number the agents from zero.

    The others hold each agent's least offer, to round with.
    """

    offers: Offers
    listed: int
    supply: Floats

    def packing(self, problem: Problem) -> Branching:
        least = np.arange(self.listed, len(self.offers))

        def found(rows: Ints, weights: Floats) -> None:
            choice = rounded(self.offers, self.supply, least, rows, weights)
            problem.propose(self.offers, improved(self.offers, self.supply, choice, None))

        return self.program.reporting(found)

    @cached_property
    def program(self) -> Packing:
        return Packing(self.offers[np.arange(self.listed)], self.supply)

    def __reduce__(self) -> tuple[type[Shortlist], tuple[object, ...]]:
        return Shortlist, (self.offers, self.listed, self.supply)


@dataclass(frozen=True)
class Part:
    """Search these nodes for an allocation that beats both the goal and `floor`, solving at most `limit` programs."""

    nodes: list[Open]
    goal: Incumbent
    floor: float
    costs: PseudoCosts | None
    limit: int
    seconds: float

    def skipping(self, solve: Solve, shortlist: Shortlist) -> object:
        reply = solve(shortlist, replace(self, limit=1))
        return replace(reply, steps=[replace(step, split=None) for step in reply.steps])

    def start(self, shortlist: Shortlist) -> Problem:
        return Problem(shortlist.supply, None, replace(self.goal), np.zeros(0, np.intp))


def search_part(shortlist: Shortlist, part: Part) -> Searched:
    """The agent's side."""
    problem, steps, end = part.start(shortlist), list[Step](), time.perf_counter() + part.seconds
    packing = shortlist.packing(problem)
    relaxer, search = WarmRelaxer(packing.program), Search(lambda: max(problem.goal.cutoff, part.floor))

    def relax(boxes: list[Box]) -> list[Relaxed]:
        return [relaxer.relax(box, end - time.perf_counter()) for box in boxes]

    costs = part.costs and PseudoCosts(part.costs.loss.copy(), part.costs.count.copy())
    milp = MilpSearch(
        search, packing, relax, round_every=4 if part.floor == -math.inf else 16, costs=costs, record=steps.append
    )
    with contextlib.suppress(Stopped):
        search.run([replace(node) for node in part.nodes], milp.expand, limit=part.limit)
    return Searched(edge_only(steps), problem.choice, milp.costs)


def check_part(shortlist: Shortlist, part: Part, reply: Searched, strict: bool) -> tuple[Frontier, Ints, PseudoCosts]:
    """The auctioneer's side: what is left open, any better allocation, and the pseudo-costs."""
    problem, offers = part.start(shortlist), shortlist.offers
    packing, agents = shortlist.packing(problem), len(offers) - shortlist.listed
    require(type(reply) is Searched and type(reply.costs) is PseudoCosts, Condition.SHAPE)
    for hint in reply.costs.loss, reply.costs.count:
        require_array(hint, np.float64, (2, len(packing.family)))
    require_array(reply.choice, np.intp, (agents if np.size(reply.choice) else 0,))
    if len(reply.choice):
        require(reply.choice.min() >= 0 and reply.choice.max() < len(offers), Condition.SHAPE)
        require((offers.agent[reply.choice] == np.arange(agents)).all(), Condition.SHAPE)
        problem.propose(offers, reply.choice)
    frontier = check_steps(
        packing, part.nodes, reply.steps, lambda: max(problem.goal.cutoff, part.floor), strict=strict
    )
    splits = [step.split for step in reply.steps if step.split is not None]
    narrowing = all(split.floor <= agents * packing.family[split.quantity] for split in splits)
    require(narrowing and len(reply.steps) <= part.limit, Condition.COVERAGE)
    return frontier, problem.choice, reply.costs


@dataclass(eq=False)
class Contest:
    """A shortlist under search. `adopt` is given better allocations; those worth `floor` or less are of no interest."""

    shortlist: Shortlist
    goal: Incumbent
    floor: float
    adopt: Callable[[Ints], None]
    nodes: list[Open] = field(default_factory=lambda: [Open(math.inf)])
    closed: float = -math.inf
    costs: PseudoCosts | None = None
    tree: dict[tuple[Decision, ...], Fork] = field(default_factory=dict)

    @property
    def bound(self) -> float:
        return max([self.closed, *(node.bound for node in self.nodes)])

    def parts(self, count: int, seconds: float) -> list[Part]:
        """Take out the best open nodes, dealt into at most `count` parts."""
        cutoff = max(self.goal.cutoff, self.floor)
        self.closed = max([self.closed, *(node.bound for node in self.nodes if node.bound <= cutoff)])
        self.nodes = sorted((node for node in self.nodes if node.bound > cutoff), key=lambda node: -node.bound)
        count = min(count, math.ceil(len(self.nodes) / 8))
        limit = _DIVE_NODES if self.costs is None else _PART_NODES
        dealt = [self.nodes[start : count * limit : count] for start in range(count)]
        return [Part(nodes, replace(self.goal), self.floor, self.costs, limit, seconds) for nodes in dealt]

    def enter(self, part: Part, frontier: Frontier, costs: PseudoCosts) -> None:
        dealt = {node.decisions for node in part.nodes}
        self.nodes = [node for node in self.nodes if node.decisions not in dealt] + frontier.nodes
        self.closed = max(self.closed, frontier.closed)
        self.tree = self.tree | frontier.tree
        if self.costs is None or costs.count.sum() > self.costs.count.sum():
            self.costs = costs


def search_round(dispatcher: Dispatcher, contests: list[Contest]) -> bool:
    """Have some of each contest's open nodes searched. False if none were open."""
    monitor, count = dispatcher.monitor, max(_PARTS // max(sum(bool(contest.nodes) for contest in contests), 1), 1)
    dealt = [(contest, part) for contest in contests for part in contest.parts(count, monitor.seconds_left)]

    def check(shortlist: Shortlist, part: Part, reply: Searched, strict: bool) -> tuple[Frontier, Ints, PseudoCosts]:
        monitor.tick()
        checked = check_part(shortlist, part, reply, strict)
        monitor.nodes += len(reply.steps)
        monitor.lps_verified += checked[0].checked * strict
        return checked

    tasks = []
    for contest, part in dealt:
        shortlist = contest.shortlist
        local = contest.costs is None and shortlist.listed <= _LOCAL_OFFERS
        tasks.append(
            Task(
                search_part,
                shortlist,
                part,
                partial(check, shortlist, part),
                shortlist.listed * part.limit,
                local=local,
            )
        )
    for (contest, part), (frontier, choice, costs) in zip(dealt, dispatcher.run(tasks), strict=True):
        contest.enter(part, frontier, costs)
        if len(choice):
            contest.adopt(choice)
    return bool(dealt)
