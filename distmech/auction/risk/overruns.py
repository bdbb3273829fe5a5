"""The chance that a policy overruns a capacity, confirmed apart from any search (Dolgov 2006, 5.2)."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from distmech.auction.agents.tabular.model import Agent
from distmech.auction.agents.tabular.policies import rediscounted, visits_under, weights_in
from distmech.auction.model import AgentOutcome, Resource, Risk
from distmech.auction.risk.totals import HURRIED_RUNS, HURRIED_STEPS, RUNS_AT_ONCE, RandomTotal, Steps
from distmech.core.arrays import Floats
from distmech.core.tolerances import OVERRUN_ROOM, RISK_DOUBT
from distmech.mdp.amounts import common_step
from distmech.mdp.elimination import factorised
from distmech.mdp.flow import discount_leak
from distmech.optimize.search import Stopped

_MOST_LEVELS, _MOST_SIZES, _MOST_EXACT_WORK = 3000, 100, 20_000_000
"""The exact recursion is left to simulation beyond so many levels of room, distinct amounts, or levels × entries."""
_CONFIRMING_RUNS = (100_000, 2_000_000)
"""The fewest and the most."""
_SEARCH_SHARE = 1 / 6
"""A search judges each policy by this share of the runs that will confirm the last."""
_WANTED_OVERRUNS = 300
"""There are enough runs to see about this many at the risk that is allowed."""
_CAUTION = 1.5
"""A search stays this many of its standard errors inside what is expected to be confirmed."""


@dataclass(frozen=True)
class Limit:
    """A total that may be above `room` with the chance `risk` at most."""

    total: RandomTotal
    room: float
    risk: float

    @staticmethod
    def of(steps: Steps, capacity: str, resources: Mapping[str, Resource], bundle: Mapping[str, float]) -> Limit:
        """What is held takes its room first."""
        held = sum(resources[r].costs.get(capacity, 0) * n for r, n in bundle.items() if not resources[r].consumable)
        agent = steps.agent
        return Limit(steps.load(capacity, resources), max(agent.capacity[capacity] - held, 0), agent.risk[capacity])

    def mean(self, policy: Floats) -> float:
        steps, total = self.total.steps, 0.0
        for discount, amounts in self.total.parts:
            visits = visits_under(rediscounted(steps.agent.mdp, discount * self.total.survival), policy)
            total += float(visits[steps.pair] * steps.chance @ amounts)
        return total

    def confirm(self, policy: Floats, seed: int, tick: Callable[[], None] = lambda: None) -> Risk:
        """The best of what can be shown, from runs that no search has seen. After a stop, those so far must do."""
        with contextlib.suppress(Stopped):
            if (exact := self._exactly(policy, tick)) is not None:
                return Risk(chance=exact, at_most=exact, method="exact")
        markov = self._markov(policy)
        if not self.total.can_be_sampled(policy):
            return Risk(chance=markov, at_most=markov, method="inequality")
        random = np.random.default_rng([seed, 1])
        overruns = runs = 0
        with contextlib.suppress(Stopped):
            while count := min(self._runs - runs, RUNS_AT_ONCE):
                overruns += self._overruns(policy, count, random, tick)
                runs += count
        if not runs:
            edge, runs = self.room * OVERRUN_ROOM, HURRIED_RUNS
            overruns = int((self.total.sample(policy, runs, random, edge, most_steps=HURRIED_STEPS) > edge).sum())
        seen = upper_limit(overruns, runs)
        chance = min(overruns / runs, markov)
        return Risk(chance=chance, at_most=min(seen, markov), method="simulation" if seen < markov else "inequality")

    def excess(self, policy: Floats, seed: int, tick: Callable[[], None] = lambda: None) -> float:
        """For a search: by how much `confirm` is likely to find too much risk. At zero or less, it should pass."""
        if (exact := self._exactly(policy, tick)) is not None:
            return exact - self.risk * OVERRUN_ROOM
        if (markov := self._markov(policy)) <= self.risk * OVERRUN_ROOM:
            return -self.risk
        if not self.total.can_be_sampled(policy):
            return markov - self.risk
        runs = int(self._runs * _SEARCH_SHARE)
        share = self._overruns(policy, runs, np.random.default_rng([seed, 0]), tick) / runs
        cautious = min(share + _CAUTION * math.sqrt(share * (1 - share) / runs), 1)
        return upper_limit(round(cautious * self._runs), self._runs) - self.risk

    def allows(self, risk: Risk) -> bool:
        return risk.at_most <= self.risk * OVERRUN_ROOM

    @property
    def _runs(self) -> int:
        return int(np.clip(_WANTED_OVERRUNS / self.risk, *_CONFIRMING_RUNS)) if self.risk else _CONFIRMING_RUNS[0]

    def _overruns(
        self, policy: Floats, runs: int, random: np.random.Generator, tick: Callable[[], None] = lambda: None
    ) -> int:
        edge = self.room * OVERRUN_ROOM
        return int(np.count_nonzero(self.total.sample(policy, runs, random, edge, tick) > edge))

    def _markov(self, policy: Floats) -> float:
        """Markov's inequality (5.15)."""
        return min(self.mean(policy) / self.room, 1.0) if self.total.least_is_zero and self.room else 1.0

    def _exactly(self, policy: Floats, tick: Callable[[], None] = lambda: None) -> float | None:
        """Zero if no run can overrun. Otherwise, for plain sums of multiples of one amount, a recursion on the room."""
        total, steps = self.total, self.total.steps
        if np.sum(total.extremes(policy, 1), axis=0)[steps.start > 0].max() <= self.room * OVERRUN_ROOM:
            return 0.0
        (discount, amounts), *others = total.parts
        chance = steps.taken(policy)
        sizes = np.unique(amounts[chance > 0])
        if others or discount < 1 or sizes[0] < 0 or len(sizes) > _MOST_SIZES:
            return None
        unit = common_step(float(f"{size:.13g}") for size in sizes.tolist())
        levels = math.floor(self.room * OVERRUN_ROOM / unit) + 1 if unit else math.inf
        if levels > _MOST_LEVELS or levels * np.count_nonzero(chance) > _MOST_EXACT_WORK:
            return None
        cost = np.minimum(amounts / unit, levels).round().astype(np.intp)
        # The steps that use nothing make a chain, which every other step leaves.
        stays = (cost == 0) & (steps.next < steps.states)
        leaving = np.bincount(steps.state, chance * np.where(stays, discount_leak(total.survival), 1), steps.states)
        reached = np.bincount(steps.state, chance, steps.states) > 0
        solve = factorised(total.survival * steps.matrix(chance * stays), np.where(reached, leaving, 1)).values
        paid = np.flatnonzero(chance * cost)
        over = np.zeros((int(levels), steps.states + 1))
        for room in range(int(levels)):
            tick()
            after = room - cost[paid]
            then = np.where(after < 0, 1, total.survival * over[after.clip(0), steps.next[paid]])
            over[room, :-1] = solve(np.bincount(steps.state[paid], chance[paid] * then, steps.states).astype(float))
        return min(float(steps.start @ over[-1]), 1.0)  # Only rounding could take it above 1.


def upper_limit(overruns: int, runs: int) -> float:
    """The one-sided limit of Clopper and Pearson (1934)."""
    return 1.0 if overruns >= runs else float(betaincinv(overruns + 1, runs - overruns, 1 - RISK_DOUBT))


def exposure_of(
    agent: Agent, capacity: str, resources: Mapping[str, Resource], outcome: AgentOutcome
) -> tuple[Limit, Floats]:
    """The limit under what the agent holds in an outcome, and its policy there."""
    return Limit.of(Steps.of(agent), capacity, resources, outcome.bundle), weights_in(agent.mdp, outcome.policy)
