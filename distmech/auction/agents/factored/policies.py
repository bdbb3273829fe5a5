"""The two ways from an ALP to a policy (Dolgov 2006, section 7.1.3)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from graphlib import TopologicalSorter
from typing import Literal

import numpy as np

from distmech.auction.agents.factored.dual import DualALP
from distmech.auction.agents.factored.policy import BARRED, FactoredPolicy, Score
from distmech.auction.agents.factored.process import FIRST_USE, MISSING, Factor, Process
from distmech.core.arrays import Bools, Floats
from distmech.core.tolerances import TINY
from distmech.mdp.lookups import Scope

_NEVER = -1e5
"""For the logarithm of zero: where no action has any mass, those that the fewest marginals rule out are taken."""
_DIGITS = 12
"""Of a score. The rest is rounding, which would only break ties by chance."""

_Term = tuple[Bools, Scope, Floats]


class ActionLimits:
    """What a bundle lets an agent do: the `allowed` actions, each in the states where it is not `barred`."""

    def __init__(self, process: Process, bundle_allows: Bools, limits: Floats) -> None:
        self.process, self.allowed, self.limits = process, bundle_allows.copy(), limits
        self.barred: list[_Term] = []
        closed = {MISSING, *(FIRST_USE + np.flatnonzero(limits <= 0)).tolist()}
        for factor in (factor for factor in process.amounts if factor.accounts[0] in closed):
            for variant, table in enumerate(factor.tables[1:], 1):
                self.allowed &= (factor.variant != variant) | (not table.all())
                self.barred.append((factor.variant == variant, factor.scope, np.where(table > 0, BARRED, 0)))


def greedy_policy(factors: Iterable[Factor], available: ActionLimits, weights: Floats) -> FactoredPolicy:
    """Look one step ahead on the value function, paying the consumables' prices. Only unusual factors tell."""
    worth, terms = np.append([0.0, 1.0], -weights), list[_Term]()
    for factor in factors:
        tables = worth[factor.accounts] @ factor.tables.reshape(*factor.tables.shape[:2], -1)
        terms += [(factor.variant == at, factor.scope, table - tables[0]) for at, table in enumerate(tables[1:], 1)]
    return _policy("greedy", available, terms)


def random_policy(available: ActionLimits) -> FactoredPolicy:
    return _policy("marginal", available, [])


def marginal_policy(alp: DualALP, available: ActionLimits, plan: Floats) -> FactoredPolicy:
    """Algorithm 4: an action's occupancy of a state is its root marginal times every other cluster's conditional."""
    planned = np.bincount(alp.action[alp.counted], plan[alp.counted], alp.process.actions) > 0
    spare = available.allowed & ~planned
    terms = [*_conditionals(alp, plan, planned), (spare, (), np.full(1, _NEVER * (len(alp.tree.clusters) + 1)))]
    return _policy("marginal", available, terms)


def _conditionals(alp: DualALP, plan: Floats, planned: Bools) -> Iterator[_Term]:
    process, tree, first = alp.process, alp.tree, 0
    takers = [planned & (np.arange(process.actions) == marginal.action) for marginal in alp.marginals]
    for number in TopologicalSorter(dict(enumerate(alp.above))).static_order():
        for other in alp.above[number]:
            takers[number] |= takers[other]
    for (cluster, towards, _), actions in zip(alp.marginals, takers, strict=True):
        scope = tree.clusters[cluster]
        table = plan[first : first + process.size(scope)]
        first += len(table)
        if towards >= 0:
            settings = process.entries(tree.separator(cluster, towards), scope)
            table = table / np.maximum(np.bincount(settings, table), TINY)[settings]
        yield actions, scope, np.log(table, out=np.full(len(table), _NEVER), where=table > 0)


def _policy(method: Literal["greedy", "marginal"], available: ActionLimits, terms: Iterable[_Term]) -> FactoredPolicy:
    process, actions = available.process, available.allowed
    merged: dict[tuple[tuple[int, ...], Scope], Floats] = {}
    for takers, scope, table in [*terms, *available.barred]:
        if numbers := tuple(np.flatnonzero(takers & actions).tolist()):
            merged[numbers, scope] = merged.get((numbers, scope), 0.0) + table.ravel()
    names, features = process.agent.actions, list(process.states)
    return FactoredPolicy(
        method=method,
        features=process.states,
        actions=tuple(names[at] for at in np.flatnonzero(actions).tolist()),
        scores=tuple(
            Score(
                actions=tuple(names[at] for at in numbers),
                features=tuple(features[at] for at in scope),
                values=tuple(float(f"{value:.{_DIGITS}g}") + 0.0 for value in table.tolist()),
            )
            for (numbers, scope), table in sorted(merged.items(), key=lambda item: item[0])
            if table.any()
        ),
    )
