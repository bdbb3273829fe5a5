"""From the chosen offers to each agent's outcome, in the user's own names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distmech.auction.catalogue import Catalogue
from distmech.auction.groups import appraise
from distmech.auction.payments import Payments
from distmech.bidders.bids import Choices
from distmech.bidders.goods import Goods
from distmech.bidders.tabular import TabularBids
from distmech.model.arrays import Ints
from distmech.model.auction import AgentOutcome
from distmech.model.chain import Chain


def outcomes(
    agents: Mapping[str, object], goods: Goods, catalogue: Catalogue, choice: Ints, payments: Payments | None
) -> dict[str, AgentOutcome]:
    """Each policy is the best for its bundle in every state, and its value is worked out anew from the policy.

    The auctioneer has no policy for a masked agent, and only the checked bound for its value. A catalogue
    without groups is one of listed bids.
    """
    chosen, listed = catalogue.offers[choice], list(agents.values())
    found: dict[int, AgentOutcome] = {}
    for agent, bid in enumerate(chosen.plan.tolist() if not catalogue.groups else ()):
        value, bundle = float(chosen.value[agent]), goods.named(chosen.bundle[agent])
        found[agent] = AgentOutcome(value=value, payment=None, bundle=bundle, policy={}, bid=None if bid < 0 else bid)
    for group in catalogue.groups:
        bids, members, every = group.bids, group.members.tolist(), np.arange(len(group.members))
        bundles = chosen.bundle[members]
        if isinstance(bids, TabularBids):
            warm = catalogue.policies.get(chosen.plan[members], bids.states(every))
            policies = appraise(catalogue.delegate, group, every, bundles, warm).policies
            found.update(zip(members, planned(bids, [listed[m] for m in members], goods, policies), strict=True))
        else:
            for member, bundle in zip(members, bundles, strict=True):
                value = float(chosen.value[member])
                found[member] = AgentOutcome(value=value, payment=None, bundle=goods.named(bundle), policy={})
    if payments is not None:
        for agent, outcome in found.items():
            # Exact payments lie in this range. Those from problems solved to a gap may miss it by that gap.
            gain = max(outcome.value - catalogue.base[agent], 0.0)
            found[agent] = replace(outcome, payment=float(min(max(0.0, payments.amounts[agent]), gain)))
    return {name: found[agent] for agent, name in enumerate(agents)}


def planned(bids: TabularBids, agents: Sequence[Any], goods: Goods, policies: Choices) -> list[AgentOutcome]:
    """What a policy for each of the group's agents earns, needs and says."""
    flow = bids.flow
    pairs = flow.first_pair[:-1] + policies
    values = flow.per_block(flow.start * Chain(flow, pairs).values()) + 0.0
    kits = np.zeros_like(bids.supplied)
    kits[flow.state_block, bids.pair_kit[pairs]] = True
    found = []
    for member, (agent, bundle) in enumerate(zip(agents, bids.covering(np.arange(len(agents)), kits), strict=True)):
        mdp, own = agent.mdp, policies[flow.first_state[member] : flow.first_state[member + 1]]
        actions = mdp.pair_action[mdp.flow.first_pair[:-1] + own].tolist()
        policy = {state: {mdp.actions[action]: 1} for state, action in zip(mdp.states, actions, strict=True)}
        found.append(AgentOutcome(value=float(values[member]), payment=None, bundle=goods.named(bundle), policy=policy))
    return found
