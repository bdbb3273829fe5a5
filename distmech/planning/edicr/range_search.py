"""Branch-and-bound on the agents' decisions, exact for any number of agents.

A node is a set of histories. It is narrowed in rounds: the bound rules out histories, that narrows the features'
ranges, and narrower ranges give a lower bound and show more histories to be dominated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.optimize.search import Incumbent, Search
from distmech.planning.edicr.objective import (
    MultilinearObjective,
    Range,
    feature_range,
    linear_bound,
    slope_range,
    thinned,
)

_WORTH_A_ROUND = 0.9
"""A node is split once a round of narrowing leaves more than this share of its choices."""
_RESPOND_EVERY = 8
"""Best responses cost several bounds, so only one node in this many looks for better policies."""
_OFF_THE_PATH = 1e-9
"""The weight of a decision that the most promising policy never reaches, so that it is split last."""


def keep(incumbent: Incumbent, objective: MultilinearObjective, picks: Sequence[Ints]) -> list[Floats]:
    """Offer these policies, and give their features. A solution is the sequences that they take in the whole forms."""
    levels = [objective.levels(agent, each) for agent, each in enumerate(picks)]
    taken = [origins[each] for origins, each in zip(objective.origins, picks, strict=True)]
    incumbent.offer(objective.value(levels), taken)
    return levels


def improve(
    incumbent: Incumbent, objective: MultilinearObjective, levels: Sequence[Floats], tick: Callable[[], None]
) -> None:
    """Try best responses, starting from these features."""
    value, picks, _ = objective.responses(levels, tick)
    if value > incumbent.value:
        keep(incumbent, objective, picks)


@dataclass
class _RangeNode:
    bound: float
    kept: tuple[bytes, ...]
    """By agent, a bit for each sequence of the root."""


class RangeSearch:
    """`bound` is valid at every moment, also after Stopped."""

    def __init__(
        self, root: MultilinearObjective, incumbent: Incumbent, tick: Callable[[], None], limit: float
    ) -> None:
        self._root, self._incumbent, self._tick, self._limit = root, incumbent, tick, limit
        self.search = Search(lambda: incumbent.cutoff)
        self._ruled_out = -math.inf

    @property
    def bound(self) -> float:
        return max(self.search.bound, self._ruled_out, self._incumbent.value)

    def run(self, bound: float) -> bool:
        """Search until the gap closes, which gives True, or for `limit` nodes."""
        return self.search.run(
            [self._node(bound, self._root)], lambda nodes: [*map(self._expand, nodes)], limit=self._limit
        )

    def _node(self, bound: float, objective: MultilinearObjective) -> _RangeNode:
        bits = (
            np.isin(all_, kept, kind="table") for all_, kept in zip(self._root.origins, objective.origins, strict=True)
        )
        return _RangeNode(bound, tuple(np.packbits(each).tobytes() for each in bits))

    def _expand(self, node: _RangeNode) -> list[_RangeNode]:
        objective, incumbent = self._root, self._incumbent
        for agent, bits in enumerate(node.kept):
            kept = np.unpackbits(np.frombuffer(bits, np.uint8), count=len(objective.forms[agent]))
            objective = objective.without(agent, kept == 0)
        ranges = [feature_range(objective, agent) for agent in range(len(node.kept))]
        size = math.inf
        respond = self.search.nodes % _RESPOND_EVERY == 1
        while True:
            self._tick()
            bound, losses = linear_bound(objective, ranges)
            node.bound = min(node.bound, bound)
            # The size counts the choices that are left: zero once every decision has one action.
            before = size
            size = sum(len(form) - len(form.parent) for form in objective.forms)
            if node.bound > incumbent.cutoff and (respond or not size):
                improve(incumbent, objective, [each.middle for each in ranges], self._tick)
                respond = False
            if node.bound <= incumbent.cutoff or not size:
                return []
            if size > _WORTH_A_ROUND * before:
                return self._children(node, objective, ranges, losses)
            for agent, loss in enumerate(losses):
                if (dropped := bound - loss <= incumbent.cutoff).any():
                    self._ruled_out = max(self._ruled_out, bound - float(loss[dropped].min()))
                    objective = objective.without(agent, dropped)
                    ranges[agent] = feature_range(objective, agent)
            objective = thinned(objective, ranges, self._tick)

    def _children(
        self, node: _RangeNode, objective: MultilinearObjective, ranges: list[Range], losses: list[Floats]
    ) -> list[_RangeNode]:
        """Split the decision whose actions differ most in the features whose worth is least certain."""
        candidates = []
        for agent, form in enumerate(objective.forms):
            picks = form.greatest(-losses[agent])
            totals = form.onward(objective.features[agent], picks)
            scores = abs(totals - totals[picks[form.decision]]) @ slope_range(objective, agent, ranges).radius
            scores[picks] = -1
            scores[scores >= 0] *= np.where(form.weights(picks)[form.before] > 0, 1, _OFF_THE_PATH)[scores >= 0]
            candidates.append((scores.max(), agent, picks[form.decision[scores.argmax()]]))
        _, agent, pick = max(candidates)
        form = objective.forms[agent]
        same, siblings = np.arange(len(form)) == pick, form.decision == form.decision[pick]
        return [self._node(node.bound, objective.without(agent, dropped)) for dropped in (siblings & ~same, same)]
