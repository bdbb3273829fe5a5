"""The occupancies that an MDP's policies can have, as a region whose best points come from dynamic programming."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import EVALUATION_ERROR, SLOW_STEPS, rounding_share
from distmech.mdp.average_reward import best_long_run, best_pairs, long_runs
from distmech.mdp.chain import Chain
from distmech.mdp.flow import Flow, mixed
from distmech.mdp.loops import end_components, endless_pairs, reachable_pairs
from distmech.mdp.model import MDP
from distmech.mdp.policy_iteration import policy_iteration
from distmech.mdp.refinement import refined_policy, upper_bounds
from distmech.optimize.program import LinearProgram
from distmech.optimize.running import Clock
from distmech.planning.bilinear.regions import Listed, Plan
from distmech.planning.bilinear.stages import Stages, levels
from distmech.planning.bilinear.visits import acyclic_visits, long_run_visits, total_visits, visits_of_blocks

_SWEEPS = 25
"""Of value iteration, before policy iteration begins."""
_MOST_POLICIES = 4096
"""An MDP with more deterministic policies is never enumerated."""
_LISTED_AT_ONCE = 200_000
"""Some tenths of a second's work, after which the clock is read."""


class Occupancies:
    """A point has each pair's expected visits, or under the average criterion its long-run frequency."""

    def __init__(self, mdp: MDP) -> None:
        self._flow, self._average = mdp.flow, mdp.criterion == "average"
        self.size = len(mdp.flow.reward)
        level = None if self._average else levels(mdp.flow)
        self._stages = None if level is None else Stages(mdp.flow, level)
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

    def ceilings(self, objectives: Floats, clock: Clock | None = None, near: Ints | None = None) -> Floats:
        """`near` is a policy to begin with, here and below."""
        return self._stages.ceilings(objectives) if self._stages else self._iterate(objectives, clock, near)[0]

    def best(self, objectives: Floats, clock: Clock | None) -> tuple[Floats, Floats]:
        if self._stages:
            return self._stages.best(objectives)
        ceilings, policy, frequencies = self._iterate(objectives, clock)
        visits = self._chains(policy).occupancy().reshape(policy.T.shape).T if frequencies is None else frequencies
        points = np.zeros(objectives.shape)
        np.put_along_axis(points, policy, visits, axis=0)
        return ceilings, points

    def policy(self, objective: Floats, clock: Clock, near: Ints | None = None) -> Ints:
        if self._stages:
            return self._stages.policy(objective)
        return self._iterate(objective[:, None], clock, near)[1][:, 0]

    def plan(self, objective: Floats, clock: Clock) -> Plan:
        return self.evaluated(self.policy(objective, clock))

    def any_plan(self, objective: Floats) -> Plan:
        if self._stages:
            return self.evaluated(self._stages.policy(objective))
        return self.evaluated(self._first_policies(objective[:, None])[:, 0])

    def evaluated(self, answer: Ints) -> Plan:
        point, errors = np.zeros((2, self.size))
        visits = long_run_visits if self._average else acyclic_visits if self._stages else total_visits
        point[answer], errors[answer] = visits(self._flow, answer)
        return Plan(answer, point, errors)

    @property
    def listing_size(self) -> float:
        flow, choices = self._flow, np.diff(self._flow.first_pair)
        if np.log2(choices).sum() > math.log2(_MOST_POLICIES):
            return math.inf
        return float(choices.prod() * (self.size + len(flow.moves.data)))

    def every_point(self, clock: Clock) -> Listed | None:
        """Each deterministic policy. Under the total criterion, those that never end do not count."""
        flow = self._flow
        policies = np.array([*itertools.product(*itertools.starmap(range, itertools.pairwise(flow.first_pair)))]).T
        pieces, rounding = [], 0.0
        for some in np.array_split(policies, math.ceil(self.listing_size / _LISTED_AT_ONCE), axis=1):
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
        return Listed(kept, points, rounding) if math.isfinite(rounding) else None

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
        """Policy iteration for each column: a ceiling, the policy and, under the average criterion, its frequencies."""
        count, tick = rewards.shape[1], clock.tick if clock else lambda: None
        first = self._first_policies(rewards) if near is None else np.repeat(near[:, None], count, axis=1)
        if self._average:
            return best_long_run(self._flow, rewards, first, tick)
        if self._flow.may_loop:
            rewards = np.where(self._stray_loops[:, None], 0.0, rewards)
        copies, shifts = replace(self._copies(count), reward=rewards.T.ravel()), self.size * np.arange(count)
        policy, values = policy_iteration(copies, (first + shifts).T.ravel(), tick=tick)
        ceilings, loose = self._quick_ceilings(copies, values)
        if len(loose):
            tick()
            part, states, pairs = copies.select(loose)
            part = part.folded()
            own = refined_policy(part, policy[states] - copies.first_pair[states] + part.first_pair[:-1])[0]
            tick()
            policy[states], ceilings[loose] = pairs[own], np.minimum(ceilings[loose], upper_bounds(part, own))
        return ceilings, policy.reshape(count, -1).T - shifts, None

    def _quick_ceilings(self, copies: Flow, values: Floats) -> tuple[Floats, Ints]:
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
