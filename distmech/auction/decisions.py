"""What branching has decided at a node, and the surplus that a bundle leaves under those decisions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import JUST_BELOW, SUPPLY_ROOM
from distmech.optimize.milp import BranchDecision

Path = tuple[BranchDecision, ...]
"""Decisions on one agent's own quantities, whose meaning only its oracle knows."""


class Holding(NamedTuple):
    """If `up`, this much of the resource is reserved for the agent. If not, the agent gets less than this."""

    agent: int
    resource: int
    amount: float
    up: bool


@dataclass(frozen=True)
class Limits:
    """Holdings, by agent and resource. An agent pays for what is `reserved`, whether it uses that or not."""

    most: Floats
    reserved: Floats

    def __getitem__(self, agents: Ints) -> Limits:
        return Limits(self.most[agents], self.reserved[agents])


@dataclass(frozen=True)
class Decisions:
    """The auctioneer branches on the `holdings` of agents that get one column each, which come to the `limits`.

    For an agent that may get a mixture of columns, it branches on the quantities that are its oracle's `own`.
    """

    holdings: tuple[Holding, ...] = ()
    limits: Limits | None = None
    own: Mapping[int, Path] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.holdings or self.own)

    def with_own(self, agent: int, decision: BranchDecision) -> Decisions:
        return replace(self, own={**self.own, agent: (*self.own.get(agent, ()), decision)})

    def with_holdings(self, more: Sequence[Holding], supply: Floats, mixable: Bools) -> Decisions:
        holdings, shape = (*self.holdings, *more), (len(mixable), len(supply))
        most, reserved = np.full(shape, np.inf), np.zeros(shape)
        for agent, resource, amount, up in holdings:
            if up:
                reserved[agent, resource] = amount
            else:
                most[agent, resource] = amount * JUST_BELOW
        most = np.minimum(most, reserved + np.maximum(supply - reserved.sum(axis=0), 0))
        most[mixable] = np.inf  # A column that takes too much may still be part of a mixture.
        return replace(self, holdings=holdings, limits=Limits(most, reserved))


@dataclass(frozen=True)
class PriceLists:
    """One or several price lists, a row each, and the limits under which they apply. Payments ask about many at
    once."""

    prices: Floats
    limits: Limits | None = None

    def of(self, agents: Ints) -> PriceLists:
        """The same for some agents, who are then numbered by their place in `agents`."""
        return self if self.limits is None else PriceLists(self.prices, self.limits[agents])

    def surplus(self, agent: Ints, bundle: Floats, value: Floats) -> Floats:
        """Bundle × price list: value less price, or minus infinity for a bundle beyond the limits."""
        if self.limits is not None:
            value = np.where((bundle <= self.limits.most[agent] * SUPPLY_ROOM).all(axis=1), value, -np.inf)
            bundle = np.maximum(bundle, self.limits.reserved[agent])
        # Unlike a BLAS product, this sums each row in the same order whatever other rows there are.
        return np.asarray(value[:, None] - np.einsum("br,pr->bp", bundle, self.prices))
