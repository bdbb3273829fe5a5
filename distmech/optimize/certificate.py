"""Checking a linear program's answer by products alone, never by a solve (Dolgov 2006, section 3.1.3)."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmech.model.arrays import Bools, Floats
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


@dataclass(frozen=True)
class Tolerance:
    """All relative. A bound is charged for whatever passes, so none of these can make it too low."""

    rounding: float = 1e-13
    """A residual below this share of the numbers that make it up is the arithmetic's own, and is not charged."""
    feasibility: float = 1e-6
    """A residual of a solution from the simplex method."""
    plan: float = 1e-8
    """The same, where the solution itself is handed out as a plan."""
    simplex_duality: float = 5e-8
    """How far the bound from such a solution may be from its objective. Well inside the gap, or no node would close."""
    flow: float = 1e-9
    """A residual of an occupancy from policy iteration."""
    duality: float = 1e-9
    """How far the bound from an MDP's dual solution may be from its policy's value."""


TOLERANCE = Tolerance()
_LARGEST = 1e150
_ARITHMETIC = 1e-14


def require(holds: Any, condition: Condition) -> None:
    if not holds:
        raise Rejected(condition)


def require_array(array: object, dtype: type, shape: tuple[int, ...]) -> None:
    """A plain array of this type and shape, whose numbers are small enough that products stay finite."""
    if type(array) is not np.ndarray or array.dtype != dtype or array.shape != shape:
        raise Rejected(Condition.SHAPE)
    if dtype is np.float64 and array.size:
        require(array.min() > -_LARGEST and array.max() < _LARGEST, Condition.SHAPE)


def dual_bound(program: LinearProgram, lower: Floats, upper: Floats, dual: Floats, weight: float = 1.0) -> float:
    """An upper bound on `weight` times the objective within these variable bounds. It holds for any `dual` at all."""
    side = np.where(dual > 0, program.row_upper, program.row_lower)
    finite = np.isfinite(side)
    dual = dual * finite
    reduced = weight * program.objective - program.transposed @ dual
    # Rounding is charged, or huge multipliers could cancel each other and take the objective with them.
    reduced += _ARITHMETIC * (weight * abs(program.objective) + program.sizes[1] @ abs(dual))
    best, rows = np.where(reduced > 0, np.minimum(upper, program.reach), lower), dual[finite] * side[finite]
    return float(rows.sum() + reduced @ best + _ARITHMETIC * abs(rows).sum())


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
    primal, dual, tolerance = claim.primal, claim.dual, TOLERANCE.feasibility

    activity, slack = program.matrix @ primal, tolerance * (1 + program.sizes[0] @ abs(primal))
    require(((activity >= program.row_lower - slack) & (activity <= program.row_upper + slack)).all(), Condition.PRIMAL)
    require(((primal >= lower - tolerance) & (primal <= upper + tolerance)).all(), Condition.PRIMAL)

    unit = typical(program.objective)
    reduced = program.objective - program.transposed @ dual
    size = unit + abs(program.objective) + program.sizes[1] @ abs(dual)
    require((reduced <= tolerance * size)[np.isinf(upper)].all(), Condition.DUAL)
    side = np.where(dual > 0, program.row_upper, program.row_lower)
    require((abs(dual) <= tolerance * unit)[np.isinf(side)].all(), Condition.DUAL)

    # With both feasible, the duality gap is the sum of every slack times its multiplier.
    bound = dual_bound(program, lower, upper, dual)
    stake = unit + abs(program.objective) @ abs(primal)
    require(abs(bound - program.objective @ primal) <= TOLERANCE.simplex_duality * stake, Condition.SLACKNESS)
    return bound


def dual_planes(program: LinearProgram, upper: Floats, dual: Floats, first: int) -> tuple[Floats, Floats]:
    """`dual_bound` for a row of multipliers each, with the columns from `first` on left open: a constant, and what a
    unit of each of those adds. The other columns must run from zero."""
    side = np.where(dual > 0, program.row_upper, program.row_lower)
    finite = np.isfinite(side)
    dual, rows = dual * finite, dual * np.where(finite, side, 0)
    reduced = program.objective - (program.transposed @ dual.T).T
    reduced += _ARITHMETIC * (abs(program.objective) + (program.sizes[1] @ abs(dual).T).T)
    free = (reduced[:, :first].clip(0) * np.minimum(upper[:, :first], program.reach[:first])).sum(axis=1)
    return rows.sum(axis=1) + _ARITHMETIC * abs(rows).sum(axis=1) + free, reduced[:, first:]


def are_feasible(program: LinearProgram, lower: Floats, upper: Floats, primal: Floats) -> Bools:
    """For a solution in each row, whether it is exact enough to hand out as a plan."""
    activity, slack = (program.matrix @ primal.T).T, TOLERANCE.plan * (1 + (program.sizes[0] @ abs(primal).T).T)
    within = ((activity >= program.row_lower - slack) & (activity <= program.row_upper + slack)).all(axis=1)
    return np.asarray(within & ((primal >= lower - TOLERANCE.plan) & (primal <= upper + TOLERANCE.plan)).all(axis=1))


def check_optimal(program: LinearProgram, lower: Floats, upper: Floats, primal: Floats, dual: Floats) -> None:
    """`check_claim` for a feasible solution and its multipliers in each row."""
    constant, reduced = dual_planes(program, upper, dual, 0)
    bound = constant + (reduced * np.where(reduced > 0, np.minimum(upper, program.reach), lower)).sum(axis=1)
    stake = typical(program.objective) + abs(primal) @ abs(program.objective)
    for row in np.flatnonzero(abs(bound - primal @ program.objective) > TOLERANCE.simplex_duality * stake):
        check_claim(program, lower[row], upper[row], PrimalDual(primal[row], dual[row]))


def proves_infeasible(program: LinearProgram, lower: Floats, upper: Floats, ray: Floats) -> bool:
    """Whether the ray bounds the zero objective below zero, by more than rounding could."""
    size = abs(ray) @ (1 + program.sizes[0] @ np.maximum(abs(lower), np.minimum(upper, program.reach)))
    return bool(dual_bound(program, lower, upper, ray, weight=0) < -TOLERANCE.rounding * size)


def typical(numbers: Floats) -> float:
    """The median size of those that are not zero, or 1."""
    sizes = abs(numbers[numbers != 0])
    return float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2]) if len(sizes) else 1.0
