"""From an allocation to each agent's outcome, in the user's own names."""

from __future__ import annotations

import numpy as np

from distmech.bidders.programs.block import Block
from distmech.bidders.programs.policies import evaluated, weights_of
from distmech.constrained.catalogue import Choice
from distmech.constrained.market import Market
from distmech.model.arrays import Floats
from distmech.model.auction import AgentOutcome


def outcomes(market: Market, choice: Choice, seed: int) -> dict[int, AgentOutcome]:
    """Each policy's value and use are worked out anew from the policy."""
    field, offers = market.field, market.offers[choice.rows]
    plans, draws = market.plans(choice, market.sizes), np.zeros((market.agents, len(field.links.supply)))
    np.add.at(draws, offers.agent, choice.weights[:, None] * offers.bundle)
    present, found = set(offers.agent.tolist()), dict[int, AgentOutcome]()
    for agent in present & market.blocks.keys():
        named = field.links.named(draws[agent])
        bundle = _discrete(market.blocks[agent], plans[agent]) | {
            n: named[n] for n in field.links.divisible if n in named
        }
        in_order = {name: _tidy(bundle[name]) for name in sorted(bundle, key=field.links.index.__getitem__)}
        found[agent] = field.bids[agent].outcome(plans[agent], in_order, seed)
    if consumers := {agent: each for agent, each in field.consumers.items() if agent in present}:
        policies = [weights_of(each, plans[agent]) for agent, each in consumers.items()]
        bundles = [{name: _tidy(n) for name, n in field.links.named(draws[agent]).items()} for agent in consumers]
        found.update(zip(consumers, evaluated(list(consumers.values()), policies, bundles), strict=True))
    return dict(sorted(found.items()))


def _discrete(block: Block, plan: Floats) -> dict[str, float]:
    """The held resources and lots that the plan needs, which may be less than the search set aside."""
    lower, upper = block.box(())
    tail = block.read(np.append(plan, lower[block.columns :])[None], lower[None], upper[None]).tail[0]
    taken = (label for label, amount in zip(block.tail_labels, tail.tolist(), strict=True) if amount)
    return {str(label[1]): float(label[2]) for label in taken if label[0] == "gets"}


def _tidy(amount: float) -> float:
    """Without the last digits, which are rounding."""
    amount = float(f"{amount:.13g}")
    return int(amount) if amount.is_integer() and amount < 2**53 else amount
