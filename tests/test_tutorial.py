"""The commands in the tutorial and the README run as written, and print what the pages show."""

import csv
import re
import shlex
import shutil
from pathlib import Path

import pytest

from distmech.cli import main

ROOT = Path(__file__).parents[1]
TUTORIAL = (ROOT / "docs/guide/tutorial.md").read_text()
DEPOTS = ROOT / "scenarios" / "depots"
VARIES = re.compile(r"\.\.\.|[\d.,]+ s\b.*")
"""A line that stands for others, or gives a time."""


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page, re.DOTALL | re.MULTILINE)


def commands(block):
    """Each command's arguments, with the lines shown under it if it has a prompt."""
    for prompt, command, shown in re.findall(
        r"^(\$ )?distmech (.*)\n((?:(?!\$ |distmech ).*\n)*)", block, re.MULTILINE
    ):
        yield shlex.split(command, comments=True), shown.splitlines() if prompt else []


@pytest.mark.parametrize("page", ["docs/guide/tutorial.md", "README.md"])
def test_the_commands_and_examples_run_in_order(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)
    ran = 0
    for language, block in blocks((ROOT / page).read_text()):
        if language == "python":
            exec(block, {})
        for arguments, shown in commands(block):
            with pytest.raises(SystemExit) as ended:
                main(arguments)
            printed, errors = capsys.readouterr()
            assert (ended.value.code, errors) == (0, ""), arguments
            rest = iter(printed.splitlines())
            for line in shown:
                assert not line or VARIES.fullmatch(line) or line in rest, f"{line}\nis not next in\n{printed}"
            assert "-o" not in arguments or Path(arguments[arguments.index("-o") + 1]).stat().st_size
            ran += 1
    assert ran


def test_the_readme_names_only_targets_that_make_has():
    named = {
        target
        for _, block in blocks((ROOT / "README.md").read_text())
        for target in re.findall(r"(?m)^make (\w+)", block)
    }
    assert named
    assert named <= set(re.findall(r"(?m)^(\w+):", (ROOT / "Makefile").read_text()))


def test_the_tutorial_shows_the_files_as_they_are():
    (scenario,) = (block for language, block in blocks(TUTORIAL) if language == "yaml")
    assert (DEPOTS / "depots.yaml").read_text().endswith(scenario)
    saved = [row for table in DEPOTS.glob("*.csv") for row in csv.reader(table.read_text().splitlines())]
    shown = [[cell.strip() for cell in row.split("|")] for row in re.findall(r"(?m)^\|(?! ---)(.*)\|$", TUTORIAL)]
    assert len(shown) > 10
    assert [row for row in shown if row not in saved] == []


def test_the_examples_on_results_run(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)
    for language, block in blocks((ROOT / "docs/guide/results.md").read_text()):
        if language == "python":
            exec(block, {})
    assert "<h1>Trucks</h1>" in Path("report.html").read_text()
