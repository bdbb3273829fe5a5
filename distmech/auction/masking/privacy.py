"""The agents' own side of a masked auction. Only masked programs go to the auctioneer, and only bundles come back."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from distmech import load
from distmech.auction.agents.program.bid import ProgramBid
from distmech.auction.fingerprint import agent_fingerprint
from distmech.auction.masking.held import MaskedAgent
from distmech.auction.masking.own_side import Setting
from distmech.auction.model import Agent, AgentOutcome, Auction, AuctionResult, OpenAgent, PrivateAgent
from distmech.auction.rules import FORMS
from distmech.core.errors import ClusterError, InputError, located, quoted, unknown
from distmech.core.gate import Evidence, PaymentEvidence, certify, certify_payments
from distmech.core.options import Options
from distmech.core.plain import plain
from distmech.core.result import Status, negated
from distmech.io.files import check_writable, write_text
from distmech.io.json_text import write_json
from distmech.runtime import Job, Pool
from distmech.runtime.monitor import GRACE_SECONDS

Arrived = OpenAgent | MaskedAgent | ProgramBid
"""An agent as the auctioneer gets it."""

POLICY_FORMAT = 1


@dataclass(frozen=True)
class Sealed:
    """An auction as the auctioneer receives it. `fingerprints` are the masked agents', for checkpoints."""

    setting: Setting
    agents: Mapping[str, Arrived | PrivateAgent]
    fingerprints: Mapping[str, str]


def seal(auction: Auction, *, masked: bool, seed: int = 0, seconds: float | None = None) -> Sealed:
    """The caller's process holds these agents' models, so it is where they mask them."""
    share = math.inf if seconds is None else seconds / 2 / len(auction.agents)
    setting, own = replace(_setting(auction, seed), seconds=share), _at_hand(auction) if masked else {}
    agents = dict[str, Arrived | PrivateAgent](auction.agents)
    for name, agent in own.items():
        with located(f"agent {quoted(name)}"):
            agents[name] = setting.masked(name, agent)
    return Sealed(setting, agents, {name: agent_fingerprint(agent) for name, agent in own.items()})


def unseal(auction: Auction, result: AuctionResult, options: Options) -> AuctionResult:
    """The result with the policies of the agents that `seal` masked."""
    if not result.agents:
        return result
    left = math.inf if options.time_limit is None else max(options.time_limit - result.stats.seconds, 0) + GRACE_SECONDS
    plans = replace(_setting(auction, options.seed), seconds=left).plans(_at_hand(auction), result.agents)
    return with_own_plans(result, plans, options.gap)


def _setting(auction: Auction, seed: int) -> Setting:
    return Setting(auction.resources, auction.rules, len(auction.agents) == 1, seed, minimize=auction.minimize)


def _at_hand(auction: Auction) -> dict[str, OpenAgent]:
    return {name: agent for name, agent in auction.agents.items() if not isinstance(agent, PrivateAgent)}


def with_own_plans(result: AuctionResult, plans: Mapping[str, AgentOutcome], gap: float) -> AuctionResult:
    """Values are what the policies earn. Whatever was proved of the masked programs must hold for these values too."""
    moved = math.fsum(abs(plans[name].value - result.agents[name].value) for name in plans)
    agents = {}
    for name, outcome in result.agents.items():
        error = None if outcome.payment_error is None else outcome.payment_error + moved
        own = plans.get(name, outcome)
        agents[name] = replace(own, payment=outcome.payment, bundle=outcome.bundle, payment_error=error)
    value = math.fsum([result.unsold_value or 0.0, *(each.value for each in agents.values())])
    errors = [each.value_error for each in agents.values() if each.value_error is not None]
    result = replace(result, agents=agents, value=value, value_error=math.hypot(*errors) if errors else None)
    magnitude = sum(abs(each.value) for each in agents.values())
    evidence = Evidence(
        value=value,
        error=0.0,
        magnitude=magnitude,
        bound=math.inf if result.bound is None else result.bound,
        least_reward=math.inf,  # The auctioneer has held the bound to the agents' own least rewards already.
    )
    claim = certify(evidence, gap)
    if result.status is not Status.OPTIMAL:
        return result if errors else replace(result, bound=claim["bound"])
    if not result.truthful:
        return replace(result, **claim)
    # The masked programs' errors were within each agent's worth already. What remains is how far the values moved.
    worths = {name: max(abs(each.value), each.payment or 0.0) for name, each in agents.items()}
    payments = {name: PaymentEvidence(moved, worth or math.inf) for name, worth in worths.items()}
    truthful, reason = certify_payments(evidence, payments, gap)
    return replace(result, **claim, truthful=truthful, payments_reason=reason)


