"""An order in which to eliminate the features, and the junction tree that it gives (Dolgov 2006, section 7.1.3)."""

from __future__ import annotations

import heapq
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from distmech.mdp.lookups import Scope

_WORTH_COUNTING = 24
"""With more neighbours than this no table can be built, and only the width is wanted."""


@dataclass(frozen=True)
class JunctionTree:
    """A feature's clusters are connected. Cluster 0 is the root, and each other comes after its parent."""

    clusters: list[Scope]
    parent: list[int]

    @property
    def width(self) -> int:
        """The induced width: the features in the largest cluster, less one."""
        return max(map(len, self.clusters)) - 1

    @cached_property
    def neighbours(self) -> list[list[int]]:
        near: list[list[int]] = [[] for _ in self.clusters]
        for child, parent in enumerate(self.parent[1:], 1):
            near[child].append(parent)
            near[parent].append(child)
        return near

    def separator(self, one: int, other: int) -> Scope:
        return tuple(feature for feature in self.clusters[one] if feature in self.clusters[other])

    def covering(self, scope: Scope) -> Collection[int]:
        """The clusters that have all of the scope."""
        return set.intersection(*(self._holders[f] for f in scope)) if scope else range(len(self.clusters))

    def spanning(self, clusters: Iterable[int]) -> set[int]:
        """The smallest connected set that has these."""
        tips = set(clusters)
        spanned = set(tips)
        while len(tips) > 1:
            tips.remove(last := max(tips))
            tips.add(self.parent[last])
            spanned.add(self.parent[last])
        return spanned

    @cached_property
    def _holders(self) -> dict[int, set[int]]:
        holders: dict[int, set[int]] = {}
        for number, cluster in enumerate(self.clusters):
            for feature in cluster:
                holders.setdefault(feature, set()).add(number)
        return holders


def junction_tree(scopes: Iterable[Scope], sizes: Sequence[int]) -> JunctionTree:
    """Each scope lies within a cluster. Siblings are chained where they can be, as each neighbour costs entries."""
    clusters, parent, holders = list[set[int]](), list[int](), [set[int]() for _ in sizes]
    for feature, separator in reversed(list(eliminated(scopes, sizes))):
        at = max(set.intersection(*(holders[each] for each in separator))) if separator else len(clusters) - 1
        if at < 0 or clusters[at] != separator:
            clusters.append(set(separator))
            parent.append(at)
            at = len(clusters) - 1
        clusters[at].add(feature)
        for each in clusters[at]:
            holders[each].add(at)
    return JunctionTree([tuple(sorted(cluster)) for cluster in clusters], parent)


def eliminated(scopes: Iterable[Scope], sizes: Sequence[int]) -> Iterator[tuple[int, set[int]]]:
    """Each feature in turn, with its neighbours at the time. The next is the one that adds the fewest edges."""
    near = {feature: set[int]() for feature in range(len(sizes))}

    def join(features: Collection[int]) -> None:
        for feature in features:
            near[feature].update(features)
            near[feature].discard(feature)

    def cost(feature: int) -> tuple[float, int, int]:
        others = near[feature]
        if len(others) > _WORTH_COUNTING:
            return math.inf, len(others), feature
        added = sum(len(others - near[other]) - 1 for other in others)
        return added, math.prod(sizes[other] for other in others), feature

    for scope in set(scopes):
        join(scope)
    costs = {feature: cost(feature) for feature in near}
    waiting = sorted(costs.values())
    while near:
        entry = heapq.heappop(waiting)
        if (feature := entry[2]) not in near or costs[feature] != entry:
            continue
        others = near.pop(feature)
        for other in others:
            near[other].remove(feature)
        join(others)
        yield feature, others
        for each in others.union(*(near[other] for other in others if len(near[other]) <= _WORTH_COUNTING)):
            costs[each] = cost(each)
            heapq.heappush(waiting, costs[each])
