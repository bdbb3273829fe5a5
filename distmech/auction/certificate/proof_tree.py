"""A problem's search tree as a certificate gives it: depth first, with "no" before "yes", in the user's units."""

from __future__ import annotations

from typing import Any

import numpy as np

from distmech.auction.enumeration import Enumerated
from distmech.auction.linking import LinkingConstraints
from distmech.auction.node import Node
from distmech.auction.verify.arithmetic import rounding
from distmech.auction.verify.verdict import LARGEST_NUMBER
from distmech.core.arrays import Floats
from distmech.core.tolerances import SHORTLIST_CAP_ROOM, SHORTLIST_MARGIN_ROOM, SHORTLIST_STEP_ROOM
from distmech.optimize.milp import BranchDecision
from distmech.optimize.subtree import Fork


def proof_tree(root: Node, names: list[str], linking: LinkingConstraints, magnitude: float) -> list[dict[str, Any]]:
    steps: list[dict[str, Any]] = []
    stack: list[Node | None] = [root]
    while stack:
        node = stack.pop()
        step: dict[str, Any] = {}
        steps.append(step)
        if node is None:
            continue
        step["prices"] = {} if node.prices is None else _prices(node.prices, linking)
        if node.enumerated is not None:
            room = (SHORTLIST_STEP_ROOM if node.problem.incumbent.step else SHORTLIST_MARGIN_ROOM) * magnitude
            # The room widens the proof's gap, so it must stay small beside the least agent's worth too.
            room = min(room, SHORTLIST_CAP_ROOM * node.problem.incumbent.cap + rounding(len(names)) * magnitude)
            step["margin"] = min(node.enumerated.margin, LARGEST_NUMBER / 10) - room
            step["shortlist"] = _shortlist_tree(node.enumerated, names, linking)
        if node.children:
            by_answer = {child.decisions.holdings[-1].up: child for child in node.children}
            agent, resource, amount, _ = node.children[0].decisions.holdings[-1]
            step["reserve"] = [names[agent], linking.names[resource], amount * linking.unit[resource]]
            stack += [by_answer.get(True), by_answer.get(False)]
    return steps


def _shortlist_tree(listed: Enumerated, names: list[str], linking: LinkingConstraints) -> list[dict[str, Any]]:
    enumerated, resources = listed.search.enumerated, len(linking.names)
    packing, columns, steps = enumerated.program, enumerated.columns, []
    stack: list[tuple[BranchDecision, ...]] = [()]
    while stack:
        path = stack.pop()
        fork = listed.search.tree.get(path, Fork(None))
        step: dict[str, Any] = {}
        if fork.multipliers is not None:
            prices = np.maximum(fork.multipliers[:resources], 0)
            step["ray" if fork.empty else "prices"] = _prices(prices, linking)
            # A count's multiplier goes with the first split on it; the verifier narrows it by the later ones.
            tolls: dict[int, list[float]] = {}
            for depth, made in enumerate(path):
                if not isinstance(counted := packing.meaning(made.quantity), tuple):
                    toll = fork.multipliers[packing.count_row(made.quantity)] - prices @ columns.bundle[counted[0]]
                    tolls.setdefault(made.quantity, [depth, float(toll)])
            if tolls:
                step["tolls"] = list(tolls.values())
        if fork.split is not None:
            meaning, floor = packing.meaning(fork.split.quantity), fork.split.floor
            if isinstance(meaning, tuple):
                slot, resource, amount = meaning
                step["holds"] = [names[listed.agents[slot]], linking.names[resource], amount * linking.unit[resource]]
            else:
                slots = columns.agent[meaning]
                takers = [names[agent] for agent in listed.agents[slots[slots < len(listed.agents)]]]
                step["count"] = [takers, linking.named(columns.bundle[meaning[0]]), floor - len(slots) + len(takers)]
            stack += [(*path, BranchDecision(fork.split.quantity, floor, up)) for up in (True, False)]
        steps.append(step)
    return steps


def _prices(prices: Floats, linking: LinkingConstraints) -> dict[str, float]:
    return {linking.names[at]: float(prices[at] / linking.unit[at]) for at in np.flatnonzero(prices > 0)}
