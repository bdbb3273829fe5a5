"""A user's program as a bid, whose columns run from zero and whose only discrete choices are options.

Each variable is a weighted sum of columns. A variable that may be negative has a part on each side of zero, and one
that cannot be zero starts from its bound nearest to zero, on a column that is fixed at 1. An integer's part is written
in binary, and each bit is a group of two options, "set" and "clear".
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.milp.arrays import ProgramArrays
from distmech.auction.agents.milp.model import ProgramAgent
from distmech.auction.agents.program.bid import Label, OptionGroups, ProgramBid, Realised
from distmech.auction.model import AgentOutcome, Resource
from distmech.core.arrays import Floats, Sparse
from distmech.core.tolerances import LEAST_ROW_UNIT, NET_ZERO, PLAN_ROUNDING, POLICY_ROOM
from distmech.optimize.program import LinearProgram
from distmech.optimize.running import Clock


class Encoding:
    """The columns behind the variables: first a pair for each bit, then the fixed one, then the continuous parts.

    `weights` is variable × column, and `upper` limits each column.
    """

    def __init__(self, arrays: ProgramArrays, lower: Floats, upper: Floats) -> None:
        self._arrays, self._lower, self._upper = arrays, lower, upper
        self._start = np.clip(0.0, lower, upper)
        self.labels: list[Label] = []
        self._limits: list[float] = []
        self._entries: list[tuple[int, int, float]] = []
        self.overshooting: list[int] = []
        """The variables whose bits can add up to more than their bounds allow."""
        parts = [
            (variable, sign, length)
            for variable, lengths in enumerate(zip(upper - self._start, self._start - lower, strict=True))
            for sign, length in zip((1, -1), lengths, strict=True)
            if length > 0
        ]
        for variable, sign, length in parts:
            if arrays.integer[variable]:
                self._add_bits(variable, sign, int(length))
        self.bits = len(self.labels) // 2
        self.fixed = self._add_column(("constant",), 1.0)
        self._entries += [(variable, self.fixed, start) for variable, start in enumerate(self._start) if start]
        for variable, sign, length in parts:
            if not arrays.integer[variable]:
                # A variable with a tiny range is scaled up, or it would vanish in the solver's tolerances.
                unit = min(_power_of_two(length), 1.0)
                column = self._add_column(self._label(variable, sign), length / unit)
                self._entries.append((variable, column, sign * unit))
        variables, columns, weights = np.array(self._entries, float).reshape(-1, 3).T
        self.upper = np.array(self._limits)
        self.weights = sp.csr_array(
            (weights, (variables.astype(int), columns.astype(int))), (len(lower), len(self.upper))
        )

    def _label(self, variable: int, sign: int) -> Label:
        name = self._arrays.names[variable]
        return (name,) if sign > 0 else (name, "negative")

    def _add_column(self, label: Label, limit: float) -> int:
        self.labels.append(label)
        self._limits.append(limit)
        return len(self.labels) - 1

    def _add_bits(self, variable: int, sign: int, length: int) -> None:
        """The highest bit comes first."""
        count = length.bit_length()
        for bit in reversed(range(count)):
            label = self._label(variable, sign) + (("bit", bit) if count > 1 else ())
            self._entries.append((variable, self._add_column(label, 1.0), sign * 2**bit))
            self._add_column((*label, "clear"), 1.0)
        if length < 2**count - 1:
            self.overshooting.append(variable)

    def options(self) -> OptionGroups | None:
        """The columns that are no bits share one last option, which is alone in its group."""
        if not self.bits:
            return None
        return OptionGroups(np.arange(len(self.upper)).clip(max=self.fixed), np.arange(self.fixed + 1) // 2)

    def unit_rows(self) -> Sparse:
        """Rows that equal 1: each bit's pair of columns, and the fixed column."""
        columns = np.arange(self.fixed + 1)
        return sp.csr_array((np.ones(len(columns)), (columns // 2, columns)), (self.bits + 1, len(self.upper)))

    def values(self, plan: Floats) -> Floats:
        """The variables of a solution whose bits are whole but for rounding."""
        plan = np.append(plan[: self.fixed + 1].round(), plan[self.fixed + 1 :])
        values = self.weights @ plan
        values[~self._arrays.integer & (abs(values) <= NET_ZERO * (abs(self.weights) @ plan))] = 0
        return np.asarray(values.clip(self._lower, self._upper))

    def plan(self, values: Floats) -> Floats:
        """The columns for these values, with no variable on both sides of zero at once."""
        plan, weights = np.zeros(len(self.upper)), self.weights
        plan[1 : self.fixed : 2] = plan[self.fixed] = 1
        for variable in np.flatnonzero(values != self._start):
            rest = values[variable] - self._start[variable]
            own = slice(weights.indptr[variable], weights.indptr[variable + 1])
            # The columns are in order, so the highest bit is tried first.
            for column, weight in zip(weights.indices[own], weights.data[own], strict=True):
                if column > self.fixed and rest / weight > 0:
                    plan[column] = rest / weight
                elif column < self.fixed and rest / weight >= 1:
                    plan[column : column + 2] = 1, 0
                    rest -= weight
        return plan


@dataclass(frozen=True, kw_only=True, eq=False)
class MilpBid(ProgramBid):
    """An activity is a variable that needs something. Its count is its size, as a share of the most that it can be."""

    arrays: ProgramArrays
    encoding: Encoding
    row_labels: list[Label]

    def most(self, counted: Sparse) -> Floats:
        return np.asarray(counted @ self.program.implied_upper)

    def realised(self, plan: Floats) -> Realised | None:
        """The values are put into the user's own constraints, with the integers rounded."""
        values, objective = self.encoding.values(plan), self.arrays.objective
        excess = float(self.arrays.row_excess(values).max(initial=0))
        if excess > POLICY_ROOM:
            return None
        magnitude = float(abs(objective) @ abs(values))
        error = (excess + PLAN_ROUNDING) * magnitude
        return Realised(self.encoding.plan(values), math.fsum(objective * values), error, magnitude)

    def outcome(self, plan: Floats, bundle: Mapping[str, float], seed: int, clock: Clock | None = None) -> AgentOutcome:
        arrays, values = self.arrays, self.encoding.values(plan)
        named = zip(arrays.names, values.tolist(), arrays.integer.tolist(), strict=True)
        used = {name: math.fsum(use * values) for name, use in arrays.uses.items() if name in bundle}
        return AgentOutcome(
            value=math.fsum(arrays.objective * values) + 0.0,
            payment=None,
            bundle=bundle,
            policy={name: int(value) if whole else value + 0.0 for name, value, whole in named},
            use={name: amount for name, amount in used.items() if amount > 0},
        )

    def labels(self) -> tuple[list[Label], list[Label]]:
        """For the program's columns and rows."""
        return self.encoding.labels, self.row_labels


def milp_bid(agent: ProgramAgent, resources: Mapping[str, Resource]) -> MilpBid:
    arrays = agent._arrays
    lower, upper = arrays.finite_bounds(resources)
    encoding = Encoding(arrays, lower, upper)
    weights, ones = encoding.weights, np.ones(encoding.bits + 1)
    ranged = np.unique(np.array(encoding.overshooting, np.intp))
    rows = sp.vstack([arrays.matrix @ weights, weights[ranged]], "csr")
    rows.eliminate_zeros()
    unit = _row_units(rows)
    program = LinearProgram(
        objective=arrays.objective @ weights,
        matrix=sp.vstack([sp.diags_array(1 / unit) @ rows, encoding.unit_rows()], "csr"),
        row_lower=np.append(np.append(arrays.row_lower, lower[ranged]) / unit, ones),
        row_upper=np.append(np.append(arrays.row_upper, upper[ranged]) / unit, ones),
        lower=np.zeros(len(encoding.upper)),
        upper=encoding.upper,
        implied_upper=encoding.upper,
        integer=np.zeros(len(encoding.upper), bool),
    )
    needy = np.array([at for at, name in enumerate(arrays.names) if any(agent.needs.get(name, {}).values())], np.intp)
    largest = np.maximum(-lower, upper)[needy]
    counts = sp.csr_array(abs(weights)[needy] / np.where(largest > 0, largest, 1)[:, None])
    return MilpBid(
        program=program,
        counts=counts,
        members=sp.csr_array(counts.sign()),
        needs=[agent.needs[arrays.names[at]] for at in needy],
        steps=float((counts @ encoding.upper).sum()),
        uses={name: use @ weights for name, use in arrays.uses.items()},
        capacity=agent.capacity,
        options=encoding.options(),
        spare=_idle_plan(arrays, encoding, lower, upper),
        arrays=arrays,
        encoding=encoding,
        row_labels=[
            *((name,) for name in agent.constraints),
            *(("bounds", arrays.names[at]) for at in ranged),
            *(("whole", *label) for label in encoding.labels[: encoding.fixed + 1 : 2]),
        ],
    )


def _idle_plan(arrays: ProgramArrays, encoding: Encoding, lower: Floats, upper: Floats) -> Floats | None:
    """The plan with every variable at zero, if the program allows it."""
    zeros = np.zeros(len(lower))
    allowed = (lower <= 0).all() and (upper >= 0).all() and not arrays.row_excess(zeros).any()
    return encoding.plan(zeros) if allowed else None


def _row_units(rows: Sparse) -> Floats:
    """For each row, a power of two near its smallest entry, so that tolerances suit a row with a big M too."""
    units = np.ones(rows.shape[0])
    for row in np.flatnonzero(np.diff(rows.indptr)):
        sizes = abs(rows.data[rows.indptr[row] : rows.indptr[row + 1]])
        units[row] = _power_of_two(max(sizes.min(), sizes.max() * LEAST_ROW_UNIT))
    return units


def _power_of_two(size: float) -> float:
    """The largest one that is not above `size`. Scaling by it rounds nothing."""
    return float(2.0 ** math.floor(math.log2(size)))
