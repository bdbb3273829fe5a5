"""What each stage asks of its agents' actors, and the record of their answers (Dolgov 2006, Algorithms 2 and 3).

A lone agent solves one MDP. A team solves one over its joint actions, and then each member's value and best response
are found, which its children need not wait for. Rewards that an agent cannot change are valued apart.
"""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from distmech.core.gate import Evidence, allowed_gap
from distmech.core.tolerances import SEARCH_SHARE_OF_GAP
from distmech.mdp.terms import Term
from distmech.planning.graphical import sizes
from distmech.planning.graphical.graph import PlanningStage, chain_of_command, lineage, stages_of
from distmech.planning.graphical.hosting import LocalModel, LocalModels, Query
from distmech.planning.graphical.model import Graphical
from distmech.planning.graphical.problem import CheckedSolution, Mover, PolicyTable

_MOST_RESPONSES_EACH = 10
"""Switches for each member of an aligned cycle, before it gives up on an equilibrium and plans as a team."""
Dialogue = Generator[Sequence[Query], Sequence[CheckedSolution], None]
"""Yields queries, at least one at a time, and is sent their solutions."""


@dataclass(eq=False)
class StageTask:
    """`dialogue` runs once the stages in `needs` are settled. When it ends, the stage in `settles` is."""

    dialogue: Dialogue
    needs: Sequence[PlanningStage]
    settles: PlanningStage | None = None
    missing: int = 0
    solutions: list[CheckedSolution | None] = field(default_factory=list)


@dataclass
class AgentRecord:
    """What is known about one agent. The `shares` of its value are complete when none is `pending`.

    `reply` has the agent's value beside a bound on what it could earn by deviating alone.
    """

    pending: int = 1
    shares: list[Evidence] = field(default_factory=list)
    reply: Evidence | None = None
    gain: float | None = None
    plans: str = "unfinished"


@dataclass
class AgendaRecord:
    """`upper_bounds` has the most that each stage's terms can be worth, and `apart` that of the terms valued apart.

    `plans` has the evidence for each plan: a team's under its first member, and an equilibrium's under every member.
    """

    agents: dict[str, AgentRecord]
    policies: dict[str, PolicyTable] = field(default_factory=dict)
    upper_bounds: dict[PlanningStage, float] = field(default_factory=dict)
    apart: float = 0.0
    plans: dict[str, Evidence] = field(default_factory=dict)


