"""From the chosen offers to each agent's outcome, in the user's own names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmech.auction.agents.held.bids import Choices
from distmech.auction.agents.held.groups import Group, appraise
from distmech.auction.agents.held.tabular import TabularBids
from distmech.auction.catalogue import Catalogue
from distmech.auction.goods import Goods
from distmech.auction.model import AgentOutcome
from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import UNIT_ROUNDOFF
from distmech.mdp.chain import Evaluation
from distmech.optimize.search import Stopped

_LARGE_STATES = 2000
"""After a stop, a larger agent keeps the policy that the search had, as improving it could take long."""


@dataclass(frozen=True)
class Evaluated:
    """Each agent's outcome, without payment, and an `evaluation` by offer. That is zero for offers not asked about."""

    outcomes: dict[str, AgentOutcome]
    evaluation: Evaluation


def evaluate_offers(
    agents: Mapping[str, object], goods: Goods, catalogue: Catalogue, choice: Ints, others: Ints
) -> Evaluated:
    """Work out the values of the chosen offers and some `others` anew, from the best policy for each one's bundle.

    The auctioneer has no policy for a masked agent, and only its checked program's value. A catalogue without groups
    is one of listed bids.
    """
    offers, listed, found = catalogue.offers, list(agents.values()), dict[int, AgentOutcome]()
    asked = np.concatenate([choice, np.setdiff1d(others, choice)])
    figures = np.zeros((3, len(offers)))
    if not catalogue.groups:
        figures[:] = offers.value, abs(offers.value), UNIT_ROUNDOFF * abs(offers.value)
    for group in catalogue.groups:
        rows, members = asked[np.isin(offers.agent[asked], group.members)], group.members.tolist()
        figures[:, rows], policies = _evaluated(catalogue, group, rows)
        if isinstance(group.bids, TabularBids):
            own = policies[: group.bids.first_state[-1]]
            plans = named_plans(group.bids, [listed[m] for m in members], goods, own, figures[0, choice[members]])
            found.update(zip(members, plans, strict=True))
    for agent, row in enumerate(choice.tolist()):
        if agent not in found:
            bid = None if catalogue.groups or offers.plan[row] < 0 else int(offers.plan[row])
            bundle = goods.named(offers.bundle[row])
            found[agent] = AgentOutcome(value=float(figures[0, row]), payment=None, bundle=bundle, policy={}, bid=bid)
    return Evaluated({name: found[agent] for agent, name in enumerate(agents)}, Evaluation(*figures))


def _evaluated(catalogue: Catalogue, group: Group, rows: Ints) -> tuple[Evaluation, Choices]:
    bids, offers = group.bids, catalogue.offers[rows]
    member = np.searchsorted(group.members, offers.agent)
    warm = catalogue.policies.get(offers.plan, bids.states(member))
    monitor, is_quick = catalogue.monitor, isinstance(bids, TabularBids) and bids.states(member).max() <= _LARGE_STATES
    try:
        with monitor.unstoppable() if is_quick else monitor.finishing():
            plans = appraise(catalogue.dispatcher, group, member, offers.bundle, warm).plans
    except Stopped:
        if not isinstance(bids, TabularBids):
            return Evaluation(offers.value, abs(offers.value), np.full(len(rows), np.inf)), warm
        policies = bids.within(member, bids.opened(member, offers.bundle), warm)
        return bids.evaluate_policies(member, policies), policies
    return bids.evaluate(member, plans), plans.policy


def planned(bids: TabularBids, agents: Sequence[Any], goods: Goods, policies: Choices) -> list[AgentOutcome]:
    """What a policy for each of the group's agents earns, needs and says."""
    return named_plans(bids, agents, goods, policies, bids.evaluate_policies(np.arange(len(agents)), policies).value)


def named_plans(
    bids: TabularBids, agents: Sequence[Any], goods: Goods, policies: Choices, values: Floats
) -> list[AgentOutcome]:
    flow = bids.flow
    kits = np.zeros_like(bids.supplied)
    kits[flow.state_block, bids.pair_kit[flow.first_pair[:-1] + policies]] = True
    found = []
    for member, (agent, bundle) in enumerate(zip(agents, bids.covering(np.arange(len(agents)), kits), strict=True)):
        mdp, own = agent.mdp, policies[flow.first_state[member] : flow.first_state[member + 1]]
        actions = mdp.pair_action[mdp.flow.first_pair[:-1] + own].tolist()
        policy = {state: {mdp.actions[action]: 1} for state, action in zip(mdp.states, actions, strict=True)}
        found.append(AgentOutcome(value=float(values[member]), payment=None, bundle=goods.named(bundle), policy=policy))
    return found
