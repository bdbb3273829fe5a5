"""All the oracles of an auction as one, with the pool of the columns that they have found."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distmech.auction.columns import ColumnPool, Columns, raise_to
from distmech.auction.decisions import Decisions, PriceLists
from distmech.auction.linking import LinkingConstraints
from distmech.auction.model import AgentOutcome
from distmech.auction.oracle import Effort, Evaluated, Fractional, MixingOracle, PricingOracle
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import POLICY_ROOM, SUPPLY_ROOM, UNIT_ROUNDOFF
from distmech.runtime.dispatcher import Dispatcher


class Pricing:
    """Making it gathers the opening columns, which may raise Stopped."""

    def __init__(self, oracles: Sequence[PricingOracle], linking: LinkingConstraints, dispatcher: Dispatcher) -> None:
        self.oracles, self.linking, self.dispatcher, self.monitor = oracles, linking, dispatcher, dispatcher.monitor
        self.names, self.agents = dispatcher.roster.names, len(dispatcher.roster.names)
        self._oracle_of = self._by_agent([np.full(len(each.members), at) for at, each in enumerate(oracles)])
        self.mixable: Bools = np.array([isinstance(each, MixingOracle) for each in oracles])[self._oracle_of]
        """The agents that may get a mixture of columns. Each of the others gets one bundle."""
        self.any_mixable, self.all_mixable = bool(self.mixable.any()), bool(self.mixable.all())
        self.contested: Bools = sum(each.demand for each in oracles) > linking.supply * SUPPLY_ROOM
        """False where every agent could have all that it wants. Such a constraint needs no price."""
        self.contested[len(linking.resources) :] = True
        self.contested[[linking.index[name] for name in linking.lowered]] = True
        for oracle in oracles:
            oracle.contested = self.contested
        self.pool = ColumnPool(Columns.join([each.open() for each in oracles]), self.agents, len(linking.resources))
        self.may_lack_a_column: Bools = self.mixable | (self.pool.base == -np.inf)
        """The agents that must be served, or whose own decisions may forbid the empty column."""
        self.may_be_infeasible = bool(self.may_lack_a_column.any())
        steps = [int(each.step) for each in oracles]
        self.step = float(math.gcd(*steps)) if all(steps) else 0.0
        """If known, what any two allocations' values differ by a multiple of."""
        self._evaluated = Evaluated(Columns.none(len(linking.supply)), np.zeros(0), np.zeros(0))
        self._evaluated_at = np.zeros(0, np.intp)

    # What the oracles know

    def oracle_of(self, agent: int) -> PricingOracle:
        return self.oracles[int(self._oracle_of[agent])]

    def mixing_oracle_of(self, agent: int) -> MixingOracle:
        oracle = self.oracle_of(agent)
        assert isinstance(oracle, MixingOracle)
        return oracle

    def demand_of(self, *, mixable: bool) -> Bools:
        """The linking constraints that the mixable agents draw on, or those that the others do."""
        demands = [each.demand > 0 for each in self.oracles if isinstance(each, MixingOracle) == mixable]
        return np.asarray(np.any([np.zeros(len(self.contested), bool), *demands], axis=0))

    @property
    def work(self) -> float:
        return sum(each.work for each in self.oracles)

    @property
    def most(self) -> Floats:
        return self._by_agent([each.most for each in self.oracles])

    @property
    def has_heuristics(self) -> bool:
        return any(each.has_heuristics for each in self.oracles)

    @property
    def is_smooth(self) -> bool:
        return all(each.is_smooth for each in self.oracles)

    @property
    def prices_only(self) -> bool:
        """Whether the search may end without a good allocation. It then needs the empty one."""
        return self.oracles[0].prices_only and bool((self.pool.base > -np.inf).all())

    @property
    def exact(self) -> bool:
        return all(each.exact for each in self.oracles)

    @property
    def obstacle(self) -> str | None:
        return next((each.obstacle for each in self.oracles if each.obstacle), None)

    @cached_property
    def least_rewards(self) -> Floats:
        return self._by_agent([each.least_rewards for each in self.oracles])

    @cached_property
    def least_reward(self) -> float:
        """The size of the smallest reward that is not zero, or zero."""
        least = self.least_rewards
        return float(least[least > 0].min()) if least.any() else 0.0

    @cached_property
    def lowest_value(self) -> float:
        """Less than the optimum, if there is one. It is no tolerance: only a proof of infeasibility comes near it."""
        return 2 * math.fsum(each.lowest_value(self.pool) for each in self.oracles) - (self.least_reward or 1)

    def charged(self, bound: float) -> float:
        """A search's bound on the sum of some columns' values, as a bound on what their policies truly earn."""
        if not all(each.bounding for each in self.oracles):
            return math.inf
        if not math.isfinite(bound):
            return bound
        charge = 2 * UNIT_ROUNDOFF * abs(bound)
        for oracle in self.oracles:
            if oracle.value_rounding:
                base = self.pool.base[oracle.members]
                # The members' gains are at most the total plus all that could be lost, and at most what they could be.
                gains = min(abs(bound) - self.lowest_value, float((oracle.most - base).sum()))
                charge += oracle.value_rounding * (gains + float(abs(base).sum())) + oracle.value_error
        return bound + charge

    # Pricing

    def price(self, prices: Floats, threshold: Floats, decisions: Decisions, effort: Effort) -> Floats:
        """One round with every oracle. Gives the most surplus that a plan which is not yet a column could leave."""
        upper_bound = np.empty(threshold.shape)
        for oracle in self.oracles:
            found, upper_bound[oracle.members] = oracle.price(prices, threshold[oracle.members], decisions, effort)
            self.pool.add(found)
        return upper_bound

    def best_surplus(self, prices: Floats, decisions: Decisions) -> Floats:
        """Agent × price list: the most that a column which keeps to the decisions leaves."""
        return self.pool.best_surplus(PriceLists(prices, decisions.limits), self.allowed(decisions))

    def raised_by_new(self, surplus: Floats, prices: Floats, decisions: Decisions, known: int) -> Floats:
        """The agents' surpluses, raised by those of the columns after the first `known`."""
        new, allowed = self.pool.columns[known:], self.allowed(decisions)
        new = new if allowed is None else new[allowed[known:]]
        return raise_to(surplus, new.agent, new.surplus(PriceLists(prices, decisions.limits)))

    def allowed(self, decisions: Decisions) -> Bools | None:
        """Which columns keep to the oracles' own decisions. None stands for all."""
        if not decisions.own:
            return None
        columns, allowed = self.pool.columns, np.ones(len(self.pool), bool)
        decided = np.flatnonzero(np.isin(columns.agent, list(decisions.own)) & (columns.value > -np.inf))
        decided = decided[columns.agent[decided].argsort(kind="stable")]
        ranked = columns.agent[decided]
        for agent, path in decisions.own.items():
            rows = decided[ranked.searchsorted(agent) : ranked.searchsorted(agent, "right")]
            allowed[rows] = self.mixing_oracle_of(agent).allows(columns[rows], path)
        return allowed

    def rows_of(self, agent: int) -> Ints:
        """The agent's columns that have a plan."""
        return np.flatnonzero((self.pool.columns.agent == agent) & (self.pool.columns.value > -np.inf))

    # Mixtures

    def fractional(self, rows: Ints, weights: Floats) -> list[Fractional]:
        """What keeps the mixable agents' parts of a master's solution from being plans."""
        found = (
            self.mixing_oracle_of(agent).fractional(self.pool.columns[rows[own]], weights[own])
            for agent, own in self._mixtures(rows)
        )
        return [each for each in found if each is not None]

    def with_mixtures_as_columns(self, rows: Ints, weights: Floats) -> tuple[Ints, Floats]:
        """The same solution, with one new column for each mixture that is a plan."""
        kept, mixtures = np.ones(len(rows), bool), [Columns.none(len(self.contested))]
        for agent, own in self._mixtures(rows):
            oracle, columns = self.mixing_oracle_of(agent), self.pool.columns[rows[own]]
            if oracle.fractional(columns, weights[own]) is None:
                kept[own] = False
                mixtures.append(oracle.mixed(columns, weights[own]))
        new = self.pool.add(Columns.join(mixtures))
        return np.append(rows[kept], new), np.append(weights[kept], np.ones(len(new)))

    def _mixtures(self, rows: Ints) -> Iterator[tuple[int, Ints]]:
        """Each mixable agent that has several of these columns, and their places."""
        agents = self.pool.columns.agent[rows]
        for agent in np.flatnonzero((np.bincount(agents, minlength=self.agents) > 1) & self.mixable).tolist():
            yield agent, np.flatnonzero(agents == agent)

    # From columns to policies

    def evaluate(self, rows: Ints) -> Evaluated:
        """What the columns' policies really earn and take. Each is worked out once."""
        if len(self._evaluated_at) < len(self.pool):
            self._evaluated_at = np.append(self._evaluated_at, np.full(len(self.pool) - len(self._evaluated_at), -1))
        unknown = rows[self._evaluated_at[rows] < 0]
        for oracle, _, new in self._by_oracle(np.unique(unknown)) if len(unknown) else ():
            known, found = self._evaluated, oracle.evaluate(self.pool.columns[new])
            self._evaluated_at[new] = len(known.error) + np.arange(len(new))
            self._evaluated = Evaluated(
                Columns.join([known.columns, found.columns]),
                np.append(known.magnitude, found.magnitude),
                np.append(known.error, found.error),
            )
        places, known = self._evaluated_at[rows], self._evaluated
        return Evaluated(known.columns[places], known.magnitude[places], known.error[places])

    def holds_up(self, rows: Ints, supply: Floats) -> bool:
        """Whether these columns have policies, and those fit the supply together."""
        if (self.pool.columns.value[rows] == -np.inf).any():
            return False
        if not self.any_mixable:
            return True  # A bundle's policy needs no more than the bundle.
        columns = self.evaluate(rows).columns
        fits = columns.bundle.sum(axis=0) <= supply + POLICY_ROOM * abs(supply)
        return bool(fits.all() and (columns.value > -np.inf).all())

    def outcomes(self, rows: Ints) -> list[AgentOutcome]:
        evaluated, found = self.evaluate(rows).columns, dict[int, AgentOutcome]()
        unsold = np.maximum(self.linking.supply - evaluated.bundle.sum(axis=0), 0)
        for oracle, places, _ in self._by_oracle(rows):
            found.update(zip(places.tolist(), oracle.outcomes(evaluated[places], unsold), strict=True))
        return [found[place] for place in range(len(rows))]

    def review(self, rows: Ints, outcomes: list[AgentOutcome]) -> tuple[str | None, list[str]]:
        """What the oracles have to say about an allocation: an obstacle to its proof, and notes."""
        reviews = [
            oracle.review(self.pool.columns[own], self.evaluate(own), [outcomes[place] for place in places])
            for oracle, places, own in self._by_oracle(rows)
        ]
        return next(filter(None, (each for each, _ in reviews)), None), list(
            dict.fromkeys(note for _, each in reviews for note in each)
        )

    # Checkpoints

    def describe(self, rows: Ints) -> list[tuple[int, Any]]:
        """Each column's agent, and its description."""
        described: list[tuple[int, Any]] = []
        for oracle, _, own in self._by_oracle(rows):
            columns = self.pool.columns[own]
            described += zip(columns.agent.tolist(), oracle.describe(columns), strict=True)
        return described

    def recall(self, described: Sequence[tuple[int, Any]]) -> Ints | None:
        """The rows of columns that were described. None if one cannot be made again."""
        rows, agents = [np.zeros(0, np.intp)], np.array([agent for agent, _ in described], np.intp)
        for number, oracle in enumerate(self.oracles):
            if len(places := np.flatnonzero(self._oracle_of[agents] == number)):
                columns = oracle.recall(agents[places], [described[place][1] for place in places.tolist()])
                if columns is None:
                    return None
                rows.append(self.pool.add(columns))
        return np.concatenate(rows)

    def release(self) -> None:
        for oracle in self.oracles:
            oracle.release()

    def _by_oracle(self, rows: Ints) -> Iterator[tuple[PricingOracle, Ints, Ints]]:
        """Each oracle that has some of these rows, with their places among them and the rows themselves."""
        number = self._oracle_of[self.pool.columns.agent[rows]]
        for at, oracle in enumerate(self.oracles):
            if len(places := np.flatnonzero(number == at)):
                yield oracle, places, rows[places]

    def _by_agent(self, parts: list[NDArray[Any]]) -> NDArray[Any]:
        joined = np.concatenate(parts)
        ordered = np.empty_like(joined)
        ordered[np.concatenate([each.members for each in self.oracles])] = joined
        return ordered
