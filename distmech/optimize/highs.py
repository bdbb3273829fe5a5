"""HiGHS, behind the few calls that distmech needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import (
    HIGHS_ABSOLUTE_GAP,
    HIGHS_FEASIBILITY,
    HIGHS_NOISE,
    HIGHS_PRECISE,
    HIGHS_SMALLEST_ENTRY,
    LP_ACCURACY,
    LP_ESTIMATED_ERROR,
    RARE_ENTRY,
)
from distmech.optimize.accuracy import Candidates
from distmech.optimize.loading import (
    LARGEST_COST,
    STATUS,
    answer_of,
    basis_of,
    earned_unit,
    guessed_unit,
    load,
    power_of_two,
    set_basis,
    tighten,
)
from distmech.optimize.program import Infeasible, LinearProgram, PrimalDual
from distmech.optimize.rational import pivot_exactly
from distmech.optimize.refinement import refine
from distmech.optimize.running import Abandoned, Clock, Deadline, run
from distmech.optimize.search import Stopped

_MOST_PIVOTS = 2000
"""After this many new columns the old basis is no help, and an interior-point method finds the new one sooner."""
_RESCALINGS = 3
"""One for a guess that penalties spoiled, one for a prize that then came into view, and one to spare."""
_UNIT_DRIFT = 256
"""A unit within this factor of what the answer earns is as good as any."""
_LARGEST_PRIZE = 2.0**50
"""In an integer program's scaled objective, where no prize may be capped. HiGHS takes 1e20 for infinity."""
_CALLBACK = highspy.cb.HighsCallbackType


def _is_far(unit: float, other: float) -> bool:
    return max(unit / other, other / unit) > _UNIT_DRIFT


