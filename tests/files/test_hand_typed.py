import json
from pathlib import Path

import pytest

from distmech.auction.model import Agent, Auction
from distmech.core.errors import InputError, InputWarning, TooLargeError
from distmech.files import load, save
from distmech.mdp.model import MDP

SCENARIO = """\
format: 1
kind: auction
models:
  shop:
    discount: 9/10
    start: no
    transitions:
      - [no, go, no, 1/3, 3]
      - [no, go, 1/2, 2/3, 3]
      - [1/2, go, no, 100%, 0]
agents:
  first: {model: shop}
  second: {model: shop, start: {no: 1/4, 1/2: 75%}}
  third: {model: shop, discount: 0.5}
"""


def loaded(path, text):
    path.write_text(text)
    return load(path)


def test_ratios_are_numbers_where_numbers_are_due_and_names_elsewhere(tmp_path):
    mdp = loaded(tmp_path / "a.yaml", SCENARIO).agents["second"].mdp
    assert mdp.transitions == [("no", "go", "no", 1 / 3, 3), ("no", "go", "1/2", 2 / 3, 3), ("1/2", "go", "no", 1, 0)]
    assert (mdp.discount, mdp.start) == (0.9, {"no": 0.25, "1/2": 0.75})


def test_agents_of_one_model_share_its_arrays_and_keep_their_own_keys(tmp_path):
    first, second, third = (agent.mdp for agent in loaded(tmp_path / "a.yaml", SCENARIO).agents.values())
    assert first.flow.moves is second.flow.moves
    assert [each.flow.start.tolist() for each in (first, second, third)] == [[1, 0], [0.25, 0.75], [1, 0]]
    assert third.flow.moves.sum() == pytest.approx(1)


def test_shared_rows_are_saved_once(tmp_path):
    ring = MDP([(state, "go", (state + 1) % 60, 1, state) for state in range(60)], start=0, discount=0.5)
    save(Auction({}, dict.fromkeys("abc", Agent(ring))), tmp_path / "a.yaml.gz")
    save(again := load(tmp_path / "a.yaml.gz"), tmp_path / "a.json")
    assert (tmp_path / "a.json").read_text().count('"go"') == 60
    assert [agent.mdp.transitions for agent in again.agents.values()] == [ring.transitions] * 3


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("first: {model: shop}", "first: {model: shp}", "line 12: agent 'first': model: unknown model 'shp'"),
        ("2/3", "2/0", "line 9: agent 'first': transitions, row 2"),
        ("100%", "1,0", "write decimals with a point"),
        ("discount: 0.5", "discount: 0,5", "line 14: agent 'third': unknown key '5'; write decimals with a point"),
        ("discount: 0.5", "discount:0.5", "put a plain space after the colon"),
        ("kind: ", "kind:\xa0", "no-break space"),
        ("  third", "   third", "line 14, column 4: not valid YAML"),
    ],
)
def test_a_slip_is_named_with_its_line(tmp_path, old, new, words):
    with pytest.raises(InputError) as caught:
        loaded(tmp_path / "a.yaml", SCENARIO.replace(old, new))
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"1/2", "go", "no", 1', '"1/2", "go", "no", 0.5', "line 12: agent 'first': state '1/2', action 'go'"),
        ("1, 0]", "1, 0],", "line 13, column 7: not valid JSON: a comma follows the last item"),
        ('"kind"', '// why\n"kind"', "it has a comment"),
    ],
)
def test_json_faults_have_lines_too(tmp_path, old, new, words):
    save(loaded(tmp_path / "a.yaml", SCENARIO), path := tmp_path / "a.json")
    with pytest.raises(InputError) as caught:
        loaded(path, path.read_text().replace(old, new, 1))
    assert words in str(caught.value)


@pytest.mark.parametrize("chances", [[0.333] * 3, [0.33] * 3, [0.17] * 6, [0.666, 0.333], [0.0123, 0.456, 0.531]])
def test_rounded_probabilities_are_scaled_with_a_warning(chances):
    with pytest.warns(InputWarning, match="state 's', action 'a': the probabilities sum to") as given:
        mdp = MDP([("s", "a", "s", chance, 6) for chance in chances], start="s", discount=0.5)
    assert given[0].filename == __file__
    assert (sum(row[3] for row in mdp.transitions), mdp.flow.reward[0]) == pytest.approx((1, 6), rel=1e-12)


@pytest.mark.parametrize("chances", [[0.3] * 3, [0.999], [0.5, 0.49], [0.333] * 2, [0.1] * 9, [0.3333, 0.3333, 0.3313]])
def test_a_shortfall_that_rounding_does_not_explain_is_an_error(chances):
    with pytest.raises(InputError, match="the probabilities sum to"):
        MDP([("s", "a", "s", chance, 6) for chance in chances], start="s", discount=0.5)


def test_a_rounded_start_is_scaled_and_the_warning_names_the_agent(tmp_path):
    with pytest.warns(InputWarning, match=r"a\.yaml: agent 'second': start: the probabilities sum to 0\.999"):
        auction = loaded(tmp_path / "a.yaml", SCENARIO.replace("1/4, 1/2: 75%", "0.333, 1/2: 0.666"))
    assert auction.agents["second"].mdp.flow.start == pytest.approx([1 / 3, 2 / 3])


def test_models_cannot_multiply_a_small_file_without_limit(tmp_path):
    model = {"bids": [{"bundle": {}, "value": 1}] * 3000}
    agents = {str(number): {"model": "m"} for number in range(3000)}
    with pytest.raises(TooLargeError, match="models repeat"):
        loaded(
            tmp_path / "a.json", json.dumps({"format": 1, "kind": "auction", "models": {"m": model}, "agents": agents})
        )


def test_a_keyword_replaces_a_top_level_key_and_a_lone_mdp_can_be_saved(tmp_path):
    assert load(Path(__file__).parents[2] / "scenarios" / "irrigation.yaml", discount=0.25).discount == 0.25
    save(MDP(rows := [("s", "a", "s", 1, 2)], start="s", discount=0.5), tmp_path / "a.yaml")
    assert load(tmp_path / "a.yaml").agents["agent"].mdp.transitions == rows
