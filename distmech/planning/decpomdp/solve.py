"""From a Dec-POMDP to its result."""

from __future__ import annotations

import copy
import math
import time

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import InputError
from distmech.core.gate import Evidence, Stop, allowed_gap, certify
from distmech.core.options import Options
from distmech.core.result import Status
from distmech.core.tolerances import LEAST_GAP, SEARCH_SHARE_OF_GAP
from distmech.optimize.search import Incumbent, Stopped
from distmech.planning.checked_milp import dispatcher_stats, new_dispatcher
from distmech.planning.decision_tree import START, DecisionTree, grow_tree
from distmech.planning.decpomdp.explicit import check_explicit, explicit, undominated
from distmech.planning.decpomdp.model import DecPOMDP, DecPOMDPOutcome, DecPOMDPResult
from distmech.planning.decpomdp.occupancy import MOST_OCCUPANCY, by_action, step_earnings
from distmech.planning.decpomdp.search import Full, OccupancySearch
from distmech.planning.sequence_form import check_steps, rounding_share, too_many_histories
from distmech.planning.sequence_programs import general_program, picks_in, solve_program
from distmech.runtime import Control, Pool
from distmech.runtime.dispatcher import Dispatcher

METHODS = ("search", "milp")
MOST_HISTORIES = 1_000_000
_TRIAL_SECONDS = 2.0
"""Many histories may merge into few, so a model over the limit is searched for this much processor time first."""
_TRIAL_OCCUPANCY = MOST_OCCUPANCY // 10
"""The largest occupancy in such a trial, so that one move cannot use up its time."""


class _Evaluator:
    """Evaluates policies apart from any search. The incumbent's solution is a policy for each agent."""

    def __init__(self, model: DecPOMDP, horizon: int, gap: float) -> None:
        self.model, self.horizon = model, horizon
        self.share = rounding_share(horizon, 2, len(model.states) + model.sensing[0, 0, 0].size)
        sizes = abs(model.rewards[model.rewards != 0])
        self.least_reward = float(sizes.min()) if len(sizes) else 0.0
        self.raised = copy.copy(model)
        """Every reward is raised by its rounding, so that no bound that is worked out from it is too low."""
        self.raised.rewards = model.rewards + self.share * abs(model.rewards)
        self.incumbent = Incumbent(-math.inf, gap, bound=_fully_observed(self.raised, horizon))
        self.offer(_blind(model, horizon))

    def offer(self, policies: list[DecisionTree]) -> None:
        values, magnitudes = zip(*step_earnings(self.model, self.horizon, policies), strict=True)
        self.incumbent.offer(math.fsum(values), policies, math.fsum(magnitudes))

    @property
    def proved(self) -> bool:
        """Without the gate's allowance at zero, under which a rare gain could hide."""
        best = self.incumbent
        error = self.share * best.magnitude
        return best.bound - best.value + error <= allowed_gap(best.value, best.magnitude, best.gap)

    def evidence(self, stop: Stop | None, obstacle: str | None) -> Evidence:
        return Evidence(
            value=self.incumbent.value,
            error=self.share * self.incumbent.magnitude,
            magnitude=self.incumbent.magnitude,
            bound=self.incumbent.bound,
            least_reward=self.least_reward,
            stop=stop,
            obstacle=obstacle,
        )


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
    dispatcher = new_dispatcher(pool, control, options.time_limit)
    evaluator = _Evaluator(model, model.horizon, options.gap)
    best = evaluator.incumbent
    dispatcher.monitor.standing = lambda: (best.value, best.bound)
    histories = model._histories()
    on_trial = histories > MOST_HISTORIES and options.time_limit is None
    stop, obstacle, cut_short = None, None, True
    try:
        if options.method == "milp":
            _milp(dispatcher, evaluator)
        if options.method == "search" or not evaluator.proved:
            _search(dispatcher, evaluator, on_trial)
        cut_short = False
    except Stopped:
        stop = dispatcher.monitor.stop
    except Full:
        obstacle = "the search ran out of the memory that it may take"
    claim = certify(evaluator.evidence(stop, obstacle), options.gap)
    if on_trial and cut_short and not stop and claim["status"] is not Status.OPTIMAL:
        remedy = ", or set a time limit to get policies with a bound"
        raise too_many_histories(model.horizon, histories, MOST_HISTORIES, remedy=remedy)
    return DecPOMDPResult(
        **claim,
        stats=dispatcher_stats(dispatcher),
        horizon=model.horizon,
        discount=model.discount,
        agents={name: DecPOMDPOutcome(policy=each) for name, each in zip(model.agents, best.solution, strict=True)},
    )


def _search(dispatcher: Dispatcher, evaluator: _Evaluator, on_trial: bool) -> None:
    best = evaluator.incumbent
    deadline = time.process_time() + _TRIAL_SECONDS if on_trial else math.inf

    def tick() -> None:
        dispatcher.monitor.tick()
        if time.process_time() > deadline:
            raise Stopped

    most_cells = _TRIAL_OCCUPANCY if on_trial else MOST_OCCUPANCY
    search = OccupancySearch(evaluator.raised, evaluator.horizon, tick, evaluator.share, most_cells)
    root = search.root
    dispatcher.monitor.standing = lambda: (max(best.value, root.lower), min(best.bound, root.upper))
    try:
        search.run(SEARCH_SHARE_OF_GAP * max(best.gap, LEAST_GAP))
    finally:
        dispatcher.monitor.nodes += search.stages
        best.prove(root.upper)
        if root.best:
            evaluator.offer(search.policies())


def _milp(dispatcher: Dispatcher, evaluator: _Evaluator) -> None:
    """The program only finds policies. Its pruning and its payoffs subtract, and HiGHS's word is no proof, so the
    bound is left to the search, which takes a small part of the time."""
    tick, best = dispatcher.monitor.tick, evaluator.incumbent
    game = undominated(explicit(evaluator.model, evaluator.horizon, tick), tick)

    def offer(primal: Floats) -> float:
        picks = picks_in(primal, game.forms)
        if game.value(picks) > best.value:
            evaluator.offer(game.policies(evaluator.model, picks))
        return best.value

    program = general_program(game.forms, game.terminal_payoffs(), tick)
    slack = allowed_gap(0.0, 0.0, best.gap, evaluator.least_reward)
    solve_program(dispatcher, program, game.forms, offer, best.gap, slack=slack)
    tick()


def _fully_observed(model: DecPOMDP, horizon: int) -> float:
    """A bound: the value if both agents saw the state."""
    values = np.zeros(len(model.states))
    for _ in range(horizon):
        ahead = (model._moves @ values).reshape(model.rewards.shape)
        values = (model.rewards + model.discount * ahead).max(axis=(0, 1))
    return float(model.start @ values)


def _blind(model: DecPOMDP, horizon: int) -> list[DecisionTree]:
    """The best pair of actions to repeat, so that there is an answer however soon the search is stopped."""
    earned = []
    for moves, rewards in zip(by_action(model), model.rewards.reshape(-1, len(model.states)), strict=True):
        values = rewards
        for _ in range(horizon - 1):
            values = rewards + model.discount * (moves @ values)
        earned.append(values @ model.start)

    def repeated(agent: str, action: np.intp) -> DecisionTree:
        name, following = model.actions[agent][action], dict.fromkeys(model.observations[agent], 0)
        return grow_tree({START: 0}, lambda step, _: (name, following if step < horizon else {}))

    return list(map(repeated, model.agents, np.unravel_index(np.argmax(earned), model.rewards.shape[:2])))
