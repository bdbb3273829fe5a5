"""Certificates: a true one is accepted, and none that says something false."""

import json
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distmech import MDP, Agent, Auction, InputError, Resource, load, solve, verify
from distmech.bench.trust import Nudge
from distmech.cli import main
from distmech.domains import assignment, delivery
from distmech.optimize.search import Stopped
from distmech.runtime.monitor import Monitor
from tests.auction.oracle import random_auction, vcg

STORED = Path(__file__).parents[2] / "stored"
CROWDED = delivery(agents=12, resources=24, per_action=4, supply=0.25, capacity=0.4)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("certificates") / "proof.json"


@pytest.fixture(scope="module")
def text(path):
    solve(CROWDED, certificate=path)
    return path.read_text()


def assert_certified(auction, path, **options):
    result, verdict = solve(auction, certificate=path, **options), verify(auction, path)
    assert (verdict.reason, result.notes, verdict.truthful) == (None, (), result.truthful)
    assert verdict.optimal or not result.truthful
    assert verdict.value == pytest.approx(result.value)
    return verdict


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    method=st.sampled_from(["decomposed", "decomposed", "compact", "flat"]),
    lie=st.booleans(),
)
def test_a_certificate_proves_the_brute_force_optimum(path, seed, method, lie):
    auction = random_auction(seed, most_agents=6)
    lies = dict.fromkeys(auction.agents, Nudge(1e-11, seed)) if lie else None
    verdict, (welfare, _) = assert_certified(auction, path, method=method, misbehave=lies), vcg(auction)
    assert verdict.truthful
    assert verdict.value - 1e-9 <= welfare <= verdict.bound + 1e-9


@pytest.mark.parametrize("lists", [True, False])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "make",
    [
        lambda seed: delivery(agents=10, resources=12, per_action=3, supply=0.3, one_map=seed % 2 == 0, seed=seed),
        lambda seed: assignment(agents=3, items=12, seed=seed),
    ],
)
def test_each_way_of_closing_the_gap_is_certified(monkeypatch, path, make, seed, lists):
    if not lists:
        monkeypatch.setattr("distmech.auction.enumeration.Enumeration.close", lambda *_: None)
    assert assert_certified(make(seed), path).truthful


@pytest.mark.parametrize("options", [{"time_limit": 0}, {"payments": False}, {"gap": 0.2}])
def test_a_certificate_claims_no_more_than_the_run_proved(path, options):
    verdict = assert_certified(CROWDED, path, **options)
    assert not verdict.truthful
    assert verdict.bound >= solve(CROWDED, payments=False).value
    path.write_text(json.dumps(json.loads(path.read_text()) | {"truthful": True}))
    assert not verify(CROWDED, path)


def winner(proof):
    return max(proof["agents"].values(), key=lambda outcome: outcome["payment"])


def shortlist(proof):
    return max((step.get("shortlist", []) for problem in proof["problems"] for step in problem["proof"]), key=len)


def cells(proof):
    return next(proof["valuations"][name]["cells"] for name, each in proof["agents"].items() if each is winner(proof))


def swap_two_outcomes(proof):
    first, second = list(proof["agents"])[:2]
    proof["agents"][first], proof["agents"][second] = proof["agents"][second], proof["agents"][first]


def scale_duals(change):
    return lambda proof: [cell.update(values=[value * change for value in cell["values"]]) for cell in cells(proof)]


def give_up_a_bundle(proof):
    outcome = winner(proof)
    outcome.update(bundle={}, policy=["idle"] * len(outcome["policy"]), value=0, payment=0)
    outcome["values"] = [0] * len(outcome["policy"])


TAMPERINGS = {
    "add to a bundle": lambda proof: winner(proof)["bundle"].update(
        {next(r for r in CROWDED.resources if r not in winner(proof)["bundle"]): 1}
    ),
    "take from a bundle": lambda proof: winner(proof)["bundle"].popitem(),
    "give up a bundle, consistently": give_up_a_bundle,
    "swap two outcomes": swap_two_outcomes,
    "raise a payment by a cent": lambda proof: winner(proof).update(payment=winner(proof)["payment"] + 0.01),
    "waive a payment": lambda proof: winner(proof).update(payment=0),
    "overstate a value": lambda proof: winner(proof).update(value=winner(proof)["value"] + 1),
    "overstate a plan's values": lambda proof: winner(proof).update(values=[v + 1 for v in winner(proof)["values"]]),
    "cite the wrong problem": lambda proof: winner(proof).update(problem=0),
    "understate what the others could earn": lambda proof: proof["problems"][winner(proof)["problem"]].update(
        changes={}
    ),
    "weaken an agent's duals": scale_duals(1.01),
    "understate an agent's duals": scale_duals(0.5),
    "weaken the prices": lambda proof: proof["problems"][0]["proof"][0].update(prices={}),
    "weaken a shortlist's prices": lambda proof: [step.update(prices={}) for step in shortlist(proof)],
    "widen the gap": lambda proof: proof.update(gap=0.5),
    "drop a branch": lambda proof: shortlist(proof).pop(),
    "drop a subtree and its split": lambda proof: shortlist(proof).__setitem__(slice(None), [{}]),
    "drop an agent's cells": lambda proof: cells(proof).__delitem__(slice(1, None)),
    "drop a need set from a split": lambda proof: cells(proof)[0]["split"].pop(0),
    "drop a payment problem": lambda proof: proof["problems"].pop(),
    "drop an agent": lambda proof: proof["agents"].popitem(),
    "put in a NaN": lambda proof: cells(proof)[0]["values"].__setitem__(0, float("nan")),
}


