"""Basis functions h (Dolgov 2006, 7.3), and the flow of each: h(s) − discount × E[h(next) | s, a].

A group of features stands for every function of those features. Where groups overlap, they are spanned by the products
of indicators of states other than each feature's first, so that no function is listed twice.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from distmech.auction.agents.factored.process import MOST_ENTRIES, Factor, Process
from distmech.core.arrays import Floats, Ints
from distmech.core.errors import TooLargeError
from distmech.mdp.lookups import Scope
from distmech.mdp.part_tables import amount

_MOST_GROUPS = 20_000


class BasisTerms(NamedTuple):
    """Function number `numbers[k]` has the term `table[k, setting of the scope]`."""

    numbers: Ints
    scope: Scope
    table: Floats


class Basis:
    """Function 0 is the constant. No table is built before it is asked for. `further` adds groups to the agent's."""

    def __init__(self, process: Process, further: Sequence[Scope] = ()) -> None:
        self._process, given = process, process.agent.basis
        entries: Sequence[Any] = () if isinstance(given, str) else given
        self._sums = [process.tabulated(entry) for entry in entries if not isinstance(entry[0], str)]
        groups = [process.scope(entry) for entry in entries if isinstance(entry[0], str)]
        self._groups = list(dict.fromkeys([*(self._named(given) if isinstance(given, str) else groups), *further]))
        self.scopes = self._groups + [scope for tables in self._sums for scope in tables]

    @functools.cached_property
    def functions(self) -> list[BasisTerms]:
        if self.entries > MOST_ENTRIES:
            raise TooLargeError(
                f"the basis needs tables of {amount(self.entries)} entries, and the limit is {MOST_ENTRIES:,}; "
                "use a basis with smaller groups of features, or fewer"
            )
        constant = BasisTerms(np.zeros(1, np.intp), (), np.ones((1, 1)))
        terms, count = [constant], 1
        seen: set[Scope] = {()}
        for scope in sorted(self._groups, key=len, reverse=True):
            if len(table := self._new_functions(scope, seen)):
                terms.append(BasisTerms(count + np.arange(len(table)), scope, table))
                count += len(table)
        for tables in self._sums:
            if size := max(abs(table).max() for table in tables.values()):
                terms += [BasisTerms(np.array([count]), s, table.reshape(1, -1) / size) for s, table in tables.items()]
                count += 1
        return terms

    @functools.cached_property
    def entries(self) -> int:
        """About how many the tables of the flows have."""
        size, causes = self._process.size, self._process.causes
        return sum(len(self._variants(scope)[0]) * size(scope) * size(causes(scope)) for scope in self.scopes)

    @property
    def count(self) -> int:
        return int(self.functions[-1].numbers[-1]) + 1

    def expected(self, chances: Sequence[Floats]) -> Floats:
        """Each function's mean, if the features are independent with these chances."""
        means = np.zeros(self.count)
        for numbers, scope, table in self.functions:
            joint: Floats = np.ones(1)
            for feature in scope:
                joint = np.outer(joint, chances[feature]).ravel()
            means[numbers] += table @ joint
        return means

    def flows(self) -> Iterator[Factor]:
        process = self._process
        for numbers, scope, table in self.functions:
            causes = process.causes(scope)
            kinds, variant = self._variants(scope)
            now = table[:, process.entries(scope, causes)]
            falls = [_expected_fall(table, now, process.joint_moves(scope, kind)) for kind in kinds]
            tables = process.leak * now + process.discount * np.array(falls)
            shape = len(kinds), len(table), *process.shape(causes)
            yield Factor(process.first_flow + numbers, causes, tables.reshape(shape), variant)

    def _variants(self, scope: Scope) -> tuple[list[tuple[int, ...]], Ints]:
        """The ways in which actions move the scope's features, the usual first, and each action's."""
        own = [self._process.moves[feature].variant.tolist() for feature in scope]
        kinds = {(0,) * len(scope): 0}
        variant = [kinds.setdefault(kind, len(kinds)) for kind in zip(*own, strict=True)]
        return list(kinds), np.array(variant or [0] * self._process.actions, np.intp)

    def _named(self, name: str) -> list[Scope]:
        features = range(len(self._process.sizes))
        if name == "complete":
            return [tuple(features)]
        singles: list[Scope] = [(feature,) for feature in features]
        if name == "all_pairs":
            if (pairs := len(features) * (len(features) - 1) // 2) > _MOST_GROUPS:
                raise TooLargeError(
                    f"there are {pairs:,} pairs of features, and the limit is {_MOST_GROUPS:,}; use `basis: pairs`"
                )
            return [*itertools.combinations(features, 2), *singles]
        linked = [(f, cause) for f in features for cause in self._process.moves[f].scope if cause != f]
        return [(min(pair), max(pair)) for pair in linked if name == "pairs"] + singles

    def _new_functions(self, scope: Scope, seen: set[Scope]) -> Floats:
        """Those that the groups so far do not span. `seen` has their subsets."""
        sizes = self._process.shape(scope)
        subsets = [tuple(itertools.compress(scope, setting)) for setting in itertools.product(*map(range, sizes))]
        new = np.array([subset not in seen for subset in subsets])
        seen.update(subsets)
        if new[1:].all():
            return np.eye(len(new))[1:]
        each = (np.vstack([np.ones(size), np.eye(size)[1:]]) for size in sizes)
        return np.asarray(functools.reduce(np.kron, each)[new])


def _expected_fall(table: Floats, now: Floats, moves: Floats) -> Floats:
    """Function × setting: h(s) − E[h(next)]. It is summed over the moves that change h, so that a rare one keeps its
    digits. A table has one function, or else indicators."""
    if len(table) == 1:
        return np.asarray(((now.T - table) * moves).sum(axis=1)[None])
    return np.where(now > 0, (1 - table) @ moves.T, -(table @ moves.T))
