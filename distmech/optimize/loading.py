"""Programs, bases and answers on their way into and out of HiGHS, and the scaling of the objective."""

from __future__ import annotations

import math
from typing import Any

import highspy
import numpy as np

from distmech.core.arrays import Floats
from distmech.core.tolerances import HIGHS_PRECISE
from distmech.optimize.certificate import typical
from distmech.optimize.program import Infeasible, LinearProgram, PrimalDual
from distmech.optimize.running import new_highs
from distmech.optimize.search import Stopped

STATUS = highspy.HighsModelStatus
_BASIS_STATUS = [highspy.HighsBasisStatus(code) for code in range(5)]
_ROWWISE, _MAXIMISE = 2, -1
"""HiGHS's codes for the layout of a matrix and the sense of an objective."""
_UNITS_IN_A_REWARD = 16
"""An ordinary reward is scaled to about this, against which HiGHS's absolute tolerances are fine."""
LARGEST_COST = 2.0**24
"""Scaled rewards are capped here. The rounding of larger ones would pass HiGHS's tolerances."""


def power_of_two(size: float) -> float:
    """The nearest one, since scaling by it rounds nothing."""
    return math.ldexp(1.0, max(round(math.log2(size)), -1000))


def guessed_unit(objective: Floats) -> float:
    """What to divide the objective by before any solution is known. The answer shows whether the guess was good."""
    return power_of_two(typical(objective) / _UNITS_IN_A_REWARD)


def earned_unit(objective: Floats, primal: Floats) -> float:
    """What to divide the objective by, from the rewards that a solution earns, or else from the smallest."""
    earning = (objective != 0) & (primal != 0)
    if not earning.any():
        return power_of_two(min(abs(objective[objective != 0]), default=1.0) / _UNITS_IN_A_REWARD)
    amounts = abs(primal[earning])
    mean = abs(objective[earning]) @ amounts / max(amounts.sum(), 1)
    return power_of_two(mean / _UNITS_IN_A_REWARD)


def load(program: LinearProgram, costs: Floats, *, integer: bool = False) -> Any:
    """A solver that holds the program, with these scaled rewards."""
    highs, matrix = new_highs(), program.matrix
    highs.passModel(
        *(matrix.shape[1], matrix.shape[0], len(matrix.data), _ROWWISE, _MAXIMISE, 0.0),
        *(costs, program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data, program.integer & integer),
    )
    return highs


def tighten(highs: Any) -> None:
    highs.setOptionValue("primal_feasibility_tolerance", HIGHS_PRECISE)
    highs.setOptionValue("dual_feasibility_tolerance", HIGHS_PRECISE)


def basis_of(highs: Any) -> bytes:
    """The status of each column, then of each row. It is empty if there is no basis."""
    basis = highs.getBasis()
    return bytes(map(int, basis.col_status + basis.row_status)) if basis.valid else b""


def set_basis(highs: Any, saved: bytes) -> bool:
    """Whether the basis has the right size, and so was set. HiGHS mends any other fault."""
    columns = highs.getNumCol()
    if len(saved) != columns + highs.getNumRow() or max(saved, default=0) >= len(_BASIS_STATUS):
        return False
    basis, statuses = highspy.HighsBasis(), [_BASIS_STATUS[code] for code in saved]
    basis.col_status, basis.row_status = statuses[:columns], statuses[columns:]
    highs.setBasis(basis)
    return True


def answer_of(highs: Any, unit: float = 1.0) -> PrimalDual | Infeasible | None:
    """What the last run found, unchecked. Raises Stopped if it was cut short."""
    status = highs.getModelStatus()
    if status == STATUS.kOptimal:
        solution = highs.getSolution()
        return PrimalDual(np.array(solution.col_value), np.array(solution.row_dual) * unit)
    if status in (STATUS.kTimeLimit, STATUS.kInterrupt):
        raise Stopped
    # Asked for a ray that it does not have, HiGHS would solve again, with nothing to stop it.
    if status == STATUS.kInfeasible and highs.getDualRayExist()[1]:
        return Infeasible(-np.array(highs.getDualRay()[2]))
    return None
