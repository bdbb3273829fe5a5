"""MDPs as flows: the linear program behind every plan (Dolgov 2006, 2.10), without names.

    maximise reward · x   over occupancies x >= 0, one per state-action pair,
    where each state's outflow, the sum of x over its pairs, equals start + movesᵀ x.

Its dual asks for the least start · v with v[state] >= reward + moves v at every pair. A `Flow` may hold many
independent MDPs, its blocks, so that thousands of small ones are solved and checked by one pass over flat arrays.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from distmech.core.arrays import Bools, Floats, Ints, Sparse, offsets, owners, spans
from distmech.core.tolerances import DATA_ROUNDINGS, UNIT_ROUNDOFF

_TYPED_DIGITS = 15
"""A float keeps any decimal of this many digits, so one that prints with no more was most likely typed that way."""


def discount_leak(discount: float) -> float:
    """1 − `discount`, from its decimal: the nearest float to 0.999999999999 leaks 0.002% too little."""
    decimal = Decimal(repr(float(discount)))
    return float(1 - decimal) if len(decimal.as_tuple().digits) <= _TYPED_DIGITS else 1 - discount


@dataclass(frozen=True)
class Flow:
    """States are numbered block by block, and pairs state by state. Every state has a pair."""

    first_state: Ints
    first_pair: Ints
    reward: Floats
    moves: Sparse
    """Pairs × states: the discount times the chance of each next state."""
    leak: Floats
    """What each row of `moves` lacks of 1, to discounting or to an end. Kept apart so that zero is exactly zero."""
    start: Floats

    @property
    def blocks(self) -> int:
        return len(self.first_state) - 1

    @cached_property
    def pair_state(self) -> Ints:
        return owners(self.first_pair)

    @cached_property
    def state_block(self) -> Ints:
        return owners(self.first_state)

    @cached_property
    def least_leak(self) -> float:
        return float(self.leak.min())

    @cached_property
    def may_loop(self) -> bool:
        """Whether some policy might never end. False under any discount."""
        return self.least_leak == 0

    @cached_property
    def forks(self) -> bool:
        """Whether some pair has more than one next state."""
        return bool(self.entry_count.max() > 1)

    @cached_property
    def common_width(self) -> int:
        """How many pairs each state has, or 0 if the states differ."""
        return int(self._pair_count[0]) if np.ptp(self._pair_count) == 0 else 0

    @cached_property
    def unconverged_blocks(self) -> set[int]:
        """Those where an iterative method has failed, and is not tried again."""
        return set()

    @cached_property
    def filling_blocks(self) -> set[int]:
        """Those where elimination without subtraction has filled in too much, and is not tried again."""
        return set()

    @property
    def branches(self) -> bool:
        """Whether it would fork even with its self-loops folded."""
        entry_pair = owners(self.moves.indptr)
        leaving = entry_pair[self.moves.indices != self.pair_state[entry_pair]]
        return bool((leaving[1:] == leaving[:-1]).any())

    @cached_property
    def entry_count(self) -> Ints:
        """For each pair, how many next states it has."""
        return np.asarray(self.moves.indptr[1:] - self.moves.indptr[:-1], np.intp)

    @cached_property
    def _pair_count(self) -> Ints:
        return self.first_pair[1:] - self.first_pair[:-1]

    def per_block(self, by_state: Floats) -> Floats:
        """Sum over each block's states."""
        return np.add.reduceat(by_state, self.first_state[:-1])

    def best_of(self, by_pair: Floats) -> Floats:
        """The largest among each state's pairs."""
        if self._pair_table is None:
            return np.maximum.reduceat(by_pair, self.first_pair[:-1])
        return np.asarray(by_pair[self._pair_table].max(axis=0))

    @cached_property
    def _pair_table(self) -> Ints | None:
        """Rank × state: each state's pairs, with its last repeated to fill the table. None if it is mostly repeats."""
        width = int(self._pair_count.max())
        if width * len(self.start) > 3 * len(self.reward):
            return None
        return np.asarray(np.minimum(self.first_pair[:-1] + np.arange(width)[:, None], self.first_pair[1:] - 1))

    def advantages(self, values: Floats) -> tuple[Floats, Floats]:
        """What each pair earns beyond its state's value, and a limit on the rounding in that figure.

        It is summed from differences of values, so its rounding does not grow with values that are large but alike.
        """
        here, entry_pair = values[self.pair_state], owners(self.moves.indptr)
        ahead = self.moves.data * (values[self.moves.indices] - here[entry_pair])
        ending = self.leak * here
        size = np.where(self.reward > -np.inf, abs(self.reward), 0) + abs(ending)
        size += np.bincount(entry_pair, abs(ahead), len(here))
        advantage = self.reward - ending + np.bincount(entry_pair, ahead, len(here))
        return advantage, UNIT_ROUNDOFF * (DATA_ROUNDINGS + 3 + 2 * self.entry_count) * size

    @staticmethod
    def stack(flows: Sequence[Flow]) -> Flow:
        """The flows side by side."""
        states = offsets([len(flow.start) for flow in flows])
        pairs = offsets([len(flow.reward) for flow in flows])
        entries = offsets([len(flow.moves.data) for flow in flows])

        def joined(parts: list[Ints], shifts: Ints) -> Ints:
            shifted = [part[:-1] + shift for part, shift in zip(parts, shifts[:-1], strict=True)]
            return np.concatenate([*shifted, shifts[-1:]])

        columns = np.concatenate([flow.moves.indices for flow in flows]) + states[:-1].repeat(np.diff(entries))
        data = np.concatenate([flow.moves.data for flow in flows])
        first_entry = joined([flow.moves.indptr for flow in flows], entries)
        return Flow(
            first_state=joined([flow.first_state for flow in flows], states),
            first_pair=joined([flow.first_pair for flow in flows], pairs),
            reward=np.concatenate([flow.reward for flow in flows]),
            moves=sp.csr_array((data, columns, first_entry), (pairs[-1], states[-1])),
            leak=np.concatenate([flow.leak for flow in flows]),
            start=np.concatenate([flow.start for flow in flows]),
        )

    def select(self, blocks: Ints) -> tuple[Flow, Ints, Ints]:
        """A flow of these blocks, which may repeat, and the state and pair here behind each of its own."""
        if len(blocks) == self.blocks and (blocks == np.arange(len(blocks))).all():
            return replace(self, reward=self.reward.copy()), np.arange(len(self.start)), np.arange(len(self.reward))
        state_from, state_to = self.first_state[blocks], self.first_state[blocks + 1]
        pair_from, pair_to = self.first_pair[state_from], self.first_pair[state_to]
        entry_from = self.moves.indptr[pair_from]
        state_count, pair_count = state_to - state_from, pair_to - pair_from
        entry_count = self.moves.indptr[pair_to] - entry_from
        states, pairs = spans(state_from, state_count), spans(pair_from, pair_count)
        entries = spans(entry_from, entry_count)
        first_state = offsets(state_count)
        columns = self.moves.indices[entries] + (first_state[:-1] - state_from).repeat(entry_count)
        moves = (self.moves.data[entries], columns, offsets(self.entry_count[pairs]))
        part = Flow(
            first_state=first_state,
            first_pair=offsets(self._pair_count[states]),
            reward=self.reward[pairs],
            moves=sp.csr_array(moves, (len(pairs), len(states))),
            leak=self.leak[pairs],
            start=self.start[states],
        )
        return part, states, pairs

    def folded(self) -> Flow:
        """The same MDPs, with each pair repeated until it leaves its state: the same values, and no self-loops.

        This only scales the program's columns. A pair that could never leave gets a reward of minus infinity.
        """
        entry_pair = owners(self.moves.indptr)
        leaves = self.moves.indices != self.pair_state[entry_pair]
        entry_pair, weight = entry_pair[leaves], self.moves.data[leaves]
        out = self.leak + np.bincount(entry_pair, weight, len(self.reward))
        stuck = out == 0
        out[stuck] = 1
        first_entry = offsets(np.bincount(entry_pair, minlength=len(out)))
        return replace(
            self,
            reward=np.where(stuck, -np.inf, self.reward / out),
            moves=sp.csr_array((weight / out[entry_pair], self.moves.indices[leaves], first_entry), self.moves.shape),
            leak=np.where(stuck, 1, self.leak / out),
        )

    def way_out(self, allowed: Bools | None = None) -> Ints:
        """A policy of `allowed` pairs under which the process surely ends; -1 at states where none can end it."""
        states, pairs = len(self.start), len(self.reward)
        usable = np.ones(pairs, bool) if allowed is None else allowed
        entry_pair = owners(self.moves.indptr)
        ending, chosen = np.flatnonzero(self.leak > 0), np.flatnonzero(usable)
        end = states + pairs
        # Search backwards, through a graph with a node for each state, each pair and the end.
        tails = np.concatenate([np.full(len(ending), end), self.moves.indices, states + chosen])
        heads = np.concatenate([states + ending, states + entry_pair, self.pair_state[chosen]])
        graph = sp.csr_array((np.ones(len(tails)), (tails, heads)), (end + 1, end + 1))
        found_by = breadth_first_order(graph, end)[1][:states].astype(np.intp)
        return np.where(found_by >= 0, found_by - states, -1)


def mixed(flow: Flow, weights: Floats) -> Flow:
    """The flow with one pair in each state: the policy's mixture of the state's own. One with no weights ends."""
    mixing = sp.csr_array((weights.copy(), np.arange(len(weights)), flow.first_pair.copy()))
    mixing.eliminate_zeros()
    return replace(
        flow,
        first_pair=np.arange(len(flow.start) + 1),
        reward=mixing @ flow.reward,
        moves=sp.csr_array(mixing @ flow.moves),
        leak=mixing @ flow.leak + (np.diff(mixing.indptr) == 0),
    )
