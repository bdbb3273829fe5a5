"""Populations as users meet them: files, errors, generators, simulation, reports and the command line."""

import itertools
import json
from pathlib import Path

import pytest
from scipy.stats import binom

import distmech
from distmech import AgentType, Crowding, InputError, Population, TooLargeError, domains, simulate, solve
from distmech.cli import main
from tests.planning.population.reference import odd_population

ROOT = Path(__file__).parents[3]
HEAD = """format: 1
kind: population
size: 10
horizon: 2
start: a
terminal: [z]
transitions:
  - [a, go, z, 1, 1]
crowding:
  - {state: a, action: go, reward: 1}
"""


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("reward: {steps: [[5, 1], [3, 0], [10, 0]]}", "reward: step 2: the steps are out of order"),
        ("reward: {steps: [[5, 1], [9, 0]]}", "reward: the steps stop short: the last goes up to 9, .* reach 10"),
        ("next: {steps: [[5, {a: 1}]]}", "next: the steps stop short"),
        ("next: {steps: [[10, {a: 0.5}]]}", "next: step 1: the probabilities sum to 0.5"),
        ("next: {y: 1}", "next: unknown state 'y'"),
        ("next: {linear: [1, 2]}", "only by `steps`"),
        ("reward: {lineal: [1, 2]}", "did you mean 'linear'"),
        ("reward: {linear: [1]}", r"expected \[slope, intercept\]"),
        ("reward: {linear: [.nan, 1]}", "finite"),
        ("reward: {max_of: []}", "max_of is empty"),
        ("reward: true", "must be a number"),
        ("reward: 1, times: [2]", "times: there is no step 2; .* from 0 to 1"),
        ("reward: 1, times: 1", "times: this must be a list"),
        ("reward: 1, counts: [[a, stop]]", "counts: in state 'a', unknown action 'stop'"),
        ("reward: 1, counts: [[z, go]]", "terminal"),
        ("reward: 1, counts: [a, go]", r"expected \[state, action\]"),
        ("reward: 1, type: vans", "unknown type 'vans'"),
        ("rewards: 1", "did you mean 'reward'"),
        ("times: [0]", "needs `reward`, `next` or both"),
    ],
)
def test_a_bad_entry_is_named_with_its_line(keys, said, tmp_path):
    (tmp_path / "bad.yaml").write_text(HEAD + f"  - {{state: a, action: go, {keys}}}\n")
    with pytest.raises(InputError, match=rf"bad.yaml: line 11: crowding, entry 2 \(state 'a', action 'go'\): .*{said}"):
        distmech.load(tmp_path / "bad.yaml")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("size: 10", "size: 2.5", "line 3: size must be a whole number"),
        ("horizon: 2", "horizon: 0", "line 4: horizon must be at least 1"),
        ("start: a", "start: {a: 10}", "line 5: start: the probabilities sum to 10"),
        ("z, 1, 1", "z, 0.5, 1", "line 8: state 'a', action 'go'"),
        ("size: 10", "size: 10\ntypes: {}", "'size' goes inside each type"),
    ],
)
def test_a_bad_key_is_named_with_its_line(old, new, said, tmp_path):
    (tmp_path / "bad.yaml").write_text(HEAD.replace(old, new))
    with pytest.raises(InputError, match=said):
        distmech.load(tmp_path / "bad.yaml")


def test_too_many_choices_are_refused():
    with pytest.raises(TooLargeError, match="20,000,000 choices"):
        Population(AgentType([("a", n, "a", 1, 0) for n in range(200)], size=1, start="a"), horizon=100_000)


@pytest.mark.parametrize(("seed", "suffix"), list(zip(range(4), itertools.cycle(["yaml", "json"]))))
def test_scenarios_and_results_come_back_from_files_and_make_reports(seed, suffix, tmp_path):
    model, path = odd_population(seed, ["steps", "next", "shared"]), tmp_path / f"file.{suffix}"
    distmech.save(model, path)
    loaded, result = distmech.load(path), solve(model)
    assert (loaded.crowding, loaded.discount, solve(loaded).value) == (model.crowding, model.discount, result.value)
    distmech.save(result, path)
    assert distmech.load_result(path) == result
    distmech.write_report(loaded, distmech.load_result(path), tmp_path / "report.html")
    assert "Crowding over time" in (tmp_path / "report.html").read_text()
    assert result.to_frame("policy").query("step == 0").agents.sum() == pytest.approx(model.size)


