"""How long a table of agents takes to load, when they share a few models and when each has its own."""

from __future__ import annotations

import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from distmech.auction.model import Auction
from distmech.bench.isolation import isolated
from distmech.bench.report import BenchTable, Row, Settings
from distmech.core.errors import DistmechError
from distmech.files import load
from distmech.io.files import write_text

_STATES, _HORIZON = 5, 20
_SHARED, _FORMULAS, _OWN_ROWS = "three models", "their own numbers, by formulas", "their own rows of transitions"
_AGENTS = {_SHARED: 1_000_000, _FORMULAS: 100_000, _OWN_ROWS: 100_000}
_QUICK_SHARE = 1000


def fleet_loading(settings: Settings) -> BenchTable:
    rows: list[Row] = []
    for form, most in _AGENTS.items():
        agents = most // _QUICK_SHARE if settings.quick else most
        settings.announce(f"{agents:,} agents with {form}")
        with tempfile.TemporaryDirectory() as folder:
            seconds, peak = isolated(_seconds, _written(Path(folder), form, agents), agents)
        rows.append({"agents with": form, "agents": agents, "seconds": seconds, "peak MB": peak})
    return BenchTable("Processor seconds to load a table of agents with five states", rows)


def _seconds(scenario: Path, agents: int) -> float:
    began = time.process_time()
    model = load(scenario)
    seconds = time.process_time() - began
    if not isinstance(model, Auction) or len(model.agents) != agents:
        raise DistmechError(f"{scenario.name} did not load as it was written")
    return seconds


def _rows(stays: object, wears: object, price: object) -> Iterator[list[object]]:
    for state in range(_STATES):
        yield [state, "run", state, stays, state**2]
        yield [state, "run", min(state + 1, _STATES - 1), wears, state**2]
        yield [state, "repair", max(state - 2, 0), 0.8, price]
        yield [state, "repair", state, 0.2, price]
        yield [state, "replace", 0, 1, 30]


def _written(folder: Path, form: str, agents: int) -> Path:
    random = np.random.default_rng(0)
    wears = (random.choice([0.1, 0.2, 0.3], agents) if form == _SHARED else random.uniform(0.05, 0.4, agents)).round(4)
    prices = np.full(agents, 3.0) if form == _SHARED else random.uniform(1, 9, agents).round(3)
    numbers = list(enumerate(zip(wears.tolist(), prices.tolist(), strict=True)))
    model: dict[str, Any] = {"needs": {"repair": {"money": "price"}, "replace": {"money": 30}}}
    if form == _OWN_ROWS:
        own = ([f"a{at}", *row] for at, (wear, price) in numbers for row in _rows(round(1 - wear, 4), wear, price))
        lines = (",".join(map(str, row)) + "\n" for row in own)
        write_text(folder / "rows.csv", ["agent,state,action,next,probability,cost\n", *lines])
        model |= {"transitions": "rows.csv", "final": {str(_STATES - 1): "10 * wear"}}
    else:
        model["transitions"] = list(_rows("1 - wear", "wear", "price"))
    lines = (f"a{at},{at % _STATES},{wear},{price}\n" for at, (wear, price) in numbers)
    write_text(folder / "agents.csv", ["name,start,wear,price\n", *lines])
    scenario = {"format": 1, "kind": "auction", "horizon": _HORIZON, "minimize": True}
    scenario |= {"resources": {"money": {"supply": agents, "per_step": True}}}
    write_text(folder / "fleet.json", [json.dumps(scenario | {"models": {"asset": model}, "agents": "agents.csv"})])
    return folder / "fleet.json"
