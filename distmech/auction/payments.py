"""VCG payments (Dolgov 2006, 3.2): each agent pays what the others would gain if it were not there.

Exact VCG leaves an agent the optimum less the optimum without it. Each of those lies between a value and a bound, which
gives every payment a proved error.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from distmech.auction.packing import distinct
from distmech.auction.problem import Accuracy, Problem, improved
from distmech.auction.winner_determination import WinnerDetermination
from distmech.core.arrays import Floats, Ints
from distmech.core.gate import PaymentEvidence
from distmech.core.tolerances import CANCELLATION, IDLE_WORTH, PAYMENT_GAP
from distmech.optimize.search import Stopped

_FEWEST_SHARING = 3
"""Winners of the same bundle share one problem if there are this many."""
_ESTIMATING_SECONDS = 0.4
"""How long payments are still estimated after the search was stopped."""


@dataclass(frozen=True)
class Payments:
    """By agent. An amount is None if no allocation was found without the agent."""

    amounts: list[float | None]
    evidence: list[PaymentEvidence]
    problems: dict[int, Problem]
    """For each agent that could owe something, the problem on which its amount rests."""
    stopped: bool


def charge(search: WinnerDetermination, *, may_reallocate: bool) -> Payments:
    """If it `may_reallocate`, a better allocation that a payment's problem comes upon replaces the search's own."""
    problems = _Problems(search)
    while True:
        behind = problems.solved()
        if not (may_reallocate and _reallocated(search, behind)):
            return _settled(search, behind, problems.stopped)


class _Problems:
    def __init__(self, search: WinnerDetermination) -> None:
        self._search, self._pricing, self._pool = search, search.pricing, search.pricing.pool
        self._own: dict[int, Problem] = {}
        """Each without one agent. They do not depend on the allocation."""
        self.stopped, self._estimating_until = False, math.inf

    def solved(self) -> dict[int, Problem]:
        """Winners of the same bundle share one problem, in which everyone takes part and that bundle is supplied twice.

        No allocation without such a winner beats that problem's optimum less the winner's value. If the winner keeps
        its bundle there, the others' part of that solution reaches it. Only the rest need a problem of their own.
        """
        pricing, allocation, monitor = self._pricing, self._search.allocation, self._pricing.monitor
        bundles, stakes = self._pool.columns.bundle[allocation.choice], self._search.stakes(allocation.choice)
        # One that takes nothing scarce leaves the others as they are. A certificate does not go into what is scarce.
        takes = np.asarray(bundles[:, pricing.contested | self._search.context.recording].any(axis=1))
        matters = takes | [name in pricing.linking.ruled for name in pricing.names]
        owing = np.flatnonzero(matters & self._search.pays)
        monitor.phase, monitor.done, monitor.total = "payments", 0, len(owing)

        may_share = ~pricing.mixable[owing] & (self._search.relaxation is None)
        sharing, found = _alike(bundles, owing[may_share]), dict[int, Problem]()
        shared = [self._problem(allocation.supply + bundles[agents[0]], None, stakes[agents]) for agents in sharing]
        self._solve(shared)
        for agents, problem in zip(sharing, shared, strict=True):
            keeps_it = (self._pool.columns.bundle[problem.choice[agents]] == bundles[agents]).all(axis=1)
            found |= dict.fromkeys(agents[keeps_it].tolist(), problem)

        monitor.done, rest = len(found), [agent for agent in owing.tolist() if agent not in found]
        new = {
            agent: self._problem(pricing.linking.supply_without(pricing.names[agent]), agent, stakes[[agent]])
            for agent in rest
            if agent not in self._own
        }
        self._solve(list(new.values()))
        self._own |= new
        return found | {agent: self._own[agent] for agent in rest}

    def _problem(self, supply: Floats, absent: int | None, stakes: Floats) -> Problem:
        search = self._search
        cap = PAYMENT_GAP * float(stakes.min()) if search.for_payments else math.inf
        problem = search.new_problem(supply, absent, _unchanged(search, absent), Accuracy(search.value, cap))
        problem.settles = len(stakes)
        return problem

    def _solve(self, problems: list[Problem]) -> None:
        monitor = self._pricing.monitor
        with contextlib.suppress(Stopped):
            if problems:
                monitor.tick()
                self._search.solve(problems)
        for problem in problems:
            if not problem.solved:
                self.stopped = monitor.stop is not None
                self._estimating_until = min(self._estimating_until, monitor.seconds + _ESTIMATING_SECONDS)
            if not problem.solved and monitor.seconds < self._estimating_until:
                columns = self._pool.columns
                problem.propose(columns, improved(columns, problem.available, problem.choice, problem.absent))


def _unchanged(search: WinnerDetermination, absent: int | None) -> Ints:
    """The allocation, in which the others keep what they have."""
    choice = search.allocation.choice.copy()
    if absent is not None:
        choice[absent] = search.pricing.pool.empty[absent]
    return choice


def _alike(bundles: Floats, winners: Ints) -> list[Ints]:
    kind = distinct(bundles[winners])[1]
    return [winners[kind == each] for each in (np.bincount(kind) >= _FEWEST_SHARING).nonzero()[0]]


def _reallocated(search: WinnerDetermination, problems: dict[int, Problem]) -> bool:
    """An allocation without an agent is one of the whole auction too, with that agent's column without resources."""
    pricing, allocation, before = search.pricing, search.allocation, search.allocation.choice
    pool = pricing.pool
    for agent, problem in problems.items():
        gained = pool.columns.value[pool.fallback[agent]] - (problem.absent is None) * pool.columns.value[before[agent]]
        if problem.value + gained > allocation.value + allocation.incumbent.slack:
            choice = problem.choice.copy()
            choice[agent] = pool.fallback[agent]
            if pricing.holds_up(choice, allocation.supply):
                allocation.propose(pool.columns, choice)
    if allocation.choice is before:
        return False
    search.conclude()
    return not np.array_equal(allocation.choice, before)


