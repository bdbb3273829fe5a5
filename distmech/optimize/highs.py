"""HiGHS, behind the few calls that distmech needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

from distmech.model.arrays import Floats, Ints
from distmech.optimize.certificate import typical
from distmech.optimize.program import Infeasible, LinearProgram, PrimalDual
from distmech.optimize.search import Stopped

_STATUS = highspy.HighsModelStatus
_BASIS_STATUS = [highspy.HighsBasisStatus(code) for code in range(5)]
_ROWWISE, _MAXIMISE = 2, -1
_LEAST_BREACH = 1e-9
_MOST_PIVOTS = 2000
"""After this many new columns the old basis is no help, and an interior-point method finds the new one sooner."""


def _objective_unit(objective: Floats) -> float:
    """A power of two to divide by, so that HiGHS's absolute tolerances are fine against a typical coefficient."""
    size = max(typical(objective) / 16, float(abs(objective).max(initial=0)) / 1e9)
    return float(2.0 ** round(math.log2(size)))


def _quiet() -> Any:
    highs = highspy._core._Highs()
    highs.setOptionValue("output_flag", False)
    # HiGHS refuses to run with another number of threads than the first one used in the process.
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("small_matrix_value", 1e-12)
    return highs


def _load(program: LinearProgram, unit: float, *, integer: bool) -> Any:
    highs, matrix = _quiet(), program.matrix
    highs.passModel(
        *(matrix.shape[1], matrix.shape[0], len(matrix.data), _ROWWISE, _MAXIMISE, 0.0),
        *(program.objective / unit, program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data, program.integer & integer),
    )
    return highs


