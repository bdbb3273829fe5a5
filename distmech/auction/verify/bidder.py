"""What state values prove about an agent of a plain auction, and about the cells of its bundles."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distmech.auction.model import Agent, Resource
from distmech.auction.verify.arithmetic import WorkBudget
from distmech.auction.verify.duality import StepLimit, gain_in_reach, upper_bounds
from distmech.auction.verify.dynamics import OWN_REWARD, Dynamics
from distmech.auction.verify.evaluation import Earned, from_values, precisely
from distmech.auction.verify.verdict import LARGEST_NUMBER, finite, require
from distmech.core.arrays import Bools, Floats
from distmech.core.errors import quoted
from distmech.core.tolerances import STATED_VECTOR_MATCH, VERIFIED_HELD_ROOM

_NUMBERS_AT_ONCE = 1 << 19
"""Cells are checked in batches of about this many numbers, which stay in the processor's cache."""


@dataclass(frozen=True)
class HeldPlan:
    """A deterministic policy, as the pairs that are `chosen`, with the bundle that it needs."""

    bidder: PlainAgent
    bundle: Floats
    chosen: Bools
    earned: Earned

    @cached_property
    def magnitude(self) -> float:
        """In full, which state values do not show."""
        return self.bidder.evaluate(self.chosen).magnitude


class PlainAgent:
    """An agent's model as arrays, with bundles as rows over the auction's resources."""

    def __init__(self, name: str, agent: Agent, resources: Mapping[str, Resource], budget: WorkBudget) -> None:
        self.name, self.mdp, self._index = quoted(name), agent.mdp, {each: at for at, each in enumerate(resources)}
        self.dynamics, self.budget = Dynamics(agent.mdp), budget
        self._step_limit = StepLimit(self.dynamics) if agent.mdp.discount == 1 else None
        self.action = {action: at for at, action in enumerate(agent.mdp.actions)}
        self.activity = {name: at for at, name in enumerate(agent._activities.names)}
        self.pair_activity = agent._activities.of_pair
        self.needs = np.array([self.row(agent._need_sets.get(name, {})) for name in self.activity])
        self.supply = np.array([resource.supply for resource in resources.values()], float)
        costs = [[resource.costs.get(capacity, 0) for capacity in agent.capacity] for resource in resources.values()]
        self.cost = np.array(costs, float).reshape(len(resources), len(agent.capacity))
        self.limit = np.array(list(agent.capacity.values())) * VERIFIED_HELD_ROOM

    def row(self, amounts: Mapping[str, float]) -> Floats:
        row = np.zeros(len(self._index))
        for name, amount in amounts.items():
            row[self._index[name]] = amount
        require(((row >= 0) & (row < LARGEST_NUMBER)).all(), "an amount or a price is negative, or is not finite")
        return row

    def fits(self, bundles: Floats) -> Bools:
        on_sale = (bundles <= self.supply * VERIFIED_HELD_ROOM).all(axis=-1)
        return np.asarray((bundles @ self.cost <= self.limit).all(axis=-1) & on_sale)

    def upper(self, values: Floats, allowed: Bools) -> Floats:
        """For each row of state values, a bound on what any policy of the allowed actions earns."""
        bounds = upper_bounds(
            self.dynamics, OWN_REWARD, values.T, allowed.T[self.pair_activity], self.budget, self._step_limit
        )
        understated = bounds - values @ self.dynamics.start - self.budget.accuracy
        for at in np.flatnonzero(understated > STATED_VECTOR_MATCH * abs(bounds)).tolist():
            self._require_nearly_feasible(values[at], allowed[at, self.pair_activity])
        return bounds

    def _require_nearly_feasible(self, values: Floats, allowed: Bools) -> None:
        dynamics = self.dynamics
        advantage = dynamics.advantage(OWN_REWARD, values[:, None])[0][:, 0]
        size = dynamics.reward_size + dynamics.moves @ abs(values) + abs(values[dynamics.pair_state])
        wrong = dynamics.reached(allowed) & (advantage > STATED_VECTOR_MATCH * size + self.budget.accuracy)
        require(not wrong.any(), f"some state values of agent {self.name} are not dual feasible")

    def plan(self, plan: Mapping[str, Any]) -> HeldPlan:
        """Raises Refuted unless the policy ends, runs on its bundle and has the stated values."""
        dynamics, actions = self.dynamics, np.array([self.action[action] for action in plan["policy"]])
        require(len(actions) == dynamics.states, f"a policy of agent {self.name} does not cover every state")
        chosen = self.mdp.pair_action == actions[dynamics.pair_state]
        require(chosen.sum() == len(actions), f"a policy of agent {self.name} takes an action that its state lacks")
        require(dynamics.ends(chosen), f"a policy of agent {self.name} never ends")
        bundle = self.row(plan["bundle"])
        require(
            (bundle == self.needs[self.pair_activity[chosen]].max(axis=0)).all(),
            f"a bundle of agent {self.name} is not what its policy needs",
        )
        require(self.fits(bundle), f"a bundle of agent {self.name} does not fit its capacity")
        values = finite(plan["values"], (dynamics.states,))
        earned = from_values(dynamics, chosen, values, self.budget.accuracy, self._step_limit) or self.evaluate(chosen)
        stated = float(dynamics.start @ values)
        require(
            abs(stated - earned.value) <= STATED_VECTOR_MATCH * earned.magnitude + self.budget.accuracy,
            f"a policy of agent {self.name} earns {earned.value:.10g}, but its state values say {stated:.10g}",
        )
        return HeldPlan(self, bundle, chosen, earned)

    def evaluate(self, chosen: Bools) -> Earned:
        return precisely(self.dynamics, chosen.astype(float), self.budget, f"a policy of agent {self.name}")[0]

    def gain_in_reach(self, enough: float) -> float:
        return gain_in_reach(self.dynamics, self.dynamics.reward, self.fits(self.needs)[self.pair_activity], enough)


