"""The manual's examples run as written and print what it shows, and its links lead somewhere."""

import csv
import re
import shlex
import shutil
from pathlib import Path

import pytest

import distmech
from distmech.cli import main

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
GUIDE = [ROOT / "README.md", *sorted((DOCS / "guide").glob("*.md"))]
FENCE = re.compile(r'^```(\w*)(?: title="([^"]*)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
"""A block that is not indented. The indented ones are steps that need a real cluster."""
VARIES = re.compile(r"\.\.\.|[\d.,]+ s\b.*")
"""A line that stands for others, or gives a time."""


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture
def beside_the_scenarios(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)


def commands(block):
    """Each command's arguments, with the lines shown under it if it has a prompt."""
    found = re.findall(r"^(\$ )?distmech (.*)\n((?:(?!\$ |distmech ).*\n)*)", block.replace("\\\n", ""), re.MULTILINE)
    for prompt, command, shown in found:
        yield shlex.split(command, comments=True), shown.splitlines() if prompt else []


def printed_by(arguments, capsys):
    capsys.readouterr()
    with pytest.raises(SystemExit) as ended:
        main(arguments)
    printed, errors = capsys.readouterr()
    assert ended.value.code == 0, (arguments, errors)
    assert "-o" not in arguments or Path(arguments[arguments.index("-o") + 1]).stat().st_size
    return printed, errors


def check_shown(shown, printed, errors):
    """The lines shown come in that order, on each of the two streams, and no warning is left out."""
    streams = [iter(printed.splitlines()), iter(errors.splitlines())]
    for line in shown:
        stream = streams[line in errors.splitlines()]
        assert not line or VARIES.fullmatch(line) or line in stream, f"{line}\nis not next in\n{errors}{printed}"
    assert "warning: " not in errors or any(line.startswith("warning: ") for line in shown), errors


@pytest.mark.usefixtures("beside_the_scenarios")
@pytest.mark.parametrize("page", GUIDE, ids=name_of)
def test_a_pages_examples_run_in_order(page, capsys, monkeypatch, borrowed_cluster):
    monkeypatch.setattr(distmech, "Cluster", borrowed_cluster)
    names, ran = {}, 0
    for language, title, block in FENCE.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(block, encoding="utf-8")
        elif language == "python":
            capsys.readouterr()
            exec(block, names)
            check_shown(re.findall(r"(?m)^print\(.*\)  # (.*)", block), *capsys.readouterr())
            ran += 1
        else:
            for arguments, shown in commands(block):
                check_shown(shown, *printed_by(arguments, capsys))
                ran += 1
    assert ran


@pytest.mark.usefixtures("beside_the_scenarios")
def test_the_commands_in_the_cheating_scenario_agree(capsys):
    found = re.findall(r"^#   distmech (.*?)(?:  .*)?$", Path("scenarios/cheating.yaml").read_text(), re.MULTILINE)
    tables = set()
    for command in found:
        printed, _ = printed_by(shlex.split(command), capsys)
        assert ("Caught" in printed) == ("--misbehave" in command)
        tables |= {printed.partition("\n\n")[0]} if command.startswith("solve") else set()
    assert (len(found), len(tables)) == (6, 1)


def test_the_readme_names_only_targets_that_make_has():
    named = set(re.findall(r"(?m)(?:^|`)make ([\w-]+)", (ROOT / "README.md").read_text(encoding="utf-8")))
    assert named
    assert named <= set(re.findall(r"(?m)^([\w-]+):", (ROOT / "Makefile").read_text()))


def test_the_tutorial_shows_the_files_as_they_are():
    tutorial, depots = (DOCS / "guide/tutorial.md").read_text(encoding="utf-8"), ROOT / "scenarios/depots"
    (scenario,) = (block for language, _, block in FENCE.findall(tutorial) if language == "yaml")
    assert (depots / "depots.yaml").read_text().endswith(scenario)
    saved = [row for table in depots.glob("*.csv") for row in csv.reader(table.read_text().splitlines())]
    shown = [[cell.strip() for cell in row.split("|")] for row in re.findall(r"(?m)^\|(?! ---)(.*)\|$", tutorial)]
    assert len(shown) > 10
    assert [row for row in shown if row not in saved] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files_and_headings(page):
    for target, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if heading:
            titles = re.findall(r"(?m)^#+ (.*)", prose(linked))
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], heading


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def test_the_front_page_links_to_every_page():
    linked = set(re.findall(r"\]\(([^)#]*)", prose(DOCS / "index.md")))
    assert {page.relative_to(DOCS).as_posix() for page in DOCS.glob("*/*.md")} - linked == set()
