"""`booked` and `expected`, against the whole LP and against trying every booking."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linprog

import distmech
from distmech import MDP, Agent, Auction, Bid, Bidder, InputError, Resource, Rule, TooLargeError, solve, verify
from distmech.domains import maintenance, outreach
from distmech.runtime.fault_injection import KINDS
from tests.auction.periods.occupancy import auction_of, booked_optimum, expected_optimum, followed, random_case

MACHINE = [
    ("ok", "run", "ok", 0.5, 9),
    ("ok", "run", "worn", 0.5, 9),
    ("worn", "run", "worn", 1, 1),
    ("worn", "fix", "ok", 1, 0),
]


def machine(start="worn", horizon=4, discount=1, **keys):
    return Agent(
        MDP(MACHINE, start=start, horizon=horizon, discount=discount), **{"needs": {"fix": {"crew": 1}}} | keys
    )


def check_against(optimum, case, sharing, **options):
    result, best = solve(auction_of(case, sharing), **options), optimum(case)
    if best is None:
        assert result.status == "infeasible"
        return result
    sign = -1 if case["minimize"] else 1
    assert result.status == "optimal"
    assert sign * result.value == pytest.approx(best, rel=2e-6)
    assert sign * result.bound >= best - 1e-9 * abs(best)
    assert sum(each.value for each in result.agents.values()) == pytest.approx(result.value)
    taken = {name: np.zeros(case["horizon"]) for name in case["supply"]}
    for listed, outcome in result.agents.items():
        name, _, copy = listed.partition(" #")
        own = case["agents"][name]
        count = 1 if copy else own["count"]
        value, use, most = followed(own, outcome.policy)
        assert sign * outcome.value == pytest.approx(count * value, rel=1e-9, abs=1e-9)
        for (resource, step), amount in (most if sharing == "booked" else use).items():
            assert outcome.schedule[resource][step] >= count * amount - 1e-9
        for resource, amounts in outcome.schedule.items():
            taken[resource] += amounts
        if result.truthful:
            kept = (sign * outcome.value - outcome.payment) / count
            assert kept == pytest.approx(best - optimum(case, name), abs=4e-6 * abs(best))
    for resource, supply in case["supply"].items():
        assert (taken[resource] <= np.array(supply) * (1 + 1e-8)).all()
    return result


@pytest.mark.parametrize("seed", range(16))
def test_expected_is_the_whole_lp_with_vcg_payments(seed):
    result = check_against(expected_optimum, random_case(seed), "expected")
    assert result.truthful or result.status == "infeasible"


@pytest.mark.parametrize("seed", range(6))
def test_expected_beside_huge_penalties_and_rare_events(seed):
    check_against(expected_optimum, random_case(seed, penalty=1e7), "expected", payments=False)


@pytest.mark.parametrize("seed", range(8))
def test_booked_is_the_best_of_all_bookings_with_vcg_payments(seed):
    result = check_against(booked_optimum, random_case(seed, extras=False), "booked")
    assert result.truthful or result.status == "infeasible"


@pytest.mark.parametrize("seed", range(4))
def test_few_agents_over_many_steps(seed):
    result = check_against(expected_optimum, random_case(seed, agents=2, horizon=16), "expected")
    assert result.truthful or result.status == "infeasible"


def test_a_dispatcher_over_many_steps_needs_no_master(monkeypatch):
    monkeypatch.setattr("distmech.auction.agents.fleet.oracle._MANY_LINKS", 8)
    fleet = maintenance(agents=30, years=4)
    result, relaxed = solve(fleet), solve(replace(fleet, sharing="expected"), payments=False)
    assert 0.99 * relaxed.value < result.bound < relaxed.value < result.value < 1.1 * relaxed.value


def test_a_fleet_that_is_large_enough_to_be_grouped():
    case = random_case(3, agents=45, horizon=4)
    case["supply"] = {"crew": [6, 9, 5, 7], "cash": [40, 35, 50, 40]}
    case["fuel"] = 8
    result = check_against(expected_optimum, case, "expected", payments=False)
    sign, more = -1 if case["minimize"] else 1, case | {"supply": case["supply"] | {"cash": [40, 35.001, 50, 40]}}
    assert result.prices["cash"][1] == pytest.approx((expected_optimum(more) - sign * result.value) / 0.001, rel=1e-3)
    assert result.use["cash"][1] == pytest.approx(35)


@pytest.mark.parametrize("sharing", ["booked", "expected"])
def test_a_certificate_is_accepted_for_its_own_scenario_only(sharing, tmp_path):
    case, proof = random_case(4, extras=False), tmp_path / "proof.json"
    result = check_against(
        booked_optimum if sharing == "booked" else expected_optimum, case, sharing, certificate=proof
    )
    verdict = verify(auction_of(case, sharing), proof)
    assert (verdict.optimal, verdict.truthful, verdict.value) == (True, True, pytest.approx(result.value))
    other = case | {"supply": case["supply"] | {"crew": [2, 2, 3]}}
    assert "another scenario" in verify(auction_of(other, sharing), proof).reason
    document = json.loads(proof.read_text())
    document["agents"]["a0"]["payment"] += 1
    proof.write_text(json.dumps(document))
    assert not verify(auction_of(case, sharing), proof)


@pytest.mark.parametrize("options", [{"mask": True}, {"method": "central"}], ids=str)
def test_other_ways_of_solving_write_the_steps_out(options):
    check_against(expected_optimum, random_case(1), "expected", **options)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "hang"])
def test_a_cheating_agent_is_caught_and_changes_nothing(kind):
    auction = Auction({"crew": Resource(1, per_step=True)}, dict.fromkeys("abc", machine()), sharing="expected")
    honest, cheated = solve(auction), solve(auction, misbehave={"b": kind})
    assert list(cheated.caught) == ["b"]
    for name, outcome in honest.agents.items():
        assert cheated.agents[name].value - cheated.agents[name].payment == pytest.approx(
            outcome.value - outcome.payment
        )


def test_workers_give_the_same_plan(cluster):
    auction = maintenance(agents=40, years=5, sharing="expected")
    alone, spread = solve(auction, payments=False), solve(auction, payments=False, cluster=cluster)
    assert (spread.status, spread.stats.workers, spread.stats.replies_rejected) == ("optimal", 2, 0)
    assert spread.agents == alone.agents


def test_a_million_by_count_is_a_multiple_of_the_few():
    def auction(count):
        agents = {"old": machine(count=2 * count), "new": machine("ok", count=count)}
        return Auction({"crew": Resource(0.8 * count, per_step=True)}, agents, sharing="expected")

    few, many = solve(auction(1), payments=False), solve(auction(10**6), payments=False)
    assert many.value == pytest.approx(10**6 * few.value, rel=2e-6)
    assert many.prices["crew"] == pytest.approx(few.prices["crew"])


def test_held_consumable_and_per_step_resources_mix():
    """With one toolbox, either the fitter or the rival gets it. The fitter's rivals for the crew need none."""
    resources = {"crew": Resource(1, per_step=True), "box": Resource(1), "oil": Resource(1.2, consumable=True)}
    fitter = machine(needs={"fix": {"crew": 1, "box": 1}}, consumes={"fix": {"oil": 1}})
    others = {"other": machine(consumes={"fix": {"oil": 0.5}})}
    with_box = solve(
        Auction(resources, others | {"fitter": replace(fitter, needs={"fix": {"crew": 1}})}, sharing="expected")
    )
    without = solve(Auction(resources, others, sharing="expected")).value + 4
    for bid in 1, 50:
        agents = others | {"fitter": fitter, "rival": Bidder([Bid({"box": 1}, bid)])}
        result = solve(Auction(resources, agents, sharing="expected"))
        assert (result.status, result.truthful) == ("optimal", True)
        assert result.value == pytest.approx(max(with_box.value, without + bid))
        assert ("box" in result.agents["fitter"].bundle) == (bid == 1)


