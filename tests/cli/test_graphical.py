import io
import json
from pathlib import Path

import pytest
from rich.console import Console

from distmech import Graphical, Part, domains, solve
from distmech.planning.graphical.terminal import display

SCENARIOS = Path(__file__).parents[2] / "scenarios"


def screen(result):
    console = Console(file=io.StringIO(), width=80, color_system=None)
    for part in display(result, 40):
        console.print(part)
    return console.file.getvalue()


def test_the_graph_is_shown_in_the_order_of_solving(run):
    code, out, _ = run("solve", SCENARIOS / "irrigation.yaml", "--compare")
    assert code == 0
    assert [line.split() for line in out.splitlines()[3:5]] == [
        ["2", "dam", "weather", "40.24", "36.68"],
        ["3", "farm", "dam", "weather", "34.25", "53.40"],
    ]
    assert "This is an equilibrium" in out
    assert "earn 15.60 less" in out


def test_a_team_that_would_break_up_is_flagged(run):
    assert "not an equilibrium: west would gain" in run("solve", SCENARIOS / "two-boats.yaml").out


def test_a_time_limit_still_gives_an_answer(run):
    code, out, _ = run("solve", SCENARIOS / "irrigation.yaml", "--time-limit", 0)
    assert (code, "3 of 3 agents did not finish" in out, "±" in out) == (0, True, True)


@pytest.mark.parametrize("domain", ["tree", "chain", "acyclic", "assembly"])
def test_generate_check_and_solve(run, tmp_path, domain):
    assert run("generate", domain, "-o", tmp_path / "m.yaml").code == 0
    assert json.loads(run("check", tmp_path / "m.yaml", "--json").out)["transition_edges"] > 0
    result = json.loads(run("solve", tmp_path / "m.yaml", "--json").out)
    assert (result["status"], result["value"]) == ("optimal", pytest.approx(solve(getattr(domains, domain)()).value))


def test_hundreds_of_agents_fit_a_screen_and_all_count():
    result = solve(domains.tree(depth=3, branching=15, states=2))
    text = screen(result)
    assert len(text.splitlines()) < 55
    assert "201 more" in text
    assert f"{result.value:,.2f}" in text


def test_names_stay_text():
    name = "[red]:smile:\x1b[2J"
    rows = [(state, "*", state, 1, 0) for state in "st"]
    model = Graphical(
        {name: Part(rows, start="s"), "b": Part(rows, start="s", rewards=[("s", 1, {name: "s"})])}, discount=0.5
    )
    assert screen(solve(model)).count("[red]:smile:\\x1b[2J") == 2
