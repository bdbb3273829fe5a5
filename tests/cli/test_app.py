import json
import os
import subprocess
import sys
from importlib.metadata import version

import pytest


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "distmech", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "generate" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "ray", "highspy"}


def test_version(run):
    assert run("--version") == (0, f"distmech {version('distmech')}\n", "")


def test_check_summarises(run, trucks):
    assert "2 agents, 3 resources, 6 states, 16 state-action pairs" in run("check", trucks).out
    sizes = {"agents": 2, "resources": 3, "states": 6, "state_action_pairs": 16}
    assert json.loads(run("check", trucks, "--json").out) == {"format": 1, "kind": "auction", **sizes}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve"], "distmech solve --help"),
        (["solve", "a.yaml", "--gap", "small"], "--gap"),
        (["check", "a.yaml", "--\x1b[2J"], "[2J"),
        (["check", "[red]\x1b[2J\n.yaml", "--json"], "[red]\\x1b[2J\\n.yaml: cannot be read"),
    ],
)
def test_bad_input_is_one_plain_line_and_exit_2(run, arguments, words):
    code, out, err = run(*arguments)
    assert (code, out) == (2, "")
    assert words in err
    assert err.removesuffix("\n").isprintable()


def test_a_closed_pipe_is_quiet(trucks):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([sys.executable, "-m", "distmech", "check", trucks], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")
