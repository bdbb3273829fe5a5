"""The agents' own side of a masked auction. Only masked programs go to the auctioneer, and only bundles come back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from distmech.auction.groups import AnyAgent, form_groups
from distmech.auction.outcomes import planned
from distmech.bidders.cells import exactly
from distmech.bidders.goods import Goods
from distmech.bidders.masking import MaskedAgent, mask
from distmech.bidders.tabular import TabularBids
from distmech.formats import load
from distmech.formats.files import check_writable, write_text
from distmech.formats.json_text import write_json
from distmech.model.auction import Agent, AgentOutcome, Auction, AuctionResult, PrivateAgent, Resource
from distmech.model.errors import ClusterError, InputError, located, quoted, unknown
from distmech.model.fingerprint import agent_fingerprint
from distmech.model.result import Status
from distmech.runtime import Job, Pool

POLICY_FORMAT = 1
_AGREEMENT = 1e-7


@dataclass(frozen=True)
class Sealed:
    """An auction as the auctioneer receives it. `fingerprints` are the masked agents', for checkpoints."""

    resources: Mapping[str, Resource]
    agents: Mapping[str, AnyAgent | PrivateAgent]
    fingerprints: Mapping[str, str]


def seal(auction: Auction, *, masked: bool) -> Sealed:
    """The caller's process holds these agents' models, so it is where they mask them."""
    own = {name: agent for name, agent in auction.agents.items() if masked and isinstance(agent, Agent)}
    fingerprints = {name: agent_fingerprint(agent) for name, agent in own.items()}
    return Sealed(
        auction.resources, {**auction.agents, **{name: mask(agent) for name, agent in own.items()}}, fingerprints
    )


def unseal(auction: Auction, result: AuctionResult) -> AuctionResult:
    """The result with the policies of the agents that `seal` masked."""
    own = {name: agent for name, agent in auction.agents.items() if isinstance(agent, Agent)}
    return with_own_plans(result, own_plans(auction.resources, own, {name: result.agents[name].bundle for name in own}))


def own_plans(
    resources: Mapping[str, Resource], agents: Mapping[str, Agent], bundles: Mapping[str, Mapping[str, float]]
) -> dict[str, AgentOutcome]:
    """Each agent's best policy for its bundle, from its own MDP."""
    names, listed = list(agents), list(agents.values())
    goods, found = Goods.of(resources, listed), dict[str, AgentOutcome]()
    for group in form_groups(dict(enumerate(listed)), goods):
        bids, every, members = group.bids, np.arange(len(group.members)), group.members.tolist()
        assert isinstance(bids, TabularBids)
        cells = exactly(bids, every, goods.table([bundles[names[member]] for member in members]))
        policies = bids.solve(every, cells.allowed(bids), bids.free_policies(every))[0].policy
        outcomes = planned(bids, [listed[member] for member in members], goods, policies)
        found |= {names[member]: outcome for member, outcome in zip(members, outcomes, strict=True)}
    return found


def with_own_plans(result: AuctionResult, plans: Mapping[str, AgentOutcome]) -> AuctionResult:
    """Values are what the policies earn. Should that fall short of what the masked programs said, the proof is void."""
    agents = {
        name: replace(outcome, value=plans[name].value, policy=plans[name].policy) if name in plans else outcome
        for name, outcome in result.agents.items()
    }
    value, stake = sum(each.value for each in agents.values()), sum(abs(each.value) for each in agents.values())
    result, said = (
        replace(result, agents=agents, value=value, bound=result.bound and max(result.bound, value)),
        result.value,
    )
    if said - value > _AGREEMENT * max(stake, 1):
        return replace(result, status=Status.FEASIBLE, truthful=False)
    return result


