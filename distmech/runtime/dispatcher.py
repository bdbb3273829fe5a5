"""Handing work to actors without trusting them (Dolgov 2006, section 3.1.3).

No reply counts until it is checked. After one that is wrong, late or lost, the agents that it was about move to another
actor, which is asked again. In the end the coordinator does the work itself.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from distmech.core.arrays import Ints
from distmech.core.gate import Stop
from distmech.core.result import Fault
from distmech.optimize.certificate import Condition, Rejected
from distmech.optimize.running import heeding
from distmech.optimize.search import Stopped
from distmech.runtime import Done, Job, Pool, Shared, stats_of
from distmech.runtime.agent_actor import AgentActor, AgentGroup, serve
from distmech.runtime.fault_injection import act
from distmech.runtime.monitor import Monitor
from distmech.runtime.placement import NOWHERE, Placement
from distmech.runtime.roster import OFFENCES_ALLOWED, Roster

Checked = TypeVar("Checked")

LATE, LOST = "no reply in time", "no reply"

_ATTEMPTS = 3
_POLL_SECONDS = 0.05
_LEAST_PATIENCE, _PATIENCE_FACTOR = 3.0, 30.0
"""A reply is late after this many seconds, plus this many times what such work has been taking."""
_FIRST_RATE = 5e-6
"""Seconds per unit of size, until some are measured."""
_RATE_MEMORY = 0.8
"""The weight of all earlier measurements beside the latest."""
_MOST_WORK = 200_000
"""The size of the programs that are solved together: enough to spread the cost of a call, and to stay in cache."""
_SECONDS_WORTH_A_CALL, _MOST_CALLS = 0.03, 16
"""A round is cut into several calls for each actor, so that it works while its last reply is checked."""
_SECONDS_WORTH_A_MOVE = 0.04
"""An idle actor takes agents over from one that has this much work waiting. Their models must then be sent."""
_LONGEST_SECONDS = 0.25
"""A stop is noticed between tasks, so they are kept this short where they can be cut."""
_TASKS_AHEAD = 3
"""Of a stream, for each actor: one to work on, one being checked, and one that is ready to go."""
_LAST_REPLIES_SECONDS = 1.0
"""How long after the time limit a stream's actors have to send what they reached."""


@dataclass(frozen=True)
class Task(Generic[Checked]):
    """`solve(data, request)`, which any actor can answer. `data` is sent to each only once.

    `check(reply, strict)` raises Rejected, or returns what the reply proves. Without `strict` it must accept a
    reply that is merely inaccurate, and charge the bounds for it.
    """

    solve: Callable[[Any, Any], Any]
    data: object
    request: object
    check: Callable[[Any, bool], Checked]
    size: float
    local: bool = False
    """The coordinator does it, as it is too little work for a message or its data must not be sent."""


@dataclass(frozen=True)
class AgentTask(Generic[Checked]):
    """`solve(hosted agents, request)`, in the actor where these `agents` live. `check` is as for a `Task`.

    The request is made anew for each try, from each agent's `Placement.generation`. It must carry whatever the actor
    was not given in that generation, so that the reply is the same wherever the agents live.
    """

    solve: Callable[[Any, Any], Any]
    group: AgentGroup
    agents: Ints
    request: Callable[[Ints], object]
    check: Callable[[Any, bool], Checked]
    size: float
    slowdown: float = 1.0
    """How many times longer than its size suggests the work may honestly take, as when it converges slowly."""
    checked_apart: bool = False
    """Whether `check` changes nothing and runs mostly outside the interpreter, so that several can run on threads."""


class _Failure(NamedTuple):
    condition: str
    actor: int
    node: str


@dataclass(eq=False)
class _Attempts:
    """A task under way. `solver` is the agent in whose name it is being answered, and `failures` go by solver."""

    task: Task[Any] | AgentTask[Any]
    solver: int = 0
    actor: int = 0
    failures: dict[int, _Failure] = field(default_factory=dict)
    result: Any = None
    answered: bool = False


