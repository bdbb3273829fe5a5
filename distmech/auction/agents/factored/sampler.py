"""Runs of a factored process under a policy, many at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.factored.policy import FactoredPolicy
from distmech.auction.agents.factored.process import MISSING, REWARD, Factor, Process
from distmech.core.arrays import Floats, Ints, last_at_most, offsets
from distmech.mdp.lookups import ScopeIndex


class FactorIndex:
    """Where each factor's entry is, if all their tables are laid end to end with the accounts left out."""

    def __init__(self, factors: Sequence[Factor], process: Process) -> None:
        self._settings = ScopeIndex([factor.scope for factor in factors], process.sizes)
        sizes = np.diff(self._settings.first)
        self.first = offsets(sizes * np.array([len(factor.tables) for factor in factors], np.intp))
        variants = np.array([factor.variant for factor in factors], np.intp).reshape(len(factors), process.actions)
        self._by_action = np.asarray(self.first[:-1, None] + sizes[:, None] * variants, np.intp)

    def of(self, states: Ints, actions: Ints) -> Ints:
        """From feature × run, and each run's action, to factor × run."""
        places = self._settings.of(states)
        places += self._by_action.take(actions, axis=1)
        return places


class FactorSums:
    """What some factors add to each account."""

    def __init__(self, factors: Sequence[Factor], process: Process) -> None:
        self.places, self._accounts = FactorIndex(factors, process), [factor.accounts for factor in factors]
        self._tables = [np.moveaxis(each.tables, 1, 0).reshape(len(each.accounts), -1) for each in factors]

    def weighed(self, worth: Floats) -> Floats:
        """The entry at each place, if a unit in each account is worth so much."""
        return np.concatenate([worth[own] @ table for own, table in zip(self._accounts, self._tables, strict=True)])

    def of(self, states: Ints, actions: Ints) -> Floats:
        """Account × run."""
        sums = np.zeros((1 + max(own.max() for own in self._accounts), len(actions)))
        places = self.places.of(states, actions) - self.places.first[:-1, None]
        for own, table, at in zip(self._accounts, self._tables, places, strict=True):
            sums[own] += table.take(at, axis=1)
        return sums


class StepAmounts:
    """What a step adds to the reward, then to the use of each consumable."""

    def __init__(self, process: Process) -> None:
        factors = [factor for factor in process.amounts if factor.accounts[0] != MISSING]
        accounts = np.array([factor.accounts[0] - REWARD for factor in factors], np.intp)
        shape = process.first_flow - REWARD, len(factors)
        self._adds = sp.csr_array((np.ones(len(factors)), (accounts, np.arange(len(factors)))), shape)
        self._values = np.concatenate([np.zeros(0), *(factor.tables.ravel() for factor in factors)])
        self._places = FactorIndex(factors, process)
        sizes = np.array([abs(each.tables).reshape(len(each.tables), -1).max(axis=1)[each.variant] for each in factors])
        self._largest: Floats = self._adds @ sizes.reshape(len(factors), process.actions)
        self.accounts = shape[0]

    def largest(self, actions: Sequence[int] | slice = slice(None)) -> Floats:
        """For each account, a limit on the size of one step's amount under these actions."""
        return np.asarray(self._largest[:, actions].max(axis=1))

    def of(self, states: Ints, actions: Ints) -> Floats:
        """Account × run."""
        return np.asarray(self._adds @ self._values.take(self._places.of(states, actions)))


class Sampler:
    def __init__(self, process: Process) -> None:
        self.earnings, self._discount, self._actions = StepAmounts(process), process.discount, process.agent.actions
        self._leak = process.leak
        self._moves, self._start, self._sizes = (
            FactorIndex(process.moves, process),
            process.start,
            np.array(process.sizes),
        )
        rows = [np.moveaxis(factor.tables, 1, -1).reshape(-1, len(factor.accounts)) for factor in process.moves]
        self._below = np.concatenate([(chances.cumsum(axis=1) - chances).ravel() for chances in rows])
        self._row = offsets(self._sizes.repeat(np.diff(self._moves.first)))[:-1]
        self._binary = self._below[self._row + 1] if (self._sizes == 2).all() else None

    def walk(self, policy: FactoredPolicy, runs: int, random: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
        """Each step's states and actions. The numbers drawn do not depend on the policy."""
        numbers = np.array([self._actions.index(action) for action in policy.actions])
        states = np.array([random.choice(len(chances), runs, p=chances) for chances in self._start])
        while True:
            luck = random.random((len(states) + 1, runs))
            yield states, (actions := numbers[policy._draw(states, luck[0])])
            states = self._next(self._moves.of(states, actions), luck[1:])

    def run(
        self,
        policy: FactoredPolicy,
        steps: int,
        runs: int,
        random: np.random.Generator,
        tick: Callable[[], None] = lambda: None,
    ) -> tuple[Floats, Floats]:
        """Account × run: the discounted totals, and what the last step's amounts would add if they went on for ever."""
        totals = amounts = np.zeros((self.earnings.accounts, runs))
        for step, (states, actions) in zip(range(steps), self.walk(policy, runs, random), strict=False):
            tick()
            amounts = self.earnings.of(states, actions)
            totals = totals + self._discount**step * amounts
        return totals, amounts * self._discount**steps / self._leak

    def _next(self, rows: Ints, luck: Floats) -> Ints:
        if self._binary is not None:
            return (self._binary.take(rows) <= luck).astype(np.intp)
        first, sizes = self._row.take(rows), self._sizes[:, None]
        return last_at_most(self._below, first, first + sizes - 1, luck, int(sizes.max())) - first
