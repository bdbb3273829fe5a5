"""`solve`: from a model of any kind to its result, in this process or on Ray."""

from __future__ import annotations

import importlib
import numbers
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, Unpack, overload

from distmech.auction.lone import as_scenario
from distmech.auction.model import Auction, AuctionResult
from distmech.core.errors import InputError, as_named, as_number, quoted, unknown
from distmech.core.options import DEFAULT_GAP, Behaviour, Options
from distmech.core.result import Progress, Result
from distmech.kinds import KINDS, is_model
from distmech.mdp.model import MDP
from distmech.planning.graphical.model import Graphical, GraphicalResult
from distmech.runtime import Cluster, run

if TYPE_CHECKING:
    from distmech.models import Model
    from distmech.planning.bilinear.model import Bilinear, BilinearResult
    from distmech.planning.decmdp.model import DecMDP, DecMDPResult
    from distmech.planning.decpomdp.model import DecPOMDP, DecPOMDPResult
    from distmech.planning.edicr.model import EDICR, EDICRResult
    from distmech.planning.game.model import Game, GameResult
    from distmech.planning.population.model import Population, PopulationResult


class _Keywords(TypedDict, total=False):
    method: str | None
    payments: bool
    compare: bool
    gap: float
    time_limit: float | None
    seed: int
    restarts: int | None
    misbehave: Mapping[str, Behaviour] | None
    reply_timeout: float | None
    mask: bool
    certificate: str | os.PathLike[str] | None
    checkpoint: str | os.PathLike[str] | None
    workers: int | None
    address: str | None
    cluster: Cluster | None
    progress: Callable[[Progress], None] | None


@overload
def solve(model: Auction | MDP, **keywords: Unpack[_Keywords]) -> AuctionResult: ...
@overload
def solve(model: Graphical, **keywords: Unpack[_Keywords]) -> GraphicalResult: ...
@overload
def solve(model: Bilinear, **keywords: Unpack[_Keywords]) -> BilinearResult: ...
@overload
def solve(model: DecMDP, **keywords: Unpack[_Keywords]) -> DecMDPResult: ...
@overload
def solve(model: Game, **keywords: Unpack[_Keywords]) -> GameResult: ...
@overload
def solve(model: DecPOMDP, **keywords: Unpack[_Keywords]) -> DecPOMDPResult: ...
@overload
def solve(model: EDICR, **keywords: Unpack[_Keywords]) -> EDICRResult: ...
@overload
def solve(model: Population, **keywords: Unpack[_Keywords]) -> PopulationResult: ...
def solve(
    model: Model | MDP,
    *,
    method: str | None = None,
    payments: bool = True,
    compare: bool = False,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    seed: int = 0,
    restarts: int | None = None,
    misbehave: Mapping[str, Behaviour] | None = None,
    reply_timeout: float | None = None,
    mask: bool = False,
    certificate: str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    address: str | None = None,
    cluster: Cluster | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Solve a model, to within a relative `gap` of its optimum.

    An auction's `method` is "decomposed" (the default), "compact", "central" or "flat"; other kinds have their own. A
    bare MDP is an auction with the one agent "agent". `payments=False` skips the VCG payments. `compare=True` solves a
    graphical model under its other objective too. After `time_limit` seconds, or Ctrl-C, the best answer so far is
    returned. `seed` is for methods that draw random numbers, and local ones start from `restarts` random points.

    For auctions: `misbehave` gives agents a kind of misbehaviour, or a function that changes each `PrimalDual` they
    send. `reply_timeout` is the seconds a reply may take. `mask` hides the agents' models from the auctioneer.
    `certificate` is a file to write a proof to, and `checkpoint` one to keep checked work in and to carry on from.

    The work runs in this process, or on a private local Ray with `workers`, on the Ray cluster at `address`, or on a
    `Cluster` that is kept open between solves. `progress` is called with a snapshot a few times a second.
    """
    model = as_scenario(model)
    if not is_model(model):
        raise InputError(f"solve takes a model, such as an Auction or what `load` returns, not {quoted(model)}")
    module = importlib.import_module(KINDS[model.kind].solver)
    if method is not None and (not isinstance(method, str) or method not in module.METHODS):
        raise unknown("method", method, module.METHODS)
    for name, switch in {"payments": payments, "compare": compare, "mask": mask}.items():
        if not isinstance(switch, bool):
            raise InputError(f"{name} must be True or False, not {quoted(switch)}")
    for_auctions = {"misbehave": misbehave, "the reply timeout": reply_timeout, "mask": mask}
    for name, given in (for_auctions | {"a certificate": certificate, "a checkpoint": checkpoint}).items():
        if given and not isinstance(model, Auction):
            raise InputError(f"{name} is for auctions")
    if compare and not isinstance(model, Graphical):
        raise InputError("compare is for graphical models, which have a selfish and a social objective")
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number, zero or more, not {quoted(seed)}")
    if restarts is not None and (
        isinstance(restarts, bool) or not isinstance(restarts, numbers.Integral) or restarts < 1
    ):
        raise InputError(f"restarts must be a whole number, 1 or more, not {quoted(restarts)}")
    options = Options(
        method=method or next(iter(module.METHODS)),
        payments=payments,
        compare=compare,
        gap=as_number(gap, "the gap", least=0),
        time_limit=None if time_limit is None else as_number(time_limit, "the time limit", least=0),
        seed=int(seed),
        restarts=None if restarts is None else int(restarts),
        misbehave=as_named(misbehave or {}, "misbehave"),
        reply_timeout=None if reply_timeout is None else as_number(reply_timeout, "the reply timeout", least=0.001),
        mask=mask,
        certificate=_path(certificate, "the certificate"),
        checkpoint=_path(checkpoint, "the checkpoint"),
    )
    began = time.perf_counter()
    prepared = module.before(model, options) if hasattr(module, "before") else model
    if options.time_limit is not None:
        options = replace(options, time_limit=max(options.time_limit - (time.perf_counter() - began), 0.0))
    result: Result = run(
        getattr(module, f"run_{model.kind}"),
        prepared,
        options,
        workers=workers,
        address=address,
        cluster=cluster,
        progress=progress,
        preload=[module.__name__],
    )
    if hasattr(module, "after"):
        result = module.after(model, options, result)
    return result


def _path(path: object, what: str) -> Path | None:
    if path is not None and not isinstance(path, str | os.PathLike):
        raise InputError(f"{what} must be a path, not {quoted(path)}")
    return None if path is None else Path(os.path.abspath(path))
