import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmech import Graphical, GraphicalPolicy, InputError, Part, TooLargeError
from distmech.mdp.part_tables import tabulate
from distmech.mdp.terms import Term, separated, spread

BITS = ("off", "on")
COIN = Part([(state, "*", to, 0.5, 0) for state in BITS for to in BITS], start="off")
STAY = [(state, "stay", state, 1, 0) for state in BITS]


def beside_coins(rows, rewards=(), **keys):
    return Graphical({"a": Part(rows, start="off", rewards=rewards, **keys), "b": COIN, "c": COIN}, discount=0.9)


def test_an_edge_is_a_condition_that_changes_something():
    rows = [
        (state, "go", b, 1, 2 if c == "on" else 0, {"b": b, "c": c})
        for state, b, c in itertools.product(BITS, repeat=3)
    ]
    model = beside_coins(rows, [("on", 1, {"b": "on"}), ("on", 1, {"b": "off"})])
    assert (model.transition_parents("a"), model.reward_parents("a")) == (("b",), ("c",))


def test_a_full_table_that_is_additive_is_split():
    rewards = [
        (a, 0.1 * (a == "on") + 0.2 * (b == "on") + 0.7 * (c == "on"), {"b": b, "c": c})
        for a, b, c in itertools.product(BITS, repeat=3)
    ]
    assert [term.parts for term in beside_coins(STAY, rewards).tables["a"].rewards] == [("a",), ("b",), ("c",)]
    rewards.append(("*", 1e-9, {"b": "on", "c": "on"}))
    assert [term.parts for term in beside_coins(STAY, rewards).tables["a"].rewards] == [("a",), ("b", "c")]


@given(st.lists(st.sets(st.sampled_from("Aabcd")), max_size=4), st.integers(0, 1000))
def test_separated_terms_add_up_to_the_table(scopes, seed):
    random, axes = np.random.default_rng(seed), list("Aabcd")
    table = np.zeros([2] * 5)
    for scope in scopes:
        table += random.normal(size=[2 if axis in scope else 1 for axis in axes])
    terms = separated("a", [Term("a", tuple("abcd"), table)])
    assert np.allclose(sum(spread(term.table, ["A", *term.parts], axes) for term in terms), table)
    watched = {part for term in terms if "a" in term.parts for part in term.parts}
    assert watched == {"a"}.union(*(scope - {"A"} for scope in scopes if scope & {"A", "a"}))


def test_star_stands_for_the_actions_without_rows():
    part = Part([("off", "*", "off", 1, 0), ("off", "flip", "on", 1, 0), ("on", "rest", "on", 1, 0)], start="off")
    own = tabulate({"p": part}, "agent")["p"]
    assert (own.actions, own.action_of.T.tolist()) == (("flip", "rest"), [[0, 1], [1, 1]])
    shared = tabulate({"p": part}, "feature", ["wait", "flip", "rest"])["p"]
    assert shared.action_of.T.tolist() == [[0, 1, 2], [2, 2, 2]]
    assert shared.moves[:, 0].argmax(1).tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("extra", "rewards", "words"),
    [
        (
            [("on", "go", "on", 1, 0, {"b": "off"}), ("on", "go", "on", 1, 0, {"b": "on", "c": "off"})],
            [],
            "agent 'a': state 'on', action 'go': when 'b' is 'on' and 'c' is 'on', the probabilities sum to 0, not 1",
        ),
        ([("on", "stay", "off", 0.5, 0, {"c": "on"})], [], "action 'stay': when 'c' is 'on', the prob.* sum to 1.5"),
        ([("on", "go", "on", 1, 0, {"B": "on"})], [], "row 3: unknown agent 'B'; did you mean 'b'"),
        ([("on", "go", "on", 1, 0, {"b": "onn"})], [], "the condition on 'b': unknown state 'onn'"),
        ([("on", "go", "on", 1, 0, {"a": "on"})], [], "a condition is on other agents"),
        ([("on", "go", "of", 1, 0)], [], "row 3: the next state has no rows.*did you mean 'off'"),
        ([("*", "go", "on", 1, 0)], [], "only for the action"),
        ([("on", "go", "on", 1, 0, "b")], [], "the condition must be a mapping"),
        ([("on", "go", "on", -1, 0)], [], "at least 0"),
        ([("on", "go", "on", 1)], [], "expected"),
        ([], [("nowhere", 1)], "rewards, row 1: unknown state"),
        ([], [("on", float("nan"))], "finite"),
    ],
)
def test_bad_rows_are_named(extra, rewards, words):
    with pytest.raises(InputError, match=words):
        beside_coins(STAY + extra, rewards)


def test_tables_that_cannot_fit_are_refused():
    coins = {f"c{k}": COIN for k in range(60)}
    greedy = Part(STAY, start="on", rewards=[("on", 1, dict.fromkeys(coins, "on"))])
    with pytest.raises(TooLargeError, match=r"agent 'a': with 2 states and conditions on 'c0'.*about 10\^18 entries"):
        Graphical(coins | {"a": greedy}, discount=0.9)


@pytest.mark.parametrize(("agents", "actions", "form"), [(3, 3, "rules"), (9, 3, "table"), (9, 300, "table")])
def test_a_written_policy_gives_the_same_actions(agents, actions, form):
    states = {f"p{k}": BITS for k in range(agents)}
    table = np.random.default_rng(0).integers(actions, size=[2] * agents).astype(np.min_scalar_type(actions))
    policy = GraphicalPolicy(states, tuple(f"a{k}" for k in range(actions)), table)
    written, width = policy.to_dict(), len(str(actions - 1))
    for number, joint in enumerate(itertools.product(BITS, repeat=agents)):
        setting = dict(zip(states, joint, strict=True))
        if form == "rules":
            found = [action for action, condition in written["rules"] if condition.items() <= setting.items()]
        else:
            found = [written["actions"][int(written["table"][number * width : (number + 1) * width])]]
        assert found == [policy(setting)]


def test_a_policy_names_only_who_matters_and_says_what_it_lacks():
    policy = GraphicalPolicy({"a": BITS, "b": BITS}, ("x", "y"), np.array([[0, 1], [0, 1]], np.uint8))
    assert list(policy.rules()) == [("x", {"b": "off"}), ("y", {"b": "on"})]
    with pytest.raises(InputError, match="needs the state of agent 'b'"):
        policy({"a": "on"})
    with pytest.raises(InputError, match="agent 'b': unknown state 'dim'"):
        policy({"a": "on", "b": "dim"})
