import json
from pathlib import Path

import pytest

from distmech import Graphical, InputError, Part, load, save, solve
from distmech.io.yaml_reader import lift_rows, parse_yaml
from tests.planning.graphical.models import wild_model

IRRIGATION = (Path(__file__).parents[3] / "scenarios" / "irrigation.yaml").read_text()


@pytest.mark.parametrize("suffix", ["yaml", "json"])
@pytest.mark.parametrize("seed", range(4))
def test_a_saved_model_loads_unchanged(tmp_path, seed, suffix):
    odd = Part([("1.5", "*", "1.5", 1, 0)], start="1.5", actions=["true", "no"])
    model = Graphical({**wild_model(seed, cycles=True).agents, "*: odd": odd}, discount=0.9, objective="social")
    save(model, tmp_path / f"model.{suffix}")
    loaded = load(tmp_path / f"model.{suffix}")
    assert (loaded.discount, loaded.objective, list(loaded.agents)) == (0.9, "social", list(model.agents))
    assert list(map(vars, loaded.agents.values())) == list(map(vars, model.agents.values()))


def test_a_saved_result_is_its_dict(tmp_path):
    result = solve(wild_model(0, cycles=True), compare=True)
    save(result, tmp_path / "result.yaml")
    save(result, tmp_path / "result.json")
    written = json.loads((tmp_path / "result.json").read_text())
    assert written == result.to_dict()
    assert written["comparison"]["objective"] == "social"
    assert all({"value", "depends_on", "policy"} <= entry.keys() for entry in written["agents"].values())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("ripe, 1, 0, {dam: flowing}", "ripe, 0.9, 0, {dam: flowing}", "when 'dam' is 'flowing'.* 0.9"),
        ("{dam: low}", "{dam: lo}", "agent 'farm': .*did you mean 'low'"),
        ("-8, {weather: rain}", "-8, {wether: rain}", "rewards, row 2: unknown agent 'wether'"),
        ("[ripe, 30]", "[ripe, much]", "must be a number"),
        ("start: fallow", "start: fellow", "agent 'farm': start: unknown state"),
        ("start: fallow", "begin: fallow", "unknown key 'begin'"),
        ("discount: 0.9", "discount: 1", "below 1"),
        ("objective: own", "objective: socail", "did you mean 'social'"),
        ("[full, hold, full, 1, 0]", "[full, hold]", "agent 'dam': transitions, row 1: expected"),
    ],
)
def test_a_fault_names_the_file_and_its_line(tmp_path, old, new, words):
    (tmp_path / "bad.yaml").write_text(IRRIGATION.replace(old, new))
    line = IRRIGATION[: IRRIGATION.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=f"bad.yaml: line {line}: .*{words}"):
        load(tmp_path / "bad.yaml")


def test_rows_may_come_from_a_table(tmp_path):
    (tmp_path / "m.yaml").write_text(
        "{format: 1, kind: graphical, discount: 0.5, agents: {a: {start: s, transitions: a.csv}}}"
    )
    (tmp_path / "a.csv").write_text("state,action,next,probability,reward\ns,go,s,1,3\n")
    assert solve(load(tmp_path / "m.yaml")).value == pytest.approx(6)
    (tmp_path / "a.csv").write_text("state,action,next,probability,reward\ns,go,s,0.5,3\n")
    with pytest.raises(InputError, match=r"table 'a\.csv': line 2: state 's', action 'go'"):
        load(tmp_path / "m.yaml")


@pytest.mark.parametrize("condition", ["{a: up}", '{007: 1, "b c": "*", 1.5: no}', "{true: -1e3}"])
def test_a_condition_reads_the_same_with_and_without_the_short_cut(condition):
    row = f'- [s, "*", t, 1, 0, {condition}]'
    assert lift_rows(row)[1]
    assert parse_yaml(row) == parse_yaml(row + " # note")
    with pytest.raises(InputError, match="the key 'z' is repeated"):
        parse_yaml(row.replace("{", '{z: 1, "z": 2, '))
