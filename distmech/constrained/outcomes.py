"""From an allocation to each agent's outcome, in the user's own names."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from distmech.bidders.programs.block import Block
from distmech.bidders.programs.policies import outcome_of, visits_under
from distmech.constrained.catalogue import Choice
from distmech.constrained.convex import Consumers
from distmech.constrained.field import Field
from distmech.constrained.market import Market
from distmech.model.arrays import Floats
from distmech.model.auction import AgentOutcome
from distmech.model.flow import Flow

_ROUNDING = 1e-13


def outcomes(market: Market, choice: Choice, seed: int) -> dict[int, AgentOutcome]:
    """Each policy's value and use are worked out anew from the policy."""
    field, offers = market.field, market.offers[choice.rows]
    plans, draws = market.plans(choice, market.sizes), np.zeros((market.agents, len(field.links.supply)))
    np.add.at(draws, offers.agent, choice.weights[:, None] * offers.bundle)
    present, found = set(offers.agent.tolist()), dict[int, AgentOutcome]()
    draws[draws < _ROUNDING] = 0
    # A policy that only approximates its plan may use more than the plan, so such agents share what is unsold.
    loose = [agent for agent in present & market.blocks.keys() if field.bids[agent].may_overrun]
    unsold = np.maximum(field.links.supply - draws.sum(axis=0), 0)
    for name, link in ((name, field.links.index[name]) for name in field.links.divisible):
        takers = [agent for agent in loose if name in field.bids[agent].uses]
        draws[takers, link] += unsold[link] / max(len(takers), 1)
    for agent in present & market.blocks.keys():
        named = field.links.named(draws[agent])
        bundle = _discrete(
            market.blocks[agent], plans[agent], market.patterns(agent, choice.rows[offers.agent == agent])
        ) | {n: _tidy(named[n]) for n in field.links.divisible if n in named}
        in_order = {name: bundle[name] for name in sorted(bundle, key=field.links.index.__getitem__)}
        found[agent] = field.bids[agent].outcome(plans[agent], in_order, seed)
    if field.stacked is not None:
        bundles = [{name: _tidy(n) for name, n in field.links.named(draws[a]).items()} for a in field.consumers]
        visits = np.concatenate([plans[agent] for agent in field.consumers])
        consumers = _consumed(field, field.stacked, visits, bundles)
        found |= {agent: each for agent, each in zip(field.consumers, consumers, strict=True) if agent in present}
    return dict(sorted(found.items()))


def _consumed(field: Field, stacked: Consumers, visits: Floats, bundles: list[dict[str, float]]) -> list[AgentOutcome]:
    """The consumers' outcomes, all at once."""
    mdps, links = [agent.mdp for agent in field.consumers.values()], field.links
    flow = Flow.stack([mdp.flow for mdp in mdps])
    stays, first = np.add.reduceat(visits, flow.first_pair[:-1]), flow.first_pair[flow.first_state]
    weights = visits / np.where(stays > 0, stays, 1)[flow.pair_state]
    weights[(flow.first_pair[:-1] + stacked.free)[stays == 0]] = 1
    visits = visits_under(flow, weights)
    values = np.add.reduceat(visits * flow.reward, first[:-1]).tolist()
    uses = (sp.csr_array((visits / stacked.unit, np.arange(len(visits)), first)) @ stacked.use).toarray()
    parts = zip(mdps, np.split(weights, first[1:-1]), values, map(links.named, uses), bundles, strict=True)
    return [outcome_of(*part) for part in parts]


def _discrete(block: Block, plan: Floats, patterns: NDArray[np.int8]) -> dict[str, float]:
    """The held resources and lots that the plan needs, which may be less than the search set aside."""
    lower, upper = block.box(())
    upper[block.columns + block.amounts :] = patterns[0, : block.binaries] > 0
    tail = block.read(np.append(plan, lower[block.columns :])[None], lower[None], upper[None]).tail[0]
    taken = (label for label, amount in zip(block.tail_labels, tail.tolist(), strict=True) if amount)
    return {str(label[1]): _whole(float(label[2])) for label in taken if label[0] == "gets"}


def _tidy(amount: float) -> float:
    """Without the last digits, which are rounding."""
    return _whole(float(f"{amount:.13g}"))


def _whole(amount: float) -> float:
    return int(amount) if amount.is_integer() and amount < 2**53 else amount
