import numpy as np
import pytest
import scipy.sparse as sp

from distmech.optimize.certificate import check_claim
from distmech.optimize.highs import Simplex, solve_linear
from distmech.optimize.program import LinearProgram


def flow_on_a_budget(seed, states, budget):
    """Two actions in each state, most of which cost something, and some of which are forbidden."""
    random, pairs = np.random.default_rng(seed), 2 * states
    moves = random.dirichlet(np.full(states, 0.1), pairs).round(2)
    flow = np.eye(states).repeat(2, axis=1) - 0.9 * moves.T / moves.sum(axis=1)
    costs, start = random.uniform(1, 4, pairs) * (random.random(pairs) < 0.9), np.eye(states)[0]
    return LinearProgram(
        objective=random.uniform(0, 10, pairs),
        matrix=sp.csr_array(np.vstack([flow, costs])),
        row_lower=np.append(start, -np.inf),
        row_upper=np.append(start, budget),
        lower=np.zeros(pairs),
        upper=np.where(random.random(pairs) < 0.15, 0, np.inf),
        implied_upper=np.full(pairs, 10.0),
        integer=np.zeros(pairs, bool),
    )


@pytest.mark.parametrize("seed", range(60))
def test_a_flow_is_solved_or_proved_infeasible(seed):
    program = flow_on_a_budget(seed, states=20 + seed % 3 * 15, budget=[10, 10, 20, 30][seed % 4])
    claim = Simplex(program, precise=seed % 5 < 3).solve()
    optimum = solve_linear(program, "ipm", 60)
    bound = check_claim(program, program.lower, program.upper, claim)
    assert bound == (-np.inf if optimum is None else pytest.approx(optimum))
