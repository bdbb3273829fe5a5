"""Checking a linear program's answer by products alone, never by a solve (Dolgov 2006, section 3.1.3)."""

from __future__ import annotations

import enum
import math
from typing import Any

import numpy as np

from distmech.core.arrays import Bools, Floats
from distmech.core.tolerances import (
    LP_DATA_ROUNDINGS,
    LP_DUALITY,
    LP_FEASIBILITY,
    PLAN_FEASIBILITY,
    RAY_MARGIN,
    UNIT_ROUNDOFF,
)
from distmech.optimize.program import Infeasible, LinearProgram, PrimalDual


class Condition(enum.StrEnum):
    """What a reply must meet."""

    SHAPE = "shapes and finite numbers"
    PRIMAL = "primal feasibility"
    DUAL = "dual feasibility"
    SLACKNESS = "complementary slackness"
    RAY = "proof of infeasibility"
    COVERAGE = "coverage of every bundle"


class Rejected(Exception):
    """A reply failed `condition`."""

    def __init__(self, condition: Condition) -> None:
        super().__init__(condition)
        self.condition = condition


_LARGEST = 1e150
"""In a reply, so that the product of two numbers is finite."""
_TERM_ROUNDING = (3 + LP_DATA_ROUNDINGS) * UNIT_ROUNDOFF
"""Of one term of a bound: its product, and the additions that follow an exact sum."""


def require(holds: Any, condition: Condition) -> None:
    if not holds:
        raise Rejected(condition)


def require_array(array: object, dtype: type, shape: tuple[int, ...]) -> None:
    """A plain array of this type and shape, whose numbers are small enough that products stay finite."""
    if type(array) is not np.ndarray or array.dtype != dtype or array.shape != shape:
        raise Rejected(Condition.SHAPE)
    if dtype is np.float64 and array.size:
        require(array.min() > -_LARGEST and array.max() < _LARGEST, Condition.SHAPE)


def usable_multipliers(program: LinearProgram, dual: Floats) -> Floats:
    """The multipliers, with zero for each that leans on a limit that its row does not have."""
    return np.where(np.isfinite(np.where(dual > 0, program.row_upper, program.row_lower)), dual, 0.0)


def reduced_costs(program: LinearProgram, dual: Floats, weight: float = 1.0) -> tuple[Floats, Floats]:
    """Each column's reduced cost under `weight` times the objective, and the most that rounding has moved it."""
    objective = weight * program.objective
    return objective - program.transposed @ dual, program.rounding * (abs(objective) + program.sizes[1] @ abs(dual))


def dual_bound(program: LinearProgram, lower: Floats, upper: Floats, dual: Floats, weight: float = 1.0) -> float:
    """An upper bound on `weight` times the objective within these variable bounds. It holds for any `dual` at all.

    Rounding is charged term by term, so a column whose reduced cost is safely negative adds nothing, however large.
    """
    return _bound(program, lower, upper, dual, weight, _TERM_ROUNDING)


def _bound(program: LinearProgram, lower: Floats, upper: Floats, dual: Floats, weight: float, margin: float) -> float:
    """The bound, with `margin` times the size of each term added."""
    side = np.where(dual > 0, program.row_upper, program.row_lower)
    finite = np.isfinite(side)
    reduced, rounding = reduced_costs(program, dual * finite, weight)
    best = np.where(reduced + rounding > 0, np.minimum(upper, program.implied_upper), lower)
    terms = np.concatenate([dual[finite] * side[finite], reduced * best + rounding * abs(best)])
    terms = terms[terms != 0]
    size = float(abs(terms).sum())
    return math.fsum(terms.tolist()) + margin * size if math.isfinite(size) else math.inf


