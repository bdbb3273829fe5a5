"""Costs, needs that depend on the state, and dead ends, against brute force on the rows as they were written."""

import itertools
import json
import warnings
from dataclasses import replace

import highspy
import numpy as np
import pytest

import distmech
from distmech import MDP, Agent, Auction, InputError, InputWarning, PrivateAgent, Resource, Rule, Stream

SEEDS = 12
STATES, ACTIONS, RESOURCES = ("a", "b", "c"), ("rest", "work", "rush"), ("van", "saw")


def random_entry(rng, ending):
    """An agent's rows and needs. One that must end has a trap, which some of its pairs risk."""
    rows = [("trap", "rest", "trap", 1.0, 1.0)] if ending else []
    for state, action in itertools.product(STATES, ACTIONS):
        targets = [str(each) for each in rng.choice(STATES, 2)] + ["end"] * ending
        targets += ["trap"] * (ending and action != "rest" and rng.random() < 0.3)
        reward = float(rng.uniform(-3, 2 if action == "rest" else 10))
        chances = rng.dirichlet(np.ones(len(targets))).tolist()
        rows += [(state, action, to, chance, reward) for to, chance in zip(targets, chances, strict=True)]
    needs = {
        action: {name: {str(rng.choice(STATES)): int(rng.integers(3)), "*": int(rng.integers(2))} for name in RESOURCES}
        for action in ACTIONS[1:]
    }
    if rng.random() < 0.2:
        needs["rest"] = {"van": {"a": 1}}  # It must be served, if it can come to "a".
    return {"rows": rows, "needs": needs, "discount": 1.0 if ending else 0.9}


def plans_of(entry, forbidden=None):
    """The value and the bundle of each deterministic policy that cannot fall into the trap."""
    for policy in itertools.product(ACTIONS, repeat=len(STATES)):
        moves, reward, trapped = np.zeros((3, 3)), np.zeros(3), np.zeros(3, bool)
        for state, action, to, chance, amount in entry["rows"]:
            if state != "trap" and action == policy[at := STATES.index(state)]:
                reward[at] += chance * amount
                trapped[at] |= to == "trap"
                if to in STATES:
                    moves[at, STATES.index(to)] += entry["discount"] * chance
        reached = np.linalg.matrix_power(np.eye(3) + moves, 3)[0] > 0
        taken = list(itertools.compress(zip(STATES, policy, strict=True), reached))
        if not trapped[reached].any() and all(action != forbidden for _, action in taken):
            needs = [
                [entry["needs"].get(action, {}).get(name, {}), state] for name in RESOURCES for state, action in taken
            ]
            bundle = np.reshape([need.get(state, need.get("*", 0)) for need, state in needs], (2, -1)).max(axis=1)
            yield np.linalg.solve(np.eye(3) - moves, reward)[0], bundle


def best(plans, supply):
    fitting = (each for each in itertools.product(*plans) if (sum(bundle for _, bundle in each) <= supply).all())
    return max((sum(value for value, _ in each) for each in fitting), default=None)


def random_case(seed, minimize=False):
    rng = np.random.default_rng(seed)
    entries = {name: random_entry(rng, ending=bool(rng.random() < 0.5)) for name in ("x", "y")}
    supply, agents = rng.integers(1, 3, 2), {}
    for name, entry in entries.items():
        rows = [(*row[:4], -row[4] if minimize else row[4]) for row in entry["rows"]]
        ends = ["end"] * (entry["discount"] == 1)
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            mdp = MDP(rows, start="a", discount=entry["discount"], terminal=ends, minimize=minimize)
        agents[name] = Agent(mdp, needs=entry["needs"])
    return Auction(dict(zip(RESOURCES, map(Resource, supply), strict=True)), agents), entries, supply