class _Account:
    """The policies' own values, in the allocation and in each problem."""

    def __init__(self, search: WinnerDetermination, problems: list[Problem]) -> None:
        self._search, self._pricing, self._choice = search, search.pricing, search.allocation.choice
        # Evaluated all at once, they take one round with the actors.
        self._pricing.evaluate(np.concatenate([self._choice, *map(self._changed, problems)]))
        own = self._pricing.evaluate(self._choice)
        self.values, self.magnitudes, self.errors = own.columns.value, own.magnitude, own.error
        self.is_winner = np.asarray(own.columns.bundle.any(axis=1))
        self._total, self._error = math.fsum(self.values.tolist()), float(self.errors.sum())
        self.gap = self._gap(search.allocation, self._total, self._error)

    def without(self, problem: Problem) -> tuple[Ints, Floats, float] | None:
        """The agents whose columns differ in the problem's best allocation, what each gains, and the problem's gap."""
        search, pricing, unchanged = self._search, self._pricing, _unchanged(self._search, problem.absent)
        search.confirm(problem, unchanged)
        if not problem.has_allocation:
            return None
        new = pricing.evaluate(self._changed(problem))
        agents = new.columns.agent
        gains = new.columns.value - self.values[agents]
        if gains.sum() < 0 and pricing.holds_up(problem.counted(unchanged), problem.supply):
            # As their policies are, the others do better by keeping what they have.
            problem.adopt(pricing.pool.columns, unchanged)
            return self.without(problem)
        left_out = [] if problem.absent is None else [problem.absent]
        value = math.fsum([self._total, *gains.tolist(), *(-self.values[left_out]).tolist()])
        error = self._error + float(new.error.sum()) + math.ulp(self._total)
        if (more := problem.recalled - value) > CANCELLATION * abs(problem.recalled):
            agents, gains, value = np.append(agents, -1), np.append(gains, more), problem.recalled
            error += CANCELLATION * abs(value)
        return agents, gains, self._gap(problem, value, error)

    def _changed(self, problem: Problem) -> Ints:
        if not problem.has_allocation:
            return np.zeros(0, np.intp)
        choice = problem.counted(problem.choice)
        return choice.compress(choice != problem.counted(self._choice))

    def _gap(self, problem: Problem, value: float, error: float) -> float:
        """How far the optimum may be from a value. A value that passes its bound does so by the room in the limits."""
        return abs(self._search.bound(problem) - value) + error


def _settled(search: WinnerDetermination, problems: dict[int, Problem], stopped: bool) -> Payments:
    pricing, different = search.pricing, list(dict.fromkeys(problems.values()))
    account = _Account(search, different)
    solutions = {problem: account.without(problem) for problem in different}
    # An agent that owes nothing keeps at least what it earns now, and at most what it could earn with everything.
    errors = np.minimum(account.gap, abs(search.most - account.values) + 2 * account.errors)
    amounts: list[float | None] = [0.0] * pricing.agents
    for agent, problem in problems.items():
        if (solution := solutions[problem]) is None:
            amounts[agent], errors[agent] = None, math.inf
            continue
        changed, gains, gap = solution
        # The difference is taken agent by agent, so that a rich rival whose plan stays the same cancels.
        amounts[agent], errors[agent] = math.fsum(gains[changed != agent].tolist()) + 0.0, account.gap + gap

    # What an agent has at stake is what its own plan earns and pays, or else what a bundle could add.
    worths = np.maximum(account.magnitudes, [abs(amount or 0) for amount in amounts])
    base = np.where(np.isfinite(pricing.pool.base), pricing.pool.base, 0)
    could_gain = np.where(np.isfinite(search.most), search.most - base, 0)
    least = np.minimum(np.where(pricing.least_rewards > 0, pricing.least_rewards, pricing.least_reward), IDLE_WORTH)
    hoped = np.maximum(worths, could_gain)
    worths = np.where(account.is_winner & (worths > 0), worths, np.where(worths > 0, hoped, np.maximum(hoped, least)))
    evidence = [PaymentEvidence(*each) for each in zip(errors.tolist(), worths.tolist(), strict=True)]
    return Payments(amounts, evidence, problems, stopped)