def best_with_permits(case, without=None):
    """Each of two actions needs a permit of its own, and there is one of each. Every way to give them out is tried."""
    optima = []
    for holders in itertools.product(case["agents"], repeat=2):
        agents = {}
        for name, own in case["agents"].items():
            allowed = [
                "wait",
                *(action for action, holder in zip(("mend", "swap"), holders, strict=True) if holder == name),
            ]
            agents[name] = own | {"rows": [row for row in own["rows"] if row[1] in allowed]}
        optima.append(expected_optimum(case | {"agents": agents}, without))
    return max((each for each in optima if each is not None), default=None)


@pytest.mark.parametrize("seed", range(6))
def test_agents_that_also_hold_resources_get_the_best_of_all_holdings(seed):
    case = random_case(seed, extras=False) | {"permits": True}
    result = check_against(best_with_permits, case, "expected")
    assert result.truthful or result.status == "infeasible"
    for action in "mend", "swap":
        assert sum(each.bundle.get(action, 0) for each in result.agents.values()) <= 1
        for outcome in result.agents.values():
            assert action in outcome.bundle or not any(
                action in row for each in outcome.policy for row in each.values()
            )


def test_what_an_agent_puts_back_is_its_own():
    rows = [("s", "burn", "s", 1, 5), ("s", "fill", "s", 1, -1), ("s", "rest", "s", 1, 0)]
    mdp = MDP(rows, start="s", horizon=2)
    agents = {
        "rich": Agent(MDP([("s", "burn", "s", 1, 50)], start="s", idle=0, horizon=2), consumes={"burn": {"fuel": 1}}),
        "tanker": Agent(mdp, consumes={"burn": {"fuel": 1}, "fill": {"fuel": -1}}),
    }
    resources = {"fuel": Resource(0, consumable=True), "crew": Resource(1, per_step=True)}
    result = solve(Auction(resources, agents, sharing="expected"))
    assert [each.value for each in result.agents.values()] == pytest.approx([0, 4])
    with pytest.raises(InputError, match="agent 'tanker': a dispatcher cannot serve an agent that puts some 'fuel'"):
        solve(Auction(resources, agents))