def leaves(bidder: PlainAgent, cells: list[dict[str, Any]]) -> tuple[Floats, Floats]:
    """The least bundles and the bounds. The verifier makes the children, so no bundle can drop out.

    A cell split along actions a1..an has a child i that holds what a1..a(i-1) need and not all that ai needs, and a
    last part that holds all of it. A child that is not listed as a cell is a leaf, with its parent's bound.
    """
    needs = bidder.needs
    covers = [np.asarray((needs >= each).all(axis=1)) for each in needs]
    parts: dict[Any, tuple[Floats, Any, int]] = {None: (np.zeros(needs.shape[1]), np.zeros(len(needs), bool), -1)}
    solved = []
    for number, cell in enumerate(cells):
        place = None if cell["parent"] is None else tuple(cell["parent"])
        require(place in parts, f"cell {number} of agent {bidder.name} is no open child of an earlier cell")
        held, banned, _ = parts.pop(place)
        solved.append((held, banned))
        for rank, name in enumerate(cell["split"]):
            action = bidder.activity[name]
            parts[number, rank] = held, banned | covers[action], number
            held = np.maximum(held, needs[action])
        parts[number, len(cell["split"])] = held, banned, number
    require(None not in parts, f"agent {bidder.name} has no cells")

    held, banned = map(np.array, zip(*solved, strict=True))
    values = finite([cell["values"] for cell in cells], (len(cells), len(bidder.mdp.states)))
    step = max(_NUMBERS_AT_ONCE // (needs.size + bidder.dynamics.pairs + bidder.dynamics.moves.nnz), 1)
    bounds = []
    for start in range(0, len(cells), step):
        batch = slice(start, start + step)
        allowed = bidder.fits(np.maximum(held[batch, None], needs)) & ~banned[batch]
        bounds.append(bidder.upper(values[batch], allowed))
    held, banned, parent = map(np.array, zip(*parts.values(), strict=True))
    possible = bidder.fits(held)
    for action in np.flatnonzero(banned.any(axis=0)).tolist():
        wanted = np.flatnonzero(needs[action])
        possible &= ~(banned[:, action] & (held[:, wanted] >= needs[action, wanted]).all(axis=1))
    return held[possible], np.concatenate(bounds)[parent[possible]]
