"""From a bilinear program, a team or a game to its result. The same code runs in this process and on Ray."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from distmech.core.errors import InputError
from distmech.core.gate import Evidence, certify
from distmech.core.options import Options
from distmech.optimize.search import Stopped
from distmech.planning.bilinear import search
from distmech.planning.bilinear.grace import grace
from distmech.planning.bilinear.model import Bilinear, BilinearResult
from distmech.planning.bilinear.polyhedra import LinearRegion
from distmech.planning.bilinear.programs import named_policy, plain_program, side_regions, team_programs
from distmech.planning.bilinear.regions import NoBound
from distmech.planning.checked_milp import dispatcher_stats, new_dispatcher
from distmech.planning.decmdp.model import DecMDP, DecMDPOutcome, DecMDPResult, JointOutcome
from distmech.planning.game import solve as games
from distmech.planning.game.model import Game, GameResult
from distmech.runtime import Control, Pool
from distmech.runtime.monitor import Monitor

METHODS = (*search.METHODS, *games.METHODS)


def before(model: Bilinear | DecMDP | Game, options: Options) -> Bilinear | DecMDP | Game:
    """Refuse a method that is for another of the three kinds."""
    methods = (METHODS[0], *games.METHODS) if isinstance(model, Game) else search.METHODS
    if options.method not in methods:
        raise InputError(f"the method {options.method!r} is not for `kind: {model.kind}`; use {', '.join(methods)}")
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


def run_decmdp(
    pool: Pool, control: Control, model: DecMDP, options: Options, most_iterations: float = math.inf
) -> DecMDPResult:
    dispatcher = new_dispatcher(pool, control, options.time_limit)
    solution = search.solve_programs(dispatcher, team_programs(model), options, most_iterations=most_iterations)
    names = [name for sides in model._groups for side in sides for name in side]
    policies = {name: plan.answer for name, plan in zip(names, solution.plans, strict=True)}
    occupancies = {name: plan.point for name, plan in zip(names, solution.plans, strict=True)}
    agents = {
        name: DecMDPOutcome(value=float(mdp.flow.reward @ occupancies[name]), policy=named_policy(mdp, policies[name]))
        for name, mdp in model.agents.items()
    }
    joint = []
    for each, pairs in zip(model.joint_rewards, model._pairs, strict=True):
        visits = {name: float(occupancies[name][some].sum()) for name, some in pairs.items()}
        joint.append(JointOutcome(value=each.reward * math.prod(visits.values()) + 0.0, visits=visits))
    solution.fields["stats"] = dispatcher_stats(dispatcher)
    return DecMDPResult(**solution.fields, criterion=model.criterion, agents=agents, joint_rewards=tuple(joint))


def run_game(pool: Pool, control: Control, model: Game, options: Options) -> GameResult:
    method = games.METHODS[0] if options.method == METHODS[0] else options.method
    return games.solve_game(new_dispatcher(pool, control, options.time_limit), model, replace(options, method=method))
