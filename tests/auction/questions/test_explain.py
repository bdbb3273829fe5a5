"""`explain` and `sweep`, against brute force and against solving each variant from its own scenario."""

import math
import random
import time
from dataclasses import replace

import numpy as np
import pytest

import distmech
from distmech import MDP, Agent, Auction, Bid, Bidder, CallbackAgent, InputError, Resource, explain, solve, sweep
from distmech.domains import bookings, delivery, maintenance, outreach
from tests.auction import oracle as held
from tests.auction.agents.program import oracle as constrained
from tests.auction.agents.test_callback import picking_from
from tests.auction.test_reserves import best_total, with_reserves

pytestmark = pytest.mark.filterwarnings("ignore::distmech.InputWarning")


def supplied(auction, **supplies):
    changed = {name: replace(auction.resources[name], supply=supply) for name, supply in supplies.items()}
    return replace(auction, resources={**auction.resources, **changed})


def check_margins(auction, explanation, optimum):
    best = optimum(auction)
    close = {"abs": 5e-6 * max(abs(best), 1)}
    for name, resource in auction.resources.items():
        found, supply = explanation.resources[name], np.array(resource.supply)
        assert found.proved
        assert found.one_more == pytest.approx(optimum(supplied(auction, **{name: supply + 1})) - best, **close)
        less = optimum(supplied(auction, **{name: np.maximum(supply - 1, 0)})) if supply.max() >= 1 else None
        assert found.one_less_infeasible == (less == -math.inf)
        assert found.one_less == (None if less in (None, -math.inf) else pytest.approx(best - less, **close))


def shortfalls(auction, name):
    """For each bundle that is of use to a loser: how far the best allocation that gives it that is from the optimum."""
    menu, supply = held.bundle_values(auction, auction.agents[name]), [r.supply for r in auction.resources.values()]
    own, found = menu[(0,) * len(supply)], {}
    for bundle, value in menu.items():
        if value > own + 1e-7 and all(np.less_equal(bundle, supply)):
            left = dict(zip(auction.resources, np.subtract(supply, bundle), strict=True))
            found[bundle] = best_total(auction) - value - best_total(supplied(auction, **left), name)
    return found


def check_held(seed):
    auction = held.random_auction(seed, most_agents=5)
    auction = with_reserves(auction, seed) if seed % 3 == 0 else auction
    result = solve(auction)
    explanation, outbid = explain(auction, result), 0
    check_margins(auction, explanation, best_total)
    for name, found in explanation.agents.items():
        assert (found.proved, found.wins) == (True, bool(result.agents[name].bundle))
        if found.wins:
            assert found.cost_to_others == pytest.approx(result.agents[name].payment, abs=1e-3)
        elif expected := shortfalls(auction, name):
            outbid += 1
            assert found.is_nearest
            assert found.to_win == pytest.approx(min(expected.values()), abs=1e-3)
            assert found.to_win == pytest.approx(
                expected[tuple(found.bundle.get(r, 0) for r in auction.resources)], abs=1e-3
            )
        else:
            assert (found.bundle, found.to_win) == ({}, None)
        shares = sum({**found.displaces, **found.displaced_by}.values()) + found.cost_to_seller
        assert shares == pytest.approx(found.cost_to_others or 0, abs=1e-3)
    return outbid


def test_held_resources_and_agents_are_explained_as_brute_force_would():
    assert sum(map(check_held, range(10))) >= 2


def test_the_nearest_bundle_is_also_found_by_price_aware_pricing():
    with held.price_aware_at_once():
        assert sum(map(check_held, range(20, 23))) >= 1


def check_constrained(seed):
    deterministic = seed % 2 == 1
    auction = constrained.random_auction(seed, deterministic=deterministic)
    auction = with_reserves(auction, seed) if seed % 3 == 0 else auction
    optimum, result = constrained.brute_force if deterministic else constrained.textbook_milp, solve(auction)
    if result.agents:
        explanation = explain(auction, result)
        check_margins(auction, explanation, optimum)
        for name, found in explanation.agents.items():
            if found.wins and result.agents[name].payment is not None:
                assert found.cost_to_others == pytest.approx(result.agents[name].payment, abs=1e-3)
            elif found.to_win is not None:
                left = {r: auction.resources[r].supply - amount for r, amount in found.bundle.items()}
                others = optimum(supplied(auction, **{r: max(n, 0) for r, n in left.items()}), name)
                assert found.cost_to_others == pytest.approx(
                    result.value - result.agents[name].value - others, abs=1e-3
                )
    for point in sweep(auction, "fuel", [0, 1.5, 4, 12]).points:
        best = optimum(supplied(auction, fuel=point.supply))
        expected = ("infeasible", None) if best == -math.inf else ("optimal", pytest.approx(best, abs=1e-4))
        assert (point.status, point.value) == expected


@pytest.mark.parametrize("seed", range(4))
def test_consumables_lots_and_rules_are_explained_and_swept(seed):
    check_constrained(seed)


