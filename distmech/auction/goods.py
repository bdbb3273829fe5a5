"""The resources of an auction, as arrays."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from distmech.auction.model import Resource
from distmech.core.arrays import Bools, Floats
from distmech.core.tolerances import SUPPLY_ROOM


class Bidder(Protocol):
    """What every kind of agent makes public."""

    @property
    def needs(self) -> Mapping[str, Mapping[str, float]]: ...

    @property
    def capacity(self) -> Mapping[str, float]: ...


@dataclass(frozen=True)
class Goods:
    """Inside the solvers a resource is counted in its `unit`, a power of two near its largest need. That is exact,
    and keeps the linear programs well scaled whether users count in grams or in tonnes."""

    names: tuple[str, ...]
    unit: Floats
    supply: Floats
    """In units, less any remainder that no set of needs could take."""
    contested: Bools
    """False where every agent could have all that it wants. Such a resource needs no price."""
    costs: dict[str, Floats]
    """For each capacity, what one unit of each resource uses of it."""

    @staticmethod
    def of(resources: Mapping[str, Resource], agents: Iterable[Bidder]) -> Goods:
        amounts: dict[str, set[float]] = {name: set() for name in resources}
        takers: Counter[str] = Counter()
        for agent in agents:
            own = {need for needs in agent.needs.values() for need in needs.items()}
            takers.update({name for name, amount in own if amount})
            for name, amount in own:
                amounts[name].add(amount)
        unit, supply = np.ones(len(amounts)), np.zeros(len(amounts))
        contested = np.zeros(len(amounts), bool)
        costs: dict[str, Floats] = {}
        for index, (name, resource) in enumerate(resources.items()):
            if wanted := [amount for amount in amounts[name] if 0 < amount <= resource.supply * SUPPLY_ROOM]:
                unit[index] = 2.0 ** math.floor(math.log2(max(wanted)))
                demand = max(wanted) * takers[name]
                supply[index] = _usable(min(resource.supply, demand), wanted) / unit[index]
                contested[index] = resource.supply < demand
            for capacity, cost in resource.costs.items():
                if capacity not in costs:
                    costs[capacity] = np.zeros(len(amounts))
                costs[capacity][index] = cost * unit[index]
        return Goods(tuple(amounts), unit, supply, contested, costs)

    def table(self, bundles: Sequence[Mapping[str, float]]) -> Floats:
        """Bundles in the user's own names and units, as rows."""
        rows = np.zeros((len(bundles), len(self.names)))
        for row, bundle in zip(rows, bundles, strict=True):
            for name, amount in bundle.items():
                row[self.index[name]] = amount
        return rows / self.unit

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.names)}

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
    return step * math.floor(supply * SUPPLY_ROOM / step)
