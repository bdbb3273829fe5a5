"""The claims of a constrained auction's certificate.

At any prices, no allocation earns more than the worth of the supply plus each agent's best surplus. A rule that names
several agents is priced like a resource, of which each literal that fails takes one unit.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from distmech.model.agents import Agent
from distmech.model.amounts import common_step
from distmech.model.arrays import Floats
from distmech.model.auction import Auction, Bidder
from distmech.model.errors import quoted
from distmech.model.listed import as_agent
from distmech.model.options import DEFAULT_GAP
from distmech.verification.bidder import ROOM, ROUNDING, finite, require
from distmech.verification.block import Block, Box, Count, most_gained
from distmech.verification.bounds import walk
from distmech.verification.plans import SLACK, Flows, Plan
from distmech.verification.verdict import Verdict

_EXACT = 2e-8


class _Surplus:
    """An agent's plans, divided into leaves. Each leaf is bounded by the least of the planes on its path."""

    def __init__(self, block: Block, valuation: Mapping[str, Any]) -> None:
        self.block, rows, nothing = block, block.rows(valuation["rows"], valuation["limits"]), 0 * block.flows.reward
        planes, leaves = [(math.inf, 0 * block.whole.lower)], list[tuple[Box, tuple[int, ...]]]()

        def visit(cell: dict[str, Any], state: tuple[Box, tuple[int, ...] | None]) -> tuple[float, list[Any]]:
            box, above = state
            if "ray" in cell:
                constant, gain = rows.plane(box, cell["ray"], nothing)
                above = None if constant + most_gained(gain, box.lower, box.upper) < 0 else above
            for multipliers in cell.get("duals", ()) if above is not None else ():
                above = (*(above or ()), len(planes))
                planes.append(rows.plane(box, multipliers, block.flows.reward))
            if "split" in cell:
                return 0, [(block.narrowed(box, cell["split"], yes), above) for yes in (False, True)]
            if above is not None:
                leaves.append((box, above))
            return 0, []

        walk(valuation["cells"], (block.whole, (0,)), visit)
        self._choices, counts = [box.choices for box, _ in leaves], [len(above) for _, above in leaves]
        self._leaf, self._first = np.arange(len(leaves)).repeat(counts), np.cumsum([0, *counts[:-1]])
        plane, shape = [at for _, above in leaves for at in above], (len(leaves), len(block.whole.lower))
        self._constant, self._gain = (np.array(column)[plane] for column in zip(*planes, strict=True))
        self._lower, self._upper = (
            np.reshape([getattr(b, end) for b, _ in leaves], shape) for end in ("lower", "upper")
        )

    def best(self, prices: Floats, within: Box) -> float:
        if not self._choices:
            return -math.inf
        lower, upper = np.maximum(self._lower, within.lower), np.minimum(self._upper, within.upper)
        cost, opposed = self.block.draws @ prices, {(pair, not yes) for pair, yes in within.choices}
        net = self._gain - cost + ROUNDING / 10 * (abs(self._gain) + cost)
        bounds = np.minimum.reduceat(
            self._constant + most_gained(net, lower[self._leaf], upper[self._leaf]), self._first
        )
        possible = (lower <= upper).all(axis=1) & np.array([opposed.isdisjoint(each) for each in self._choices])
        return float(bounds[possible].max(initial=-math.inf))


