"""EDI-CR on Mars rovers, at the sizes of Mostafa and Lesser's (2011) Tables 5 and 7."""

from __future__ import annotations

import itertools
import math
import statistics
import subprocess
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from distmech.bench.isolation import isolated
from distmech.bench.report import BenchTable, Finding, Row, Settings, geometric_mean
from distmech.core.errors import DistmechError
from distmech.core.options import Options
from distmech.core.result import Status
from distmech.domains.expedition import edicr_rovers
from distmech.planning.edicr.expansion import expanded
from distmech.planning.edicr.histories import all_histories
from distmech.planning.edicr.model import EDICR, EDICRResult, Formulation
from distmech.planning.edicr.objective import undominated
from distmech.planning.edicr.solve import run_edicr
from distmech.runtime import run

_SECONDS = 15.0
_NEAR = 0.15
_TARGET = 20
_GRACE_SECONDS = 15


class _Size(NamedTuple):
    """The paper's undominated histories of each agent, and generator settings that can give about as many."""

    name: str
    histories: tuple[int, ...]
    sites: int
    horizon: int
    seeds: int = 1


class _Timing(NamedTuple):
    seconds: float
    proved: bool
    gap: float | None

    @staticmethod
    def of(result: EDICRResult) -> _Timing:
        return _Timing(result.stats.seconds, result.status is Status.OPTIMAL, result.gap)

    @property
    def cell(self) -> float | str:
        gap = "" if self.gap is None else f" (gap {self.gap:.0%})"
        return self.seconds if self.proved else f"over {self.seconds:.3g}{gap}"


_PAIRS = (_Size("G1", (81, 46), 7, 2, 3), _Size("G2", (162, 112), 10, 2, 2), _Size("G3", (941, 781), 8, 3, 3))
_TRIOS = (
    _Size("G1", (116, 114, 102), 9, 2),
    _Size("G2", (163, 170, 220), 11, 2),
    _Size("G3", (285, 184, 158), 6, 3),
    _Size("G4", (272, 229, 608), 7, 3),
)
_QUICK_PAIRS, _QUICK_TRIOS = (_Size("small", (15, 15), 4, 2),), (_Size("small", (15, 15, 15), 4, 2),)