def test_the_stored_scenario_and_result_still_open_and_belong_together():
    model = distmech.load(ROOT / "tests/stored/population-1.yaml")
    result = distmech.load_result(ROOT / "tests/stored/population-result-1.json")
    assert simulate(model, result, runs=10).value.planned == pytest.approx(solve(model).value)


@pytest.mark.parametrize("damage", [{"size": 0}, {"occupancy": []}, {"occupancy": [{"roof": 1}] * 4}])
def test_a_damaged_result_is_refused(damage, tmp_path):
    document = json.loads((ROOT / "tests/stored/population-result-1.json").read_text())
    document["types"]["agents"] |= damage
    (tmp_path / "plan.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"plan\.json.*'agents'"):
        distmech.load_result(tmp_path / "plan.json")


def test_the_finite_population_earns_what_the_binomial_law_says():
    rows = [("a", "go", "b", 0.4, 0), ("a", "go", "c", 0.6, 1), ("b", "go", "b", 1, 0), ("c", "go", "c", 1, 0)]
    crowding = [
        Crowding("b", "go", times=[1], reward={"linear": [-0.5, 4]}, next={"steps": [[3, {"b": 1}], [10, {"c": 1}]]}),
        Crowding("b", "go", times=[2], reward={"steps": [[2, 9], [10, 1]]}),
        Crowding("c", "go", times=[1], counts=[("b", "go")], reward={"max_of": [[-1, 4], [0, 1]]}),
    ]
    model = Population(AgentType(rows, size=10, start="a"), horizon=3, crowding=crowding)
    totals = [(10 - d) * (1 + max(4 - d, 1)) + d * (4 - d / 2 + (9 if d <= 2 else d <= 3)) for d in range(11)]
    found = simulate(model, solve(model), runs=20_000).value
    assert found.planned == pytest.approx(totals[4])
    assert found.mean == pytest.approx(binom.pmf(range(11), 10, 0.4) @ totals, abs=found.high - found.low)
    assert not found.agrees


def test_a_larger_population_comes_closer_to_the_plan():
    models = [domains.corridor(size=size, both_ways=True, height=1, width=1, horizon=5) for size in (10, 10**9)]
    few, many = (simulate(model, solve(model), runs=500) for model in models)
    assert few.value.mean < 0.98 * few.value.planned
    assert all(each.mean == pytest.approx(each.planned, rel=1e-4) for each in (many.value, *many.agents.values()))


def test_a_result_of_another_scenario_is_refused():
    result = solve(domains.crowd())
    for other, said in ({"seed": 1}, "earn"), ({"size": 5}, "1,000 agents"), ({"horizon": 2}, "6 steps"):
        with pytest.raises(InputError, match=f"does not belong.*{said}"):
            simulate(domains.crowd(**other), result)


def test_taxis_from_a_table_take_no_more_than_the_fares(tmp_path):
    table = tmp_path / "trips.csv"
    table.write_text("Origin;Destination;step;trips;fare\nport;town;0;4;20\nport;park;0;1;5\ntown;port;1;3;10\n")
    for form in "linear", "steps":
        model = domains.taxis(trips=table, size=1000, horizon=4, form=form, cost=0)
        assert model.types["agents"].states == ("port", "town", "park")
        assert solve(model).value == pytest.approx(2 * (4 * 20 + 5 + 3 * 10), rel=1e-5)
    table.write_text("origin,destination,trips\na,b,-1\n")
    with pytest.raises(InputError, match=r"trips\.csv: line 2, column 'trips': expected a number, zero or more"):
        domains.taxis(trips=table)


def test_the_corridor_spreads_the_crossings_only_if_they_cost():
    def most_at_once(penalty):
        outcome = solve(domains.corridor(penalty=penalty, height=1, width=1, slip=0)).types["agents"]
        return max(each.get("r0c2", 0) for each in outcome.occupancy)

    assert most_at_once(20) < 30 < 99.9 < most_at_once(0)


@pytest.mark.parametrize("domain", ["crowd", "corridor", "taxis"])
def test_the_commands_work_on_each_generator(domain, tmp_path, monkeypatch, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(arguments))
        assert ended.value.code == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    run("generate", domain, "--size", "50", "--horizon", "7", "-o", "model.yaml")
    assert json.loads(run("check", "model.yaml", "--json"))["agents"] == 50
    assert "Optimal." in run("solve", "model.yaml", "-o", "plan.json")
    assert "planned" in run("simulate", "model.yaml", "plan.json", "--runs", "20")
