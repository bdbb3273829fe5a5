"""Columns: plans whose worth is checked, each with what it takes of every linking constraint."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distmech.auction.decisions import PriceLists
from distmech.core.arrays import Bools, Floats, Ints

NO_PLAN = -1


@dataclass(frozen=True)
class Columns:
    """One row for each. `plan` is a number by which the agent's oracle finds the plan again."""

    agent: Ints
    bundle: Floats
    value: Floats
    plan: Ints

    def __len__(self) -> int:
        return len(self.agent)

    def __getitem__(self, rows: Ints | Bools | slice) -> Columns:
        return Columns(self.agent[rows], self.bundle[rows], self.value[rows], self.plan[rows])

    @staticmethod
    def none(links: int) -> Columns:
        return Columns.empty_handed(np.zeros(0, np.intp), links, np.zeros(0))

    @staticmethod
    def empty_handed(agent: Ints, links: int, value: Floats) -> Columns:
        """Columns that take nothing, and have no plan."""
        return Columns(agent, np.zeros((len(agent), links)), value, np.full(len(agent), NO_PLAN))

    @staticmethod
    def join(parts: Sequence[Columns]) -> Columns:
        return Columns(
            np.concatenate([part.agent for part in parts]),
            np.concatenate([part.bundle for part in parts]),
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.plan for part in parts]),
        )

    def surplus(self, prices: PriceLists) -> Floats:
        """Column × price list."""
        return prices.surplus(self.agent, self.bundle, self.value)


class ColumnPool:
    """Every column so far. The allocation and the payments' problems share them, and a column keeps its row for ever.

    An allocation is a *choice* of one row for each agent, since a mixture of an agent's columns is a column too.
    """

    def __init__(self, opening: Columns, agents: int, resources: int) -> None:
        self.agents, self.columns = agents, opening
        takes_nothing = ~opening.bundle.any(axis=1)
        # An agent that must be served gets a column that stands for its absence, and is part of no allocation.
        lacking = np.flatnonzero(np.bincount(opening.agent[takes_nothing], minlength=agents) == 0)
        self.add(Columns.empty_handed(lacking, opening.bundle.shape[1], np.full(len(lacking), -np.inf)))
        self.empty = self._best_of(~self.columns.bundle.any(axis=1))
        """Each agent's column that takes nothing."""
        has_rules = resources < opening.bundle.shape[1]
        self.fallback = (
            self._best_of(~self.columns.bundle[:, :resources].any(axis=1)) if has_rules else self.empty.copy()
        )
        """Each agent's column without resources, which may still count against a rule."""
        self.best_opening = leaders(self.columns.agent, self.columns.value, 1)
        self.base: Floats = self.columns.value[self.empty]

    def __len__(self) -> int:
        return len(self.columns)

    def add(self, columns: Columns) -> Ints:
        """Gives their rows."""
        known = len(self.columns)
        if len(columns):
            self.columns = Columns.join([self.columns, columns])
        return np.arange(known, len(self.columns))

    def find_or_add(self, columns: Columns) -> Ints:
        """The same, for columns that may be here already."""
        rows = np.zeros(len(columns), np.intp)
        for at, (agent, plan) in enumerate(zip(columns.agent.tolist(), columns.plan.tolist(), strict=True)):
            known = np.flatnonzero((self.columns.plan == plan) & (self.columns.agent == agent))
            rows[at] = known[0] if len(known) else self.add(columns[at : at + 1])[0]
        return rows

    def best_surplus(self, prices: PriceLists, allowed: Bools | None = None) -> Floats:
        """Agent × price list: the most that an allowed column leaves, or minus infinity if there is none."""
        columns = self.columns if allowed is None else self.columns[allowed]
        return raise_to(np.full((self.agents, len(prices.prices)), -np.inf), columns.agent, columns.surplus(prices))

    def _best_of(self, some: Bools | np.bool_) -> Ints:
        rows = np.flatnonzero(some)
        return rows[leaders(self.columns.agent[rows], self.columns.value[rows], 1)]


def raise_to(best: Floats, agent: Ints, surplus: Floats) -> Floats:
    """Raise `best`, by agent and price list, to the largest of each agent's rows in `surplus`."""
    lists = best.shape[1]
    at = agent if lists == 1 else (agent[:, None] * lists + np.arange(lists)).ravel()
    np.maximum.at(best.reshape(-1), at, surplus.ravel())
    return best


def leaders(agent: Ints, score: Floats, count: int) -> Ints:
    """The rows of each agent's `count` highest scores, by agent and then by score; of equals, the first."""
    order = np.lexsort((-score, agent))
    ranked = agent[order]
    keep = np.ones(len(order), bool)
    keep[count:] = ranked[count:] != ranked[:-count]
    return order[keep]
