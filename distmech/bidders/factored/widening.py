"""A wider dual basis for a composite ALP, whose first is often infeasible (Dolgov 2006, lemma 7.7).

The further functions are single states. The first are met in random runs. With the flow rows open to being broken at a
penalty, they give a value function, and a local search finds more where that is furthest below its Bellman backup. This
goes on until no row is broken, and a few rounds more: a barely feasible program says little about what resources add.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from distmech.bidders.factored.basis import Basis
from distmech.bidders.factored.policies import Means, random_policy
from distmech.bidders.factored.process import MISSING, REWARD, Factor, Process
from distmech.bidders.factored.sampler import Accounts, Sampler
from distmech.model.arrays import Bools, Floats, Ints
from distmech.model.errors import InputError
from distmech.optimize.highs import Simplex
from distmech.optimize.program import PrimalDual, empty_program
from distmech.optimize.search import Stopped

_CLIMBERS, _SWEEPS = 100, 3
_MET, _MOST_STEPS = 6, 100
"""States from random runs for each basis function, and the length of those runs."""
_MOST_ROUNDS, _FURTHER_ROUNDS = 300, 8
_BROKEN = 1e-11


def further_states(process: Process, basis: Basis, factors: list[Factor], tick: Callable[[], None]) -> Ints:
    """Feature × state: those of a solution without resources, and of one with all."""
    widening = _Widening(process, basis, factors, tick)
    choices = [process.free] if process.free.all() else [process.free, process.free | True]
    return np.unique(np.hstack([widening.states_for(allowed) for allowed in choices]), axis=1)


class _Widening:
    def __init__(self, process: Process, basis: Basis, factors: list[Factor], tick: Callable[[], None]) -> None:
        self._process, self._tick, self._accounts = process, tick, Accounts(factors, process)
        self._random, self._sampler = np.random.default_rng(0), Sampler(process)
        self._touched: list[list[tuple[int, int]]] = [[] for _ in process.sizes]
        for number, factor in enumerate(factors):
            for axis, feature in enumerate(factor.scope):
                self._touched[feature].append((number, process.size(factor.scope[axis + 1 :])))
        entering = (1 - process.discount) * basis.expected(process.start)
        self._simplex = Simplex(empty_program(entering, entering), precise=True)
        self._size, self._breaking = float(self._sampler.earnings.largest[0]) or 1.0, np.arange(2 * basis.count)
        self._penalty, self._states = (
            4 * self._size / (1 - process.discount),
            np.zeros((len(process.sizes), 0), np.intp),
        )
        self._simplex.expect(self._size)
        rows = self._breaking
        self._simplex.add_columns(
            np.full(len(rows), -self._penalty), rows, rows // 2, np.tile([1.0, -1.0], basis.count)
        )

    def states_for(self, allowed: Bools) -> Ints:
        """Those in a solution with these actions. Once the search is told to stop, the first solution will do."""
        further, first = 0, len(self._breaking)
        self._add(*self._met(allowed))
        for _ in range(_MOST_ROUNDS):
            try:
                self._tick()
            except Stopped:
                further = _FURTHER_ROUNDS
            if not isinstance(answer := self._simplex.solve(), PrimalDual):
                break
            states, actions = self._violated(answer.dual, allowed)
            feasible = bool(answer.primal[:first].max() <= _BROKEN)
            if feasible and ((further := further + 1) > _FURTHER_ROUNDS or not states.size):
                return self._states[:, answer.primal[first:] > 0]
            if not states.size:
                self._penalty = min(4 * self._penalty, 1e6 * self._size / (1 - self._process.discount))
                self._simplex.reprice_columns(self._breaking, np.full(first, -self._penalty))
            self._add(states, actions)
        raise InputError(
            f"the composite ALP is still infeasible with {self._states.shape[1]:,} further dual basis functions; "
            "use a smaller basis, or `alp: dual`"
        )

    def _add(self, states: Ints, actions: Ints) -> None:
        columns = self._accounts.of(states, actions)
        flows = sp.csc_array(columns[self._process.first_flow :])
        self._simplex.add_columns(columns[REWARD], flows.indptr[:-1], flows.indices, flows.data)
        self._states = np.hstack([self._states, states])

    def _met(self, allowed: Bools) -> tuple[Ints, Ints]:
        """A draw from the occupancy of random actions."""
        process, runs = self._process, _MET * len(self._breaking) // 2
        policy = random_policy(Means(process, allowed, np.ones(len(process.consumables))))
        ends = (self._random.geometric(1 - process.discount, runs) - 1) % _MOST_STEPS
        walk = itertools.islice(self._sampler.walk(policy, runs, self._random), ends.max() + 1)
        pairs = np.unique(np.hstack([np.vstack(pair)[:, ends == step] for step, pair in enumerate(walk)]), axis=1)
        return pairs[:-1], pairs[-1]

    def _violated(self, weights: Floats, allowed: Bools) -> tuple[Ints, Ints]:
        """Some states and actions whose columns would gain. They climb from random ones, a feature at a time."""
        process, random = self._process, self._random
        worth = np.concatenate([np.zeros(process.first_flow), -weights])
        worth[MISSING], worth[REWARD] = -1e150, 1
        values, actions = self._accounts.weighed(worth), random.choice(np.flatnonzero(allowed), _CLIMBERS)
        states = random.integers(np.array(process.sizes)[:, None], size=(len(process.sizes), _CLIMBERS))
        places = self._accounts.places.of(states, actions)
        for feature in np.tile(random.permutation(len(states)), _SWEEPS).tolist():
            if self._touched[feature]:
                factors, strides = np.array(self._touched[feature]).T
                first, choices = places[factors] - strides[:, None] * states[feature], np.arange(process.sizes[feature])
                scores = values.take(first + choices[:, None, None] * strides[:, None]).sum(axis=1)
                states[feature] = scores.argmax(axis=0)
                places[factors] = first + strides[:, None] * states[feature]
        pairs = np.unique(np.vstack([states, actions])[:, values.take(places).sum(axis=0) > 1e-6 * self._size], axis=1)
        return pairs[:-1], pairs[-1]
