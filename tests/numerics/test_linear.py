"""Linear programs against the simplex method in exact fractions."""

from fractions import Fraction
from random import Random

import numpy as np
import pytest
import scipy.sparse as sp

from distmech.optimize.certificate import dual_bound, proves_infeasible
from distmech.optimize.highs import Simplex
from distmech.optimize.program import Infeasible, LinearProgram
from tests.numerics.drawing import draw_chances, reward_drawer
from tests.numerics.exact import exact, maximise
from tests.numerics.grading import RIGHT, WEAKER, check_trials

TIGHT = Fraction(1, 10**8)


def program_of(objective, at_most, equal, reach):
    """The floats nearest to a program in fractions."""
    rows, count = [*at_most, *equal], len(objective)
    sides = np.array([side for _, side in rows], float)
    return LinearProgram(
        objective=np.array(objective, float),
        matrix=sp.csr_array(np.array([entries for entries, _ in rows], float)),
        row_lower=np.where(np.arange(len(rows)) < len(at_most), -np.inf, sides),
        row_upper=sides,
        lower=np.zeros(count),
        upper=np.full(count, np.inf),
        reach=np.full(count, float(reach)),
        integer=np.zeros(count, bool),
    )


def draw_flow(random):
    """A discounted flow under budgets, in which some states cannot be reached."""
    reward, states = reward_drawer(random), range(random.randint(2, 5))
    discount = exact(random.choice([0.5, 0.9, 0.95, 0.9999]))
    pairs = [state for state in states for _ in range(random.randint(1, 3))]
    moves = [draw_chances(random, states) for _ in pairs]
    equal = [
        (
            [(own == state) - discount * exact(to.get(state, 0)) for own, to in zip(pairs, moves, strict=True)],
            state == 0,
        )
        for state in states
    ]
    at_most = []
    for _ in range(random.randint(0, 2)):
        unit = exact(random.choice([1, 1, 1e6]))
        costs = [unit * exact(random.choice([0, 0, 0, 0.1, 1, 2.5])) for _ in pairs]
        at_most.append((costs, unit * exact(random.choice([0, 0.1, 1, 1])) / (1 - discount)))
    return [exact(reward()) for _ in pairs], at_most, equal, 1 / (1 - discount)


def draw_packing(random):
    """A master program: each agent mixes its offers, within the supply."""
    reward, agents = reward_drawer(random), range(random.randint(1, 4))
    owners = [agent for agent in agents for _ in range(random.randint(1, 4))]
    at_most = [([int(owner == agent) for owner in owners], 1) for agent in agents]
    for _ in range(random.randint(1, 3)):
        amounts = [exact(random.choice([0, 0, 1, 1, 2, 0.1, 0.3, 1e-7, 1e-12])) for _ in owners]
        at_most.append((amounts, exact(random.choice([0, 0.3, 1, 2]))))
    return [exact(reward()) for _ in owners], at_most, [], 1


def grade_answer(program, answer, best):
    box = program.lower, program.upper
    if answer is None:
        return WEAKER
    if isinstance(answer, Infeasible):
        assert best is None, "called infeasible"
        assert proves_infeasible(program, *box, answer.ray)
        return RIGHT
    if best is None:
        return WEAKER
    bound = Fraction(dual_bound(program, *box, answer.dual))
    assert bound >= best[0], f"the bound {float(bound)} is below the optimum {float(best[0])}"
    allowed = TIGHT * Fraction(abs(program.objective) @ answer.primal + program.least_reward / 10)
    value = Fraction(program.objective @ answer.primal)
    return RIGHT if max(bound - best[0], abs(value - best[0])) <= allowed else WEAKER


def solved_once(random, draw):
    objective, at_most, equal, reach = draw(random)
    program = program_of(objective, at_most, equal, reach)
    answer = Simplex(program, precise=random.random() < 0.5).solve()
    return grade_answer(program, answer, maximise(objective, at_most, equal))


def trial_linear_flow(seed):
    return solved_once(Random(seed), draw_flow)


def trial_linear_packing(seed):
    return solved_once(Random(seed), draw_packing)


@pytest.mark.parametrize("trial", [trial_linear_flow, trial_linear_packing])
def test_trials(trial):
    check_trials(trial, range(150), most_weaker=2)
