"""No command lets a control character in a name through, as even piped output may end on a terminal."""

import re
from pathlib import Path

import pytest

import distmech

STORED = Path(__file__).parents[1] / "stored"
CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202e]")
KINDS = ["auction", "constrained", "risk", "factored", "graphical", "decmdp", "plan-game", "edicr", "decpomdp"]


@pytest.mark.parametrize("kind", [*KINDS, "population"])
def test_every_command_keeps_an_escape_in_a_name_as_text(run, tmp_path, kind):
    text = (STORED / f"{kind}-1.yaml").read_text()
    model = distmech.load(STORED / f"{kind}-1.yaml")
    names = {*getattr(model, "agents", ()), *getattr(model, "resources", ())}
    states_and_actions = {name for pair in re.findall(r"- \[([a-z]\w*), ([a-z]\w*),", text) for name in pair}
    for name in {*names, *states_and_actions} - {"start", "idle", "transitions"}:
        text = re.sub(rf'(?<![\w"-])(?<!\w ){name}(?![\w-]| \w)', rf'"{name}\\e[2J\\x9b\\u202e"', text)
    scenario, result = tmp_path / "odd\x1b.yaml", tmp_path / "odd\x1b.json"
    scenario.write_text(text)
    runs = [run("solve", scenario, "-o", result), run("solve", scenario, "--json"), run("check", scenario)]
    runs += [run("simulate", scenario, result, "--runs", 20), run("table", result, "--list")]
    runs += [run("table", result, name) for name in distmech.load_result(result).table_names]
    assert [each.code for each in runs] == [0] * len(runs)
    assert "\\x1b[2J" in runs[-1].out + runs[5].out
    runs.append(run("verify", scenario, result))
    assert CONTROLS.findall("".join(each.out + each.err for each in runs)) == []


def test_a_shadow_price_is_called_a_rate(run, tmp_path):
    (tmp_path / "ovens.yaml").write_text(
        "format: 1\nkind: auction\nresources: {gas: {supply: 3, consumable: true}}\nagents:\n"
        "  baker: {start: a, terminal: [b], consumes: {bake: {gas: 3.5}}, "
        "transitions: [[a, bake, b, 1, 70], [a, rest, b, 1, 0]]}"
    )
    assert "the rate per unit, for a small change in supply): gas 20." in run("solve", tmp_path / "ovens.yaml").out
