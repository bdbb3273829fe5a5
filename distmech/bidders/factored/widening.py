"""A wider dual basis for a composite ALP, whose first is often infeasible (Dolgov 2006, lemma 7.7).

The flow rows may be broken at a penalty, which gives a value function. A local search finds states where that function
is furthest below its Bellman backup, and each becomes a dual basis function. This goes on until no row is broken, and
for some rounds more: a program that is barely feasible says little about what resources are worth.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from distmech.bidders.factored.alp import ALP
from distmech.bidders.factored.process import MISSING, REWARD
from distmech.bidders.factored.sampler import Accounts
from distmech.model.arrays import Bools, Floats, Ints
from distmech.model.errors import InputError
from distmech.optimize.highs import Simplex
from distmech.optimize.program import PrimalDual

_CLIMBERS, _SWEEPS = 200, 4
_MOST_ROUNDS, _FURTHER_ROUNDS = 300, 20
_BROKEN = 1e-11


def further_states(alp: ALP, tick: Callable[[], None]) -> Ints:
    """Feature × state. With them, the program is feasible without resources."""
    program, process = alp.program, alp.process
    simplex = Simplex(program.within(program.lower, np.where(alp.open(process.free), np.inf, 0)), precise=True)
    widening = _Widening(alp, simplex, tick)
    bare = widening.states_for(process.free)
    simplex.bound_columns(np.arange(len(program.lower)), program.lower, program.upper)
    return np.unique(np.hstack([bare, widening.states_for(process.free | True)]), axis=1)


class _Widening:
    def __init__(self, alp: ALP, simplex: Simplex, tick: Callable[[], None]) -> None:
        self._alp, self._simplex, self._tick, self._climber = alp, simplex, tick, _Climber(alp)
        rows, self._states = np.arange(2 * alp.basis.count), np.zeros((len(alp.process.sizes), 0), np.intp)
        self._breaking, self._size = len(alp.action) + rows, float(abs(alp.program.objective).max()) or 1.0
        self._penalty = 4 * self._size * alp.steps
        simplex.add_columns(np.full(len(rows), -self._penalty), rows, rows // 2, 1.0 - 2 * (rows % 2))

    def states_for(self, allowed: Bools) -> Ints:
        """Those in a solution with these actions."""
        alp, further = self._alp, 0
        for _ in range(_MOST_ROUNDS):
            self._tick()
            if not isinstance(answer := self._simplex.solve(), PrimalDual):
                break
            weights = answer.dual[: alp.basis.count]
            feasible = bool(answer.primal[self._breaking].max() <= _BROKEN)
            states, columns = self._climber.violated(weights, allowed, 1e-6 * self._size)
            if feasible and ((further := further + 1) > _FURTHER_ROUNDS or not states.size):
                return self._states[:, answer.primal[self._breaking[-1] + 1 :] > 0]
            if not states.size:
                self._penalty = min(4 * self._penalty, 1e6 * self._size * alp.steps)
                self._simplex.reprice_columns(self._breaking, np.full(len(self._breaking), -self._penalty))
            flows = sp.csc_array(columns[alp.process.first_flow :])
            self._simplex.add_columns(alp.steps * columns[REWARD], flows.indptr[:-1], flows.indices, flows.data)
            self._states = np.hstack([self._states, states])
        raise InputError(
            f"the composite ALP is still infeasible with {self._states.shape[1]:,} further dual basis functions; "
            "use a smaller basis, or `alp: dual`"
        )


class _Climber:
    """Changes one feature at a time in many random states at once, each under its own action."""

    def __init__(self, alp: ALP) -> None:
        self._alp, self._accounts, self._random = alp, Accounts(alp.factors, alp.process), np.random.default_rng(0)
        self._touched: list[list[tuple[int, int]]] = [[] for _ in alp.process.sizes]
        for number, factor in enumerate(alp.factors):
            for axis, feature in enumerate(factor.scope):
                self._touched[feature].append((number, alp.process.size(factor.scope[axis + 1 :])))

    def violated(self, weights: Floats, allowed: Bools, least: float) -> tuple[Ints, Floats]:
        """Feature × state and account × state, for some whose columns would gain more than `least`."""
        alp, process = self._alp, self._alp.process
        worth = np.concatenate([np.zeros(process.first_flow), -weights])
        worth[MISSING], worth[REWARD] = -1e150, alp.steps
        values = self._accounts.weighed(worth)
        actions = self._random.choice(np.flatnonzero(allowed), _CLIMBERS)
        states = self._random.integers(np.array(process.sizes)[:, None], size=(len(process.sizes), _CLIMBERS))
        places = self._accounts.places.of(states, actions)
        for feature in np.tile(self._random.permutation(len(states)), _SWEEPS).tolist():
            if self._touched[feature]:
                factors, strides = np.array(self._touched[feature]).T
                first, choices = places[factors] - strides[:, None] * states[feature], np.arange(process.sizes[feature])
                scores = values.take(first + choices[:, None, None] * strides[:, None]).sum(axis=1)
                states[feature] = scores.argmax(axis=0)
                places[factors] = first + strides[:, None] * states[feature]
        kept = np.unique(np.vstack([states, actions]), axis=1, return_index=True)[1]
        kept = kept[values.take(places[:, kept]).sum(axis=0) > least]
        return states[:, kept], self._accounts.of(states[:, kept], actions[kept])
