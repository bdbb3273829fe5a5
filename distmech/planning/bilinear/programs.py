"""A model as the two players of the bilinear program (1) of Petrik and Zilberstein (2009)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import TooLargeError
from distmech.planning.bilinear.model import Bilinear
from distmech.planning.bilinear.players import Player, Program
from distmech.planning.bilinear.polyhedra import LinearRegion

MOST_PRODUCTS = 2000
"""The reduction decomposes dense matrices of this order, in steps that cannot be stopped."""
_MOST_CELLS = 50_000_000
"""Products times variables: the players' terms are dense."""


def plain_program(model: Bilinear, regions: Sequence[LinearRegion] | None = None) -> Program:
    """Neither side may be empty."""
    return coupled(regions or side_regions(model), (model.x.rewards, model.y.rewards), model.coupling)


def coupled(regions: Sequence[LinearRegion], rewards: Sequence[Floats], coupling: Floats) -> Program:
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
    return Program((one, other), payer=payer)


def side_regions(model: Bilinear) -> list[LinearRegion]:
    return [LinearRegion(side._polyhedron) for side in (model.x, model.y)]


def check_size(products: int, variables: int) -> None:
    if products > MOST_PRODUCTS or products * variables > _MOST_CELLS:
        raise TooLargeError(
            f"there are {products:,} products over {variables:,} variables, and the limits are {MOST_PRODUCTS:,} "
            f"products and {_MOST_CELLS:,} for the two multiplied; merge joint rewards that are alike"
        )
