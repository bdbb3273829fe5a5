"""Column generation: prices from the master, best bundles from the agents, until neither changes."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from distmech.auction.market import Market
from distmech.auction.master import Master, Mixture, PriceRange
from distmech.auction.messages import Effort
from distmech.auction.problem import Problem, improved, rounded
from distmech.auction.shortlist import Contest
from distmech.auction.terms import Limits, Terms, raise_to
from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import JUST_BELOW, UNIT_ROUNDOFF

_PRECISION = 0.05
"""The share of the gap that the agents' answers, all together, may fall short of their best."""
_ROUNDING_ROUNDS = 8


@dataclass(frozen=True)
class Listed:
    """A search among the bundles within `margin` at a node's prices. `agents` are the shortlist's, but for its last."""

    margin: float
    agents: Ints
    contest: Contest


@dataclass(eq=False)
class Node:
    """A problem under some limits. Once it is priced, `mixture` solves its relaxation."""

    problem: Problem
    decisions: tuple[tuple[int, int, float, bool], ...] = ()
    bound: float = math.inf
    prices: Floats | None = None
    radius: float = 0.0
    """If not zero, how far the master's prices may stray from `prices`, the best so far."""
    mixture: Mixture | None = None
    listed: Listed | None = None
    children: list[Node] = field(default_factory=list)

    def price_range(self) -> PriceRange | None:
        return PriceRange(self.prices, self.radius) if self.prices is not None and self.radius else None

    @property
    def closed(self) -> bool:
        return self.bound <= self.problem.goal.cutoff


def effort_of(round_number: int) -> Effort:
    """Early prices are far off, so early rounds look only a little way."""
    return Effort(width=min(4 << round_number // 3, 64), waves=3 if round_number < 6 else 4)


def price(master: Master, nodes: list[Node], budget: float = math.inf) -> None:
    """Bound each node by its Dantzig-Wolfe relaxation, or as far as `budget` work allows. Enquiries travel together."""
    market, end = master.market, master.market.work + budget
    for round_number in itertools.count():
        market.monitor.tick()
        mixtures = [master.solve(node.problem, node.price_range()) for node in nodes]
        terms = Terms(np.array([mixture.prices for mixture in mixtures]), master.limits)
        precision = [
            _PRECISION * node.problem.goal.tolerance(mixture.value, node.problem.goal.gap) / market.agents
            for node, mixture in zip(nodes, mixtures, strict=True)
        ]
        best, known = market.best(terms), len(market.offers)
        floor = without_absent(best + precision, [node.problem for node in nodes])
        ceiling = market.explore(terms, floor, effort_of(round_number), listing=False)
        top = raise_to(np.maximum(best, ceiling), market.offers.agent[known:], market.surplus(terms, known))

        unfinished = []
        for column, (node, mixture) in enumerate(zip(nodes, mixtures, strict=True)):
            problem, finished = node.problem, bool((top[:, column] <= floor[:, column]).all())
            if (bound := price_bound(problem, mixture.prices, top[:, column])) < node.bound:
                node.bound, node.prices = bound, mixture.prices
            if finished and mixture.confined:
                finished, node.radius = False, 2 * node.radius
            if finished or round_number % _ROUNDING_ROUNDS == _ROUNDING_ROUNDS - 1:
                propose_rounded(market, problem, mixture.rows, mixture.weights, node.bound)
            if finished or node.closed:
                node.mixture = mixture
            else:
                unfinished.append(node)
        if not (nodes := unfinished) or market.work > end:
            return


def without_absent(floor: Floats, problems: list[Problem]) -> Floats:
    """An absent agent is not asked."""
    for column, problem in enumerate(problems):
        if problem.absent is not None:
            floor[problem.absent, column] = np.inf
    return floor


def price_bound(problem: Problem, prices: Floats, surplus: Floats) -> float:
    """The worth of the supply plus each agent's best surplus: no allocation earns more, at any prices."""
    surplus = surplus if problem.absent is None else np.delete(surplus, problem.absent)
    supplied = prices @ problem.supply
    # In an allocation, the bundles' prices add up to no more than the supply's, and so do their roundings.
    rounding = 2 * (np.count_nonzero(prices) + 2) * supplied + 4 * abs(surplus[surplus > -np.inf]).sum()
    return float(supplied + math.fsum(surplus.tolist()) + UNIT_ROUNDOFF * rounding)


def propose_rounded(market: Market, problem: Problem, rows: Ints, weights: Floats, bound: float) -> None:
    """Round a relaxed solution, and unless that closes the gap to `bound`, hand out what is left over."""
    choice = rounded(market.offers, problem.supply, market.empty, rows, weights)
    problem.propose(market.offers, choice)
    if bound > problem.goal.cutoff:
        problem.propose(market.offers, improved(market.offers, problem.supply, choice, problem.absent))


def limits_of(market: Market, node: Node) -> Limits | None:
    """The node's decisions as limits. None at the root."""
    if not node.decisions:
        return None
    shape = (market.agents, len(node.problem.supply))
    most, reserved = np.full(shape, np.inf), np.zeros(shape)
    for agent, resource, amount, up in node.decisions:
        if up:
            reserved[agent, resource] = amount
        else:
            most[agent, resource] = amount * JUST_BELOW
    return Limits(np.minimum(most, reserved + np.maximum(node.problem.supply - reserved.sum(axis=0), 0)), reserved)
