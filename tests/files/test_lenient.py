"""Input that has one clear meaning is read, and input that would be misread is refused with its cause."""

import io
import json
import re
import zipfile
from pathlib import Path

import jsonschema
import openpyxl
import pandas as pd
import pytest

import distmech
from distmech import MDP, InputError
from distmech.files import scenario_schema

STORED = Path(__file__).parents[1] / "stored"
SCENARIO = """\
format: 1
kind: auction
agents:
  mill:
    discount: 0.5
    start: dry
    transitions: [[dry, grind, dry, 0.7, 3], [dry, grind, dry, 0.3, 3], [dry, grind, dry, 0, 99]]
"""
TABLED = "format: 1\nkind: auction\nagents: {mill: {discount: 0.5, start: dry, transitions: NAME}}"


def value_of(path, content, **keywords):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return distmech.solve(distmech.load(path, **keywords)).value


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("format: 1", 'format: "1"'),
        ("kind: auction", "kind: AUCTION"),
        ("0, 99", f"{1 - 0.9 - 0.1}, 99"),
        ("0, 99", "1 - 0.9 - 0.1, 99"),
        ("0.3, 3", "1 - 0.7, 3"),
        ("start: dry", f"start: {{dry: {1 - (1 - 0.9 - 0.1)}}}"),
    ],
)
def test_read_and_allowed_by_the_schema(tmp_path, old, new):
    from distmech.io.yaml_reader import parse_yaml

    text = SCENARIO.replace(old, new)
    assert value_of(tmp_path / "mill.yaml", text) == pytest.approx(6)
    jsonschema.validate(json.loads(json.dumps(parse_yaml(text))), scenario_schema())


@pytest.mark.parametrize("probability", ["-1e-9", "1 - 0.9 - 0.2", "10 - 20"])
def test_a_probability_that_is_really_negative_is_refused(tmp_path, probability):
    with pytest.raises(InputError, match=r"row 3.*the probability must be"):
        value_of(tmp_path / "mill.yaml", SCENARIO.replace("0, 99", f"{probability}, 99"))


def test_rounding_below_zero_wherever_probabilities_are_given():
    noise = 1 - 0.9 - 0.1
    assert noise < 0
    rows = [("a", "go", "a", 1, 1), ("a", "go", "b", noise, 1), ("b", "go", "b", 1, 0)]
    mdp = MDP(rows, start={"a": 1.0, "b": noise}, discount=0.5)
    assert (mdp.start["b"], mdp.transitions[1][3]) == (0, 0)
    part = distmech.Part(rows, start={"a": 1, "b": noise})
    assert (part.start["b"], part.transitions[1].probability) == (0, 0)
    arrays = MDP.from_arrays([[[1, noise], [0, 1]]], [1, 0], discount=0.5, start=[1, noise])
    assert distmech.solve(arrays).value == pytest.approx(2)


def test_a_comment_may_be_in_any_code_page_and_a_name_may_not(tmp_path):
    commented = "# Müller\u2019s mill\n" + SCENARIO.replace("0.5", "0.5  # ½, as O'Neil says")
    assert value_of(tmp_path / "mill.yaml", commented.encode("cp1252")) == pytest.approx(6)
    for name in "Müller", '"no #1 Müller"', "'no #1 Müller'":
        with pytest.raises(InputError, match="line 5: this is not UTF-8"):
            value_of(tmp_path / "mill.yaml", commented.replace("mill:", f"{name}:").encode("cp1252"))


def test_a_colon_before_the_number_in_cassandras_format(tmp_path):
    text = "discount: 0.5\nstates: 2\nactions: x\nobservations: 1\nT: x : * : 1 : 1.0\nO: x : * : 0 : 1\n"
    text += "R: x : * : * : * : 2\nR: x : 0 : 1 : 0 : 4\nstart: 0"
    assert value_of(tmp_path / "two.pomdp", text, fully_observed=True) == pytest.approx(4 + 2)


