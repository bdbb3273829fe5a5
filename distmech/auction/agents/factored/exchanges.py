"""A local search for the allocation whose policies earn most, from the one that the ALPs chose.

An exchange gives one agent what some of its actions need. Whoever would lose least gives up what is then overdrawn, and
what is left over goes to whoever would gain most. Those gains and losses are first-order estimates, from each policy's
visits and advantages. The exchanges that look best are then valued exactly, and the first that gains is made.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from distmech.auction.agents.factored.valuation import Valuation, ValuedAllocation, valued
from distmech.core.arrays import Floats
from distmech.core.tolerances import SUPPLY_ROOM

_MOST_SINGLE, _DRAWN, _RIVALS = 24, 8, 4
"""The exchanges in an agent's turn that grant one wish, several at random, and a rival's bundle. Each takes about a
millisecond."""
_MOST_WISHES = 4
"""That are granted at once, as actions may be of use only together."""
_RESTARTS, _MOST_RANDOM = 8, 3
"""The search ends after this many restarts in a row that found nothing better. Each begins with up to so many random
exchanges."""
_TRIED = 8
"""Of the exchanges in a turn, this many are valued."""
_BUDGET, _LEAST_STATES, _TURN_STATES = 100_000, 500, 1000
"""It also ends when it has solved this many states for each agent, which takes a few seconds. A smaller MDP, and a
turn, count as so many."""


class Exchanges:
    """`best` is valid at any time, so the search may be stopped by its `tick`."""

    def __init__(
        self, agents: Sequence[Valuation], supply: Floats, start: ValuedAllocation, tick: Callable[[], None]
    ) -> None:
        self._agents, self._supply, self.best, self._tick = agents, supply, start, tick
        self._random, self._seen = np.random.default_rng(0), {start.bundles.tobytes()}
        self._estimates: dict[tuple[int, bytes], float] = {}
        self._current, self._turns = start, 0
        self._limit = self._work() + _BUDGET * len(agents)

    def run(self) -> None:
        """From each local optimum, it makes a few random exchanges that may lose, and climbs again."""
        self._climb()
        idle = 0
        while idle < _RESTARTS and not self._is_spent():
            self._move_to(before := self.best)
            for agent in self._random.integers(len(self._agents), size=1 + idle % _MOST_RANDOM).tolist():
                if proposals := self._proposals(agent):
                    self._try(proposals[self._random.integers(len(proposals))], may_lose=True)
            if self._current is not before:
                self._climb()
            idle = idle + 1 if self.best is before else 0

    def _climb(self) -> None:
        """The agents take turns, until each has had one without a gain."""
        idle = 0
        for agent in itertools.cycle(range(len(self._agents))):
            if idle == len(self._agents) or self._is_spent():
                return
            new = [bundles for bundles in self._proposals(agent) if bundles.tobytes() not in self._seen]
            ranked = sorted(new, key=self._promise, reverse=True)
            idle = 0 if any(self._try(bundles) for bundles in ranked[:_TRIED] if not self._is_spent()) else idle + 1

    def _try(self, bundles: Floats, *, may_lose: bool = False) -> bool:
        self._tick()
        self._seen.add(bundles.tobytes())
        floor = -np.inf if may_lose else self._current.value + self._current.noise
        found = valued(self._agents, bundles, self._supply, self._current, floor)
        if found is None or found.value <= floor:
            return False
        self._move_to(found)
        if found.value > self.best.value + self.best.noise:
            self.best = found
        return True

    def _move_to(self, allocation: ValuedAllocation) -> None:
        self._current = allocation
        self._estimates.clear()

    def _work(self) -> int:
        solved = sum(each.solved * max(each.process.agent.states, _LEAST_STATES) for each in self._agents)
        return solved + self._turns * _TURN_STATES

    def _is_spent(self) -> bool:
        return self._work() > self._limit

    def _proposals(self, agent: int) -> list[Floats]:
        """The allocations that one exchange for this agent leads to."""
        held, found = self._current.bundles, dict[bytes, Floats]()
        self._turns += 1
        for wish in self._wishes(agent):
            self._tick()
            bundles = held.copy()
            bundles[agent] = np.maximum(held[agent], wish)
            if self._shed(bundles, agent, wish):
                self._fill(bundles)
                found[bundles.tobytes()] = bundles
        return [bundles for key, bundles in found.items() if key != held.tobytes()]

    def _wishes(self, agent: int) -> Floats:
        """What each action needs and the agent lacks, some unions of those, and what some rivals hold."""
        held, wishes = self._current.bundles, self._agents[agent].wishes
        lacking = wishes[(wishes > held[agent]).any(axis=1) & (wishes <= self._supply * SUPPLY_ROOM).all(axis=1)]
        if not len(lacking):
            return np.asarray(lacking)
        sizes = self._random.integers(2, _MOST_WISHES + 1, _DRAWN)
        drawn = [self._random.choice(lacking, size).max(axis=0) for size in sizes]
        envied = [self._agents[agent].useful(bundle) for bundle in self._random.permutation(held)[:_RIVALS]]
        single = self._random.permutation(lacking)[:_MOST_SINGLE]
        return np.asarray(np.unique([*single, *drawn, *envied], axis=0))

    def _shed(self, bundles: Floats, taker: int, kept: Floats) -> bool:
        """Make the bundles fit, in place. False if the taker cannot keep so much."""
        while True:
            overdrawn = (bundles > 0) & (bundles.sum(axis=0) > self._supply * SUPPLY_ROOM)
            if not overdrawn.any():
                overdrawn[taker] = self._agents[taker].too_heavy(bundles[taker])
            if not overdrawn.any():
                return True
            overdrawn[taker] &= bundles[taker] > kept
            options = [(a, self._lowered(a, bundles[a], at)) for a, at in np.argwhere(overdrawn).tolist()]
            if not options:
                return False
            agent, bundle = max(options, key=lambda option: self._change(bundles, *option))
            bundles[agent] = bundle

    def _lowered(self, agent: int, bundle: Floats, resource: int) -> Floats:
        amounts, lowered = self._agents[agent].wishes[:, resource], bundle.copy()
        lowered[resource] = amounts[amounts < bundle[resource]].max(initial=0)
        return lowered

    def _fill(self, bundles: Floats) -> None:
        """Each keeps only what it has a use for, and then what is left over is given out."""
        for own, bundle in zip(self._agents, bundles, strict=True):
            bundle[:] = own.useful(bundle)
        while options := [option for option in self._additions(bundles) if self._change(bundles, *option) >= 0]:
            agent, bundle = max(options, key=lambda option: self._change(bundles, *option))
            bundles[agent] = bundle

    def _additions(self, bundles: Floats) -> Iterator[tuple[int, Floats]]:
        spare = self._supply * SUPPLY_ROOM - bundles.sum(axis=0)
        for agent, (own, bundle) in enumerate(zip(self._agents, bundles, strict=True)):
            more = own.wishes - bundle
            for wish in own.wishes[(more > 0).any(axis=1) & (more <= spare).all(axis=1)]:
                if not own.too_heavy(raised := np.maximum(bundle, wish)).any():
                    yield agent, raised

    def _promise(self, bundles: Floats) -> float:
        return sum(self._estimate(agent, bundle) for agent, bundle in enumerate(bundles))

    def _change(self, bundles: Floats, agent: int, bundle: Floats) -> float:
        return self._estimate(agent, bundle) - self._estimate(agent, bundles[agent])

    def _estimate(self, agent: int, bundle: Floats) -> float:
        """The bundle's worth, less a constant, if the agent's visits and values stayed as they are."""
        if (key := (agent, bundle.tobytes())) not in self._estimates:
            own, share = self._agents[agent], self._current.shares[agent]
            gains = share.plan.advantages[own.allowed(bundle)].max(axis=0)
            self._estimates[key] = float(share.plan.visits @ gains + share.limit_prices @ own.limits(bundle))
        return self._estimates[key]
