"""Winner determination among listed columns (Dolgov 2006, 3.1), as a program for our own branch-and-bound.

It branches on whether an agent gets an amount of a resource, and on how many agents get the same bundle. The
second kind is what tells near-identical agents' solutions apart: they can swap bundles at almost no loss.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from distmech.auction.columns import Columns
from distmech.auction.problem import fits
from distmech.core.arrays import Floats, Ints, Sparse, offsets, spans
from distmech.core.tolerances import ZERO_WEIGHT
from distmech.optimize.milp import Box, BranchDecision
from distmech.optimize.program import LinearProgram


def distinct(bundles: Floats) -> tuple[Ints, Ints]:
    """The first row of each distinct bundle, and for each row, which of those it is."""
    seen: dict[bytes, int] = {}
    kind = np.array([seen.setdefault(bundle.tobytes(), len(seen)) for bundle in bundles], np.intp)
    return np.unique(kind, return_index=True)[1], kind


class Packing:
    """Each agent takes exactly one of its `columns`, which are sorted by agent.

    The variables are a weight for each column, then a count for each bundle that several agents have a column for.
    """

    def __init__(self, columns: Columns, supply: Floats) -> None:
        self._columns, self._supply = columns, supply
        self._found: Callable[[Ints, Floats], None] = lambda rows, weights: None
        self._slot = np.unique(columns.agent, return_inverse=True)[1]
        self._first = offsets(np.bincount(self._slot))
        self.program = self._program()
        self._holders, self._holder_slot, self._holder_resource = self._holding_rows()
        self.family: Ints = np.repeat([0, 1], [len(self._holder_slot), len(self.program.objective) - len(columns)])

    def reporting(self, found: Callable[[Ints, Floats], None]) -> Packing:
        """The same program, with `found` given the columns and weights of each relaxed solution to round."""
        packing = copy.copy(self)
        packing._found = found
        return packing

    def quantities(self, primal: Floats) -> Floats:
        count = len(self._columns)
        return np.concatenate([self._holders @ primal[:count], primal[count:]])

    def restrict(self, box: Box, decision: BranchDecision) -> None:
        quantity, holders = decision.quantity, self._holders
        if quantity >= holders.shape[0]:
            column = quantity - holders.shape[0] + len(self._columns)
            if decision.up:
                box.lower[column] = decision.floor + 1
            else:
                box.upper[column] = decision.floor
            return
        holding = holders.indices[holders.indptr[quantity] : holders.indptr[quantity + 1]]
        if decision.up:
            slot, kept = self._holder_slot[quantity], box.upper[holding]
            box.upper[self._first[slot] : self._first[slot + 1]] = 0
            box.upper[holding] = kept
        else:
            box.upper[holding] = 0

    def meaning(self, quantity: int) -> tuple[int, int, float] | Ints:
        """The agent, resource and amount that a quantity asks about, or else the columns that it counts."""
        holders = self._holders
        if quantity >= holders.shape[0]:
            row = self.count_row(quantity)
            return np.array(
                self.program.matrix.indices[slice(*self.program.matrix.indptr[row : row + 2])][:-1], np.intp
            )
        least, resource = holders.indices[holders.indptr[quantity + 1] - 1], int(self._holder_resource[quantity])
        return int(self._holder_slot[quantity]), resource, float(self._columns.bundle[least, resource])

    def count_row(self, quantity: int) -> int:
        """The program's row that defines a count."""
        return len(self._supply) + len(self._first) - 1 + quantity - len(self._holder_slot)

    def round(self, primal: Floats) -> None:
        rows = (primal[: len(self._columns)] > ZERO_WEIGHT).nonzero()[0]
        self._found(rows, primal[rows])

    def settle(self, box: Box, primal: Floats) -> BranchDecision | float:
        left = box.upper[: len(self._columns)]
        options = np.add.reduceat(left, self._first[:-1])
        holding = self._holders @ left
        splitting = ((holding > 0) & (holding < options[self._holder_slot])).nonzero()[0]
        if options.min() > 0 and len(splitting):
            return BranchDecision(int(splitting[self.quantities(primal)[splitting].argmax()]), 0, False)
        rows = left.nonzero()[0]
        if options.min() == 0 or not fits(self._columns.bundle[rows].sum(axis=0), self._supply):
            return -np.inf
        self._found(rows, left[rows])
        return math.fsum(self._columns.value[rows].tolist())

    def _program(self) -> LinearProgram:
        columns, agents = self._columns, len(self._first) - 1
        sample, kind = distinct(columns.bundle)
        takers = np.bincount(kind)
        shared = (takers > 1).nonzero()[0]
        pooled, count = takers[kind] > 1, len(columns)
        resources, counts = len(self._supply), np.arange(len(shared))

        # A shared bundle draws on the supply through its count.
        drawn = np.concatenate([columns.bundle * ~pooled[:, None], columns.bundle[sample[shared]]])
        column, resource = drawn.nonzero()
        count_row = resources + agents + np.searchsorted(shared, kind[pooled])
        rows = np.concatenate([resource, resources + self._slot, count_row, resources + agents + counts])
        places = np.concatenate([column, np.arange(count), pooled.nonzero()[0], count + counts])
        entries = np.concatenate([drawn[column, resource], np.ones(count + len(count_row)), -np.ones(len(shared))])
        upper = np.concatenate([np.ones(count), takers[shared].astype(float)])
        return LinearProgram(
            objective=np.append(columns.value, np.zeros(len(shared))),
            matrix=sp.csr_array((entries, (rows, places)), (resources + agents + len(shared), len(upper))),
            row_lower=np.concatenate([np.full(resources, -np.inf), np.ones(agents), np.zeros(len(shared))]),
            row_upper=np.concatenate([self._supply, np.ones(agents), np.zeros(len(shared))]),
            lower=np.zeros(len(upper)),
            upper=upper,
            implied_upper=upper,
            integer=np.ones(len(upper), bool),
        )

    def _holding_rows(self) -> tuple[Sparse, Ints, Ints]:
        """A row for each agent, resource and amount, of the columns with that much; then the agents and resources."""
        column, resource = self._columns.bundle.nonzero()
        amount, pair = self._columns.bundle[column, resource], self._slot[column] * len(self._supply) + resource
        order = np.lexsort((-amount, pair))
        column, resource, amount, pair = column[order], resource[order], amount[order], pair[order]
        last = np.append((pair[1:] != pair[:-1]) | (amount[1:] != amount[:-1]), True)[: len(pair)].nonzero()[0]
        start = np.searchsorted(pair, pair[last])
        first = offsets(last + 1 - start)
        members = column[spans(start, last + 1 - start)]
        holders = sp.csr_array((np.ones(len(members)), members, first), (len(last), len(self._columns)))
        return holders, self._slot[column[last]], resource[last]
