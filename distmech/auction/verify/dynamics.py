"""An MDP under one discount, as the user wrote it: in decimals, with each pair's chances scaled to sum to exactly 1.

It is kept in floats, each within a known rounding of the truth, and gives any pair in exact fractions. A pair's chance
of staying put is never stored. It is what the moves and the leak leave, so no row can gain or lose by rounding.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from distmech.auction.verify.arithmetic import as_written, rounding
from distmech.core.arrays import Bools, Floats, Sparse, offsets, owners, sum_by
from distmech.core.tolerances import LEAST_CHECKED_FLOAT
from distmech.mdp.model import MDP


class PairRewards(NamedTuple):
    """Each pair earns `sign` times the MDP's own reward, and its `extra`, which is taken as exact."""

    sign: int
    extra: Floats | None = None


OWN_REWARD = PairRewards(1)


class ExactPair(NamedTuple):
    reward: Fraction
    moves: dict[int, Fraction]
    """The discount times the chance of each other state."""
    leak: Fraction
    """The chance that the discount or a terminal state ends the process."""


class Dynamics:
    def __init__(self, mdp: MDP, discount: Fraction | None = None) -> None:
        self.mdp, self.discount = mdp, as_written(mdp.discount) if discount is None else discount
        self.states, self.pairs = len(mdp.states), len(mdp.pair_action)
        self.pair_state, self.first_pair = mdp.flow.pair_state, mdp.flow.first_pair
        self.steps = float(1 / (1 - self.discount)) if self.discount < 1 else math.inf
        """The most steps that any policy expects to take."""
        self.start = mdp.flow.start
        self.start_rounding: float = rounding(2 * len(mdp.start))

        state, action, successor, probability, reward = self._rows = _rows_with_idling(mdp)
        keys = self.pair_state * len(mdp.actions) + mdp.pair_action
        pair = self._row_pair = np.searchsorted(keys, state * len(mdp.actions) + action)
        chance = probability / np.bincount(pair, probability)[pair]
        ends = successor >= self.states
        moving = ~ends & (successor != state) & (chance > 0) & (self.discount > 0)
        weights = float(self.discount) * chance[moving]
        self.moves: Sparse = sp.csr_array((weights, (pair[moving], successor[moving])), (self.pairs, self.states))
        self.entry_pair = owners(self.moves.indptr)
        self.leak = float(1 - self.discount) + float(self.discount) * np.bincount(pair, chance * ends)
        self.outflow = self.leak + np.bincount(self.entry_pair, self.moves.data, self.pairs)
        self.reward, self.reward_size = sum_by(pair, chance * reward), sum_by(pair, chance * abs(reward))
        self.rounding: Floats = rounding(2 * np.bincount(pair))
        """For each pair: it covers scaling the chances, and one sum over them."""
        least = min(chance[chance > 0].min(), abs(reward[reward != 0]).min(initial=1))
        self.may_underflow = self.discount == 1 and least < LEAST_CHECKED_FLOAT
        """Whether floats prove nothing. Under a discount, what underflow can lose is itself too small for a float."""
        self._exact: dict[int, ExactPair] = {}

    def advantage(self, objective: PairRewards, values: Floats) -> tuple[Floats, Floats]:
        """How much each pair earns beyond its state's value, and a limit on the error. `values` is states × vectors.

        It is summed over differences of values, so that a pair which moves among equal values has no error.
        """
        reward, size = objective.sign * self.reward, abs(objective.sign) * self.reward_size
        if objective.extra is not None:
            reward, size = reward + objective.extra, size + abs(objective.extra)
        here = values[self.pair_state]
        rise = values[self.moves.indices]
        rise -= here[self.entry_pair]
        here *= self.leak[:, None]
        advantage = self._by_entry @ rise
        advantage -= here
        advantage += reward[:, None]
        error = self._by_entry @ np.abs(rise, out=rise)
        error += np.abs(here, out=here)
        error += size[:, None]
        error *= self.rounding[:, None]
        return advantage, error

    def at_start(self, values: Floats) -> tuple[Floats, Floats]:
        """The expected value of the start, and a limit on its error."""
        return self.start @ values, self.start_rounding * (self.start @ abs(values))

    def reached(self, allowed: Bools) -> Bools:
        """The allowed pairs that some policy of them can take, however rarely."""
        kept, starts = allowed[self.entry_pair], np.flatnonzero(self.start)
        # The last node of the graph leads to every start.
        counts = np.append(np.bincount(self.pair_state[self.entry_pair[kept]], minlength=self.states), len(starts))
        heads = np.append(self.moves.indices[kept], starts)
        graph = sp.csr_array((np.ones(len(heads)), heads, offsets(counts)), (self.states + 1,) * 2)
        found = np.zeros(self.states + 1, bool)
        found[breadth_first_order(graph, self.states, return_predecessors=False)] = True
        return np.asarray(allowed & found[self.pair_state])

    def without_dead_ends(self, allowed: Bools) -> Bools:
        """The allowed pairs that a plan can take: it must be able to go on, and without a discount to end."""
        return self.reached(self.lasting(allowed, must_end=self.discount == 1 and self.mdp.criterion != "average"))

    def lasting(self, allowed: Bools, *, must_end: bool = False) -> Bools:
        """The allowed pairs from which a policy can keep to allowed pairs."""
        while True:
            if must_end:
                alive = self.mdp.flow.way_out(allowed) >= 0
            else:
                alive = np.logical_or.reduceat(allowed, self.first_pair[:-1])
            doomed = np.bincount(self.entry_pair[~alive[self.moves.indices]], minlength=self.pairs) > 0
            kept = allowed & alive[self.pair_state] & ~doomed
            if (kept == allowed).all():
                return allowed
            allowed = kept

    def ends(self, taken: Bools) -> bool:
        """Whether a policy that takes these pairs surely ends."""
        if self.discount < 1:
            return True
        return bool((self.mdp.flow.way_out(taken)[self.pair_state[self.reached(taken)]] >= 0).all())

    def exact(self, pair: int) -> ExactPair:
        if pair not in self._exact:
            rows = self._rows_by_pair[0][self._rows_by_pair[1][pair] : self._rows_by_pair[1][pair + 1]]
            states, _, successors, probabilities, rewards = (column[rows].tolist() for column in self._rows)
            chances = [as_written(each) for each in probabilities]
            total, earned, leak, moves = sum(chances), Fraction(0), 1 - self.discount, dict[int, Fraction]()
            for successor, chance, reward in zip(successors, chances, rewards, strict=True):
                earned += chance * as_written(reward)
                weight = self.discount * chance / total
                if successor >= self.states:
                    leak += weight
                elif weight and successor != states[0]:
                    moves[successor] = moves.get(successor, 0) + weight
            self._exact[pair] = ExactPair(earned / total, moves, leak)
        return self._exact[pair]

    @cached_property
    def exact_start(self) -> dict[int, Fraction]:
        given = self.mdp.start
        total = sum(map(as_written, given.values()))
        return {at: as_written(given[name]) / total for at, name in enumerate(self.mdp.states) if given.get(name)}

    @cached_property
    def _by_entry(self) -> Sparse:
        """Pairs × the entries of `moves`."""
        entries = len(self.moves.data)
        return sp.csr_array((self.moves.data, np.arange(entries), self.moves.indptr), (self.pairs, entries))

    @cached_property
    def _rows_by_pair(self) -> tuple[np.ndarray, np.ndarray]:
        return self._row_pair.argsort(), offsets(np.bincount(self._row_pair))


def _rows_with_idling(mdp: MDP) -> list[np.ndarray]:
    """The columns state, action, next, probability and reward. Terminal states come last, and a cost is negated."""
    sign = -1.0 if mdp.minimize else 1.0
    rows: list[Any] = [*mdp._rows[:-1], sign * mdp._rows.reward]
    if mdp.idle is None:
        return rows
    every, one = np.arange(len(mdp.states)), np.ones(len(mdp.states))
    idling = every, np.full(len(every), len(mdp.actions) - 1), every, one, sign * mdp.idle * one
    return [np.concatenate(both) for both in zip(rows, idling, strict=True)]
