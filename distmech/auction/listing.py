"""Closing a node without branching on it, by listing every bundle that could be part of a better allocation.

At the node's prices, an allocation earns at most the bound less what each agent gives up against its best surplus.
So one within a margin of the bound uses only bundles within that margin of their agents' best. There are usually
few, and the choice among them needs no more work from the agents.
"""

from __future__ import annotations

import math

import numpy as np

from distmech.auction.market import Market
from distmech.auction.messages import Effort
from distmech.auction.packing import Packing, distinct
from distmech.auction.pricing import Node, price_bound, propose_rounded, without_absent
from distmech.auction.problem import Problem, fits
from distmech.auction.terms import Limits, Terms, leaders
from distmech.model.arrays import Floats, Ints
from distmech.optimize.milp import Box, Relaxed, WarmRelaxer, branch_and_bound
from distmech.optimize.search import Search

_EFFORT = Effort(width=64, waves=4)
_FIRST_OFFERS = 150
_GROWTH = 1.5
_MOST_OFFERS = 20_000
_DIVE_NODES = 30


def close_by_listing(market: Market, node: Node, limits: Limits | None, budget: float) -> None:
    """Lower the node's bound as far as `budget` more bundles' worth of work allows, at best to the cutoff."""
    assert node.prices is not None
    problem, terms = node.problem, Terms(node.prices[None], limits)
    best = market.best(terms)
    top = price_bound(market, problem, node.prices, best[:, 0])
    end = _work(market) + budget
    margin, dive = _first_margin(market, terms, best, top - problem.goal.cutoff), True
    while node.bound > problem.goal.cutoff:
        wanted = top - problem.goal.cutoff + problem.goal.slack
        margin = wanted if margin * math.sqrt(_GROWTH) > wanted else margin
        floor = without_absent(best - margin, [problem])
        while (market.explore(terms, floor, _EFFORT, listing=True) > floor).any():
            if _work(market) > end:
                return
        # The node's prices were exact only to a precision, so listing may have turned up a better best.
        best = market.best(terms)
        top = price_bound(market, problem, node.prices, best[:, 0])
        left_out = top - (best - floor)[np.isfinite(floor)].min(initial=np.inf)
        rows = (market.surplus(terms) >= floor[market.offers.agent])[:, 0].nonzero()[0]
        if len(rows) > _MOST_OFFERS + market.agents:
            return
        _search_listed(market, node, rows, left_out, dive=dive)
        if margin == wanted:
            return
        margin, dive = margin * _GROWTH, False


def _work(market: Market) -> float:
    return market.monitor.lps_verified + len(market.offers) / 2


def _first_margin(market: Market, terms: Terms, best: Floats, wanted: float) -> float:
    """A margin that takes in a modest number of the offers known already."""
    shortfall = (best[market.offers.agent] - market.surplus(terms))[:, 0]
    count = market.agents + _FIRST_OFFERS
    return wanted if len(shortfall) <= count else max(float(np.partition(shortfall, count)[count]), wanted / 64)


def _search_listed(market: Market, node: Node, rows: Ints, left_out: float, *, dive: bool) -> None:
    """Search the allocations of these offers, given that all others earn at most `left_out`."""
    problem, offers, monitor = node.problem, market.offers, market.monitor
    rows = _undominated(market, problem, rows)
    alone = np.bincount(offers.agent[rows])[offers.agent[rows]] == 1
    fixed, rows = rows[alone], rows[~alone]
    taken, earned = offers.bundle[fixed].sum(axis=0), float(offers.value[fixed].sum())

    def found(chosen: Ints, weights: Floats) -> None:
        propose_rounded(
            market, problem, np.append(fixed, rows[chosen]), np.append(np.ones(len(fixed)), weights), node.bound
        )

    if not len(rows) or not fits(taken, problem.supply):
        found(rows[:0], np.zeros(0))
        node.bound = min(node.bound, max(left_out, earned if fits(taken, problem.supply) else -math.inf))
        return
    packing = Packing(offers[rows], np.maximum(problem.supply - taken, 0), found)
    relaxer, ceiling = WarmRelaxer(packing.program), node.bound

    def relax(boxes: list[Box]) -> list[Relaxed]:
        node.bound = min(ceiling, max(left_out, earned + search.bound))
        monitor.nodes += len(boxes)
        monitor.tick()
        return [relaxer.relax(box) for box in boxes]

    if dive and left_out > problem.goal.cutoff:
        search = Search(lambda: problem.goal.cutoff - earned)
        branch_and_bound(search, packing, relax, limit=_DIVE_NODES, round_every=2)
    search = Search(lambda: max(problem.goal.cutoff, left_out) - earned)
    branch_and_bound(search, packing, relax, round_every=32)
    node.bound = min(ceiling, max(left_out, earned + search.bound))


def _undominated(market: Market, problem: Problem, rows: Ints) -> Ints:
    """The rows by agent, with the absent agent's empty bundle, and one offer for each agent and bundle."""
    offers = market.offers
    if problem.absent is not None:
        rows = np.append(rows, market.empty[problem.absent])
    several = np.bincount(offers.agent[rows])[offers.agent[rows]] > 1
    kind = np.zeros(len(rows), np.intp)
    kind[several] = distinct(offers.bundle[rows[several]])[1]
    return rows[leaders(offers.agent[rows] * (len(rows) + 1) + kind, offers.value[rows], 1)]
