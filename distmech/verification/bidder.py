"""What a vector of state values proves about an agent."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from distmech.model.arrays import Bools, Floats
from distmech.model.auction import Agent, Resource
from distmech.model.errors import quoted

ROOM = 1 + 1e-12
ROUNDING = 1e-13
UNDISCOUNTED_STEPS = 1e6
"""Without a discount, a residual is charged for this many steps."""
_MOST_CHARGE = 1e-7
"""Beyond this share of a bound, a residual is no rounding error."""


class Refuted(Exception):
    """The certificate does not prove what it says."""


def require(holds: Any, reason: str) -> None:
    if not holds:
        raise Refuted(reason)


def finite(numbers: Any, shape: tuple[int, ...] = ()) -> Floats:
    array = np.array(numbers, float)
    require(array.shape == shape and (abs(array) < 1e151).all(), "a number is missing, or is not finite")
    return array


class Bidder:
    """An agent's model as arrays, with bundles as rows over the auction's resources."""

    def __init__(self, name: str, agent: Agent, resources: Mapping[str, Resource]) -> None:
        self.name, self.mdp, self._index = quoted(name), agent.mdp, {each: at for at, each in enumerate(resources)}
        self.action = {action: at for at, action in enumerate(agent.mdp.actions)}
        self.needs = np.array([self.row(agent.needs.get(action, {})) for action in self.action])
        self.supply = np.array([resource.supply for resource in resources.values()]) * ROOM
        costs = [[resource.costs.get(capacity, 0) for capacity in agent.capacity] for resource in resources.values()]
        self.cost = np.array(costs, float).reshape(len(resources), len(agent.capacity))
        self.limit = np.array(list(agent.capacity.values())) * ROOM
        rewards = abs(agent.mdp.flow.reward[agent.mdp.flow.reward != 0])
        self.least_reward = float(rewards.min()) if rewards.size else 0.0
        self._steps = 1 / (1 - agent.mdp.discount) if agent.mdp.discount < 1 else UNDISCOUNTED_STEPS

    def row(self, amounts: Mapping[str, float]) -> Floats:
        row = np.zeros(len(self._index))
        for name, amount in amounts.items():
            row[self._index[name]] = amount
        require(((row >= 0) & (row < 1e151)).all(), "an amount or a price is negative, or is not finite")
        return row

    def fits(self, bundles: Floats) -> Bools:
        return np.asarray((bundles @ self.cost <= self.limit).all(axis=-1) & (bundles <= self.supply).all(axis=-1))

    def upper(self, values: Floats, allowed: Bools) -> Floats:
        """For each row of state values, a bound on what any policy of the allowed actions earns (weak duality)."""
        advantage, noise = self._advantage(values)
        excess = np.where(allowed[:, self.mdp.pair_action], advantage - noise, 0).max(axis=1, initial=0)
        claimed, charge = values @ self.mdp.flow.start, self._steps * excess
        small = charge <= _MOST_CHARGE * (abs(claimed) + self.least_reward)
        require(small.all(), f"some state values of agent {self.name} are not dual feasible")
        return np.asarray(claimed + charge)

    def plan(self, plan: Mapping[str, Any]) -> tuple[Floats, float, float]:
        """A plan's bundle, what its policy earns, and how far off that may be."""
        flow, actions = self.mdp.flow, np.array([self.action[action] for action in plan["policy"]])
        require(len(actions) == len(flow.start), f"a policy of agent {self.name} does not cover every state")
        chosen = self.mdp.pair_action == actions[flow.pair_state]
        require(chosen.sum() == len(actions), f"a policy of agent {self.name} takes an action that its state lacks")
        require(self.mdp.discount < 1 or flow.way_out(chosen).min() >= 0, f"a policy of agent {self.name} never ends")
        bundle = self.row(plan["bundle"])
        require(
            (bundle == self.needs[actions].max(axis=0)).all(),
            f"a bundle of agent {self.name} is not what its policy needs",
        )
        require(self.fits(bundle), f"a bundle of agent {self.name} does not fit its capacity")
        values = finite([plan["values"]], (1, len(actions)))
        advantage, noise = self._advantage(values)
        error = self._steps * (abs(advantage) - noise)[0, chosen].max(initial=0)
        return bundle, float(values[0] @ flow.start), float(error)

    def _advantage(self, values: Floats) -> tuple[Floats, Floats]:
        """How much each pair earns beyond its state's value, and how much of that the arithmetic could explain."""
        flow, here = self.mdp.flow, values[:, self.mdp.flow.pair_state]
        ahead, size = (flow.moves @ values.T).T, (flow.moves @ abs(values).T).T
        return flow.reward + ahead - here, ROUNDING * (abs(flow.reward) + size + abs(here))
