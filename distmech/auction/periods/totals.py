"""What policies are expected to earn and use in `Stages`, summed over runs of states."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.auction.periods.stages import Ranks, Stage, Stages
from distmech.core.arrays import Floats, Ints, Sparse, owners
from distmech.core.tolerances import UNIT_ROUNDOFF


class ExpectedTotals(NamedTuple):
    """Each has a row for each run of states."""

    value: Floats
    """Minus infinity if the policy takes a pair that does not exist."""
    magnitude: Floats
    use: Floats
    """By step and per-step resource."""
    consumed: Floats

    @property
    def taken(self) -> Floats:
        """The use in each step, and then what is consumed."""
        return np.hstack([self.use.reshape(len(self.value), -1), self.consumed])


class PolicyEvaluation:
    """`first_state` divides the states into runs of whole blocks, such as agents or fleets."""

    def __init__(self, stages: Stages, first_state: Ints) -> None:
        self.stages, self.first_state = stages, first_state
        self._runs = len(first_state) - 1
        self._pair_run = np.tile(owners(first_state), stages.width)
        self._use, self._consumed = self._by_run(stages.use), self._by_run(stages.consumed)

    def totals(self, policy: Ranks | Floats, start: Floats) -> ExpectedTotals:
        stages = self.stages
        use = np.zeros((self._runs, stages.horizon, stages.use.shape[1]))
        discounted = {stage: np.zeros(len(stage.reward)) for stage in dict.fromkeys(stages.steps)}
        final, is_impossible = np.zeros(stages.states), np.zeros(self._runs, bool)
        for step, (visits, earned) in enumerate(stages.forward(policy, start)):
            stage, weight = stages.steps[step], stages.weight(step)
            use[:, step] = (self._use @ visits).reshape(self._runs, -1)
            discounted[stage] += visits if weight is None else (visits.reshape(stages.width, -1) * weight).ravel()
            final += earned
            is_impossible[self._pair_run[stage.missing[visits[stage.missing] > 0]]] = True
        value, magnitude = final, abs(final)
        for stage, visits in discounted.items():
            value = value + self._by_state(visits * _finite_reward(stage))
            magnitude += self._by_state(visits * stage.reward_size)
        consumed = (self._consumed @ sum(discounted.values())).reshape(self._runs, -1)
        return ExpectedTotals(
            np.where(is_impossible, -np.inf, self.summed(value)), self.summed(magnitude), use, consumed
        )

    def summed(self, by_state: Floats) -> Floats:
        return np.add.reduceat(by_state, self.first_state[:-1])

    @cached_property
    def rounding(self) -> Floats:
        """A limit on the error of each value, as a share of its magnitude. No flow is ever subtracted from another."""
        stages = self.stages
        inflows = max(int(np.bincount(stage.moves.indices).max()) for stage in set(stages.steps))
        each_step = stages.rounding + UNIT_ROUNDOFF * (inflows + stages.width)
        return np.asarray((stages.horizon + 1) * each_step + UNIT_ROUNDOFF * np.diff(self.first_state))

    def _by_state(self, by_pair: Floats) -> Floats:
        return np.asarray(by_pair.reshape(self.stages.width, -1).sum(axis=0))

    def _by_run(self, amounts: Sparse) -> Sparse:
        """From pair × resource to (run, resource) × pair."""
        pair, resources = owners(amounts.indptr), amounts.shape[1]
        rows = self._pair_run[pair] * resources + amounts.indices
        return sp.csr_array((amounts.data, (rows, pair)), (self._runs * resources, amounts.shape[0]))


def visits_of(stages: Stages, policy: Ranks | Floats, start: Floats) -> Floats:
    """Step × rank × state."""
    return np.array([visits.reshape(stages.width, -1) for visits, _ in stages.forward(policy, start)])


def policy_behind(visits: Floats) -> Floats:
    """The chances by step, rank and state that bring these visits about. A state without any has none."""
    total = visits.sum(axis=1, keepdims=True)
    return np.asarray(visits / np.where(total > 0, total, 1))


def _finite_reward(stage: Stage) -> Floats:
    return np.where(stage.reward > -np.inf, stage.reward, 0)
