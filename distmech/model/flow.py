"""MDPs as flows: the linear program behind every plan (Dolgov 2006, 2.10), without names.

    maximise reward · x   over occupancies x >= 0, one per state-action pair,
    where each state's outflow, the sum of x over its pairs, equals start + movesᵀ x.

Its dual asks for the least start · v with v[state] >= reward + moves v at every pair. A `Flow` may hold many
independent MDPs, its blocks, so that thousands of small ones are solved and checked by one pass over flat arrays.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distmech.model.arrays import Bools, Floats, Ints, Sparse, offsets, owners, spans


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

    def per_block(self, by_state: Floats) -> Floats:
        """Sum over each block's states."""
        return np.add.reduceat(by_state, self.first_state[:-1])

    @staticmethod
    def stack(flows: Sequence[Flow]) -> Flow:
        """The flows side by side."""
        states = offsets([len(flow.start) for flow in flows])
        pairs = offsets([len(flow.reward) for flow in flows])
        entries = offsets([len(flow.moves.data) for flow in flows])

        def joined(parts: list[Ints], shifts: Ints) -> Ints:
            return np.concatenate([part[:-1] + shift for part, shift in zip(parts, shifts, strict=False)] + [shifts[-1:]])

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

    def way_out(self, allowed: Bools | None = None) -> Ints:
        """A policy of `allowed` pairs under which the process surely ends; -1 at states where none can end it."""
        from scipy.sparse.csgraph import breadth_first_order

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
