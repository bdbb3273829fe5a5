import contextlib
import json
from pathlib import Path

import numpy as np
import pytest

import distmech
from distmech import GraphicalPolicy, InputError, domains
from distmech.files import read_result

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("name", ["result.json", "result.yaml", "result.json.gz"])
@pytest.mark.parametrize("model", [domains.delivery(agents=3, grid=2), domains.acyclic(agents=4)], ids=repr)
def test_a_result_loads_back_as_it_was(model, name, tmp_path):
    result = distmech.solve(model, compare=model.kind == "graphical")
    distmech.save(result, tmp_path / name)
    loaded = distmech.load_result(tmp_path / name)
    assert loaded == result
    assert loaded.to_dict() == result.to_dict()


@pytest.mark.parametrize("actions", [2, 10, 11, 256, 300])
def test_a_policy_written_as_a_table_loads_back(actions):
    table = np.random.default_rng(0).integers(actions, size=[3] * 7).astype(np.uint16)
    policy = GraphicalPolicy({f"a{n}": ("x", "y", "z") for n in range(7)}, tuple(map(str, range(actions))), table)
    assert "table" in policy.to_dict()
    assert GraphicalPolicy.from_dict(policy.to_dict()) == policy


@pytest.mark.parametrize("kind", ["auction", "graphical"])
def test_results_of_the_first_release_load_simulate_and_report(kind, tmp_path):
    model, result = distmech.load(STORED / f"{kind}-1.yaml"), distmech.load_result(STORED / f"{kind}-result-1.json")
    fresh = distmech.solve(model)
    assert result.value == pytest.approx(fresh.value)
    assert distmech.simulate(model, result, runs=500).value.agrees
    distmech.write_report(model, result, tmp_path / "page.html", runs=0)
    assert f"{result.value:,.2f}" in (tmp_path / "page.html").read_text()
    assert kind == "auction" or result.to_frame("policy").equals(fresh.to_frame("policy"))


def holds_all(opened, stored):
    """A later release may add keys, at any depth, but must change nothing that was stored."""
    if isinstance(stored, dict):
        return all(key in opened and holds_all(opened[key], each) for key, each in stored.items())
    return opened == stored


@pytest.mark.parametrize("name", ["risk", "factored", "decmdp", "game", "plan-game", "bilinear", "decpomdp", "edicr"])
def test_a_stored_result_opens_whole_and_earns_its_value_in_its_scenario(name):
    path = STORED / f"{name}-result-1.json"
    model, result = distmech.load(STORED / f"{name}-1.yaml"), distmech.load_result(path)
    assert holds_all(json.loads(json.dumps(result.to_dict())), json.loads(path.read_text()))
    assert distmech.simulate(model, result, runs=2000).value.agrees


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"format": 1', '"format": 2', "format 2 is unknown"),
        ('"kind": "graphical"', '"kind": "grafical"', "did you mean 'graphical'"),
        ('"optimal"', '"best"', "'status': unknown value 'best'"),
        ('"value": 0.0', '"value": NaN', "'agents': 'weather': 'value': this must be a finite number"),
        ('"step": 1,', "", "'weather': the key 'step' is missing"),
        ('{"dam": "low"}', '{"dam": "full"}', "rule 4: an earlier rule matches"),
        ('"dam": "full", "weather": "rain"', '"dam": "full", "weather": "rain", "x": "1", "y": "2"', None),
    ],
)
def test_a_damaged_result_names_the_place(old, new, words, tmp_path):
    text = (STORED / "graphical-result-1.json").read_text()
    assert old in text
    (tmp_path / "r.json").write_text(text.replace(old, new, 1))
    with pytest.raises(InputError, match=words or "watches 'x', which is not in the scenario"):
        distmech.simulate(distmech.load(STORED / "graphical-1.yaml"), distmech.load_result(tmp_path / "r.json"))


def places(data):
    for key, item in data.items() if isinstance(data, dict) else enumerate(data):
        yield data, key
        if isinstance(item, dict | list):
            yield from places(item)


@pytest.mark.parametrize("kind", ["auction", "graphical"])
def test_a_mutated_result_gives_a_page_or_a_clear_error(kind, tmp_path):
    model = distmech.load(STORED / f"{kind}-1.yaml")
    text, random, written = json.dumps(distmech.solve(model).to_dict()), np.random.default_rng(1), 0
    junk = [None, True, -1, 0, 1e308, -1e-300, 10**400, "", "x", [], [[]], {}, {"x": 1}]
    for _ in range(80):
        document = json.loads(text)
        spots = list(places(document))
        holder, key = spots[random.integers(len(spots))]
        if random.random() < 0.2:
            del holder[key]
        else:
            holder[key] = junk[random.integers(len(junk))]
        with contextlib.suppress(InputError):
            distmech.write_report(model, read_result(document), tmp_path / "page.html", runs=0)
            written += 1
    assert 0 < written < 60
