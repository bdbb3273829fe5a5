"""The occupancies that an MDP's policies can have, as a region whose best points come from dynamic programming.

An MDP that never returns to a state takes backward induction, and any other takes policy iteration, each for many
reward vectors at once. A plan's visits come with a limit on the error of each figure.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Bools, Floats, Ints, Sparse, offsets, owners
from distmech.core.tolerances import EVALUATION_ERROR, SLOW_STEPS, VISITS_ERROR, rounding_share
from distmech.mdp.average_reward import best_long_run, best_pairs, long_runs
from distmech.mdp.chain import Chain
from distmech.mdp.elimination import Elimination, TooMuchFill
from distmech.mdp.flow import Flow, mixed
from distmech.mdp.loops import end_components, endless_pairs, reachable_pairs
from distmech.mdp.model import MDP
from distmech.mdp.policy_iteration import policy_iteration
from distmech.mdp.refinement import refined_policy, upper_bounds
from distmech.optimize.program import LinearProgram
from distmech.optimize.running import Clock
from distmech.planning.bilinear.players import EnumeratedPoints, RegionPlan

_SWEEPS = 25
"""Of value iteration, before policy iteration begins."""
_MOST_POLICIES = 4096
"""An MDP with more deterministic policies is never enumerated."""
_ENUMERATED_AT_ONCE = 200_000
"""Some tenths of a second's work, after which the clock is read."""

_MOST_LEVELS = 1000
"""Each level costs a few calls of NumPy, so with more, policy iteration is the faster."""
_DENSE_CELLS = 200_000
"""Up to this many pairs times states, dense products are faster than sparse ones."""

_FEW_STEPS = 64
"""A chain that lasts longer is left to a linear solve."""


