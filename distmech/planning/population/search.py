"""The incumbent of one solve, whichever methods improve it, and a first plan and bound by backward induction alone.

Those are there even if a program of pieces is stopped early.
"""

from __future__ import annotations

import math

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.gate import Evidence, allowed_gap
from distmech.core.options import Options
from distmech.core.tolerances import LEAST_GAP
from distmech.optimize.search import Incumbent
from distmech.planning.population.arrays import Played, PopulationArrays, error_of, play
from distmech.planning.population.network import Network, possible_moves
from distmech.runtime.dispatcher import Dispatcher

_FICTITIOUS_ROUNDS = 30
"""Of fictitious play. A round then moves only one agent in fifteen, and more would change little."""


class PopulationSearch:
    """What the methods of one solve share. The incumbent's solution is a policy that was played in the model itself."""

    def __init__(self, network: Network, dispatcher: Dispatcher, options: Options) -> None:
        self.network, self.options = network, options
        self.dispatcher, self.monitor = dispatcher, dispatcher.monitor
        self.incumbent = Incumbent(-math.inf, max(options.gap, LEAST_GAP))
        at_random = self.play(np.ones(network.size))
        self.incumbent.keep(at_random.value, at_random, at_random.magnitude)
        self.restarts: list[float] = []
        self.general = False
        self.obstacle: str | None = None
        """Why the method may leave a gap, if it is not sure to close it."""
        self._least_reward = _least_reward(network)
        self.show()

    @property
    def best(self) -> Played:
        played: Played = self.incumbent.solution
        return played

    def show(self) -> None:
        self.monitor.standing = lambda: (self.best.value, self.incumbent.bound)

    def play(self, flow: Floats, wanted: Ints | None = None) -> Played:
        arrays = self.network.arrays
        return play(arrays, arrays.policy_of(self.network.spread(flow)), wanted)

    def offer(self, flow: Floats, wanted: Ints | None = None) -> Played:
        played = self.play(flow, wanted)
        self.incumbent.offer(played.value, played, played.magnitude)
        return played

    @property
    def allowed(self) -> float:
        """How far the bound may be above the best value."""
        best = self.best
        allowed = allowed_gap(best.value, best.magnitude, self.incumbent.gap, self._least_reward)
        return allowed - error_of(self.network.arrays, best)

    @property
    def closed(self) -> bool:
        return self.incumbent.bound - self.best.value <= self.allowed

    def evidence(self, *, stopped: bool, obstacle: str | None) -> Evidence:
        return Evidence(
            value=self.best.value,
            error=error_of(self.network.arrays, self.best),
            magnitude=self.best.magnitude,
            bound=self.incumbent.bound,
            least_reward=self._least_reward,
            stop=self.monitor.stop if stopped else None,
            obstacle=obstacle,
        )


def _least_reward(network: Network) -> float:
    """The smallest reward that is not zero."""
    arrays = network.arrays
    amounts = [arrays.pays, arrays.bonus, arrays.linear.shape, arrays.max_of.shape, arrays.reward_steps.shape[..., 1]]
    least = min(float(abs(each[each != 0]).min(initial=math.inf)) for each in amounts)
    return least if least < math.inf else 0.0


def uncrowded_bound(arrays: PopulationArrays) -> float:
    """What the population would earn if each agent could pick every count that it feels."""
    most, rounding = arrays.sizes.sum(), arrays.rounding
    reward = (arrays.bonus + rounding * arrays.bonus_size).ravel()
    for terms in arrays.linear, arrays.max_of, arrays.reward_steps:
        rise = 0 if terms is arrays.reward_steps else terms.shape[..., 0].clip(0) * most
        amounts = terms.shape[..., 1]
        highest = (rise + amounts + rounding * (rise + abs(amounts))).max(axis=1)
        reward += np.bincount(terms.cell, highest[terms.curve], len(reward))
    values, paid = np.zeros(len(arrays.start)), arrays.move_reward + rounding * arrays.move_size
    for step in reversed(range(arrays.horizon)):
        pair, move = possible_moves(arrays, step)
        worth = arrays.weight[step] * (reward[step * arrays.pairs + pair] + paid[move])
        worth += (arrays.moves @ arrays.look_ahead(values))[move]
        values = np.full(len(values), -np.inf)
        np.maximum.at(values, arrays.pair_state[pair], worth)
    return math.fsum((arrays.start * arrays.look_ahead(values)).tolist())


def by_responses(search: PopulationSearch) -> None:
    """Fictitious play: ever fewer agents turn to what would pay best under the present counts."""
    arrays, played = search.network.arrays, search.best
    for number in range(_FICTITIOUS_ROUNDS):
        if search.closed:
            return
        search.monitor.tick()
        # The step of Frank and Wolfe's method.
        share = 2 / (number + 2)
        mixed = (1 - share) * played.flow + share * _response(arrays, played)
        played = search.offer(search.network.gather(mixed))


def _response(arrays: PopulationArrays, played: Played) -> Floats:
    """The flow if every agent did what is best for one alone."""
    policy, values = np.zeros(played.policy.shape), np.zeros(len(arrays.start))
    for step in reversed(range(arrays.horizon)):
        worth = played.reward[step] + (arrays.moves @ values)[played.move[step]]
        best = arrays.best_pairs(worth)
        policy[step, best], values = 1, worth[best]
    return play(arrays, policy).flow
