"""The claims of a constrained auction's certificate.

At any prices, no allocation earns more than the worth of the supply plus each agent's best surplus. A rule that names
several agents is priced like a resource, of which each literal that fails takes one unit.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from distmech.auction.agents.listed.as_mdp import as_agent
from distmech.auction.model import Auction, Bidder
from distmech.auction.verify.arithmetic import rounding, sum_up
from distmech.auction.verify.block import Count, ProofBlock, ProofBox, most_gained
from distmech.auction.verify.bounds import walk
from distmech.auction.verify.claims import CertificateClaims, Optimum, together
from distmech.auction.verify.evaluation import Earned
from distmech.auction.verify.plans import FlowAgent, FlowPlan
from distmech.auction.verify.verdict import finite, require
from distmech.core.arrays import Floats
from distmech.core.errors import quoted
from distmech.core.gate import allowed_gap
from distmech.core.tolerances import DEFAULT_GAP, VERIFIED_HELD_ROOM, VERIFIED_USE_SLACK
from distmech.mdp.amounts import common_step


class _Surplus:
    """An agent's plans, divided into leaves. Each leaf is bounded by the least of the planes on its path."""

    def __init__(self, block: ProofBlock, valuation: Mapping[str, Any]) -> None:
        self.block, rows = block, block.rows(valuation["rows"], valuation["limits"])
        planes, leaves = [(math.inf, 0 * block.whole.lower)], list[tuple[ProofBox, tuple[int, ...]]]()

        def visit(cell: dict[str, Any], state: tuple[ProofBox, tuple[int, ...] | None]) -> tuple[float, list[Any]]:
            box, above = state
            if "ray" in cell:
                constant, gain = rows.plane(box, cell["ray"])
                above = None if constant + most_gained(gain, box.lower, box.upper) < 0 else above
            for multipliers in cell.get("duals", ()) if above is not None else ():
                above = (*(above or ()), len(planes))
                planes.append(rows.plane(box, multipliers, with_rewards=True))
            if "split" in cell:
                return 0, [(block.narrowed(box, cell["split"], yes), above) for yes in (False, True)]
            if above is not None:
                leaves.append((box, above))
            return 0, []

        walk(valuation["cells"], (block.whole, (0,)), visit)
        self._choices = [box.choices for box, _ in leaves]
        shape = len(leaves), len(block.whole.lower)
        self._lower = np.reshape([box.lower for box, _ in leaves], shape)
        self._upper = np.reshape([box.upper for box, _ in leaves], shape)

        # Each leaf's planes, end to end.
        counts = [len(above) for _, above in leaves]
        self._leaf = np.arange(len(leaves)).repeat(counts)
        self._first = np.cumsum([0, *counts[:-1]])
        plane = [at for _, above in leaves for at in above]
        self._constant, self._gain = (np.array(column)[plane] for column in zip(*planes, strict=True))

    def best(self, prices: Floats, within: ProofBox) -> float:
        if not self._choices:
            return -math.inf
        lower, upper = np.maximum(self._lower, within.lower), np.minimum(self._upper, within.upper)
        cost, opposed = self.block.draws @ prices, {(pair, not yes) for pair, yes in within.choices}
        net = self._gain - cost * (1 - rounding(len(prices)))
        gained = most_gained(net, lower[self._leaf], upper[self._leaf])
        planes = self._constant + gained
        bounds = np.minimum.reduceat(planes * (1 + rounding(0) * np.sign(planes)), self._first)
        possible = (lower <= upper).all(axis=1) & np.array([opposed.isdisjoint(each) for each in self._choices])
        return float(bounds[possible].max(initial=-math.inf))