def test_a_loser_wins_once_its_bid_rises_by_to_win_and_no_sooner():
    bids = {
        "a": [Bid({"van": 1, "lift": 1}, 10)],
        "b": [Bid({"van": 1}, 7)],
        "c": [Bid({"van": 2, "lift": 1}, 13), Bid({"lift": 1}, 4), Bid({"van": 1}, 5.5)],
    }

    def auction(more):
        raised = bids | {"c": [Bid(bid.bundle, bid.value + more) for bid in bids["c"]]}
        return Auction({"van": Resource(2), "lift": Resource(1)}, {name: Bidder(each) for name, each in raised.items()})

    found = explain(auction(0), solve(auction(0)), agent="c").agents["c"]
    assert found.to_win == pytest.approx(1.5)
    assert found.bundle == {"van": 1}
    assert found.displaced_by == {"b": 7}
    assert [bool(solve(auction(found.to_win + d)).agents["c"].bundle) for d in (-0.01, 0.01)] == [False, True]


def test_listed_bids_are_explained_as_separate_solves_would():
    pick, goods = random.Random(1), [f"g{n}" for n in range(7)]
    bidders = {
        f"b{n}": Bidder([Bid(dict.fromkeys(pick.sample(goods, 2), 1), pick.uniform(1, 9)) for _ in "12"])
        for n in range(8)
    }
    auction = Auction(dict.fromkeys(goods, Resource(1)), bidders)
    result = solve(auction)
    explanation = explain(auction, result)
    check_margins(auction, explanation, lambda each: solve(each, payments=False).value)
    for name in (name for name, outcome in result.agents.items() if not outcome.bundle):
        others = replace(auction, agents={other: each for other, each in bidders.items() if other != name})
        rests = [(bid, supplied(others, **dict.fromkeys(bid.bundle, 0))) for bid in bidders[name].bids]
        nearest = max(bid.value + solve(rest, payments=False).value for bid, rest in rests)
        assert explanation.agents[name].to_win == pytest.approx(result.value - nearest)


def test_like_agents_that_swap_bundles_are_not_said_to_be_displaced():
    twin, rich = Bidder([Bid({"van": 1}, 5)]), Bidder([Bid({"van": 1}, 9)])
    auction = Auction({"van": Resource(4)}, {**{f"twin{n}": replace(twin) for n in range(8)}, "rich": rich})
    explanation = explain(auction, solve(auction))
    assert list(explanation.agents["rich"].displaces.values()) == [5]
    assert sum("lost a tie" in each.why for each in explanation.agents.values()) == 5


def test_costs_and_an_agent_that_must_be_served():
    rows = [("on", "pump", "on", 1, 2), ("on", "bail", "on", 1, 7)]
    mdp, needs = MDP(rows, start="on", discount=0.9, minimize=True), {"pump": {"crew": 2}, "bail": {"crew": 1}}
    auction = Auction({"crew": Resource(1)}, {"ship": Agent(mdp, needs=needs)})
    crew = explain(auction, solve(auction)).resources["crew"]
    assert (crew.one_more, crew.one_less, crew.one_less_infeasible) == (pytest.approx(50), None, True)
    points = sweep(auction, "crew", [2, 0, 1]).points
    assert [each.value for each in points] == pytest.approx([20, None, 70])
    assert [each.status for each in points] == ["optimal", "infeasible", "optimal"]


@pytest.mark.parametrize("sharing", ["booked", "expected"])
def test_a_unit_of_a_per_step_resource_is_one_in_every_step(sharing):
    make = {
        "booked": lambda: bookings(agents=4, days=3, kinds=1, machines=1),
        "expected": lambda: maintenance(agents=4, years=3, crews=1),
    }
    auction = replace(make[sharing](), sharing=sharing)
    name, sign, result = next(iter(auction.resources)), -1 if auction.minimize else 1, solve(auction)
    explanation = explain(auction, result)
    check_margins(auction, explanation, lambda each: sign * solve(each, payments=False).value)
    for agent, found in explanation.agents.items():
        assert not found.wins or found.cost_to_others == pytest.approx(result.agents[agent].payment, abs=1e-2)
    for point in sweep(auction, name, [0, 1, 3]).points:
        assert point.value == pytest.approx(solve(supplied(auction, **{name: point.supply})).value, rel=3e-6)


def test_a_sweep_of_deliveries_agrees_with_separate_solves():
    auction = delivery(agents=8, grid=4, resources=5, seed=3)
    name = max(auction.resources, key=lambda each: sum(each in o.bundle for o in solve(auction).agents.values()))
    points = sweep(auction, name, range(7)).points
    assert {each.status for each in points} == {"optimal"}
    expected = [solve(supplied(auction, **{name: supply}), payments=False).value for supply in range(7)]
    assert [each.value for each in points] == pytest.approx(expected, rel=2e-6)
    assert expected[0] < expected[3]


