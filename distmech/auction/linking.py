"""What the agents share: a row for each resource, and one for each rule that names several agents.

A rule is a resource too. Each of its literals that fails takes one unit, and the supply is the number that may fail.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distmech.auction.model import Resource
from distmech.auction.rules import Literal, Rule
from distmech.core.arrays import Floats
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.mdp.amounts import common_step


@dataclass(frozen=True)
class Links:
    """A resource is counted in its `unit`, a power of two, and so is its `supply`. The rules come last."""

    resources: Mapping[str, Resource]
    unit: Floats
    supply: Floats
    shared: Sequence[Sequence[Literal]]
    own: Mapping[str, Sequence[tuple[Sequence[Literal], int]]]
    """By agent, the rules that name no other: their literals, and how many may fail."""

    @staticmethod
    def of(
        resources: Mapping[str, Resource],
        rules: Sequence[Rule],
        amounts: Mapping[str, set[float]],
        sizes: Mapping[str, float],
    ) -> Links:
        """`amounts` has all that is needed of each held resource, and `sizes` the largest use of each consumable."""
        unit, supply = [], []
        for name, resource in resources.items():
            steps = resource.lots if resource.consumable else amounts.get(name, ())
            wanted = [amount for amount in steps if 0 < amount <= resource.supply * SUPPLY_ROOM]
            size = max(wanted, default=0) or min(sizes.get(name, 0), resource.supply or math.inf) or 1.0
            unit.append(2.0 ** math.floor(math.log2(size)))
            step = common_step(wanted)
            supply.append(step * math.floor(resource.supply * SUPPLY_ROOM / step) if step else resource.supply)
        shared, own = [], dict[str, list[tuple[Sequence[Literal], int]]]()
        for literals, least in (count for rule in rules for count in rule._counts()):
            if len({literal.agent for literal in literals}) > 1:
                shared.append(literals)
                supply.append(len(literals) - least)
                unit.append(1.0)
            else:
                own.setdefault(literals[0].agent, []).append((literals, len(literals) - least))
        return Links(resources, np.array(unit), np.array(supply) / np.array(unit), shared, own)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.resources)}

    @cached_property
    def divisible(self) -> list[str]:
        """The consumables without lots."""
        return [name for name, resource in self.resources.items() if resource.consumable and not resource.lots]

    @cached_property
    def ruled(self) -> set[str]:
        """The agents that share a rule with others."""
        return {literal.agent for literals in self.shared for literal in literals}

    def without(self, agent: str) -> Floats:
        """What an agent takes by being absent: it uses no action, so the literals that say it does fail."""
        taken = [sum(each.agent == agent and each.times > 0 for each in literals) for literals in self.shared]
        return np.append(np.zeros(len(self.resources)), taken)

    def named(self, draw: Floats) -> dict[str, float]:
        """The resources in a row, in the user's own names and units."""
        amounts = zip(self.resources, (draw * self.unit).tolist(), strict=False)
        return {name: int(n) if n.is_integer() and n < 2**53 else n for name, n in amounts if n > 0}


def actions_named(rules: Sequence[Rule]) -> dict[str, list[str]]:
    """By agent."""
    named: dict[str, dict[str, None]] = {}
    for literal in (literal for rule in rules for literals, _ in rule._counts() for literal in literals):
        named.setdefault(literal.agent, {})[literal.action] = None
    return {agent: list(actions) for agent, actions in named.items()}
