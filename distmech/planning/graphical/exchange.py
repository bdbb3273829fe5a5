"""Algorithm 2's message passing (Dolgov 2006, section 6.4.1), on a pool of workers.

A task starts as soon as the stages that it needs have their policies; nothing waits for a whole level. Each of its
problems travels with those policies, so any worker can take it, and take it again. No reply counts until it is checked.
One that is wrong or lost is asked of another worker, and in the end the coordinator does the work itself.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field, replace

from distmech.core.gate import Stop
from distmech.core.result import Progress
from distmech.optimize.search import Stopped
from distmech.planning.graphical.graph import Stage
from distmech.planning.graphical.iteration import ValuesReply, check, solve_all
from distmech.planning.graphical.problem import CheckedSolution, JointProblem
from distmech.planning.graphical.refinement import refined
from distmech.runtime import Control, Job, Pool

Dialogue = Generator[Sequence[JointProblem], Sequence[CheckedSolution], None]
"""Yields problems, at least one at a time, and is sent their solutions."""

_ATTEMPTS = 2
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 1.0
"""How long after the time limit the workers have to send what they reached."""
_STATES_WORTH_A_JOB = 20_000
_OVERHEAD_IN_STATES = 1_000


@dataclass(eq=False)
class Task:
    """`dialogue` runs once the stages in `needs` are settled. When it ends, the stage in `settles` is."""

    dialogue: Dialogue
    needs: Sequence[Stage]
    settles: Stage | None = None
    missing: int = 0
    solutions: list[CheckedSolution | None] = field(default_factory=list)


@dataclass(frozen=True)
class _Question:
    task: Task
    number: int
    problem: JointProblem
    failed: tuple[int, ...] = ()


class Exchange:
    def __init__(self, pool: Pool, control: Control, time_limit: float | None) -> None:
        self.verified = self.rejected = 0
        self._pool, self._control = pool, control
        self._began = time.perf_counter()
        self._limit = math.inf if time_limit is None else time_limit
        self._phase, self._done, self._total, self._next_report = "planning", 0, 0, 0.0
        self._careful = False
        self._ready: deque[_Question] = deque()
        self._running: dict[Job, None] = {}
        self._waiting: dict[Stage, list[Task]] = {}

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def stop(self) -> Stop | None:
        if self._control.interrupted():
            return Stop.INTERRUPT
        return Stop.TIME_LIMIT if self.seconds >= self._limit else None

    def run(self, tasks: Iterable[Task], phase: str, *, careful: bool = False) -> None:
        """Run the tasks to their ends, or until the time limit or Ctrl-C. If `careful`, refine every solution."""
        tasks, self._careful = list(tasks), careful
        self._phase, self._done = phase, 0
        self._total = sum(len(task.settles.members) for task in tasks if task.settles)
        self._ready.clear()
        self._waiting.clear()
        for task in tasks:
            task.missing = len(task.needs)
            for stage in task.needs:
                self._waiting.setdefault(stage, []).append(task)
        for task in [task for task in tasks if not task.needs]:
            self._advance(task, None)
        try:
            while (self._ready or self._running) and not self._stopped():
                while self._ready and len(self._running) < max(3 * self._pool.size, 1):
                    self._submit(self._batch())
                self._collect()
            while self._running and not self._control.interrupted() and self.seconds < self._limit + _GRACE_SECONDS:
                self._collect()
        finally:
            while self._running:
                self._pool.abandon(self._running.popitem()[0])
        self._report()

    def _stopped(self) -> bool:
        if self.seconds >= self._next_report:
            self._report()
        return self.stop is not None

    def _tick(self) -> None:
        if self._stopped():
            raise Stopped

    def _report(self) -> None:
        self._next_report = self.seconds + _POLL_SECONDS
        self._control.report(
            Progress(
                phase=self._phase,
                seconds=self.seconds,
                lps_verified=self.verified,
                replies_rejected=self.rejected,
                done=self._done,
                total=self._total,
            )
        )

    def _batch(self) -> list[_Question]:
        """Small problems share a job, but not so many that a worker is left without one."""
        most = len(self._ready) // self._pool.size if self._pool.size else 1
        batch, states = [self._ready.popleft()], 0
        while len(batch) < most and not batch[0].failed:
            states += batch[-1].problem.states + _OVERHEAD_IN_STATES
            if states + self._ready[0].problem.states > _STATES_WORTH_A_JOB or self._ready[0].failed:
                break
            batch.append(self._ready.popleft())
        return batch

    def _submit(self, batch: list[_Question]) -> None:
        stop: Callable[[], bool] | None = None if self._pool.size else self._stopped
        deadline = time.time() + self._limit - self.seconds if self._pool.size else math.inf
        problems = [question.problem for question in batch]
        job = Job(solve_all, (problems, deadline, stop), batch, avoid=frozenset(batch[0].failed))
        self._running[job] = None
        self._pool.submit(job)

    def _collect(self) -> None:
        began = self.seconds
        for at, done in enumerate(self._pool.collect(_POLL_SECONDS)):
            del self._running[done.job]
            if at and self.seconds > began + _GRACE_SECONDS and self._stopped():
                continue  # Checking a reply to a large problem takes seconds.
            replies = done.value if done.failure is None and isinstance(done.value, list) else []
            for number, question in enumerate(done.job.tag):
                solution = check(question.problem, replies[number]) if number < len(replies) else None
                if solution is not None and (solution.finished or self._stopped()):
                    self._deliver(question, replies[number], solution)
                elif not self._stopped():
                    self.rejected += 1
                    self._retry(
                        _Question(question.task, question.number, question.problem, (*question.failed, done.worker))
                    )

    def _retry(self, question: _Question) -> None:
        if len(question.failed) < _ATTEMPTS:
            self._ready.appendleft(question)
            return
        for reply in solve_all([question.problem], math.inf, self._stopped):
            solution = check(question.problem, reply, strict=False)
            assert solution is not None
            self._deliver(question, reply, solution)

    def _deliver(self, question: _Question, reply: ValuesReply, solution: CheckedSolution) -> None:
        if solution.finished and (self._careful or not solution.suffices(question.problem.gap)):
            try:
                self._tick()
                solution = refined(question.problem, reply.values, self._tick) or solution
            except Stopped:
                solution = replace(solution, finished=False)
        self.verified += 1
        task = question.task
        task.solutions[question.number] = solution
        if all(task.solutions):
            self._advance(task, [each for each in task.solutions if each])

    def _advance(self, task: Task, solutions: Sequence[CheckedSolution] | None) -> None:
        try:
            problems = next(task.dialogue) if solutions is None else task.dialogue.send(solutions)
        except StopIteration:
            task.solutions = []
            if task.settles and all(solution.finished for solution in solutions or ()):
                self._settle(task.settles)
            return
        task.solutions = [None] * len(problems)
        self._ready.extend(_Question(task, number, problem) for number, problem in enumerate(problems))

    def _settle(self, stage: Stage) -> None:
        self._done += len(stage.members)
        for task in self._waiting.pop(stage, ()):
            task.missing -= 1
            if not task.missing:
                self._advance(task, None)
