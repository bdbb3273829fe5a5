"""The table of the kinds of agent, and the views that a new kind gets for nothing."""

import dataclasses
import subprocess
import sys
import types

import pytest

import distmech
from distmech import AgentOutcome, Auction, AuctionResult, InputError, Resource, Stats, Status
from distmech.auction.agents.kinds import AGENT_KINDS, AgentKind, Demand, OpenAgent, kind_named
from distmech.auction.terminal import display


@dataclasses.dataclass(frozen=True)
class Courier(OpenAgent):
    _kind = "courier"
    capacity: dict


class CourierKind(AgentKind):
    def demands(self, agent):
        return [Demand("its round", {"van": 1, "fuel": 1}, None)]


@pytest.fixture
def auction(monkeypatch):
    monkeypatch.setitem(AGENT_KINDS, "courier", None)
    monkeypatch.setitem(sys.modules, "distmech.auction.agents.courier.kind", types.SimpleNamespace(KIND=CourierKind()))
    resources = {"van": Resource(1, costs={"cash": 2}), "fuel": Resource(9, consumable=True)}
    return Auction(resources, {"agent": Courier({"cash": 5})})


def result_with(policy):
    outcome = AgentOutcome(value=7.0, payment=0.0, bundle={"van": 1, "fuel": 4}, policy=policy)
    figures = {"value": 7.0, "bound": 7.0, "truthful": True, "method": "decomposed"}
    return AuctionResult(status=Status.OPTIMAL, stats=Stats(seconds=0), agents={"agent": outcome}, **figures)


@pytest.mark.parametrize("policy", [None, "<north>", [3, 1], {"stops": ["a", {"b": True}]}, {"a": {"b": 2.5}}, {}])
def test_a_policy_of_plain_data_is_saved_simulated_and_shown(auction, tmp_path, policy):
    result = result_with(policy)
    distmech.save(result, tmp_path / "result.json")
    assert distmech.load_result(tmp_path / "result.json") == result
    simulation = distmech.simulate(auction, result, runs=2)
    assert (simulation.value.mean, [each.mean for each in simulation.uses]) == (7, [1, 4])
    distmech.write_report(auction, result, tmp_path / "page.html")
    assert "<north>" not in (tmp_path / "page.html").read_text()
    assert list(display(result, None))


def test_plain_data_is_tabulated_by_its_paths():
    frame = result_with({"stops": ["a", {"b": 2}]}).to_frame("policy")
    assert frame[["variable", "value"]].values.tolist() == [["stops.0", "a"], ["stops.1.b", 2]]


def test_a_kind_refuses_whatever_it_does_not_offer(auction, tmp_path):
    with pytest.raises(InputError, match="agent 'agent': is of a kind that a scenario file cannot hold"):
        distmech.save(auction, tmp_path / "a.yaml")
    with pytest.raises(InputError, match="agent 'agent': is of a kind that the verifier cannot check"):
        distmech.solve(auction, certificate=tmp_path / "proof.json")
    with pytest.raises(InputError, match="its round: unknown resource 'van'"):
        Auction({}, auction.agents)


@pytest.mark.parametrize("name", [name for name, key in AGENT_KINDS.items() if key])
def test_the_key_that_marks_a_kind_is_one_that_its_schema_requires(name):
    assert AGENT_KINDS[name] in kind_named(name).files().schema["required"]


def test_building_an_auction_loads_no_other_kind_and_no_views():
    code = "import sys, distmech as d; d.Auction({}, {'a': d.Bidder([])}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    own = [name for name in loaded if name.startswith("distmech.auction.agents.")]
    assert [name for name in own if name.endswith((".kind", ".views", ".files"))] == [
        "distmech.auction.agents.listed.kind"
    ]
