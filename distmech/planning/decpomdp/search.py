"""Best-first search that fixes both sequence forms step by step (after Oliehoek, Spaan, Amato and Whiteson 2013).

A stage is an occupancy with some steps left. Equal stages are searched once. A stage that proves hard tightens its
bounds by solving the smaller problems in which the agents are told each other's history so far, and nothing later
(after Koops, Jansen, Junges and Simão 2023).

Nothing is subtracted, so a policy's rounding is a share of its own magnitude. The search is given rewards that are
raised by that share, which makes its upper bounds safe. Lower bounds are raised once more, so that ties close.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import HISTORY_TIE
from distmech.planning.decision_tree import START, DecisionTree, grow_tree
from distmech.planning.decpomdp.lookahead import Lookahead
from distmech.planning.decpomdp.model import DecPOMDP
from distmech.planning.decpomdp.occupancy import advanced, merged
from distmech.planning.decpomdp.rules import Ranking, Rules, best_rules, good_rules, relaxed_value
from distmech.planning.sequence_form import fingerprints, same_beliefs

_MOST_BYTES = 2e9
"""The search's own estimate of its memory, at which it gives up and keeps the bounds that it has."""
_HARD = 6
"""A stage is hard once it has tried this many pairs of rules."""
_TIGHTENING_SHARE = 0.6
"""Tightening does not always pay, so it gets no more than this share of the steps."""
_DIVE_EVERY = 200
"""One new move in this many is followed greedily to the end, so that the lower bound keeps up."""
_LARGE_OCCUPANCY = 2_000
"""A move from an occupancy with more entries takes long enough to be worth a look at the clock."""
_STICKY = 1e-3
"""A move is followed until it is this share of its bound behind the next best, or ties would alternate."""
_STAGE_BYTES, _MOVE_BYTES, _RANKED_BYTES = 2000, 1000, 300
"""Roughly what Python's objects take for a stage, for a move, and for an entry of a ranking."""
_TICK_EVERY = 16
"""A step is too short to be worth a look at the clock of its own."""


class Full(Exception):
    """The search would need more memory than it may take."""


@dataclass(frozen=True, eq=False, slots=True)
class Move:
    """A pair of rules, what it earns at once, and the class that each (history, observation) has in the next stage."""

    rules: Rules
    reward: float = 0.0
    rounding: float = 0.0
    following: OccupancyNode | None = None
    classes: tuple[Ints, ...] = ()


@dataclass(eq=False, slots=True)
class OccupancyNode:
    """The optimum from here is at most `upper`. `best` earns `lower`, to within its rounding."""

    occupancy: Floats
    left: int
    upper: float
    lower: float = -math.inf
    best: Move | None = None
    payoffs: Floats | None = None
    ranking: Ranking | None = None
    tried: set[Rules] = field(default_factory=set)
    moves: list[tuple[float, int, Move]] = field(default_factory=list)
    tightened: set[tuple[int, int, int, int]] = field(default_factory=set)


