"""Scenarios of the kinds `decpomdp` and `edicr`, through every command."""

import dataclasses
from pathlib import Path

import pytest

import distmech
from distmech.bench.suites import run
from distmech.cli import main
from distmech.core.errors import InputError
from distmech.domains.expedition import edicr_rovers
from distmech.domains.listening import dectiger
from distmech.planning.decision_tree import DecisionTree, grow_tree
from tests.planning.edicr.oracle import optimum, random_model

SCENARIOS = Path(__file__).parents[2] / "scenarios"


@pytest.fixture
def command(capsys):
    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        printed = capsys.readouterr()
        return ended.value.code, printed.out + printed.err

    return call


@pytest.mark.parametrize(("name", "line"), [("tiger", "├─ hears left: listen"), ("rescue", "yard: douse hall")])
def test_a_scenario_goes_through_every_command(command, tmp_path, name, line):
    scenario, result, page = SCENARIOS / f"{name}.yaml", tmp_path / "result.json", tmp_path / "page.html"
    assert "histories" in command("check", scenario)[1]
    assert line in command("solve", scenario, "-o", result)[1]
    assert command("simulate", scenario, result)[0] == command("report", scenario, result, "-o", page)[0] == 0
    assert line.removeprefix("├─ ") in page.read_text()
    model, loaded = distmech.load(scenario), distmech.load_result(result)
    assert loaded.agents == distmech.solve(model).agents
    assert distmech.simulate(model, loaded, runs=4000).value.agrees
    assert len(loaded.to_frame("policy")) >= 8
    assert loaded.value == pytest.approx(optimum(model) if name == "rescue" else 5.1908125)


@pytest.mark.parametrize("domain", ["edicr_rovers", "dectiger", "random_decpomdp"])
def test_a_generated_file_holds_the_generated_model(tmp_path, domain):
    distmech.save(model := getattr(distmech.domains, domain)(), tmp_path / "model.yaml")
    assert distmech.solve(distmech.load(tmp_path / "model.yaml")).value == pytest.approx(distmech.solve(model).value)


@pytest.mark.parametrize("seed", range(4))
def test_simulation_agrees_on_odd_models(seed):
    result = distmech.solve(model := random_model(seed, 3, 3, influences=8))
    played = distmech.simulate(model, result, runs=4000)
    for estimate in played.value, *played.agents.values():
        assert abs(estimate.mean - estimate.planned) <= estimate.high - estimate.low + 1e-9


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("rescue", "agent: medic", "agent: medik", "influences, entry 1: unknown agent 'medik'; did you mean 'medic'?"),
        ("rescue", "state: outside", "state: inside", "line 31: influences, entry 1: agent 'medic': unknown state"),
        ("rescue", "action: search", "action: carry out", "state 'outside' has no action 'carry out'"),
        ("rescue", "{found: 0.9", "{fund: 0.9", "next: unknown state 'fund'"),
        ("rescue", "{found: 0.9", "{found: 0.8", "next: the probabilities sum to 0.9"),
        ("rescue", "[low, douse hall]]", "[low, hall]]", "cause: agent 'hose': unknown action 'hall'"),
        ("rescue", "hose: [[low, refill]]", "pump: [[low, refill]]", "joint_rewards, entry 1: events: unknown agent"),
        ("rescue", "horizon: 3", "horizon: 0", "line 7: horizon must be a whole number"),
        ("rescue", "horizon: 3", "horizon: 40", "too many histories: agent 'hose'"),
        ("tiger", "listen, -2]", "lisen, -2]", "rewards, row 4: unknown action 'lisen'"),
        ("tiger", "0.1275]", "0.2]", "observation probabilities: actions 'listen' and 'listen', next state"),
    ],
)
def test_faults_are_placed(command, tmp_path, name, old, new, said):
    (tmp_path / "bad.yaml").write_text((SCENARIOS / f"{name}.yaml").read_text().replace(old, new))
    code, printed = command("solve", tmp_path / "bad.yaml")
    assert code == 2
    assert said in printed


@pytest.mark.parametrize("make", [dectiger, edicr_rovers])
def test_a_result_of_another_model_is_refused(make):
    model, result = make(horizon=3), distmech.solve(make(horizon=2))
    for stranger in result, dataclasses.replace(result, **({"horizon": 3} if make is dectiger else {})):
        with pytest.raises(InputError, match="does not belong"):
            distmech.simulate(model, stranger)


def test_a_huge_tree_is_drawn_with_each_branch_once():
    tree = grow_tree({"*": 0}, lambda step, at: ("ab"[at], {"x": 0, "y": 1} if step < 50 else {}))
    assert (len(tree.decisions), tree.action(*"xxy")) == (99, "b")
    assert len(str(tree).splitlines()) < 200
    with pytest.raises(InputError, match="not one of step 2"):
        DecisionTree.from_dict({"first": {"*": 0}, "decisions": [{"step": 1, "action": "a", "next": {"x": 0}}]})


@pytest.mark.parametrize("suite", ["decpomdp", "edicr"])
def test_the_quick_suites_run(suite):
    report = run(suite, quick=True)
    assert all(table.rows for table in report.tables)
    assert report.findings[-1].met


@pytest.mark.parametrize(
    ("sizes", "said"),
    [
        ({"sites": 12, "horizon": 9}, "too many histories: a rover has"),
        ({"sites": 30, "influences": 100}, "fewer sites or influences"),
    ],
)
def test_rovers_too_large_to_solve_or_to_write_are_refused(sizes, said):
    with pytest.raises(distmech.TooLargeError, match=said):
        edicr_rovers(**sizes)
