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

from distmech.auction.agents.factored.basis import Basis
from distmech.auction.agents.factored.policies import ActionLimits, random_policy
from distmech.auction.agents.factored.process import MISSING, REWARD, Factor, Process
from distmech.auction.agents.factored.sampler import FactorSums, Sampler
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.errors import InputError
from distmech.core.tolerances import BROKEN_FLOW, WIDENING_GAIN
from distmech.optimize.certificate import typical
from distmech.optimize.grace import Grace, is_stopped
from distmech.optimize.highs import Simplex
from distmech.optimize.program import PrimalDual, empty_program

_CLIMBERS, _SWEEPS = 100, 3
"""The local searches in each round, and how often each goes through the features."""
_MET, _MOST_STEPS = 6, 100
"""States from random runs for each basis function, and the length of those runs."""
_MOST_ROUNDS, _FURTHER_ROUNDS = 300, 8
"""Rounds before the program is given up as infeasible, and those that follow its first solution."""
_PENALTY_FACTOR, _MOST_PENALTY_GROWTH = 4, 250_000
"""The penalty starts at this many times the largest total reward, and grows by the same factor when the search is
stuck, but not so far that the rewards would vanish beside it."""
_MISSING_WORTH = -1e150
"""It keeps the local search out of the states where its action does not exist."""


def further_states(process: Process, basis: Basis, factors: list[Factor], tick: Callable[[], None]) -> Ints:
    """Feature × state: those of a solution without resources, and of one with all."""
    widening = _Widening(process, basis, factors, tick)
    choices = [process.free] if process.free.all() else [process.free, process.free | True]
    return np.unique(np.hstack([widening.states_for(allowed) for allowed in choices]), axis=1)


class _Widening:
    def __init__(self, process: Process, basis: Basis, factors: list[Factor], tick: Callable[[], None]) -> None:
        self._process, self._tick, self._accounts = process, tick, FactorSums(factors, process)
        self._random, self._sampler = np.random.default_rng(0), Sampler(process)
        self._touched: list[list[tuple[int, int]]] = [[] for _ in process.sizes]
        for number, factor in enumerate(factors):
            for axis, feature in enumerate(factor.scope):
                self._touched[feature].append((number, process.size(factor.scope[axis + 1 :])))
        entering = process.leak * basis.expected(process.start)
        self._simplex = Simplex(empty_program(entering, entering), precise=True)
        self._breaking, self._states = np.arange(2 * basis.count), np.zeros((len(process.sizes), 0), np.intp)
        # Breaking a row must cost more than any reward could bring. Once none is broken, the penalty plays no part.
        self._penalty = _PENALTY_FACTOR * (float(self._sampler.earnings.largest()[0]) or 1.0) / process.leak
        self._most_penalty, self._grace = _MOST_PENALTY_GROWTH * self._penalty, Grace(tick)
        rewards = [factor.tables.ravel() for factor in process.amounts if factor.accounts[0] == REWARD]
        self._simplex.expect(typical(np.concatenate([np.zeros(1), *rewards])))
        rows = self._breaking
        self._simplex.add_columns(
            np.full(len(rows), -self._penalty), rows, rows // 2, np.tile([1.0, -1.0], basis.count)
        )

    def states_for(self, allowed: Bools) -> Ints:
        """Those in a solution with these actions. Once the search is told to stop, the first solution will do, and
        Stopped is raised if that does not come soon."""
        further, first = 0, len(self._breaking)
        self._add(*self._met(allowed))
        for _ in range(_MOST_ROUNDS):
            self._grace.tick()
            if is_stopped(self._tick):
                further = _FURTHER_ROUNDS
            if not isinstance(answer := self._simplex.solve(monitor=self._grace), PrimalDual):
                break
            states, actions = self._violated(answer.dual, allowed)
            feasible = bool(answer.primal[:first].max() <= BROKEN_FLOW)
            further += feasible
            if feasible and (further > _FURTHER_ROUNDS or not states.size):
                return self._states[:, answer.primal[first:] > 0]
            if not states.size:
                self._penalty = min(_PENALTY_FACTOR * self._penalty, self._most_penalty)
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
        policy = random_policy(ActionLimits(process, allowed, np.ones(len(process.consumables))))
        ends = (self._random.geometric(process.leak, runs) - 1) % _MOST_STEPS
        walk = itertools.islice(self._sampler.walk(policy, runs, self._random), ends.max() + 1)
        pairs = np.unique(np.hstack([np.vstack(pair)[:, ends == step] for step, pair in enumerate(walk)]), axis=1)
        return pairs[:-1], pairs[-1]

    def _violated(self, weights: Floats, allowed: Bools) -> tuple[Ints, Ints]:
        """Some states and actions whose columns would gain. They climb from random ones, a feature at a time."""
        process, random = self._process, self._random
        worth = np.concatenate([np.zeros(process.first_flow), -weights])
        worth[MISSING], worth[REWARD] = _MISSING_WORTH, 1
        values, actions = self._accounts.weighed(worth), random.choice(np.flatnonzero(allowed), _CLIMBERS)
        states = random.integers(np.array(process.sizes)[:, None], size=(len(process.sizes), _CLIMBERS))
        places = self._accounts.places.of(states, actions)
        for feature in np.tile(random.permutation(len(states)), _SWEEPS).tolist():
            if self._touched[feature]:
                factors, strides = np.array(self._touched[feature]).T
                first = places[factors] - strides[:, None] * states[feature]
                choices = np.arange(process.sizes[feature])
                scores = values.take(first + choices[:, None, None] * strides[:, None]).sum(axis=1)
                states[feature] = scores.argmax(axis=0)
                places[factors] = first + strides[:, None] * states[feature]
        terms = values.take(places)
        gaining = terms.sum(axis=0) > WIDENING_GAIN * abs(terms).sum(axis=0)
        pairs = np.unique(np.vstack([states, actions])[:, gaining], axis=1)
        return pairs[:-1], pairs[-1]
