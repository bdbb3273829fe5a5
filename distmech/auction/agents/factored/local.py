"""A tighter bound than the bids give, from a dual ALP with a richer basis whose marginals agree only locally.

The basis has every function of each feature's neighbourhood. A junction tree would then be too wide, so each cluster
has marginals of its own, and only has to agree with the clusters that it overlaps. Every policy's occupancy meets those
conditions, so any dual solution bounds what a policy earns. The dual is a Lagrangian decomposition by cluster.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from distmech.auction.agents.factored.alp import ALP, Triplets
from distmech.auction.agents.factored.basis import Basis
from distmech.auction.agents.factored.process import FIRST_USE, Process
from distmech.auction.agents.tabular.flows import affordable
from distmech.auction.model import Resource
from distmech.core.arrays import Bools, Ints, offsets
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.mdp.lookups import Scope
from distmech.optimize.certificate import dual_bound
from distmech.optimize.highs import Simplex
from distmech.optimize.program import LinearProgram, PrimalDual
from distmech.optimize.running import Clock

_NEIGHBOURS = 3, 2
"""The sizes of neighbourhood that are tried. On a ring, a fourth feature gains 2% and takes five times as long."""
_MOST_SETTINGS, _MOST_COLUMNS = 64, 15_000
"""Of a neighbourhood, and of a program. The largest then takes a few seconds."""


class _Cluster(NamedTuple):
    """It has a marginal for each class of actions that do the same within it. `classes` gives each action's."""

    scope: Scope
    classes: Ints

    @property
    def marginals(self) -> int:
        return int(self.classes.max()) + 1


def local_alp(process: Process) -> ALP | None:
    """With the richest basis that is small enough, if any is."""
    for size in _NEIGHBOURS:
        basis = Basis(process, process.neighbourhoods(size, _MOST_SETTINGS))
        scopes = {*(factor.scope for factor in process.amounts), *map(process.causes, basis.scopes)}
        if (clusters := _clusters(process, scopes)) is not None:
            return _alp_on(process, basis, clusters)
    return None


def local_bound(alps: Sequence[ALP], resources: Mapping[str, Resource], clock: Clock | None = None) -> float:
    """On what these agents earn together, if each holds all that it could and they share the consumables."""
    names = list(dict.fromkeys(name for alp in alps for name in alp.process.consumables))
    uses = [np.zeros((len(names), len(alp.action))) for alp in alps]
    for alp, use in zip(alps, uses, strict=True):
        use[[names.index(name) for name in alp.process.consumables]] = alp.totals[FIRST_USE:]
    supply = [resources[name].supply * SUPPLY_ROOM for name in names]
    own = [alp.program for alp in alps]
    is_open = np.concatenate([alp.open(within_reach(alp.process, resources)) for alp in alps])
    program = LinearProgram(
        objective=np.concatenate([each.objective for each in own]) * is_open,
        matrix=sp.vstack([sp.block_diag([each.matrix for each in own]), sp.csr_array(np.hstack(uses))], "csr"),
        row_lower=np.concatenate([*(each.row_lower for each in own), np.full(len(names), -np.inf)]),
        row_upper=np.concatenate([*(each.row_upper for each in own), supply]),
        lower=np.zeros(len(is_open)),
        upper=np.where(is_open, np.inf, 0),
        implied_upper=np.ones(len(is_open)),
        integer=np.zeros(len(is_open), bool),
        interior=any(each.interior for each in own),
    )
    answer = Simplex(program, refined=False).solve(monitor=clock)
    if not isinstance(answer, PrimalDual):
        return math.inf
    return dual_bound(program, program.lower, program.upper, answer.dual)


def within_reach(process: Process, resources: Mapping[str, Resource]) -> Bools:
    """The actions whose needs the supply and the capacities could meet."""
    agent = process.agent
    needs = (agent.needs.get(action, {}) for action in agent.actions)
    return np.array([affordable(each, agent.capacity, resources, refills=False) for each in needs])


def _clusters(process: Process, scopes: set[Scope]) -> list[_Cluster] | None:
    """The scopes that lie within no other. None if their marginals would have too many entries."""
    factors = [factor for factor in (*process.moves, *process.amounts) if factor.variant.any()]
    clusters, covered, columns = list[_Cluster](), list[set[int]](), 0
    for scope in sorted(scopes, key=lambda scope: (-len(scope), scope)):
        if any(other.issuperset(scope) for other in covered):
            continue
        covered.append(features := set(scope))
        variants = [factor.variant for factor in factors if features.issuperset(factor.scope)]
        classes = np.unique([np.zeros(process.actions, np.intp), *variants], axis=1, return_inverse=True)[1]
        clusters.append(_Cluster(scope, classes.ravel()))
        if (columns := columns + clusters[-1].marginals * process.size(scope)) > _MOST_COLUMNS:
            return None
    return clusters


def _overlaps(clusters: list[_Cluster]) -> Iterator[tuple[int, int, Scope]]:
    """For each cluster, the earlier ones with which it shares features that it shares with no other besides more."""
    for number, cluster in enumerate(clusters):
        shared = {frozenset(cluster.scope).intersection(each.scope): at for at, each in enumerate(clusters[:number])}
        for features, other in shared.items():
            if features and not any(features < more for more in shared):
                yield other, number, tuple(sorted(features))


def _alp_on(process: Process, basis: Basis, clusters: list[_Cluster]) -> ALP:
    """The columns are each action's share of the time, and then each cluster's marginals."""
    first = process.actions + offsets([each.marginals * process.size(each.scope) for each in clusters])
    columns = [np.arange(first[at], first[at + 1]).reshape(each.marginals, -1) for at, each in enumerate(clusters)]
    factors, actions = [*process.amounts, *basis.flows()], np.arange(process.actions)
    entries, row, covered = Triplets(), process.first_flow + basis.count, [set(each.scope) for each in clusters]
    for factor in factors:
        home = next(at for at, features in enumerate(covered) if features.issuperset(factor.scope))
        scope, classes = clusters[home]
        variants = factor.variant[np.unique(classes, return_index=True)[1]]
        tables = factor.tables.reshape(*factor.tables.shape[:2], -1)[variants]
        entries.add(factor.accounts[:, None], columns[home][:, None], tables[..., process.entries(factor.scope, scope)])
    for cluster, own in zip(clusters, columns, strict=True):
        entries.add(row + np.arange(cluster.marginals)[:, None], own, 1.0)
        entries.add(row + cluster.classes, actions, -1.0)
        row += cluster.marginals
    for one, other, separator in _overlaps(clusters):
        count, joined = _common_classes(clusters[one], clusters[other])
        for at, common, sign in zip((one, other), joined, (1.0, -1.0), strict=True):
            settings = process.entries(separator, clusters[at].scope)
            entries.add(row + common[:, None] * process.size(separator) + settings, columns[at], sign)
        row += count * process.size(separator)
    action = np.append(actions, np.full(first[-1] - process.actions, -1))
    matrix = entries.matrix((row, len(action)))
    return ALP(process=process, basis=basis, factors=factors, matrix=matrix, action=action, counted=action >= 0)


def _common_classes(one: _Cluster, other: _Cluster) -> tuple[int, list[Ints]]:
    """The finest classes of actions that both clusters can add up: how many, and which of them each marginal is in."""
    size, links = one.marginals + other.marginals, (one.classes, one.marginals + other.classes)
    count, labels = connected_components(sp.coo_array((np.ones(len(one.classes)), links), (size, size)), directed=False)
    return count, np.split(labels, [one.marginals])
