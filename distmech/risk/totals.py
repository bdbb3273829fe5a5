"""The random total of an amount along a run: the range that it can take, and samples of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distmech.model.agents import Agent
from distmech.model.arrays import Floats, Ints, Sparse
from distmech.model.auction import Resource
from distmech.simulation.dynamics import outcomes_of, start_of
from distmech.simulation.sampling import Lottery, draw_from

_NEGLIGIBLE = 1e-6
"""A run ends once the rest of it can change its total by no more than this share of the total's range.
The rest then counts at its most."""
_MOST_STEPS = 200_000
_RUNS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class Steps:
    """Everything that can happen in one step of an agent's MDP. All terminal states are the one state `states`."""

    agent: Agent
    state: Ints
    pair: Ints
    next: Ints
    chance: Floats
    reward: Floats
    start: Floats

    @staticmethod
    def of(agent: Agent) -> Steps:
        mdp, (pair, successor, chance, reward) = agent.mdp, outcomes_of(agent.mdp)
        count, start = len(mdp.states), start_of(mdp)
        start = np.append(start[:count], start[count:].sum())
        return Steps(agent, mdp.flow.pair_state[pair], pair, successor.clip(max=count), chance, reward, start)

    @property
    def states(self) -> int:
        return len(self.start) - 1

    def earnings(self) -> Total:
        return self._total([(self.agent.mdp.discount, self.reward)])

    def load(self, capacity: str, resources: Mapping[str, Resource]) -> Total:
        """What the agent's use of consumables weighs on a capacity."""
        parts: list[tuple[float, Floats]] = []
        for discount, reward, uses in self.agent._ledgers():
            load = sum((resources[name].costs.get(capacity, 0) * use for name, use in uses.items()), 0 * reward)
            parts += [(discount, load[self.pair])] if load.any() or not parts else []
        return self._total(parts)

    def _total(self, parts: list[tuple[float, Floats]]) -> Total:
        if self.agent.accounting == "stopping":
            return Total(self, [(1.0, amounts) for _, amounts in parts], self.agent.mdp.discount)
        return Total(self, parts, 1.0)

    def matrix(self, entries: Floats) -> Sparse:
        """State × next state, without the end."""
        kept = (self.next < self.states) & (entries != 0)
        return sp.csr_array((entries[kept], (self.state[kept], self.next[kept])), (self.states,) * 2)


@dataclass(frozen=True, eq=False)
class Total:
    """The sum over a run of each part's amount times its discount so far. After each step the run goes on with the
    chance `survival`. The amounts go by the entries of `steps`."""

    steps: Steps
    parts: list[tuple[float, Floats]]
    survival: float

    @cached_property
    def least_is_zero(self) -> bool:
        return all(amounts.min() >= 0 for _, amounts in self.parts)

    def extremes(self, policy: Floats, sign: int) -> list[Floats]:
        """For each part and state, the end's too: a limit on `sign` times what a run from there can add."""
        steps, found = self.steps, []
        used = np.flatnonzero(policy[steps.pair] * steps.chance > 0)
        state, successor = steps.state[used], steps.next[used]
        for discount, amounts in self.parts:
            own = sign * amounts[used]
            # With a discount the limits fall from above, so that any of them holds. Without one they rise, and hold
            # once they stand still.
            limit = np.append(np.full(steps.states, max(own.max(), 0) / (1 - discount) if discount < 1 else 0.0), 0)
            rounds = min(math.ceil(25 / (1 - discount)), 5000) if discount < 1 else min(steps.states + 1, 5000)
            for _ in range(rounds if own.max() > 0 else 0):
                before, limit = limit, np.zeros(len(limit))
                np.maximum.at(limit, state, own + discount * before[successor])
                if (limit == before).all():
                    break
            else:
                limit[:-1] += math.inf if discount == 1 and own.max() > 0 else 0
            found.append(limit)
        return found

    def sample(
        self,
        policy: Floats,
        runs: int,
        random: np.random.Generator,
        edge: float | None = None,
        tick: Callable[[], None] = lambda: None,
    ) -> Floats:
        """The totals of some runs. With an `edge`, only which side of it each is on counts, so most runs end early,
        and one whose side is still in doubt at the end counts as above."""
        steps, totals = self.steps, []
        lottery = Lottery.grouped(steps.state, policy[steps.pair] * steps.chance, steps.states)
        rises, falls = self.extremes(policy, 1), self.extremes(policy, -1)
        fading = max(discount for discount, _ in self.parts)
        length = _MOST_STEPS if fading == 1 else min(math.ceil(math.log(_NEGLIGIBLE) / math.log(fading)), _MOST_STEPS)

        def left(limits: list[Floats], time: int, state: Ints) -> Floats:
            return np.asarray(
                sum(discount**time * each[state] for (discount, _), each in zip(self.parts, limits, strict=True))
            )

        for count in np.diff([*range(0, runs, _RUNS_AT_ONCE), runs]).tolist():
            state, total = draw_from(steps.start, count, random), np.zeros(count)
            for time in range(length):
                tick()
                going = state < steps.states
                if time and self.survival < 1:
                    going &= random.random(len(state)) < self.survival
                if time % 4 == 0 and edge is not None:
                    going &= (total + left(rises, time, state) > edge) & (total - left(falls, time, state) <= edge)
                elif time % 4 == 0:
                    going &= left(rises, time, state) + left(falls, time, state) > 0
                if not going.all():
                    totals.append(total[~going])
                    state, total = state[going], total[going]
                    if not len(state):
                        break
                entry = lottery.draw(state, random)
                for discount, amounts in self.parts:
                    total += discount**time * amounts.take(entry)
                state = steps.next.take(entry)
            totals.append(total + left(rises, length, state) if fading < 1 or edge is not None else total)
        return np.concatenate(totals)