class OccupancySearch:
    """`root` holds valid bounds at every moment, also after Stopped or Full. `share` is that of rounding."""

    def __init__(self, model: DecPOMDP, horizon: int, tick: Callable[[], None], share: float, most_cells: int) -> None:
        self._model, self._tick, self._share, self._most_cells = model, tick, share, most_cells
        self._lookahead = Lookahead(model, horizon, tick)
        self._stages: dict[tuple[object, ...], OccupancyNode] = {}
        self._ties, self._bytes, self._steps = itertools.count(0, -1), 0, 0
        self.stages = self._tightening = self._tightening_steps = 0
        self.root = self._stage(model.start[None, None], horizon)

    def run(self, gap: float) -> None:
        root = self.root
        self._dive(root)
        while root.upper > (cutoff := root.lower + gap * abs(root.lower)):
            self._step(root, cutoff)

    def policies(self) -> list[DecisionTree]:
        moves = [self.root.best]
        while (last := moves[-1]) and last.following:
            moves.append(last.following.best)
        return [self._policy(agent, [move for move in moves if move]) for agent in range(2)]

    def _policy(self, agent: int, moves: list[Move]) -> DecisionTree:
        name = self._model.agents[agent]
        actions, sights = self._model.actions[name], self._model.observations[name]

        def decide(step: int, history: int) -> tuple[str, dict[str, int]]:
            move = moves[step - 1]
            classes = move.classes[agent].reshape(-1, len(sights))[history].tolist() if move.classes else []
            following = {seen: at for seen, at in zip(sights, classes, strict=False) if at >= 0}
            return actions[move.rules[agent][history]], following

        return grow_tree({START: 0}, decide)

    def _payoffs(self, occupancy: Floats, left: int) -> Floats:
        rows = occupancy.reshape(-1, occupancy.shape[2])
        if left == 1:
            bounds = rows @ self._lookahead.rewards
        else:
            mass = rows.sum(axis=1, keepdims=True)
            live, bounds = np.flatnonzero(mass), np.zeros((len(rows), self._lookahead.rewards.shape[1]))
            bounds[live] = mass[live] * self._lookahead.bounds(rows[live] / mass[live], left)
        return bounds.reshape(*occupancy.shape[:2], *self._model.rewards.shape[:2]).transpose(0, 2, 1, 3).copy()

    def _stage(self, occupancy: Floats, left: int) -> OccupancyNode:
        row = occupancy.reshape(1, -1)
        key: tuple[object, ...] = left, occupancy.shape, fingerprints(row)[0]
        if key in self._stages:
            if same_beliefs(row, self._stages[key].occupancy.reshape(1, -1))[0]:
                return self._stages[key]
            # Different occupancies share this fingerprint, so tell them apart by their exact entries.
            key = *key, row.tobytes()
        if key not in self._stages:
            self._stages[key] = OccupancyNode(occupancy, left, relaxed_value(self._payoffs(occupancy, left)))
            self.stages += 1
            self._bytes += 2 * occupancy.nbytes + _STAGE_BYTES
        return self._stages[key]

    def _move(self, occupancy: Floats, left: int, rules: Rules) -> Move:
        if occupancy.size * self._model.sensing[0, 0, 0].size > self._most_cells:
            raise Full
        first, second = map(np.array, rules)
        if occupancy.size > _LARGE_OCCUPANCY:
            self._tick()
        following, classes = merged(advanced(self._model, occupancy, first, second))
        return Move(rules, *self._earned(occupancy, first, second), self._stage(following, left - 1), tuple(classes))

    def _earned(self, occupancy: Floats, first: Ints, second: Ints) -> tuple[float, float]:
        """What two rules earn at once, and the rounding of that."""
        earned = occupancy * self._model.rewards[first[:, None], second]
        return float(earned.sum()), self._share * float(abs(earned).sum())

    def _end_with(self, stage: OccupancyNode, value: float, rules: Rules) -> None:
        stage.lower, stage.best = value + self._earned(stage.occupancy, *map(np.array, rules))[1], Move(rules)

    def _back_up(self, stage: OccupancyNode, move: Move) -> float:
        """Keep the move if it is the best so far, and give its bound."""
        assert move.following
        if move.following.best:
            value = move.reward + move.rounding + self._model.discount * move.following.lower
            if value > stage.lower:
                stage.lower, stage.best = value, move
        return move.reward + self._model.discount * move.following.upper

    def _dive(self, stage: OccupancyNode) -> None:
        """Find some policy from here, greedily."""
        if stage.best is None:
            self._tick()
            value, rules = good_rules(self._payoffs(stage.occupancy, stage.left))
            if stage.left == 1:
                self._end_with(stage, value, rules)
            elif (move := self._move(stage.occupancy, stage.left, rules)).following:
                self._dive(move.following)
                self._back_up(stage, move)

    def _solve(self, stage: OccupancyNode, threshold: float) -> None:
        """Search until the stage is solved, or shown to be worth no more than `threshold`."""
        while stage.upper > max(threshold, stage.lower):
            self._step(stage, threshold)

    def _step(self, stage: OccupancyNode, threshold: float) -> None:
        self._steps += 1
        self._tightening_steps += self._tightening > 0
        if not self._steps % _TICK_EVERY:
            self._tick()
            if self._bytes > _MOST_BYTES:
                raise Full
        if stage.left == 1:
            value, rules = best_rules(self._payoffs(stage.occupancy, 1), self._tick)
            stage.upper = value
            self._end_with(stage, value, rules)
            return
        if stage.ranking is None:
            stage.payoffs = self._payoffs(stage.occupancy, stage.left)
            stage.ranking = Ranking(stage.payoffs)
            self._bytes += 3 * stage.payoffs.nbytes
        if stage.moves and -stage.moves[0][0] >= _just_below(stage.ranking.bound):
            self._follow(stage, threshold, stage.ranking.bound)
        else:
            self._bytes -= _RANKED_BYTES * len(stage.ranking)
            if (found := stage.ranking.advance()) and found[1] not in stage.tried:
                self._try(stage, *found)
            self._bytes += _RANKED_BYTES * len(stage.ranking)
        waiting = -stage.moves[0][0] if stage.moves else -math.inf
        stage.upper = min(stage.upper, max(stage.lower, waiting, stage.ranking.bound))

    def _try(self, stage: OccupancyNode, bound: float, rules: Rules) -> None:
        hard = len(stage.tried) >= _HARD and stage.left > 2 and stage.occupancy[..., 0].size > 1
        if hard and self._tightening_steps <= _TIGHTENING_SHARE * self._steps and self._tighten(stage, rules):
            return
        move = self._move(stage.occupancy, stage.left, rules)
        stage.tried.add(rules)
        self._bytes += _MOVE_BYTES
        order = next(self._ties)
        # With a discount of zero the later steps are never searched, so only a dive gives them a policy.
        if move.following and (order % _DIVE_EVERY == 0 or not self._model.discount):
            self._dive(move.following)
        heapq.heappush(stage.moves, (-min(bound, self._back_up(stage, move)), order, move))

    def _follow(self, stage: OccupancyNode, threshold: float, unranked: float) -> None:
        negated, order, move = heapq.heappop(stage.moves)
        following = move.following
        assert following
        rival = max(unranked, -stage.moves[0][0] if stage.moves else -math.inf) - _STICKY * abs(negated)
        # The next stage is searched only for as long as this move could still be the best.
        needed = max(threshold, stage.lower, rival) - move.reward
        threshold = needed / self._model.discount if self._model.discount else math.inf
        try:
            if self._back_up(stage, move) >= -negated and following.upper > following.lower:
                self._step(following, threshold)
                self._solve(following, threshold)
        finally:
            bound = min(-negated, self._back_up(stage, move))
        if following.upper > following.lower:
            heapq.heappush(stage.moves, (-bound, order, move))

    def _tighten(self, stage: OccupancyNode, rules: Rules) -> bool:
        """Lower the payoffs that these rules use. If any falls, the ranking starts again."""
        assert stage.payoffs is not None
        mass, fell = stage.occupancy.sum(axis=2), False
        for one, other in np.argwhere(mass).tolist():
            if (where := (one, rules[0][one], other, rules[1][other])) not in stage.tightened:
                stage.tightened.add(where)
                belief = stage.occupancy[one, other] / mass[one, other]
                move = self._move(belief[None, None], stage.left, ((where[1],), (where[3],)))
                assert move.following
                self._tightening += 1
                self._solve(move.following, -math.inf)
                self._tightening -= 1
                bound = mass[one, other] * (move.reward + self._model.discount * move.following.upper)
                if bound < _just_below(stage.payoffs[where]):
                    stage.payoffs[where], fell = bound, True
        if fell:
            stage.ranking = Ranking(stage.payoffs)
        return fell


def _just_below(bound: float) -> float:
    return bound - HISTORY_TIE * abs(bound)
