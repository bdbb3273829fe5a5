"""The occupancies that an MDP's policies can have, as a region whose best points come from dynamic programming."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distmech.bidders.programs.averages import frequencies
from distmech.bidders.programs.policies import visits_under
from distmech.model.arrays import Floats, Ints
from distmech.model.chain import Chain
from distmech.model.long_run import best_long_run, best_pairs, long_runs
from distmech.model.loops import reachable_pairs
from distmech.model.mdp import MDP
from distmech.model.policy_iteration import policy_iteration
from distmech.optimize.program import LinearProgram
from distmech.planning.bilinear.stages import Stages, levels

_SWEEPS = 25
_FEW_STEPS = 64
_MOST_POLICIES = 4096


class Occupancies:
    """A point has each pair's expected visits, or under the average criterion its long-run frequency."""

    def __init__(self, mdp: MDP) -> None:
        self._flow, self._average = mdp.flow, mdp.criterion == "average"
        self.size = len(mdp.flow.reward)
        level = None if self._average else levels(mdp.flow)
        self._stages = None if level is None else Stages(mdp.flow, level)
        entries = len(mdp.flow.moves.data) + 4 * self.size
        self.cost = 1e-9 * entries if self._stages else 1e-7 * entries + 1e-8 * min(len(mdp.states), 2000) ** 2

    @cached_property
    def program(self) -> LinearProgram:
        """The constraints of (5), or of (7), whose second half of the columns is for passing states."""
        flow, leaving = self._flow, sp.csr_array((np.ones(self.size), np.arange(self.size), self._flow.first_pair))
        matrix, start = leaving - flow.moves.T, flow.start
        upper = np.where(reachable_pairs(flow), np.inf, 0)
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
            reach=upper,
            integer=zeros > 0,
        )

    def ceilings(self, objectives: Floats) -> Floats:
        return self._stages.ceilings(objectives) if self._stages else self._iterate(objectives, visits=False)[0]

    def best(self, objectives: Floats) -> tuple[Floats, Floats]:
        if self._stages:
            return self._stages.best(objectives)
        ceilings, policy, visits = self._iterate(objectives, visits=True)
        points = np.zeros(objectives.shape)
        np.put_along_axis(points, policy, visits, axis=0)
        return ceilings, points

    def plan(self, objective: Floats) -> tuple[Ints, Floats]:
        point = np.zeros(self.size)
        if self._stages:
            policy = self._stages.policy(objective)
            point[policy] = self._visits(Chain(self._flow, policy))
        else:
            _, policies, visits = self._iterate(objective[:, None], visits=True)
            policy = policies[:, 0]
            point[policy] = visits[:, 0]
        return policy, point

    @property
    def listing_size(self) -> float:
        """The numbers that `every_point` works on. Infinite if the policies are many, or some may never end."""
        flow, policies = self._flow, math.prod(np.diff(self._flow.first_pair).tolist())
        if policies > _MOST_POLICIES or (flow.may_loop and not self._average):
            return math.inf
        return float(policies * (self.size + len(flow.moves.data)))

    def every_point(self) -> Floats:
        """A row for each deterministic policy."""
        flow = self._flow
        policies = np.array([*itertools.product(*itertools.starmap(range, itertools.pairwise(flow.first_pair)))]).T
        if self._average:
            visits = long_runs(flow, policies).frequencies(np.tile(flow.start, policies.shape[1]))
        else:
            copies = flow.select(np.zeros(policies.shape[1], np.intp))[0]
            visits = Chain(copies, (policies + self.size * np.arange(policies.shape[1])).T.ravel()).occupancy()
        points = np.zeros((policies.shape[1], self.size))
        np.put_along_axis(points, policies.T, visits.reshape(policies.T.shape), axis=1)
        return points

    def _visits(self, chain: Chain) -> Floats:
        """A short chain with no cycle is followed to its end, which is quicker than a linear solve."""
        visits = present = self._flow.start
        for _ in range(_FEW_STEPS):
            present = np.asarray(np.bincount(chain.head, chain.weight * present[chain.tail], len(present)), float)
            if not present.any():
                return visits
            visits = visits + present
        return chain.occupancy()

    def _iterate(self, rewards: Floats, *, visits: bool) -> tuple[Floats, Ints, Floats]:
        """Policy iteration for each column: its value, its policy and, if asked for, the visits to each state."""
        flow, count = self._flow, rewards.shape[1]
        if self._average:
            return best_long_run(flow, rewards, self._swept(rewards))
        first = self._way_out[:, None] if flow.may_loop else self._swept(rewards)
        copies = replace(flow.select(np.zeros(count, np.intp))[0], reward=rewards.T.ravel())
        shifts = self.size * np.arange(count)
        policy, values = policy_iteration(copies, (first + shifts).T.ravel())
        occupancy = Chain(copies, policy).occupancy() if visits else values
        values, occupancy = values.reshape(count, -1), occupancy.reshape(count, -1)
        return values @ flow.start, policy.reshape(count, -1).T - shifts, occupancy.T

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
    return (frequencies if mdp.criterion == "average" else visits_under)(mdp.flow, chances).clip(0)
