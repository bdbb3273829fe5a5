"""The three kinds as users meet them: files, errors, commands, simulations and reports."""

import json
from pathlib import Path

import pytest

import distmech
from distmech import Bilinear, BilinearSide, Game, InputError, bench
from distmech.cli import main
from distmech.domains.coordination import rovers

SCENARIOS = Path(__file__).parents[3] / "scenarios"
BY_HAND = {
    "survey-drones": 2.4 + 2.7 + 6 * 0.8 * 0.9,
    "shared-channel": 0.9,
    "inspection": -0.6,
    "patrol": 4.45 + 5 / 3,
    "product-launch": 2 * 4 + 1.1 * 4 * 4,
}


def command(capsys, *words):
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, words)))
    printed = capsys.readouterr()
    return ended.value.code, printed.out + printed.err


@pytest.mark.parametrize("name", BY_HAND)
def test_a_scenario_goes_through_every_command(name, tmp_path, capsys):
    scenario, saved, copy = SCENARIOS / f"{name}.yaml", tmp_path / "result.json", tmp_path / "copy.yaml"
    distmech.save(distmech.load(scenario), copy)
    assert command(capsys, "check", copy)[0] == command(capsys, "solve", copy, "-o", saved)[0] == 0
    model, result = distmech.load(scenario), distmech.load_result(saved)
    assert (result.status, result.value) == ("optimal", pytest.approx(BY_HAND[name]))
    assert distmech.simulate(model, result, runs=500, steps=100).value.agrees
    assert command(capsys, "report", scenario, saved, "-o", tmp_path / "page.html")[0] == 0
    assert len(result.to_frame(result.table_names[0]))


def test_check_gives_the_dimension_and_the_offline_bound(tmp_path, capsys):
    command(capsys, "generate", "rovers", "--shared", 3, "-o", tmp_path / "rovers.json")
    facts = json.loads(command(capsys, "check", tmp_path / "rovers.json", "--json")[1])
    halves = sum(each.reward for each in rovers(shared=3).joint_rewards) / 2
    assert (facts["dimension"], facts["offline_error"]) == (3, pytest.approx(halves, rel=2e-3))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: BilinearSide([1, 1], at_most=([[1, 0]], [1]), names=["a", "b"]), "unbounded: variable 'b'"),
        (lambda: BilinearSide([1]), "unbounded"),
        (lambda: BilinearSide([1, 1], equal=([[1]], [1])), "equal: matrix: row 1 must have 2 numbers"),
        (lambda: Game([[[1, 2]], [[1], [2]]]), "second matrix must have 1 row"),
        (lambda: Game([[[1, float("nan")]], [[1, 2]]]), "finite"),
        (lambda: Game(), "either"),
        (lambda: distmech.solve(Game([[[1]], [[1]]]), method="c1"), "not for `kind: game`"),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(InputError, match=words):
        build()


def test_an_infeasible_program_has_no_answer(tmp_path, capsys):
    none, some = (BilinearSide([1], at_most=([[1]], [most])) for most in (-1, 1))
    distmech.save(Bilinear(none, some, coupling=[[1]]), tmp_path / "none.yaml")
    code, printed = command(capsys, "solve", tmp_path / "none.yaml")
    assert (code, printed.split(":")[0]) == (1, "Infeasible")


def test_an_error_in_a_file_gives_its_line(tmp_path, capsys):
    text = (SCENARIOS / "survey-drones.yaml").read_text().replace("south: [[lake,", "south: [[lakes,")
    (tmp_path / "bad.yaml").write_text(text)
    code, printed = command(capsys, "check", tmp_path / "bad.yaml")
    assert code == 2
    assert f"line {len(text.splitlines()) - 1}: joint_rewards, entry 2: agent 'south': unknown state" in printed


def test_the_quick_suite_agrees_with_scip():
    report = bench.run("rovers", quick=True, seeds=1)
    assert all(table.rows for table in report.tables)
    assert {each.name: each.measured for each in report.findings}["answers that contradict SCIP's"] == 0
