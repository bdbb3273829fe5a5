"""The resources of an auction, as arrays."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from distmech.model.arrays import Floats
from distmech.model.auction import Auction

ROOM = 1 + 1e-12
"""Supplies and capacities are compared with this much room, so that 0.1 + 0.2 fits in 0.3."""


@dataclass(frozen=True)
class Goods:
    """Inside the solvers a resource is counted in its `unit`, a power of two near its largest need. That is exact,
    and keeps the linear programs well scaled whether users count in grams or in tonnes."""

    names: tuple[str, ...]
    unit: Floats
    supply: Floats
    """In units, less any remainder that no set of needs could take."""
    costs: dict[str, Floats]
    """For each capacity, what one unit of each resource uses of it."""

    @staticmethod
    def of(auction: Auction) -> Goods:
        amounts: dict[str, set[float]] = {name: set() for name in auction.resources}
        for agent in auction.agents.values():
            for needs in agent.needs.values():
                for name, amount in needs.items():
                    amounts[name].add(amount)
        unit, supply = np.ones(len(amounts)), np.zeros(len(amounts))
        costs: dict[str, Floats] = {}
        for index, (name, resource) in enumerate(auction.resources.items()):
            if wanted := [amount for amount in amounts[name] if 0 < amount <= resource.supply * ROOM]:
                unit[index] = 2.0 ** math.floor(math.log2(max(wanted)))
                supply[index] = _usable(min(resource.supply, max(wanted) * len(auction.agents)), wanted) / unit[index]
            for capacity, cost in resource.costs.items():
                if capacity not in costs:
                    costs[capacity] = np.zeros(len(amounts))
                costs[capacity][index] = cost * unit[index]
        return Goods(tuple(amounts), unit, supply, costs)

    def named(self, bundle: Floats) -> dict[str, float]:
        """A bundle in the user's own names and units."""
        amounts = ((self.names[index], float(bundle[index] * self.unit[index])) for index in bundle.nonzero()[0])
        return {name: int(amount) if amount.is_integer() and amount < 2**53 else amount for name, amount in amounts}


def _usable(supply: float, amounts: list[float]) -> float:
    """The supply, rounded down to a multiple of what every need is a multiple of."""
    if all(amount.is_integer() for amount in amounts):
        step = float(math.gcd(*map(int, amounts)))
    elif len(amounts) == 1:
        step = amounts[0]
    else:
        return supply
    return step * math.floor(supply * ROOM / step)