class Simplex:
    """A linear program kept inside HiGHS. Each solve starts from the last basis, whatever was changed or added."""

    def __init__(self, program: LinearProgram, *, precise: bool = False) -> None:
        self._unit = _objective_unit(program.objective)
        self._highs = _load(program, self._unit, integer=False)
        self._highs.setOptionValue("presolve", "off")
        for tolerance in ("primal_feasibility_tolerance", "dual_feasibility_tolerance") if precise else ():
            self._highs.setOptionValue(tolerance, 1e-10)
        self._added, self._expected, self._interior = 0, False, program.interior

    def expect(self, size: float) -> None:
        """Before any column is added: say how large their objectives will be. Otherwise the first ones tell."""
        self._unit, self._expected = _objective_unit(np.array([size])), True

    def add_columns(self, objective: Floats, first: Ints, rows: Ints, entries: Floats) -> None:
        """Add variables that run from zero up. Column j's entries start at `first[j]`."""
        count = len(objective)
        self._added += count
        if not self._expected and not self._highs.getNumCol():
            self._unit = _objective_unit(objective)
        bounds = np.zeros(count), np.full(count, np.inf)
        self._highs.addCols(count, objective / self._unit, *bounds, len(rows), first, rows, entries)

    def reprice_columns(self, columns: Ints, objective: Floats) -> None:
        self._highs.changeColsCost(len(columns), columns, objective / self._unit)

    def bound_columns(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def bound_row(self, row: int, lower: float, upper: float) -> None:
        self._highs.changeRowBounds(row, lower, upper)

    def basis(self) -> bytes:
        basis = self._highs.getBasis()
        return bytes(map(int, basis.col_status + basis.row_status)) if basis.valid else b""

    def basic_columns(self) -> Ints:
        """For each row, a basic column, or -1 for a slack."""
        return np.maximum(np.asarray(self._highs.getBasicVariables()[1], np.intp), -1)

    def start_with(self, basic: NDArray[np.int32]) -> None:
        """Start from these basic columns, with -1 for any slack."""
        if basic.max() >= 0:
            saved = np.zeros(self._highs.getNumCol() + self._highs.getNumRow(), np.uint8)
            saved[basic[basic >= 0]] = int(highspy.HighsBasisStatus.kBasic)
            self.start_from(saved.tobytes())

    def start_from(self, saved: bytes) -> None:
        """Start at a saved basis. One of the wrong size is ignored; HiGHS mends any other fault."""
        columns = self._highs.getNumCol()
        if len(saved) == columns + self._highs.getNumRow() and max(saved, default=0) < len(_BASIS_STATUS):
            basis, statuses = highspy.HighsBasis(), [_BASIS_STATUS[code] for code in saved]
            basis.col_status, basis.row_status = statuses[:columns], statuses[columns:]
            self._highs.setBasis(basis)
            self._interior = False

    def solve(self, seconds: float = math.inf) -> PrimalDual | Infeasible | None:
        """The answer with its proof, or None if HiGHS fails on the numbers. Raises Stopped after `seconds`."""
        highs, end = self._highs, self._highs.getRunTime() + max(seconds, 0)
        if seconds < math.inf:
            highs.setOptionValue("time_limit", end)
        afresh, self._added, self._interior = self._interior or self._added > _MOST_PIVOTS, 0, False
        for _ in range(2):
            if afresh:
                highs.setOptionValue("solver", "ipm")
            highs.run()
            if afresh:
                afresh = False
                highs.setOptionValue("solver", "simplex")
            status = highs.getModelStatus()
            if status == _STATUS.kOptimal:
                solution = highs.getSolution()
                return PrimalDual(np.array(solution.col_value), np.array(solution.row_dual) * self._unit)
            if status == _STATUS.kTimeLimit:
                raise Stopped
            if status == _STATUS.kInfeasible:
                _, found, ray = highs.getDualRay()
                if found:
                    return Infeasible(-np.array(ray))
            highs.clearSolver()
        return self._refuted(end - highs.getRunTime())

    def _refuted(self, seconds: float) -> Infeasible | None:
        """The multipliers of the program that breaks the rows least, which are a ray if it must break them.

        On an infeasible flow the dual simplex method's multipliers can grow until it gives up. These stay within ±1.
        """
        elastic, columns, rows = _quiet(), self._highs.getNumCol(), self._highs.getNumRow()
        elastic.passModel(self._highs.getLp())
        elastic.changeColsCost(columns, np.arange(columns), np.zeros(columns))
        ones, each = np.ones(2 * rows), np.arange(2 * rows)
        elastic.addCols(2 * rows, -ones, 0 * ones, np.inf * ones, 2 * rows, each, each // 2, (-1.0) ** each)
        elastic.setOptionValue("time_limit", max(seconds, 0.0))
        elastic.run()
        if (status := elastic.getModelStatus()) == _STATUS.kTimeLimit:
            raise Stopped
        broken = status == _STATUS.kOptimal and elastic.getObjectiveValue() < -_LEAST_BREACH
        return Infeasible(np.array(elastic.getSolution().row_dual)) if broken else None


@dataclass(frozen=True)
class IntegerAnswer:
    """What a general solver says of a program with integer variables. Nothing in it is checked."""

    primal: Floats | None
    bound: float
    nodes: int
    infeasible: bool = False


def solve_linear(program: LinearProgram, method: str, seconds: float) -> float | None:
    """The optimum by one of HiGHS's own methods, with its presolve, or None if it takes longer. For benchmarks."""
    unit = _objective_unit(program.objective)
    highs = _load(program, unit, integer=False)
    highs.setOptionValue("solver", method)
    highs.setOptionValue("time_limit", float(seconds))
    highs.run()
    return highs.getInfo().objective_function_value * unit if highs.getModelStatus() == _STATUS.kOptimal else None


def solve_integer(
    program: LinearProgram,
    *,
    gap: float,
    seconds: float = math.inf,
    nodes: int | None = None,
    start: Floats | None = None,
    watch: Callable[[float], bool] | None = None,
) -> IntegerAnswer:
    """Hand the whole program to HiGHS. `start` is a solution to begin with.

    `watch` is given the bound now and then, and returns True to stop.
    """
    unit = _objective_unit(program.objective)
    highs = _load(program, unit, integer=True)
    highs.setOptionValue("mip_rel_gap", gap)
    highs.setOptionValue("mip_abs_gap", 1e-9)
    highs.setOptionValue("time_limit", max(seconds, 0.0))
    if start is not None:
        known = highspy.HighsSolution()
        known.col_value = start
        highs.setSolution(known)
    if nodes is not None:
        highs.setOptionValue("mip_max_nodes", nodes)
    if watch is not None:

        def callback(kind: int, message: str, state: Any, answer: Any, data: object) -> None:
            answer.user_interrupt = watch(state.mip_dual_bound * unit)

        highs.setCallback(callback, None)
        highs.startCallback(highspy.cb.HighsCallbackType.kCallbackMipInterrupt)
    highs.run()
    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    if not program.integer.any():
        bound = info.objective_function_value if status == _STATUS.kOptimal else math.inf
    elif status in (_STATUS.kOptimal, _STATUS.kTimeLimit, _STATUS.kInterrupt, _STATUS.kSolutionLimit):
        bound = info.mip_dual_bound
    else:
        bound = -math.inf if status == _STATUS.kInfeasible and program.lower.any() else math.inf
    primal = np.array(solution.col_value) if solution.value_valid else None
    return IntegerAnswer(primal, bound * unit, max(info.mip_node_count, 0), status == _STATUS.kInfeasible)
