"""Dec-POMDPs: the search against the integer program on the whole sequence form, and how far it reaches."""

from __future__ import annotations

from distmech.api import solve
from distmech.bench.report import BenchTable, Finding, Row, Settings, geometric_mean
from distmech.core.errors import DistmechError, TooLargeError
from distmech.core.result import Result, Status
from distmech.domains.listening import dectiger, random_decpomdp
from distmech.planning.decpomdp.model import DecPOMDP

_SECONDS = 5.0
_TIGER_OPTIMA = {2: -4.0, 3: 5.1908, 4: 4.8028, 5: 7.0265, 6: 10.3816}
"""As published for the tiger problem, to four decimals."""


def decpomdp(settings: Settings) -> tuple[list[BenchTable], list[Finding]]:
    solve(dectiger(horizon=1), method="milp")  # So that no measurement pays for imports.
    models = [("tiger", dectiger(horizon=horizon)) for horizon in ((2,) if settings.quick else range(2, 8))]
    models += [
        (f"random, seed {seed}", random_decpomdp(horizon=horizon, seed=seed))
        for horizon in ((2,) if settings.quick else range(3, 7))
        for seed in range(settings.seeds or 2)
    ]
    rows: list[Row] = []
    ratios, errors = [], []
    for name, model in models:
        settings.announce(f"{name}, horizon {model.horizon}")
        ours = solve(model, time_limit=settings.time_limit or _SECONDS)
        if peer := _peer(model, settings.time_limit or _SECONDS):
            if any(
                one.bound is not None and other.value > one.bound + 1e-4 for one, other in ((ours, peer), (peer, ours))
            ):
                raise DistmechError(f"{name}: the search earns {ours.value}, and the integer program {peer.value}")
            ratios.append(peer.stats.seconds / ours.stats.seconds * (ours.status is Status.OPTIMAL))
        if name == "tiger" and model.horizon in _TIGER_OPTIMA:
            errors.append(abs(ours.value - _TIGER_OPTIMA[model.horizon]))
        rows.append(
            {
                "problem": name,
                "horizon": model.horizon,
                "histories": int(model._histories()),
                "value": ours.value,
                "bound": ours.bound,
                "search": _cell(ours),
                "MILP on HiGHS": _cell(peer) if peer else "too large",
            }
        )
    return [BenchTable("Seconds to prove the optimum", rows)], [
        Finding("times faster than the integer program, at least, where that can be built", geometric_mean(ratios)),
        Finding("largest difference from the tiger problem's published optima", max(errors), most=1e-4),
    ]


def _peer(model: DecPOMDP, seconds: float) -> Result | None:
    try:
        return solve(model, method="milp", time_limit=seconds)
    except TooLargeError:
        return None


def _cell(result: Result) -> float | str:
    return result.stats.seconds if result.status is Status.OPTIMAL else f"over {result.stats.seconds:.3g}"
