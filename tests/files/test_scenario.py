import gc
import json
import random
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

from distmech.auction.model import Agent, AgentOutcome, Auction, AuctionResult, Resource
from distmech.core.errors import InputError, TooLargeError
from distmech.core.result import Stats, Status
from distmech.domains import assignment, delivery
from distmech.files import load, save
from distmech.io import mdp
from distmech.mdp.model import MDP

SCENARIOS = Path(__file__).parents[2] / "scenarios"
SCENARIO = """\
format: 1
kind: auction
resources:
  spade: {supply: 2, costs: {weight: 3}}
agents:
  ann:
    discount: 0.5
    start: no
    idle: 0
    needs: {dig: {spade: 1}}
    capacity: {weight: 4}
    transitions:
      - [no, dig, on, 1, 2]
      - [on, dig, 007, 1e-8, 5]
      - [on, dig, 1, 0.99999999, 5]
"""


def contents(auction):
    agents = [
        (name, each.needs, each.capacity, each.mdp.transitions, each.mdp.start, each.mdp.terminal, each.mdp.discount)
        for name, each in auction.agents.items()
    ]
    return list(auction.resources.items()), agents, [each.mdp.idle for each in auction.agents.values()]


def loaded(path, text):
    path.write_text(text, encoding="utf-8")
    return load(path)


def refusal(path, text):
    with pytest.raises(InputError) as caught:
        loaded(path, text)
    assert str(caught.value).startswith(f"{path}: ")
    return str(caught.value)


