"""The bids of a group of agents, stacked so that one array operation serves them all.

Actions with the same needs form a *need set*. A bundle opens the need sets whose needs it covers; need set 0 needs
nothing. With the open need sets fixed, an agent's part of the allocation problem is a linear program with a row for
each state.
"""

from __future__ import annotations

import abc
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from distmech.auction.linking import LinkingConstraints
from distmech.core.arrays import Bools, Floats, Ints, offsets, owners, spans
from distmech.core.tolerances import MDP_DUALITY, SUPPLY_ROOM
from distmech.mdp.chain import Evaluation
from distmech.optimize.certificate import Condition, require, require_array
from distmech.optimize.program import Infeasible, PrimalDual
from distmech.runtime.fault_injection import Change

Choices = NDArray[np.int32]
"""Bases end to end: for each row of each program, a choice of column. In an MDP, that is a policy."""


_AGENT_AXES = {
    **dict.fromkeys(["cost", "limit", "supplied", "columns", "horizon", "horizon_proved", "least_reward"], 0),
    **dict.fromkeys(["need_set_resource", "need_set_amount", "need_set_real"], 1),
    "need_set_cost": 2,
}
"""The arrays of `Bids` that have an axis for the agents, and which axis that is."""


class Holder(Protocol):
    """What an agent that only holds resources makes public."""

    @property
    def _need_sets(self) -> Mapping[str, Mapping[str, float]]: ...

    @property
    def capacity(self) -> Mapping[str, float]: ...


@dataclass(frozen=True)
class Plans:
    """Primal/dual pairs of several programs, row by row and end to end.

    The primal solution puts each `occupancy` on the column that `policy` chooses. `values` is the dual.
    """

    policy: Choices
    occupancy: Floats
    values: Floats

    def tampered(self, change: Change) -> object:
        pair = change(PrimalDual(self.occupancy, self.values))
        return Plans(self.policy, pair.primal, pair.dual) if isinstance(pair, PrimalDual) else pair

    @staticmethod
    def join(parts: Sequence[Plans]) -> Plans:
        return Plans(
            np.concatenate([part.policy for part in parts]),
            np.concatenate([part.occupancy for part in parts]),
            np.concatenate([part.values for part in parts]),
        )


@dataclass(frozen=True)
class Worth:
    """What plans show, for each program."""

    bound: Floats
    """No policy of the allowed need sets earns more."""
    use: Floats
    """Program × need set: the occupancy, which is above zero for every need set that the plan could ever need."""


@dataclass(frozen=True, kw_only=True)
class Bids(abc.ABC):
    """Arrays are padded to the largest agent: spare need sets need nothing, and spare needs repeat a need set's
    first."""

    need_set_resource: Ints
    """Need × agent × need set."""
    need_set_amount: Floats
    need_set_real: Bools
    """False for a spare need."""
    need_set_cost: Floats
    """Capacity × need × agent × need set: the cost of one unit, or zero for a spare need."""
    cost: Floats
    """Agent × capacity × resource."""
    limit: Floats
    """Agent × capacity."""
    supplied: Bools
    """Agent × need set: whether the supply could cover it."""
    first_state: Ints
    columns: Ints
    """For each agent, how many its program has."""
    fallback: Ints
    """A basis that needs nothing, to start from."""
    horizon: Floats
    """For each agent, the most that a best plan's occupancy sums to."""
    horizon_proved: Bools
    """False where that is only assumed."""
    least_reward: Floats
    """For each agent, the size of its smallest reward other than zero, as a floor for relative tolerances."""

    @abc.abstractmethod
    def solve(self, agent: Ints, allowed: Bools, warm: Choices) -> tuple[Plans, Worth]:
        """Solve each agent's program over its `allowed` need sets, starting from as much of `warm` as is allowed."""

    @abc.abstractmethod
    def check(self, agent: Ints, allowed: Bools, plans: Plans, *, strict: bool = True) -> Worth:
        """Accept plans only if they prove their own optimality, by products alone. Raises Rejected otherwise.

        The bounds are charged for the dual's residual, so they hold even when `strict` is off and it may be large.
        """

    @abc.abstractmethod
    def evaluate(self, agent: Ints, plans: Plans) -> Evaluation:
        """What checked plans earn, worked out apart from the values that they claim."""

    def select(self, agents: Ints) -> Self:
        """The bids of these agents alone."""
        if np.array_equal(agents, np.arange(self.agents)):
            return self
        arrays = {name: getattr(self, name).take(agents, axis) for name, axis in _AGENT_AXES.items()}
        first_state, fallback = offsets(self.states(agents)), self.free_policies(agents).astype(np.intp)
        return replace(self, **arrays, first_state=first_state, fallback=fallback, **self._selected(agents))

    def joined(self, other: Self) -> Self:
        """These bids, and then the others, which were selected from the same stack."""
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)], axis)
            for name, axis in (_AGENT_AXES | {"fallback": 0}).items()
        }
        first_state = np.append(self.first_state, self.first_state[-1] + other.first_state[1:])
        return replace(self, **arrays, first_state=first_state, **self._joined(other))

    @abc.abstractmethod
    def _selected(self, agents: Ints) -> dict[str, Any]:
        """The subclass's own fields."""

    @abc.abstractmethod
    def _joined(self, other: Self) -> dict[str, Any]: ...

    @property
    def agents(self) -> int:
        return len(self.limit)

    @property
    def need_sets(self) -> int:
        return int(self.supplied.shape[1])

    @property
    def resources(self) -> int:
        return int(self.cost.shape[2])

    def allowance(self, stake: Floats) -> Floats:
        """How far a dual solution may be from proving a plan whose rewards, in size, add up to `stake`."""
        return MDP_DUALITY * (stake + self._floor)

    @cached_property
    def _floor(self) -> float:
        return min(float(self.least_reward[self.least_reward > 0].min()), 1) / 100 if self.least_reward.any() else 0.0

    def states(self, agent: Ints) -> Ints:
        """How many states each of these agents has."""
        return self.first_state[agent + 1] - self.first_state[agent]

    def size(self, agent: Ints) -> Ints:
        """A measure of the work in one of each agent's programs."""
        return self.columns[agent] + self.need_set_amount[:, 0].size

    def free_policies(self, agent: Ints) -> Choices:
        """The fallbacks of these agents, end to end."""
        return self.fallback[spans(self.first_state[agent], self.states(agent))].astype(np.int32)

    def missing(self, agent: Ints, held: Floats) -> Floats:
        """Need × bundle × need set: how much more each need set takes than is held."""
        at = self.need_set_resource.take(agent, 1) + (np.arange(len(agent)) * self.resources)[:, None]
        return np.asarray(np.maximum(self.need_set_amount.take(agent, 1) - held.ravel()[at], 0))

    def opened(self, agent: Ints, held: Floats) -> Bools:
        """Bundle × need set: whether the bundle covers the need set."""
        return np.asarray(~self.missing(agent, held).any(axis=0))

    def covering(self, agent: Ints, need_sets: Bools) -> Floats:
        """For each row of `need sets`, the least bundle that opens them."""
        (row, need_set), bundle = need_sets.nonzero(), np.zeros((len(agent), self.resources))
        resource, amount = (
            self.need_set_resource[:, agent[row], need_set],
            self.need_set_amount[:, agent[row], need_set],
        )
        np.maximum.at(bundle.reshape(-1), (row * self.resources + resource).ravel(), amount.ravel())
        return bundle

    def room(self, agent: Ints, held: Floats) -> Floats:
        """Bundle × capacity: what is left, which is negative if the bundle does not fit."""
        return np.asarray(self.limit[agent] - np.einsum("bcr,br->bc", self.cost[agent], held))

    def within_reach(self, agent: Ints, held: Floats) -> Bools:
        """Bundle × need set: whether the bundle would still fit with that one need set added."""
        extra = (self.need_set_cost.take(agent, 2) * self.missing(agent, held)).sum(axis=1)
        return np.asarray((extra <= self.room(agent, held).T[:, :, None]).all(axis=0) & self.supplied[agent])

    def require_shape(self, agent: Ints, plans: object) -> None:
        # An agent can always do without resources, so no program of its own is infeasible.
        require(type(plans) is not Infeasible, Condition.RAY)
        require(type(plans) is Plans, Condition.SHAPE)
        rows = (int(self.states(agent).sum()),)
        for name, kind in ("policy", np.int32), ("occupancy", np.float64), ("values", np.float64):
            require_array(getattr(plans, name), kind, rows)


