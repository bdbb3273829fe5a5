"""An auction's value against the supply of one resource."""

from __future__ import annotations

from collections.abc import Sequence

from distmech.auction.linking import as_written
from distmech.auction.model import Auction
from distmech.auction.questions.shared_search import variant_solver
from distmech.auction.questions.variants import Variant
from distmech.core.answers import SupplySweep, SweepPoint
from distmech.core.errors import unknown
from distmech.core.options import Options
from distmech.core.result import negated
from distmech.runtime import Control, Pool


def check_sweep(auction: Auction, resource: str) -> None:
    if resource not in auction.resources:
        raise unknown("resource", resource, auction.resources)


def run_sweep(
    pool: Pool, control: Control, auction: Auction, resource: str, supplies: Sequence[float], options: Options
) -> SupplySweep:
    """The largest supply goes first, as its allocation is also the best for any other that it fits."""
    falling = sorted(set(supplies), reverse=True)
    solver = variant_solver(pool, control, auction, options, {resource: falling[0]}, len(falling))
    solutions = dict(zip(falling, solver.solve([Variant({resource: each}) for each in falling]), strict=True))
    points = []
    for supply in supplies:
        found = solutions[supply]
        value, bound = (negated(found.value), negated(found.bound)) if auction.minimize else (found.value, found.bound)
        points.append(
            SweepPoint(
                supply=as_written(supply),
                status=found.status,
                value=value,
                bound=bound,
                value_error=found.value_error,
                reason=found.reason,
            )
        )
    notes = ["The values count in what stays unsold, at its reserve price."]
    return SupplySweep(
        resource=resource,
        per_step=auction.resources[resource].per_step,
        points=tuple(points),
        minimize=auction.minimize,
        seconds=solver.monitor.seconds,
        notes=tuple(notes) if any(each.reserve for each in auction.resources.values()) else (),
    )