@pytest.mark.parametrize(("saved", "value"), [("0", None), ("7", 14)])
def test_a_formula_that_waits_to_be_calculated_is_not_zero(tmp_path, saved, value):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["state", "action", "next", "probability", "reward"])
    book.active.append(["dry", "grind", "dry", 1, "=3+4"])
    book.calculation.fullCalcOnLoad = True
    book.save(stream)
    with zipfile.ZipFile(stream) as source, zipfile.ZipFile(tmp_path / "mill.xlsx", "w") as target:
        for part in source.namelist():
            target.writestr(part, re.sub(rb"</f><v ?(/>|></v>)", f"</f><v>{saved}</v>".encode(), source.read(part)))
    scenario = TABLED.replace("NAME", "mill.xlsx")
    if value is None:
        with pytest.raises(InputError, match="row 2, column 'reward': the formula was never calculated"):
            value_of(tmp_path / "mill.yaml", scenario)
    else:
        assert value_of(tmp_path / "mill.yaml", scenario) == pytest.approx(value)


def test_a_column_of_costs_is_named_and_never_dropped(tmp_path):
    table, scenario = tmp_path / "mill.csv", TABLED.replace("NAME", "mill.csv")
    table.write_text("state,action,next,p,reward,Fuel cost\ndry,rest,dry,1,1,0\ndry,grind,dry,1,3,9\n")
    with pytest.raises(InputError, match="line 3, column 'Fuel cost': transitions have one column of amounts"):
        value_of(tmp_path / "mill.yaml", scenario)
    with pytest.raises(InputError, match="column 'Fuel cost': transitions have one column of amounts"):
        MDP(pd.read_csv(table), start="dry", discount=0.5)
    table.write_text("state,action,next,p,cost\ndry,grind,dry,1,3\n")
    with pytest.raises(InputError, match="give the costs in 'cost' as negative rewards"):
        value_of(tmp_path / "mill.yaml", scenario)
    table.write_text("state,action,next,p,reward,year\ndry,grind,dry,1,3,2020\n")
    with pytest.warns(distmech.InputWarning, match="column 'year': the column is ignored, .* '2020'$"):
        value_of(tmp_path / "mill.yaml", scenario)


@pytest.mark.parametrize(
    "kind", ["auction", "constrained", "risk", "factored", "graphical", "decpomdp", "edicr", "decmdp", "population"]
)
def test_a_discount_of_zero_is_the_limit_of_small_ones(tmp_path, kind):
    text = (STORED / f"{kind}-1.yaml").read_text()
    if kind in ("edicr", "decmdp"):
        text = text.replace("    start:", "    discount: 1\n    start:")
    elif "discount" not in text:
        text += "discount: 1\n"
    results = []
    for discount in "0", "0.0000001":
        (path := tmp_path / "myopic.yaml").write_text(re.sub(r"discount: [0-9.]+", f"discount: {discount}", text))
        model = distmech.load(path)
        results.append(distmech.solve(model))
        distmech.simulate(model, results[-1], runs=20)
    assert results[0].value == pytest.approx(results[1].value, rel=1e-4, abs=1e-4)
    assert results[0].status == "optimal" or results[1].status != "optimal"


def test_with_a_discount_of_zero_only_the_first_step_counts(tmp_path):
    rows = [("a", "take", "a", 1, 2), ("a", "wait", "b", 1, 1), ("b", "take", "b", 1, 100)]
    mdp = MDP(rows, start="a", discount=0)
    assert distmech.solve(mdp).value == pytest.approx(2)
    later = distmech.Stream(0.5, rewards=[("b", "take", 3)])
    auction = distmech.Auction({}, {"one": distmech.Agent(mdp, streams=[later])})
    assert distmech.solve(auction, certificate=tmp_path / "proof.json").value == pytest.approx(1 + 3)
    assert distmech.verify(auction, tmp_path / "proof.json").accepted
    text = "discount: 0.9\nstates: 1\nactions: 1\nT: 0 identity\nR: 0 : 0 : 0 5"
    assert value_of(tmp_path / "one.mdp", text, discount=0) == pytest.approx(5)