class Occupancies:
    """A point has each pair's expected visits, or under the average criterion its long-run frequency."""

    def __init__(self, mdp: MDP) -> None:
        self._flow, self._average = mdp.flow, mdp.criterion == "average"
        self.size = len(mdp.flow.reward)
        level = None if self._average else levels(mdp.flow)
        self._stages = None if level is None else BackwardInduction(mdp.flow, level)
        self.rounding = self._stages.rounding + rounding_share(len(mdp.start)) if self._stages else 0.0
        self.endless = np.zeros(self.size, bool) if self._average or self._stages else endless_pairs(mdp.flow)
        # Rough seconds for one objective: a pass over the entries, or for a chain with cycles, some linear solves.
        entries = len(mdp.flow.moves.data) + 4 * self.size
        self.cost = 1e-9 * entries if self._stages else 1e-7 * entries + 1e-8 * min(len(mdp.states), 2000) ** 2

    @cached_property
    def reachable(self) -> Bools:
        return reachable_pairs(self._flow)

    @cached_property
    def program(self) -> LinearProgram:
        """The constraints of (5), or of (7), whose second half of the columns is for passing states."""
        flow, leaving = self._flow, sp.csr_array((np.ones(self.size), np.arange(self.size), self._flow.first_pair))
        matrix, start = leaving - flow.moves.T, flow.start
        upper = np.where(self.reachable, np.inf, 0)
        if self._average:
            matrix = sp.block_array([[matrix, None], [leaving, matrix]])
            start, upper = np.append(0 * start, start), np.tile(upper, 2)
        zeros = np.zeros(len(upper))
        return LinearProgram(
            objective=zeros,
            matrix=sp.csr_array(matrix),
            row_lower=start,
            row_upper=start,
            lower=zeros,
            upper=upper,
            implied_upper=upper,
            integer=zeros > 0,
        )

    def upper_bounds(self, objectives: Floats, clock: Clock | None = None, near: Ints | None = None) -> Floats:
        """`near` is a policy to begin with, here and below."""
        return self._stages.upper_bounds(objectives) if self._stages else self._iterate(objectives, clock, near)[0]

    def best(self, objectives: Floats, clock: Clock | None) -> tuple[Floats, Floats]:
        if self._stages:
            return self._stages.best(objectives)
        bounds, policy, frequencies = self._iterate(objectives, clock)
        visits = self._chains(policy).occupancy().reshape(policy.T.shape).T if frequencies is None else frequencies
        points = np.zeros(objectives.shape)
        np.put_along_axis(points, policy, visits, axis=0)
        return bounds, points

    def policy(self, objective: Floats, clock: Clock, near: Ints | None = None) -> Ints:
        if self._stages:
            return self._stages.policy(objective)
        return self._iterate(objective[:, None], clock, near)[1][:, 0]

    def plan(self, objective: Floats, clock: Clock) -> RegionPlan:
        return self.evaluated(self.policy(objective, clock))

    def any_plan(self, objective: Floats) -> RegionPlan:
        if self._stages:
            return self.evaluated(self._stages.policy(objective))
        return self.evaluated(self._first_policies(objective[:, None])[:, 0])

    def evaluated(self, answer: Ints) -> RegionPlan:
        point, errors = np.zeros((2, self.size))
        visits = long_run_visits if self._average else acyclic_visits if self._stages else total_visits
        point[answer], errors[answer] = visits(self._flow, answer)
        return RegionPlan(answer, point, errors)

    @property
    def enumeration_size(self) -> float:
        flow, choices = self._flow, np.diff(self._flow.first_pair)
        if np.log2(choices).sum() > math.log2(_MOST_POLICIES):
            return math.inf
        return float(choices.prod() * (self.size + len(flow.moves.data)))

    def every_point(self, clock: Clock) -> EnumeratedPoints | None:
        """Each deterministic policy. Under the total criterion, those that never end do not count."""
        flow = self._flow
        policies = np.array([*itertools.product(*itertools.starmap(range, itertools.pairwise(flow.first_pair)))]).T
        pieces, rounding = [], 0.0
        for some in np.array_split(policies, math.ceil(self.enumeration_size / _ENUMERATED_AT_ONCE), axis=1):
            clock.tick()
            if some.size and not self._average:
                some = some[:, ~self._chains(some).endless().reshape(some.T.shape).any(axis=1)]
            if some.size:
                visits, own = self._visits_of(some)
                pieces.append((some.T, visits.reshape(some.T.shape)))
                rounding = max(rounding, own)
        kept, visits = map(np.concatenate, zip(*pieces, strict=True))
        points = np.zeros((len(kept), self.size))
        np.put_along_axis(points, kept, visits, axis=1)
        return EnumeratedPoints(kept, points, rounding) if math.isfinite(rounding) else None

    def _visits_of(self, policies: Ints) -> tuple[Floats, float]:
        """The visits of each column in turn, and their largest relative error."""
        if not self._average:
            return visits_of_blocks(self._chains(policies))
        chains = long_runs(self._flow, policies)
        visits = chains.frequencies(np.tile(self._flow.start, policies.shape[1]))
        return visits, float(chains.errors(len(policies)).max())

    def _copies(self, count: int) -> Flow:
        return self._flow.select(np.zeros(count, np.intp))[0]

    def _chains(self, policies: Ints) -> Chain:
        """A block for each column."""
        count = policies.shape[1]
        return Chain(self._copies(count), (policies + self.size * np.arange(count)).T.ravel())

    def _iterate(
        self, rewards: Floats, clock: Clock | None, near: Ints | None = None
    ) -> tuple[Floats, Ints, Floats | None]:
        """Policy iteration for each column: a bound, the policy and, under the average criterion, its frequencies."""
        count, tick = rewards.shape[1], clock.tick if clock else lambda: None
        first = self._first_policies(rewards) if near is None else np.repeat(near[:, None], count, axis=1)
        if self._average:
            return best_long_run(self._flow, rewards, first, tick)
        if self._flow.may_loop:
            rewards = np.where(self._stray_loops[:, None], 0.0, rewards)
        copies, shifts = replace(self._copies(count), reward=rewards.T.ravel()), self.size * np.arange(count)
        policy, values = policy_iteration(copies, (first + shifts).T.ravel(), tick=tick)
        bounds, loose = self._quick_bounds(copies, values)
        if len(loose):
            tick()
            part, states, pairs = copies.select(loose)
            part = part.folded()
            own = refined_policy(part, policy[states] - copies.first_pair[states] + part.first_pair[:-1])[0]
            tick()
            policy[states], bounds[loose] = pairs[own], np.minimum(bounds[loose], upper_bounds(part, own))
        return bounds, policy.reshape(count, -1).T - shifts, None

    def _quick_bounds(self, copies: Flow, values: Floats) -> tuple[Floats, Ints]:
        """No policy gains more on the values than the largest advantage at every step. Also the blocks left loose."""
        count, start = copies.blocks, self._flow.start
        if self._most_steps > SLOW_STEPS:
            return np.full(count, np.inf), np.arange(count)
        # An action that stays put for ever is in no policy that ends.
        counted = self.reachable & ~self.endless
        advantages = np.add(*copies.advantages(values)).reshape(count, -1)
        charge = self._most_steps * advantages.max(axis=1, where=counted, initial=0)
        values, sizes = values.reshape(count, -1), abs(copies.reward).reshape(count, -1)
        earned = abs(values) @ start
        least_reward = sizes.min(axis=1, where=counted & (sizes > 0), initial=np.inf)
        loose = charge > EVALUATION_ERROR * np.where(earned > 0, earned, np.minimum(least_reward, 1))
        return values @ start + charge + rounding_share(int(np.count_nonzero(start))) * earned, loose.nonzero()[0]

    @cached_property
    def _most_steps(self) -> float:
        """A limit on the expected steps of any policy that ends."""
        flow = self._flow
        if flow.least_leak * SLOW_STEPS >= 1:
            return (1 + rounding_share(0)) / flow.least_leak
        steps = replace(flow, reward=self.reachable.astype(float)).folded()
        if (self.endless & np.isfinite(steps.reward)).any():
            return math.inf
        return float(upper_bounds(steps, policy_iteration(steps, self._way_out)[0])[0])

    @cached_property
    def _stray_loops(self) -> Bools:
        """Pairs that could be repeated for ever, but are never reached. A reward there would leave no bound."""
        return end_components(self._flow, ~self.reachable)[0]

    def _first_policies(self, rewards: Floats) -> Ints:
        if self._flow.may_loop and not self._average:
            return np.repeat(self._way_out[:, None], rewards.shape[1], axis=1)
        return self._swept(rewards)

    @cached_property
    def _way_out(self) -> Ints:
        return self._flow.way_out()

    def _swept(self, rewards: Floats) -> Ints:
        """Good policies to begin with. A sweep costs far less than the linear solve that it saves."""
        flow, worth = self._flow, rewards
        for _ in range(_SWEEPS):
            worth = rewards + flow.moves @ np.maximum.reduceat(worth, flow.first_pair[:-1])
        return best_pairs(flow, worth)[0]