def test_what_is_not_proved_is_said_to_be_so():
    bids = [Bid({"van": 1}, 7), Bid({"van": 2}, 11)]
    agents = {"a": CallbackAgent(picking_from(bids), ["van"]), "b": Bidder([Bid({"van": 1}, 3)])}
    auction = Auction({"van": Resource(2)}, agents)
    explanation = explain(auction, solve(auction))
    van, loser = explanation.resources["van"], explanation.agents["b"]
    assert (van.one_more, van.one_less, van.proved, van.one_more_error) == (3, 4, False, None)
    assert (loser.to_win, loser.proved) == (1, False)
    assert "not proved" in loser.why


def test_of_many_agents_only_one_that_is_named_is_explained():
    auction = Auction({"van": Resource(3)}, {f"b{n}": Bidder([Bid({"van": 1}, n)]) for n in range(1, 46)})
    result = solve(auction)
    explanation = explain(auction, result, time_limit=60)
    assert (explanation.agents, explanation.resources["van"].one_more) == ({}, 42)
    assert explain(auction, result, agent="b40").agents["b40"].displaced_by == {"b43": 43}


def test_a_dispatchers_figures_are_those_of_solves_with_the_same_seed():
    auction = supplied(outreach(agents=32, weeks=2), call=2)
    results = [solve(supplied(auction, call=calls), seed=3) for calls in (2, 3)]
    found = explain(auction, results[0], seed=3)
    assert found.simulated
    assert found.resources["call"].one_more == pytest.approx(results[1].value - results[0].value)
    assert found.resources["call"].one_more_error == pytest.approx(math.hypot(*(each.value_error for each in results)))


def test_a_result_that_is_not_the_best_is_noticed():
    auction = distmech.load("scenarios/trucks.yaml")
    explanation = explain(auction, solve(supplied(auction, truck=1)))
    assert "better by 50.00" in explanation.notes[0]
    assert not explanation.agents["north"].proved


def test_a_result_beyond_the_agents_capacities_lends_the_search_nothing():
    auction = distmech.load("scenarios/trucks.yaml")
    poorer = replace(auction, agents={n: replace(each, capacity={"money": 2}) for n, each in auction.agents.items()})
    explanation = explain(poorer, solve(auction))
    assert explanation.resources["forklift"].one_less == pytest.approx(0)
    assert not explanation.agents["south"].proved


def test_without_time_the_figures_start_from_the_result_and_their_errors_cover_the_truth():
    auction = delivery(agents=8, grid=4, resources=5, supply=0.2, seed=3)
    result = solve(auction)
    rough, exact = explain(auction, result, time_limit=0), explain(auction, result)
    assert not all(each.proved for each in rough.resources.values())
    for name, found in rough.resources.items():
        assert min(found.one_more, found.one_less) >= 0
        assert abs(found.one_more - exact.resources[name].one_more) <= (found.one_more_error or math.inf) + 1e-6
    assert all(each.cost_to_others >= -1e-9 for each in rough.agents.values() if each.wins)


def test_a_time_limit_ends_all_the_solves_together():
    auction = delivery(grid=8, resources=20, per_action=3, supply=0.2, capacity=0.3, one_map=True)
    began = time.perf_counter()
    points = sweep(auction, next(iter(auction.resources)), range(40), time_limit=0.2).points
    assert time.perf_counter() - began < 3.2
    assert "feasible" in {each.status for each in points}
    assert all(each.bound is None or each.value is None or each.value <= each.bound for each in points)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a, r: explain(a, r, agent="nort"), "unknown agent 'nort'; did you mean 'north'"),
        (lambda a, r: explain(distmech.load("scenarios/tool-hire.yaml"), r), "does not belong"),
        (lambda a, r: sweep(a, "trucks", [1]), "unknown resource 'trucks'"),
        (lambda a, r: sweep(a, "truck", [-1]), "a supply must be"),
        (lambda a, r: sweep(a, "truck", 3), "a list of numbers"),
        (lambda a, r: sweep(a, "truck", range(10**12)), "at most 1,000 points"),
        (lambda a, r: sweep(distmech.load("scenarios/tiger.yaml"), "truck", [1]), "is for auctions"),
    ],
)
def test_bad_questions_are_refused(call, message):
    auction = distmech.load("scenarios/trucks.yaml")
    with pytest.raises(InputError, match=message):
        call(auction, solve(auction))


def test_a_rich_rival_does_not_blur_the_others_figures():
    auction = delivery(agents=6, grid=3, resources=4, supply=0.2, seed=1)
    giant = Auction(
        {**auction.resources, "crane": Resource(1)}, {**auction.agents, "giant": Bidder([Bid({"crane": 1}, 1e8)])}
    )
    alone, beside = (explain(each, solve(each)) for each in (auction, giant))
    for name, found in alone.resources.items():
        assert beside.resources[name].one_more == pytest.approx(found.one_more, abs=1e-2)
        assert beside.resources[name].one_more_error < 1e-2
