"""The random total of an amount along a run: the range that it can take, and samples of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from distmech.auction.agents.tabular.model import Agent
from distmech.auction.agents.tabular.policies import rediscounted, visits_under
from distmech.auction.model import Resource
from distmech.core.arrays import Floats, Ints, Sparse
from distmech.core.tolerances import SAMPLED_TAIL, UNDECIDED_TAIL
from distmech.mdp.chain import Chain
from distmech.mdp.flow import discount_leak, mixed
from distmech.mdp.model import outcomes_of
from distmech.output.sampling import RowSampler, draw_from, start_of

MOST_STEPS = 200_000
"""Of a sampled run."""
LONGEST_SAMPLED = MOST_STEPS / -math.log(SAMPLED_TAIL)
"""The expected length of the longest runs that end within that."""
RUNS_AT_ONCE = 50_000
HURRIED_RUNS, HURRIED_STEPS = 1000, 500
"""What is still sampled when time is up."""
_LOOK_EVERY = 4
"""Finding the runs that are already decided costs as much as a step, so it is done only this often."""
_MOST_ROUNDS, _MOST_ENTRY_ROUNDS = 5000, 20_000_000
"""Of tightening a total's range: in all, and times the model's entries."""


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
        mdp = agent.mdp
        pair, successor, chance, reward = outcomes_of(mdp)
        count, start = len(mdp.states), start_of(mdp)
        start = np.append(start[:count], start[count:].sum())
        return Steps(agent, mdp.flow.pair_state[pair], pair, successor.clip(max=count), chance, reward, start)

    @property
    def states(self) -> int:
        return len(self.start) - 1

    def taken(self, policy: Floats) -> Floats:
        """Each entry's chance from its state under a policy. It is zero in the states that no run can reach."""
        chance = policy[self.pair] * self.chance
        arriving = sp.vstack([self.matrix(chance).sign(), sp.csr_array(self.start[None, :-1])], "csr")
        arriving.resize((self.states + 1,) * 2)
        reached = breadth_first_order(arriving, self.states, return_predecessors=False)
        return np.asarray(chance * np.isin(self.state, reached))

    def earnings(self) -> RandomTotal:
        return self._total([(self.agent.mdp.discount, self.reward)])

    def load(self, capacity: str, resources: Mapping[str, Resource]) -> RandomTotal:
        """What the agent's use of consumables weighs on a capacity."""
        parts: list[tuple[float, Floats]] = []
        for discount, reward, uses in self.agent._ledgers():
            load = sum((resources[name].costs.get(capacity, 0) * use for name, use in uses.items()), 0 * reward)
            parts += [(discount, load[self.pair])] if load.any() or not parts else []
        return self._total(parts)

    def _total(self, parts: list[tuple[float, Floats]]) -> RandomTotal:
        if self.agent.accounting == "stopping":
            return RandomTotal(self, [(1.0, amounts) for _, amounts in parts], self.agent.mdp.discount)
        return RandomTotal(self, parts, 1.0)

    def matrix(self, entries: Floats) -> Sparse:
        """State × next state, without the end."""
        kept = (self.next < self.states) & (entries != 0)
        return sp.csr_array((entries[kept], (self.state[kept], self.next[kept])), (self.states,) * 2)


@dataclass(frozen=True, eq=False)
class RandomTotal:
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
        used = np.flatnonzero(steps.taken(policy))
        state, successor = steps.state[used], steps.next[used]
        for discount, amounts in self.parts:
            own = sign * amounts[used]
            # With a discount the limits fall from above, so that any of them holds. Without one they rise, and hold
            # once they stand still.
            largest = own.max(initial=0)
            limit = np.append(np.full(steps.states, largest / discount_leak(discount) if discount < 1 else 0.0), 0)
            rounds = _steps_until(UNDECIDED_TAIL, discount) if discount < 1 else steps.states + 1
            rounds = min(rounds, _MOST_ROUNDS, _MOST_ENTRY_ROUNDS // len(used) + 1) if largest > 0 else 0
            for _ in range(rounds):
                before, limit = limit, np.zeros(len(limit))
                np.maximum.at(limit, state, own + discount * before[successor])
                if (limit == before).all():
                    break
            else:
                limit[:-1] += math.inf if discount == 1 and largest > 0 else 0
            found.append(limit)
        return found

    def expected(self, policy: Floats) -> list[Floats]:
        """For each part and state, the end's too: what a run from there is expected to add."""
        steps, found = self.steps, []
        for discount, amounts in self.parts:
            flow = mixed(rediscounted(steps.agent.mdp, discount * self.survival), policy)
            reward = np.bincount(steps.state, steps.taken(policy) * amounts, steps.states).astype(float)
            found.append(np.append(Chain(replace(flow, reward=reward), np.arange(steps.states)).values(), 0))
        return found

    def length(self, policy: Floats) -> float:
        """The expected discounted steps for which a run's total can still change."""
        fading, mdp = max(discount for discount, _ in self.parts), self.steps.agent.mdp
        changing = np.sum(self.extremes(policy, 1) + self.extremes(policy, -1), axis=0) > 0
        return float(visits_under(rediscounted(mdp, fading * self.survival), policy) @ changing[mdp.flow.pair_state])

    def can_be_sampled(self, policy: Floats) -> bool:
        """Whether all but a negligible part of the runs is over within `MOST_STEPS`."""
        fading = max(discount for discount, _ in self.parts) * self.survival
        return _steps_until(SAMPLED_TAIL, fading) <= MOST_STEPS or self.length(policy) <= LONGEST_SAMPLED

    def sample(
        self,
        policy: Floats,
        runs: int,
        random: np.random.Generator,
        edge: float | None = None,
        tick: Callable[[], None] = lambda: None,
        most_steps: int = MOST_STEPS,
    ) -> Floats:
        """The totals of some runs. With an `edge`, only which side of it each is on counts, so most runs end early,
        and one whose side is still in doubt at the end counts as above. Without one, the rest of a run that is cut
        short counts at its expected value."""
        steps, totals = self.steps, []
        lottery = RowSampler.grouped(steps.state, policy[steps.pair] * steps.chance, steps.states)
        rises, falls = self.extremes(policy, 1), self.extremes(policy, -1)
        fading = max(discount for discount, _ in self.parts)
        length = min(_steps_until(SAMPLED_TAIL if edge is None else UNDECIDED_TAIL, fading), most_steps)
        rests = self.expected(policy) if edge is None else rises

        def left(limits: list[Floats], time: int, state: Ints) -> Floats:
            return np.asarray(
                sum(discount**time * each[state] for (discount, _), each in zip(self.parts, limits, strict=True))
            )

        for count in np.diff([*range(0, runs, RUNS_AT_ONCE), runs]).tolist():
            state, total = draw_from(steps.start, count, random), np.zeros(count)
            for time in range(length):
                tick()
                going = state < steps.states
                if time and self.survival < 1:
                    going &= random.random(len(state)) < self.survival
                if time % _LOOK_EVERY == 0 and edge is not None:
                    going &= (total + left(rises, time, state) > edge) & (total - left(falls, time, state) <= edge)
                elif time % _LOOK_EVERY == 0:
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
            totals.append(total + (self.survival if edge is None else 1) * left(rests, length, state))
        return np.concatenate(totals)


def _steps_until(tail: float, discount: float) -> int:
    """How soon the discount falls to `tail`. More than `MOST_STEPS` if it never does."""
    return math.ceil(math.log(tail) / math.log(max(discount, tail))) if discount < 1 else MOST_STEPS + 1