class Simplex:
    """A linear program kept inside HiGHS. Each solve starts from the last basis, whatever was changed or added.

    An answer that is inaccurate beside what it earns is solved again at that scale, then refined, and as a last resort
    worked out in fractions, if it may be `exact`. Without `refined`, HiGHS's answer is passed on as it is.
    """

    def __init__(
        self, program: LinearProgram, *, precise: bool = False, refined: bool = True, exact: bool = True
    ) -> None:
        self._program, self._precise, self._refined, self._exact = program, precise, refined, exact
        self._objective, self._lower, self._upper = (
            np.array(each, float) for each in (program.objective, program.lower, program.upper)
        )
        self._row_lower, self._row_upper = np.array(program.row_lower, float), np.array(program.row_upper, float)
        self._new_columns: list[tuple[Ints, Ints, Floats]] = []
        self._own_columns, self._implied_upper = len(program.objective), float(program.implied_upper.sum())
        self._smallest, self._largest_entry = program.extremes
        self._has_rare_events = self._smallest <= RARE_ENTRY
        self._largest_reward = float(abs(self._objective).max(initial=0))
        self._unit = guessed_unit(program.objective)
        self._highs = self._loaded(program)
        self._added, self._expected, self._interior = 0, False, program.interior

    def expect(self, size: float) -> None:
        """Before any column is added: say how large their objectives will be. Otherwise the first ones tell."""
        self._unit, self._expected = guessed_unit(np.array([size])), True

    def expect_near_ties(self) -> None:
        """For a master whose many dense columns nearly tie, and whose rows are scaled already.

        The primal method is used while the last solution is feasible, as it is after new columns. Perturbed costs would
        reorder the near ties, which took three times the pivots.
        """
        self._highs.setOptionValue("simplex_strategy", 0)
        self._highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 0.0)
        self._highs.setOptionValue("simplex_scale_strategy", 0)

    def add_columns(self, objective: Floats, first: Ints, rows: Ints, entries: Floats) -> None:
        """Add variables that run from zero up. Column j's entries start at `first[j]`."""
        count = len(objective)
        self._added += count
        if not self._expected and not len(self._objective):
            self._unit = guessed_unit(objective)
        lower, upper = np.zeros(count), np.full(count, np.inf)
        self._highs.addCols(count, self._costs(objective), lower, upper, len(rows), first, rows, entries)
        self._objective = np.concatenate([self._objective, objective])
        self._lower, self._upper = np.concatenate([self._lower, lower]), np.concatenate([self._upper, upper])
        self._new_columns.append((np.array(first), np.array(rows), np.array(entries)))
        if len(entries):
            sizes = abs(entries)
            self._smallest = min(self._smallest, sizes[sizes > 0].min(initial=1))
            self._has_rare_events |= self._smallest <= HIGHS_SMALLEST_ENTRY
            self._largest_entry = max(self._largest_entry, sizes.max())

    def drop_columns(self, dropped: Bools) -> None:
        """Take out some of the added columns. The basis is kept if none of them is in it."""
        program, kept = self._current(None), np.flatnonzero(~dropped)
        self._program = replace(self._program, matrix=program.matrix[:, kept])
        self._highs.deleteCols(int(dropped.sum()), np.flatnonzero(dropped))
        self._objective, self._lower, self._upper = self._objective[kept], self._lower[kept], self._upper[kept]

    def reprice_columns(self, columns: Ints, objective: Floats) -> None:
        self._objective[columns] = objective
        self._highs.changeColsCost(len(columns), columns, self._costs(objective))

    def bound_columns(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._lower[columns], self._upper[columns] = lower, upper
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def bound_row(self, row: int, lower: float, upper: float) -> None:
        self._row_lower[row], self._row_upper[row] = lower, upper
        self._smallest = min(self._smallest, abs(lower) or 1, abs(upper) or 1)
        self._highs.changeRowBounds(row, lower, upper)

    def basis(self) -> bytes:
        return basis_of(self._highs)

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
        if set_basis(self._highs, saved):
            self._interior = False

    def solve(self, seconds: float | None = None, *, monitor: Clock | None = None) -> PrimalDual | Infeasible | None:
        """The answer with its proof, or None if the numbers defeat every method.

        A ray has been checked. A pair is the most accurate that was found, and `dual_bound` says what it proves.
        Raises Stopped after `seconds`, or soon after the `monitor` would. With neither, it runs to the end.
        """
        deadline = Deadline(seconds, monitor)
        answer = self._run(deadline)
        if not self._refined:
            return answer
        rows_hold, is_accurate = self._quick_tests(answer) if isinstance(answer, PrimalDual) else (False, False)
        if isinstance(answer, PrimalDual) and not rows_hold and self._tightened():
            return self.solve(deadline.seconds_left if deadline.is_set else None, monitor=monitor)
        if is_accurate:
            return answer
        if (self._lower > self._upper).any():
            return Infeasible(np.zeros(len(self._row_lower)))
        candidates = Candidates(self._current(answer))
        if not candidates.offer(answer, rows_hold=rows_hold):
            self._improve(candidates, answer, deadline)
        return candidates.best

    def _loaded(self, program: LinearProgram) -> Any:
        highs = load(program, self._costs(program.objective))
        highs.setOptionValue("presolve", "off")
        if self._precise:
            tighten(highs)
        return highs

    def _tightened(self) -> bool:
        """Whether HiGHS's tolerances were loose, and its answer used them. They are tight from then on."""
        if self._precise or self._highs.getInfoValue("max_primal_infeasibility")[1] <= HIGHS_PRECISE:
            return False
        self._precise = True
        tighten(self._highs)
        return True

    def _costs(self, objective: Floats) -> Floats:
        """Rewards as HiGHS gets them. Answers are judged by the true ones, so a cap that matters is noticed."""
        largest = float(abs(objective).max(initial=0))
        self._largest_reward = max(self._largest_reward, largest)
        costs = objective / self._unit
        return (
            costs.clip(-LARGEST_COST, LARGEST_COST) if self._refined and largest > LARGEST_COST * self._unit else costs
        )

    def _run(self, deadline: Deadline) -> PrimalDual | Infeasible | None:
        """HiGHS's own answer, from a second start if the first fails."""
        highs = self._highs
        interior, self._added, self._interior = self._interior or self._added > _MOST_PIVOTS, 0, False
        for _ in range(2):
            if interior:
                highs.setOptionValue("solver", "ipm")
            try:
                run(highs, deadline, simplex=not interior)
            except Abandoned:
                self._highs = self._loaded(self._current(None))
                raise
            if interior:
                interior = False
                highs.setOptionValue("solver", "simplex")
            if (answer := answer_of(highs, self._unit)) is not None:
                return answer
            highs.clearSolver()
        return None

    def _quick_tests(self, answer: PrimalDual) -> tuple[bool, bool]:
        """Whether the rows plainly hold, and whether the gap is plainly small too, by HiGHS's own residuals.

        Ordinary programs pass without a product with the matrix. One that fails is only looked at more closely.
        """
        if self._has_rare_events or self._largest_reward > LARGEST_COST * self._unit:
            return False, False
        amounts = abs(answer.primal)
        allowed = LP_ESTIMATED_ERROR * (abs(self._objective) @ amounts)
        size = self._largest_reward + abs(answer.dual).max(initial=0)
        primal_error = self._highs.getInfoValue("max_primal_infeasibility")[1]
        if primal_error > HIGHS_FEASIBILITY * self._smallest or primal_error * size > allowed:
            return False, False
        dual_error = self._highs.getInfoValue("max_dual_infeasibility")[1] * self._unit
        dual_error += HIGHS_NOISE * size * self._largest_entry
        return True, bool(dual_error * (self._implied_upper + amounts.sum() + 1) <= allowed)

    def _current(self, answer: PrimalDual | Infeasible | None) -> LinearProgram:
        """The program with every change so far. An added column is taken to reach as far as the answer's largest."""
        program = self._program
        if self._new_columns:
            first, rows, entries = zip(*self._new_columns, strict=True)
            counts = np.concatenate([np.diff(each, append=len(own)) for each, own in zip(first, rows, strict=True)])
            stored = np.concatenate(entries), np.concatenate(rows), np.append(0, counts.cumsum())
            added = sp.csc_array(stored, (len(self._row_lower), len(counts)))
            self._program = program = replace(program, matrix=sp.hstack([program.matrix, added], "csr"))
            self._new_columns = []
        farthest = abs(answer.primal).max(initial=1) if isinstance(answer, PrimalDual) else 1 / LP_ACCURACY
        added_count = len(self._objective) - self._own_columns
        return program.changed(
            objective=self._objective,
            lower=self._lower,
            upper=self._upper,
            row_lower=self._row_lower,
            row_upper=self._row_upper,
            implied_upper=np.append(program.implied_upper, np.full(added_count, farthest)),
            integer=np.zeros(len(self._objective), bool),
        )

    def _improve(self, candidates: Candidates, answer: PrimalDual | Infeasible | None, deadline: Deadline) -> None:
        """Try ever dearer methods, until one settles the program."""
        for _ in range(_RESCALINGS):
            if not isinstance(answer, PrimalDual):
                break
            unit = earned_unit(self._objective, answer.primal)
            if not _is_far(unit, self._unit):
                break
            self._unit = unit
            self.reprice_columns(np.arange(len(self._objective)), self._objective)
            if candidates.offer(answer := self._run(deadline)):
                return
        if not isinstance(answer, PrimalDual) and candidates.offer(_least_breach(candidates.program, deadline)):
            return
        basis = refine(candidates, answer if isinstance(answer, PrimalDual) else None, self.basis(), deadline)
        if self._exact and not candidates.settled:
            basis = pivot_exactly(candidates, basis, deadline)
        self.start_from(basis)


def _least_breach(program: LinearProgram, deadline: Deadline) -> Infeasible | None:
    """The multipliers of the program that breaks the rows least, which are a ray if it must break them.

    On an infeasible flow the dual simplex method's multipliers can grow until it gives up. These stay within ±1.
    """
    elastic, count = load(program, np.zeros(len(program.objective))), 2 * len(program.row_lower)
    ones, each = np.ones(count), np.arange(count)
    elastic.addCols(count, -ones, 0 * ones, np.inf * ones, count, each, each // 2, (-1.0) ** each)
    tighten(elastic)
    run(elastic, deadline, simplex=False)
    answer = answer_of(elastic)
    return Infeasible(answer.dual) if isinstance(answer, PrimalDual) else None


@dataclass(frozen=True)
class IntegerAnswer:
    """What a general solver says of a program with integer variables. Nothing in it is checked."""

    primal: Floats | None
    bound: float
    nodes: int
    infeasible: bool = False


def solve_linear(program: LinearProgram, method: str, seconds: float) -> float | None:
    """The optimum by one of HiGHS's own methods, with its presolve, or None if it takes longer. For benchmarks."""
    unit = guessed_unit(program.objective)
    highs = load(program, program.objective / unit)
    highs.setOptionValue("solver", method)
    try:
        run(highs, Deadline(seconds), simplex=False)
    except Abandoned:
        return None
    return highs.getInfo().objective_function_value * unit if highs.getModelStatus() == STATUS.kOptimal else None


def solve_integer(
    program: LinearProgram,
    *,
    gap: float,
    seconds: float | None = None,
    nodes: int | None = None,
    start: Floats | None = None,
    watch: Callable[[float], bool] | None = None,
    monitor: Clock | None = None,
) -> IntegerAnswer:
    """Hand the whole program to HiGHS, and again if its answer shows that the objective was badly scaled.

    `start` is a solution to begin with. `watch` is given the bound now and then, and returns True to stop. After that,
    or `seconds`, or a stop of the `monitor`, the best answer so far is returned.
    """
    solver = _IntegerSolver(program, gap, nodes, watch, Deadline(seconds, monitor))
    # A column that is held at zero earns nothing, whatever its reward.
    objective = np.where((program.lower == 0) & (program.upper == 0), 0, program.objective)
    least_unit = power_of_two(objective.max() / _LARGEST_PRIZE) if (objective > 0).any() else 0.0
    unit, cap, searched = max(guessed_unit(objective), least_unit), LARGEST_COST, 0
    for _ in range(1 + _RESCALINGS):
        # Capping a penalty relaxes the program, so the bound stays a bound.
        costs = np.where(program.lower < 0, objective / unit, np.maximum(objective / unit, -cap))
        answer, finished = solver.solve(costs, unit, start)
        searched += answer.nodes
        if answer.primal is None:
            answer = replace(answer, primal=start if searched > answer.nodes else None)
            break
        start = answer.primal
        earned = np.where(abs(start) > HIGHS_NOISE, start, 0)
        better_unit = max(earned_unit(objective, earned), least_unit)
        pays_capped = bool(earned[costs > objective / unit].any())
        if not pays_capped and unit <= _UNIT_DRIFT * better_unit:
            break
        if not finished:
            # At too coarse a scale HiGHS overlooks rewards, so its bound is worth nothing.
            answer = answer if pays_capped else replace(answer, bound=math.inf)
            break
        unit, cap = better_unit, _LARGEST_PRIZE if pays_capped else cap
    return replace(answer, nodes=searched)


class _IntegerSolver:
    """Runs of HiGHS on one integer program. It is their `Clock`, so that `watch` hears of each one's bound."""

    def __init__(
        self,
        program: LinearProgram,
        gap: float,
        nodes: int | None,
        watch: Callable[[float], bool] | None,
        deadline: Deadline,
    ) -> None:
        self._program, self._gap, self._nodes, self._watch, self._deadline = program, gap, nodes, watch, deadline
        self._heard = [IntegerAnswer(None, math.inf, 0)]

    @property
    def seconds_left(self) -> float:
        return self._deadline.seconds_left

    def tick(self) -> None:
        if self._watch is not None and self._watch(self._heard[0].bound):
            raise Stopped
        self._deadline.tick()

    def solve(self, costs: Floats, unit: float, start: Floats | None) -> tuple[IntegerAnswer, bool]:
        """The answer, and whether HiGHS came to an end by itself."""
        highs = load(self._program, costs, integer=True)
        highs.setOptionValue("mip_rel_gap", self._gap)
        highs.setOptionValue("mip_abs_gap", HIGHS_ABSOLUTE_GAP)
        if self._nodes is not None:
            highs.setOptionValue("mip_max_nodes", self._nodes)
        if start is not None:
            known = highspy.HighsSolution()
            known.col_value = start
            highs.setSolution(known)
        heard = self._heard = [IntegerAnswer(None, math.inf, 0)]

        def hear(kind: int, state: Any) -> None:
            if kind == int(_CALLBACK.kCallbackMipImprovingSolution):
                heard[0] = replace(heard[0], primal=np.array(state.mip_solution))
            elif kind == int(_CALLBACK.kCallbackMipInterrupt):
                heard[0] = IntegerAnswer(heard[0].primal, state.mip_dual_bound * unit, max(state.mip_node_count, 0))

        watched = self._watch is not None or self._deadline.is_set
        try:
            run(highs, Deadline(monitor=self if watched else None), simplex=False, hear=hear)
        except Abandoned:
            return heard[0], False
        return self._answer(highs, unit), highs.getModelStatus() == STATUS.kOptimal

    def _answer(self, highs: Any, unit: float) -> IntegerAnswer:
        status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
        if not self._program.integer.any():
            bound = info.objective_function_value if status == STATUS.kOptimal else math.inf
        elif status in (STATUS.kOptimal, STATUS.kTimeLimit, STATUS.kInterrupt, STATUS.kSolutionLimit):
            bound = info.mip_dual_bound
        else:
            bound = -math.inf if status == STATUS.kInfeasible and self._program.lower.any() else math.inf
        primal = np.array(solution.col_value) if solution.value_valid else None
        return IntegerAnswer(primal, bound * unit, max(info.mip_node_count, 0), status == STATUS.kInfeasible)
