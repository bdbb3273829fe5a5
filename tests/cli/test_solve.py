import contextlib
import json
import os
import pty
import subprocess
import sys

import pytest

import distmech
from distmech.core.errors import ClusterError


def test_the_running_example_as_json_and_in_a_file(run, trucks, tmp_path):
    code, out, err = run("solve", trucks, "--json", "-o", tmp_path / "result.json")
    assert (code, err) == (0, "")
    assert out == (tmp_path / "result.json").read_text()
    result = json.loads(out)
    assert (result["status"], result["truthful"]) == ("optimal", True)
    assert result["value"] == pytest.approx(155.79, abs=0.005)
    assert result["agents"]["south"]["payment"] == pytest.approx(45.26, abs=0.005)


def test_the_running_example_as_a_table(run, trucks):
    code, out, _ = run("solve", trucks)
    assert code == 0
    assert ["south", "truck,", "forklift", "105.79", "45.26", "60.53"] in map(str.split, out.splitlines())
    assert "The payments are truthful" in out


def test_the_building_sites_share_workers_and_a_crane(run, trucks):
    result = json.loads(run("solve", trucks.with_name("building-sites.yaml"), "--json").out)
    # In expectation digging costs 20, or 12 if fast; building earns 60, or 81.25 by crane.
    assert result["value"] == pytest.approx((81.25 - 12) + (60 - 20 / 2) + (60 - 20))
    bundles = [agent["bundle"] for agent in result["agents"].values()]
    assert bundles == [{"worker": 5, "crane": 1}, {"worker": 3}, {"worker": 3}]


@pytest.fixture
def solver(monkeypatch):
    """Replace the solver by one that records its options and raises an error."""

    def install(error):
        calls = []

        def solve(model, **options):
            calls.append(options)
            raise error

        monkeypatch.setattr(distmech, "solve", solve)
        return calls

    return install


def test_options_reach_the_solver_and_a_lost_cluster_is_exit_1(run, trucks, solver):
    calls = solver(ClusterError("the cluster was lost"))
    options = "--time-limit 2 --gap 0.1 --seed 3 --workers 4 --address auto --method flat --no-payments"
    options += " --misbehave a=b=hang --reply-timeout 5 --mask"
    assert run("solve", trucks, *options.split()) == (1, "", "error: the cluster was lost\n")
    expected = {"time_limit": 2, "gap": 0.1, "seed": 3, "workers": 4, "address": "auto", "method": "flat"}
    expected |= {
        "misbehave": {"a=b": "hang"},
        "reply_timeout": 5,
        "mask": True,
        "restarts": None,
        "certificate": None,
        "checkpoint": None,
    }
    assert calls == [expected | {"payments": False, "compare": False, "progress": None}]


def test_an_interrupt_before_any_answer_is_exit_1(run, trucks, solver):
    solver(KeyboardInterrupt())
    code, out, err = run("solve", trucks)
    assert (code, out, err.strip()) == (1, "", "error: interrupted before there was an answer")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("missing/result.json", "its folder does not exist"),
        ("result.txt", "ends in .yaml, .yml or .json"),
        ("scenario.yaml", "is the scenario itself"),
        ("link.json", "is the scenario itself"),
    ],
)
def test_a_bad_destination_is_found_before_solving(run, trucks, tmp_path, solver, name, words):
    calls = solver(AssertionError())
    scenario = tmp_path / "scenario.yaml"
    scenario.write_bytes(trucks.read_bytes())
    (tmp_path / "link.json").symlink_to(scenario)
    code, _, err = run("solve", scenario, "-o", tmp_path / name)
    assert (code, calls) == (2, [])
    assert words in err
    assert scenario.read_bytes() == trucks.read_bytes()


def test_progress_goes_to_the_terminal_and_leaves_the_json_clean(trucks):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "distmech", "solve", trucks, "--json"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):  # Linux reports the terminal's closing as an error.
            while piece := os.read(screen, 4096):
                shown += piece
        result = json.load(process.stdout)
    os.close(screen)
    assert b"loading" in shown
    assert result["status"] == "optimal"
