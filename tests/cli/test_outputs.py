import json

import pytest

import distmech
from tests.output.cases import awkward_auction


@pytest.fixture
def solved(trucks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    distmech.save(distmech.solve(distmech.load(trucks)), "result.json")
    return trucks, "result.json"


def test_simulate_prints_what_python_returns_and_its_file_loads_back(run, solved):
    code, out, err = run("simulate", *solved, "--runs", 50, "--seed", 2, "--json", "-o", "runs.json")
    expected = distmech.simulate(distmech.load(solved[0]), distmech.load_result(solved[1]), runs=50, seed=2)
    assert (code, json.loads(out), err) == (0, expected.to_dict(), "")
    assert distmech.load_result("runs.json") == expected
    assert run("table", "runs.json").out.startswith('"topic","name","agent","planned","mean"')
    assert "this is a simulation" in run("report", solved[0], "runs.json", "-o", "page.html").err


def test_table_prints_lists_and_writes(run, solved, tmp_path):
    printed = run("table", "result.json", "allocation").out
    assert printed.splitlines()[1:] == ['"north","truck",1.0,', '"south","truck",1.0,', '"south","forklift",1.0,']
    assert run("table", "result.json", "allocation", "-o", "a.csv").code == 0
    assert (tmp_path / "a.csv").read_text() == printed
    assert "policy: agent, state, action, probability\n" in run("table", "result.json", "--list").out


def test_names_reach_the_terminal_as_text(run, tmp_path):
    files = tmp_path / "model.json", tmp_path / "result.json"
    distmech.save(awkward_auction(), files[0])
    run("solve", files[0], "-o", files[1])
    out = run("simulate", *files, "--runs", 10).out
    assert "[red]\\x1b[2J\\u202e" in out
    assert all(line.isprintable() for line in out.split("\n"))


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("simulate OTHER result.json", "result.json is not a result of"),
        ("report OTHER result.json -o page.html", "its kind is 'auction'"),
        ("simulate FILE FILE", "this is a scenario, not a result"),
        ("simulate FILE result.json -o result.json", "is the result itself"),
        ("simulate FILE missing.json", "missing.json: cannot be read"),
        ("report FILE result.json -o page.pdf", "ends in .html or .htm"),
        ("report FILE result.json -o nowhere/page.html", "its folder does not exist"),
        ("report FILE result.json -o page.html --runs 1", "2 or more"),
        ("table result.json alocation -o a.csv", "did you mean 'allocation'"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(run, solved, tmp_path, command, words):
    files = {"FILE": solved[0], "OTHER": solved[0].with_name("irrigation.yaml")}
    code, out, err = run(*(files.get(word, word) for word in command.split()))
    assert (code, out) == (2, "")
    assert words in err
    assert [path.name for path in tmp_path.iterdir()] == ["result.json"]


@pytest.mark.parametrize(
    "command",
    [
        "decide --states own.csv",
        "simulate --runs 10 --rule own.csv",
        "report --runs 10 --rule own.csv -o page.html",
        "evaluate --agent a --policy own.csv",
    ],
)
def test_a_warning_about_a_table_is_one_plain_line(command, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    agent = distmech.Agent(distmech.MDP([("s", "go", "s", 1, 1)], start="s", horizon=2))
    distmech.save(auction := distmech.Auction({}, {"a": agent}), "s.yaml")
    distmech.save(distmech.solve(auction), "r.json")
    (tmp_path / "own.csv").write_text("agent,state,action,length\na,s,go,31\n")
    code, _, err = run(*command.split(), "s.yaml", "r.json")
    (line,) = err.splitlines()
    assert code == 0
    assert line.startswith("warning: ")
    assert "column 'length'" in line
