"""A factored agent in numbers: its moves (Dolgov 2006, 7.1), its rewards (7.2) and its use of resources (7.12)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distmech.auction.agents.factored.model import FactoredAgent, Rows
from distmech.core.arrays import Floats, Ints
from distmech.core.errors import TooLargeError
from distmech.mdp.flow import discount_leak
from distmech.mdp.lookups import Scope
from distmech.mdp.part_tables import amount, some_names
from distmech.mdp.terms import spread

MOST_ENTRIES = 20_000_000
"""In the tables, or the matrix, of one agent's program."""
_MOST_CONDITION_ENTRIES = MOST_ENTRIES // 100
"""In the table of one condition, of which a program has many copies."""
MISSING, REWARD, FIRST_USE = range(3)
"""Accounts: the features that lack the action, the reward, each consumable's use, then each basis function's flow."""


@dataclass(frozen=True, eq=False)
class Factor:
    """Under an action, adds `tables[variant[action], k, *states of the scope]` to the account `accounts[k]`.

    Variant 0 is the usual one. For a feature's moves, the accounts are its next states, and the entries their chances.
    """

    accounts: Ints
    scope: Scope
    tables: Floats
    variant: Ints


class Process:
    """Features, their states and actions are numbered in the agent's order. Every scope is in rising order."""

    def __init__(self, agent: FactoredAgent) -> None:
        self.agent, self.discount, self.actions = agent, agent.discount, len(agent.actions)
        self.leak = discount_leak(agent.discount)
        self.number = {name: at for at, name in enumerate(agent.features)}
        self.sizes = [len(part.states) for part in agent.features.values()]
        self.start = [tables.start for tables in agent._tables.values()]
        self.consumables = list(dict.fromkeys(name for action in agent.actions for name in agent._consumed(action)))
        self.first_flow = FIRST_USE + len(self.consumables)
        self.free = np.array([agent._is_free(action) for action in agent.actions])
        self.moves = [
            self._factor(np.arange(len(tables.states)), [name, *tables.parents], np.moveaxis(tables.moves, -1, 1))
            for name, tables in agent._tables.items()
        ]
        self.amounts = [*self._missing(), *self._rewards(), *self._uses()]

    def shape(self, scope: Iterable[int]) -> list[int]:
        return [self.sizes[feature] for feature in scope]

    def size(self, scope: Iterable[int]) -> int:
        return math.prod(self.shape(scope))

    def scope(self, names: Iterable[str]) -> Scope:
        return tuple(sorted(self.number[name] for name in names))

    def causes(self, scope: Scope) -> Scope:
        """The features on which the scope's next states depend, which include its own."""
        return tuple(sorted({cause for feature in scope for cause in self.moves[feature].scope}))

    def neighbourhoods(self, features: int, settings: int) -> list[Scope]:
        """Each feature with the nearest others, its parents first: at most so many, with at most so many settings."""
        near, groups = [[feature, *factor.scope] for feature, factor in enumerate(self.moves)], set[Scope]()
        for feature, factor in enumerate(self.moves):
            for cause in factor.scope:
                near[cause].append(feature)
        for others in near:
            group = list(dict.fromkeys(others))[:features]
            while len(group) > 1 and self.size(group) > settings:
                group.pop()
            groups.add(tuple(sorted(group)))
        return sorted(groups)

    def entries(self, scope: Scope, within: Scope) -> Ints:
        """For each setting of the features `within`, the number of the scope's setting."""
        numbers = np.arange(self.size(scope)).reshape(self.shape(scope))
        return np.ravel(spread(numbers, scope, within) + np.zeros(self.shape(within), np.intp))

    def joint_moves(self, scope: Scope, variants: Sequence[int], settings: Ints | slice = slice(None)) -> Floats:
        """The chance of each next setting of the scope, from `settings` of its causes, with each feature's variant."""
        causes = self.causes(scope)
        joint = np.ones((self.size(causes), 1))[settings]
        for feature, variant in zip(reversed(scope), reversed(variants), strict=True):
            factor = self.moves[feature]
            own = (
                factor.tables[variant].reshape(self.sizes[feature], -1).T[self.entries(factor.scope, causes)[settings]]
            )
            joint = (own[:, :, None] * joint[:, None, :]).reshape(len(own), -1)
        return joint

    def tabulated(self, rows: Rows) -> dict[Scope, Floats]:
        """The function as a sum of tables."""
        tables: dict[Scope, Floats] = {}
        for value, condition in rows:
            if (scope := self.scope(condition)) not in tables:
                if self.size(scope) > _MOST_CONDITION_ENTRIES:
                    raise TooLargeError(
                        f"a condition on {some_names(list(condition))} needs a table of {amount(self.size(scope))} "
                        f"entries, and the limit is {_MOST_CONDITION_ENTRIES:,}; use conditions on fewer features"
                    )
                tables[scope] = np.zeros(self.shape(scope))
            names = sorted(condition, key=self.number.__getitem__)
            tables[scope][tuple(self.agent.features[name].states.index(condition[name]) for name in names)] += value
        return tables

    @cached_property
    def states(self) -> Mapping[str, tuple[str, ...]]:
        return {name: part.states for name, part in self.agent.features.items()}

    def _missing(self) -> Iterator[Factor]:
        for name, tables in self.agent._tables.items():
            if (missing := tables.action_of != np.arange(self.actions)[:, None]).any():
                kinds, variant = np.unique(np.vstack([missing[0] & False, missing]), axis=0, return_inverse=True)
                yield Factor(np.array([MISSING]), (self.number[name],), 1.0 * kinds[:, None], variant.ravel()[1:])

    def _rewards(self) -> Iterator[Factor]:
        for term in (term for tables in self.agent._tables.values() for term in tables.rewards):
            if term.table.any():
                yield self._factor(np.array([REWARD]), term.parts, term.table[:, None])

    def _uses(self) -> Iterator[Factor]:
        for number, action in enumerate(self.agent.actions):
            for resource in self.agent._consumed(action):
                use, account = self.agent.consumes[action][resource], FIRST_USE + self.consumables.index(resource)
                for scope, table in self.tabulated(use if isinstance(use, tuple) else ((use, {}),)).items():
                    variant = (np.arange(self.actions) == number).astype(np.intp)
                    yield Factor(np.array([account]), scope, np.stack([0 * table, table])[:, None], variant)

    def _factor(self, accounts: Ints, names: Sequence[str], tables: Floats) -> Factor:
        """From a table for each action, or one for all."""
        numbers, alike = [self.number[name] for name in names], dict[bytes, list[int]]()
        for action, table in enumerate(tables):
            alike.setdefault(table.tobytes(), []).append(action)
        groups, variant = sorted(alike.values(), key=len, reverse=True), np.zeros(self.actions, np.intp)
        for number, group in enumerate(groups):
            variant[group] = number
        kept = tables[[group[0] for group in groups]].transpose(0, 1, *(2 + np.argsort(numbers)))
        return Factor(accounts, tuple(sorted(numbers)), np.ascontiguousarray(kept), variant)
