"""The Unicode spellings of a name are one name, in every sort of file and in Python."""

import hashlib
import json
import re
import unicodedata
from pathlib import Path

import numpy as np
import pytest

import distmech
from distmech import MDP, Agent, Auction, Resource
from distmech.auction.fingerprint import agent_fingerprint

STORED = Path(__file__).parents[1] / "stored"
WHOLE, SPLIT = "\u00e9", "e\u0301"
ROWS = [
    ["cold", "heat", f"brul{WHOLE}", 1, -1],
    [f"brul{SPLIT}", f"saut{WHOLE}", f"brul{WHOLE}", 0.5, 4],
    [f"brul{WHOLE}", f"saut{SPLIT}", f"brul{SPLIT}", 0.5, 4],
]
WORTH = -1 + 0.5 * 4 / (1 - 0.5)


def test_in_python():
    mdp = MDP(ROWS, start="cold", discount=0.5, idle=0)
    agent = Agent(mdp, needs={f"saut{SPLIT}": {f"po{SPLIT}le": 1}})
    result = distmech.solve(Auction({f"po{WHOLE}le": Resource(1)}, {f"Ren{SPLIT}": agent}))
    assert result.value == pytest.approx(WORTH)
    assert result.agents[f"Ren{WHOLE}"].policy[f"brul{WHOLE}"] == {f"saut{WHOLE}": 1}
    assert MDP(ROWS, start={f"brul{SPLIT}": 1.0}, discount=0.5).start == {f"brul{WHOLE}": 1}
    with pytest.raises(distmech.InputError, match="twice"):
        Auction({}, {f"Ren{SPLIT}": Agent(mdp), f"Ren{WHOLE}": Agent(mdp)})


@pytest.mark.parametrize("name", ["escaped.json", "raw.json", "escaped.yaml", "raw.yaml"])
def test_in_a_scenario_with_a_shared_model(tmp_path, name):
    model = {"discount": 0.5, "start": "cold", "idle": 0, "transitions": ROWS}
    agents = {"chef": {"model": f"caf{SPLIT}"}}
    document = {"format": 1, "kind": "auction", "models": {f"caf{WHOLE}": model}, "agents": agents}
    (tmp_path / name).write_text(json.dumps(document, ensure_ascii="escaped" in name), encoding="utf-8")
    assert distmech.solve(distmech.load(tmp_path / name)).value == pytest.approx(WORTH)


def test_in_cassandras_format(tmp_path):
    text = f"discount: 0.5\nstates: {WHOLE}\nactions: {SPLIT}\nT: {WHOLE} : {SPLIT} : {WHOLE} 1\nR: * : {SPLIT} : * 3"
    (tmp_path / "one.mdp").write_text(text, encoding="utf-8")
    assert distmech.solve(distmech.load(tmp_path / "one.mdp")).value == pytest.approx(6)


@pytest.mark.parametrize("kind", ["auction", "constrained", "decmdp", "decpomdp", "edicr", "factored", "graphical"])
def test_in_every_kind(tmp_path, kind):
    """Each name of an agent, and of the first state that is a start, gets an accent, stored in the two ways in turn."""
    text = (STORED / f"{kind}-1.yaml").read_text()
    model = distmech.load(STORED / f"{kind}-1.yaml")
    start = re.search(r"start: \{?([a-z]\w*)", text)
    for name in [*model.agents, *([start[1]] if start else [])]:
        pieces = re.split(rf"(?<![\w-]){name}(?![\w-])", text)
        text = "".join(f"{piece}{name}{(WHOLE, SPLIT)[at % 2]}" for at, piece in enumerate(pieces[:-1])) + pieces[-1]
    assert WHOLE in text
    assert SPLIT in text or kind == "decpomdp"
    (tmp_path / "accents.yaml").write_text(text, encoding="utf-8")
    assert distmech.solve(distmech.load(tmp_path / "accents.yaml")).value == pytest.approx(distmech.solve(model).value)


def test_a_path_keeps_its_spelling(tmp_path):
    (tmp_path / f"caf{SPLIT}.csv").write_text("state,action,next,probability,reward\na,go,a,1,1\n")
    agent = f"{{discount: 0.5, start: a, transitions: caf{SPLIT}.csv}}"
    (tmp_path / "one.yaml").write_text(f"format: 1\nkind: auction\nagents: {{one: {agent}}}", encoding="utf-8")
    assert distmech.solve(distmech.load(tmp_path / "one.yaml")).value == pytest.approx(2)


def test_a_fingerprint_is_that_of_the_names_as_typed():
    """Stored certificates and checkpoints hold it."""
    agent = Agent(MDP([[SPLIT, "go", SPLIT, 1, 2]], start=SPLIT, discount=0.5))
    keys = json.dumps([[SPLIT], [], ["go"], 0.5, None, {SPLIT: 1.0}, {}, {}])
    assert (
        agent_fingerprint(agent)
        == hashlib.sha256(keys.encode() + np.array([0, 0, 0, 1, 2], "<f8").tobytes()).hexdigest()
    )


def test_results_and_certificates_with_split_accents_still_fit(tmp_path):
    rows = [[unicodedata.normalize("NFD", cell) if isinstance(cell, str) else cell for cell in row] for row in ROWS]
    agent = Agent(MDP(rows, start="cold", discount=0.5, idle=0), needs={f"saut{SPLIT}": {f"po{SPLIT}le": 1}})
    auction = Auction({f"po{SPLIT}le": Resource(1)}, {f"Ren{SPLIT}": agent})
    distmech.save(distmech.solve(auction, certificate=tmp_path / "proof.json"), tmp_path / "result.json")
    for path in tmp_path / "proof.json", tmp_path / "result.json":
        text = json.dumps(json.loads(path.read_text(encoding="utf-8")), ensure_ascii=False)
        path.write_text(json.dumps(json.loads(unicodedata.normalize("NFD", text))))
    distmech.save(auction, tmp_path / "saved.yaml")
    saved = distmech.load(tmp_path / "saved.yaml")
    assert distmech.verify(saved, tmp_path / "proof.json").accepted
    assert distmech.load_result(tmp_path / "result.json").agents.keys() == saved.agents.keys()
    distmech.simulate(saved, distmech.load_result(tmp_path / "result.json"), runs=10)
