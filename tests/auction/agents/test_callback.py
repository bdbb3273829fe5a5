"""Agents with a pricing callback, against the same agents as listed bids."""

import itertools
import json
import os

import numpy as np
import pytest

import distmech
from distmech import Auction, Bid, Bidder, CallbackAgent, InputError, Proposal, Resource, solve
from distmech.domains import delivery


def picking_from(bids):
    def price(prices, limits):
        plans = [Proposal(bid.bundle, bid.value, {"job": at}) for at, bid in enumerate(bids)] + [Proposal({}, 0)]
        possible = [plan for plan in plans if all(n <= limits[name] for name, n in plan.bundle.items())]
        return max(possible, key=lambda plan: plan.value - sum(prices[name] * n for name, n in plan.bundle.items()))

    return price


def twins(seed, *, relaxed, money=1.0):
    """The same auction twice: with two callbacks, and with their listed bids."""
    rng, auction = np.random.default_rng(seed), delivery(agents=3, grid=3, resources=4, supply=0.4, seed=seed)
    names, callbacks, listed = list(auction.resources), {}, {}
    for agent in "p", "q":
        pairs = [some for size in (1, 2, 3) for some in itertools.combinations(names, size) if rng.random() < 0.6]
        bids = [Bid(dict.fromkeys(some, 1), money * rng.uniform(0, 150) * len(some)) for some in pairs]
        listed[agent] = Bidder(bids)
        callbacks[agent] = CallbackAgent(picking_from(bids), names, relaxation=listed[agent] if relaxed else None)
    return (Auction(auction.resources, {**auction.agents, **more}) for more in (callbacks, listed))


def kept(result):
    return [outcome.value - outcome.payment for outcome in result.agents.values()]


@pytest.mark.parametrize("money", [1, 1e6])
@pytest.mark.parametrize("relaxed", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_an_exact_callback_gets_the_vcg_outcome_and_only_a_relaxation_proves_it(seed, relaxed, money):
    result, expected = map(solve, twins(seed, relaxed=relaxed, money=money))
    assert result.value == pytest.approx(expected.value, rel=2e-6)
    assert kept(result) == pytest.approx(kept(expected), abs=4e-6 * expected.value)
    if relaxed:
        assert (result.status, result.truthful) == ("optimal", True)
    else:
        assert (result.status, result.bound, result.truthful) == ("approximate", None, False)
        assert "the callback of 'p' gives no bound" in result.reason


def alone(price, **keys):
    return Auction({"van": Resource(2)}, {"firm": CallbackAgent(price, ["van"], **keys)})


@pytest.mark.parametrize(
    ("most", "bound", "reason"), [(9, 9, "relaxation may be worth more"), (2, None, "below what the answer earns")]
)
def test_a_relaxation_that_the_callback_misses_or_exceeds_proves_no_optimum(most, bound, reason):
    result = solve(alone(picking_from([Bid({"van": 1}, 5)]), relaxation=Bidder([Bid({"van": 1}, most)])))
    assert (result.status, result.value, result.truthful) == ("approximate", 5, False)
    assert result.bound == (bound and pytest.approx(bound))
    assert reason in result.reason


def test_a_callback_with_no_plan_is_never_called_infeasible():
    result = solve(alone(lambda prices, limits: None))
    assert (result.status, result.agents) == ("approximate", {})


def test_one_that_must_be_served_is_served():
    needy = CallbackAgent(lambda prices, limits: Proposal({"van": 2}, -7) if limits["van"] >= 2 else None, ["van"])
    result = solve(Auction({"van": Resource(2)}, {"needy": needy, "rival": Bidder([Bid({"van": 1}, 100)])}))
    assert (result.value, result.agents["needy"].payment) == (-7, 100)


def test_it_runs_in_an_actor_and_workers_change_nothing(cluster):
    auction = next(twins(3, relaxed=True))
    assert solve(auction, cluster=cluster).agents == solve(auction).agents
    where = solve(alone(lambda prices, limits: Proposal({}, 1, {"process": os.getpid()})), cluster=cluster)
    assert where.agents["firm"].policy["process"] != os.getpid()


def test_its_result_is_saved_simulated_and_reported(tmp_path):
    auction = next(twins(1, relaxed=False))
    distmech.save(result := solve(auction), tmp_path / "result.json")
    stored = distmech.load_result(tmp_path / "result.json")
    assert json.loads(json.dumps(result.to_dict())) == json.loads(json.dumps(stored.to_dict()))
    assert distmech.simulate(auction, stored, runs=200).value.agrees
    distmech.write_report(auction, stored, tmp_path / "page.html")
    assert "gives no bound" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("price", "options", "words"),
    [
        (lambda prices, limits: 1 / 0, {}, "agent 'firm': its callback failed at the prices .*ZeroDivisionError"),
        (lambda prices, limits: {"van": 1}, {}, "must return a Proposal"),
        (lambda prices, limits: Proposal({"van": 1}, 3), {}, "proposed 1 of 'van', where the limit was 0"),
        (lambda prices, limits: Proposal({"bus": 1}, 3), {}, "'bus', which is not among its `resources`"),
        (lambda prices, limits: Proposal({}, float("nan")), {}, "the value"),
        (lambda prices, limits: Proposal({}, 1, {"plan": object()}), {}, "not plain data"),
        (picking_from([]), {"mask": True}, "no model to mask"),
        (picking_from([]), {"certificate": "proof.json"}, "gets no certificate"),
        (picking_from([]), {"checkpoint": "work.npz"}, "no model that a checkpoint"),
        (picking_from([]), {"method": "central"}, "needs every agent's program"),
        (picking_from([]), {"misbehave": {"firm": "inflate"}}, "no linear program to lie about"),
    ],
)
def test_what_cannot_work_is_named(monkeypatch, tmp_path, price, options, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=words):
        solve(alone(price), **options)
