"""Every table fits a terminal of 80 columns, and loses nothing by it."""

import random
from pathlib import Path

import pytest
from rich.cells import cell_len

import distmech
from distmech import domains
from distmech.kinds import KINDS
from distmech.output.terminal import show
from distmech.output.terminal_tables import listing

STORED = Path(__file__).parents[1] / "stored"


def widest_table(text):
    """A table's rule is as wide as the table."""
    return max((cell_len(line) for line in text.splitlines() if "──" in line), default=0)


@pytest.mark.parametrize("seed", range(30))
def test_any_table_fits_with_every_figure_and_letter(capsys, seed):
    draw = random.Random(seed)
    is_text = [True] + [draw.random() < 0.3 for _ in range(draw.randint(1, 14))]
    titles = [" ".join(["title"] * draw.randint(1, 4)) for _ in is_text]
    rows = [
        [draw.choice(["名", "q", "q "]) * draw.randint(1, 60) if text else draw.randrange(10**11) for text in is_text]
        for _ in range(3)
    ]
    show([listing(titles, rows[:2], total=rows[2])])
    out = capsys.readouterr().out
    assert max(map(cell_len, out.splitlines())) <= 80
    assert {f"{cell:,}" for row in rows for cell in row if isinstance(cell, int)} <= set(out.split())
    parts = out.count("\n\n") + 1
    written = "".join(row[0] * parts + "".join(map(str, row[1:])) for row in rows)
    assert [out.count(letter) for letter in "名q"] == [written.count(letter) for letter in "名q"]


@pytest.mark.parametrize("kind", [*KINDS, "constrained", "risk"])
def test_each_kind_fits(run, tmp_path, kind):
    scenario, result = STORED / f"{kind}-1.yaml", tmp_path / "result.json"
    solved = run("solve", scenario, "-o", result)
    simulated = run("simulate", scenario, result, "--runs", 20, "--steps", 20)
    assert widest_table(solved.out) <= 80
    assert 0 < widest_table(simulated.out) <= 80


def test_the_questions_fit(run, tmp_path):
    scenario, result = STORED.parents[1] / "scenarios" / "bookings.yaml", tmp_path / "result.json"
    (tmp_path / "states.csv").write_text("agent,state\nmalaria,sampled\nsoil,sequenced\n")
    (tmp_path / "rule.csv").write_text("state,action\nsampled,sequence\n")
    for command, *arguments in (
        ("solve", "-o", result),
        ("explain", result),
        ("sweep", "--supply", "sequencer=0:1"),
        ("decide", result, "--states", tmp_path / "states.csv"),
        ("simulate", result, "--runs", 10),
        ("simulate", result, "--runs", 10, "--rule", tmp_path / "rule.csv"),
    ):
        assert 0 < widest_table(run(command, scenario, *arguments).out) <= 80, command


def test_large_bundles_fit(run, tmp_path):
    distmech.save(domains.delivery(agents=3, grid=4, resources=30, per_action=8, supply=1), tmp_path / "wide.json")
    assert 70 < widest_table(run("solve", tmp_path / "wide.json").out) <= 80


def test_a_benchmark_fits(capsys):
    from distmech.bench.report import BenchTable, Report
    from distmech.cli.bench import _display

    show(_display(Report("wide", [BenchTable("Wide", [{f"solver number {at}": 1234.0 for at in range(20)}])], [])))
    out = capsys.readouterr().out
    assert 0 < widest_table(out) <= 80
    assert out.count("1,234") >= 20
