"""The plans whose worth is checked, and allocations as mixtures of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from distmech.auction.agents.program.block import Block, Reading
from distmech.auction.agents.program.pricer import Path, keeps_to
from distmech.auction.columns import Offers
from distmech.auction.problem import Standing
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import PAYMENT_GAP, PLAN_ROOM, PLAN_TIE, PRICING_TIE

Made = Mapping[int, Path]
"""The decisions of a node, by agent."""


@dataclass(frozen=True)
class Choice:
    """Weights on offers, which sum to 1 for each agent that takes part."""

    rows: Ints
    weights: Floats


class Stalled(Exception):
    """The search no longer narrows its gap. Its allocation and its bound are still valid."""


@dataclass(frozen=True)
class Aim:
    """How closely a problem is solved: to its gap, and closer if the payment of an agent with some `worth` needs it,
    but never beyond the `finest` share of what the allocation earns."""

    finest: float
    worth: Callable[[Offers, Choice], float] = lambda offers, choice: math.inf


@dataclass(eq=False)
class Problem(Standing):
    """An allocation of `supply` to all but the `absent` agent. Until there is a `choice`, the goal's value is less
    than any allocation earns, so a bound that reaches it proves that there is none."""

    choice: Choice | None = field(default=None, kw_only=True)
    aim: Aim | None = field(default=None, kw_only=True)
    """Without one, the goal's tolerance stays as it is."""
    recalled: float = field(default=-math.inf, kw_only=True)
    """What an earlier run found an allocation to earn, whose plans were not kept."""

    def propose(self, offers: Offers, choice: Choice) -> None:
        """Keep an allocation if it fits the supply and is better. An agent's offers must not disagree."""
        values = offers.value[choice.rows]
        fits = (choice.weights @ offers.bundle[choice.rows] <= self.supply + PLAN_ROOM * (1 + self.supply)).all()
        if fits and choice.weights @ (values - PLAN_TIE / 8 * abs(values)) > self.goal.value:
            self.adopt(offers, choice)

    def adopt(self, offers: Offers, choice: Choice) -> None:
        """Make this the incumbent. The goal's tolerance follows what it earns, and no other reward."""
        goal, values = self.goal, offers.value[choice.rows]
        goal.value, self.choice = float(choice.weights @ values), choice
        if self.aim is not None:
            magnitude = float(choice.weights @ abs(values))
            needed = max(PAYMENT_GAP * self.aim.worth(offers, choice), self.aim.finest * magnitude)
            goal.scale, goal.slack = min(abs(goal.value), needed / goal.gap), PLAN_TIE * magnitude

    @property
    def value(self) -> float:
        return -math.inf if self.choice is None else self.goal.value


class Catalogue:
    """An offer's bundle is what it draws on each link. Offers of one agent whose patterns agree can be mixed."""

    def __init__(self, agents: int, links: int, blocks: Mapping[int, Block]) -> None:
        self.agents, self.blocks = agents, blocks
        self._offers, self._new, self._count = Offers.none(links), list[Offers](), 0
        self._plans: list[tuple[Ints, Floats]] = []
        self._rows = {agent: np.zeros(0, np.intp) for agent in blocks}
        self._patterns = {agent: np.zeros((0, block.quantities), np.int8) for agent, block in blocks.items()}
        self._known: dict[tuple[int, bytes, bytes], int] = {}

    @property
    def offers(self) -> Offers:
        if self._new:
            self._offers, self._new = Offers.join([self._offers, *self._new]), []
        return self._offers

    def add_plans(self, agent: Ints, draw: Floats, value: Floats, plans: list[tuple[Ints, Floats]]) -> None:
        """Each plan is its columns and their values."""
        self._new.append(Offers(agent, draw, value, self._count + np.arange(len(agent))))
        self._plans += plans
        self._count += len(agent)

    def add(self, agent: int, reading: Reading) -> list[int]:
        """Enter the valid solutions, and give the offer of each."""
        block, rows, new = self.blocks[agent], [], list[int]()
        figures = np.column_stack([reading.value, reading.tail[:, : block.amounts]])
        fraction, exponent = np.frexp(figures)
        figures = np.ldexp((fraction / PRICING_TIE).round(), exponent)
        for row in reading.valid.nonzero()[0].tolist():
            key, next_row = (agent, reading.pattern[row].tobytes(), figures[row].tobytes()), self._count + len(new)
            rows.append(self._known.setdefault(key, next_row))
            new += [row] * (rows[-1] == next_row)
        if new:
            self._rows[agent] = np.append(self._rows[agent], self._count + np.arange(len(new)))
            self._patterns[agent] = np.concatenate([self._patterns[agent], reading.pattern[new]])
            plans = [(columns := reading.plan[row].nonzero()[0], reading.plan[row, columns]) for row in new]
            self.add_plans(np.full(len(new), agent), reading.tail[new] @ block.draws, reading.value[new], plans)
        return rows

    def allowed(self, made: Made, absent: int | None) -> Bools:
        """Which offers keep to the decisions."""
        allowed: Bools = self.offers.agent != absent
        for agent, path in made.items():
            allowed[self._rows[agent]] &= keeps_to(self._patterns[agent], path)
        return allowed

    def patterns(self, agent: int, rows: Ints) -> NDArray[np.int8]:
        return self._patterns[agent][self._rows[agent].searchsorted(rows)]

    def rivals(self, row: int) -> Ints:
        """The offers of the same agent that cannot be mixed with this one."""
        agent = int(self.offers.agent[row])
        own = self.patterns(agent, np.array([row]))
        return self._rows[agent][(self._patterns[agent] * own < 0).any(axis=1)]

    def disputes(self, choice: Choice) -> dict[int, tuple[Floats, Floats]]:
        """For each agent whose offers disagree, the weight that says yes and that says no to each quantity."""
        agent, found = self.offers.agent[choice.rows], {}
        for each in np.flatnonzero(np.bincount(agent) > 1).tolist():
            if each in self.blocks:
                patterns, weights = self.patterns(each, choice.rows[agent == each]), choice.weights[agent == each]
                yes, no = weights @ (patterns > 0), weights @ (patterns < 0)
                if (yes * no).any():
                    found[each] = yes, no
        return found

    def plans(self, choice: Choice, sizes: list[int]) -> list[Floats]:
        """Each agent's mixture of its plans, as that many columns."""
        plans = [np.zeros(size) for size in sizes]
        agents = self.offers.agent[choice.rows].tolist()
        for agent, row, weight in zip(agents, choice.rows.tolist(), choice.weights.tolist(), strict=True):
            columns, values = self._plans[row]
            plans[agent][columns] += weight * values
        return plans