def check_claim(program: LinearProgram, lower: Floats, upper: Floats, claim: object) -> float:
    """The upper bound that a claim proves, minus infinity if it proves infeasibility. Raises Rejected otherwise."""
    if isinstance(claim, Infeasible):
        require_array(claim.ray, np.float64, program.row_lower.shape)
        require(proves_infeasible(program, lower, upper, claim.ray), Condition.RAY)
        return -np.inf
    if not isinstance(claim, PrimalDual):
        raise Rejected(Condition.SHAPE)
    require_array(claim.primal, np.float64, program.objective.shape)
    require_array(claim.dual, np.float64, program.row_lower.shape)
    primal, dual = claim.primal, claim.dual
    require(_are_within(program, lower, upper, primal[None], LP_FEASIBILITY)[0], Condition.PRIMAL)
    wrong_sign = abs(dual - usable_multipliers(program, dual))
    require(
        (wrong_sign <= LP_FEASIBILITY * (program.least_reward + abs(program.objective) @ abs(primal))).all(),
        Condition.DUAL,
    )

    # With both feasible, the duality gap is the sum of every slack times its multiplier.
    bound = dual_bound(program, lower, upper, dual)
    if abs(bound - program.objective @ primal) <= _allowed_gap(program, primal):
        return bound
    reduced = program.objective - program.transposed @ dual
    size = abs(program.objective) + program.sizes[1] @ abs(dual)
    require((reduced <= LP_FEASIBILITY * size)[np.isinf(upper)].all(), Condition.DUAL)
    raise Rejected(Condition.SLACKNESS)


def _allowed_gap(program: LinearProgram, primal: Floats) -> Floats:
    """The widest duality gap of a solution, or of one in each row. It goes by what the solution earns."""
    return np.asarray(LP_DUALITY * (program.least_reward + abs(primal) @ abs(program.objective)))


def dual_planes(program: LinearProgram, upper: Floats, dual: Floats, first: int) -> tuple[Floats, Floats]:
    """`dual_bound` for a row of multipliers each, with the columns from `first` on left open: a constant, and what a
    unit of each of those adds. The other columns must run from zero."""
    side = np.where(dual > 0, program.row_upper, program.row_lower)
    finite = np.isfinite(side)
    dual, rows = dual * finite, dual * np.where(finite, side, 0)
    reduced = program.objective - (program.transposed @ dual.T).T
    reduced += program.rounding * (abs(program.objective) + (program.sizes[1] @ abs(dual).T).T)
    free = reduced[:, :first].clip(0) * np.minimum(upper[:, :first], program.implied_upper[:first])
    terms = np.hstack([rows, free])
    rounding = _TERM_ROUNDING + UNIT_ROUNDOFF * np.count_nonzero(terms, axis=1)
    return terms.sum(axis=1) + rounding * abs(terms).sum(axis=1), reduced[:, first:]


def are_feasible(program: LinearProgram, lower: Floats, upper: Floats, primal: Floats) -> Bools:
    """For a solution in each row, whether it is near enough to read a plan from. The plan must still be evaluated."""
    return _are_within(program, lower, upper, primal, PLAN_FEASIBILITY)


def _are_within(program: LinearProgram, lower: Floats, upper: Floats, primal: Floats, tolerance: float) -> Bools:
    activity, slack = (program.matrix @ primal.T).T, tolerance * (1 + (program.sizes[0] @ abs(primal).T).T)
    within = ((activity >= program.row_lower - slack) & (activity <= program.row_upper + slack)).all(axis=1)
    return np.asarray(within & ((primal >= lower - tolerance) & (primal <= upper + tolerance)).all(axis=1))


def check_optimal(program: LinearProgram, lower: Floats, upper: Floats, primal: Floats, dual: Floats) -> None:
    """`check_claim` for a feasible solution and its multipliers in each row."""
    constant, reduced = dual_planes(program, upper, dual, 0)
    bound = constant + (reduced * np.where(reduced > 0, np.minimum(upper, program.implied_upper), lower)).sum(axis=1)
    for row in np.flatnonzero(abs(bound - primal @ program.objective) > _allowed_gap(program, primal)):
        check_claim(program, lower[row], upper[row], PrimalDual(primal[row], dual[row]))


def proves_infeasible(program: LinearProgram, lower: Floats, upper: Floats, ray: Floats) -> bool:
    """Whether the box is empty, or the ray bounds the zero objective below zero by more than rounding could."""
    return bool((lower > upper).any()) or _bound(program, lower, upper, ray, 0.0, RAY_MARGIN) < 0


def typical(numbers: Floats) -> float:
    """The median size of those that are not zero, or 1. It is a first guess at a scale, and no tolerance."""
    sizes = abs(numbers[numbers != 0])
    return float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2]) if len(sizes) else 1.0
