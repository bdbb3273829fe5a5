"""From a population to its result, by the method that its crowding calls for. The same code runs here and on Ray."""

from __future__ import annotations

import math

import numpy as np

from distmech.core.errors import InputError, quoted
from distmech.core.gate import certify
from distmech.core.options import Options
from distmech.optimize.search import Stopped
from distmech.planning.checked_milp import dispatcher_stats, new_dispatcher
from distmech.planning.population.concave import Ascent
from distmech.planning.population.lines import Lines
from distmech.planning.population.model import Population, PopulationResult
from distmech.planning.population.network import Network
from distmech.planning.population.opening import by_responses, uncrowded_bound
from distmech.planning.population.outcomes import outcomes, upper_sides
from distmech.planning.population.restarts import by_restarts
from distmech.planning.population.squares import Quadratic, concave_majorant, quadratic
from distmech.planning.population.standing import Standing
from distmech.planning.population.stepped import MOST_PIECES, by_pieces, size_of
from distmech.runtime import Control, Pool

METHODS = ("auto", "clarabel", "checked", "central")

_EFFORT = 3e7
"""The nodes times their size that "auto" spends where it need not reach the optimum: some seconds."""
_SMALL = 1500
"""With more pieces, so little effort would not improve on the bounds from concave programs."""
_QUICK = 8000
"""With fewer pieces and variables, the dive has a plan within a moment."""
_MOST_ALTERNATIONS = 15
"""Of one restart. It ends sooner when the lines stay as they are or the value stops rising."""
_ALTERNATING_RESTARTS = 2
_ALTERNATION_EFFORT = _EFFORT / 10
"""Each alternation searches a whole program, so there are few restarts, and each search is short."""
_ASCENT_SHARE = 0.9
"""Of the gap. The rest is for the rounding of the policy when it is played."""


def run_population(pool: Pool, control: Control, model: Population, options: Options) -> PopulationResult:
    dispatcher = new_dispatcher(pool, control, options.time_limit)
    network = Network(model._tables)
    standing, objective = Standing(network, dispatcher, options), quadratic(network)
    method, stopped = _method(standing, objective), False
    try:
        _METHODS[method](standing, objective)
    except Stopped:
        stopped = True
    local = method in ("restarts", "alternating")
    obstacle = "the search over a maximum of lines is local" if local else standing.obstacle
    claim = certify(standing.evidence(stopped=stopped, obstacle=obstacle), options.gap)
    value, bound = claim["value"], claim["bound"]
    approximated = (
        not local and method not in ("chain", "clarabel") and (objective.diagonal.any() or objective.weights.any())
    )
    types = outcomes(model, standing.best)
    dispatcher.release(network)
    return PopulationResult(
        **claim,
        method="clarabel" if method == "chain" and standing.general else method,
        approximation_error=bound - value if approximated and bound is not None else None,
        restarts=tuple(standing.restarts),
        upper_sides=upper_sides(model, standing.best),
        types=types,
        stats=dispatcher_stats(dispatcher),
    )


def _method(standing: Standing, objective: Quadratic) -> str:
    network, asked = standing.network, standing.options.method
    arrays = network.arrays
    lines, *steps = (len(network.live(terms)[0]) for terms in (arrays.max_of, arrays.reward_steps, arrays.next_steps))
    if any(steps):
        if asked == "clarabel":
            raise InputError("the method 'clarabel' is for rewards without steps; use 'auto', 'checked' or 'central'")
        if lines:
            return "alternating"
        return "central" if _central(standing) else "checked"
    # Steps that no agent can reach need no search, but they are no reason to refuse one.
    searching = asked in ("checked", "central") and not len(arrays.reward_steps) + len(arrays.next_steps)
    if lines:
        if searching:
            raise InputError(f"the method {quoted(asked)} cannot search a maximum of lines; use 'auto' or 'clarabel'")
        return "restarts"
    if not objective.concave:
        return "separable"
    if searching:
        raise InputError(f"the method {quoted(asked)} is for steps, and for rewards that are not concave; use 'auto'")
    return "clarabel" if asked == "clarabel" else "chain"


def _central(standing: Standing) -> bool:
    asked = standing.options.method
    return asked == "central" or (asked == "auto" and not standing.dispatcher.pool.size)


def _concave(standing: Standing, objective: Quadratic, constant: float | None = None) -> None:
    """With a `constant`, the objective is not the model's own, but the two together are nowhere below it."""
    ascent, monitor = Ascent(standing.network, objective, _ASCENT_SHARE * standing.incumbent.gap), standing.monitor
    if constant is None:
        monitor.standing = lambda: (max(ascent.value, standing.best.value), ascent.bound)
    ascent.run(monitor.tick, general=standing.options.method == "clarabel")
    standing.offer(ascent.flow)
    standing.general = ascent.general
    standing.incumbent.prove(ascent.bound + (constant or 0.0))
    standing.show()
    monitor.tick()


def _separable(standing: Standing, objective: Quadratic) -> None:
    _concave(standing, concave_majorant(standing.network), 0.0)
    if not standing.closed:
        _concave(standing, *objective.straightened(*standing.network.extent(objective.rows)))
    if not standing.closed:
        by_restarts(standing)
    standing.monitor.phase = "bounding"
    asked = standing.options.method
    if standing.closed:
        return
    if asked in ("checked", "central"):
        by_pieces(standing, objective, central=asked == "central")
    elif size_of(standing.network, objective) <= _SMALL:
        by_pieces(standing, objective, central=False, effort=_EFFORT)
    if asked not in ("checked", "central"):
        standing.obstacle = (
            "the rewards are not concave, and only the methods 'checked' and 'central' search to the end"
        )


def _open(standing: Standing, objective: Quadratic) -> None:
    standing.incumbent.prove(uncrowded_bound(standing.network.arrays))
    if _QUICK - standing.network.size < size_of(standing.network, objective) <= MOST_PIECES:
        by_responses(standing)


def _stepped(standing: Standing, objective: Quadratic) -> None:
    _open(standing, objective)
    if not standing.closed:
        by_pieces(standing, objective, central=_central(standing))


def _alternating(standing: Standing, objective: Quadratic) -> None:
    """Algorithm 5, with the program of pieces in the place of the concave one."""
    _open(standing, objective)
    network, options, lines = standing.network, standing.options, Lines(standing.network)
    for number in range(options.restarts or _ALTERNATING_RESTARTS):
        random, value = np.random.default_rng([options.seed, number]), -math.inf
        chosen = lines.random(random) if number else lines.best_at(standing.best.flow)
        for _ in range(_MOST_ALTERNATIONS):
            central = options.method == "central"
            played = by_pieces(
                standing, quadratic(network, chosen), central=central, effort=_ALTERNATION_EFFORT, proves=False
            )
            before, chosen = chosen, lines.best_at(played.flow)
            gain = played.value - value
            value = max(value, played.value)
            if gain <= standing.allowed or (before == chosen).all():
                break
        standing.restarts.append(value)


_METHODS = {
    "chain": _concave,
    "clarabel": _concave,
    "checked": _stepped,
    "central": _stepped,
    "separable": _separable,
    "restarts": lambda standing, objective: by_restarts(standing),
    "alternating": _alternating,
}
