"""How long files take to load, from the bytes to a validated model, and how that grows with their rows."""

from __future__ import annotations

import csv
import json
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from distmech.auction.model import Agent, Auction
from distmech.bench.fleet_loading import fleet_loading
from distmech.bench.isolation import isolated
from distmech.bench.mdp_families import scattered
from distmech.bench.report import BenchTable, Finding, Row, Settings
from distmech.core.errors import DistmechError
from distmech.files import load, save
from distmech.io.files import write_text
from distmech.mdp.model import MDP
from distmech.mdp.transitions import COLUMNS

_ROWS_A_STATE = 20
_FEW_SECONDS = 5
_MOST_GROWTH = 13


def loading(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    most = 10_000 if settings.quick else 1_000_000
    rows: list[Row] = []
    findings = []
    for name in ["rows.csv", "model.yaml"] if settings.quick else _WRITERS:
        # Writing a workbook of a million rows takes minutes.
        size = most // 10 if name.endswith(".xlsx") else most
        settings.announce(f"{name}, {size // 10:,} and {size:,} rows")
        with tempfile.TemporaryDirectory() as folder:
            small, _ = isolated(_seconds, _written(Path(folder, name), size // 10), size // 10, 3)
            large, peak = isolated(_seconds, _written(Path(folder, name), size), size, 1)
            megabytes = Path(folder, name).stat().st_size / 1e6
            bare = isolated(_split_only, Path(folder, name))[0] if name == "rows.csv" else None
        row: Row = {"file": name, "rows": size, "MB": megabytes, "seconds": large, "a tenth of the rows": small}
        rows.append(row | {"growth": large / small, "peak MB": peak, "over csv.reader alone": bare and large / bare})
        if name.endswith(".csv"):
            findings.append(Finding(f"seconds for {size:,} rows of {name}", large, most=_FEW_SECONDS))
        findings.append(Finding(f"growth in time for ten times the rows of {name}", large / small, most=_MOST_GROWTH))
    return [BenchTable("Processor seconds to load one MDP", rows), fleet_loading(settings)], findings


def _seconds(scenario: Path, rows: int, repeats: int) -> float:
    import openpyxl  # noqa: F401

    from distmech.io import yaml_reader  # noqa: F401

    times = []
    for _ in range(repeats):
        began = time.process_time()
        model = load(scenario)
        times.append(time.process_time() - began)
    assert isinstance(model, Auction)
    (agent,) = model.agents.values()
    if not isinstance(agent, Agent) or len(agent.mdp.states) != rows // _ROWS_A_STATE:
        raise DistmechError(f"{scenario.name} did not load as it was written")
    return sum(times) / repeats


def _split_only(table: Path) -> float:
    began = time.process_time()
    with table.open(newline="") as stream:
        sum(map(len, csv.reader(stream)))
    return time.process_time() - began


def _written(path: Path, rows: int) -> Path:
    """Write a random MDP, with every digit of its numbers, and give the file to load."""
    _WRITERS[path.name](path, scattered(rows // _ROWS_A_STATE).mdp())
    if path.name.startswith("model"):
        return path
    agent = {"discount": 0.95, "start": "0", "transitions": path.name}
    write_text(
        scenario := path.with_name("a.json"), [json.dumps({"format": 1, "kind": "auction", "agents": {"a": agent}})]
    )
    return scenario


def _lines(mdp: MDP, delimiter: str) -> Iterator[str]:
    return (delimiter.join(map(str, row)) + "\n" for row in [COLUMNS, *mdp.transitions])


def _workbook(path: Path, mdp: MDP) -> None:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [COLUMNS, *mdp.transitions]:
        sheet.append(row)
    book.save(path)


def _cassandra(path: Path, mdp: MDP) -> None:
    rows = mdp.transitions
    rewards = {(action, state): reward for state, action, _, _, reward in rows}
    lines = [f"discount: {mdp.discount}\nvalues: reward\nstates: {len(mdp.states)}\nactions: {len(mdp.actions)}\n"]
    lines += [f"T: {action} : {state} : {successor} {chance}\n" for state, action, successor, chance, _ in rows]
    write_text(path, lines + [f"R: {action} : {state} : * {reward}\n" for (action, state), reward in rewards.items()])


def _scenario(path: Path, mdp: MDP) -> None:
    save(mdp._started("0"), path)


_WRITERS: dict[str, Callable[[Path, MDP], None]] = {
    "rows.csv": lambda path, mdp: write_text(path, _lines(mdp, ",")),
    "decimal-commas.csv": lambda path, mdp: write_text(path, (line.replace(".", ",") for line in _lines(mdp, ";"))),
    "model.json": _scenario,
    "model.yaml": _scenario,
    "model.mdp": _cassandra,
    "rows.xlsx": _workbook,
}
