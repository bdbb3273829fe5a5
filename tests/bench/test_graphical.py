import pytest

from distmech import domains, solve
from distmech.bench.flat_model import solve_flat


@pytest.mark.parametrize("social", [False, True])
def test_the_peer_solves_the_same_problem(social):
    model = domains.acyclic(agents=5, social=social, seed=3)
    assert solve_flat(model).value == pytest.approx(solve(model).value, rel=1e-6)
