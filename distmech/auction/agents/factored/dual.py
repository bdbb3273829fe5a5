"""The dual ALP on a junction tree (Dolgov 2006, 7.9), with the same optimum in far fewer columns.

(7.9) has a marginal over every cluster for every action. But an action differs from the usual in only a few clusters,
which span its *subtree*. Beyond an edge that leaves the subtree, the program sees only the sum of the marginals of all
the actions whose subtrees lie on the near side. So those share one table. Each action's marginals can be had back:
outside its subtree, it takes the shared table's conditional on the separator.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distmech.auction.agents.factored.alp import ALP, Triplets
from distmech.auction.agents.factored.basis import Basis
from distmech.auction.agents.factored.junction import JunctionTree, junction_tree
from distmech.auction.agents.factored.process import MOST_ENTRIES, Factor, Process
from distmech.core.arrays import offsets
from distmech.core.errors import TooLargeError
from distmech.mdp.part_tables import amount, some_names

MOST_COLUMNS = 100_000
"""The search solves this program many times over."""
_NAMES_SHOWN = 6


class Marginal(NamedTuple):
    """A table over a cluster: an `action`'s own, or with -1 a shared one.

    It is a conditional on the separator with the cluster `towards`. An action has one with -1 there, which is its root.
    """

    cluster: int
    towards: int
    action: int


@dataclass(frozen=True, kw_only=True, eq=False)
class DualALP(ALP):
    """The columns are the entries of the `marginals`, end to end. Each is a conditional for those `above` it."""

    tree: JunctionTree
    marginals: list[Marginal]
    above: list[list[int]]


def tree_of(process: Process, basis: Basis) -> JunctionTree:
    scopes = [*(factor.scope for factor in process.amounts), *map(process.causes, basis.scopes)]
    return junction_tree(scopes, process.sizes)


def dual_alp(process: Process, *, sharing: bool = True) -> DualALP:
    """Without `sharing`, it is (7.9) as printed."""
    basis = Basis(process)
    tree = tree_of(process, basis)
    sizes = [process.size(cluster) for cluster in tree.clusters]
    _check_width(process, tree, sum(sizes), "columns or more", MOST_COLUMNS)
    factors = [*process.amounts, *basis.flows()]
    housed, subtrees = _housed(tree, factors, process.actions)
    marginals, above = _marginals(tree, subtrees if sharing else [set(range(len(sizes)))] * process.actions)
    lengths = [sizes[each.cluster] for each in marginals]
    _check_width(process, tree, sum(lengths), "columns", MOST_COLUMNS)
    rows = [sum(len(f.accounts) for f in own) + len(near) for own, near in zip(housed, tree.neighbours, strict=True)]
    _check_width(process, tree, sum(sizes[m.cluster] * rows[m.cluster] for m in marginals), "entries", MOST_ENTRIES)

    entries, first, row = Triplets(), offsets(lengths), process.first_flow + basis.count
    copies: list[list[int]] = [[] for _ in sizes]
    for number, marginal in enumerate(marginals):
        copies[marginal.cluster].append(number)
    for cluster, own, numbers in zip(tree.clusters, housed, copies, strict=True):
        columns = first[numbers, None] + np.arange(process.size(cluster))
        actions = np.array([marginals[number].action for number in numbers])
        for factor in own:
            tables = factor.tables.reshape(*factor.tables.shape[:2], -1)[np.append(factor.variant, 0)[actions]]
            entries.add(factor.accounts[:, None], columns[:, None], tables[..., process.entries(factor.scope, cluster)])
    for number, (marginal, others) in enumerate(zip(marginals, above, strict=True)):
        if others:
            separator = tree.separator(marginal.cluster, marginal.towards)
            for side, numbers, sign in (marginal.cluster, [number], 1.0), (marginal.towards, others, -1.0):
                settings = process.entries(separator, tree.clusters[side])
                entries.add(row + settings, first[numbers, None] + np.arange(len(settings)), sign)
            row += process.size(separator)
    return DualALP(
        process=process,
        basis=basis,
        factors=factors,
        matrix=entries.matrix((row, int(first[-1]))),
        action=np.repeat([each.action for each in marginals], lengths),
        counted=np.repeat([each.towards < 0 for each in marginals], lengths),
        tree=tree,
        marginals=marginals,
        above=above,
    )


def _housed(tree: JunctionTree, factors: list[Factor], actions: int) -> tuple[list[list[Factor]], list[set[int]]]:
    """Each cluster's factors, and each action's subtree. The factors that an action changes are kept close."""
    housed, changed = [list[Factor]() for _ in tree.clusters], [set[int]() for _ in range(actions)]
    for factor in sorted(factors, key=lambda factor: -len(factor.scope)):
        unusual, covering = np.flatnonzero(factor.variant).tolist(), tree.covering(factor.scope)
        near = [cluster for action in unusual for cluster in changed[action] if cluster in covering]
        home = max(near, key=near.count) if near else min(covering)
        housed[home].append(factor)
        for action in unusual:
            changed[action].add(home)
    return housed, [tree.spanning(clusters or [0]) for clusters in changed]


def _marginals(tree: JunctionTree, subtrees: list[set[int]]) -> tuple[list[Marginal], list[list[int]]]:
    marginals = [Marginal(min(subtree), -1, action) for action, subtree in enumerate(subtrees)]
    above: dict[Marginal, list[int]] = {marginal: [] for marginal in marginals}
    for number, (cluster, towards, action) in enumerate(marginals):
        for other in tree.neighbours[cluster]:
            if other != towards:
                below = Marginal(other, cluster, action if action >= 0 and other in subtrees[action] else -1)
                if below not in above:
                    marginals.append(below)
                above.setdefault(below, []).append(number)
    return marginals, [above[marginal] for marginal in marginals]


def _check_width(process: Process, tree: JunctionTree, size: int, what: str, limit: int) -> None:
    if size > limit:
        names = list(process.states)
        widest = some_names([names[feature] for feature in max(tree.clusters, key=len)][:_NAMES_SHOWN])
        more = ", ..." if tree.width >= _NAMES_SHOWN else ""
        raise TooLargeError(
            f"the induced width is {tree.width} (one cluster has {widest}{more}), so the dual "
            f"ALP would have {amount(size)} {what}, and the limit is {limit:,}; set `alp: composite`, which has no "
            "limit on the width and proves no bound, or use a smaller basis or conditions on fewer features"
        )
