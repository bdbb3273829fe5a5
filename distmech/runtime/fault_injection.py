"""Agents that do not answer as they should: the built-in kinds, and behaviour that users write."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol

import numpy as np

from distmech.core.options import Behaviour
from distmech.optimize.program import Infeasible, PrimalDual

_FOR_EVER = 86_400.0

Solve = Callable[[Any, Any], Any]
"""From an actor's data and a request to the reply."""
Change = Callable[[Any], Any]
"""From an honest claim about a linear program to the one that is sent."""


class Tamperable(Protocol):
    """A reply that holds claims about linear programs."""

    def tampered(self, change: Change) -> object: ...


class Skippable(Protocol):
    """A request that an agent could cheat on by leaving some of its plans out."""

    def skipping(self, solve: Solve, data: Any) -> Any:
        """The true answer to a narrower problem than the one asked."""


def act(data: object, request: Skippable, solve: Solve, behaviour: Behaviour, patience: float | None) -> object:
    """An agent's reply under its own behaviour.

    `patience` is given when the agent shares the auctioneer's process, where no worker can be killed. Its behaviour
    then runs on a thread that is left behind if it takes longer, and a crash is only an exception.
    """
    reply = request.skipping(solve, data) if behaviour == "skip-branch" else solve(data, request)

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


def _with_pairs(reply: Tamperable | list[Tamperable], change: Callable[[PrimalDual], object]) -> object:
    def changed(claim: Any) -> Any:
        return change(PrimalDual(claim.primal.copy(), claim.dual.copy())) if isinstance(claim, PrimalDual) else claim

    return [each.tampered(changed) for each in reply] if isinstance(reply, list) else reply.tampered(changed)