class Agenda:
    """The tasks for one objective. Making it refuses any that would not fit."""

    def __init__(self, model: Graphical, objective: str, gap: float) -> None:
        self.model, self.objective, self._gap = model, objective, gap
        self.stages = stages_of(model.tables, objective)
        self.stage_of = {name: stage for stage in self.stages for name in stage.members}
        self.record = AgendaRecord({name: AgentRecord() for name in model.agents})
        self.lineages = {stage: self._fitting(stage.members[0], [stage]) for stage in self.stages}
        sizes.check_policies(
            sum(len(stage.members) * sizes.joint_states(above, model.tables) for stage, above in self.lineages.items())
        )
        self._numbers = {name: number for number, name in enumerate(model.agents)}
        self._watched = {name: set(self.lineages[self.stage_of[name]]) for name in model.agents}
        self.tasks = list(self._tasks())
        self.local_models = self._local_models()

    def _local_models(self) -> LocalModels:
        """A stage's first member makes its plan, so it gets the stage's terms beside its own."""
        tables, models = self.model.tables, LocalModels()
        movers = {name: Mover.of(name, part) for name, part in tables.items()}
        for name, number in self._numbers.items():
            stage = self.stage_of[name]
            planned = stage.terms if name == stage.members[0] else ()
            terms = tuple(dict.fromkeys((*tables[name].rewards, *planned)))
            watched = {other: movers[other] for each in self._watched[name] for other in each.members}
            models.of[number] = LocalModel(watched, terms, self.model.discount, self._gap)
        return models

    def _fitting(self, agent: str, stages: Iterable[PlanningStage]) -> tuple[PlanningStage, ...]:
        above = lineage(stages)
        sizes.check_problem(agent, above, self.model.tables, self.objective)
        return above

    def _tasks(self) -> Iterator[StageTask]:
        for stage in self.stages:
            yield StageTask(self._plan(stage), stage.parents, stage)
        for stage in self.stages:
            if self._is_shared(stage):
                yield StageTask(self._audit(stage), [stage])
        for stage in self.stages:
            counted = set(stage.terms)
            for name in stage.members:
                apart: dict[frozenset[PlanningStage], list[Term]] = {}
                for term in self.model.tables[name].rewards:
                    if term not in counted:
                        apart.setdefault(frozenset(self.stage_of[part] for part in term.parts), []).append(term)
                for sources, terms in apart.items():
                    self.record.agents[name].pending += 1
                    above = self._fitting(name, sources)
                    self._watched[name].update(above)
                    yield StageTask(self._value_apart(name, above, terms), list(sources))

    def _is_shared(self, stage: PlanningStage) -> bool:
        """Whether the stage's plan maximises more than one agent's reward."""
        return len(stage.members) > 1 or any(term.owner != stage.members[0] for term in stage.terms)

    def _plan(self, stage: PlanningStage) -> Dialogue:
        order = (
            chain_of_command(stage, self.model.tables) if self.objective == "own" and self._is_shared(stage) else None
        )
        if order and (yield from self._seek_equilibrium(stage, order)):
            return
        (plan,) = yield [self._query(stage.members[0], self.lineages[stage], stage.terms, stage.members)]
        self.record.policies.update(plan.policies)
        self.record.upper_bounds[stage] = plan.bound
        if not plan.finished:
            return
        self._settle(stage, "team" if len(stage.members) > 1 else "alone")
        self.record.plans[stage.members[0]] = plan.evidence
        if not self._is_shared(stage):
            self._credit(stage.members[0], plan)
            if self.objective == "own":
                self._compare(stage.members[0], plan, plan)

    def _seek_equilibrium(
        self, stage: PlanningStage, order: Sequence[str]
    ) -> Generator[Sequence[Query], Sequence[CheckedSolution], bool]:
        """Start from the joint plan that is best for the root, as section 6.5 does. Return False to plan as a team.

        That plan is not always an equilibrium: the root's policy watches its children, who may profit by steering it.
        Members then respond in turn, the lowest first, until none wants to or they go round in a circle.
        """
        (plan,) = yield [self._query(order[0], self.lineages[stage], _terms_of(order[0], stage), stage.members)]
        self.record.policies.update(plan.policies)
        seen, finished = set[bytes](), plan.finished
        while finished:
            profile = b"".join(self.record.policies[name].table.tobytes() for name in order)
            if profile in seen or len(seen) > _MOST_RESPONSES_EACH * len(order):
                return False
            seen.add(profile)
            answers = yield self._values(stage, order) + self._responses(stage, order)
            values, responses = answers[: len(order)], answers[len(order) :]
            tempted = [
                response for value, response in zip(values, responses, strict=True) if self._gain(value, response)
            ]
            if (finished := all(answer.finished for answer in answers)) and not tempted:
                self.record.upper_bounds[stage] = sum(response.bound for response in responses)
                self._settle(stage, "equilibrium")
                for name, value, response in zip(order, values, responses, strict=True):
                    self._credit(name, value)
                    self.record.plans[name] = self._compare(name, value, response)
                break
            if finished:
                self.record.policies.update(tempted[-1].policies)
        return True

    def _audit(self, stage: PlanningStage) -> Dialogue:
        """Each member's share of a team's value and, if it is selfish, its gain from deviating alone."""
        members = stage.members
        if self.record.agents[members[0]].plans == "equilibrium":
            return
        answers = yield self._values(stage, members) + (
            self._responses(stage, members) if self.objective == "own" else []
        )
        for name, value in zip(members, answers, strict=False):
            self._credit(name, value)
        for name, value, response in zip(members, answers, answers[len(members) :], strict=False):
            if value.finished and response.finished:
                self._compare(name, value, response)

    def _value_apart(self, name: str, above: Sequence[PlanningStage], terms: Sequence[Term]) -> Dialogue:
        (value,) = yield [self._query(name, above, terms, ())]
        self._credit(name, value)
        self.record.apart += value.bound

    def _values(self, stage: PlanningStage, members: Sequence[str]) -> list[Query]:
        return [self._query(name, self.lineages[stage], _terms_of(name, stage), ()) for name in members]

    def _responses(self, stage: PlanningStage, members: Sequence[str]) -> list[Query]:
        return [self._query(name, self.lineages[stage], _terms_of(name, stage), [name]) for name in members]

    def _compare(self, name: str, value: CheckedSolution, response: CheckedSolution) -> Evidence:
        """Record what an agent would gain by its best response."""
        agent = self.record.agents[name]
        agent.gain, agent.reply = self._gain(value, response), replace(value.evidence, bound=response.bound)
        return agent.reply

    def _gain(self, value: CheckedSolution, response: CheckedSolution) -> float:
        """What the best response adds, or zero if that is within the gap or the errors."""
        gain = response.value - value.value
        allowed = SEARCH_SHARE_OF_GAP * allowed_gap(value.value, value.magnitude, self._gap)
        return gain if gain > max(allowed, value.error + response.error) else 0.0

    def _query(
        self, agent: str, above: Sequence[PlanningStage], terms: Sequence[Term], choosers: Sequence[str]
    ) -> Query:
        number = self._numbers[agent]
        place = {term: at for at, term in enumerate(self.local_models.of[number].terms)}
        blocks = [stage.members for stage in above]
        policies = {name: self.record.policies[name] for block in blocks for name in block if name not in choosers}
        return Query(number, blocks, [place[term] for term in terms], policies)

    def _settle(self, stage: PlanningStage, plans: str) -> None:
        for name in stage.members:
            self.record.agents[name].plans = plans

    def _credit(self, name: str, share: CheckedSolution) -> None:
        if share.finished:
            self.record.agents[name].shares.append(share.evidence)
            self.record.agents[name].pending -= 1


def _terms_of(name: str, stage: PlanningStage) -> list[Term]:
    return [term for term in stage.terms if term.owner == name]