class Dispatcher:
    """`timeout` is how long a reply may take. Without it, that follows from how long other work has taken."""

    def __init__(self, pool: Pool, monitor: Monitor, roster: Roster, timeout: float | None = None) -> None:
        self.pool, self.monitor, self.roster, self._timeout = pool, monitor, roster, timeout
        self._everyone = frozenset(range(max(pool.size, 1)))
        self.placement = Placement(len(roster.names), len(self._everyone))
        self._actors: dict[int, Shared[AgentActor]] = {}
        self._shared: dict[int, tuple[object, Shared[Any]]] = {}
        self._rates: dict[Callable[..., Any], float] = {}
        self._faults: dict[_Failure, tuple[int, set[int]]] = {}
        self._wrong_replies: Counter[int] = Counter()
        self._running: dict[Job, _Attempts] = {}
        self._waiting: list[_Attempts] = []
        """Agents' tasks, until their actors are free."""

    # Cutting work into tasks

    def portions(self, sizes: Ints, solve: Callable[..., Any]) -> list[slice]:
        """Cut work that any actor can do into runs that keep every one busy, in few messages."""
        return list(itertools.starmap(slice, itertools.pairwise(self._cuts(sizes, solve, self.pool.size))))

    def batches(self, agents: Ints, sizes: Ints, solve: Callable[..., Any]) -> list[Ints]:
        """Cut pieces of work, each about one of `agents`, into batches that live in one actor. Gives their places.

        An agent that runs code of its own is in a batch by itself.
        """
        self.placement.settle(agents, sizes)
        actor = self.placement.actor[agents]
        own_code = np.isin(agents, list(self.roster.behaviours)) if self.roster.behaviours else False
        key = np.where(own_code, len(self._everyone) + agents, actor)
        batches: list[Ints] = []
        for each in np.unique(key) if key.min() < key.max() else key[:1]:
            places = np.flatnonzero(key == each)
            cuts = self._cuts(sizes[places], solve, min(self.pool.size, 1))
            batches += [places[start:stop] for start, stop in itertools.pairwise(cuts)]
        return batches

    def _cuts(self, sizes: Ints, solve: Callable[..., Any], actors: int) -> list[int]:
        ends = np.cumsum(sizes)
        seconds = self._rates.get(solve, 0.0) * ends[-1]
        count = max(-(-int(ends[-1]) // _MOST_WORK), int(seconds / _LONGEST_SECONDS))
        if actors:
            count = max(count, actors * int(np.clip(seconds / actors / _SECONDS_WORTH_A_CALL, 1, _MOST_CALLS)))
        if count <= 1:
            return [0, len(sizes)]
        cuts: list[int] = np.unique(np.searchsorted(ends - sizes / 2, ends[-1] * np.arange(count + 1) / count)).tolist()
        return cuts

    # A round

    def run(self, tasks: Sequence[Task[Checked] | AgentTask[Checked]]) -> list[Checked]:
        """What each task's reply proves, in the tasks' order, whoever answers first."""
        every = list(map(_Attempts, tasks))
        try:
            # The coordinator's own work comes last, so that the actors do not wait for it.
            for attempts in sorted(every, key=lambda each: (_is_local(each.task), -each.task.size)):
                self._assign(attempts)
            while self._running or self._waiting:
                self._exchange()
        finally:
            self._abandon_all()
        return [attempts.result for attempts in every]

    def stream(self, next_task: Callable[[], AgentTask[Checked] | None], deliver: Callable[[Checked], None]) -> None:
        """As `run`, for work in which one answer makes further tasks possible, so that none waits for a round.

        `next_task` gives None while it has nothing. It is asked only when an actor will soon be free, so it can batch
        what has gathered by then. An agent that lives nowhere yet settles in the first actor that is free for it.
        At the time limit, the replies that come within a moment are still delivered before Stopped is raised.
        """
        pending: list[_Attempts] = []

        def deliver_answered() -> None:
            for attempts in [each for each in pending if each.answered]:
                pending.remove(attempts)
                deliver(attempts.result)

        try:
            while True:
                self.monitor.tick()
                while len(pending) < max(_TASKS_AHEAD * self.pool.size, 1) and (task := next_task()):
                    pending.append(_Attempts(task))
                    self._assign(pending[-1])
                if not pending:
                    return
                if self._running or self._waiting:
                    self._exchange()
                deliver_answered()
        except Stopped:
            with contextlib.suppress(Stopped):
                self._take_last_replies()
            deliver_answered()
            raise
        finally:
            self._abandon_all()

    def _exchange(self) -> None:
        """Wait a moment for replies. The actors get their next tasks before those replies are checked."""
        self._send_waiting()
        self.monitor.tick()
        with heeding(self.monitor):
            ended = self.pool.collect(_POLL_SECONDS)
        replies = [(self._running.pop(done.job), done) for done in ended + self._overdue()]
        for attempts, done in replies:
            if done.failure is not None:
                self._after_loss(attempts, done)
        self._send_waiting()
        checks = _checked_together([each for each in replies if each[1].failure is None])
        for attempts, done in replies:
            if done.failure is not None or not self._accepts(attempts, done, checks.get(attempts)):
                self._assign(attempts)

    def _take_last_replies(self) -> None:
        """Actors know the time limit, and end their work by themselves. They do not hear of Ctrl-C."""
        end = self.monitor.seconds + _LAST_REPLIES_SECONDS
        while self.pool.size and self._running and self.monitor.stop is Stop.TIME_LIMIT and self.monitor.seconds < end:
            ended = self.pool.collect(_POLL_SECONDS)
            for attempts, done in [(self._running.pop(done.job), done) for done in ended]:
                if done.failure is None:
                    self._accepts(attempts, done)
                else:
                    self._after_loss(attempts, done)

    def _assign(self, attempts: _Attempts) -> None:
        """Choose who answers next, and send the task or queue it."""
        task = attempts.task
        owner = int(task.agents[0]) if isinstance(task, AgentTask) else None
        gives_up = _is_local(task) or len(attempts.failures) >= _ATTEMPTS or not self.placement.trusted
        solver = None if gives_up else self.roster.solver(owner, attempts.failures)
        if solver is None:
            self._do_alone(attempts)
            return
        attempts.solver = solver
        if isinstance(task, AgentTask):
            self._waiting.append(attempts)
            return
        if id(task.data) not in self._shared:
            self._shared[id(task.data)] = task.data, self.pool.share(task.data)
        answer, arguments = self._call(attempts, task.request)
        avoid = {each.actor for each in attempts.failures.values()} | self._everyone.difference(self.placement.trusted)
        self._submit(Job(answer, (self._shared[id(task.data)][1], *arguments), avoid=frozenset(avoid)), attempts)

    def _send_waiting(self) -> None:
        """Give each idle actor the next task of its own agents, or else move agents to it from the busiest."""
        if not self.placement.trusted:
            while self._waiting:
                self._do_alone(self._waiting.pop())
        if not self._waiting:
            return
        queues: dict[int, list[tuple[_Attempts, AgentTask[Any]]]] = {actor: [] for actor in self.placement.trusted}
        homeless: list[tuple[_Attempts, AgentTask[Any]]] = []
        for attempts in self._waiting:
            assert isinstance(attempts.task, AgentTask)
            homes = self.placement.actor[attempts.task.agents]
            home = int(homes[0] if homes[0] != NOWHERE else homes.max())
            (homeless if home == NOWHERE else queues[home]).append((attempts, attempts.task))
        busy = {job.prefer for job in self._running}
        for actor in sorted(queues.keys() - busy, key=lambda actor: not queues[actor]):
            if queue := queues[actor] or homeless:
                self._send(*queue.pop(0), actor)
                continue
            longest = max(queues.values(), key=lambda queue: sum(self._seconds(task) for _, task in queue))
            if sum(self._seconds(task) for _, task in longest) >= _SECONDS_WORTH_A_MOVE:
                fresh = [each for each in longest if not each[0].failures]
                for each in fresh[-1:]:
                    longest.remove(each)
                    self._send(*each, actor)

    def _send(self, attempts: _Attempts, task: AgentTask[Any], actor: int) -> None:
        self._waiting.remove(attempts)
        attempts.actor = actor
        self.placement.move(task.agents, actor)
        if actor not in self._actors:
            self._actors[actor] = self.pool.share(AgentActor())
        handover = self.placement.handover(task.group, task.agents, actor)
        answer, arguments = self._call(attempts, task.request(self.placement.generation[task.agents]))
        arguments = (self._actors[actor], handover, answer, *arguments)
        self._submit(Job(serve, arguments, prefer=actor, avoid=self._everyone - {actor}), attempts)

    def _call(self, attempts: _Attempts, request: object) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        """What the actor runs on its data, and the other arguments."""
        if attempts.solver not in self.roster.behaviours:
            return attempts.task.solve, (request,)
        patience = None if self.pool.size else self._patience(attempts)
        return act, (request, attempts.task.solve, self.roster.behaviours[attempts.solver], patience)

    def _submit(self, job: Job, attempts: _Attempts) -> None:
        self._running[job] = attempts
        self.pool.submit(job)

    def _do_alone(self, attempts: _Attempts) -> None:
        task, began = attempts.task, time.perf_counter()
        if isinstance(task, AgentTask):
            agents, data = np.unique(task.agents), task.group.host()
            data.admit(agents, task.group.models(agents))
            solving: tuple[object, object] = data, task.request(0 * task.agents + self.placement.new_generation())
        else:
            solving = task.data, task.request
        with heeding(self.monitor):
            reply = task.solve(*solving)
        try:
            attempts.result = task.check(reply, not _is_local(task))
        except Rejected:
            # The numbers are too delicate for even an honest answer to pass, so nobody is to blame.
            attempts.result = task.check(reply, False)
        else:
            self._blame(attempts)
            if not _is_local(task):
                self._time(task, time.perf_counter() - began)
        attempts.answered = True

    def _abandon_all(self) -> None:
        self._waiting.clear()
        while self._running:
            job = self._running.popitem()[0]
            stuck = self.pool.abandon(job)
            # An actor that was stopped is replaced, and one that never got its job has missed a handover.
            for actor in {stuck, job.prefer}:
                if actor is not None:
                    self._start_afresh(actor)
                    self.placement.renew(self.placement.agents_of(actor))

    # Replies and faults

    def _accepts(self, attempts: _Attempts, done: Done, check: Future[Any] | None = None) -> bool:
        task, runs_own_code = attempts.task, attempts.solver in self.roster.behaviours
        try:
            attempts.result = task.check(done.value, True) if check is None else check.result()
        except Stopped:
            raise
        except Exception as error:
            # Garbage may fail in any way. A fault in the check itself shows when the coordinator does the work.
            failure = self._failure(attempts, done, error.condition if isinstance(error, Rejected) else Condition.SHAPE)
            if isinstance(task, AgentTask):
                self.placement.move_away(np.unique(task.agents), failure.actor)
            return False
        attempts.answered = True
        self._blame(attempts)
        if not runs_own_code:
            self._time(task, done.seconds)
        elif isinstance(task, AgentTask):
            # A reply that was changed within the tolerances may no longer match what the actor has kept.
            self.placement.renew(task.agents)
        return True

    def _after_loss(self, attempts: _Attempts, done: Done) -> None:
        assert done.failure is not None
        if not self.pool.size and self.monitor.stop:
            self.monitor.tick()  # In this process a stop ends the task itself, which is nobody's fault.
        failure = self._failure(attempts, done, LATE if done.failure.startswith("TimeoutError") else LOST)
        self.monitor.replies_lost += 1
        self.roster.accuse(attempts.solver, failure.condition)
        self._start_afresh(failure.actor)
        self._evacuate(failure)

    def _blame(self, attempts: _Attempts) -> None:
        """A reply has passed, so those that were rejected could have."""
        for solver, failure in attempts.failures.items():
            if failure.condition in (LATE, LOST):
                continue
            self.monitor.replies_rejected += 1
            if solver in self.roster.behaviours:
                self.roster.accuse(solver, failure.condition)
                self._record(failure, [solver])
                continue
            # No agent ran code of its own there, so the fault is the actor's.
            self._wrong_replies[failure.actor] += 1
            if self._wrong_replies[failure.actor] == OFFENCES_ALLOWED:
                self.placement.trusted.remove(failure.actor)
            self._evacuate(failure, attempts.task.agents.tolist() if isinstance(attempts.task, AgentTask) else [])

    def _failure(self, attempts: _Attempts, done: Done, condition: str) -> _Failure:
        actor = attempts.actor if isinstance(attempts.task, AgentTask) else done.worker
        attempts.failures[attempts.solver] = failure = _Failure(str(condition), actor, self.pool.node_of(actor))
        return failure

    def _evacuate(self, failure: _Failure, moved_already: Sequence[int] = ()) -> None:
        agents = self.placement.agents_of(failure.actor)
        self.placement.move_away(agents, failure.actor)
        self._record(failure, [*agents.tolist(), *moved_already])

    def _start_afresh(self, actor: int) -> None:
        if actor in self._actors:
            self.pool.release(self._actors.pop(actor))
        self.placement.restarted(actor)

    def _record(self, failure: _Failure, agents: list[int]) -> None:
        times, known = self._faults.get(failure, (0, set()))
        self._faults[failure] = times + 1, known.union(agents)

    # Timing

    def _time(self, task: Task[Any] | AgentTask[Any], seconds: float) -> None:
        rate = seconds / task.size
        self._rates[task.solve] = _RATE_MEMORY * self._rates.get(task.solve, rate) + (1 - _RATE_MEMORY) * rate

    def _seconds(self, task: Task[Any] | AgentTask[Any]) -> float:
        return self._rates.get(task.solve, 0.0) * task.size

    def _patience(self, attempts: _Attempts) -> float:
        """Each try gets longer, in case it is the work that is slow and not the actor."""
        expected = self._rates.get(attempts.task.solve, _FIRST_RATE) * attempts.task.size
        if isinstance(attempts.task, AgentTask):
            expected *= attempts.task.slowdown
        return float((self._timeout or _LEAST_PATIENCE + _PATIENCE_FACTOR * expected) * 2 ** len(attempts.failures))

    def _overdue(self) -> list[Done]:
        late = []
        for job, attempts in self._running.items() if self.pool.size else ():
            if (seconds := self.pool.running_for(job)) > self._patience(attempts):
                late.append(Done(job, self.pool.abandon(job) or 0, seconds, failure="TimeoutError"))
        return late

    # The account

    @property
    def faults(self) -> tuple[Fault, ...]:
        return tuple(
            Fault(**failure._asdict(), times=times, agents=tuple(self.roster.names[agent] for agent in sorted(agents)))
            for failure, (times, agents) in self._faults.items()
        )

    def record(self) -> dict[str, Any]:
        """The fields of an auction's result that say what work was done."""
        monitor = self.monitor
        monitor.report()
        return {
            "caught": self.roster.caught,
            "faults": self.faults,
            "work": {name: monitor.work[agent] for agent, name in enumerate(self.roster.names)},
            "history": tuple(monitor.history),
            "stats": stats_of(
                self.pool,
                monitor.seconds,
                nodes=monitor.nodes,
                lps_verified=monitor.lps_verified,
                replies_rejected=monitor.replies_rejected,
                replies_lost=monitor.replies_lost,
            ),
        }

    def release(self, data: object) -> None:
        """Let the actors forget a task's data, or a group of agents, that no task will name again."""
        self.placement.release(data)
        if id(data) in self._shared:
            self.pool.release(self._shared.pop(id(data))[1])

    def close(self) -> None:
        """Let the actors forget everything, as their pool may serve many auctions."""
        for actor in list(self._actors):
            self._start_afresh(actor)
        for data, _ in list(self._shared.values()):
            self.release(data)


def _checked_together(replies: list[tuple[_Attempts, Done]]) -> dict[_Attempts, Future[Any]]:
    """Replies gather when they come faster than one core can check them. They then get the coordinator's other
    cores."""
    apart = [each for each in replies if isinstance(task := each[0].task, AgentTask) and task.checked_apart]
    if len(apart) < 2:
        return {}
    with ThreadPoolExecutor(min(len(apart), os.cpu_count() or 1)) as checkers:
        return {attempts: checkers.submit(attempts.task.check, done.value, True) for attempts, done in apart}


def _is_local(task: Task[Any] | AgentTask[Any]) -> bool:
    return isinstance(task, Task) and task.local