@pytest.mark.parametrize("seed", range(SEEDS))
def test_every_method_finds_the_optimum_and_its_payments(seed, tmp_path):
    sign = (1, -1)[seed % 2]
    auction, entries, supply = random_case(seed, minimize=sign < 0)
    plans = {name: list(plans_of(entry)) for name, entry in entries.items()}
    optimum, proof = best(plans.values(), supply), tmp_path / "proof.json"
    ways = [{"certificate": proof}, {"method": "compact"}, {"method": "central"}, {"mask": True}]
    ways += [{"method": "flat"}] * all("rest" not in entry["needs"] for entry in entries.values())
    for options in ways:
        result = distmech.solve(auction, **options)
        if optimum is None:
            assert result.status == "infeasible"
            continue
        assert (result.status, result.minimize) == ("optimal", sign < 0)
        assert (result.value, result.bound) == pytest.approx((sign * optimum,) * 2, rel=1e-5)
        for name, other in itertools.permutations(entries):
            outcome = result.agents[name]
            surplus = optimum - best([plans[other]], supply)
            assert sign * outcome.value - outcome.payment == pytest.approx(surplus, abs=1e-4)
    if optimum is not None:
        verdict = distmech.verify(auction, proof)
        assert verdict.optimal
        assert verdict.value == pytest.approx(sign * optimum)
        assert distmech.simulate(auction, result, runs=20).runs == 20


