"""From the chosen offers to each agent's outcome, in the user's own names."""

from __future__ import annotations

import numpy as np

from distmech.auction.catalogue import Catalogue
from distmech.auction.groups import appraise
from distmech.auction.payments import Payments
from distmech.bidders.goods import Goods
from distmech.model.arrays import Ints
from distmech.model.auction import AgentOutcome, Auction
from distmech.model.chain import Chain


def outcomes(
    auction: Auction, goods: Goods, catalogue: Catalogue, choice: Ints, payments: Payments | None
) -> dict[str, AgentOutcome]:
    """Each policy is the best for its bundle in every state, and its value is worked out anew from the policy."""
    chosen, names, mdps = catalogue.offers[choice], list(auction.agents), [a.mdp for a in auction.agents.values()]
    found: dict[int, AgentOutcome] = {}
    for group in catalogue.groups:
        bids, members, every = group.bids, group.members, np.arange(len(group.members))
        warm = catalogue.policies.get(chosen.plan[members], bids.states(every))
        policies = appraise(catalogue.delegate, bids, every, chosen.bundle[members], warm).policies
        flow = bids.flow
        values = flow.per_block(flow.start * Chain(flow, flow.first_pair[:-1] + policies).values()) + 0.0
        for member, agent in enumerate(members.tolist()):
            mdp, value = mdps[agent], float(values[member])
            pairs = mdp.flow.first_pair[:-1] + policies[flow.first_state[member] : flow.first_state[member + 1]]
            actions = mdp.pair_action[pairs].tolist()
            # Exact payments lie in this range. Those from problems solved to a gap may miss it by that gap.
            gain = max(value - catalogue.base[agent], 0.0)
            found[agent] = AgentOutcome(
                value=value,
                payment=None if payments is None else float(min(max(0.0, payments.amounts[agent]), gain)),
                bundle=goods.named(chosen.bundle[agent]),
                policy={state: {mdp.actions[action]: 1} for state, action in zip(mdp.states, actions, strict=True)},
            )
    return {name: found[agent] for agent, name in enumerate(names)}
