from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from distmech.optimize.certificate import Condition, Rejected, check_claim, dual_bound
from distmech.optimize.highs import Simplex
from distmech.optimize.program import Infeasible, LinearProgram, PrimalDual
from tests.optimize.programs import random_program

seeds = st.integers(0, 10**6)


def check(program, claim):
    return check_claim(program, program.lower, program.upper, claim)


@given(seed=seeds, scale=st.sampled_from([1e-9, 1, 1e12]))
def test_an_optimal_pair_proves_its_value(seed, scale):
    program = random_program(seed)
    program = replace(program, objective=program.objective * scale)
    claim = Simplex(program).solve()
    assert check(program, claim) == pytest.approx(program.objective @ claim.primal, rel=1e-9, abs=0)


@given(seed=seeds, size=st.floats(1e-4, 0.4))
def test_each_corruption_fails_its_own_condition(seed, size):
    program = random_program(seed)
    claim = Simplex(program).solve()
    corruptions = [
        (PrimalDual(claim.primal * (1 + size), claim.dual * (1 + size)), Condition.PRIMAL),
        (PrimalDual(claim.primal - size, claim.dual), Condition.PRIMAL),
        (PrimalDual(claim.primal * (1 - size / 2), claim.dual * (1 - size / 2)), Condition.DUAL),
        (PrimalDual(claim.primal, claim.dual + np.array([0, 0, 0, size])), Condition.DUAL),
        (PrimalDual(claim.primal * (1 - size / 2), claim.dual), Condition.SLACKNESS),
        (PrimalDual(claim.primal, claim.dual * (1 + size)), Condition.SLACKNESS),
        (Infeasible(claim.dual), Condition.RAY),
        (Infeasible(np.zeros(4)), Condition.RAY),
        (PrimalDual(claim.primal * np.nan, claim.dual), Condition.SHAPE),
        (PrimalDual(claim.primal, claim.dual[:2]), Condition.SHAPE),
        (None, Condition.SHAPE),
    ]
    for corrupted, condition in corruptions:
        with pytest.raises(Rejected) as caught:
            check(program, corrupted)
        assert caught.value.condition is condition


@given(seed=seeds)
def test_any_multipliers_give_a_true_bound(seed):
    program = random_program(seed)
    optimum = program.objective @ Simplex(program).solve().primal
    assert dual_bound(program, program.lower, program.upper, np.random.default_rng(seed).normal(size=4)) >= optimum


@given(seed=seeds)
def test_a_ray_proves_only_a_truly_empty_box(seed):
    program = random_program(seed)
    crowded = program.within(np.full(5, 4.0), program.upper)
    claim = Simplex(crowded).solve()
    assert check(crowded, claim) == -np.inf
    with pytest.raises(Rejected):
        check(program, claim)


def test_a_huge_multiplier_cannot_cancel_the_objective_away():
    one = np.ones(1)
    program = LinearProgram(
        objective=100 * one,
        matrix=sp.csr_array([[1.0]]),
        row_lower=-np.inf * one,
        row_upper=one,
        lower=one,
        upper=one,
        implied_upper=one,
        integer=one > 0,
    )
    assert dual_bound(program, one, one, 1e100 * one) >= 100
