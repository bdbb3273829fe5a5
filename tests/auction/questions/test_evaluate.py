"""`evaluate`, against dense arithmetic on the rows as they were written."""

import itertools
from dataclasses import replace

import numpy as np
import pandas
import pytest

import distmech
from distmech import MDP, Agent, Auction, InputError, Resource, Stream, evaluate, solve

STATES, ACTIONS = ["a", "b", "c", "d"], ["x", "y"]
MACHINE = [("ok", "run", "worn", 1, 5), ("worn", "run", "worn", 1, 1), ("worn", "fix", "ok", 1, 0)]


def random_world(seed, ending=0.0):
    """Chances by state, action and next state, and rewards. Sparse moves make for several closed classes."""
    rng = np.random.default_rng(seed)
    moves = rng.random((4, 2, 4)) * (rng.random((4, 2, 4)) < 0.25) + np.eye(4)[rng.integers(4, size=(4, 2))]
    moves *= (1 - ending) / moves.sum(axis=2, keepdims=True)
    rewards, rows = rng.normal(size=(4, 2)) * rng.choice([1, 1e6]), []
    for s, a in np.ndindex(4, 2):
        nexts = zip([*STATES, "end"], [*moves[s, a], ending], strict=True)
        rows += [(STATES[s], ACTIONS[a], to, chance, rewards[s, a]) for to, chance in nexts if chance]
    return moves, rewards, rows, rng.dirichlet([1, 1], size=4)


def named(policy):
    return {state: dict(zip(ACTIONS, row, strict=True)) for state, row in zip(STATES, policy, strict=True)}


def arrays(values, action_values):
    return np.array([values[s] for s in STATES]), np.array([[action_values[s][a] for a in ACTIONS] for s in STATES])


def close(expected, rewards):
    return pytest.approx(expected, abs=1e-8 * abs(rewards).max())


EVERY_POLICY = [np.eye(2)[list(choice)] for choice in itertools.product(range(2), repeat=4)]


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize(("discount", "ending"), [(0.9, 0), (1, 0.1), (0, 0)])
def test_totals(discount, ending, minimize):
    for seed in range(2):
        moves, rewards, rows, policy = random_world(seed, ending)
        mdp = MDP(rows, start="a", discount=discount, terminal=["end"], minimize=minimize)

        def exact(chances, moves=moves, rewards=rewards):
            chain = np.einsum("sa,sat->st", chances, moves)
            return np.linalg.solve(np.eye(4) - discount * chain, (chances * rewards).sum(axis=1))

        best = (np.min if minimize else np.max)([exact(each) for each in EVERY_POLICY], axis=0)
        for found, expected in (evaluate(mdp, named(policy)), exact(policy)), (evaluate(mdp), best):
            values, action_values = arrays(found.values, found.action_values)
            assert values == close(expected, rewards)
            assert action_values == close(rewards + discount * moves @ expected, rewards)
            assert found.value == close(expected[0], rewards)
        assert evaluate(mdp, named(policy)).best_value == close(best[0], rewards)


@pytest.mark.parametrize("seed", range(8))
def test_averages_with_several_closed_classes(seed):
    moves, rewards, rows, policy = random_world(seed)
    mdp = MDP(rows, start="a", criterion="average")

    def exact(chances):
        chain, reward = np.einsum("sa,sat->st", chances, moves), (chances * rewards).sum(axis=1)
        limit = (np.eye(4) + chain) / 2
        for _ in range(40):
            limit = limit @ limit
            limit /= limit.sum(axis=1, keepdims=True)
        return limit @ reward, np.linalg.solve(np.eye(4) - chain + limit, reward - limit @ reward)

    for chances in policy, EVERY_POLICY[seed]:
        found, (gain, bias) = evaluate(mdp, named(chances)), exact(chances)
        values, action_values = arrays(found.values, found.action_values)
        assert np.array(list(found.averages.values())) == close(gain, rewards)
        assert values == close(bias, rewards)
        assert (chances * action_values).sum(axis=1) == close(bias, rewards)
    best = np.max([exact(each)[0] for each in EVERY_POLICY], axis=0)
    assert np.array(list(evaluate(mdp).averages.values())) == close(best, rewards)


@pytest.mark.parametrize("seed", range(4))
def test_a_horizon_with_a_stay_final_amounts_and_a_step_of_its_own(seed):
    moves, rewards, rows, policy = random_world(seed, 0.2)
    special = [("a", "x", "b", 1, 7, 2)]
    mdp = MDP(rows + special, start="a", discount=0.8, terminal=["end"], horizon=5, minimize=True)
    auction = Auction({}, {"one": Agent(mdp, arrives=1, leaves=4, final={"b": 3, "end": -2})})
    found, ahead = evaluate(auction, named(policy)), np.array([0, 3.0, 0, 0])
    for step in 3, 2, 1:
        options = rewards + 0.8 * (moves @ ahead + 0.2 * -2)
        if step == 2:
            options[0, 0] = 7 + 0.8 * ahead[1]
        ahead = (policy * options).sum(axis=1)
        values, action_values = arrays(found.values_by_step[step], found.action_values_by_step[step])
        assert (values, action_values) == (close(ahead, rewards), close(options, rewards))
    assert (found.value, found.values_by_step[0], found.values_by_step[4]) == (close(0.8 * ahead[0], rewards), {}, {})
    result = solve(auction)
    assert (found.best_value, evaluate(auction, result=result).value) == pytest.approx((result.value,) * 2)


