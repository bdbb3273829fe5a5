"""A bilinear program has no chance in it: a run checks the constraints, and evaluates the objective afresh."""

from __future__ import annotations

from functools import partial

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import InputError
from distmech.core.result import Status
from distmech.core.tolerances import LP_FEASIBILITY
from distmech.output.experiment import Experiment, Measure, check_names
from distmech.planning.bilinear.model import Bilinear, BilinearResult


def check(model: Bilinear, result: BilinearResult) -> None:
    sides = [("x", model.x, result.x), ("y", model.y, result.y)]
    for letter, side, given in sides if result.x or result.status is Status.OPTIMAL else ():
        check_names("variable", model._names(letter), given)
        if tuple(given) != model._names(letter):
            raise InputError(f"the variables of {letter} are in another order")
        matrix, lower, upper = side._rows()
        values, rows = np.array(list(given.values())), side._polyhedron.row_units
        excess = np.maximum(lower - matrix @ values, matrix @ values - upper)
        if values.min() < 0 or (excess > LP_FEASIBILITY * (rows + abs(matrix) @ values)).any():
            raise InputError(f"the variables of {letter} break a constraint")


def prepare(model: Bilinear, result: BilinearResult, steps: int | None) -> Experiment:
    if result.status is Status.INFEASIBLE:
        raise InputError("the program is infeasible, so there is nothing to simulate")
    if not result.x:
        raise InputError("the result has no answer, so there is nothing to simulate")
    return Experiment(
        measures=[Measure("value", planned=result.value)],
        draw=partial(_draw, model.value(result.x.values(), result.y.values())),
        steps=1,
        width=1,
        notes=("Nothing here is left to chance: the constraints were checked, and the objective evaluated again.",),
    )


def _draw(value: float, runs: int, random: np.random.Generator) -> Floats:
    return np.full((1, runs), value)
