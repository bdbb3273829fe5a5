"""What an auction's terminal summary and report say of the actors that failed."""

import dataclasses
from pathlib import Path

from distmech import Fault, load, solve, write_report
from distmech.auction.terminal import display

TRUCKS = load(Path(__file__).parents[2] / "scenarios" / "trucks.yaml")


def test_a_fault_is_shown_with_its_actor_node_and_agents(tmp_path):
    fault = Fault(actor=3, node="rack7", agents=("<north>",), condition="complementary slackness", times=2)
    result = dataclasses.replace(solve(TRUCKS), faults=(fault,))
    (line,) = [str(each) for each in display(result, None) if str(each).startswith("Actor")]
    assert all(words in line for words in ("Actor 3 on node rack7", "complementary slackness", "<north>"))
    write_report(TRUCKS, result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "rack7" in page
    assert "&lt;north&gt;" in page
