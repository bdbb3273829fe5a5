"""What the auctioneer knows of one agent's plans: cells that cover them all, each with a bound at any prices."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from distmech.auction.agents.program.block import Block
from distmech.auction.agents.program.pricer import Path, Verified
from distmech.core.arrays import Floats, Ints
from distmech.optimize.milp import Decision
from distmech.optimize.program import Infeasible, PrimalDual


class _Cells(NamedTuple):
    """A row for each cell. A cell that is not solved itself has its parent's `constant`, `gain` and `proof`.

    `stamp` stands for the question under which it was last solved to no avail.
    """

    constant: Floats
    gain: Floats
    lower: Floats
    upper: Floats
    proof: Ints
    stamp: Ints


@dataclass
class Record:
    """What a certificate needs: each split, and each dual solution or ray with its cell."""

    splits: dict[Path, int] = field(default_factory=dict)
    proofs: list[tuple[Path, Floats, bool]] = field(default_factory=list)


class Tree:
    def __init__(self, block: Block, record: Record | None = None) -> None:
        self.block, self.record, self.basis = block, record, b""
        self._tail, self._paths = slice(block.columns, None), list[Path]([()])
        lower, upper = self._tail_bounds(block.program.lower[None], block.program.upper[None])
        self._cells = _Cells(np.full(1, np.inf), 0 * lower, lower, upper, np.full(1, -1), np.zeros(1, np.intp))

    @property
    def proofs(self) -> Ints:
        """The proofs in the record on which the cells' bounds now rest."""
        return self._cells.proof

    def ceilings(self, cost: Floats, made: Path) -> Floats:
        """For each cell, the most that a plan which keeps to `made` can leave after the cost of its tail."""
        cells, net = self._cells, self._cells.gain - cost
        lower, upper = cells.lower, cells.upper
        if made:
            least, most = self._tail_bounds(*(side[None] for side in self.block.box(made)))
            lower, upper = np.maximum(lower, least), np.minimum(upper, most)
        ceilings: Floats = cells.constant + np.einsum("ct,ct->c", net, np.where(net > 0, upper, lower))
        if made:
            ceilings[(lower > upper).any(axis=1)] = -np.inf
            opposed = {each._replace(up=not each.up) for each in made if each.quantity >= self.block.binaries}
            if opposed:
                ceilings[[not opposed.isdisjoint(path) for path in self._paths]] = -np.inf
        return ceilings

    def promising(self, ceilings: Floats, floor: float, stamp: int, limit: int) -> tuple[Ints, list[Path]]:
        rows = np.flatnonzero((ceilings > floor) & (self._cells.stamp != stamp))
        rows = rows[(-ceilings[rows]).argsort(kind="stable")[:limit]]
        return rows, [self._paths[row] for row in rows.tolist()]

    def enter(self, asked: Ints, found: Verified, stamp: int) -> None:
        """Replace the solved cells by what is left of them."""
        cells, solved, self.basis = self._cells, set(found.paths), found.basis
        constant, gain, proof = found.constant.copy(), found.gain.copy(), np.full(len(found.paths), -1)
        paths, source, lowers, uppers = [], [], [], []
        for row, (path, quantity) in enumerate(zip(found.paths, found.split.tolist(), strict=True)):
            if not found.bounded[row]:
                before = (
                    (constant, gain, proof) if found.parents[row] >= 0 else (cells.constant, cells.gain, cells.proof)
                )
                at = found.parents[row] if found.parents[row] >= 0 else asked[found.origin[row]]
                constant[row], gain[row], proof[row] = (column[at] for column in before)
            elif self.record is not None and isinstance(claim := found.claims[row], PrimalDual | Infeasible):
                proof[row], is_ray = len(self.record.proofs), isinstance(claim, Infeasible)
                self.record.proofs.append((path, claim.ray if isinstance(claim, Infeasible) else claim.dual, is_ray))
            if quantity >= 0 and self.record is not None:
                self.record.splits[path] = quantity
            parts = [path] if quantity < 0 else [(*path, Decision(quantity, 0, yes)) for yes in (False, True)]
            for part in parts if constant[row] > -np.inf else ():
                if part is path or part not in solved:
                    lower, upper = found.lower[row], found.upper[row]
                    if part is not path:
                        self.block.restrict(lower := lower.copy(), upper := upper.copy(), part[-1])
                    paths.append(part)
                    source.append(row)
                    lowers.append(lower)
                    uppers.append(upper)
        kept, rows = np.ones(len(self._paths), bool), np.array(source, np.intp)
        kept[asked[found.origin[found.parents < 0]]] = False
        shape = (len(rows), len(self.block.program.lower))
        bounds = self._tail_bounds(np.reshape(lowers, shape), np.reshape(uppers, shape))
        settled = (found.split < 0) & ~(found.reading.dispute.any(axis=1) & found.bounded)
        new = _Cells(constant[rows], gain[rows], *bounds, proof[rows], np.where(settled, stamp, 0)[rows])
        joined: list[Any] = [np.concatenate([old[kept], added]) for old, added in zip(cells, new, strict=True)]
        self._cells = _Cells(*joined)
        self._paths = [path for path, stays in zip(self._paths, kept.tolist(), strict=True) if stays] + paths

    def _tail_bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return lower[:, self._tail], np.minimum(upper[:, self._tail], self.block.program.implied_upper[self._tail])
