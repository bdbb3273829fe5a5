"""Column generation: prices from the master, best plans from the agents, until neither changes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from distmech.auction.agents.program.pricer import NO_FLOOR
from distmech.constrained.catalogue import Choice, Made, Problem
from distmech.constrained.market import Market
from distmech.constrained.master import Master, Mixture
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import PLAN_ROUNDING
from distmech.optimize.milp import Decision

_PRECISION = 0.05
"""The share of the gap that the agents' answers, all together, may fall short of their best."""
_ROUGH = 0.1
_ENOUGH = 0.15
"""A node that must be split anyway is priced only until its bound is this share of its gap above the master's value."""
_FIRST_RADIUS, _RADIUS = 0.25, 0.05
_WIDEST = 1e30
"""A price may have to grow by this factor before it outweighs a huge penalty, or proves that nothing fits."""
_STALLED = 50
"""Rounds that may pass with next to no work, no new offer and no better bound."""
_DIVE_RADIUS = 1e3
_DIVE_STEPS = 25


@dataclass(eq=False)
class Node:
    """A problem under some decisions. `bound` was proved at `prices`, by the `proofs` in each agent's tree."""

    problem: Problem
    made: Made = field(default_factory=dict)
    bound: float = math.inf
    prices: Floats | None = None
    proofs: dict[int, Ints] | None = None
    mixture: Mixture | None = None
    children: list[Node] = field(default_factory=list)

    @property
    def closed(self) -> bool:
        return self.bound <= self.problem.goal.cutoff


class _Round(NamedTuple):
    prices: Floats
    top: Floats
    total: float
    proofs: dict[int, Ints]


