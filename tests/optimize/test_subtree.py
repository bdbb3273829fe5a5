"""Branch-and-bound, and the check of a tree that someone else searched."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmech.optimize.certificate import Condition, Rejected
from distmech.optimize.milp import MilpSearch, Open, WarmRelaxer
from distmech.optimize.search import Incumbent, Search
from distmech.optimize.subtree import check_steps, edge_only
from tests.optimize.programs import OnVariables, brute_force, random_program


def searched(seed, **options):
    branching, steps = OnVariables(random_program(seed, upper=2)), []
    search, relaxer = Search(lambda: branching.goal.cutoff), WarmRelaxer(branching.program)
    milp = MilpSearch(
        search, branching, lambda boxes: list(map(relaxer.relax, boxes)), round_every=3, record=steps.append
    )
    finished = search.run([Open(np.inf)], milp.expand, **options)
    return branching, search, edge_only(steps), finished


@given(seed=st.integers(0, 10**6), width=st.integers(1, 4), limit=st.sampled_from([1, 4, np.inf]))
def test_the_bound_holds_at_any_point_and_meets_the_optimum_at_the_end(seed, width, limit):
    branching, search, steps, finished = searched(seed, width=width, limit=limit)
    optimum = brute_force(branching.program)
    frontier = check_steps(branching, [Open(np.inf)], steps, search.cutoff)
    for bound in search.bound, max([frontier.closed, *(node.bound for node in frontier.nodes)]):
        assert branching.goal.value - 1e-9 <= optimum <= bound + 1e-9
        assert not finished or bound == pytest.approx(branching.goal.value)
    assert finished or limit < np.inf


def test_a_tree_that_proves_too_little_is_rejected():
    branching, search, steps, _ = searched(1)
    leaf = next(step for step in steps if step.split is None)
    root = searched(1, limit=1)[2][0]
    for tampered, condition in [
        ([], Condition.COVERAGE),
        (steps[1:], Condition.COVERAGE),
        ([*steps, leaf], Condition.COVERAGE),
        ([replace(root, split=None)], Condition.COVERAGE),
        ([step for step in steps if step is not leaf], Condition.SHAPE),
        ([replace(root, split=root.split._replace(quantity=99))], Condition.SHAPE),
    ]:
        with pytest.raises(Rejected) as caught:
            check_steps(branching, [Open(np.inf)], tampered, search.cutoff)
        assert caught.value.condition is condition


def test_values_that_come_in_steps_round_the_bound_down():
    goal = Incumbent(10.5, gap=0, step=2)
    assert [goal.tightened(bound) for bound in (3, 12.4, 12.5 - 1e-9, 15)] == [10.5, 10.5, 12.5, 14.5]
    assert goal.tightened(goal.cutoff) == 10.5
