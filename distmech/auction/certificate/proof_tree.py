"""A problem's search tree as a certificate gives it: depth first, with "no" before "yes", in the user's units."""

from __future__ import annotations

from typing import Any

import numpy as np

from distmech.auction.column_generation import Listed, Node
from distmech.auction.goods import Goods
from distmech.auction.verify.arithmetic import rounding
from distmech.auction.verify.verdict import LARGEST_NUMBER
from distmech.core.arrays import Floats
from distmech.core.tolerances import SHORTLIST_CAP_ROOM, SHORTLIST_MARGIN_ROOM, SHORTLIST_STEP_ROOM
from distmech.optimize.milp import Decision
from distmech.optimize.subtree import Fork


def proof_tree(root: Node, names: list[str], goods: Goods, stake: float) -> list[dict[str, Any]]:
    steps: list[dict[str, Any]] = []
    stack: list[Node | None] = [root]
    while stack:
        node = stack.pop()
        step: dict[str, Any] = {}
        steps.append(step)
        if node is None:
            continue
        step["prices"] = {} if node.prices is None else _prices(node.prices, goods)
        if node.listed is not None:
            room = (SHORTLIST_STEP_ROOM if node.problem.goal.step else SHORTLIST_MARGIN_ROOM) * stake
            # The room widens the proof's gap, so it must stay small beside the least agent's worth too.
            room = min(room, SHORTLIST_CAP_ROOM * node.problem.goal.cap + rounding(len(names)) * stake)
            step["margin"] = min(node.listed.margin, LARGEST_NUMBER / 10) - room
            step["shortlist"] = _shortlist_tree(node.listed, names, goods)
        if node.children:
            by_answer = {child.decisions[-1][3]: child for child in node.children}
            agent, resource, amount, _ = node.children[0].decisions[-1]
            step["reserve"] = [names[agent], goods.names[resource], amount * goods.unit[resource]]
            stack += [by_answer.get(True), by_answer.get(False)]
    return steps


def _shortlist_tree(listed: Listed, names: list[str], goods: Goods) -> list[dict[str, Any]]:
    shortlist, resources = listed.contest.shortlist, len(goods.names)
    packing, offers, steps = shortlist.program, shortlist.offers, []
    stack: list[tuple[Decision, ...]] = [()]
    while stack:
        path = stack.pop()
        fork = listed.contest.tree.get(path, Fork(None))
        step: dict[str, Any] = {}
        if fork.multipliers is not None:
            prices = np.maximum(fork.multipliers[:resources], 0)
            step["ray" if fork.empty else "prices"] = _prices(prices, goods)
            # A count's multiplier goes with the first split on it; the verifier narrows it by the later ones.
            tolls: dict[int, list[float]] = {}
            for depth, made in enumerate(path):
                if not isinstance(counted := packing.meaning(made.quantity), tuple):
                    toll = fork.multipliers[packing.count_row(made.quantity)] - prices @ offers.bundle[counted[0]]
                    tolls.setdefault(made.quantity, [depth, float(toll)])
            if tolls:
                step["tolls"] = list(tolls.values())
        if fork.split is not None:
            meaning, floor = packing.meaning(fork.split.quantity), fork.split.floor
            if isinstance(meaning, tuple):
                slot, resource, amount = meaning
                step["holds"] = [names[listed.agents[slot]], goods.names[resource], amount * goods.unit[resource]]
            else:
                slots = offers.agent[meaning]
                takers = [names[agent] for agent in listed.agents[slots[slots < len(listed.agents)]]]
                step["count"] = [takers, goods.named(offers.bundle[meaning[0]]), floor - len(slots) + len(takers)]
            stack += [(*path, Decision(fork.split.quantity, floor, up)) for up in (True, False)]
        steps.append(step)
    return steps


def _prices(prices: Floats, goods: Goods) -> dict[str, float]:
    return {goods.names[at]: float(prices[at] / goods.unit[at]) for at in np.flatnonzero(prices > 0)}
