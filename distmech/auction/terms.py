"""The terms on which agents are asked for their best bundles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import SUPPLY_ROOM


@dataclass(frozen=True)
class Limits:
    """What branching has decided, by agent and resource. An agent pays for what is `reserved`, used or not."""

    most: Floats
    reserved: Floats

    def __getitem__(self, agents: Ints) -> Limits:
        return Limits(self.most[agents], self.reserved[agents])


@dataclass(frozen=True)
class Terms:
    """One or several price lists, a row each. Payments ask about many at once."""

    prices: Floats
    limits: Limits | None = None

    def of(self, agents: Ints) -> Terms:
        """The terms for some agents, who are then numbered by their place in `agents`."""
        return self if self.limits is None else Terms(self.prices, self.limits[agents])

    def surplus(self, agent: Ints, bundle: Floats, value: Floats) -> Floats:
        """Bundle × price list: value less price, or minus infinity for a bundle beyond the limits."""
        if self.limits is not None:
            value = np.where((bundle <= self.limits.most[agent] * SUPPLY_ROOM).all(axis=1), value, -np.inf)
            bundle = np.maximum(bundle, self.limits.reserved[agent])
        # Unlike a BLAS product, this sums each row in the same order whatever other rows there are.
        return np.asarray(value[:, None] - np.einsum("br,pr->bp", bundle, self.prices))


def raise_to(best: Floats, agent: Ints, surplus: Floats) -> Floats:
    """Raise `best`, by agent and price list, to the largest of each agent's rows in `surplus`."""
    lists = best.shape[1]
    at = agent if lists == 1 else (agent[:, None] * lists + np.arange(lists)).ravel()
    np.maximum.at(best.reshape(-1), at, surplus.ravel())
    return best


def leaders(agent: Ints, score: Floats, count: int) -> Ints:
    """The rows of each agent's `count` highest scores, by agent and then by score; of equals, the first."""
    order = np.lexsort((-score, agent))
    ranked = agent[order]
    keep = np.ones(len(order), bool)
    keep[count:] = ranked[count:] != ranked[:-count]
    return order[keep]
