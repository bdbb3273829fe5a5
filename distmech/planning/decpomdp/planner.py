"""From a Dec-POMDP to its result."""

from __future__ import annotations

import contextlib
import math
import time
from dataclasses import dataclass

import numpy as np

from distmech.auction.delegation import Delegate
from distmech.model.arrays import Floats
from distmech.model.decision_tree import START, DecisionTree, grow_tree
from distmech.model.decpomdp import MOST_CELLS, DecPOMDP, DecPOMDPOutcome, DecPOMDPResult
from distmech.model.errors import InputError
from distmech.model.options import Options
from distmech.model.result import Status
from distmech.optimize.search import Stopped
from distmech.planning.checked_milp import delegate_stats, new_delegate
from distmech.planning.decpomdp.explicit import check_explicit, explicit, undominated
from distmech.planning.decpomdp.occupancy import step_rewards
from distmech.planning.decpomdp.search import StageSearch
from distmech.planning.sequence_form import check_steps, too_many_histories
from distmech.planning.sequence_programs import general_program, picks_in, solve_program
from distmech.runtime import Control, Pool

METHODS = ("search", "milp")
MOST_HISTORIES = 1_000_000
_TRIAL_SECONDS = 2.0
"""Many histories may merge into few, so a model over the limit is searched for this much processor time first."""
_ROUNDING = 1e-12
"""Of the largest reward: what rounding may cost at each step."""


@dataclass
class _Best:
    model: DecPOMDP
    horizon: int
    bound: float
    policies: tuple[DecisionTree, ...] = ()
    value: float = -math.inf

    def offer(self, policies: list[DecisionTree]) -> float:
        if (value := math.fsum(step_rewards(self.model, self.horizon, policies))) > self.value:
            self.policies, self.value = tuple(policies), value
        return self.value


def before(model: DecPOMDP, options: Options) -> DecPOMDP:
    """Refuse what cannot be solved, before any worker is started."""
    if model.horizon is None:
        raise InputError("a Dec-POMDP needs a horizon; give --horizon for a .dpomdp file, or `horizon` in a scenario")
    check_steps(model.horizon)
    if options.method == "milp":
        check_explicit(model, model.horizon)
    return model


def run_decpomdp(pool: Pool, control: Control, model: DecPOMDP, options: Options) -> DecPOMDPResult:
    assert model.horizon
    delegate = new_delegate(pool, control, options.time_limit)
    best = _Best(model, model.horizon, _fully_observed(model, model.horizon))
    best.offer(_blind(model, model.horizon))
    delegate.monitor.standing = lambda: (best.value, best.bound)
    slack = _ROUNDING * float(abs(model.rewards).max())
    histories = model._histories()
    on_trial = histories > MOST_HISTORIES and options.time_limit is None
    with contextlib.suppress(Stopped):
        if options.method == "search":
            _search(delegate, best, options.gap, slack, on_trial)
        else:
            _milp(delegate, best, options.gap)
    bound = max(best.bound, best.value)
    closed = bound - best.value <= max(options.gap, 1e-9) * abs(best.value) + 10 * slack * model.horizon
    if on_trial and not closed and not control.interrupted():
        remedy = ", or set a time limit to get policies with a bound"
        raise too_many_histories(model.horizon, histories, MOST_HISTORIES, remedy=remedy)
    return DecPOMDPResult(
        status=Status.OPTIMAL if closed else Status.FEASIBLE,
        value=best.value + 0.0,
        bound=bound + 0.0,
        stats=delegate_stats(delegate),
        horizon=model.horizon,
        discount=model.discount,
        agents={name: DecPOMDPOutcome(policy=each) for name, each in zip(model.agents, best.policies, strict=True)},
    )


def _search(delegate: Delegate, best: _Best, gap: float, slack: float, on_trial: bool) -> None:
    deadline = time.process_time() + _TRIAL_SECONDS if on_trial else math.inf

    def tick() -> None:
        delegate.monitor.tick()
        if time.process_time() > deadline:
            raise Stopped

    search = StageSearch(best.model, best.horizon, tick, slack, MOST_CELLS // 10 if on_trial else MOST_CELLS)
    root = search.root
    delegate.monitor.standing = lambda: (max(best.value, root.lower), min(best.bound, root.upper))
    try:
        search.run(0.9 * gap)
    finally:
        delegate.monitor.nodes += search.stages
        best.bound = min(best.bound, root.upper + slack * best.horizon)
        if root.best:
            best.offer(search.policies())


def _milp(delegate: Delegate, best: _Best, gap: float) -> None:
    game = undominated(explicit(best.model, best.horizon), delegate.monitor.tick)

    def offer(primal: Floats) -> float:
        picks = picks_in(primal, game.forms)
        return best.offer(game.policies(best.model, picks)) if game.value(picks) > best.value else best.value

    program = general_program(game.forms, game.terminal_payoffs())
    best.bound = min(best.bound, solve_program(delegate, program, game.forms, offer, gap)[0])


def _fully_observed(model: DecPOMDP, horizon: int) -> float:
    """A bound: the value if both agents saw the state."""
    values = np.zeros(len(model.states))
    for _ in range(horizon):
        values = (model.rewards + model.discount * model.transitions @ values).max(axis=(0, 1))
    return float(model.start @ values)


def _blind(model: DecPOMDP, horizon: int) -> list[DecisionTree]:
    """The best pair of actions to repeat, so that there is an answer however soon the search is stopped."""
    values = np.zeros_like(model.rewards)
    for _ in range(horizon):
        values = model.rewards + model.discount * (model.transitions @ values[..., None])[..., 0]

    def repeated(agent: str, action: np.intp) -> DecisionTree:
        name, following = model.actions[agent][action], dict.fromkeys(model.observations[agent], 0)
        return grow_tree({START: 0}, lambda step, _: (name, following if step < horizon else {}))

    return list(map(repeated, model.agents, np.unravel_index((values @ model.start).argmax(), values.shape[:2])))
