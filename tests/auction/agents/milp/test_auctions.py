"""Auctions among programs, against brute force."""

import itertools
import math

import numpy as np
import pytest
import scipy.sparse as sp

from distmech import Auction, Constraint, ProgramAgent, Resource, Variable, simulate, solve
from distmech.auction.agents.milp.bid import milp_bid
from tests.auction.agents.milp.reference import optimum, random_auction


@pytest.mark.parametrize("penalty", [None, 1e7])
@pytest.mark.parametrize("seed", range(12))
def test_values_and_payments_are_those_of_brute_force_in_any_units(seed, penalty):
    plain = random_auction(seed, penalty=penalty)
    best = optimum(plain)
    without = {name: optimum(plain, absent=name) for name in plain.agents}
    for money, amounts in (1, 1), (1e6, 1e6), (1e-3, 1e-4):
        auction = random_auction(seed, penalty=penalty, money=money, amounts=amounts)
        result = solve(auction, gap=0)
        if best == -math.inf:
            assert result.status == "infeasible"
            continue
        assert (result.status, result.truthful) == ("optimal", True)
        assert result.value / money == pytest.approx(best, rel=1e-8, abs=1e-7)
        assert result.bound / money >= best - 1e-9 * max(abs(best), 1)
        for name, outcome in result.agents.items():
            surplus = (outcome.value - outcome.payment) / money
            assert surplus == pytest.approx(best - without[name], abs=1e-7 * max(abs(best), 1))
        assert simulate(auction, result, runs=2).value.mean == pytest.approx(result.value)


@pytest.mark.parametrize("method", ["compact", "central"])
@pytest.mark.parametrize("seed", range(12, 18))
def test_the_other_methods_agree(seed, method):
    auction = random_auction(seed, penalty=1e4)
    result = solve(auction, method=method, payments=False)
    assert (result.value if result.agents else -math.inf) == pytest.approx(optimum(auction), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(("lower", "upper"), [(0, 0), (0, 1), (0, 5), (3, 11), (-6, 9), (-9, -2)])
def test_the_columns_give_every_integer_in_its_range(lower, upper):
    variables = {"n": Variable(lower=lower, upper=upper, domain="integer")}
    agent = ProgramAgent(variables, objective={"n": 1}, consumes={"n": {"fuel": 1}})
    bid = milp_bid(agent, {"fuel": Resource(99, consumable=True)})
    for value in range(lower, upper + 1):
        assert bid.realised(bid.encoding.plan(np.array([float(value)]))).value == value
    for sign, end in (1, upper), (-1, lower):
        alone = Auction({}, {"a": ProgramAgent(agent.variables, objective={"n": sign})})
        assert solve(alone).agents["a"].policy == {"n": end}


def test_an_integer_in_the_millions_is_exact():
    agent = ProgramAgent({"n": Variable(domain="integer")}, objective={"n": 1}, consumes={"n": {"fuel": 3}})
    result = solve(Auction({"fuel": Resource(7_000_001, consumable=True)}, {"a": agent}), gap=0)
    assert (result.status, result.agents["a"].policy) == ("optimal", {"n": 2_333_333})


def test_a_big_m_lets_nothing_through():
    agent = ProgramAgent(
        {"made": Variable(upper=0.5), "open": Variable(domain="binary")},
        objective={"made": 10, "open": -6},
        constraints={"only if open": Constraint({"made": 1, "open": -1e7}, at_most=0)},
    )
    result = solve(Auction({}, {"a": agent}))
    assert (result.status, result.value, result.agents["a"].policy) == ("optimal", 0, {"made": 0, "open": 0})


def test_a_bound_that_comes_from_the_supply_leaves_the_shadow_price_whole():
    agent = ProgramAgent({"x": Variable()}, objective={"x": 6}, consumes={"x": {"fuel": 2}})
    result = solve(Auction({"fuel": Resource(5, consumable=True)}, {"a": agent}))
    assert (result.value, result.prices["fuel"]) == pytest.approx((15, 3))


def test_a_free_variable_is_bounded_by_its_constraints():
    rows = {"rising": Constraint({"t": 1, "x": -2}, at_most=-9), "falling": Constraint({"t": 1, "x": 1}, at_most=0)}
    agent = ProgramAgent({"t": Variable(lower=None), "x": Variable(upper=5)}, objective={"t": 1}, constraints=rows)
    assert solve(Auction({}, {"a": agent})).agents["a"].policy == pytest.approx({"t": -3, "x": 3})


def test_lots_are_given_whole():
    def firm(worth):
        return ProgramAgent({"x": Variable(upper=5)}, objective={"x": worth}, consumes={"x": {"fuel": 1}})

    result = solve(Auction({"fuel": Resource(10, consumable=True, lots=[4, 7])}, {"a": firm(3), "b": firm(2)}))
    assert result.value == pytest.approx(20)
    assert [each.bundle for each in result.agents.values()] == [{"fuel": 4}] * 2


@pytest.mark.parametrize(("supply", "status"), [(2, "optimal"), (1, "infeasible")])
def test_a_program_that_cannot_do_without_is_served(supply, status):
    agent = ProgramAgent({"x": Variable(lower=1, upper=4)}, objective={"x": -1}, needs={"x": {"crane": 2}})
    result = solve(Auction({"crane": Resource(supply)}, {"a": agent}))
    assert result.status == status
    assert [each.bundle for each in result.agents.values()] == [{"crane": 2}] * (supply == 2)


def test_constraints_that_contradict_each_other_make_the_auction_infeasible():
    rows = {"a": Constraint({"x": 1, "y": -1}, at_least=1), "b": Constraint({"y": 1, "x": -1}, at_least=1)}
    agent = ProgramAgent({"x": Variable(upper=3), "y": Variable()}, objective={"x": 1}, constraints=rows)
    assert solve(Auction({}, {"a": agent})).status == "infeasible"


@pytest.mark.parametrize("form", [np.array, sp.csr_array, sp.coo_matrix, list])
def test_a_knapsack_from_arrays(form):
    worth, weights = [9, 7, 6, 5, 4, 2], [[5, 4, 4, 3, 1, 1], [1, 0, 2, 3, 4, 1]]
    packings = (x for x in itertools.product((0, 1), repeat=6) if (np.dot(weights, x) <= [10, 6]).all())
    agent = ProgramAgent.from_arrays(worth, form(weights), at_most=np.array([10, 6]), upper=1, integer=True)
    assert solve(Auction({}, {"a": agent})).value == max(np.dot(worth, x) for x in packings)