def test_a_rule_covers_all_the_steps():
    rule = Rule(at_most_one=[("a", "fix"), ("b", "fix")])
    auction = Auction(
        {"crew": Resource(2, per_step=True)}, {"a": machine(), "b": machine()}, rules=[rule], sharing="expected"
    )
    assert solve(auction).value == pytest.approx(solve(MDP(MACHINE, start="worn", horizon=4)).value + 4)


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize("payments", [False, True])
def test_without_a_horizon_expected_is_whittles_relaxation(average, payments):
    auction = outreach(agents=3, count=2, calls=0.2, average=average, sharing="expected")
    rewards, calls, blocks, right = [], [], [], []
    for agent in auction.agents.values():
        mdp, flow = agent.mdp, agent.mdp.flow
        block = np.eye(len(mdp.states))[:, flow.pair_state] - flow.moves.toarray().T
        blocks.append(np.vstack([block, np.ones(len(flow.reward))]) if average else block)
        right += [*[0] * len(mdp.states), agent.count] if average else list(agent.count * flow.start)
        rewards += list(flow.reward)
        calls += [sum(agent.needs.get(mdp.actions[action], {}).values()) for action in mdp.pair_action]
    ((name, resource),) = auction.resources.items()
    best = linprog(
        -np.array(rewards), [calls], [resource.supply / (1 if average else 0.05)], block_diag(*blocks), right
    )
    result = solve(auction, payments=payments)
    assert (result.status, result.value) == ("optimal", pytest.approx(-best.fun, rel=2e-6))
    assert result.prices[name] == pytest.approx(-best.ineqlin.marginals[0], rel=1e-4)
    assert result.use[name] == (pytest.approx(resource.supply),)
    assert sum(each.value for each in result.agents.values()) == pytest.approx(result.value)


