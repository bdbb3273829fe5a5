"""VCG payments: each agent pays what the others would gain if it were not there, to within a proved error."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distmech.constrained.appraisal import Appraisal, appraise
from distmech.constrained.attempt import Attempt
from distmech.constrained.catalogue import Choice, Problem
from distmech.core.gate import PaymentEvidence
from distmech.core.tolerances import CANCELLATION
from distmech.optimize.search import Stopped


@dataclass(frozen=True)
class Payments:
    """An amount is None if no allocation was found without the agent. `problems` are those behind the amounts."""

    amounts: list[float | None]
    evidence: list[PaymentEvidence]
    problems: dict[int, Problem]
    stopped: bool


def charge(attempt: Attempt, solve: Callable[[Problem], None], *, may_reallocate: bool) -> Payments:
    """If it `may_reallocate`, a better allocation that a payment's problem comes upon replaces the attempt's own."""
    monitor, problems, stopped = attempt.market.monitor, dict[int, Problem](), False
    appraisals: dict[int, Appraisal | None] = {}
    monitor.phase, monitor.done, monitor.total = "payments", 0, 0
    while owing := [agent for agent in _owing(attempt) if agent not in problems]:
        monitor.total += len(owing)
        for agent in owing:
            problems[agent] = problem = _problem_without(attempt, agent)
            first = problem.choice
            try:
                monitor.tick()
                solve(problem)
            except Stopped:
                stopped = True
            appraisals[agent] = None if problem.choice is first else attempt.appraised(problem)
            monitor.done += 1
        if may_reallocate:
            _reallocate(attempt, {agent: problems[agent] for agent in owing if appraisals[agent] is not None})
    return _settled(attempt, {agent: problems[agent] for agent in _owing(attempt)}, appraisals, stopped)


def _owing(attempt: Attempt) -> list[int]:
    """One that takes nothing scarce leaves the others as they are. A certificate does not go into what is scarce."""
    market, ruled = attempt.market, attempt.market.field.links.ruled
    assert attempt.appraisal is not None
    takes = np.asarray(attempt.appraisal.draws[:, market.contested | market.recording].any(axis=1))
    return [agent for agent, name in enumerate(market.field.names) if takes[agent] or name in ruled]


def _problem_without(attempt: Attempt, agent: int) -> Problem:
    field, allocation, own = attempt.market.field, attempt.allocation, attempt.appraisal
    assert own is not None
    goal, aim = replace(allocation.goal, value=field.least, scale=abs(allocation.value)), None
    if attempt.for_payments:
        worth = float(attempt.worths(own.magnitudes, own.draws)[agent])
        goal.scale, aim = 0.0, replace(attempt.aim, worth=lambda offers, choice: worth)
    problem = Problem(allocation.supply - field.links.without(field.names[agent]), agent, goal, aim=aim)
    problem.propose(attempt.market.offers, _others(attempt, agent))
    return problem


def _others(attempt: Attempt, agent: int) -> Choice:
    choice = attempt.allocation.choice
    assert choice is not None
    kept = attempt.market.offers.agent[choice.rows] != agent
    return Choice(choice.rows[kept], choice.weights[kept])


def _reallocate(attempt: Attempt, problems: dict[int, Problem]) -> None:
    """An allocation without an agent is one of the whole auction too, with that agent's plan without resources."""
    market, allocation, before = attempt.market, attempt.allocation, attempt.allocation.choice
    bare = dict(zip(market.offers.agent[market.bare.rows].tolist(), market.bare.rows.tolist(), strict=True))
    for agent, problem in problems.items():
        if agent in bare and problem.choice is not None:
            choice = Choice(np.append(problem.choice.rows, bare[agent]), np.append(problem.choice.weights, 1.0))
            if choice.weights @ market.offers.value[choice.rows] > allocation.value:
                appraisal = appraise(market, choice)
                if appraisal is not None and appraisal.fits(allocation.supply):
                    allocation.propose(market.offers, choice)
    if allocation.choice is not before:
        attempt.conclude()


def _settled(
    attempt: Attempt, problems: dict[int, Problem], appraisals: dict[int, Appraisal | None], stopped: bool
) -> Payments:
    """Exact VCG leaves an agent the optimum less the optimum without it. Each lies between a value and a bound."""
    own, potential = attempt.appraisal, attempt.market.potential
    assert own is not None
    above = _above(attempt.bound(attempt.allocation), own.value, own.error)
    amounts, evidence = list[float | None](), []
    for agent, worth in enumerate(attempt.worths(own.magnitudes, own.draws).tolist()):
        amount: float | None = 0.0
        if agent not in problems:
            # It keeps at least what it earns now, and at most what it could earn with everything.
            error = max(min(above, float(potential[agent] - own.values[agent])), float(own.errors[agent]))
        elif (found := _without(attempt, problems[agent], appraisals[agent])) is None:
            amount, error = None, math.inf
        else:
            amount, value, doubt = found
            beyond = _above(attempt.bound(problems[agent]), value, doubt)
            error, worth = max(above + doubt, beyond + own.error), worth or abs(amount)
        amounts.append(amount)
        evidence.append(PaymentEvidence(error, worth))
    return Payments(amounts, evidence, problems, stopped)


def _without(attempt: Attempt, problem: Problem, appraisal: Appraisal | None) -> tuple[float, float, float] | None:
    """For the best allocation known without an agent: what the others gain by it, its value, and that value's error."""
    own = attempt.appraisal
    assert own is not None
    others, found = np.arange(len(own.values)) != problem.absent, []
    unchanged = replace(own, values=own.values * others, errors=own.errors * others, draws=own.draws * others[:, None])
    for each in unchanged, appraisal:
        if each is not None and each.fits(problem.supply):
            # The difference is taken agent by agent, so that a rich rival whose plan stays the same cancels.
            found.append((math.fsum([*each.values, *-unchanged.values]) + 0.0, each.value, each.error))
    if found and problem.recalled > max(found)[1] + CANCELLATION * abs(problem.recalled):
        return problem.recalled - unchanged.value, problem.recalled, CANCELLATION * abs(problem.recalled)
    if found and max(found) == found[0] and unchanged.fits(problem.supply):
        problem.adopt(attempt.market.offers, _others(attempt, int(others.argmin())))
    return max(found, default=None)


def _above(bound: float, value: float, error: float) -> float:
    """How far the optimum may be from a value. A value that passes its bound does so by the room in the limits."""
    return max(abs(bound - value), error)
