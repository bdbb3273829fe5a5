"""Linear programs against the simplex method in exact fractions."""

import itertools
from dataclasses import replace
from fractions import Fraction
from random import Random

import numpy as np
import pytest
import scipy.sparse as sp

from distmech.optimize import highs
from distmech.optimize.certificate import dual_bound, proves_infeasible
from distmech.optimize.highs import Simplex, solve_integer
from distmech.optimize.milp import MilpSearch, Open, WarmRelaxer
from distmech.optimize.program import Infeasible, LinearProgram, empty_program
from distmech.optimize.search import Incumbent, Search
from tests.numerics.drawing import draw_chances, reward_drawer
from tests.numerics.exact import exact, maximise
from tests.numerics.grading import RIGHT, WEAKER, check_trials
from tests.optimize.programs import OnVariables

TIGHT = Fraction(1, 10**8)


def program_of(objective, at_most, equal, implied_upper):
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
        implied_upper=np.full(count, float(implied_upper)),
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
    objective, at_most, equal, implied_upper = draw(random)
    program = program_of(objective, at_most, equal, implied_upper)
    answer = Simplex(program, precise=random.random() < 0.5).solve()
    return grade_answer(program, answer, maximise(objective, at_most, equal))


def trial_linear_flow(seed):
    return solved_once(Random(seed), draw_flow)


def trial_linear_packing(seed):
    return solved_once(Random(seed), draw_packing)


def trial_linear_master(seed):
    """Columns join, close and change their rewards in one solver, which each time starts from its last answer."""
    random = Random(seed)
    objective, at_most, _, implied_upper = draw_packing(random)
    whole, marks = program_of(objective, at_most, [], implied_upper), set()
    simplex, columns = Simplex(empty_program(whole.row_lower, whole.row_upper)), whole.transposed
    for column in range(len(objective)):
        own = columns[[column]]
        simplex.add_columns(whole.objective[[column]], own.indptr[:-1], own.indices, own.data)
        changed = random.randint(0, column)
        objective[changed] *= random.choice([1, 1, -1, 10**6])
        simplex.reprice_columns(np.array([changed]), np.array([float(objective[changed])]))
        known = objective[: column + 1], [(entries[: column + 1], side) for entries, side in at_most]
        marks.add(grade_answer(program_of(*known, [], implied_upper), simplex.solve(), maximise(*known)))
    return WEAKER if WEAKER in marks else RIGHT


def draw_knapsack(random):
    """A program of binaries, and its exact optimum."""
    reward, count = reward_drawer(random), random.randint(2, 6)
    objective = [exact(reward()) for _ in range(count)]
    at_most = [([random.choice([0, 1, 2, 3, 9]) for _ in objective], random.randint(1, 6)) for _ in range(2)]

    def worth(chosen):
        fits = all(np.dot(entries, chosen) <= side for entries, side in at_most)
        return sum(itertools.compress(objective, chosen)) if fits else -np.inf

    program = replace(program_of(objective, at_most, [], 1), upper=np.ones(count), integer=np.ones(count, bool))
    return program, worth, max(map(worth, itertools.product([0, 1], repeat=count)))


def trial_linear_integer(seed):
    """HiGHS's answer is unchecked, so a poor one is only weaker."""
    program, worth, best = draw_knapsack(Random(seed))
    answer = solve_integer(program, gap=1e-9)
    value = worth(answer.primal.round())
    return RIGHT if max(best - value, abs(answer.bound - best)) <= 100 * TIGHT * abs(best) + 1e-12 else WEAKER


def trial_linear_search(seed):
    program, _, best = draw_knapsack(Random(seed))
    branching = OnVariables(program)
    search, relaxer = Search(lambda: branching.goal.cutoff), WarmRelaxer(program)
    milp = MilpSearch(search, branching, lambda boxes: list(map(relaxer.relax, boxes)), round_every=1)
    search.run([Open(np.inf)], milp.expand)
    value, bound = branching.goal.value, branching.goal.tightened(search.bound)
    assert bound >= best - abs(best) / 10**14
    return RIGHT if bound - value <= 100 * TIGHT * abs(best) + 1e-12 else WEAKER


@pytest.mark.parametrize("trial", [each for name, each in dict(globals()).items() if name.startswith("trial_")])
def test_trials(trial):
    check_trials(trial, range(40), most_weaker=1)


@pytest.mark.parametrize("without", ["refine", "pivot_exactly"])
def test_refinement_and_fractions_each_settle_most_programs_alone(without, monkeypatch):
    monkeypatch.setattr(highs, without, lambda *arguments: arguments[-2])
    check_trials(trial_linear_flow, range(100), most_weaker=5)


def test_doing_nothing_is_proved_worth_exactly_nothing_beside_a_prize_out_of_reach():
    # The third column needs a resource of which there is none.
    program = program_of([0, -3e6, 1e12], [([0, 0, 0.3], 0)], [([0.1, 0.1, 0.1], 1)], 10)
    answer = Simplex(program).solve()
    assert answer.primal.tolist() == [10, 0, 0]
    assert dual_bound(program, program.lower, program.upper, answer.dual) == 0


def test_a_rare_event_that_highs_drops_still_makes_a_program_infeasible():
    program = program_of([1, 0], [([0, 1], 0)], [([1, 0], 1), ([-1e-13, 1], 0)], 1)
    assert proves_infeasible(program, program.lower, program.upper, Simplex(program).solve().ray)


def test_a_limit_that_only_rounding_breaks_is_not_infeasible():
    program = program_of([1, 1], [([0.1, 0.2], 0.3)], [([1, 0], 1), ([0, 1], 1)], 1)
    assert not proves_infeasible(program, program.lower, program.upper, np.array([1, -0.1, -0.2]))
    assert Simplex(program).solve().primal.tolist() == pytest.approx([1, 1])


def test_steps_that_rounding_blurs_do_not_lower_a_bound():
    assert Incumbent(100.0, 0, step=1).tightened(101.9) == 101
    assert Incumbent(1e15, 0, step=1).tightened(1e15 + 1.875) == 1e15 + 1.875
