"""Masking: the same outcome, from programs that give nothing away."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from distmech import MDP, Agent, Auction, InputError, PrivateAgent, load, save, solve
from distmech import api as solving
from distmech.auction.agents.held.equations import equations_of
from distmech.auction.masking.held import mask, transform
from distmech.domains import delivery
from distmech.runtime.in_process import InProcessPool
from distmech.runtime.wire import pack
from tests.auction.oracle import random_auction, vcg
from tests.auction.test_auctioneer import METHODS, assert_is_vcg

TRUCKS = load(Path(__file__).parents[3] / "scenarios" / "trucks.yaml")


def test_example_3_4_turns_one_mdp_into_another():
    def flow_matrix(rows, discount):
        flow = MDP(rows, start="s1", discount=discount).flow
        return np.eye(2)[flow.pair_state].T - flow.moves.T.toarray()

    market = [("s1", "a1", "s1", 1, 1), ("s1", "a2", "s1", 0.986, 19.622), ("s1", "a2", "s2", 0.014, 19.622)]
    market += [("s2", action, to, 0.5, 0) for action in ("a1", "a2") for to in ("s1", "s2")]
    decoy = [("s1", "a1", "s1", 1, 1), ("s1", "a2", "s2", 1, 2), ("s2", "a1", "s2", 1, 3), ("s2", "a2", "s2", 1, 4)]
    mix, stretch = np.linalg.inv([[2, 0], [-0.084, 0.126]]).T, np.array([1, 0.102, 47.619, 47.619])
    rewards = np.array([1, 19.622, 0.063, 0.084])
    matrix, _, _ = transform(sp.csr_array(flow_matrix(market, 0.8)), np.ones(2), rewards, sp.csr_array(mix), stretch)
    # The thesis rounds to three digits. It also prints r·D for the new rewards, where its equation 3.6 has r·D⁻¹.
    assert matrix.toarray() == pytest.approx(flow_matrix(decoy, 0.9), abs=0.03)
    assert rewards * stretch == pytest.approx([1, 2, 3, 4], abs=0.002)


@settings(max_examples=120)
@given(seed=st.integers(0, 10**6), method=st.sampled_from(["decomposed", "decomposed", "compact", "flat"]))
def test_a_masked_auction_agrees_with_brute_force(seed, method):
    auction = random_auction(seed)
    result = solve(auction, method=method, mask=True)
    if result.status == "approximate" and vcg(auction)[0] == 0:
        # An optimum of zero has no relative gap, and the mask's rounding can exceed the absolute one.
        assert (result.value, result.bound) == (0, pytest.approx(0, abs=1e-9))
    else:
        assert_is_vcg(auction, result)


@pytest.mark.parametrize("method", METHODS)
def test_masking_works_on_ray_and_catches_liars(cluster, method):
    result = solve(TRUCKS, method=method, mask=True, misbehave={"north": "inflate"}, cluster=cluster)
    assert_is_vcg(TRUCKS, result, honest=False)
    assert list(result.caught) == ["north"]


def test_masking_stays_sparse_and_well_conditioned_and_is_new_each_time():
    agent = delivery(agents=1, grid=15, drift=0.1).agents["agent1"]
    plain, masked, again = equations_of(agent).matrix, mask(agent).equations.matrix, mask(agent).equations.matrix
    assert masked.nnz <= 4.1 * plain.nnz
    assert np.linalg.cond(masked.toarray()) <= 16 * np.linalg.cond(plain.toarray())
    assert not np.isin(masked.data, again.data).any()


def recorded_run(monkeypatch, auction, **options):
    """Every byte that reaches or leaves the auctioneer."""
    messages, run = [], solving.run

    def recording(method):
        def call(*arguments):
            answer = method(*arguments)
            sent = [(job.task, job.args) if hasattr(job, "task") else job for job in arguments[1:]]
            messages.append(pack((sent, [done.value for done in answer] if isinstance(answer, list) else None)))
            return answer

        return call

    def recording_run(main, *arguments, **where):
        result = run(main, *arguments, **where)
        messages.append(pickle.dumps((arguments, result)))
        return result

    with monkeypatch.context() as patch:
        for name in "share", "submit", "collect":
            patch.setattr(InProcessPool, name, recording(getattr(InProcessPool, name)))
        patch.setattr(solving, "run", recording_run)
        solve(auction, **options)
    return b"".join(messages)


def secrets_found(auction, record):
    """Names, and any double at any offset that is within rounding of a probability or reward, raw or derived."""
    with np.errstate(invalid="ignore"):
        sent = np.concatenate(
            [np.frombuffer(record, kind, (len(record) - 8) // 8, at) for at in range(8) for kind in ("<f8", ">f8")]
        )
        sent = np.sort(abs(sent[np.isfinite(sent)]))
    found = []
    for agent in auction.agents.values():
        mdp, flow = agent.mdp, agent.mdp.flow
        numbers = [
            np.array([row[3:] for row in mdp.transitions]).ravel(),
            flow.reward,
            flow.moves.data,
            flow.folded().moves.data,
        ]
        numbers = abs(np.concatenate(numbers))
        numbers = numbers[(numbers > 0) & (abs(numbers - 1) > 1e-9)]
        found += numbers[sent.searchsorted(numbers * (1 - 1e-13)) < sent.searchsorted(numbers * (1 + 1e-13))].tolist()
        found += [name for name in mdp.states + mdp.actions if name.encode() in record]
    return found


def secretive_auction():
    rng, agents = np.random.default_rng(0), {}
    for name in "first", "second", "third":
        rows = [
            (
                f"secret state {state}",
                f"secret action {action}",
                f"secret state {to}",
                float(chance),
                rng.uniform(1, 9) * (1 + action),
            )
            for state in range(5)
            for action in range(4)
            for to, chance in zip(rng.choice(5, 3, replace=False), rng.dirichlet(np.ones(3)), strict=True)
        ]
        needs = {f"secret action {at}": {resource: 1} for at, resource in enumerate(TRUCKS.resources, 1)}
        agents[name] = Agent(MDP(rows, start="secret state 0", discount=0.9), needs=needs, capacity={"money": 7})
    return Auction(TRUCKS.resources, agents)


@pytest.mark.parametrize("method", ["decomposed", "compact"])
def test_no_message_of_a_masked_run_holds_transitions_or_rewards(monkeypatch, method):
    auction = secretive_auction()
    assert secrets_found(auction, recorded_run(monkeypatch, auction, method=method, mask=True)) == []
    assert len(secrets_found(auction, recorded_run(monkeypatch, auction, method=method))) > 300


def with_own_file(auction, name, folder):
    save(Auction(auction.resources, {name: auction.agents[name]}), folder / "own.yaml")
    private = PrivateAgent(folder / "own.yaml", policy_file=folder / "policy.json")
    return Auction(auction.resources, {**auction.agents, name: private})


def test_an_agent_loads_its_own_file_and_keeps_its_policy(cluster, tmp_path):
    result, expected = solve(with_own_file(TRUCKS, "south", tmp_path), cluster=cluster), solve(TRUCKS).agents["south"]
    south, own = result.agents["south"], json.loads((tmp_path / "policy.json").read_text())
    assert (result.truthful, south.bundle, south.policy) == (True, expected.bundle, {})
    assert (south.value, south.payment) == pytest.approx((expected.value, expected.payment))
    assert (own["format"], own["policy"], own["payment"]) == (1, expected.policy, south.payment)


def test_nothing_of_a_private_file_reaches_the_auctioneer(monkeypatch, tmp_path):
    auction = secretive_auction()
    record = recorded_run(monkeypatch, with_own_file(auction, "first", tmp_path), mask=True)
    assert secrets_found(Auction(auction.resources, {"first": auction.agents["first"]}), record) == []


def test_faults_with_private_agents_are_named(tmp_path):
    auction = with_own_file(TRUCKS, "south", tmp_path)
    with pytest.raises(InputError, match="agent 'south': is private, and a certificate needs its model"):
        solve(auction, certificate=tmp_path / "proof.json")
    with pytest.raises(InputError, match="a scenario file needs its model"):
        save(auction, tmp_path / "all.yaml")
    with pytest.raises(InputError, match="masking hides"):
        solve(TRUCKS, mask=True, certificate=tmp_path / "proof.json")
    with pytest.raises(InputError, match=r"agent 'south'.*own\.yaml.*unknown resource 'truck'"):
        solve(Auction({}, {"south": auction.agents["south"]}))
    (tmp_path / "own.yaml").unlink()
    with pytest.raises(InputError, match="agent 'south': no worker can see its file"):
        solve(auction)
