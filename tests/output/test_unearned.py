"""A reward that the policy never earns widens no interval, and lets no wrong result pass."""

import dataclasses

import pytest

import distmech
from distmech import MDP, Auction, FactoredAgent, Graphical, InputError, Part

PART = Part(
    [("up", "run", "up", 1, 2), ("up", "wreck", "up", 1, -1e9), ("lost", "*", "lost", 1, -1e9)],
    start="up",
)
FACTORED = Auction({}, {"plant": FactoredAgent(features={"pump": PART}, actions=["run", "wreck"], discount=0.5)})


@pytest.mark.parametrize("model", [FACTORED, Graphical({"pump": PART}, discount=0.5)], ids=["factored", "graphical"])
def test_the_interval_stays_narrow(model):
    value = distmech.simulate(model, distmech.solve(model), runs=10).value
    assert 3.999 < value.low <= 4 <= value.high < 4.001


def test_short_runs_still_cover_the_value():
    value = distmech.simulate(FACTORED, distmech.solve(FACTORED), runs=10, steps=1).value
    assert (value.mean, value.high) == pytest.approx((2, 4))


def test_a_result_that_claims_too_much_is_refused():
    result = distmech.solve(FACTORED)
    inflated = dataclasses.replace(result, agents={"plant": dataclasses.replace(result.agents["plant"], value=5.0)})
    with pytest.raises(InputError, match="its policy earns 4 in the scenario, and 5 in the result"):
        distmech.simulate(FACTORED, inflated, runs=10)


def test_a_discount_very_near_one_is_read_as_the_solver_reads_it():
    mdp = MDP([("a", "go", "a", 1, 1)], start="a", discount=0.999999999999)
    value = distmech.simulate(mdp, distmech.solve(mdp), runs=2, steps=5).value
    assert value.high == pytest.approx(1e12)
