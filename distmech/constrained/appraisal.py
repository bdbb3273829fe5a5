"""What an allocation's policies really earn and take, worked out anew apart from the search."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.program.bid import Realised
from distmech.auction.agents.tabular.consumers import Consumers
from distmech.auction.agents.tabular.policies import totals_under
from distmech.constrained.catalogue import Choice
from distmech.constrained.market import Market
from distmech.core.arrays import Floats
from distmech.core.tolerances import POLICY_ROOM


class _Consumed(NamedTuple):
    weights: Floats
    figures: Floats
    draws: Floats
    fits: bool


@dataclass(frozen=True)
class Appraisal:
    """By agent, with zeros for one that is absent: what it earns, a limit on that figure's error, what it would earn
    if every reward counted by its size, and what it draws on each link."""

    values: Floats
    errors: Floats
    magnitudes: Floats
    draws: Floats
    tails: dict[int, Floats]
    """For the agents with blocks."""
    weights: Floats
    """The consumers' policies, end to end."""

    @property
    def value(self) -> float:
        return math.fsum(self.values)

    @property
    def error(self) -> float:
        return math.fsum(self.errors) + math.ulp(self.value) * bool(self.value)

    def fits(self, supply: Floats) -> bool:
        return bool((self.draws.sum(axis=0) <= supply + POLICY_ROOM * abs(supply)).all())


def appraise(market: Market, choice: Choice) -> Appraisal | None:
    """None if some agent's policy cannot be followed, or breaks a limit of its own."""
    field, owner, plans = market.field, market.offers.agent[choice.rows], market.plans(choice, market.sizes)
    figures, draws = np.zeros((3, market.agents)), np.zeros((market.agents, len(field.links.supply)))
    tails, weights = {}, np.zeros(0)
    for agent in sorted(market.blocks.keys() & owner.tolist()):
        own = Choice(choice.rows[owner == agent], choice.weights[owner == agent])
        if (key := (agent, own.rows.tobytes() + own.weights.tobytes())) not in market.realised:
            market.realised[key] = _realised(market, agent, own, plans[agent])
        if (found := market.realised[key]) is None:
            return None
        realised, tails[agent] = found
        figures[:, agent] = realised.value, realised.error, realised.magnitude
        draws[agent] = tails[agent] @ market.blocks[agent].draws
    if field.stacked is not None:
        consumers = np.array(list(field.consumers))
        consumed = _consumed(field.stacked, np.concatenate([plans[agent] for agent in consumers]))
        if not consumed.fits:
            return None
        present, weights = np.isin(consumers, owner), consumed.weights
        figures[:, consumers], draws[consumers] = consumed.figures * present, consumed.draws * present[:, None]
    return Appraisal(figures[0], figures[1], figures[2], draws, tails, weights)


def _realised(market: Market, agent: int, own: Choice, plan: Floats) -> tuple[Realised, Floats] | None:
    bid, block = market.field.bids[agent], market.blocks[agent]
    if (realised := bid.realised(plan)) is None:
        return None
    tail = block.tail_for(realised.plan, market.patterns(agent, own.rows)[0, : block.binaries] > 0)
    return None if tail is None else (realised, tail)


def _consumed(stacked: Consumers, visits: Floats) -> _Consumed:
    """All the consumers at once. Their flow is folded, so it counts stays where a policy counts steps."""
    flow = stacked.flow
    first, starts = flow.first_pair[flow.first_state], flow.first_pair[:-1]
    visits[(starts + stacked.free)[np.add.reduceat(visits, starts) == 0]] = 1

    def shares(counts: Floats) -> Floats:
        return np.asarray(counts / np.add.reduceat(counts, starts)[flow.pair_state])

    stays, *figures = totals_under(flow, shares(visits / stacked.unit))
    by_agent = sp.csr_array((stays, np.arange(len(stays)), first))
    fits = bool((by_agent @ stacked.load <= stacked.limit * (1 + POLICY_ROOM)).all())
    return _Consumed(shares(visits), np.array(figures), (by_agent @ stacked.use).toarray(), fits)
