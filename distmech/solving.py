"""`solve`: from a model of any kind to its result, in this process or on Ray."""

from __future__ import annotations

import importlib
import numbers
from collections.abc import Callable
from typing import NamedTuple, TypedDict, Unpack, overload

from distmech.model.auction import Auction, AuctionResult
from distmech.model.errors import InputError, as_number, quoted, unknown
from distmech.model.graphical import Graphical, GraphicalResult
from distmech.model.options import DEFAULT_GAP, Options
from distmech.model.result import Progress, Result
from distmech.runtime import Cluster, run


class _Solver(NamedTuple):
    """`module` has `METHODS`, with the default first, and the function `main(pool, control, model, options)`."""

    module: str
    main: str


_SOLVERS = {
    "auction": _Solver("distmech.auction.auctioneer", "run_auction"),
    "graphical": _Solver("distmech.planning.graphical.planner", "run_graphical"),
}


class _Keywords(TypedDict, total=False):
    method: str | None
    payments: bool
    compare: bool
    gap: float
    time_limit: float | None
    seed: int
    workers: int | None
    address: str | None
    cluster: Cluster | None
    progress: Callable[[Progress], None] | None


@overload
def solve(model: Auction, **keywords: Unpack[_Keywords]) -> AuctionResult: ...
@overload
def solve(model: Graphical, **keywords: Unpack[_Keywords]) -> GraphicalResult: ...
def solve(
    model: Auction | Graphical,
    *,
    method: str | None = None,
    payments: bool = True,
    compare: bool = False,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    cluster: Cluster | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Solve a model, to within a relative `gap` of its optimum.

    An auction's `method` is "decomposed" (the default), "compact", "central" or "flat"; `payments=False` skips the
    VCG payments. `compare=True` solves a graphical model under its other objective too. After `time_limit` seconds,
    or Ctrl-C, the best answer so far is returned. `seed` is for methods that draw random numbers; the auction's do not.

    The work runs in this process, or on a private local Ray with `workers`, on the Ray cluster at `address`, or on a
    `Cluster` that is kept open between solves. `progress` is called with a snapshot a few times a second.
    """
    solver = _SOLVERS.get(getattr(model, "kind", "")) if not isinstance(model, Result | type) else None
    if solver is None:
        raise InputError(f"solve takes a model, such as an Auction or what `load` returns, not {quoted(model)}")
    module = importlib.import_module(solver.module)
    if method is not None and (not isinstance(method, str) or method not in module.METHODS):
        raise unknown("method", method, module.METHODS)
    if not isinstance(payments, bool):
        raise InputError(f"payments must be True or False, not {quoted(payments)}")
    if not isinstance(compare, bool):
        raise InputError(f"compare must be True or False, not {quoted(compare)}")
    if compare and not isinstance(model, Graphical):
        raise InputError("compare is for graphical models, which have a selfish and a social objective")
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number, zero or more, not {quoted(seed)}")
    options = Options(
        method=method or next(iter(module.METHODS)),
        payments=payments,
        compare=compare,
        gap=as_number(gap, "the gap", least=0),
        time_limit=None if time_limit is None else as_number(time_limit, "the time limit", least=0),
        seed=int(seed),
    )
    result: Result = run(
        getattr(module, solver.main),
        model,
        options,
        workers=workers,
        address=address,
        cluster=cluster,
        progress=progress,
        preload=[solver.module],
    )
    return result
