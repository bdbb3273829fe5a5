"""Agents that do not answer as they should: the built-in kinds, and behaviour that users write."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np

from distmech.auction.messages import Claims, Findings, Narrowable, Question, Relaxations, Searched, Solution
from distmech.bidders.bids import Plans
from distmech.bidders.cells import Cells
from distmech.model.options import Behaviour
from distmech.optimize.program import Infeasible, PrimalDual

_FOR_EVER = 86_400.0

_Solve = Callable[[Any, Any], Any]


def act(behaviour: Behaviour, solve: _Solve, data: object, request: object, patience: float | None) -> object:
    """An agent's reply under its own behaviour.

    `patience` is given when the agent shares the auctioneer's process, where no worker can be killed. Its behaviour
    then runs on a thread that is left behind if it takes longer, and a crash is only an exception.
    """
    reply = _skipping(solve, data, request) if behaviour == "skip-branch" else solve(data, request)

    def behave() -> object:
        if behaviour == "hang":
            time.sleep(_FOR_EVER if patience is None else patience + 0.1)
        if behaviour == "crash":
            if patience is None:
                os._exit(1)
            raise RuntimeError("crashed on purpose")
        return _with_pairs(reply, KINDS[behaviour] if isinstance(behaviour, str) else behaviour)

    if patience is None:
        return behave()
    outcome: Future[object] = Future()

    def run() -> None:
        try:
            outcome.set_result(behave())
        except BaseException as error:
            outcome.set_exception(RuntimeError(repr(error)))

    threading.Thread(target=run, daemon=True).start()
    return outcome.result(None if math.isinf(patience) else patience)


def _shifted(share: float) -> Callable[[PrimalDual], object]:
    return lambda pair: PrimalDual(pair.primal, pair.dual + share * (abs(pair.dual) + (abs(pair.dual).mean() or 1)))


KINDS: dict[str, Callable[[PrimalDual], object]] = {
    "inflate": _shifted(0.1),
    "deflate": _shifted(-0.1),
    "false-infeasible": lambda pair: Infeasible(-pair.dual),
    "skip-branch": lambda pair: pair,
    "garbage": lambda pair: PrimalDual(pair.primal[::2], np.full(len(pair.dual), np.nan)),
    "crash": lambda pair: pair,
    "hang": lambda pair: pair,
}
"""What each built-in kind makes of an honest pair."""


def _with_pairs(reply: Any, change: Callable[[PrimalDual], object]) -> object:
    def changed(claim: Any) -> Any:
        return change(PrimalDual(claim.primal.copy(), claim.dual.copy())) if isinstance(claim, PrimalDual) else claim

    match reply:
        case Plans():
            pair = changed(PrimalDual(reply.occupancy, reply.values))
            return Plans(reply.policy, pair.primal, pair.dual) if isinstance(pair, PrimalDual) else pair
        case Findings():
            plans: Any = _with_pairs(reply.plans, change)
            return replace(reply, plans=plans)
        case Claims():
            return replace(reply, claims=list(map(changed, reply.claims)))
        case Searched():
            return replace(reply, steps=[replace(step, claim=changed(step.claim)) for step in reply.steps])
    return [Solution(changed(solution.claim), solution.basis) for solution in reply]


def _skipping(solve: _Solve, data: Any, request: Any) -> object:
    """Solve, truly, a narrower problem than the one asked."""
    if isinstance(data, Narrowable):
        return solve(data.narrowed(), request)
    if isinstance(request, Question):
        cells = request.cells
        return solve(
            data, replace(request, cells=Cells(cells.agent, cells.held, cells.banned | (np.arange(data.kits) > 0)))
        )
    if isinstance(request, Relaxations):
        boxes = [replace(box, upper=np.where(data.integer, box.lower, box.upper)) for box in request.boxes]
        return solve(data, replace(request, boxes=boxes))
    reply = solve(data, replace(request, limit=1))
    return replace(reply, steps=[replace(step, split=None) for step in reply.steps])
