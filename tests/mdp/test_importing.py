import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from gymnasium.envs.toy_text import CliffWalkingEnv

import distmech
from distmech.bench.mdp import _agreement
from distmech.core.errors import InputError
from distmech.mdp.model import MDP

P = np.array([[[0.1, 0.9, 0], [0.1, 0, 0.9], [0.1, 0, 0.9]], [[1, 0, 0]] * 3])
R = np.array([[0, 0], [0, 1], [4, 2]])
BY_TRANSITION = np.repeat(R.T[:, :, None], 3, axis=2)
STATE, ACTION = np.tile(np.arange(3), 2), np.arange(2).repeat(3)
LAYOUTS = {
    "toolbox": (P, R, {}),
    "nested lists": (P.tolist(), R.tolist(), {}),
    "toolbox, sparse": ([sp.csr_matrix(each) for each in P], sp.csr_matrix(R), {}),
    "rewards by transition": (P, BY_TRANSITION, {}),
    "sparse rewards by transition": (tuple(map(sp.coo_array, P)), list(map(sp.csc_array, BY_TRANSITION)), {}),
    "quantecon": (P.swapaxes(0, 1), R, {}),
    "pairs": (sp.lil_matrix(P.reshape(6, 3)), R.T.ravel(), {"s_indices": STATE, "a_indices": ACTION}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_forests_values(layout):
    chances, rewards, keywords = LAYOUTS[layout]
    values = [
        distmech.solve(MDP.from_arrays(chances, rewards, discount=0.9, start=at, **keywords)).value for at in (0, 2)
    ]
    assert values == pytest.approx(np.linalg.solve(np.eye(3) - 0.9 * P[0], R[:, 0])[[0, 2]])


def test_values_agree_with_quantecon():
    rows, differences = zip(*_agreement(quick=False), strict=True)
    assert {"Taxi", "FrozenLake 8x8", "forest of 3"} <= {row["model"] for row in rows}
    assert max(differences) < 1e-9


def test_an_episode_ends_where_the_environment_says():
    assert distmech.solve(MDP.from_gymnasium(CliffWalkingEnv())).value == pytest.approx(-13)


def test_names_a_start_and_closed_actions():
    rewards = np.where([[0, 1], [0, 0], [0, 0]], -np.inf, R)
    names = {"states": ["young", "middle", "old"], "actions": ["wait", "cut"]}
    mdp = MDP.from_arrays(P.swapaxes(0, 1), rewards, discount=0.9, start=np.array([0.5, 0, 0.5]), **names)
    assert [row[:3] for row in mdp.transitions if row[1] == "cut"] == [
        ("middle", "cut", "young"),
        ("old", "cut", "young"),
    ]
    assert mdp.start == {"young": 0.5, "old": 0.5}


def test_a_sparse_model_stays_sparse_and_its_resting_state_ends_it():
    size = 50_000
    onward = sp.csr_array((np.ones(size), (np.arange(size), np.minimum(np.arange(size) + 1, size - 1))))
    mdp = MDP.from_arrays([onward], [onward - sp.diags_array(onward.diagonal())], start=0)
    assert (mdp.terminal, mdp.flow.moves.nnz, mdp.flow.reward.sum()) == ((str(size - 1),), size - 2, size - 1)


@pytest.mark.parametrize(
    ("chances", "rewards", "keywords", "words"),
    [
        (R, P, {}, "the shape is (3, 2)"),
        (np.full((2, 2, 2), 0.5), np.zeros((2, 2)), {}, "fits both layouts"),
        (P, R.T, {}, "rewards must be of shape (3, 2)"),
        (P * [[[1]], [[0]]], R, {}, "state '0', action '1': the probabilities sum to 0"),
        (P, R * np.nan, {}, "the reward must be a finite number"),
        (P, R, {"states": "ab"}, "states must be a list"),
        (P, R, {"terminal": [7]}, "terminal: unknown state '7'"),
        (P.reshape(6, 3), R.ravel(), {"s_indices": STATE}, "a_indices is missing"),
        (P.reshape(6, 3), R.ravel(), {"s_indices": STATE + 1, "a_indices": ACTION}, "from 0 to 2"),
        ("P", R, {}, "must be an array of numbers"),
    ],
)
def test_bad_arrays_are_refused(chances, rewards, keywords, words):
    with pytest.raises(InputError) as caught:
        MDP.from_arrays(chances, rewards, discount=0.9, **keywords)
    assert words in str(caught.value)


def test_a_data_frame_is_read_by_its_headings():
    frame = pd.DataFrame(
        {"Reward": [1, 2], "next_state": [2.0, 1.0], "note": None, "State": [1, 2], "action": "go", "prob": 1.0}
    ).astype({"action": "category"})
    for given in frame, frame.set_index(["State", "action"]):
        assert MDP(given, start=1, discount=0.5).transitions == [("1", "go", "2", 1, 1), ("2", "go", "1", 1, 2)]
    with pytest.raises(InputError, match=r"row 2 .*the reward must be a finite number"):
        MDP(frame.assign(Reward=[1, None]), start=1, discount=0.5)
    with pytest.raises(InputError, match="the data frame: the column 'reward' is missing"):
        MDP(frame.drop(columns="Reward"), start=1, discount=0.5)


@pytest.mark.parametrize("actions", [2, 3])
def test_rewards_by_transition_follow_quantecons_layout(actions):
    random = np.random.default_rng(0)
    chances, rewards = random.dirichlet(np.ones(3), (3, actions)), random.random((3, actions, 3))
    mdp = MDP.from_arrays(chances, rewards, discount=0.9, layout="quantecon", start=pd.Series({2: 1.0}))
    assert mdp.flow.reward == pytest.approx((chances * rewards).sum(2).ravel())
    assert mdp.start == {"2": 1}


def test_a_frame_may_mix_decimals_with_percentages_but_not_agents():
    frame = pd.DataFrame({"state": "a", "action": "go", "next": "a", "probability": ["0.5", "50%"], "reward": 1})
    assert MDP(frame, start="a", discount=0.5).transitions == [("a", "go", "a", 0.5, 1)] * 2
    with pytest.raises(InputError, match="the rows of several agents"):
        MDP(frame.assign(agent=["ann", "bob"]), start="a", discount=0.5)


def test_a_lone_mdp_goes_wherever_a_scenario_does(tmp_path):
    mdp = MDP([("a", "go", "a", 1, 1)], start="a", discount=0.5)
    simulation = distmech.simulate(mdp, result := distmech.solve(mdp), runs=2)
    assert simulation.value.mean == pytest.approx(2, rel=1e-5)
    distmech.save(simulation, tmp_path / "runs.json")
    assert distmech.load_result(tmp_path / "runs.json") == simulation
    distmech.write_report(mdp, result, tmp_path / "a.html", runs=0)
    distmech.export_mps(mdp, tmp_path / "a.mps")
    assert all("agent" in (tmp_path / name).read_text() for name in ("a.html", "a.mps"))


def test_each_state_of_a_large_policy_can_be_edited_alone():
    stay = sp.eye_array(50_000, format="csr")
    policy = distmech.solve(MDP.from_arrays([stay], np.ones(50_000), discount=0.5)).agents["agent"].policy
    policy["0"]["0"] = 0.5
    assert (policy["0"], policy["1"]) == ({"0": 0.5}, {"0": 1})