class PrivateFiles:
    """The auctioneer's dealings with agents that load their own files. It sends a path and never opens it."""

    def __init__(self, pool: Pool, sealed: Sealed) -> None:
        self._pool, self._setting = pool, sealed.setting
        self._private = {name: agent for name, agent in sealed.agents.items() if isinstance(agent, PrivateAgent)}
        replies = self._ask(_masked_file, dict.fromkeys(self._private, ()))
        self.fingerprints = {**sealed.fingerprints, **{name: reply[1] for name, reply in replies.items()}}
        self.agents: dict[str, Arrived] = {
            name: replies[name][0] if isinstance(agent, PrivateAgent) else agent
            for name, agent in sealed.agents.items()
        }

    def settle(self, result: AuctionResult, gap: float) -> AuctionResult:
        """Tell each private agent its bundle, and take what its policy earns."""
        told = {name: (self.fingerprints[name], result.agents[name]) for name in self._private if result.agents}
        return with_own_plans(result, self._ask(_planned_file, told), gap) if told else result

    def _ask(self, task: Callable[..., Any], arguments: Mapping[str, tuple[Any, ...]]) -> dict[str, Any]:
        """Run the task for each agent, on one worker after another until one can see the agent's file."""
        replies, workers = dict[str, Any](), max(self._pool.size, 1)

        def submit(name: str, blind: frozenset[int], losses: int) -> None:
            given = (task, name, self._private[name], self._setting, *arguments[name])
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


def _at_home(task: Callable[..., Any], name: str, private: PrivateAgent, setting: Setting, *more: Any) -> Any:
    """On a worker: the task's answer, an InputError, or None if the file is not on this machine."""
    if not Path(private.file).exists():
        return None
    try:
        own = load(private.file)
        with located(str(private.file)):
            if not isinstance(own, Auction):
                raise InputError("is not of kind 'auction'")
            if own.minimize != setting.minimize:
                raise InputError(f"minimize must be {str(setting.minimize).lower()}, as it is in the auction")
            agents = own._open_agents("an agent's file")
            if name not in agents and len(agents) > 1:
                raise unknown("agent", name, agents)
            agent = agents.get(name) or next(iter(agents.values()))
            if own.horizon is not None or (isinstance(agent, Agent) and agent.count > 1):
                raise InputError("a private agent can have neither a `horizon` nor a `count`")
            others = {use[-2]: private for rule in setting.rules for form in FORMS for use in getattr(rule, form)}
            Auction(setting.resources, {**others, name: agent}, rules=setting.rules)
        return task(name, private, setting, agent, *more)
    except InputError as error:
        return error


def _masked_file(name: str, private: PrivateAgent, setting: Setting, agent: OpenAgent) -> tuple[Arrived, str]:
    if private.policy_file is not None:
        with located(str(private.policy_file)):
            check_writable(Path(private.policy_file))
            if Path(private.policy_file).exists() and Path(private.policy_file).samefile(private.file):
                raise InputError("is the agent's own scenario; choose another file for the policy")
    return setting.masked(name, agent), agent_fingerprint(agent)


def _planned_file(
    name: str,
    private: PrivateAgent,
    setting: Setting,
    agent: OpenAgent,
    fingerprint: str,
    won: AgentOutcome,
) -> AgentOutcome:
    if agent_fingerprint(agent) != fingerprint:
        raise InputError("changed during the auction", str(private.file))
    plan = setting.plans({name: agent}, {name: won})[name]
    if private.policy_file is not None:
        value = negated(plan.value) if setting.minimize else plan.value
        outcome = {"value": value, "payment": won.payment, "bundle": won.bundle, "policy": plain(plan.policy)}
        with located(str(private.policy_file)):
            write_text(
                Path(private.policy_file),
                write_json({"format": POLICY_FORMAT, "kind": "policy", "agent": name} | outcome),
            )
    return replace(plan, policy={})
