"""The checked solutions of one agent's program, behind its columns."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from distmech.auction.agents.program.block import Block, Decoded
from distmech.auction.columns import Columns
from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import PRICING_TIE


class PlanStore:
    """Plans are numbered as they come. Those whose `patterns` agree can be mixed."""

    def __init__(self, agent: int, block: Block) -> None:
        self._agent, self._block = agent, block
        self.patterns: NDArray[np.int8] = np.zeros((0, block.quantities), np.int8)
        self._solutions: list[tuple[Ints, Floats]] = []
        self._bundles: list[Floats] = []
        self._values: list[float] = []
        self._known: dict[tuple[bytes, bytes], int] = {}
        self._new: list[int] = []

    def __len__(self) -> int:
        return len(self._values)

    @property
    def has_new(self) -> bool:
        return bool(self._new)

    def take_new(self) -> Columns:
        """The columns of the solutions that were added since the last call."""
        new, self._new = self._new, []
        return self.columns(new)

    def columns(self, plans: list[int]) -> Columns:
        bundles = np.reshape([self._bundles[plan] for plan in plans], (len(plans), self._block.linking_matrix.shape[1]))
        values = np.array([self._values[plan] for plan in plans], float)
        return Columns(np.full(len(plans), self._agent), bundles, values, np.array(plans, np.intp))

    def solution(self, plan: int) -> Floats:
        (columns, amounts), solution = self._solutions[plan], np.zeros(self._block.columns)
        solution[columns] = amounts
        return solution

    def add(self, decoded: Decoded) -> list[int]:
        """Enter the valid solutions, and give each one's number. One that ties with an earlier plan is that plan."""
        fraction, exponent = np.frexp(np.column_stack([decoded.value, decoded.tail[:, : self._block.amounts]]))
        figures = np.ldexp((fraction / PRICING_TIE).round(), exponent)
        plans = []
        for row in decoded.valid.nonzero()[0].tolist():
            if (key := (decoded.pattern[row].tobytes(), figures[row].tobytes())) not in self._known:
                bundle = decoded.tail[row] @ self._block.linking_matrix
                self._known[key] = self._keep(decoded.plan[row], decoded.pattern[row], bundle, decoded.value[row])
                self._new.append(self._known[key])
            plans.append(self._known[key])
        return plans

    def add_mixture(self, columns: Columns, weights: Floats) -> Columns:
        solution = weights @ np.array([self.solution(plan) for plan in columns.plan.tolist()])
        pattern = np.sign(self.patterns[columns.plan].sum(axis=0)).astype(np.int8)
        # What is held or comes in lots is the same in each column, and must not be blurred by the weights' rounding.
        same = (columns.bundle == columns.bundle[0]).all(axis=0)
        bundle = np.where(same, columns.bundle[0], weights @ columns.bundle)
        return self.columns([self._keep(solution, pattern, bundle, float(weights @ columns.value))])

    def _keep(self, solution: Floats, pattern: NDArray[np.int8], bundle: Floats, value: float) -> int:
        columns = solution.nonzero()[0]
        self._solutions.append((columns, solution[columns]))
        self._bundles.append(bundle)
        self._values.append(float(value))
        self.patterns = np.concatenate([self.patterns, pattern[None]])
        return len(self) - 1
