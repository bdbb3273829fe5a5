"""Listed bids as an MDP: one step, with an action for each bid and one for none."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from distmech.auction.agents.listed.model import Bidder
from distmech.auction.agents.tabular.model import Agent
from distmech.auction.model import AgentOutcome, Resource
from distmech.auction.rules import Rule
from distmech.mdp.model import MDP

_STATE, _END, _NONE = "bidding", "done", "none"


def as_agent(bidder: Bidder, resources: Mapping[str, Resource] | None = None) -> Agent:
    """Those of the `resources` that are consumable are used up, and all others held."""
    rows = [(*action_of(None), _END, 1.0, 0.0)]
    rows += [(*action_of(number), _END, 1.0, bid.value) for number, bid in enumerate(bidder.bids)]
    needs, consumes = dict[str, dict[str, float]](), dict[str, dict[str, float]]()
    for number, bid in enumerate(bidder.bids):
        for name, amount in bid.bundle.items():
            (consumes if resources and resources[name].consumable else needs).setdefault(str(number), {})[name] = amount
    mdp = MDP(rows, start=_STATE, terminal=[_END], discount=0.5)
    return Agent(mdp, needs=needs, consumes=consumes, capacity=bidder.capacity, deterministic=resources is not None)


def action_of(bid: int | None) -> tuple[str, str]:
    """The state and action of winning this bid. Certificates name them, so they must never change."""
    return _STATE, _NONE if bid is None else str(bid)


def policy_of(bid: int | None) -> dict[str, dict[str, float]]:
    return {_STATE: {action_of(bid)[1]: 1}}


def as_won(outcome: AgentOutcome) -> AgentOutcome:
    """The outcome of such an agent, as a bidder's."""
    (action,) = outcome.policy[_STATE]
    return replace(outcome, policy={}, bid=None if action == _NONE else int(action))


def is_plain(resources: Mapping[str, Resource], agents: Iterable[object], rules: Sequence[Rule]) -> bool:
    """Whether a bundle of held resources leaves each of these agents a plain MDP."""
    return not rules and all(
        not any(resources[name].consumable for bid in agent.bids for name in bid.bundle)
        if isinstance(agent, Bidder)
        else isinstance(agent, Agent) and agent._is_plain
        for agent in agents
    )
