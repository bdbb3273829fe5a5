"""Every example scenario, of whatever kind, goes all the way out."""

import html
from pathlib import Path

import pytest

import distmech
from distmech import MDP, Agent, Auction, PrivateAgent, Resource, Status
from distmech.auction.rules import Rule

SCENARIOS = Path(__file__).parents[2] / "scenarios"


@pytest.mark.parametrize("file", sorted(SCENARIOS.glob("*.yaml")), ids=lambda file: file.stem)
def test_an_example_loads_back_and_has_a_page_and_tables(file, tmp_path):
    model = distmech.load(file)
    solved = distmech.solve(model, payments=False)
    distmech.save(solved, tmp_path / "result.json")
    result = distmech.load_result(tmp_path / "result.json")
    assert result == solved
    distmech.write_report(model, result, tmp_path / "page.html", runs=20)
    page = (tmp_path / "page.html").read_text()
    assert page.count("<section") > 1
    assert "20 runs" in page
    assert "://" not in page
    frames = [result.to_frame(name) for name in result.table_names]
    assert len(frames[0])
    assert all(html.escape(column) in result._repr_html_() for column in frames[0])


def test_an_infeasible_result_has_a_page_but_no_simulation(tmp_path):
    agent = Agent(MDP([("on", "work", "on", 1, 1)], start="on", discount=0.5, idle=0), needs={"work": {"van": 1}})
    model = Auction({"van": Resource(0)}, {"a": agent}, rules=[Rule(any_of=[("a", "work")])])
    result = distmech.solve(model)
    assert result.status is Status.INFEASIBLE
    distmech.write_report(model, result, tmp_path / "page.html")
    assert "No plan meets the constraints" in (tmp_path / "page.html").read_text()
    with pytest.raises(distmech.InputError, match="no policies to simulate"):
        distmech.simulate(model, result)


def test_a_private_agent_is_reported_without_a_simulation(tmp_path):
    trucks = distmech.load(SCENARIOS / "trucks.yaml")
    model = Auction(trucks.resources, {**trucks.agents, "north": PrivateAgent(SCENARIOS / "trucks.yaml")})
    distmech.write_report(model, distmech.solve(model, mask=True), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "45.26" in page
    assert "The policies were not simulated" in page
