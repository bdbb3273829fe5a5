"""Lying, crashing and hanging agents are caught, and change nothing."""

import os
import signal
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distmech import Cluster, InputError, PrimalDual, load, solve
from distmech.bench.trust import Nudge
from distmech.domains import delivery
from distmech.runtime.fault_injection import KINDS
from distmech.runtime.roster import OFFENCES_ALLOWED
from tests.auction.oracle import random_auction
from tests.auction.test_auctioneer import assert_is_vcg
from tests.runtime.nodes import several_nodes

TRUCKS = load(Path(__file__).parents[2] / "scenarios" / "trucks.yaml")
CAUGHT_BY = {
    "inflate": {"complementary slackness", "dual feasibility"},
    "deflate": {"dual feasibility", "complementary slackness"},
    "false-infeasible": {"proof of infeasibility"},
    "skip-branch": {"coverage of every bundle", "dual feasibility", "complementary slackness"},
    "garbage": {"shapes and finite numbers"},
    "crash": {"no reply"},
    "hang": {"no reply in time"},
}


@pytest.mark.parametrize("method", ["decomposed", "compact"])
@pytest.mark.parametrize("on_ray", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_caught_and_changes_nothing(request, kind, on_ray, method):
    where = {"cluster": request.getfixturevalue("cluster"), "reply_timeout": 1} if on_ray else {"reply_timeout": 0.2}
    result = solve(TRUCKS, method=method, misbehave={"south": kind}, **where)
    assert (result.agents, result.truthful) == (solve(TRUCKS, method=method).agents, True)
    assert list(result.caught) == ["south"]
    assert set(result.caught["south"]) <= CAUGHT_BY[kind]
    assert result.agents["south"].bundle == {"truck": 1, "forklift": 1}


@pytest.mark.parametrize("kind", ["inflate", "false-infeasible", "skip-branch", "garbage"])
def test_lies_in_the_search_among_listed_bundles_are_caught(monkeypatch, kind):
    monkeypatch.setattr("distmech.runtime.roster.OFFENCES_ALLOWED", 10**9)
    auction = delivery(agents=12, resources=24, per_action=4, supply=0.25, capacity=0.4)
    honest, result = solve(auction), solve(auction, misbehave=dict.fromkeys(auction.agents, kind))
    assert honest.stats.nodes > 100
    assert (result.agents, result.stats.nodes) == (honest.agents, honest.stats.nodes)


def test_a_repeat_offender_gets_no_more_work():
    asked = []

    def exaggerate(pair):
        asked.append(pair)
        return PrimalDual(pair.primal, pair.dual + 100)

    auction = delivery(seed=1)
    result = solve(auction, misbehave={"agent1": exaggerate})
    assert len(asked) == OFFENCES_ALLOWED == result.stats.replies_rejected
    assert result.caught == {"agent1": {"complementary slackness": OFFENCES_ALLOWED}}
    assert result.agents == solve(auction).agents


def test_a_behaviour_written_on_the_spot_runs_on_the_workers(cluster):
    caller = os.getpid()
    result = solve(TRUCKS, misbehave={"north": lambda pair: pair if os.getpid() == caller else None}, cluster=cluster)
    assert list(result.caught["north"]) == ["shapes and finite numbers"]


@pytest.mark.parametrize("method", ["decomposed", "compact"])
@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), mask=st.booleans())
def test_honest_agents_are_never_accused(method, seed, mask):
    auction = random_auction(seed)
    result = solve(auction, method=method, mask=mask, misbehave=dict.fromkeys(auction.agents, lambda pair: pair))
    assert (result.caught, result.stats.replies_rejected, result.truthful) == ({}, 0, True)


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), size=st.floats(1e-13, 1e-7), method=st.sampled_from(["decomposed", "compact"]))
def test_lies_inside_the_tolerance_buy_nothing(seed, size, method):
    auction = random_auction(seed)
    lies = {name: Nudge(size, seed + at) for at, name in enumerate(auction.agents)}
    assert_is_vcg(auction, solve(auction, method=method, misbehave=lies), honest=False)


def test_killing_honest_agents_workers_only_delays(cluster, tmp_path):
    import psutil

    auction, killed = delivery(agents=6, grid=16, resources=8, drift=0.1, supply=0.4), []

    def note_worker(pair):
        (tmp_path / "worker").write_text(str(os.getpid()))
        return pair

    def kill_once(progress):
        if not killed and (tmp_path / "worker").exists() and (text := (tmp_path / "worker").read_text()):
            killed.append(psutil.Process(int(text)))
            killed[0].send_signal(signal.SIGKILL)

    result = solve(auction, cluster=cluster, misbehave={"agent1": note_worker}, progress=kill_once)
    assert result.stats.replies_lost >= 1
    assert result.agents == solve(auction).agents


def test_a_killed_node_only_delays():
    auction = delivery(agents=6, grid=16, resources=8, drift=0.1, supply=0.4)
    with several_nodes(cpus=(1, 1)) as nodes, Cluster(address=nodes.address) as cluster:
        result = solve(auction, cluster=cluster, progress=lambda _: len(nodes.ids) == 2 and nodes.kill(nodes.ids[0]))
    assert result.stats.replies_lost >= 1
    assert (result.agents, result.caught) == (solve(auction).agents, {})


@pytest.mark.parametrize(
    ("misbehave", "message"),
    [
        ({"nort": "hang"}, "did you mean 'north'"),
        ({"north": "inflat"}, "did you mean 'inflate'"),
        (["north"], "mapping"),
    ],
)
def test_bad_misbehaviour_is_named(misbehave, message):
    with pytest.raises(InputError, match=message):
        solve(TRUCKS, misbehave=misbehave)
