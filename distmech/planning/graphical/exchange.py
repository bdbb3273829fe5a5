"""Algorithm 2's message passing (Dolgov 2006, section 6.4.1), among agents that live in actors.

A task starts as soon as the stages that it needs have their policies; nothing waits for a whole level. Each query goes
to its agent's actor with those policies. The dispatcher sees to it that no reply counts until it is checked, and moves
the agents of an actor that fails.
"""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from distmech.mdp.flow import discount_leak
from distmech.optimize.certificate import Condition, require
from distmech.optimize.grace import Grace
from distmech.optimize.search import Stopped
from distmech.planning.graphical.agenda import Agenda, StageTask
from distmech.planning.graphical.graph import PlanningStage
from distmech.planning.graphical.hosting import Query, QueryBatch, answer
from distmech.planning.graphical.iteration import ValuesReply, check
from distmech.planning.graphical.problem import CheckedSolution, JointProblem
from distmech.planning.graphical.refinement import refined
from distmech.runtime.dispatcher import AgentTask, Dispatcher

_GRACE_SECONDS = 1.0
"""After a stop, no further check begins this long after the first: one of a large problem takes seconds."""
_TICK_SECONDS = 0.02
"""Often enough for the monitor's reports of progress."""
_STATES_WORTH_A_MESSAGE = 20_000
"""Small problems share a message up to this many joint states, which is some tens of milliseconds of work."""
_OVERHEAD_IN_STATES = 1_000
"""What a problem costs however small it is."""
_MOST_SLOWDOWN = 1_000
"""Sweeps can grow as 1 / (1 − discount). Beyond this, the solver gives up sweeping and leaves it to the refinement."""


@dataclass(frozen=True)
class _OpenQuery:
    """A query, its place among those of its task, and the coordinator's own copy of its problem."""

    task: StageTask
    place: int
    query: Query
    problem: JointProblem


_Answers = list[tuple[_OpenQuery, ValuesReply, CheckedSolution]]


class Exchange:
    """Runs an agenda's tasks in the order that their stages allow. If `careful`, every solution is refined."""

    def __init__(self, dispatcher: Dispatcher, agenda: Agenda, *, careful: bool = False) -> None:
        self._dispatcher, self._monitor = dispatcher, dispatcher.monitor
        self._agenda, self._careful = agenda, careful
        self._grace = Grace(self._monitor.tick, _GRACE_SECONDS)
        self._slowdown = min(1 / discount_leak(agenda.model.discount), _MOST_SLOWDOWN)
        self._next_tick = 0.0
        self._ready: deque[_OpenQuery] = deque()
        self._waiting: dict[PlanningStage, list[StageTask]] = {}

    def run(self) -> None:
        """To the end, or until the time limit or Ctrl-C. The agenda's record has what was finished."""
        tasks = self._agenda.tasks
        self._monitor.done, self._monitor.total = 0, len(self._agenda.model.agents)
        for task in tasks:
            task.missing = len(task.needs)
            for stage in task.needs:
                self._waiting.setdefault(stage, []).append(task)
        for task in tasks:
            if not task.needs:
                self._advance(task, None)
        with contextlib.suppress(Stopped):
            self._dispatcher.stream(self._next_message, self._deliver)
        self._dispatcher.release(self._agenda.local_models)
        self._monitor.report()

    # Asking

    def _next_message(self) -> AgentTask[_Answers] | None:
        if not self._ready:
            return None
        batch = self._batch()
        queries = [each.query for each in batch]
        tick = None if self._dispatcher.pool.size else self._sweep_tick
        return AgentTask(
            solve=answer,
            group=self._agenda.local_models,
            agents=np.array([query.agent for query in queries]),
            request=lambda generations: QueryBatch(queries, self._monitor.seconds_left, tick),
            check=lambda replies, strict: self._check(batch, replies, strict),
            size=sum(_size(each.problem) for each in batch),
            slowdown=self._slowdown,
        )

    def _sweep_tick(self) -> None:
        """The monitor's own tick would add a tenth to a small sweep, so it runs only to stop or to report."""
        monitor = self._monitor
        if monitor.stop or monitor.seconds >= self._next_tick:
            self._next_tick = monitor.seconds + _TICK_SECONDS
            monitor.tick()

    def _batch(self) -> list[_OpenQuery]:
        """Small problems of agents in one actor share a message, but not so many that another actor is left idle."""
        home = self._dispatcher.placement.actor
        most = len(self._ready) // max(self._dispatcher.pool.size, 1)
        batch, states = [self._ready.popleft()], 0
        while len(batch) < most:
            states += batch[-1].problem.states + _OVERHEAD_IN_STATES
            following = self._ready[0]
            if states + following.problem.states > _STATES_WORTH_A_MESSAGE:
                break
            if home[following.query.agent] != home[batch[0].query.agent]:
                break
            batch.append(self._ready.popleft())
        return batch

    # Taking the answers

    def _check(self, batch: list[_OpenQuery], replies: list[ValuesReply], strict: bool) -> _Answers:
        """Only a stop excuses a reply that is missing or unfinished."""
        self._grace.tick()
        require(isinstance(replies, list), Condition.SHAPE)
        pairs = zip(batch, replies, strict=False)
        answers = [(each, reply, check(each.problem, reply, strict)) for each, reply in pairs]
        complete = len(answers) == len(batch) and all(solution.finished for _, _, solution in answers)
        require(complete or self._monitor.stop is not None, Condition.SHAPE)
        return answers

    def _deliver(self, answers: _Answers) -> None:
        for asked, reply, solution in answers:
            if solution.finished and (self._careful or not solution.suffices(asked.problem.gap)):
                try:
                    self._monitor.tick()
                    solution = refined(asked.problem, reply.values, self._monitor.tick) or solution
                except Stopped:
                    solution = replace(solution, finished=False)
            self._monitor.lps_verified += 1
            task = asked.task
            task.solutions[asked.place] = solution
            if all(task.solutions):
                self._advance(task, [each for each in task.solutions if each])

    def _advance(self, task: StageTask, solutions: Sequence[CheckedSolution] | None) -> None:
        try:
            queries = next(task.dialogue) if solutions is None else task.dialogue.send(solutions)
        except StopIteration:
            task.solutions = []
            if task.settles and all(solution.finished for solution in solutions or ()):
                self._settle(task.settles)
            return
        task.solutions = [None] * len(queries)
        for place, query in enumerate(queries):
            problem = self._agenda.local_models.of[query.agent].problem(query)
            self._ready.append(_OpenQuery(task, place, query, problem))

    def _settle(self, stage: PlanningStage) -> None:
        self._monitor.done += len(stage.members)
        for task in self._waiting.pop(stage, ()):
            task.missing -= 1
            if not task.missing:
                self._advance(task, None)


def _size(problem: JointProblem) -> int:
    """Roughly the entries of one sweep, from which the dispatcher learns how long a reply should take."""
    joint_actions = math.prod(len(mover.moves) for mover in problem.blocks[0])
    return problem.states * joint_actions + _OVERHEAD_IN_STATES
