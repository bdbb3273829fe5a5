"""From an allocation to each agent's outcome, in the user's own names."""

from __future__ import annotations

import numpy as np

from distmech.auction.agents.program.block import Block
from distmech.auction.agents.tabular.policies import outcome_of
from distmech.auction.model import AgentOutcome
from distmech.constrained.appraisal import Appraisal, appraise
from distmech.constrained.catalogue import Choice
from distmech.constrained.market import Market
from distmech.core.arrays import Floats
from distmech.optimize.grace import Grace


def outcomes(market: Market, choice: Choice, seed: int, appraisal: Appraisal | None = None) -> dict[int, AgentOutcome]:
    """The choice must stand up to appraisal. An agent gets what its policy needs, and no more that was set aside."""
    appraisal = appraisal or appraise(market, choice)
    assert appraisal is not None
    field, plans, draws = market.field, market.plans(choice, market.sizes), appraisal.draws.copy()
    links, found = field.links, dict[int, AgentOutcome]()
    # A policy that only approximates its plan may use more than the plan, so such agents share what is unsold.
    loose = [agent for agent in appraisal.tails if field.bids[agent].may_overrun]
    unsold = np.maximum(links.supply - draws.sum(axis=0), 0)
    for name, link in ((name, links.index[name]) for name in links.divisible):
        takers = [agent for agent in loose if name in field.bids[agent].uses]
        draws[takers, link] += unsold[link] / max(len(takers), 1)
    grace = Grace(market.monitor.tick)
    for agent, tail in appraisal.tails.items():
        named = links.named(draws[agent])
        bundle = _discrete(market.blocks[agent], tail) | {n: _tidy(named[n]) for n in links.divisible if n in named}
        in_order = {name: bundle[name] for name in sorted(bundle, key=links.index.__getitem__)}
        found[agent] = field.bids[agent].outcome(plans[agent], in_order, seed, grace)
    present, start = set(market.offers.agent[choice.rows].tolist()), 0
    for agent, consumer in field.consumers.items():
        weights, start = appraisal.weights[start : start + len(plans[agent])], start + len(plans[agent])
        if agent in present:
            used = links.named(draws[agent])
            bundle = {name: _tidy(amount) for name, amount in used.items()}
            found[agent] = outcome_of(consumer.mdp, weights, float(appraisal.values[agent]), used, bundle)
    return dict(sorted(found.items()))


def _discrete(block: Block, tail: Floats) -> dict[str, float]:
    """The held resources and lots in a tail."""
    taken = (label for label, amount in zip(block.tail_labels, tail.tolist(), strict=True) if amount)
    return {str(label[1]): _whole(float(label[2])) for label in taken if label[0] == "gets"}


def _tidy(amount: float) -> float:
    """Without the last digits, which are rounding."""
    return _whole(float(f"{amount:.13g}"))


def _whole(amount: float) -> float:
    return int(amount) if amount.is_integer() and amount < 2**53 else amount
