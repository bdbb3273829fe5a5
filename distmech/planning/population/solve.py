"""From a population to its result, by the method that its crowding calls for. The same code runs here and on Ray."""

from __future__ import annotations

import itertools
import math

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import InputError, quoted
from distmech.core.gate import certify
from distmech.core.options import Options
from distmech.optimize.search import Stopped
from distmech.planning.checked_milp import dispatcher_stats, new_dispatcher
from distmech.planning.population.arrays import Played, PopulationArrays
from distmech.planning.population.concave import Ascent
from distmech.planning.population.model import Population, PopulationOutcome, PopulationResult
from distmech.planning.population.network import Network
from distmech.planning.population.restarts import Lines, by_restarts
from distmech.planning.population.search import PopulationSearch, by_responses, uncrowded_bound
from distmech.planning.population.squares import Quadratic, concave_majorant, quadratic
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
    search, objective = PopulationSearch(network, dispatcher, options), quadratic(network)
    method, stopped = _method(search, objective), False
    try:
        _METHODS[method](search, objective)
    except Stopped:
        stopped = True
    local = method in ("restarts", "alternating")
    obstacle = "the search over a maximum of lines is local" if local else search.obstacle
    claim = certify(search.evidence(stopped=stopped, obstacle=obstacle), options.gap)
    value, bound = claim["value"], claim["bound"]
    approximated = (
        not local and method not in ("chain", "clarabel") and (objective.diagonal.any() or objective.weights.any())
    )
    types = outcomes(model, search.best)
    dispatcher.release(network)
    return PopulationResult(
        **claim,
        method="clarabel" if method == "chain" and search.general else method,
        approximation_error=bound - value if approximated and bound is not None else None,
        restarts=tuple(search.restarts),
        upper_sides=upper_sides(model, search.best),
        types=types,
        stats=dispatcher_stats(dispatcher),
    )


def _method(search: PopulationSearch, objective: Quadratic) -> str:
    network, asked = search.network, search.options.method
    arrays = network.arrays
    lines, *steps = (len(network.live(terms)[0]) for terms in (arrays.max_of, arrays.reward_steps, arrays.next_steps))
    if any(steps):
        if asked == "clarabel":
            raise InputError("the method 'clarabel' is for rewards without steps; use 'auto', 'checked' or 'central'")
        if lines:
            return "alternating"
        return "central" if _central(search) else "checked"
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


def _central(search: PopulationSearch) -> bool:
    asked = search.options.method
    return asked == "central" or (asked == "auto" and not search.dispatcher.pool.size)


def _concave(search: PopulationSearch, objective: Quadratic, constant: float | None = None) -> None:
    """With a `constant`, the objective is not the model's own, but the two together are nowhere below it."""
    ascent, monitor = Ascent(search.network, objective, _ASCENT_SHARE * search.incumbent.gap), search.monitor
    if constant is None:
        monitor.standing = lambda: (max(ascent.value, search.best.value), ascent.bound)
    ascent.run(monitor.tick, general=search.options.method == "clarabel")
    search.offer(ascent.flow)
    search.general = ascent.general
    search.incumbent.prove(ascent.bound + (constant or 0.0))
    search.show()
    monitor.tick()


def _separable(search: PopulationSearch, objective: Quadratic) -> None:
    _concave(search, concave_majorant(search.network), 0.0)
    if not search.closed:
        _concave(search, *objective.straightened(*search.network.extent(objective.rows)))
    if not search.closed:
        by_restarts(search)
    search.monitor.phase = "bounding"
    asked = search.options.method
    if search.closed:
        return
    if asked in ("checked", "central"):
        by_pieces(search, objective, central=asked == "central")
    elif size_of(search.network, objective) <= _SMALL:
        by_pieces(search, objective, central=False, effort=_EFFORT)
    if asked not in ("checked", "central"):
        search.obstacle = "the rewards are not concave, and only the methods 'checked' and 'central' search to the end"


def _open(search: PopulationSearch, objective: Quadratic) -> None:
    search.incumbent.prove(uncrowded_bound(search.network.arrays))
    if _QUICK - search.network.size < size_of(search.network, objective) <= MOST_PIECES:
        by_responses(search)


def _stepped(search: PopulationSearch, objective: Quadratic) -> None:
    _open(search, objective)
    if not search.closed:
        by_pieces(search, objective, central=_central(search))


def _alternating(search: PopulationSearch, objective: Quadratic) -> None:
    """Algorithm 5, with the program of pieces in the place of the concave one."""
    _open(search, objective)
    network, options, lines = search.network, search.options, Lines(search.network)
    for number in range(options.restarts or _ALTERNATING_RESTARTS):
        random, value = np.random.default_rng([options.seed, number]), -math.inf
        chosen = lines.random(random) if number else lines.best_at(search.best.flow)
        for _ in range(_MOST_ALTERNATIONS):
            central = options.method == "central"
            played = by_pieces(
                search, quadratic(network, chosen), central=central, effort=_ALTERNATION_EFFORT, proves=False
            )
            before, chosen = chosen, lines.best_at(played.flow)
            gain = played.value - value
            value = max(value, played.value)
            if gain <= search.allowed or (before == chosen).all():
                break
        search.restarts.append(value)


_METHODS = {
    "chain": _concave,
    "clarabel": _concave,
    "checked": _stepped,
    "central": _stepped,
    "separable": _separable,
    "restarts": lambda search, objective: by_restarts(search),
    "alternating": _alternating,
}


def outcomes(model: Population, played: Played) -> dict[str, PopulationOutcome]:
    arrays, found = model._tables, {}
    policy, present = _completed(arrays, played), arrays.totals(played.flow)
    earned = arrays.totals((played.flow * played.reward).sum(axis=0))
    for (name, each), (first, stop) in zip(model.types.items(), itertools.pairwise(arrays.first_state), strict=True):
        pairs = slice(arrays.first_pair[first], arrays.first_pair[stop])
        actions, steps = np.array(each.actions, object)[arrays.pair_action[pairs]], []
        for chances in policy[:, pairs]:
            taken = np.flatnonzero(chances)
            choices = zip(actions[taken].tolist(), chances[taken].tolist(), strict=True)
            lengths = np.bincount(arrays.pair_state[pairs][taken] - first).tolist()
            steps.append(
                {state: dict(itertools.islice(choices, n)) for state, n in zip(each.states, lengths, strict=True)}
            )
        occupancy = [
            {state: agents for state, agents in zip(each.states, row, strict=True) if agents}
            for row in present[:, first:stop].tolist()
        ]
        value = float(earned[first:stop].sum()) + 0.0
        found[name] = PopulationOutcome(size=each.size, value=value, policy=tuple(steps), occupancy=tuple(occupancy))
    return found


def _completed(arrays: PopulationArrays, played: Played) -> Floats:
    """In a state where nobody is expected, the policy takes what is best for one who strays there."""
    policy, empty = played.policy.copy(), arrays.totals(played.flow) == 0
    values = np.zeros(len(arrays.start))
    for step in reversed(range(arrays.horizon)):
        worth = played.reward[step] + (arrays.moves @ values)[played.move[step]]
        policy[step, empty[step, arrays.pair_state]] = 0
        policy[step, arrays.best_pairs(worth)[empty[step]]] = 1
        values = arrays.totals(policy[step] * worth)
    return policy


def upper_sides(model: Population, played: Played) -> tuple[tuple[int, int, str], ...]:
    return tuple(sorted(itertools.compress(model._stepped_moves(), played.upper.tolist())))
