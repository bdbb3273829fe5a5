"""Factored agents in scenarios and results, and what is said about bad ones."""

import copy
from dataclasses import replace
from pathlib import Path

import pytest

import distmech
from distmech import FactoredAgent, FactoredPolicy, InputError, Part
from distmech.auction.fingerprint import agent_fingerprint
from distmech.core.plain import plain

SCENARIO = Path(__file__).parents[4] / "scenarios" / "pump-stations.yaml"


@pytest.mark.parametrize("suffix", [".yaml", ".json"])
def test_an_agent_survives_a_file(tmp_path, suffix):
    auction = distmech.load(SCENARIO)
    basis = [["east", "intake"], "west", {"west": "failed", "east": "failed"}, [[2, {"east": "failed"}], [-1]]]
    agent = replace(auction.agents["waterworks"], basis=basis, alp="composite", policy="greedy")
    distmech.save(replace(auction, agents={"a": agent}), tmp_path / f"a{suffix}")
    assert agent_fingerprint(distmech.load(tmp_path / f"a{suffix}").agents["a"]) == agent_fingerprint(agent)
    assert agent_fingerprint(agent) != agent_fingerprint(replace(agent, basis=basis[1:]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "basis: singles",
            "basis: single",
            r"line 30: agent 'waterworks': basis: unknown basis 'single'; did you mean",
        ),
        ("basis: singles", "basis: [[east, wets]]", r"line 30: .*basis, entry 1: unknown feature 'wets'"),
        ("basis: singles", "bases: singles", r"line 30: .*unknown key 'bases'"),
        ("alp: dual\n    policy: best", "alp: composite\n    policy: marginal", r"line 32: .*only `alp: dual` has"),
        ("0.95\n    # All", "1\n    # All", r"line 17: .*discount must be at least 0 and below 1"),
        ("[0.5, {intake: silted}]", "[0.5, {intake: full}]", r"row 2: the condition on 'intake': unknown state 'full'"),
        ("{seals: 1}", "{seals: -1}", "the amount must be at least 0"),
        ("{seals: 1}", "{crane: 1}", "'crane' is held"),
        ("dredge: {diver", "drudge: {diver", r"needs: unknown action 'drudge'"),
        ("[wait, dredge,", "[dredge,", "every action needs a resource"),
        ("failed, 0.3, 0", "failed, 0.4, 0", r"line 47: .*feature 'east': .*when 'intake' is 'silted', .* sum to 1.1"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, old, new, message):
    (tmp_path / "a.yaml").write_text(SCENARIO.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        distmech.load(tmp_path / "a.yaml")


def test_every_state_needs_a_free_action_though_not_the_same_one():
    def part(first, second):
        return Part([("p", a, "q", 1, 0) for a in first] + [("q", a, "p", 1, 0) for a in second], start="p")

    keys = {"actions": ["x", "y", "z"], "discount": 0.9, "needs": {"z": {"saw": 1}}}
    assert FactoredAgent({"f": part("xz", "yz"), "g": part("*", "*")}, **keys).states == 4
    with pytest.raises(InputError, match=r"when 'g' is '.' and 'f' is '.', every action needs|when 'f' is '.' and 'g'"):
        FactoredAgent({"f": part("xz", "yz"), "g": part("xz", "yz")}, **keys)
    with pytest.raises(InputError, match="feature 'g': it has no rows for action 'z'"):
        FactoredAgent({"f": part("*", "*"), "g": part("x", "y")}, **keys)


def test_rounded_probabilities_are_scaled_with_a_warning():
    rows = [(state, "*", to, 0.333, 0) for state in "abc" for to in "abc"]
    with pytest.warns(UserWarning, match="feature 'f': state 'a', .* look rounded.* 2 more"):
        agent = FactoredAgent({"f": Part(rows, start="a")}, actions=["wait"], discount=0.5)
    assert agent._tables["f"].moves == pytest.approx(1 / 3)
    with pytest.warns(UserWarning, match="start: .* look rounded"):
        assert Part(rows, start=dict.fromkeys("abc", 0.33)).start["a"] == pytest.approx(1 / 3)


def test_a_policy_refuses_bad_states_and_bad_files():
    result = distmech.solve(distmech.load(SCENARIO))
    policy, state = result.agents["waterworks"].policy, {"intake": "clear", "east": "running", "west": "running"}
    assert policy(state) == {"wait": 1}
    assert len(set(result.to_frame("policy").query("agent == 'waterworks'")["state"])) == 8
    for wrong, message in (
        (state | {"east": "on"}, "unknown state"),
        ({}, "lacks"),
        (state | {"x": "y"}, "unknown feature"),
    ):
        with pytest.raises(InputError, match=message):
            policy(wrong)
    data = plain(policy)
    assert FactoredPolicy.from_dict(data) == policy
    for key, value in ("values", [1.0] * 7), ("actions", ["fly"]), ("features", ["north"]):
        broken = copy.deepcopy(data)
        broken["scores"][0][key] = value
        with pytest.raises(InputError, match="score 1"):
            FactoredPolicy.from_dict(broken)


@pytest.mark.parametrize(
    ("topology", "parents"),
    [("ring", ["m3"]), ("two-way-ring", ["m3", "m5"]), ("star", ["m0"]), ("grid", ["m1", "m3"])],
)
def test_the_generator_wires_each_topology(topology, parents):
    auction = distmech.domains.sysadmin(agents=3, machines=9, topology=topology)
    agent = auction.agents["admin3"]
    assert list(agent._tables["m4"].parents) == parents
    assert (auction.resources["r8"].supply, agent.capacity, len(agent.needs["fix4"])) == (2, {"money": 6}, 2)
