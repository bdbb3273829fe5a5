"""Graphical agents in their actors: the model that each is given once, and the queries that it then answers."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from distmech.core.arrays import Ints
from distmech.mdp.terms import Term
from distmech.optimize.running import Deadline
from distmech.optimize.search import Stopped
from distmech.planning.graphical.iteration import ValuesReply, solve_problem
from distmech.planning.graphical.problem import JointProblem, Mover, PolicyTable


class Query(NamedTuple):
    """One problem for an `agent`, without any of the model. `terms` are places in the `LocalModel`'s terms.

    `blocks` names the agents in it by stage, the latest first. Those who have none of the `policies` choose.
    """

    agent: int
    blocks: Sequence[Sequence[str]]
    terms: Sequence[int]
    policies: Mapping[str, PolicyTable]


@dataclass(frozen=True)
class LocalModel:
    """All that one agent's problems need: its rewards, and how it and the agents that it watches move.

    It has no other agent's rewards, unless this agent makes a plan that maximises them.
    """

    movers: Mapping[str, Mover]
    terms: Sequence[Term]
    discount: float
    gap: float

    def problem(self, query: Query) -> JointProblem:
        blocks = [[self.movers[name].following(query.policies.get(name)) for name in block] for block in query.blocks]
        return JointProblem(blocks, [self.terms[place] for place in query.terms], self.discount, self.gap)


class LocalModels:
    """Agents by number. The coordinator's has them all, as an `AgentGroup`, and an actor's those that live there."""

    def __init__(self) -> None:
        self.of: dict[int, LocalModel] = {}

    @property
    def host(self) -> type[LocalModels]:
        return LocalModels

    def models(self, agents: Ints) -> list[LocalModel]:
        return [self.of[agent] for agent in agents.tolist()]

    def admit(self, agents: Ints, models: list[LocalModel]) -> None:
        self.of.update(zip(agents.tolist(), models, strict=True))

    def dismiss(self, agents: Ints) -> None:
        for agent in agents.tolist():
            del self.of[agent]


class QueryBatch(NamedTuple):
    """A request to an actor, and the `seconds` that it may take. In this process a `tick` stands in for those."""

    queries: Sequence[Query]
    seconds: float
    tick: Callable[[], None] | None


def answer(hosted: LocalModels, request: QueryBatch) -> list[ValuesReply]:
    """A reply to each query, or only to the first few if the request's seconds or Ctrl-C end the work.

    Each solve starts from zero. Values kept from an earlier one would make near-ties depend on where an agent lives.
    """
    tick = request.tick or Deadline(request.seconds).tick
    replies = []
    with contextlib.suppress(Stopped):
        for query in request.queries:
            tick()
            replies.append(solve_problem(hosted.of[query.agent].problem(query), tick))
    return replies
