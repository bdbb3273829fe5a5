"""The table of suites."""

from __future__ import annotations

import importlib
import numbers
import os
import platform
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path

from distmech.bench.report import Report, Settings
from distmech.core.errors import InputError, as_number, quoted, unknown

SUITES = {
    "families": "distmech.bench.families:families",
    "periods": "distmech.bench.periods:periods",
    "thesis": "distmech.bench.contests:thesis",
    "hard": "distmech.bench.contests:hard",
    "sweeps": "distmech.bench.contests:sweeps",
    "payments": "distmech.bench.scaling:payments",
    "growth": "distmech.bench.scaling:growth",
    "supply-sweep": "distmech.bench.supply_sweep:supply_sweep",
    "scale-out": "distmech.bench.scale_out:scale_out",
    "faults": "distmech.bench.trust:faults",
    "trust": "distmech.bench.trust:trust",
    "graphical": "distmech.bench.graphical:graphical",
    "consumable": "distmech.bench.consumable:consumable",
    "mdp": "distmech.bench.mdp:mdp",
    "cats": "distmech.bench.cats:cats",
    "loading": "distmech.bench.loading:loading",
    "factored": "distmech.bench.factored:factored",
    "rovers": "distmech.bench.rovers:rovers",
    "decpomdp": "distmech.bench.decpomdp:decpomdp",
    "edicr": "distmech.bench.edicr:edicr",
    "population": "distmech.bench.population:population",
}
"""Each is a function from `Settings` to a list of tables and a list of findings."""


def run(
    suite: str,
    *,
    seeds: int | None = None,
    time_limit: float | None = None,
    workers: Sequence[int] | None = None,
    address: str | None = None,
    quick: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Report:
    """Run a benchmark suite on this machine, and give its `Report`.

    Args:
        suite: The suite's name, as for `distmech bench`.
        seeds: The number of instances of each size.
        time_limit: A cap on each solver's run, in seconds.
        workers: The numbers of workers to compare, for suites that use Ray.
        address: A Ray cluster for those suites.
        quick: Whether to run small sizes, only to see that the suite works.
        progress: A function that is told what is measured next.

    Example:
        >>> distmech.bench.run("decpomdp", quick=True, time_limit=0.1).suite
        'decpomdp'
    """
    if suite not in SUITES:
        raise unknown("suite", suite, SUITES)
    for what, count in [("seeds", seeds), *(("workers", count) for count in workers or ())]:
        if count is not None and (not isinstance(count, numbers.Integral) or count < 1):
            raise InputError(f"{what} must be a whole number, 1 or more, not {quoted(count)}")
    settings = Settings(
        seeds=seeds,
        time_limit=None if time_limit is None else as_number(time_limit, "the time limit", least=0.001),
        workers=tuple(sorted(set(workers))) if workers else None,
        address=address,
        quick=quick,
        announce=progress or (lambda step: None),
    )
    module, _, name = SUITES[suite].partition(":")
    tables, findings = getattr(importlib.import_module(module), name)(settings)
    return Report(suite, tables, findings, _machine())


def _machine() -> dict[str, str]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    named = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    machine = {
        "processor": named[0] if named else platform.machine(),
        "cores": str(os.cpu_count()),
        "python": platform.python_version(),
    }
    for package in "distmech", "numpy", "scipy", "ray", "highspy", "pyscipopt", "clarabel", "quantecon":
        for installed in metadata.distributions(name=package):
            machine[package] = installed.version
    return machine
