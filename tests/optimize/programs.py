"""Small random integer programs."""

import itertools

import numpy as np
import scipy.sparse as sp

from distmech.optimize.milp import BranchDecision
from distmech.optimize.program import LinearProgram
from distmech.optimize.search import Incumbent


def random_program(seed, upper=np.inf):
    """Packing rows, and one row that asks for at least one unit in all."""
    rng = np.random.default_rng(seed)
    return LinearProgram(
        objective=rng.uniform(1, 9, 5),
        matrix=sp.csr_array(np.vstack([rng.uniform(1, 5, (3, 5)), np.ones(5)])),
        row_lower=np.array([-np.inf, -np.inf, -np.inf, 1]),
        row_upper=np.append(rng.uniform(8, 15, 3), np.inf),
        lower=np.zeros(5),
        upper=np.full(5, float(upper)),
        implied_upper=np.full(5, 15.0),
        integer=np.ones(5, bool),
    )


def is_feasible(program, point):
    activity = program.matrix @ point
    return ((program.row_lower <= activity) & (activity <= program.row_upper)).all()


def brute_force(program):
    points = map(np.array, itertools.product(*(range(int(most) + 1) for most in program.upper)))
    return max(program.objective @ point for point in points if is_feasible(program, point))


class OnVariables:
    """Branches on the program's own variables."""

    def __init__(self, program):
        self.program, self.goal, self.family = program, Incumbent(0.0, 1e-9), np.zeros(len(program.objective), int)

    def quantities(self, primal):
        return primal

    def restrict(self, box, decision):
        (box.lower if decision.up else box.upper)[decision.quantity] = decision.floor + decision.up

    def round(self, primal):
        if is_feasible(self.program, point := np.floor(primal + 1e-6)):
            self.goal.value = max(self.goal.value, self.program.objective @ point)

    def settle(self, box, primal):
        free = np.flatnonzero(box.lower < box.upper)
        return (
            BranchDecision(int(free[0]), int(box.lower[free[0]]), True)
            if len(free)
            else self.program.objective @ primal
        )
