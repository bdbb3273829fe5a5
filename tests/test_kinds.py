"""The table of kinds: a new kind needs one line in it, and a kind's parts are imported only when they are needed."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import jsonschema
import numpy as np
import pytest
from rich.text import Text

import distmech
from distmech.cli import main
from distmech.core.gate import Evidence, certify
from distmech.core.result import Model, Result, Stats
from distmech.core.table import Table
from distmech.io.document import fields
from distmech.io.schema import NUMBER, KindSchema, by_name, keys
from distmech.kinds import (
    KINDS,
    ForeignFormat,
    Kind,
    KindSolver,
    PageView,
    ScenarioFormat,
    Simulator,
    TerminalView,
    kind_named,
)
from distmech.output.blocks import section, table
from distmech.output.experiment import Experiment, Measure, check_names

SCENARIOS = Path(__file__).parents[1] / "scenarios"


@dataclass(frozen=True)
class Bandit(Model["BanditResult"]):
    """A whole kind of scenario: pull one arm, which pays 1 with a known chance."""

    kind: ClassVar[str] = "bandit"
    arms: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class BanditResult(Result):
    kind: ClassVar[str] = "bandit"
    arm: str


def read_bandit(document, folder):
    return Bandit(dict(fields(document, required=("format", "kind", "arms"))["arms"]))


def read_arms(text, options):
    options.only("a list of arms")
    return Bandit({name: float(chance) for _, name, chance in map(str.split, text.splitlines())})


def run_bandit(pool, control, model, options):
    arm = max(model.arms, key=model.arms.get)
    best = model.arms[arm]
    claim = certify(Evidence(value=best, error=0, magnitude=best, bound=best), options.gap)
    return BanditResult(**claim, stats=Stats(seconds=0.0), arm=arm)


def check(model, result):
    check_names("arm", model.arms, {*model.arms, result.arm})


def prepare(model, result, steps):
    def draw(runs, random):
        return np.array([random.random(runs) < model.arms[result.arm]])

    return Experiment(measures=[Measure("value", planned=result.value)], draw=draw, steps=1, width=1)


def choice(result):
    return Table(("arm", "chance"), [(result.arm, result.value)])


class BanditKind(Kind[Bandit, BanditResult]):
    def classes(self):
        return Bandit, BanditResult

    def files(self):
        return ScenarioFormat(read_bandit, lambda model: {"arms": model.arms})

    def schema(self):
        return KindSchema(keys("arms", arms=by_name(NUMBER)))

    def solver(self):
        return KindSolver(["greedy"], run_bandit)

    def simulator(self):
        return Simulator(check, prepare)

    def page(self):
        return PageView("One pull", {"choice": choice}, lambda model, result: [section("Arm", table(*choice(result)))])

    def terminal(self):
        return TerminalView(lambda model: {"arms": len(model.arms)}, lambda result, most: [Text(f"Pull {result.arm}.")])

    def foreign_formats(self):
        return [ForeignFormat([".arms"], r"^arm ", read_arms)]


KIND = BanditKind()
BANDIT = Bandit({"left": 0.25, "right": 0.75})


@pytest.fixture
def scenario(monkeypatch, tmp_path):
    monkeypatch.setitem(KINDS, "bandit", __name__)  # The one line.
    monkeypatch.chdir(tmp_path)
    Path("bandit.yaml").write_text("format: 1\nkind: bandit\narms: {left: 0.25, right: 0.75}\n")
    return "bandit.yaml"


def test_a_new_kind_is_loaded_solved_saved_simulated_and_reported(scenario):
    model = distmech.load(scenario)
    result = distmech.solve(model)
    assert (model, result.status, result.arm, result.value) == (BANDIT, "optimal", "right", 0.75)
    distmech.save(model, "again.json")
    distmech.save(result, "result.yaml")
    assert (distmech.load("again.json"), distmech.load_result("result.yaml")) == (model, result)
    assert distmech.simulate(model, result).value.mean == pytest.approx(0.75, abs=0.02)
    distmech.write_report(model, result, "page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("One pull", ">right<", "<h2>Simulation"))
    assert ">right<" in result._repr_html_()


@pytest.mark.parametrize("name", ["known.arms", "unknown.txt"])
def test_a_new_kind_brings_a_foreign_format(scenario, name):
    Path(name).write_text("arm left 0.25\narm right 0.75\n")
    assert distmech.load(name) == BANDIT


def test_every_command_knows_a_new_kind(scenario, capsys):
    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as ended:
            main(arguments)
        assert ended.value.code == code
        return "".join(capsys.readouterr())

    assert "a valid bandit scenario with 2 arms" in run("check", scenario)
    assert "Pull right." in run("solve", scenario, "-o", "result.json")
    assert json.loads(run("simulate", scenario, "result.json", "--json"))["scenario"] == "bandit"
    assert run("table", "result.json") == '"arm","chance"\n"right",0.75\n'
    run("report", scenario, "result.json", "-o", "page.html")
    assert "One pull" in Path("page.html").read_text(encoding="utf-8")
    run("export", scenario, "-o", "again.json")
    validator, saved = jsonschema.Draft7Validator(json.loads(run("schema"))), json.loads(Path("again.json").read_text())
    assert validator.is_valid(saved)
    assert not validator.is_valid(saved | {"arms": ["left"]})
    assert "only an auction can be exported" in run("export", scenario, "-o", "a.mps", code=2)
    assert "only an auction has a certificate" in run("verify", scenario, "result.json", code=2)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "gredy"}, "unknown method 'gredy'"),
        ({"mask": True}, "^mask is for auctions$"),
        ({"checkpoint": "work"}, "^a checkpoint is for auctions$"),
        ({"compare": True}, "^compare is for graphical models, which have a selfish and a social objective$"),
    ],
)
def test_an_option_of_another_kind_is_refused(scenario, keywords, message):
    with pytest.raises(distmech.InputError, match=message):
        distmech.solve(BANDIT, **keywords)


def test_a_result_of_another_model_is_refused(scenario):
    with pytest.raises(distmech.InputError, match="does not belong to this scenario"):
        distmech.simulate(Bandit({"only": 1.0}), distmech.solve(BANDIT))


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_has_every_part_under_its_own_name(name):
    kind = kind_named(name)
    assert [each.kind for each in kind.classes()] == [name, name]
    assert all([kind.files(), kind.schema(), kind.solver().methods, kind.simulator(), kind.page(), kind.terminal()])


def modules_after(code):
    script = f"import sys, distmech\n{code}\nprint(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )


def test_the_table_itself_loads_no_model_and_no_numerical_library():
    loaded = modules_after("from distmech.kinds import all_kinds\n[kind.foreign_formats() for kind in all_kinds()]")
    assert loaded >= set(KINDS.values())
    assert not loaded & {"numpy", "distmech.auction.model", "distmech.planning.game.model"}


def test_a_solve_loads_no_view_and_no_other_kind():
    loaded = modules_after(f"distmech.solve(distmech.load({str(SCENARIOS / 'trucks.yaml')!r}))")
    assert "distmech.auction.solve" in loaded
    unwanted = ("distmech.planning", "distmech.output.page", "distmech.output.blocks", "distmech.output.simulate")
    assert [name for name in loaded if name.startswith(unwanted) or name.endswith((".report", ".terminal"))] == []
    assert not loaded & {"ray", "rich"}