def test_without_a_horizon_a_booking_is_for_every_step():
    agents = {"m": machine(horizon=None, discount=0.9, count=3)}
    booked = solve(Auction({"crew": Resource(2, per_step=True)}, agents, sharing="booked"))
    held = solve(Auction({"crew": Resource(2)}, dict.fromkeys("abc", replace(agents["m"], count=1))))
    assert list(booked.agents) == ["m #1", "m #2", "m #3"]
    assert booked.value == pytest.approx(held.value)


def test_a_stopped_search_keeps_to_the_limits_and_claims_no_more():
    auction = maintenance(agents=40, years=6, sharing="expected")
    best, stopped = solve(auction, payments=False), solve(auction, payments=False, time_limit=0)
    assert stopped.status == "feasible"
    assert stopped.value >= best.value
    assert (np.array(stopped.use["crew"]) <= auction.resources["crew"].supply).all()


def test_a_stop_while_the_steps_are_written_out_gives_no_answer(monkeypatch):
    monkeypatch.setattr("distmech.runtime.monitor.GRACE_SECONDS", 0)
    monkeypatch.setattr("distmech.auction.periods.ordinary.UnrolledAgent", None)
    result = solve(Auction({"crew": Resource(1, per_step=True)}, {"m": machine()}, sharing="booked"), time_limit=0)
    assert (result.status, result.agents, result.truthful, result.horizon) == ("feasible", {}, False, 4)
    assert "time limit" in result.reason


def test_an_outcome_that_thousands_share_is_written_once(tmp_path):
    agents = dict.fromkeys(map(str, range(10_001)), machine())
    result = solve(Auction({"crew": Resource(3000, per_step=True)}, agents, sharing="expected"), payments=False)
    assert result.to_dict()["agents"]["7"] == {"value": result.agents["7"].value, "payment": None, "like": "0"}
    distmech.save(result, tmp_path / "result.json")
    assert distmech.load_result(tmp_path / "result.json") == result


def test_a_result_with_steps_is_read_back_whole(tmp_path):
    result = solve(auction_of(random_case(1), "expected"))
    distmech.save(result, tmp_path / "result.json")
    assert distmech.load_result(tmp_path / "result.json") == result


@pytest.mark.parametrize(
    ("agents", "sharing", "options", "error", "words"),
    [
        ({"m": machine(count=10**6)}, "booked", {}, TooLargeError, "1,000,000 agents .* limit is 20,000"),
        ({"m": machine(count=2), "m #1": machine()}, "booked", {}, InputError, "would be named 'm #1'"),
        ({"m": machine(horizon=2001)}, "booked", {}, TooLargeError, "2,001, and the limit is 2,000 for bookings"),
        ({"m": machine(horizon=10**6)}, "expected", {}, TooLargeError, "1,000,000, and the limit is 50,000;"),
        ({"m": machine(consumes={"run": {"crew": {"ok": -1}}})}, "expected", {}, InputError, "cannot be negative"),
        ({"m": machine(deterministic=True)}, "dispatched", {}, InputError, "cannot serve a `deterministic` agent"),
        ({"m": machine()}, "dispatched", {"mask": True}, InputError, "masking is for agents that act alone"),
        ({"m": machine(), "b": Bidder([])}, "dispatched", {}, InputError, "agent 'b': a dispatcher cannot serve"),
        (
            {"a": machine(horizon=None, discount=0.9), "b": machine(horizon=None, discount=0.8)},
            "expected",
            {},
            InputError,
            "agent 'b': .* same discount",
        ),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(agents, sharing, options, error, words):
    with pytest.raises(error, match=words):
        solve(Auction({"crew": Resource(1, per_step=True)}, agents, sharing=sharing), **options)