def occupancy_of(mdp: MDP, chances: Floats) -> Floats:
    """The point of a policy that gives each pair a chance. Under the total criterion the policy must end."""
    flow, visits = mdp.flow, long_run_visits if mdp.criterion == "average" else total_visits
    return np.asarray(visits(mixed(flow, chances), np.arange(len(flow.start)))[0][flow.pair_state] * chances)


class _Level(NamedTuple):
    """States as far from the end as each other, with `width` pairs each: every state's first, then its second..."""

    states: slice
    pairs: slice
    width: int
    later: slice
    moves: Floats | Sparse
    """From the pairs to the `later` states."""


def levels(flow: Flow) -> Ints | None:
    """The most steps that can follow each state's own. None if there is a cycle, or too many levels to be of use."""
    tail, head = flow.pair_state[owners(flow.moves.indptr)], flow.moves.indices
    level, waiting = np.zeros(len(flow.start), np.intp), np.ones(len(flow.start), bool)
    for _ in range(_MOST_LEVELS):
        if not len(tail):
            return level
        waiting[:] = False
        waiting[tail] = True
        level += waiting
        if (open_ := waiting[head]).all():
            break
        tail, head = tail[open_], head[open_]
    return None


class BackwardInduction:
    """The flow renumbered from the end backwards, so that each stage is one product and one maximum."""

    def __init__(self, flow: Flow, level: Ints) -> None:
        width = np.diff(flow.first_pair)
        key = level * (width.max() + 1) + width
        self._states = key.argsort(kind="stable")
        place, state = self._states.argsort(), flow.pair_state
        self._pairs = np.lexsort((state, np.arange(len(state)) - flow.first_pair[state], key[state]))
        self._first_pair, self._start = flow.first_pair[self._states], flow.start[self._states]
        if len(state) * len(place) <= _DENSE_CELLS:
            moves = flow.moves.toarray()[self._pairs][:, self._states]
        else:
            moves = flow.moves[self._pairs][:, self._states]
        edges = np.append(np.unique(key[self._states], return_index=True)[1], len(place)).tolist()
        first = offsets(width[self._states]).tolist()
        nearest = np.full(len(place), len(place))
        np.minimum.at(nearest, place[state[owners(flow.moves.indptr)]], place[flow.moves.indices])
        self.rounding = float(level.max() + 1) * rounding_share(int(np.diff(flow.moves.indptr).max()))
        """The most that a policy's value is off, as a share of its magnitude."""
        self._stages = []
        for low, high in itertools.pairwise(edges):
            pairs, later = slice(first[low], first[high]), slice(min(nearest[low:high].min(), low), low)
            count = int(width[self._states[low]])
            self._stages.append(_Level(slice(low, high), pairs, count, later, moves[pairs, later]))

    def _worth(self, rewards: Floats) -> tuple[Floats, Floats]:
        """What each pair and each state is worth."""
        worth, values = rewards[self._pairs], np.empty((len(self._start), rewards.shape[1]))
        for states, pairs, width, later, moves in self._stages:
            here = worth[pairs]
            here += moves @ values[later]
            np.maximum.reduce(here.reshape(width, -1, here.shape[1]), out=values[states])
        return worth, values

    def upper_bounds(self, rewards: Floats) -> Floats:
        return np.asarray(self._start @ self._worth(rewards)[1])

    def best(self, rewards: Floats) -> tuple[Floats, Floats]:
        """The best values, and the occupancies of policies that earn them."""
        worth, values = self._worth(rewards)
        count = rewards.shape[1]
        visits = np.repeat(self._start[:, None], count, axis=1)
        for states, pairs, width, later, moves in reversed(self._stages):
            here, left = worth[pairs].reshape(width, -1, count), visits[states]
            for action in range(width - 1):
                np.multiply(here[action] == values[states], left, out=here[action])
                left -= here[action]
            here[-1] = left
            visits[later] += moves.T @ worth[pairs]
        occupancy = np.empty_like(worth)
        occupancy[self._pairs] = worth
        return self._start @ values, occupancy

    def policy(self, reward: Floats) -> Ints:
        """A best pair for each state."""
        worth = self._worth(reward[:, None])[0]
        choices = [worth[stage.pairs].reshape(stage.width, -1).argmax(axis=0) for stage in self._stages]
        policy = np.empty(len(self._start), np.intp)
        policy[self._states] = self._first_pair + np.concatenate(choices)
        return policy


