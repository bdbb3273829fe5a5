"""From a bilinear program to its result. The same code runs in this process and on Ray."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import InputError, TooLargeError
from distmech.core.gate import Evidence, certify
from distmech.core.options import Options
from distmech.optimize.grace import grace
from distmech.optimize.search import Stopped
from distmech.planning.bilinear import search
from distmech.planning.bilinear.linear_region import LinearRegion
from distmech.planning.bilinear.model import Bilinear, BilinearResult
from distmech.planning.bilinear.players import BilinearProgram, NoBound, Player
from distmech.planning.checked_milp import dispatcher_stats, new_dispatcher
from distmech.runtime import Control, Pool
from distmech.runtime.monitor import Monitor

GAME_METHODS = ("pivoting", "bilinear")
METHODS = (*search.METHODS, *GAME_METHODS)
"""Bilinear programs, teams and games know each other's methods, so that a refusal can say which kind one is not for."""

MOST_PRODUCTS = 2000
"""The reduction decomposes dense matrices of this order, in steps that cannot be stopped."""
_MOST_CELLS = 50_000_000
"""Products times variables: the players' terms are dense."""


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


def plain_program(model: Bilinear, regions: Sequence[LinearRegion] | None = None) -> BilinearProgram:
    """Neither side may be empty."""
    return coupled(regions or side_regions(model), (model.x.rewards, model.y.rewards), model.coupling)


def coupled(regions: Sequence[LinearRegion], rewards: Sequence[Floats], coupling: Floats) -> BilinearProgram:
    """A product for each coupled variable of the side that has fewer."""
    coupling = coupling * np.outer(*(region.reachable for region in regions))
    rows, columns = (np.flatnonzero(coupling.any(axis=axis)) for axis in (1, 0))
    check_size(min(len(rows), len(columns)), sum(coupling.shape))
    payer = int(len(columns) > len(rows))
    picked, paid = (rows, coupling) if payer else (columns, coupling.T)
    factors = {payer: paid[picked], 1 - payer: picked[:, None] == np.arange(regions[1 - payer].size)}
    terms = [np.vstack([rewards[at], factors[at]]) * regions[at].units for at in (0, 1)]
    # The picked variable's unit goes to the payer, so that all rewards are by the same measure.
    units = regions[1 - payer].units[picked, None]
    terms[payer][1:] *= units
    terms[1 - payer][1:] /= units
    one, other = (Player((region,), own, abs(own)) for region, own in zip(regions, terms, strict=True))
    return BilinearProgram((one, other), payer=payer)


def side_regions(model: Bilinear) -> list[LinearRegion]:
    return [LinearRegion(side._polyhedron) for side in (model.x, model.y)]


def check_size(products: int, variables: int) -> None:
    if products > MOST_PRODUCTS or products * variables > _MOST_CELLS:
        raise TooLargeError(
            f"there are {products:,} products over {variables:,} variables, and the limits are {MOST_PRODUCTS:,} "
            f"products and {_MOST_CELLS:,} for the two multiplied; merge joint rewards that are alike"
        )