class ConstrainedClaims(CertificateClaims):
    _plans: dict[str, FlowPlan]

    def __init__(self, model: Auction, document: dict[str, Any]) -> None:
        agents: dict[str, Any] = {
            name: as_agent(given, model.resources) if isinstance(given, Bidder) else given
            for name, given in model.agents.items()
        }
        rewards = {name: np.concatenate([each[1] for each in agent._ledgers()]) for name, agent in agents.items()}
        super().__init__(document, rewards)
        self._resources = model.resources
        self._flows = {name: FlowAgent(name, agent, model.resources, self._budget) for name, agent in agents.items()}
        self._plans = {name: flows.plan(self._outcomes[name]) for name, flows in self._flows.items()}
        self._others: dict[tuple[str, int], FlowPlan] = {}
        self._counts: list[Count] = [
            (some, len(some) - least) for rule in model.rules for some, least in rule._counts()
        ]
        self._shared = [count for count in self._counts if len({literal.agent for literal in count[0]}) > 1]
        self._surplus, needed = dict[str, _Surplus](), dict[str, set[float]]()
        for name, agent in agents.items():
            own = [count for count in self._counts if all(literal.agent == name for literal in count[0])]
            block = ProofBlock(name, self._flows[name], own, self._shared)
            self._surplus[name] = _Surplus(block, document["valuations"][name])
            for resource, amount in (need for needs in agent._need_sets.values() for need in needs.items()):
                needed.setdefault(resource, set()).add(amount)
        usable = []
        for name, sold in model.resources.items():
            step = common_step(
                n for n in sold.lots or needed.get(name, ()) if 0 < n <= sold.supply * VERIFIED_HELD_ROOM
            )
            usable.append(step * math.floor(sold.supply * VERIFIED_HELD_ROOM / step) if step else sold.supply)
        self._supply = np.array([*usable, *(spare for _, spare in self._shared)], float)

    def _allocation(self) -> Optimum:
        return self._optimum(self._plans, self._document["problems"][0]["proof"], None, "the allocation")

    def _without(self, name: str) -> Optimum | None:
        outcome, who = self._outcomes[name], f"agent {quoted(name)}"
        is_named = any(each.agent == name for literals, _ in self._shared for each in literals)
        if not ("problem" in outcome or any(self._plans[name].bundle.values()) or is_named):
            return None
        problem = self._document["problems"][outcome["problem"]]
        require(problem["absent"] == name, f"{who} cites another's problem")
        changes = {other: self._other_plan(other, at) for other, at in problem["changes"].items()}
        plans = {other: plan for other, plan in (self._plans | changes).items() if other != name}
        return self._optimum(plans, problem["proof"], name, f"the allocation without {who}")

    def _own_upper_bound(self, name: str) -> float:
        return self._surplus[name].best(np.zeros(len(self._supply)), self._surplus[name].block.whole)

    def _worth(self, name: str, enough: float, is_loser: bool) -> float:
        if not is_loser and any(self._plans[name].bundle.values()) and self._plans[name].magnitude:
            return 0.0
        return self._flows[name].gain_in_reach(self._surplus[name].block.whole.allowed, enough)

    def _other_plan(self, name: str, number: int) -> FlowPlan:
        if (name, number) not in self._others:
            self._others[name, number] = self._flows[name].plan(self._document["plans"][number])
        return self._others[name, number]

    def _optimum(
        self, plans: Mapping[str, FlowPlan], proof: list[dict[str, Any]], absent: str | None, what: str
    ) -> Optimum:
        earned, bound = self._earned(plans, what), self._bound(proof, absent)
        # Plans may pass their limits by a little, which must not be worth more than the gap.
        allowed = allowed_gap(earned.magnitude, earned.magnitude, DEFAULT_GAP, self._least_reward)
        require(earned.value - earned.error - bound <= allowed, f"{what} is said to earn more than the proof allows")
        return Optimum(earned, bound)

    def _earned(self, plans: Mapping[str, FlowPlan], what: str) -> Earned:
        """What these plans earn, once they are known to fit the supply and to keep to the rules."""
        for name, sold in self._resources.items():
            taken = sum(plan.bundle.get(name, 0) for plan in plans.values())
            room = VERIFIED_USE_SLACK if sold.consumable else 0
            require(
                taken <= sold.supply * (VERIFIED_HELD_ROOM + room),
                f"{what} gives out more of {quoted(name)} than there is",
            )
        for literals, spare in self._counts:
            holding = [plans[each.agent].meets(each) if each.agent in plans else not each.times for each in literals]
            require(
                holding.count(False) <= spare or not any(e.agent in plans for e in literals), f"{what} breaks a rule"
            )
        return together(plan.earned for plan in plans.values())

    def _bound(self, proof: list[dict[str, Any]], absent: str | None) -> float:
        lacking = [sum(each.agent == absent and each.times > 0 for each in literals) for literals, _ in self._shared]
        supply = self._supply - np.pad(np.array(lacking, float), (len(self._resources), 0))

        def visit(step: dict[str, Any], boxes: dict[str, ProofBox]) -> tuple[float, list[dict[str, ProofBox]]]:
            own = math.inf
            if "prices" in step:
                given = [step["prices"].get(name, 0) for name in self._resources] + list(step.get("rule_prices", ()))
                prices = finite(given, supply.shape).clip(0)
                best = [self._surplus[name].best(prices, box) for name, box in boxes.items()]
                own = sum_up([*best, prices @ supply + rounding(len(supply)) * (prices @ abs(supply))])
            if "split" not in step:
                return own, []
            name, question = step["split"]
            block = self._surplus[name].block
            return own, [{**boxes, name: block.narrowed(boxes[name], question, yes)} for yes in (False, True)]

        return walk(proof, {name: each.block.whole for name, each in self._surplus.items() if name != absent}, visit)
