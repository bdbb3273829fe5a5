"""From a bilinear program to its result. The same code runs in this process and on Ray."""

from __future__ import annotations

import math
from collections.abc import Sequence

from distmech.core.errors import InputError
from distmech.core.gate import Evidence, certify
from distmech.core.options import Options
from distmech.optimize.grace import grace
from distmech.optimize.search import Stopped
from distmech.planning.bilinear import search
from distmech.planning.bilinear.model import Bilinear, BilinearResult
from distmech.planning.bilinear.polyhedra import LinearRegion
from distmech.planning.bilinear.programs import plain_program, side_regions
from distmech.planning.bilinear.regions import NoBound
from distmech.planning.checked_milp import dispatcher_stats, new_dispatcher
from distmech.runtime import Control, Pool
from distmech.runtime.monitor import Monitor

GAME_METHODS = ("pivoting", "bilinear")
METHODS = (*search.METHODS, *GAME_METHODS)
"""Bilinear programs, teams and games know each other's methods, so that a refusal can say which kind one is not for."""


def check_method(kind: str, method: str, methods: Sequence[str]) -> None:
    if method not in methods:
        raise InputError(f"the method {method!r} is not for `kind: {kind}`; use {', '.join(methods)}")


def before(model: Bilinear, options: Options) -> Bilinear:
    """Refuse a method that is for games."""
    check_method(model.kind, options.method, search.METHODS)
    return model


def run_bilinear(pool: Pool, control: Control, model: Bilinear, options: Options) -> BilinearResult:
    dispatcher, regions = new_dispatcher(pool, control, options.time_limit), side_regions(model)
    if (evidence := _without_answer(dispatcher.monitor, regions)) is not None:
        claim = certify(evidence, options.gap)
        return BilinearResult(**claim, stats=dispatcher_stats(dispatcher), method=options.method, x={}, y={})
    solution = search.solve_programs(dispatcher, [plain_program(model, regions)], options)
    x, y = (
        dict(zip(model._names(letter), (plan.answer + 0.0).tolist(), strict=True))
        for letter, plan in zip("xy", solution.plans, strict=True)
    )
    return BilinearResult(**solution.fields, x=x, y=y)


def _without_answer(monitor: Monitor, regions: Sequence[LinearRegion]) -> Evidence | None:
    """Why there is no answer, or None if both sides have a point."""
    evidence = None
    with grace(monitor) as clock:
        for region in regions:
            try:
                if region.is_empty(clock):
                    return Evidence(value=None, error=0, magnitude=0, bound=-math.inf)
            except (Stopped, NoBound):
                evidence = Evidence(value=None, error=0, magnitude=0, bound=math.inf, stop=monitor.stop)
    return evidence
