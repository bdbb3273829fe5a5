"""The oracle of agents with a pricing callback. Their proposals are taken on their word, and prove no bound."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from distmech.auction.agents.callback.model import CallbackAgent, Proposal
from distmech.auction.columns import ColumnPool, Columns
from distmech.auction.decisions import Decisions, Limits
from distmech.auction.instance import CommittedBid, OracleContext
from distmech.auction.linking import Requirements, as_written
from distmech.auction.model import AgentOutcome
from distmech.auction.oracle import Effort, Evaluated, PricingOracle
from distmech.core.arrays import Floats, Ints
from distmech.core.errors import DistmechError, InputError, located, quoted
from distmech.core.plain import plain
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.runtime.dispatcher import AgentTask
from distmech.runtime.fault_injection import Change, Solve

_SLOWDOWN = 1e4
"""A call may take this many times longer than usual before it is late, as nothing is known of the function."""
_MOST_LOST = 1e15
"""An agent that must be served is taken to lose no more than this."""


class CallbackQuestion(NamedTuple):
    agent: int
    prices: dict[str, float]
    limits: dict[str, float]


@dataclass(frozen=True)
class CallbackRequest:
    questions: list[CallbackQuestion]

    def skipping(self, solve: Solve, hosted: HostedCallbacks) -> Any:
        return solve(hosted, self)


@dataclass(frozen=True)
class CallbackReply:
    """For each question, what the function returned or the error that it raised. It has no claim to tamper with."""

    answers: list[Any]

    def tampered(self, change: Change) -> object:
        return self


@dataclass
class HostedCallbacks:
    functions: dict[int, Any] = field(default_factory=dict)

    def admit(self, agents: Ints, models: list[Any]) -> None:
        self.functions.update(zip(agents.tolist(), models, strict=True))

    def dismiss(self, agents: Ints) -> None:
        for agent in agents.tolist():
            del self.functions[agent]


def call_back(hosted: HostedCallbacks, request: CallbackRequest) -> CallbackReply:
    """The agents' side."""
    answers: list[Any] = []
    for agent, prices, limits in request.questions:
        try:
            answers.append(hosted.functions[agent](dict(prices), dict(limits)))
        except Exception as error:
            cause = str(error) if isinstance(error, DistmechError) else f"{type(error).__name__}: {error}"
            answers.append(InputError(f"its callback failed at the prices {quoted(prices)}: {cause}"))
    return CallbackReply(answers)


def commit_callback(agent: CallbackAgent) -> CommittedBid:
    return CommittedBid(
        _callback_oracles, agent, Requirements((), any_amount=agent.resources), relaxation=agent.relaxation
    )


def _callback_oracles(agents: Mapping[int, CallbackAgent], context: OracleContext) -> list[CallbackOracle]:
    return [CallbackOracle(agents, context)]