def need_set_numbers(agent: Holder, actions: Sequence[str]) -> tuple[list[int], list[str]]:
    """Each action's need set, numbered in the order of appearance, and the first action of each need set after the free
    one."""
    numbers: dict[frozenset[tuple[str, float]], int] = {frozenset(): 0}
    need_sets, examples = [], list[str]()
    for action in actions:
        if not (needs := agent._need_sets.get(action)):
            need_sets.append(0)
            continue
        need_set = frozenset(needs.items() if all(needs.values()) else (need for need in needs.items() if need[1]))
        need_sets.append(numbers.setdefault(need_set, len(numbers)))
        if need_sets[-1] > len(examples):
            examples.append(action)
    return need_sets, examples


def need_set_arrays(
    agents: Sequence[Holder], examples: Sequence[list[str]], linking: LinkingConstraints
) -> dict[str, Any]:
    """The fields of `Bids` that say what can be held."""
    needs = [agent._need_sets[action] for agent, actions in zip(agents, examples, strict=True) for action in actions]
    named = np.fromiter(map(linking.index.__getitem__, itertools.chain.from_iterable(needs)), np.intp)
    amounts = np.fromiter(itertools.chain.from_iterable(each.values() for each in needs), float)
    first_set, is_needed = offsets(list(map(len, examples))), amounts > 0
    # Each need's place among all need sets, and from that its slot, its agent and its need set.
    owner = owners(offsets(list(map(len, needs))))[is_needed]
    slot, at = np.arange(len(owner)) - owner.searchsorted(owner), owners(first_set)[owner]
    where = slot, at, 1 + owner - first_set[at]
    shape = (slot.max(initial=-1) + 1, len(agents), 1 + max(map(len, examples)))
    resource, amount = np.zeros(shape, np.intp), np.zeros(shape)
    resource[where] = named[is_needed]
    amount[where] = (amounts / linking.unit[named])[is_needed]
    real = amount > 0
    resource, amount = np.where(real, resource, resource[:1]), np.where(real, amount, amount[:1])

    capacities = max(len(agent.capacity) for agent in agents)
    cost, limit = np.zeros((len(agents), capacities, len(linking.supply))), np.zeros((len(agents), capacities))
    for place, agent in enumerate(agents):
        for capacity, (name, most) in enumerate(agent.capacity.items()):
            cost[place, capacity], limit[place, capacity] = linking.costs[name], most * SUPPLY_ROOM
    return {
        "need_set_resource": resource,
        "need_set_amount": amount,
        "need_set_real": real,
        "need_set_cost": cost.transpose(1, 0, 2)[:, np.arange(len(agents))[:, None], resource] * real,
        "cost": cost,
        "limit": limit,
        "supplied": (amount <= linking.supply[resource] * SUPPLY_ROOM).all(axis=0),
    }