@pytest.mark.parametrize("seed", range(SEEDS // 3))
def test_a_rule_is_about_an_action_in_all_its_states(seed, tmp_path):
    auction, entries, supply = random_case(seed)
    auction = replace(auction, rules=[Rule(at_most_one=[("x", "work"), ("y", "work")])])
    each_way = [
        best([list(plans_of(entries[n], "work" * (n == barred))) for n in entries], supply) for barred in entries
    ]
    result = distmech.solve(auction, certificate=tmp_path / "proof.json")
    if each_way == [None, None]:
        assert result.status == "infeasible"
    else:
        assert result.value == pytest.approx(max(each for each in each_way if each is not None))
        assert distmech.verify(auction, tmp_path / "proof.json").optimal


def pump(minimize=True, **keys):
    rows = [("ok", "run", "worn", 1, 1), ("worn", "run", "worn", 1, 4), ("worn", "fix", "ok", 1, 2)]
    return Agent(MDP(rows, start="ok", discount=0.5, minimize=minimize), needs={"fix": {"crew": 1}}, **keys)


FIXED, LEFT = 2 / 0.75, 5.0
"""What a pump costs with a crew, and without."""


def test_costs_stay_costs_in_files_and_snapshots(tmp_path):
    auction = Auction({"crew": Resource(1)}, {"a": pump(), "b": pump()})
    distmech.save(auction, tmp_path / "pumps.yaml")
    loaded, seen = distmech.load(tmp_path / "pumps.yaml"), []
    assert loaded.agents["a"].mdp.transitions == pump().mdp.transitions
    for _ in "first", "resumed":
        result = distmech.solve(loaded, checkpoint=tmp_path / "checkpoint", progress=seen.append)
        assert result.value == pytest.approx(FIXED + LEFT)
    assert max(each.payment for each in result.agents.values()) == pytest.approx(LEFT - FIXED)
    assert seen[-1].value == pytest.approx(result.value)
    assert replace(result, value=10.0, bound=8.0).gap == replace(seen[-1], value=10.0, bound=8.0).gap == 0.2
    distmech.save(result, tmp_path / "result.json")
    assert distmech.load_result(tmp_path / "result.json") == result

    distmech.export_mps(auction, tmp_path / "pumps.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "pumps.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(result.value)


def test_an_auction_makes_costs_of_its_agents_amounts_and_of_their_streams():
    agent = pump(minimize=False, streams=[Stream(0.0, rewards=[("ok", "run", 7)])])
    assert distmech.solve(Auction({"crew": Resource(1)}, {"a": agent}, minimize=True)).value == pytest.approx(FIXED + 7)


def test_a_certificate_of_rewards_proves_nothing_of_costs(tmp_path):
    auction = Auction({"crew": Resource(1)}, {"a": pump(minimize=False)})
    distmech.solve(auction, certificate=tmp_path / "proof.json")
    assert "another scenario" in distmech.verify(replace(auction, minimize=True), tmp_path / "proof.json").reason


def test_a_private_agent_has_costs_if_the_auction_has(tmp_path):
    distmech.save(Auction({"crew": Resource(1)}, {"a": pump()}), tmp_path / "a.yaml")
    agents = {"a": PrivateAgent(tmp_path / "a.yaml", policy_file=tmp_path / "policy.json")}
    assert distmech.solve(Auction({"crew": Resource(1)}, agents, minimize=True)).value == pytest.approx(FIXED)
    assert json.loads((tmp_path / "policy.json").read_text())["value"] == pytest.approx(FIXED)
    with pytest.raises(InputError, match="minimize must be false"):
        distmech.solve(Auction({"crew": Resource(1)}, agents))


ICE = [("home", "road", "town", 1, -5), ("home", "ice", "town", 1 - 1e-9, -1), ("home", "ice", "lake", 1e-9, -1)]
LAKE = [("lake", "swim", "lake", 1, -1)]


def test_no_plan_risks_a_dead_end_however_rare():
    with pytest.warns(InputWarning, match="state 'lake': no terminal state can be reached"):
        mdp = MDP(ICE + LAKE, start="home", terminal=["town"])
    assert mdp.transitions == ICE + LAKE
    agent = Agent(mdp, consumes={"road": {"fuel": 2}, "ice": {"fuel": {"home": 1}}})
    assert distmech.solve(Auction({"fuel": Resource(2, consumable=True)}, {"a": agent})).value == -5
    assert distmech.solve(Auction({"fuel": Resource(1, consumable=True)}, {"a": agent})).status == "infeasible"
    assert Auction({}, {"a": Agent(mdp)}, horizon=2).agents["a"].mdp.states == ("home", "lake")
    with pytest.raises(InputError, match="state 'lake': with discount 1 the process must be able to end"):
        MDP(ICE[1:] + LAKE, start="home", terminal=["town"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Auction({"crew": Resource([1, 2], per_step=True)}, {"a": pump()}, horizon=3), "'crew': .* 3 entries"),
        (lambda: Auction({"crew": Resource([1], per_step=True)}, {"a": pump()}), "has no `horizon`"),
        (lambda: Resource([1, 2]), "needs `per_step: true`"),
        (lambda: Resource(1, per_step=True, consumable=True), "either"),
        (lambda: Resource(1, risk=0.1), "never overrun"),
        (lambda: Auction({"crew": Resource(1)}, {"a": pump(), "b": pump(False)}), "'b': its MDP has rewards"),
        (lambda: Auction({"crew": Resource(1)}, {"a": pump(arrives=1)}), "arrives must be left out"),
        (lambda: Auction({"crew": Resource(1)}, {"a": pump(leaves=4)}, horizon=3), "at most the horizon"),
        (lambda: Auction({"crew": Resource(1)}, {"a": pump()}, sharing="boked"), "did you mean 'booked'"),
        (lambda: Auction({}, {"a": distmech.Bidder([distmech.Bid({}, 1)])}, minimize=True), "can have costs"),
        (lambda: pump(target=3), "cannot be added to costs"),
        (lambda: pump(final={"wron": 1}), "did you mean 'worn'"),
        (lambda: Agent(pump().mdp, needs={"fix": {"crew": {"ok": 1}}}), "needs: state 'ok' has no action 'fix'"),
        (lambda: Agent(MDP(ICE[:1], start="town", terminal=["town"]), final={"town": 1}), "both a start and terminal"),
        (lambda: MDP(LAKE, start="lake", criterion="average", horizon=2), "horizon must be left out"),
        (lambda: MDP([(*LAKE[0], 1)], start="lake", discount=0.5), "a sixth cell is a step only"),
        (lambda: MDP([*LAKE, ("lake", "swim", "lake", 0.5, 0, 1)], start="lake", horizon=2), "step 1: .* sum to 0.5"),
        (lambda: distmech.DecMDP({"a": pump().mdp}), "is for an auction"),
    ],
)
def test_what_cannot_be_meant_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