class PrivateFiles:
    """The auctioneer's dealings with agents that load their own files. It sends a path and never opens it."""

    def __init__(self, pool: Pool, sealed: Sealed) -> None:
        self._pool, self._resources = pool, sealed.resources
        self._private = {name: agent for name, agent in sealed.agents.items() if isinstance(agent, PrivateAgent)}
        replies = self._ask(_masked_file, dict.fromkeys(self._private, ()))
        self.fingerprints = {**sealed.fingerprints, **{name: reply[1] for name, reply in replies.items()}}
        self.agents: dict[str, AnyAgent] = {
            name: replies[name][0] if isinstance(agent, PrivateAgent) else agent
            for name, agent in sealed.agents.items()
        }

    def settle(self, result: AuctionResult) -> AuctionResult:
        """Tell each private agent its bundle, and take what its policy earns."""
        told = {name: (self.fingerprints[name], result.agents[name]) for name in self._private}
        return with_own_plans(result, self._ask(_planned_file, told)) if told else result

    def _ask(self, task: Callable[..., Any], arguments: Mapping[str, tuple[Any, ...]]) -> dict[str, Any]:
        """Run the task for each agent, on one worker after another until one can see the agent's file."""
        replies, workers = dict[str, Any](), max(self._pool.size, 1)

        def submit(name: str, blind: frozenset[int], losses: int) -> None:
            given = (task, name, self._private[name], self._resources, *arguments[name])
            self._pool.submit(Job(_at_home, given, (name, blind, losses), avoid=blind))

        for name in arguments:
            submit(name, frozenset(), 0)
        while len(replies) < len(arguments):
            for done in self._pool.collect(1.0):
                name, blind, losses = done.job.tag
                if done.failure is not None:
                    if losses >= 2:
                        raise ClusterError(f"the worker of agent {quoted(name)} keeps failing: {done.failure}")
                    submit(name, blind, losses + 1)
                elif isinstance(done.value, InputError):
                    raise type(done.value)(done.value.cause, f"agent {quoted(name)}", *done.value.place)
                elif done.value is not None:
                    replies[name] = done.value
                elif len(blind) + 1 < workers:
                    submit(name, blind | {done.worker}, losses)
                else:
                    raise InputError(f"no worker can see its file {self._private[name].file}", f"agent {quoted(name)}")
        return replies


def _at_home(
    task: Callable[..., Any], name: str, private: PrivateAgent, resources: Mapping[str, Resource], *more: Any
) -> Any:
    """On a worker: the task's answer, an InputError, or None if the file is not on this machine."""
    if not Path(private.file).exists():
        return None
    try:
        own = load(private.file)
        with located(str(private.file)):
            if not isinstance(own, Auction):
                raise InputError("is not of kind 'auction'")
            agents = own._open_agents("an agent's file")
            if name not in agents and len(agents) > 1:
                raise unknown("agent", name, agents)
            agent = agents.get(name) or next(iter(agents.values()))
            Auction(resources, {name: agent})
        return task(name, private, resources, agent, *more)
    except InputError as error:
        return error


def _masked_file(
    name: str, private: PrivateAgent, resources: Mapping[str, Resource], agent: Agent
) -> tuple[MaskedAgent, str]:
    if private.policy_file is not None:
        with located(str(private.policy_file)):
            check_writable(Path(private.policy_file))
            if Path(private.policy_file).exists() and Path(private.policy_file).samefile(private.file):
                raise InputError("is the agent's own scenario; choose another file for the policy")
    return mask(agent), agent_fingerprint(agent)


def _planned_file(
    name: str,
    private: PrivateAgent,
    resources: Mapping[str, Resource],
    agent: Agent,
    fingerprint: str,
    won: AgentOutcome,
) -> AgentOutcome:
    if agent_fingerprint(agent) != fingerprint:
        raise InputError("changed during the auction", str(private.file))
    plan = own_plans(resources, {name: agent}, {name: won.bundle})[name]
    if private.policy_file is not None:
        outcome = {"value": plan.value, "payment": won.payment, "bundle": won.bundle, "policy": plan.policy}
        with located(str(private.policy_file)):
            write_text(
                Path(private.policy_file),
                write_json({"format": POLICY_FORMAT, "kind": "policy", "agent": name} | outcome),
            )
    return replace(plan, policy={})