def test_names_and_numbers_mean_what_was_typed(tmp_path):
    model = loaded(tmp_path / "a.yaml", SCENARIO).agents["ann"].mdp
    assert model.states == ("no", "on", "007", "1")
    assert model.transitions[1][3] == 1e-8
    assert gc.isenabled()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format: 1\n", "", "the key 'format' is missing"),
        ("format: 1", "format: 2", "line 1: format 2 is not supported by this version"),
        ("format: 1", "format: true", "format must be 1"),
        ("auction", "auctoin", "line 2: unknown kind 'auctoin'; did you mean 'auction'?"),
        ("agents", "agent", "line 5: unknown key 'agent'; did you mean 'agents'?"),
        ("supply: 2", "supply: -2", "line 4: resource 'spade': supply must be at least 0"),
        ("{supply: 2, costs: {weight: 3}}", "2", "resource 'spade': expected a mapping with 'supply', not 2"),
        ("0.5", "5", "line 7: agent 'ann': discount must be"),
        ("start: no", "start: noo", "line 8: agent 'ann': start: unknown state 'noo'"),
        ("    start: no\n", "", "line 6: agent 'ann': the key 'start' is missing"),
        ("{spade: 1}", "{spad: 1}", "line 10: agent 'ann': the needs of action 'dig': unknown resource 'spad'"),
        ("capacity", "capacty", "line 11: agent 'ann': unknown key 'capacty'; did you mean 'capacity'?"),
        ("{weight: 4}", "{wight: 4}", "line 11: agent 'ann': no resource has a cost in this capacity"),
        ("1e-8", "0.5", "line 14: agent 'ann': state 'on', action 'dig': the probabilities sum to"),
        ("0.99999999", "most", "line 15: agent 'ann': transitions, row 3"),
        ("idle: 0", "terminal: [007]", "line 15: agent 'ann': state '1': has no action"),
    ],
)
def test_a_fault_is_reported_with_its_line(tmp_path, old, new, words):
    assert words in refusal(tmp_path / "a.yaml", SCENARIO.replace(old, new))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (" \n", "the file is empty"),
        ("[]", "a scenario is a mapping"),
        ('{"format": 1,\n "kind" "auction"}', "line 2, column 9: not valid JSON"),
        ('{"a": {"b": "}\\"", "c": 1},\n"b": 1,\n"\\u0061": 2}', "line 3: the key 'a' is repeated"),
        ("[" * 100_000, "nested"),
        ("1" * 10_000, "too many digits"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_json_is_refused(tmp_path, text, words):
    assert words in refusal(tmp_path / "a.json", text)


def test_rows_are_limited_over_all_agents(monkeypatch):
    monkeypatch.setattr(mdp, "MOST_ROWS", 20)
    with pytest.raises(TooLargeError, match="27 transition rows in all, and the limit is 20"):
        load(SCENARIOS / "building-sites.yaml")


@pytest.mark.parametrize("suffix", [".yaml", ".json"])
def test_examples_and_generated_models_survive_a_round_trip(tmp_path, suffix):
    models = [delivery(agents=3, drift=0.1), assignment(agents=30, items=2)]
    for model in [*models, load(SCENARIOS / "trucks.yaml"), load(SCENARIOS / "building-sites.yaml")]:
        save(model, tmp_path / f"a{suffix}")
        assert contents(load(tmp_path / f"a{suffix}")) == contents(model)


NAMES = st.text(st.characters(), max_size=4) | st.sampled_from(
    ["no", "null", "1", "1e3", "007", "<<", "a: b", "a, b", "- [a]", " a", "\ud800", "\x85", "\ufeff", "k" * 1100]
)
AMOUNTS = st.floats(0, 1e30)


@settings(max_examples=80, derandomize=True, database=None, deadline=None)
@given(st.lists(NAMES, min_size=6, max_size=6, unique=True), AMOUNTS, st.floats(-1e30, 1e30))
def test_any_names_and_numbers_survive_a_round_trip(tmp_path_factory, names, amount, reward):
    agent, state, end, action, resource, room = names
    rows = [(state, action, end, 1, reward)]
    process = MDP(rows, start={state: 0.25, end: 0.75}, terminal=[end], discount=0.1, idle=reward)
    bidder = Agent(process, needs={action: {resource: amount}}, capacity={room: amount})
    model = Auction({resource: Resource(amount, costs={room: amount})}, {agent: bidder})
    for name in ("round-trip.yaml", "round-trip.json"):
        save(model, tmp_path_factory.getbasetemp() / name)
        assert contents(load(tmp_path_factory.getbasetemp() / name)) == contents(model)


def test_saved_yaml_has_one_row_a_line(tmp_path):
    save(load(SCENARIOS / "trucks.yaml"), tmp_path / "a.yml")
    lines = (tmp_path / "a.yml").read_text().splitlines()
    assert "  truck: {supply: 2, costs: {money: 2}}" in lines
    assert "      - [worn, appliances, broken, 0.1, 12]" in lines


def test_a_result_is_saved_in_either_format_and_is_no_scenario(tmp_path):
    outcome = AgentOutcome(value=1e-9, payment=None, bundle={}, policy={"on": {"1": 1.0}})
    result = AuctionResult(
        status=Status.FEASIBLE, value=1e-9, bound=None, stats=Stats(seconds=1), truthful=False, method="flat",
        agents={"no": outcome},
    )  # fmt: skip
    for name, parse in (("r.json", json.loads), ("r.yaml", YAML(typ="safe", pure=True).load)):
        save(result, tmp_path / name)
        assert parse((tmp_path / name).read_text()) == result.to_dict()
        with pytest.raises(InputError, match="this is a result, not a scenario"):
            load(tmp_path / name)


def test_save_refuses_what_it_cannot_write(tmp_path):
    model = assignment(agents=1, items=1)
    for item, path, words in [
        (model, tmp_path / "a.txt", "ends in .yaml, .yml or .json"),
        (model, tmp_path / "missing" / "a.json", "its folder does not exist"),
        ({}, tmp_path / "a.json", "only a scenario"),
        ("a.json", model, "expected the path of a file"),
    ]:
        with pytest.raises(InputError, match=words):
            save(item, path)
    assert not list(tmp_path.iterdir())


SPLICES = [*"[]{}:,-#&*!|>'\"%?\n\t \0\\", "null", "true", "1e999", "-1", "[]", "{}", "<<: ", "&a ", "*a", "---\n", ""]
VALUES = [None, True, -1, 0, 1e308, 10**400, float("nan"), "", "x", "a.csv", [], [[]], [{}], {}, {"x": []}, [1] * 5]


def outcome_of(path, text):
    try:
        return type(loaded(path, text))
    except InputError:
        return InputError


@pytest.mark.parametrize("name", ["a.yaml", "a.json"])
def test_mutated_text_gives_a_model_or_an_input_error(tmp_path, name):
    save(loaded(tmp_path / "clean.yaml", SCENARIO), tmp_path / name)
    clean, rng, outcomes = (tmp_path / name).read_text(), random.Random(0), set()
    for _ in range(500):
        text = clean
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(SPLICES) + text[at + rng.choice([0, 1, 1, 4]) :]
        outcomes.add(outcome_of(tmp_path / name, text))
    assert outcomes == {Auction, InputError}


def with_one_value_replaced(value):
    yield from VALUES
    if isinstance(value, dict):
        for key, item in value.items():
            yield from (value | {key: other} for other in with_one_value_replaced(item))
    elif isinstance(value, list):
        for at, item in enumerate(value):
            yield from ([*value[:at], other, *value[at + 1 :]] for other in with_one_value_replaced(item))


@pytest.mark.parametrize("name", ["a.yaml", "a.json"])
def test_any_value_in_any_place_gives_a_model_or_an_input_error(tmp_path, name):
    documents = with_one_value_replaced(YAML(typ="safe", pure=True).load(SCENARIO))
    assert {outcome_of(tmp_path / name, json.dumps(document)) for document in documents} == {Auction, InputError}