def test_dead_ends_and_states_left_out_have_no_value():
    rows = [("home", "walk", "end", 1, 1), ("home", "leap", "end", 0.5, 9), ("home", "leap", "pit", 0.5, 9)]
    rows += [("pit", "wait", "pit", 1, 0), ("home", "visit", "shop", 1, 0), ("shop", "stay", "shop", 1, -1)]
    with pytest.warns(distmech.InputWarning):
        mdp = MDP([*rows, ("shop", "walk", "end", 1, 3)], start="home", terminal=["end"])
    assert evaluate(mdp).action_values["home"] == {"walk": 1, "visit": 3, "leap": None}
    for policy in {"home": "walk"}, {"home": "walk", "shop": "stay"}:
        assert evaluate(mdp, policy).values == {"home": 1, "shop": None, "pit": None}
    with pytest.raises(InputError, match="state 'home': from here it never ends"):
        evaluate(mdp, {"home": "visit", "shop": "stay"})
    with pytest.raises(InputError, match="safe from a dead end"):
        evaluate(mdp, {"home": "leap"})


def test_an_agent_keeps_to_its_bundle_and_earns_what_the_result_says():
    for file in "trucks", "tool-hire":
        auction = distmech.load(f"scenarios/{file}.yaml")
        result = solve(auction)
        for name, outcome in result.agents.items():
            assert evaluate(auction, agent=name, result=result).value == pytest.approx(outcome.value)
    assert "dig" not in evaluate(auction, agent="Baines", result=result).action_values["site"]
    with pytest.raises(InputError, match="state 'site': the agent's bundle does not cover what action 'dig' needs"):
        evaluate(auction, {"site": "dig"}, agent="Baines", result=result)


@pytest.mark.parametrize("horizon", [None, 4])
def test_streams_and_bookings_count_as_they_do_in_a_solve(horizon):
    mdp, stream = MDP(MACHINE, start="ok", discount=0.9), Stream(0.5, rewards=[("worn", "fix", 2)])
    agents = {"m": Agent(mdp, streams=[stream], needs={"fix": {"crew": 1}})}
    crew = Resource([1, 0, 1, 1] if horizon else 1, per_step=True)
    auction = Auction({"crew": crew}, agents, horizon=horizon, sharing="booked")
    result = solve(auction)
    found = evaluate(auction, result=result)
    assert found.value == pytest.approx(result.value)
    assert not horizon or "fix" not in found.action_values_by_step[1]["worn"]


def test_a_policy_from_a_table_or_with_a_default(tmp_path):
    mdp = MDP(MACHINE, start="ok", horizon=3)
    (tmp_path / "rule.csv").write_text("State;Action;step\n*;run;\nworn;fix;1\n")
    assert (evaluate(mdp, tmp_path / "rule.csv").value, evaluate(mdp, {"*": "run"}).value) == (10, 7)
    auction = distmech.load("scenarios/tool-hire.yaml")
    result = solve(replace(auction, resources={**auction.resources, "diesel": Resource(20, consumable=True)}))
    result.to_csv(tmp_path / "all.csv", "policy")
    assert evaluate(auction, tmp_path / "all.csv", agent="Abbott").value == pytest.approx(result.agents["Abbott"].value)


def test_numbered_states_and_a_data_frame():
    mdp = MDP([(0, 0, 1, 1, 4), (0, 1, 0, 1, 1), (1, 0, 1, 1, 0)], start=0, discount=0.5)
    found = evaluate(mdp, pandas.DataFrame({"state": [0, 1], "action": [1, 0]}))
    assert (found.values[0], found.action_values[0][0], found.best_value) == (2, 4, 4)
    assert evaluate(mdp, pandas.Series([1, 0])) == found


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"ok": "run"}, "state 'worn': can be reached, and is given no action"),
        ({"okay": "run"}, "unknown state 'okay'"),
        ({"ok": "fix"}, "state 'ok': has no action 'fix'; it has 'run'"),
        ({"*": "rnu"}, "unknown action 'rnu'"),
        ({"ok": "run", "worn": {"run": 0.5}}, "state 'worn': the probabilities sum to 0.5"),
        ([{"ok": "run"}], "has no `horizon`"),
        (3, "a policy is a mapping"),
    ],
)
def test_a_faulty_policy_is_refused(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(MDP(MACHINE, start="ok", discount=0.9), policy)
