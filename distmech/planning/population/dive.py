"""From a relaxed solution to a true one, by settling the pieces one step after another.

Any flow can be carried on, so while the later steps are free the dive never meets an infeasible program.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import PIECE_ROUNDING, WHOLE_PIECE
from distmech.optimize.highs import Simplex
from distmech.optimize.program import LinearProgram, PrimalDual
from distmech.planning.population.choices import Choices
from distmech.runtime.monitor import Monitor

_BEAM = 200
"""The sets of ends that are kept while a state's agents are shared out. The work is linear in it."""
_MANY_ROWS = 1000
"""With more, an interior-point method finds the first basis sooner than the simplex method."""


class Diver:
    """Holds the relaxation in this process, with its last basis."""

    def __init__(self, program: LinearProgram, choices: Choices, monitor: Monitor) -> None:
        self._program, self._choices, self._monitor = program, choices, monitor
        first = replace(program, interior=program.matrix.shape[0] > _MANY_ROWS)
        self.simplex, self._open = Simplex(first, precise=True), np.ones(len(choices.piece), bool)

    def relax(self, chosen: Ints | None = None, seconds: float | None = None) -> PrimalDual | None:
        """The relaxation, with each choice held to its `chosen` piece unless that is -1."""
        choices = self._choices
        held = np.full(len(choices.piece), -1) if chosen is None else chosen[choices.end_choice]
        allowed = (held < 0) | (held == choices.piece)
        changed, self._open = np.flatnonzero(allowed != self._open), allowed
        self.simplex.bound_columns(choices.column[changed], np.zeros(len(changed)), allowed[changed].astype(float))
        answer = self.simplex.solve(seconds, monitor=self._monitor)
        self._monitor.tick()
        return answer if isinstance(answer, PrimalDual) else None

    def dive(self, primal: Floats, dual: Floats | None = None) -> Floats | None:
        """A solution with one piece for each choice, or None if the numbers defeat the solver."""
        choices = self._choices
        chosen = np.full(len(choices.step), -1)
        while (chosen < 0).any():
            weights = choices.weights(primal)
            heaviest = choices.best(weights)
            divided = (weights[heaviest] < 1 - WHOLE_PIECE) & (chosen < 0)
            step = choices.step[divided].min() if divided.any() else choices.step.max() + 1
            earlier = (choices.step < step) & (chosen < 0)
            chosen[earlier] = heaviest[earlier]
            if divided.any() and dual is not None:
                now, counts = choices.step == step, choices.counts(primal)
                chosen[now] = np.where(divided, choices.containing(primal), heaviest)[now]
                reduced = self._program.objective - self._program.transposed @ dual
                of_ends = reduced[choices.column]
                for state in np.unique(choices.state[now & divided & (choices.state >= 0)]).tolist():
                    self._monitor.tick()
                    own = np.flatnonzero(choices.state == state)
                    spare = choices.spare[choices.spare_state == state]
                    agents, cost = counts[own].sum() + primal[spare].sum(), reduced[spare].max(initial=-np.inf)
                    if (shared := _share_out(choices, own, agents, of_ends, cost)) is not None:
                        chosen[own] = shared
            if (answer := self.relax(chosen)) is None:
                return None
            primal, dual = answer.primal, answer.dual
        return primal


def _share_out(choices: Choices, own: Ints, agents: float, reduced: Floats, spare: float) -> Ints | None:
    """Pieces for one state's actions that hold its agents and lose least at the relaxation's prices.

    In the best way all actions but one are at the end of a piece. So a beam search finds good sets of ends, and in each
    of them every piece in turn is tried as the one that takes up the difference. So is the best `spare` action.
    """
    worth, picks = np.zeros(1), np.zeros((1, 0), np.intp)
    for choice in own.tolist():
        ends = np.arange(choices.first_end[choice], choices.first_end[choice + 1])
        worth = (worth[:, None] + reduced[ends]).ravel()
        kept = worth.argpartition(-_BEAM)[-_BEAM:] if len(worth) > _BEAM else np.arange(len(worth))
        worth, picks = worth[kept], np.column_stack([picks[kept // len(ends)], ends[kept % len(ends)]])
    pieces = np.concatenate([np.arange(choices.first_piece[each], choices.first_piece[each + 1]) for each in own])
    place, (first, last) = own.searchsorted(choices.piece_choice[pieces]), (ends[pieces] for ends in choices.piece_ends)
    low, high, points = choices.point[first], choices.point[last], choices.point[picks]
    rest = agents - points.sum(axis=1, keepdims=True) + points[:, place]
    slope = (reduced[last] - reduced[first]) / np.where(high > low, high - low, 1)
    total = worth[:, None] - reduced[picks][:, place] + reduced[first] + slope * (rest - low)
    total[(rest < low - PIECE_ROUNDING) | (rest > high + PIECE_ROUNDING)] = -np.inf
    left = agents - points.sum(axis=1)
    total = np.column_stack([total, np.where(left > 0, worth + spare * np.where(left > 0, left, 1), -np.inf)])
    pick, taker = np.unravel_index(total.argmax(), total.shape)
    if total[pick, taker] == -np.inf:
        return None
    shared = choices.piece[picks[pick]]
    if taker < len(pieces):
        shared[place[taker]] = pieces[taker]
    return np.asarray(shared)