def long_run_visits(flow: Flow, policy: Ints) -> tuple[Floats, Floats]:
    chain = long_runs(flow, policy[:, None])
    frequencies = chain.frequencies(flow.start)
    return frequencies, np.where(frequencies > 0, chain.errors(len(policy))[0], 0.0) * frequencies


def acyclic_visits(flow: Flow, policy: Ints) -> tuple[Floats, Floats]:
    """A short chain with no cycle is followed to its end, which is quicker than a linear solve."""
    chain = Chain(flow, policy)
    visits = present = flow.start
    for steps in range(1, _FEW_STEPS + 1):
        present = np.asarray(np.bincount(chain.head, chain.weight * present[chain.tail], len(policy)), float)
        if not present.any():
            return visits, steps * _step_rounding(chain) * visits
        visits = visits + present
    return total_visits(flow, policy)


def total_visits(flow: Flow, policy: Ints) -> tuple[Floats, Floats]:
    """The policy must end."""
    chain, count = Chain(flow, policy), len(policy)
    visits = chain.occupancy()
    arriving = flow.start + np.bincount(chain.head, chain.weight * visits[chain.tail], count)
    residual = abs(arriving - visits) + _step_rounding(chain) * (arriving + visits)
    # Each residual enters the chain as a start would. Doubling covers the error of that second solve.
    errors = 2 * Chain(replace(flow, start=residual), policy).occupancy()
    if (errors > VISITS_ERROR * visits).any():
        precise, rounding = visits_of_blocks(chain)
        if rounding < (errors[visits > 0] / visits[visits > 0]).max():
            return precise, rounding * precise
    return visits, errors


def visits_of_blocks(chain: Chain) -> tuple[Floats, float]:
    """The visits in every block, found without subtraction, and the largest relative error of any, perhaps infinite."""
    flow = chain.flow
    try:
        factors = Elimination(flow.moves[chain.policy], flow.leak[chain.policy])
    except TooMuchFill:
        return np.zeros(len(flow.start)), math.inf
    visits = factors.visits(flow.start)
    rounding = float(flow.per_block(np.where(visits > 0, factors.rounding, 0.0)).max())
    return visits, rounding if np.isfinite(visits).all() else math.inf


def _step_rounding(chain: Chain) -> float:
    return rounding_share(int(np.bincount(chain.head, minlength=1).max()))
