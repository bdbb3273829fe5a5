"""What a vector of state values proves about an agent of a plain auction."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distmech.auction.model import Agent, Resource
from distmech.auction.verify.arithmetic import Effort
from distmech.auction.verify.ceilings import StepLimit, ceilings, gain_in_reach
from distmech.auction.verify.dynamics import OWN_REWARD, Dynamics
from distmech.auction.verify.evaluation import Earned, from_values, precisely
from distmech.auction.verify.verdict import LARGEST_NUMBER, finite, require
from distmech.core.arrays import Bools, Floats
from distmech.core.errors import quoted
from distmech.core.tolerances import STATED_VECTOR_MATCH, VERIFIED_HELD_ROOM


@dataclass(frozen=True)
class HeldPlan:
    """A deterministic policy, as the pairs that are `chosen`, with the bundle that it needs."""

    bidder: Bidder
    bundle: Floats
    chosen: Bools
    earned: Earned

    @cached_property
    def magnitude(self) -> float:
        """In full, which state values do not show."""
        return self.bidder.evaluate(self.chosen).magnitude


class Bidder:
    """An agent's model as arrays, with bundles as rows over the auction's resources."""

    def __init__(self, name: str, agent: Agent, resources: Mapping[str, Resource], effort: Effort) -> None:
        self.name, self.mdp, self._index = quoted(name), agent.mdp, {each: at for at, each in enumerate(resources)}
        self.dynamics, self.effort = Dynamics(agent.mdp), effort
        self._step_limit = StepLimit(self.dynamics) if agent.mdp.discount == 1 else None
        self.action = {action: at for at, action in enumerate(agent.mdp.actions)}
        self.needs = np.array([self.row(agent.needs.get(action, {})) for action in self.action])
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
        bounds = ceilings(
            self.dynamics, OWN_REWARD, values.T, allowed.T[self.mdp.pair_action], self.effort, self._step_limit
        )
        understated = bounds - values @ self.dynamics.start - self.effort.accuracy
        for at in np.flatnonzero(understated > STATED_VECTOR_MATCH * abs(bounds)).tolist():
            self._require_nearly_feasible(values[at], allowed[at, self.mdp.pair_action])
        return bounds

    def _require_nearly_feasible(self, values: Floats, allowed: Bools) -> None:
        dynamics = self.dynamics
        advantage = dynamics.advantage(OWN_REWARD, values[:, None])[0][:, 0]
        size = dynamics.reward_size + dynamics.moves @ abs(values) + abs(values[dynamics.pair_state])
        wrong = dynamics.reached(allowed) & (advantage > STATED_VECTOR_MATCH * size + self.effort.accuracy)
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
            (bundle == self.needs[actions].max(axis=0)).all(),
            f"a bundle of agent {self.name} is not what its policy needs",
        )
        require(self.fits(bundle), f"a bundle of agent {self.name} does not fit its capacity")
        values = finite(plan["values"], (dynamics.states,))
        earned = from_values(dynamics, chosen, values, self.effort.accuracy, self._step_limit) or self.evaluate(chosen)
        stated = float(dynamics.start @ values)
        require(
            abs(stated - earned.value) <= STATED_VECTOR_MATCH * earned.magnitude + self.effort.accuracy,
            f"a policy of agent {self.name} earns {earned.value:.10g}, but its state values say {stated:.10g}",
        )
        return HeldPlan(self, bundle, chosen, earned)

    def evaluate(self, chosen: Bools) -> Earned:
        return precisely(self.dynamics, chosen.astype(float), self.effort, f"a policy of agent {self.name}")[0]

    def gain_in_reach(self, enough: float) -> float:
        return gain_in_reach(self.dynamics, self.dynamics.reward, self.fits(self.needs)[self.mdp.pair_action], enough)
