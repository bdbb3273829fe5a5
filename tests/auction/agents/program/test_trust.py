"""Cheating, Ray, masking, certificates and checkpoints in constrained auctions."""

import copy
import json
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from distmech import MDP, Agent, Auction, InputError, PrivateAgent, Resource, domains, load, solve, verify
from distmech.auction.agents.tabular.flows import flow_bid
from distmech.auction.masking.privacy import seal
from distmech.auction.verify import judge
from tests.auction.agents.program.oracle import random_auction

SCENARIOS, STORED = Path(__file__).parents[4] / "scenarios", Path(__file__).parents[3] / "stored"


@pytest.fixture(scope="module")
def mixed():
    """Agents with trees of cells, and one that is solved by policy iteration."""
    auction = load(SCENARIOS / "ferries.yaml")
    inner = auction.agents["inner"]
    barge = replace(inner, needs={}, consumes={action: {"diesel": 2} for action in ("sail", "glide")})
    auction = replace(auction, agents={**auction.agents, "barge": barge})
    return auction, solve(auction)


def kept(result):
    return [outcome.value - outcome.payment for outcome in result.agents.values()]


@pytest.mark.parametrize("kind", ["inflate", "deflate", "false-infeasible", "skip-branch", "garbage", "crash"])
def test_liars_are_caught_and_change_nothing(mixed, kind):
    auction, honest = mixed
    result = solve(auction, misbehave={"inner": kind, "barge": kind})
    assert (result.agents, result.truthful, set(result.caught)) == (honest.agents, True, {"inner", "barge"})


def test_an_agent_cannot_claim_more_by_stretching_its_plan(mixed):
    auction, honest = mixed
    stretched = dict.fromkeys(("outer", "barge"), lambda pair: replace(pair, primal=pair.primal * (1 + 1e-6)))
    result = solve(auction, misbehave=stretched)
    assert result.agents == honest.agents
    assert all("primal feasibility" in result.caught[name] for name in stretched)


@pytest.mark.parametrize("method", ["decomposed", "compact"])
def test_on_ray_the_outcome_is_the_same(mixed, cluster, method):
    auction, _ = mixed
    result = solve(auction, cluster=cluster, method=method, misbehave={"outer": "deflate"})
    assert result.agents == solve(auction, method=method).agents
    assert (result.stats.workers, list(result.caught)) == (2, ["outer"])


def test_a_masked_bid_has_neither_the_model_nor_its_numbers(mixed):
    auction, _ = mixed
    masked, own = seal(auction, masked=True).agents["inner"], flow_bid(auction.agents["inner"])
    assert b"silted" not in pickle.dumps(masked)
    assert not np.isin(masked.program.objective, own.program.objective[own.program.objective != 0]).any()
    assert not np.isin(masked.uses["diesel"], own.uses["diesel"])[masked.uses["diesel"] != 0].any()


def test_an_agent_with_its_own_file_keeps_what_it_would_in_the_open(mixed, tmp_path):
    auction, honest = mixed
    private = PrivateAgent(SCENARIOS / "ferries.yaml", policy_file=tmp_path / "inner.json")
    result = solve(Auction(auction.resources, {**auction.agents, "inner": private}, rules=auction.rules))
    assert kept(result) == pytest.approx(kept(honest), abs=1e-3)
    assert (result.agents["inner"].policy, set(json.loads((tmp_path / "inner.json").read_text())["policy"])) == (
        {},
        {"deep", "silted"},
    )


@pytest.mark.parametrize("seed", [1, 2, *range(4, 14)])
def test_certificates_of_random_auctions_prove_all_that_the_result_says(seed, tmp_path):
    criteria = ("discounted", "ending", "average")
    auction = random_auction(200 + seed, deterministic=bool(seed % 2), criteria=criteria)
    result = solve(auction, certificate=tmp_path / "proof.json", method="compact" if seed % 4 == 0 else None)
    verdict = verify(auction, tmp_path / "proof.json")
    assert (verdict.accepted, verdict.optimal, verdict.truthful) == (True, True, result.truthful)
    assert verdict.value == pytest.approx(result.value)


def scaled_duals(document):
    for cell in document["valuations"]["inner"]["cells"]:
        cell["duals"] = [[0.9 * number for number in dual] for dual in cell.get("duals", [])]


def false_ray(document):
    rows = len(next(cell for cell in document["valuations"]["outer"]["cells"] if cell.get("duals"))["duals"][0])
    document["valuations"]["outer"]["cells"] = [{"ray": [-1e9] * rows}]