class CallbackOracle(PricingOracle):
    """A column's `plan` is the number of its proposal."""

    host = HostedCallbacks
    bounding = enumerable = False

    def __init__(self, agents: Mapping[int, CallbackAgent], context: OracleContext) -> None:
        self._agents, self._linking, self._dispatcher = agents, context.linking, context.dispatcher
        self._names = context.dispatcher.roster.names
        for agent in agents.keys() & context.dispatcher.roster.behaviours.keys():
            raise InputError(
                "is a callback, so it sends no linear program to lie about", f"agent {quoted(self._names[agent])}"
            )
        self.members, self.approximate_agents = np.array(list(agents)), list(agents)
        self.least_rewards, self.most = np.zeros(len(agents)), np.full(len(agents), np.inf)
        self.demand = np.zeros(len(context.linking.supply))
        self.demand[[context.linking.index[name] for each in agents.values() for name in each.resources]] = np.inf
        if blind := [self._names[number] for number, agent in agents.items() if agent.relaxation is None]:
            self.obstacle = f"the callback of {quoted(blind[0])} gives no bound that can be checked"
        self._proposals: list[Proposal] = []
        self._known: set[tuple[int, bytes, float]] = set()
        self._asked: set[str] = set()

    def models(self, agents: Ints) -> list[Any]:
        return [self._agents[agent].price for agent in agents.tolist()]

    def release(self) -> None:
        self._dispatcher.release(self)

    def lowest_value(self, pool: ColumnPool) -> float:
        return float(pool.base[self.members].clip(-_MOST_LOST, 0).sum())

    def open(self) -> Columns:
        """Ask what each agent does with nothing, and with everything."""
        free, shape = np.zeros(len(self.demand)), (len(self._names), len(self.demand))
        nothing = Limits(np.zeros(shape), np.zeros(shape))
        return self._ask([self._question(agent, free, limits) for agent in self._agents for limits in (nothing, None)])

    def price(self, prices: Floats, threshold: Floats, decisions: Decisions, effort: Effort) -> tuple[Columns, Floats]:
        """The search goes on as if each callback had found its best plan."""
        wanted = zip(*(threshold < np.inf).nonzero(), strict=True)
        questions = [self._question(int(self.members[at]), prices[problem], decisions.limits) for at, problem in wanted]
        return self._ask(questions), np.where(threshold < np.inf, -np.inf, np.inf)

    def evaluate(self, columns: Columns) -> Evaluated:
        return Evaluated(columns, abs(columns.value), np.zeros(len(columns)))

    def outcomes(self, columns: Columns, unsold: Floats) -> list[AgentOutcome]:
        found = []
        for plan, bundle in zip(columns.plan.tolist(), map(self._linking.named, columns.bundle), strict=True):
            proposal = self._proposals[plan]
            use = {name: amount for name, amount in bundle.items() if self._linking.resources[name].consumable}
            found.append(
                AgentOutcome(value=proposal.value, payment=None, bundle=bundle, policy=proposal.policy, use=use)
            )
        return found

    def _question(self, agent: int, prices: Floats, limits: Limits | None) -> CallbackQuestion:
        """What is reserved for the agent is paid for anyway, so it is offered free."""
        linking, own_prices, own_limits = self._linking, {}, {}
        for name in self._agents[agent].resources:
            link, most = linking.index[name], linking.resources[name].supply
            is_reserved = limits is not None and limits.reserved[agent, link] > 0
            own_prices[name] = 0.0 if is_reserved else float(prices[link] / linking.unit[link])
            own_limits[name] = as_written(
                most if limits is None else min(most, float(limits.most[agent, link] * linking.unit[link]))
            )
        return CallbackQuestion(agent, own_prices, own_limits)

    def _ask(self, questions: list[CallbackQuestion]) -> Columns:
        """The columns that are new. No question is asked twice."""
        new = {key: each for each in questions if (key := repr(each)) not in self._asked}
        questions, found = list(new.values()), [Columns.none(len(self.demand))]
        if not questions:
            return found[0]
        agents = np.array([each.agent for each in questions])
        batches = self._dispatcher.batches(agents, np.ones(len(agents), np.intp), call_back)
        replies = self._dispatcher.run([self._task([questions[at] for at in batch.tolist()]) for batch in batches])
        answers = dict(
            zip(np.concatenate(batches).tolist(), (each for reply in replies for each in reply), strict=True)
        )
        self._asked |= new.keys()
        self._dispatcher.monitor.work.update(agents.tolist())
        for at, question in enumerate(questions):
            with located(f"agent {quoted(self._names[question.agent])}"):
                found += [self._column(question.agent, each) for each in self._checked(question, answers[at])]
        columns = Columns.join(found)
        self.work += len(columns)
        return columns

    def _task(self, questions: list[CallbackQuestion]) -> AgentTask[list[Any]]:
        request, agents = CallbackRequest(questions), np.array([each.agent for each in questions])

        def check(reply: CallbackReply, strict: bool) -> list[Any]:
            return [answer for _, answer in zip(questions, reply.answers, strict=True)]

        return AgentTask(call_back, self, agents, lambda generation: request, check, len(questions), _SLOWDOWN)

    def _checked(self, question: CallbackQuestion, answer: object) -> list[Proposal]:
        if isinstance(answer, InputError):
            raise answer
        proposals: list[Any] = [] if answer is None else list(answer) if isinstance(answer, Sequence) else [answer]
        for proposal in proposals:
            if not isinstance(proposal, Proposal):
                raise InputError(f"its callback must return a Proposal, a list of them or None, not {quoted(answer)}")
            for name, amount in proposal.bundle.items():
                if name not in question.limits:
                    raise InputError(f"its callback proposed {quoted(name)}, which is not among its `resources`")
                if amount > (limit := question.limits[name]) * SUPPLY_ROOM:
                    raise InputError(
                        f"its callback proposed {amount:.15g} of {quoted(name)}, where the limit was {limit:.15g}"
                    )
                if amount and (lots := self._linking.resources[name].lots) and amount not in lots:
                    raise InputError(
                        f"its callback proposed {amount:g} of {quoted(name)}, which is not one of the lots"
                    )
        return proposals

    def _column(self, agent: int, proposal: Proposal) -> Columns:
        """Empty if the agent has proposed as much for this bundle before."""
        bundle = self._linking.table([proposal.bundle])
        if (key := (agent, bundle.tobytes(), proposal.value)) in self._known:
            return Columns.none(len(self.demand))
        try:
            policy = json.loads(json.dumps(plain(proposal.policy), allow_nan=False))
        except (TypeError, ValueError) as error:
            raise InputError(f"its callback's policy is not plain data, as a result file needs: {error}") from None
        self._known.add(key)
        self._proposals.append(replace(proposal, policy=policy))
        return Columns(np.array([agent]), bundle, np.array([proposal.value]), np.array([len(self._proposals) - 1]))
