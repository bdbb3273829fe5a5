"""The linking constraints of the allocation MILP: a row for each resource, and one for each rule that names several
agents.

A rule is a resource too. Each of its literals that fails takes one unit, and the supply is the number that may fail.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distmech.auction.model import Resource
from distmech.auction.rules import Literal, Rule
from distmech.core.arrays import Floats
from distmech.core.tolerances import PLAN_ROOM, SUPPLY_ROOM
from distmech.mdp.amounts import common_step


class Requirements(NamedTuple):
    """What an agent makes public: the sets of held resources that it may need, and what it may use of consumables."""

    needs: Iterable[Mapping[str, float]]
    uses: Mapping[str, Floats] = {}
    any_amount: Sequence[str] = ()
    """Resources of which it may ask for amounts that it does not list."""


@dataclass(frozen=True)
class LinkingConstraints:
    """A resource is counted in its `unit`, a power of two near its largest need, and so is its `supply`. That is exact,
    and keeps the linear programs well scaled whether users count in grams or in tonnes. The rules come last."""

    resources: Mapping[str, Resource]
    unit: Floats
    supply: Floats
    """Less any remainder that no set of needs could take."""
    shared: Sequence[Sequence[Literal]]
    own: Mapping[str, Sequence[tuple[Sequence[Literal], int]]]
    """By agent, the rules that name no other: their literals, and how many may fail."""
    lowered: Collection[str] = ()
    """The resources of which some problem is given less than this supply."""

    @staticmethod
    def of(
        resources: Mapping[str, Resource],
        demands: Iterable[Requirements],
        rules: Sequence[Rule] = (),
        *,
        plain: bool = True,
    ) -> LinkingConstraints:
        """In a `plain` auction, every agent only holds resources."""
        amounts: dict[str, set[float]] = {name: set() for name in resources}
        takers, largest_use = Counter[str](), dict.fromkeys(resources, 0.0)
        unlisted = set[str]()
        for demand in demands:
            unlisted.update(demand.any_amount)
            needs = set[tuple[str, float]]().union(*(each.items() for each in demand.needs))
            takers.update({name for name, amount in needs if amount})
            for name, amount in needs:
                amounts[name].add(amount)
            for name, use in demand.uses.items():
                largest_use[name] = max(largest_use[name], float(use[use.argmax()]))
        unit, supply = [], []
        for name, resource in resources.items():
            steps = resource.lots if resource.consumable else amounts[name]
            wanted = [amount for amount in steps if 0 < amount <= resource.supply * SUPPLY_ROOM]
            size = max(wanted, default=0) or min(largest_use[name], resource.supply or math.inf) or 1.0
            unit.append(2.0 ** math.floor(math.log2(size)))
            if plain:
                supply.append(_plain_supply(resource.supply, wanted, takers[name]))
            else:
                supply.append(_rounded_down(resource.supply, 0 if name in unlisted else common_step(wanted)))
        shared, own = [], dict[str, list[tuple[Sequence[Literal], int]]]()
        for literals, least in (count for rule in rules for count in rule._counts()):
            if len({literal.agent for literal in literals}) > 1:
                shared.append(literals)
                supply.append(len(literals) - least)
                unit.append(1.0)
            else:
                own.setdefault(literals[0].agent, []).append((literals, len(literals) - least))
        return LinkingConstraints(resources, np.array(unit), np.array(supply) / np.array(unit), shared, own)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.resources)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.resources)}

    @cached_property
    def divisible(self) -> list[str]:
        """The consumables without lots."""
        return [name for name, resource in self.resources.items() if resource.consumable and not resource.lots]

    @cached_property
    def room(self) -> Floats:
        """How far a solver's plans may pass each row. Only what is consumed comes from a solver."""
        room = np.zeros(len(self.supply))
        consumed = [at for at, resource in enumerate(self.resources.values()) if resource.consumable]
        room[consumed] = PLAN_ROOM * (1 + self.supply[consumed])
        return room

    @cached_property
    def costs(self) -> dict[str, Floats]:
        """For each capacity, what one unit of each row takes of it."""
        costs: dict[str, Floats] = {}
        for at, resource in enumerate(self.resources.values()):
            for capacity, cost in resource.costs.items():
                if capacity not in costs:
                    costs[capacity] = np.zeros(len(self.supply))
                costs[capacity][at] = cost * self.unit[at]
        return costs

    @cached_property
    def ruled(self) -> set[str]:
        """The agents that share a rule with others."""
        return {literal.agent for literals in self.shared for literal in literals}

    def supply_without(self, agent: str) -> Floats:
        """An agent that is not there uses no action, so the literals that say it does fail."""
        if agent not in self.ruled:
            return self.supply
        failing = [sum(each.agent == agent and each.times > 0 for each in literals) for literals in self.shared]
        return np.asarray(self.supply - np.append(np.zeros(len(self.resources)), failing))

    def table(self, bundles: Sequence[Mapping[str, float]]) -> Floats:
        """Bundles in the user's own names and units, as rows."""
        rows = np.zeros((len(bundles), len(self.supply)))
        for row, bundle in zip(rows, bundles, strict=True):
            for name, amount in bundle.items():
                row[self.index[name]] = amount
        return rows / self.unit

    def named(self, bundle: Floats) -> dict[str, float]:
        """The resources in a row, in the user's own names and units."""
        taken = np.flatnonzero(bundle[: len(self.resources)] > 0).tolist()
        return {self.names[at]: as_written(float(bundle[at] * self.unit[at])) for at in taken}


def as_written(amount: float) -> float:
    """A whole amount as an integer."""
    return int(amount) if amount.is_integer() and amount < 2**53 else amount


def tidied(amount: float) -> float:
    """A consumed amount without its last digits, which are rounding."""
    return as_written(float(f"{amount:.13g}"))


def actions_named(rules: Sequence[Rule]) -> dict[str, list[str]]:
    """By agent."""
    named: dict[str, dict[str, None]] = {}
    for literal in (literal for rule in rules for literals, _ in rule._counts() for literal in literals):
        named.setdefault(literal.agent, {})[literal.action] = None
    return {agent: list(actions) for agent, actions in named.items()}


def _plain_supply(supply: float, wanted: list[float], takers: int) -> float:
    """No more than all the takers could hold. The certificates of plain auctions rely on exactly this rule."""
    if not wanted:
        return 0.0
    if all(amount.is_integer() for amount in wanted):
        step = float(math.gcd(*map(int, wanted)))
    else:
        step = wanted[0] if len(wanted) == 1 else 0.0
    return _rounded_down(min(supply, max(wanted) * takers), step)


def _rounded_down(supply: float, step: float) -> float:
    return step * math.floor(supply * SUPPLY_ROOM / step) if step else supply
