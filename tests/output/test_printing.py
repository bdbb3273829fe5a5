"""What a program prints, against what the command line does."""

import pytest

import distmech
from distmech import Explanation, ResourceExplanation
from distmech.cli.app import main

SCENARIO = "scenarios/tool-hire.yaml"


@pytest.fixture(scope="module")
def solved():
    auction = distmech.load(SCENARIO)
    return auction, distmech.solve(auction)


@pytest.mark.parametrize("command", ["simulate", "explain"])
def test_print_shows_what_the_command_does(command, solved, tmp_path, capsys):
    distmech.save(solved[1], tmp_path / "result.json")
    with pytest.raises(SystemExit, match="0"):
        main([command, SCENARIO, str(tmp_path / "result.json")])
    assert capsys.readouterr().out.rstrip() == str(getattr(distmech, command)(*solved))


def test_a_result_prints_as_a_table(solved):
    assert str(solved[1]).split()[:5] == ["agent", "gets", "worth", "pays", "keeps"]


def test_a_simulation_says_why_its_total_is_more_than_the_agents_earn(solved):
    assert "the total counts what is unsold" in str(distmech.simulate(*solved, runs=10))


def test_a_margin_that_is_lost_in_its_error_is_pointed_out():
    def margins(amount):
        return ResourceExplanation(
            one_more=amount, one_less=amount, one_more_error=100.0, one_less_error=100.0, proved=False
        )

    resources = {"money": margins(-9.0), "crew": margins(900.0)}
    said = str(Explanation(value=1e6, simulated=True, resources=resources, agents={}))
    assert "For money, one unit changes too little to be told from chance" in said
