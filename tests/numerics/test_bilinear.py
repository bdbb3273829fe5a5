"""Bilinear programs against the best of all pairs of vertices, in exact fractions."""

import itertools
from fractions import Fraction
from random import Random

import numpy as np
import pytest

import distmech
from distmech import Bilinear, BilinearSide
from distmech.optimize.highs import Simplex
from distmech.optimize.program import Infeasible
from distmech.optimize.running import Deadline
from distmech.planning.bilinear.linear_region import vertices as listed_vertices
from tests.numerics.drawing import RARE, reward_drawer
from tests.numerics.exact import exact, solve_linear
from tests.numerics.grading import check_trials, grade

METHODS = ["auto", "auto", "outer", "boxes", "successive"]


def fractions(numbers):
    return np.vectorize(exact, [object])(np.array(numbers, float))


def draw_side(random, reward):
    """The keys of a side. Its first row bounds it, and the others may leave nothing."""
    count, unit = random.randint(1, 3), random.choice([1, 1, 1, 1e-6, 1e3, 1e6, 1e9])
    extremes = random.choice([0, 0, 0.2])

    def entry(choices):
        return float(random.choice([*RARE, "3e6"])) if random.random() < extremes else random.choice(choices)

    def limit(choices):
        return float(exact(unit) * exact(random.choice(choices)))

    side = {"rewards": [reward() for _ in range(count)]}
    side[random.choice(["at_most", "at_most", "equal"])] = [[entry([1, 1, 2, 0.3]) for _ in range(count)]], [limit([4])]
    for sense in random.choices(["at_most", "at_most", "at_least", "equal"], k=random.choice([0, 1, 1, 2])):
        matrix, values = side.setdefault(sense, ([], []))
        matrix.append([entry([-1, 0, 1, 1, 2, 0.7]) for _ in range(count)])
        values.append(limit([0, 1, 1, 2.5, 3]))
    return side


def draw_program(random):
    reward = reward_drawer(random)
    x, y = draw_side(random, reward), draw_side(random, reward)
    return x, y, [[reward() for _ in y["rewards"]] for _ in x["rewards"]]


def inequalities(side):
    """As `matrix @ point <= limits`, with the variables' signs."""
    matrix, limits = list(-np.eye(len(side["rewards"]))), [0] * len(side["rewards"])
    for sense, sign in ("at_most", 1), ("at_least", -1), ("equal", 1), ("equal", -1):
        for row, value in zip(*side.get(sense, ((), ())), strict=True):
            matrix.append(sign * np.array(row))
            limits.append(sign * value)
    return fractions(matrix), fractions(limits)


def vertices(side):
    matrix, limits = inequalities(side)
    tight = map(list, itertools.combinations(range(len(matrix)), matrix.shape[1]))
    points = (solve_linear(matrix[rows], limits[rows]) for rows in tight)
    return {tuple(point) for point in points if point and (matrix @ point <= limits).all()}


def worth(x, y, coupling, one, other, size=np.positive):
    first, second, products = (size(fractions(each)) for each in (x["rewards"], y["rewards"], coupling))
    return first @ one + np.array(one) @ products @ other + second @ other


def optimum_of(x, y, coupling):
    return max((worth(x, y, coupling, *pair) for pair in itertools.product(vertices(x), vertices(y))), default=None)


def graded(x, y, coupling, method, optimum):
    result = distmech.solve(Bilinear(BilinearSide(**x), BilinearSide(**y), coupling=coupling), method=method)
    if result.status == "infeasible":
        return grade(result, optimum, None, None)
    points = [fractions(list(each.values())) for each in (result.x, result.y)]
    for side, point in zip((x, y), points, strict=True):
        matrix, limits = inequalities(side)
        assert (matrix @ point - limits <= (abs(matrix) @ point + abs(limits)) / 10**12).all(), "breaks a constraint"
    return grade(result, optimum, worth(x, y, coupling, *points), worth(x, y, coupling, *points, size=abs))