class Pricer:
    def __init__(self, market: Market) -> None:
        self.market, self.master = market, Master(market)
        self.scale = np.ones(len(market.contested))
        """What a price of each link might be."""
        self.centre: Floats | None = None
        """The prices at the root of the first problem, from which the others start."""
        self._seen: list[_Round] = []

    def price(self, node: Node, *, exactly: bool = False, each_round: Callable[[], None] = lambda: None) -> None:
        """Lower the node's bound to its Dantzig-Wolfe relaxation's, or near enough to know that it must be split."""
        market, problem = self.market, node.problem
        centre, width, least, stalled = node.prices, _RADIUS, math.inf, 0
        if centre is None:
            centre, width = self.first_prices(node), _FIRST_RADIUS
        elif math.isfinite(node.bound):
            # Prices that moved further than this could change the bound by more than is open of it.
            worth = float(np.maximum(centre, self.scale) @ (problem.supply * market.contested))
            width = min(width, max(_RADIUS / 100, 4 * (node.bound - problem.goal.cutoff) / (worth or 1)))
        if not self._everyone_has_an_offer(node, centre):
            return
        for turn in itertools.count():
            market.monitor.tick()
            each_round()
            allowed = market.allowed(node.made, problem.absent)
            mixture = self.master.solve(problem, allowed, centre, width * np.maximum(centre, self.scale))
            if mixture is None:
                return
            torn = bool(market.disputes(mixture.choice))
            if not torn:
                problem.propose(market.offers, mixture.choice)
            if not mixture.confined:
                node.mixture = mixture
            if not exactly and not node.made:
                self._recall(node)
            must_split = torn and not mixture.confined and mixture.value > problem.goal.cutoff
            near = node.bound - mixture.value <= _ENOUGH * (mixture.value - problem.goal.cutoff)
            if must_split and not node.made and (near or turn % 4 == 3):
                self.dive(node, mixture)
                # Every node starts from the root's prices, so those are worth more rounds.
                near = node.bound - mixture.value <= _ENOUGH**2 * (mixture.value - problem.goal.cutoff)
            if not exactly and (node.closed or (must_split and near)):
                return
            work, before = market.work, node.bound
            bound = self._ask(node, mixture.prices, allowed, min(4 << turn // 2, 512), exactly)
            finished = market.work == work and (mixture.confined or exactly or node.bound == before)
            stalled = (stalled + 1) * (
                node.bound == before and len(market.offers) == len(allowed) and market.work - work <= market.agents
            )
            if stalled > _STALLED or (finished and (not mixture.confined or width > _WIDEST)):
                node.mixture = mixture
                return
            if bound < least or finished:
                least, centre = min(bound, least), mixture.prices
                width *= 4 if finished else 1.3 if mixture.confined else 0.7

    def dive(self, node: Node, mixture: Mixture) -> None:
        """Look for an allocation among the known offers: settle the surest agent in dispute, and solve again."""
        market, problem, offers = self.market, node.problem, self.market.offers
        allowed, choice = market.allowed(node.made, problem.absent), mixture.choice
        for step in range(_DIVE_STEPS + 4 * len(self.scale)):
            disputed = np.isin(offers.agent[choice.rows], list(market.disputes(choice)))
            if not disputed.any():
                problem.propose(offers, choice)
                return
            if step == _DIVE_STEPS:
                for row in choice.rows[~disputed & np.isin(offers.agent[choice.rows], list(market.blocks))].tolist():
                    allowed[market.rivals(row)] = False
            row = int(choice.rows[(choice.weights * disputed).argmax()])
            rivals = np.isin(np.arange(len(allowed)), market.rivals(row))
            for kept in allowed & ~rivals, allowed & (rivals | (offers.agent != offers.agent[row])):
                if (found := self.unconfined(problem, kept, mixture.prices)) is not None:
                    break
            if found is None or found.value <= problem.goal.cutoff:
                return
            allowed, choice = kept, found.choice

    def unconfined(self, problem: Problem, allowed: Bools, centre: Floats) -> Mixture | None:
        """The best mixture of these offers that fits the supply, if there is one."""
        mixture = self.master.solve(problem, allowed, centre, _DIVE_RADIUS * np.maximum(centre, self.scale))
        return None if mixture is None or mixture.confined else mixture

    def _ask(self, node: Node, prices: Floats, allowed: Bools, limit: int, exactly: bool = False) -> float:
        """One round with the agents. Gives the bound at these prices."""
        market, problem, goal = self.market, node.problem, node.problem.goal
        best = market.best(prices, allowed)
        size = goal.value if problem.choice is not None else best[best > NO_FLOOR].sum()
        margin = _PRECISION * goal.tolerance(size, goal.gap)
        if not exactly and math.isfinite(node.bound):
            # The answers need be only so exact as to close the node, or to narrow what is open of it.
            known = prices @ problem.supply + best[best > NO_FLOOR].sum()
            margin = max(margin, 0.9 * (goal.cutoff - known), _ROUGH * (node.bound - known))
        margin /= market.agents
        floor, fixed = best + margin, [a for a, block in market.blocks.items() if exactly and block.options is not None]
        floor[fixed] = np.inf
        if (absent := problem.absent) is not None:
            # One that costs next to nothing is asked all the same, so that the round serves other problems too.
            floor[absent] = -NO_FLOOR if absent in market.field.consumers else np.inf
        top = market.explore(prices, floor, margin, node.made, limit)
        top[fixed] = best[fixed]
        proofs = {agent: tree.proofs for agent, tree in market.trees.items() if tree.record is not None}
        if not node.made and floor.max() < np.inf:
            self._seen.append(_Round(prices, top, float(top.sum()), proofs))
        return self._lower(node, prices, top, proofs)

    def _lower(self, node: Node, prices: Floats, top: Floats, proofs: dict[int, Ints]) -> float:
        present = top[np.arange(len(top)) != node.problem.absent]
        terms = np.append(prices * node.problem.supply, present)
        bound = -math.inf if (present == -np.inf).any() else math.fsum(terms) + PLAN_ROUNDING * float(abs(terms).sum())
        if bound < node.bound:
            node.bound, node.prices, node.proofs = bound, prices, proofs
        return bound

    def _recall(self, node: Node) -> None:
        """What was proved at the root of one problem bounds the others too."""
        if node.proofs is None and node.problem.absent is not None:
            supply, absent = node.problem.supply, node.problem.absent
            for seen in sorted(self._seen, key=lambda seen: seen.prices @ supply + seen.total - seen.top[absent])[:1]:
                self._lower(node, seen.prices, seen.top, seen.proofs)

    def first_prices(self, node: Node, limit: int = 8) -> Floats:
        """Ask what the agents want when all is free. What that gains, for each unit that it takes, is the scale."""
        market, none = self.market, np.zeros(len(self.scale))
        self._ask(node, none, market.allowed(node.made, node.problem.absent), limit)
        offers, best = market.offers, market.best(none, market.allowed({}, None))
        wanted = np.flatnonzero(offers.value == best[offers.agent])
        worth = abs(offers.value[wanted]).sum()
        gain = min(node.bound, 2 * worth) - offers.value[market.bare.rows].sum()
        # A plan without resources may be ruinous, or there may be none, so what is wanted limits the scale.
        gain = min(gain, 2 * worth) if gain > 0 else worth
        taken = np.maximum(offers.bundle[wanted].sum(axis=0), 1)
        self.scale = (max(gain, market.field.least_reward) or 1) / max(market.contested.sum(), 1) / taken
        return none

    def _everyone_has_an_offer(self, node: Node, prices: Floats) -> bool:
        market, absent = self.market, node.problem.absent
        for turn in itertools.count():
            lacking = market.best(prices, market.allowed(node.made, absent)) == NO_FLOOR
            if not (lacking := lacking & (np.arange(market.agents) != absent)).any():
                break
            work, floor = market.work, np.where(lacking, NO_FLOOR, np.inf)
            top = market.explore(prices, floor, np.inf, node.made, min(8 << turn, 512))
            if (top[lacking] == -np.inf).any():
                node.bound, node.prices, node.proofs = -math.inf, prices, {}
            if node.closed or market.work == work:
                return False
        return True


def settled(market: Market, choice: Choice) -> Made:
    """Decisions that keep each agent to the pattern of its offers."""
    made, agents = {}, market.offers.agent[choice.rows]
    for agent, block in market.blocks.items():
        patterns = market.patterns(agent, choice.rows[agents == agent])
        yes, binary = np.asarray((patterns > 0).any(axis=0)), np.arange(block.quantities) < block.binaries
        made[agent] = tuple(Decision(at, 0, bool(yes[at])) for at in np.flatnonzero(yes | binary).tolist())
    return made
