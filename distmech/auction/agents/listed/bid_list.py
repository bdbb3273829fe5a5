"""Winner determination among listed bids as set packing, with a binary for each bid.

Two bids *clash* if they are the same bidder's or do not fit the supply together. Of bids that all clash with each
other, one wins at most (Padberg 1973), which is often a much tighter row than the supply's.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distmech.auction.distributed_search import EnumeratedColumns
from distmech.auction.problem import Problem, fits
from distmech.core.arrays import Bools, Floats, Ints, Sparse
from distmech.core.tolerances import SUPPLY_ROOM, WHOLE_WEIGHT
from distmech.optimize.highs import Simplex
from distmech.optimize.milp import Box, BranchDecision
from distmech.optimize.program import LinearProgram, PrimalDual

_ROUNDS = 5
_PROGRESS = 0.002
"""A round of new rows must lower the bound by this share for another to follow."""
_VIOLATED = 1.01


@dataclass(frozen=True)
class XorBids(EnumeratedColumns):
    """The first `listed` columns are the bids, and the others each bidder's column for nothing.

    The `rows` may come to `most`. The `absent` bidder's bids cannot win, nor those for more than the supply.
    """

    clashes: Bools
    rows: Sparse
    most: Floats
    absent: int | None = None

    @staticmethod
    def of(enumerated: EnumeratedColumns) -> XorBids:
        bids, supply = enumerated.columns[np.arange(enumerated.listed)], enumerated.supply * SUPPLY_ROOM
        drawn, clashes = sp.csr_array(bids.bundle.T), bids.agent[:, None] == bids.agent
        owned = sp.csr_array(
            (np.ones(len(bids)), (bids.agent, np.arange(len(bids)))), (len(enumerated.columns) - len(bids), len(bids))
        )
        scarce, several = drawn.sum(axis=1) > supply, np.diff(owned.indptr) > 1
        large = sp.csr_array(bids.bundle > supply / 2)
        clashes[(large @ large.T).nonzero()] = True
        np.fill_diagonal(clashes, False)
        rows, most = (
            sp.vstack([drawn[scarce], owned[several]], "csr"),
            np.append(enumerated.supply[scarce], np.ones(several.sum())),
        )
        return XorBids(enumerated.columns, enumerated.listed, enumerated.supply, clashes, rows, most)

    def packing(self, problem: Problem) -> _Bids:
        return _Bids(self, problem)

    @cached_property
    def relaxation(self) -> LinearProgram:
        ones, bids = np.ones(self.listed), self.columns[: self.listed]
        is_on_sale = (bids.bundle <= self.supply * SUPPLY_ROOM).all(axis=1)
        return LinearProgram(
            objective=self.columns.value[: self.listed],
            matrix=self.rows,
            row_lower=np.full(len(self.most), -np.inf),
            row_upper=self.most,
            lower=0 * ones,
            upper=ones * (bids.agent != self.absent) * is_on_sale,
            implied_upper=ones,
            integer=ones > 0,
        )

    def tightened(self, seconds: float) -> XorBids:
        """With rows for the sets of clashing bids that the relaxation takes more than one of."""
        current, value, bound = self, self.columns.value[: self.listed], math.inf
        for turn in range(_ROUNDS):
            answer = Simplex(current.relaxation).solve(seconds)
            if not isinstance(answer, PrimalDual) or abs(answer.primal - answer.primal.round()).max() < WHOLE_WEIGHT:
                break
            before, bound = bound, float(value @ answer.primal)
            if bound > before * (1 - _PROGRESS):
                break
            share, members = answer.primal, current.rows.toarray() > 0
            order = np.lexsort((-value, -share.round(9)))
            sizes = members.sum(axis=1)
            is_clique = ((sp.csr_array(members, dtype=np.int32) @ self.clashes) * members).sum(axis=1) == sizes * (
                sizes - 1
            )
            fractional = np.minimum(share, 1 - share) > WHOLE_WEIGHT
            starts = [np.array([bid]) for bid in order[fractional[order]]]
            starts += [row.nonzero()[0] for row in members[is_clique & ((answer.dual > 0) | (turn == 0))]]
            grown = np.array([self._grown(start, order) for start in starts], bool).reshape(-1, self.listed)
            violated = grown @ share > _VIOLATED
            cliques = sp.csr_array(
                np.unique(np.vstack([members[is_clique], grown[violated | (turn == 0)]]), axis=0) * 1.0
            )
            within_another = ((cliques @ cliques.T).toarray() == cliques.sum(axis=1)[:, None]).sum(axis=1) > 1
            rows = sp.vstack([current.rows[~is_clique], cliques[~within_another]], "csr")
            current = replace(
                self, rows=rows, most=np.append(current.most[~is_clique], np.ones((~within_another).sum()))
            )
            if not violated.any():
                break
        return current

    def _grown(self, start: Ints, order: Ints) -> Bools:
        """Add bids, in this order, that clash with all so far."""
        clique, left = np.zeros(self.listed, bool), order[self.clashes[start][:, order].all(axis=0)]
        clique[start] = True
        while len(left):
            clique[left[0]], left = True, left[self.clashes[left[0], left]]
        return clique

    def __reduce__(self) -> tuple[type[EnumeratedColumns], tuple[object, ...]]:
        return XorBids, (self.columns, self.listed, self.supply, self.clashes, self.rows, self.most, self.absent)


class _Bids:
    """Branching on whether a bid wins."""

    def __init__(self, bids: XorBids, problem: Problem) -> None:
        self._bids, self._problem, self.program = bids, problem, bids.relaxation
        self.family: Ints = np.zeros(bids.listed, np.intp)

    def quantities(self, primal: Floats) -> Floats:
        return primal

    def restrict(self, box: Box, decision: BranchDecision) -> None:
        if decision.up:
            box.lower[decision.quantity] = 1
        box.upper[self._bids.clashes[decision.quantity] if decision.up else decision.quantity] = 0

    def round(self, primal: Floats) -> None:
        bids, won = self._bids, []
        order, left = np.lexsort((-self.program.objective, -primal.round(6))), bids.supply * SUPPLY_ROOM
        order = order[self.program.upper[order] > 0]
        while len(order):
            bid, order = order[0], order[1:]
            if (after := left - bids.columns.bundle[bid]).min(initial=0) >= 0:
                won.append(bid)
                left, order = after, order[~bids.clashes[bid, order]]
        self._propose(np.array(won, np.intp))

    def settle(self, box: Box, primal: Floats) -> BranchDecision | float:
        won, undecided = np.flatnonzero(box.lower), np.flatnonzero(box.lower < box.upper)
        if (box.lower > box.upper).any() or not fits(self._bids.columns.bundle[won].sum(axis=0), self._bids.supply):
            return -math.inf
        if len(undecided):
            return BranchDecision(int(undecided[primal[undecided].argmax()]), 0, True)
        self._propose(won)
        return float(self.program.objective[won].sum())

    def _propose(self, won: Ints) -> None:
        columns = self._bids.columns
        if columns.value[won].sum() > self._problem.incumbent.value:
            choice = np.arange(self._bids.listed, len(columns))
            choice[columns.agent[won]] = won
            self._problem.propose(columns, choice)