@pytest.mark.parametrize("tampering", TAMPERINGS)
def test_tampering_is_rejected(path, text, tampering):
    proof = json.loads(text)
    TAMPERINGS[tampering](proof)
    path.write_text(json.dumps(proof))
    verdict = verify(CROWDED, path)
    assert (verdict.accepted, bool(verdict.reason)) == (False, True)


@settings(max_examples=150)
@given(data=st.data())
def test_no_edit_gets_a_false_claim_accepted(path, data):
    auction, proof = load(STORED / "auction-1.yaml"), json.loads((STORED / "certificate-1.json").read_text())
    true = {name: (outcome["value"], outcome["payment"]) for name, outcome in proof["agents"].items()}
    holder, key = proof, data.draw(st.sampled_from(["agents", "problems", "plans", "valuations", "gap", "step"]))
    while isinstance(holder[key], dict | list) and holder[key] and data.draw(st.integers(0, 9)):
        holder = holder[key]
        key = data.draw(st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder))))
    holder[key] = data.draw(st.sampled_from([None, 0, -1, 1, 2.5, 1e300, "idle", [], {}, True]))
    path.write_text(json.dumps(proof))
    if verdict := verify(auction, path):
        assert verdict.bound >= sum(value for value, _ in true.values()) - 1e-6
        assert {name: (each["value"], each["payment"]) for name, each in proof["agents"].items()} == true


def test_a_certificate_is_tied_to_its_scenario(path, text):
    path.write_text(text)
    richer = Auction({**CROWDED.resources, "resource1": Resource(4, costs={"size": 1})}, CROWDED.agents)
    assert verify(CROWDED, path)
    assert verify(richer, path).reason == "the certificate is for another scenario"
    path.write_text(text[:1000])
    with pytest.raises(InputError, match="cut short"):
        verify(CROWDED, path)


def test_the_command_accepts_format_1_and_exits_1_on_a_changed_payment(path, capsys):
    def run(certificate):
        with pytest.raises(SystemExit) as ended:
            main(["verify", str(STORED / "auction-1.yaml"), str(certificate)])
        return ended.value.code, capsys.readouterr().out.split()[0]

    proof = json.loads((STORED / "certificate-1.json").read_text())
    winner(proof)["payment"] += 1
    path.write_text(json.dumps(proof))
    assert [run(STORED / "certificate-1.json"), run(path)] == [(0, "Accepted."), (1, "Rejected:")]


def rivals(*rewards, rows=()):
    agents = {
        f"m{at}": Agent(
            MDP([("s", "drive", "s", 1, reward), *rows], start="s", discount=0.5, idle=0), needs={"drive": {"truck": 1}}
        )
        for at, reward in enumerate(rewards)
    }
    return Auction({"truck": Resource(1)}, agents)


@pytest.mark.parametrize(
    ("proof", "values"),
    [
        ([{"reserve": ["m1", "truck", 1]}, {"prices": {"truck": 10}}, {"prices": {"truck": 1e100}}], None),
        (
            [
                {
                    "prices": {"truck": 10},
                    "margin": 1e3,
                    "shortlist": [
                        {"count": [["m1"], {"truck": 1}, 0]},
                        {"prices": {"truck": 10}},
                        {"prices": {}, "tolls": [[0, -1e100]]},
                    ],
                }
            ],
            None,
        ),
        ([{"prices": {"truck": 10}}], [-1e100]),
    ],
)
def test_huge_numbers_cannot_cancel_a_better_allocation_away(path, proof, values):
    auction = rivals(5, 50)
    solve(auction, payments=False, certificate=path)
    forged = json.loads(path.read_text())
    forged["agents"]["m0"] |= {"value": 10, "bundle": {"truck": 1}, "policy": ["drive"], "values": [10]}
    forged["agents"]["m1"] |= {"value": 0, "bundle": {}, "policy": ["idle"], "values": [0]}
    forged["problems"][0]["proof"] = proof
    for cell in forged["valuations"]["m1"]["cells"] if values else ():
        cell["values"] = values
    path.write_text(json.dumps(forged))
    assert not verify(auction, path)


def test_a_wide_gap_is_accepted_but_not_called_optimal(path, text):
    proof = json.loads(text) | {"truthful": False, "gap": 1e9}
    proof["problems"][0]["proof"] = [{"prices": {}}]
    path.write_text(json.dumps(proof))
    verdict = verify(CROWDED, path)
    assert (verdict.accepted, verdict.optimal) == (True, False)


def test_a_stop_before_the_proof_keeps_the_result_and_claims_less(monkeypatch, path):
    def stop_at_the_certificate(monitor):
        if monitor.stoppable and monitor.phase == "certificate":
            raise Stopped

    monkeypatch.setattr(Monitor, "tick", stop_at_the_certificate)
    result = solve(rivals(5, 50), method="compact", certificate=path)
    verdict = verify(rivals(5, 50), path)
    assert (result.truthful, len(result.notes), verdict.accepted, verdict.optimal) == (True, 2, True, False)


@pytest.mark.parametrize("field", ["gap", "step", "format", "value", "payment"])
@pytest.mark.parametrize("number", ["9" * 6000, "9" * 400, "1e999", "NaN", "[" * 5000 + "]" * 5000], ids=len)
def test_an_outsized_field_gives_its_cause(path, capsys, field, number):
    text = (STORED / "certificate-1.json").read_text()
    path.write_text(re.sub(rf'"{field}": [^,}}]+', f'"{field}": {number}', text, count=1))
    with pytest.raises(SystemExit) as ended:
        main(["verify", str(STORED / "auction-1.yaml"), str(path)])
    assert ended.value.code in (1, 2)
    assert re.search("digits|too large|not finite|nested|has format", "".join(capsys.readouterr()))