def trial_bilinear(seed):
    random = Random(seed)
    program = draw_program(random)
    return graded(*program, random.choice(METHODS), optimum_of(*program))


def trial_bilinear_invariance(seed):
    """The changed program is graded against the original's optimum."""
    random = Random(seed)
    x, y, coupling = draw_program(random)
    optimum, change = optimum_of(x, y, coupling), random.choice(["scale", "dominated", "impossible"])
    if change == "scale":
        factor = Fraction(10) ** random.choice([-6, 6])
        x, y = (side | {"rewards": (fractions(side["rewards"]) * factor).astype(float)} for side in (x, y))
        coupling, optimum = (fractions(coupling) * factor).astype(float), optimum and optimum * factor
        return graded(x, y, coupling, random.choice(METHODS), optimum)
    # One more variable of x is a copy of the first that costs more, or that pays more and is held at zero.
    extra = -1e12 if change == "dominated" else 1e12
    changed = {sense: ([[*row, row[0]] for row in x[sense][0]], x[sense][1]) for sense in x.keys() - {"rewards"}}
    changed["rewards"] = [*x["rewards"], x["rewards"][0] + extra]
    if change == "impossible":
        matrix, values = changed.get("at_most", ([], []))
        changed["at_most"] = [*matrix, [0] * len(x["rewards"]) + [1]], [*values, 0]
    return graded(changed, y, [*coupling, [each + extra for each in coupling[0]]], random.choice(METHODS), optimum)


@pytest.mark.parametrize("trial", [trial_bilinear, trial_bilinear_invariance])
def test_trials(trial):
    check_trials(trial, range(30))


def solved_alone(**side):
    return distmech.solve(Bilinear(BilinearSide(**side), BilinearSide([1], at_most=([[1]], [1])), coupling=[[0]] * 2))


def test_a_tiny_coefficient_still_bounds_its_variable():
    result = solved_alone(rewards=[1, 1], at_most=([[1e-12, 1]], [4]))
    assert (result.status, result.value) == ("optimal", pytest.approx(4e12))


def test_limits_that_only_a_sum_of_rows_proves_are_found():
    result = solved_alone(rewards=[1, 1], at_most=([[2, -1], [-1, 2]], [3, 3]))
    assert (result.status, result.value) == ("optimal", pytest.approx(7))


@pytest.mark.parametrize(
    "limits",
    [
        {"at_most": ([[1, 1]], [1e-9]), "at_least": ([[1, 1]], [2e-9])},
        {"at_most": ([[1, 1]], [3e6]), "at_least": ([[1, 1]], [3e6 + 0.01])},
        {"at_most": ([[1, -1]], [1]), "at_least": ([[0.3, -0.3]], [0.6])},
    ],
)
def test_infeasibility_is_proved_at_any_scale_and_without_limits_on_the_variables(limits):
    assert solved_alone(rewards=[1, 1], **limits).status == "infeasible"


def test_decimals_that_add_up_are_feasible():
    result = solved_alone(rewards=[1, 1], at_least=(np.eye(2), [0.1, 0.2]), at_most=([[1, 1]], [0.3]))
    assert (result.status, result.value) == ("optimal", pytest.approx(1.3))


def test_a_ray_that_proves_nothing_is_not_called_infeasible(monkeypatch):
    monkeypatch.setattr(Simplex, "solve", lambda self, monitor: Infeasible(np.ones(1)))
    result = solved_alone(rewards=[1, 1], at_most=([[1, 1]], [1]))
    assert (result.status, result.x) == ("approximate", {})
    assert "none was proved impossible" in result.reason


def test_the_listed_vertices_are_all_the_vertices():
    for seed in range(40):
        side = draw_side(Random(seed), lambda: 1.0)
        assert set(map(tuple, listed_vertices(BilinearSide(**side)._polyhedron, Deadline()))) == vertices(side)