FORGERIES = {
    "earns": lambda document: document["agents"]["inner"].update(value=80),
    "should pay": lambda document: document["agents"]["outer"].update(payment=0),
    "uses more of 'diesel'": lambda document: document["agents"]["inner"]["bundle"].update(diesel=20),
    "gives out more of 'diesel'": lambda document: document["agents"]["inner"]["bundle"].update(diesel=30),
    "not on sale": lambda document: document["agents"]["inner"]["bundle"].update(power=5),
    "needs more of 'dredger'": lambda document: document["agents"]["outer"]["bundle"].pop("dredger"),
    "is randomised": lambda document: document["agents"]["outer"]["policy"].update(deep={"sail": 0.5, "idle": 0.5}),
    "are not its own": lambda document: document["agents"]["inner"].update(visits=[[1, 1]]),
    "branch of a proof is missing": lambda document: document["valuations"]["outer"]["cells"].pop(),
    "need not choose": lambda document: document["valuations"]["inner"]["cells"][0].update(
        split=["does", "deep", "sail"]
    ),
    "cites another's problem": lambda document: document["agents"]["outer"].update(problem=1),
    "the proof allows": scaled_duals,
    "allows up to": false_ray,
}


@pytest.mark.parametrize("reason", FORGERIES)
def test_the_stored_certificate_is_accepted_and_its_forgeries_are_not(reason):
    auction = load(STORED / "constrained-1.yaml")
    document = json.loads((STORED / "constrained-certificate-1.json").read_text())
    assert judge(auction, copy.deepcopy(document)).truthful
    FORGERIES[reason](document)
    assert reason in judge(auction, document).reason


def test_a_certificate_is_refused_where_there_is_no_optimum_to_prove(tmp_path):
    with pytest.raises(InputError, match="agent 'depot': is planned for approximately"):
        solve(load(SCENARIOS / "service-budget.yaml"), certificate=tmp_path / "proof.json")


def test_the_stored_checkpoint_leaves_no_search_to_do(tmp_path):
    auction = load(STORED / "constrained-1.yaml")
    resumed = solve(auction, checkpoint=shutil.copy(STORED / "constrained-checkpoint-1.npz", tmp_path))
    assert (resumed.stats.nodes, resumed.truthful) == (0, True)
    assert kept(resumed) == pytest.approx(kept(solve(auction)))


@pytest.mark.parametrize("mask", [False, True])
def test_a_run_carries_on_with_the_payments(tmp_path, mask):
    auction, path = domains.supplies(agents=4, grid=4, resources=3, lots=2), tmp_path / "work.npz"
    solve(auction, checkpoint=path, payments=False, mask=mask)
    resumed = solve(auction, checkpoint=path, mask=mask)
    assert (resumed.truthful, kept(resumed)) == (True, pytest.approx(kept(solve(auction)), abs=1e-2))


def average_with_a_prize(transitions, path):
    rows = [("home", "rest", "home", 1, 1), ("x", "rest", "y", 1, 1000), ("y", "rest", "x", 1, 1000), *transitions]
    auction = Auction({}, {"a": Agent(MDP(rows, start="home", criterion="average"))})
    solve(auction, certificate=path)
    return auction, json.loads(path.read_text())


def test_huge_visits_cannot_hide_a_state_that_is_never_reached(tmp_path):
    auction, document = average_with_a_prize([], tmp_path / "proof.json")
    document["agents"]["a"].update(value=2001, visits=[[1, 1, 1], [0, 1e20, 1e20]])
    assert "are not its own" in judge(auction, document).reason


def test_a_dual_cannot_hide_a_rare_move_that_decides_the_long_run(tmp_path):
    rare = [("home", "try", "x", 1e-6, 0), ("home", "try", "home", 1 - 1e-6, 0)]
    auction, document = average_with_a_prize(rare, tmp_path / "proof.json")
    document["agents"]["a"].update(
        value=1, visits=[[1, 0, 0], [0, 0, 0]], policy={s: {"rest": 1} for s in ("home", "x", "y")}
    )
    document["valuations"]["a"]["cells"] = [{"duals": [[0, 0, 0, 1, 1000, 1000]]}]
    verdict = judge(auction, document | {"optimal": False, "truthful": False})
    assert (verdict.accepted, verdict.bound) == (True, pytest.approx(1000))


def test_a_lot_keeps_all_its_digits(tmp_path):
    agent = Agent(MDP([("s", "go", "s", 1, 1)], start="s", discount=0.9, idle=0), consumes={"go": {"fuel": 1}})
    auction = Auction({"fuel": Resource(4, consumable=True, lots=[10 / 3])}, {"a": agent})
    assert solve(auction, certificate=tmp_path / "proof.json").agents["a"].bundle == {"fuel": 10 / 3}
    assert verify(auction, tmp_path / "proof.json").truthful
