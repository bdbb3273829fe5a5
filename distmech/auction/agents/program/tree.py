"""What the auctioneer knows of one agent's plans: leaves that cover them all, each with a bound at any prices."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from distmech.auction.agents.program.block import Block
from distmech.auction.agents.program.search import CheckedProgramNodes
from distmech.auction.decisions import Path
from distmech.core.arrays import Bools, Floats, Ints
from distmech.optimize.milp import BranchDecision
from distmech.optimize.program import Infeasible, PrimalDual


class _Leaves(NamedTuple):
    """A row for each leaf. A leaf that is not solved itself has its parent's `constant`, `gain` and `proof`.

    `stamp` stands for the question under which it was last solved to no avail.
    """

    constant: Floats
    gain: Floats
    lower: Floats
    upper: Floats
    proof: Ints
    stamp: Ints


@dataclass
class ProofRecord:
    """What a certificate needs: each split, and each dual solution or ray with its leaf."""

    splits: dict[Path, int] = field(default_factory=dict)
    proofs: list[tuple[Path, Floats, bool]] = field(default_factory=list)


class PricingTree:
    def __init__(self, block: Block, record: ProofRecord | None = None) -> None:
        self.block, self.record, self.basis = block, record, b""
        self.handles: dict[Path, int] = {}
        self.generation = -1
        """The actor has the `basis`, and the nodes with `handles`, as long as the agent's generation is this one."""
        self._tail, self._paths = slice(block.columns, None), list[Path]([()])
        lower, upper = self._tail_bounds(block.program.lower[None], block.program.upper[None])
        self._leaves = _Leaves(np.full(1, np.inf), 0 * lower, lower, upper, np.full(1, -1), np.zeros(1, np.intp))

    @property
    def proofs(self) -> Ints:
        """The proofs in the record on which the leaves' bounds now rest."""
        return self._leaves.proof

    def upper_bounds(self, cost: Floats, decisions: Path) -> Floats:
        """For each leaf, the most that a plan which keeps to `decisions` can leave after the cost of its tail."""
        leaves, net, (lower, upper) = self._leaves, self._leaves.gain - cost, self.tails(decisions)
        upper_bounds: Floats = leaves.constant + np.einsum("ct,ct->c", net, np.where(net > 0, upper, lower))
        if decisions:
            upper_bounds[(lower > upper).any(axis=1)] = -np.inf
            opposed = {each._replace(up=not each.up) for each in decisions if each.quantity >= self.block.binaries}
            if opposed:
                upper_bounds[[not opposed.isdisjoint(path) for path in self._paths]] = -np.inf
        return upper_bounds

    def tails(self, decisions: Path) -> tuple[Floats, Floats]:
        """For each leaf, the least and the most that its plans' tails can be under these decisions."""
        lower, upper = self._leaves.lower, self._leaves.upper
        if not decisions:
            return lower, upper
        least, most = self._tail_bounds(*(side[None] for side in self.block.box(decisions)))
        return np.maximum(lower, least), np.minimum(upper, most)

    def unsettled(self, stamp: int) -> Bools:
        """The leaves that this question has not yet been asked of to no avail."""
        return np.asarray(self._leaves.stamp != stamp)

    def best(self, upper_bounds: Floats, wanted: Bools, limit: int) -> tuple[Ints, list[Path]]:
        rows = np.flatnonzero(wanted)
        rows = rows[(-upper_bounds[rows]).argsort(kind="stable")[:limit]]
        return rows, [self._paths[row] for row in rows.tolist()]

    def enter(self, asked: Ints, found: CheckedProgramNodes, stamp: int) -> None:
        """Replace the solved leaves by what is left of them."""
        leaves, solved, self.basis = self._leaves, set(found.paths), found.basis
        self.handles |= found.handles
        constant, gain, proof = found.constant.copy(), found.gain.copy(), np.full(len(found.paths), -1)
        paths, source, lowers, uppers = [], [], [], []
        for row, (path, quantity) in enumerate(zip(found.paths, found.split.tolist(), strict=True)):
            if not found.bounded[row]:
                before = (
                    (constant, gain, proof) if found.parents[row] >= 0 else (leaves.constant, leaves.gain, leaves.proof)
                )
                at = found.parents[row] if found.parents[row] >= 0 else asked[found.origin[row]]
                constant[row], gain[row], proof[row] = (column[at] for column in before)
            elif self.record is not None and isinstance(claim := found.claims[row], PrimalDual | Infeasible):
                proof[row], is_ray = len(self.record.proofs), isinstance(claim, Infeasible)
                self.record.proofs.append((path, claim.ray if isinstance(claim, Infeasible) else claim.dual, is_ray))
            if quantity >= 0 and self.record is not None:
                self.record.splits[path] = quantity
            parts = [path] if quantity < 0 else [(*path, BranchDecision(quantity, 0, yes)) for yes in (False, True)]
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
        settled = (found.split < 0) & ~(found.decoded.fractional.any(axis=1) & found.bounded)
        new = _Leaves(constant[rows], gain[rows], *bounds, proof[rows], np.where(settled, stamp, 0)[rows])
        joined: list[Any] = [np.concatenate([old[kept], added]) for old, added in zip(leaves, new, strict=True)]
        self._leaves = _Leaves(*joined)
        self._paths = [path for path, stays in zip(self._paths, kept.tolist(), strict=True) if stays] + paths

    def _tail_bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return lower[:, self._tail], np.minimum(upper[:, self._tail], self.block.program.implied_upper[self._tail])