class ConstrainedClaims:
    def __init__(self, model: Auction, document: dict[str, Any]) -> None:
        self._resources, self._document, self._outcomes = model.resources, document, document["agents"]
        require(list(self._outcomes) == list(model.agents), "the certificate does not list the scenario's agents")
        self._counts: list[Count] = [
            (some, len(some) - least) for rule in model.rules for some, least in rule._counts()
        ]
        self._shared = [count for count in self._counts if len({literal.agent for literal in count[0]}) > 1]
        self._surplus, needed = dict[str, _Surplus](), dict[str, set[float]]()
        for name, given in model.agents.items():
            agent = as_agent(given, model.resources) if isinstance(given, Bidder) else given
            assert isinstance(agent, Agent)
            own = [count for count in self._counts if all(literal.agent == name for literal in count[0])]
            flows, valuation = Flows(name, agent, model.resources), document["valuations"][name]
            if "steps" in valuation:
                flows.limit_steps(valuation["steps"])
            self._surplus[name] = _Surplus(Block(name, flows, own, self._shared), valuation)
            for resource, amount in (need for needs in agent.needs.values() for need in needs.items()):
                needed.setdefault(resource, set()).add(amount)
        usable = []
        for name, sold in model.resources.items():
            step = common_step(n for n in sold.lots or needed.get(name, ()) if 0 < n <= sold.supply * ROOM)
            usable.append(step * math.floor(sold.supply * ROOM / step) if step else sold.supply)
        self._supply = np.array([*usable, *(spare for _, spare in self._shared)], float)
        self._plans = {name: self._plan(name, outcome) for name, outcome in self._outcomes.items()}
        rewards = np.concatenate([abs(each.block.flows.reward) for each in self._surplus.values()])
        self._value, self._gap = sum(plan.value for plan in self._plans.values()), float(finite(document["gap"]))
        least = rewards[rewards > 0].min() if rewards.any() else 1.0
        self._exact = _EXACT * (sum(abs(plan.value) for plan in self._plans.values()) + least)

    def check(self) -> Verdict:
        optimal, truthful = self._document["optimal"], self._document["truthful"]
        require(type(optimal) is bool and type(truthful) is bool, "`optimal` and `truthful` must be true or false")
        self._earned(self._plans, "the allocation")
        for name, plan in self._plans.items():
            stated = float(finite(self._outcomes[name]["value"]))
            said = f"agent {quoted(name)} earns {plan.value:.10g}, not {stated:.10g}"
            require(abs(stated - plan.value) <= self._exact, said)
        bound = self._bound(self._document["problems"][0]["proof"], None)
        require(self._value - bound <= 10 * self._tolerance, "the plans are said to earn more than the proof allows")
        bound = max(bound, self._value)
        if optimal or truthful:
            self._require_close(self._value, bound, "the allocation")
        if truthful:
            require(self._gap <= DEFAULT_GAP, "the gap is too wide for truthful payments")
            for name in self._plans:
                self._check_payment(name)
        return Verdict(
            accepted=True,
            value=self._value,
            bound=bound if bound < math.inf else None,
            optimal=optimal and bool(bound - self._value <= DEFAULT_GAP * abs(self._value) + self._exact),
            truthful=truthful,
        )

    def _check_payment(self, name: str) -> None:
        """An agent pays what the others would earn without it, less what they earn now."""
        outcome, own, due, who = self._outcomes[name], self._plans[name], 0.0, f"agent {quoted(name)}"
        if "problem" in outcome or any(own.bundle.values()) or any(e.agent == name for c in self._shared for e in c[0]):
            problem = self._document["problems"][outcome["problem"]]
            require(problem["absent"] == name, f"{who} cites another's problem")
            changes = {
                other: self._plan(other, self._document["plans"][at]) for other, at in problem["changes"].items()
            }
            plans = {other: plan for other, plan in (self._plans | changes).items() if other != name}
            others = self._earned(plans, f"the allocation without {who}")
            self._require_close(others, self._bound(problem["proof"], name), f"the allocation without {who}")
            due = others - (self._value - own.value)
        paid = float(finite(outcome["payment"]))
        require(abs(paid - due) <= self._tolerance, f"{who} should pay {due:.10g}, not {paid:.10g}")

    def _plan(self, name: str, plan: Mapping[str, Any]) -> Plan:
        return self._surplus[name].block.flows.plan(plan)

    def _earned(self, plans: Mapping[str, Plan], what: str) -> float:
        """What these plans earn, once they are known to fit the supply and to keep to the rules."""
        require(sum(plan.error for plan in plans.values()) <= 10 * self._exact, f"the visits of {what} are not exact")
        for name, sold in self._resources.items():
            taken, room = sum(plan.bundle.get(name, 0) for plan in plans.values()), SLACK if sold.consumable else 0
            require(taken <= sold.supply * (ROOM + room), f"{what} gives out more of {quoted(name)} than there is")
        for literals, spare in self._counts:
            holding = [plans[each.agent].meets(each) if each.agent in plans else not each.times for each in literals]
            require(
                holding.count(False) <= spare or not any(e.agent in plans for e in literals), f"{what} breaks a rule"
            )
        return sum(plan.value for plan in plans.values())

    def _bound(self, proof: list[dict[str, Any]], absent: str | None) -> float:
        lacking = [sum(each.agent == absent and each.times > 0 for each in literals) for literals, _ in self._shared]
        supply = self._supply - np.pad(np.array(lacking, float), (len(self._resources), 0))

        def visit(step: dict[str, Any], boxes: dict[str, Box]) -> tuple[float, list[dict[str, Box]]]:
            own = math.inf
            if "prices" in step:
                given = [step["prices"].get(name, 0) for name in self._resources] + list(step.get("rule_prices", ()))
                prices = finite(given, supply.shape).clip(0)
                best = np.array([self._surplus[name].best(prices, box) for name, box in boxes.items()])
                rounding = ROUNDING * (prices @ supply + abs(best).sum())
                own = -math.inf if (best == -math.inf).any() else float(prices @ supply + best.sum() + rounding)
            if "split" not in step:
                return own, []
            name, question = step["split"]
            block = self._surplus[name].block
            return own, [{**boxes, name: block.narrowed(boxes[name], question, yes)} for yes in (False, True)]

        return walk(proof, {name: each.block.whole for name, each in self._surplus.items() if name != absent}, visit)

    @property
    def _tolerance(self) -> float:
        return float(self._gap * abs(self._value) + self._exact)

    def _require_close(self, value: float, bound: float, what: str) -> None:
        require(bound - value <= self._tolerance, f"{what} earns {value:.10g}, but the proof allows up to {bound:.10g}")
