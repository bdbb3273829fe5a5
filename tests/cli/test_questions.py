"""`explain`, `sweep` and `evaluate` as commands: what they print, save, draw and refuse."""

import json

import pytest

import distmech
from distmech import Auction, Bid, Bidder, Resource


@pytest.fixture
def solved(run, trucks, tmp_path):
    run("solve", trucks, "-o", tmp_path / "result.json")
    return tmp_path / "result.json"


def test_each_answer_is_json_that_loads_again_and_goes_into_a_report(run, trucks, solved, tmp_path):
    commands = {"explain": [solved], "sweep": ["--supply", "truck=0:2"], "evaluate": [solved, "--agent", "south"]}
    printed, included = {}, []
    for command, arguments in commands.items():
        file = tmp_path / f"{command}.json"
        ran = run(command, trucks, *arguments, "--json", "-o", file)
        printed[command] = json.loads(ran.out)
        assert (ran.code, printed[command]["format"]) == (0, 1)
        assert distmech.load_result(file).to_dict() == printed[command]
        assert len(run("table", file).out.splitlines()) > 3
        included += ["--include", file]
    forklift = printed["explain"]["resources"]["forklift"]
    assert (forklift["one_more"], forklift["one_less"]) == pytest.approx((45.263, 55.789), abs=1e-3)
    points = [
        (each["supply"], each["status"], round(each["value"]), round(each["bound"]))
        for each in printed["sweep"]["points"]
    ]
    assert points == [(0, "optimal", 0, 0), (1, "optimal", 106, 106), (2, "optimal", 156, 156)]

    assert run("report", trucks, solved, "-o", tmp_path / "page.html", "--runs", 0, *included).code == 0
    page = (tmp_path / "page.html").read_text()
    for title in "Why this allocation", "Value against the supply of truck", "Values of states and actions for south":
        assert page.count(f"<h2>{title}</h2>") == 1
    assert "not the result of `solve`" in run("explain", trucks, tmp_path / "sweep.json").err


def test_names_stay_text_and_tables_fit_80_columns(run, tmp_path):
    name, resource = "<b>[red]a firm with a rather long name\x1b[2J", "$<i>\\a van that has a long name too$"
    agents = {name: Bidder([Bid({resource: 1}, 5e9)]), "b": Bidder([Bid({resource: 1}, 7e9)])}
    scenario, result, page = tmp_path / "a.json", tmp_path / "r.json", tmp_path / "page.html"
    distmech.save(Auction({resource: Resource(1)}, agents), scenario)
    run("solve", scenario, "-o", result)
    explained = run("explain", scenario, result).out
    swept = run("sweep", scenario, "--supply", f"{resource}=0:2", "--plot", tmp_path / "plot.png").out
    assert "\x1b" not in explained
    assert "[red]" in explained
    assert max(map(len, (explained + swept).splitlines())) <= 80
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    run("report", scenario, result, "-o", page, "--runs", 0)
    assert "It would win if that were worth 2,000,000,000.00 more" in page.read_text()
    assert "<b>[red]" not in page.read_text()


def test_a_sweep_counts_in_decimals(run, trucks, tmp_path):
    ran = run("sweep", trucks, "--supply", "truck=0.7:1:0.1", "--json", "--plot", tmp_path / "plot.html")
    assert [each["supply"] for each in json.loads(ran.out)["points"]] == [0.7, 0.8, 0.9, 1]
    assert "<svg" in (tmp_path / "plot.html").read_text()


@pytest.mark.parametrize(
    ("supply", "message"),
    [
        ("truck", "RESOURCE=FROM:TO"),
        ("truck=1", "RESOURCE=FROM:TO"),
        ("truck=0:inf", "RESOURCE=FROM:TO"),
        ("truck=3:1", "FROM <= TO"),
        ("truck=0:3:0", "STEP above 0"),
        ("truck=0:1e9", "the limit is 1,000"),
        ("lorry=0:3", "trucks.yaml: unknown resource 'lorry'"),
    ],
)
def test_a_faulty_supply_is_refused(run, trucks, supply, message):
    ran = run("sweep", trucks, "--supply", supply)
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err


def test_evaluate_asks_which_agent(run, trucks):
    assert "has 2 agents; name one with --agent" in run("evaluate", trucks).err
