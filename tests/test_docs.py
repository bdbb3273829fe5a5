"""The manual's examples run as written, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from distmech.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = ["auctions", "own-agents", "trust", "constraints", "factored", "bilinear", "decpomdp", "edicr", "population"]


@pytest.fixture(autouse=True)
def beside_the_scenarios(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_python_examples_run(page):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "guide" / f"{page}.md").read_text(), re.DOTALL)
    assert examples
    exec("\n".join(examples), {})


def test_the_commands_in_the_cheating_scenario_agree(capsys):
    commands = re.findall(r"^#   distmech (.*?)(?:  .*)?$", Path("scenarios/cheating.yaml").read_text(), re.MULTILINE)
    tables = set()
    for command in commands:
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(command))
        printed = capsys.readouterr().out
        assert ended.value.code == 0
        assert ("Caught" in printed) == ("--misbehave" in command)
        tables |= {printed.partition("\n\n")[0]} if command.startswith("solve") else set()
    assert (len(commands), len(tables)) == (6, 1)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], heading