def edicr(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    _run(edicr_rovers(sites=2, horizon=2), "relaxed", _SECONDS)  # So that no measurement pays for imports.
    (tables, findings), (more, further) = _two_agents(settings), _three_agents(settings)
    return tables + more, findings + further


def _instances(size: _Size, settings: Settings) -> Iterator[tuple[int, EDICR]]:
    """The first seeds whose undominated histories add up to about the paper's."""
    rovers = len(size.histories)
    interactions = {"influences": 2 * rovers - 1, "joint_rewards": rovers}
    models = (
        edicr_rovers(rovers=rovers, sites=size.sites, horizon=size.horizon, seed=seed, **interactions)
        for seed in itertools.count()
    )

    def fits(model: EDICR) -> bool:
        objective = undominated(expanded(model._tables, all_histories(model._tables), lambda: None), lambda: None)
        return abs(sum(len(form.terminal) for form in objective.forms) / sum(size.histories) - 1) <= _NEAR

    return itertools.islice((each for each in enumerate(models) if fits(each[1])), settings.seeds or size.seeds)


def _run(model: EDICR, method: str, cap: float, *, checked: bool = False) -> EDICRResult:
    return run(partial(run_edicr, checked=checked), model, Options(method=method, time_limit=cap))


def _table_2(model: EDICR, cap: float, checked: bool) -> EDICRResult:
    _run(edicr_rovers(sites=2, horizon=2), "general", _SECONDS, checked=checked)  # To pay for the imports.
    return _run(model, "general", cap, checked=checked)


def _peer(ours: EDICRResult, model: EDICR, cap: float, label: str, *, checked: bool) -> _Timing:
    """HiGHS may not look at the clock for minutes on a program this large, so it gets a process that can be killed."""
    try:
        result = isolated(_table_2, model, cap, checked, seconds=cap + _GRACE_SECONDS)[0]
    except subprocess.TimeoutExpired:
        return _Timing(cap, False, None)
    _agree([ours, result], label)
    return _Timing.of(result)


def _runs(model: EDICR, methods: tuple[str, ...], settings: Settings, label: str) -> list[EDICRResult]:
    results = []
    for method in methods:
        settings.announce(f"{label}, {method}")
        results.append(_run(model, method, settings.time_limit or _SECONDS))
    _agree(results, label)
    return results


def _agree(results: list[EDICRResult], label: str) -> None:
    best, bound = max(each.value for each in results), min(_bound(each) for each in results)
    if best > bound + 1e-5 * abs(bound):
        raise DistmechError(f"{label}: one method earns {best}, and another proves at most {bound}")


def _bound(result: EDICRResult) -> float:
    return math.inf if result.bound is None else result.bound


def _program(result: EDICRResult) -> Formulation:
    if result.formulation is None:
        raise DistmechError("the time limit is too short to build the programs")
    return result.formulation


def _two_agents(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    sizes: list[Row] = []
    times: list[Row] = []
    findings = []
    for size in _QUICK_PAIRS if settings.quick else _PAIRS:
        contests: list[dict[str, tuple[_Timing, _Timing]]] = []
        for seed, model in _instances(size, settings):
            label = f"two rovers, {size.name}, seed {seed}"
            results = _runs(model, ("auto", "binned", "relaxed", "local"), settings, label)
            ours, tight, compact, local = map(_Timing.of, results)
            # Table 2 gets long enough to show whether the target is met.
            cap = settings.time_limit or max(_SECONDS, 1.25 * _TARGET * min(tight.seconds, _SECONDS))
            settings.announce(f"{label}, general")
            general, searched = (_peer(results[0], model, cap, label, checked=each) for each in (False, True))
            small = _program(results[2])
            sizes.append(
                {
                    "size": size.name,
                    "seed": seed,
                    "histories": " × ".join(map(str, small.histories)),
                    "z, Table 3": small.compound_variables,
                    "z, Table 2": math.prod(small.histories),
                    "rows, Table 3": small.constraints,
                    "rows, tightened": _program(results[1]).constraints,
                    "rows, Table 2": sum(small.histories) + 1,
                }
            )
            times.append(
                {
                    "size": size.name,
                    "seed": seed,
                    "default": ours.cell,
                    "tightened": tight.cell,
                    "Table 2": searched.cell,
                    "Table 3, HiGHS": compact.cell,
                    "Table 2, HiGHS": general.cell,
                    "local": local.seconds,
                    "local's % of bound": 100 * results[3].value / _bound(results[0]),
                }
            )
            contests.append(
                {
                    "Table 3 tightened, both on the checked search": (tight, searched),
                    "Table 3 as printed, both on HiGHS": (compact, general),
                    "the default method": (ours, min(general, searched, key=lambda each: each.seconds)),
                }
            )
        findings += [_speed_up(f"{name}, {size.name}", [each[name] for each in contests]) for name in contests[0]]
    return [
        BenchTable("Two agents: the programs' sizes", sizes),
        BenchTable("Two agents: seconds to prove the optimum", times),
    ], findings


def _speed_up(name: str, contests: list[tuple[_Timing, _Timing]]) -> Finding:
    """A method that proves no optimum has no speed-up."""
    ratios = [peer.seconds / ours.seconds * ours.proved for ours, peer in contests]
    capped = not all(peer.proved for _, peer in contests)
    return Finding(f"times faster than Table 2{', at least' * capped}: {name}", geometric_mean(ratios), least=_TARGET)


def _three_agents(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    sizes: list[Row] = []
    values: list[Row] = []
    for size in _QUICK_TRIOS if settings.quick else _TRIOS:
        shares, building = [], []
        for seed, model in _instances(size, settings):
            label = f"three rovers, {size.name}, seed {seed}"
            ours, tight, relaxed, local = _runs(model, ("auto", "binned", "relaxed", "local"), settings, label)
            program = _program(relaxed)
            shares.append(100 * ours.value / _bound(ours))
            building.append((relaxed.stats.seconds - program.solve_seconds) / program.solve_seconds)
            stopped = relaxed.status is Status.FEASIBLE
            sizes.append(
                {
                    "size": size.name,
                    "seed": seed,
                    "histories": " × ".join(map(str, program.histories)),
                    "z": program.compound_variables,
                    "z, Table 2": math.prod(program.histories),
                    "rows": program.constraints,
                    "building": relaxed.stats.seconds - program.solve_seconds,
                    "solving": f"over {program.solve_seconds:.3g}" if stopped else program.solve_seconds,
                }
            )
            values.append(
                {
                    "size": size.name,
                    "seed": seed,
                    "relaxed, % of its bound": 100 * relaxed.value / (program.bound or math.inf),
                    "tightened, % of its bound": 100 * tight.value / (_program(tight).bound or math.inf),
                    "local, % of our bound": 100 * local.value / _bound(ours),
                    "default, % of its bound": shares[-1],
                    "default's seconds": _Timing.of(ours).cell,
                }
            )
    return [
        BenchTable("Three agents: the relaxed program", sizes),
        BenchTable("Three agents: what the policies earn", values),
    ], [
        Finding(f"time building over time solving, three agents, {size.name}", max(building), most=1),
        Finding(f"percent of the proved bound earned, three agents, {size.name}", statistics.mean(shares), least=95),
    ]
