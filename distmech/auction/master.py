"""The restricted master of the Dantzig-Wolfe relaxation: a weight on each column, and a row for each linking constraint
and each agent.

Its duals on the linking constraints are prices. No bound rests on it: any prices at all bound the optimum, by the worth
of the supply plus each agent's best surplus.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from distmech.auction.columns import leaders
from distmech.auction.decisions import Limits, PriceLists
from distmech.auction.pricing import Pricing
from distmech.auction.problem import Problem
from distmech.core.arrays import Bools, Floats, Ints, offsets, sum_by
from distmech.core.tolerances import ENTERING_GAIN, PLAN_ROOM, PLAN_TIE, PLAN_ZERO, ZERO_WEIGHT
from distmech.optimize.highs import Simplex
from distmech.optimize.program import PrimalDual, empty_program

_ENTERING = 4
"""Columns of one agent that join the program at a time."""
_KEPT_PER_ROW, _SHRINK_AT = 2, 1.5
"""Fleets keep this many columns for each row, once they have this many times as many."""
_RUINOUS = 1000
"""An empty bundle is ruinous if it loses this many times the size of the best bundle's value."""


@dataclass(frozen=True)
class MasterSolution:
    """Weights on the pool's columns in `rows`. What an agent's weights lack of 1 is on its empty column."""

    value: float
    prices: Floats
    rows: Ints
    weights: Floats
    confined: bool
    """Whether the price box held the prices back. This is then no solution of the relaxation."""


@dataclass(frozen=True)
class PriceBox:
    """Each price may stray only its `radius` from the `centre` (Marsten, Hogan and Blankenship 1975)."""

    centre: Floats
    radius: Floats


class Master:
    """One program serves all the problems and nodes under the same limits, each solve starting from the last."""

    def __init__(self, pricing: Pricing, limits: Limits | None = None, prices: Floats | None = None) -> None:
        self._pricing, self._pool, self._limits = pricing, pricing.pool, limits
        self._links, agents = len(pricing.contested), pricing.agents
        self._prices = np.zeros(self._links) if prices is None else prices
        self._surplus, self._has_offered_first_prices = np.zeros(agents), False
        self._supply, self._present = np.zeros(self._links), np.ones(agents, bool)
        # For each of the simplex method's own columns: its row in the pool, and whether it may have weight.
        self._rows, self._open = np.zeros(0, np.intp), np.zeros(0, bool)
        # Usually a column holds its gain over the empty one, for which the slack of the agent's row stands. That will
        # not do if the empty column is ruinous, as it would cancel the gains' digits, or if decisions may forbid it.
        ruinous = ~pricing.mixable & (self._pool.base < -_RUINOUS * abs(pricing.most)) & (self._pool.base > -np.inf)
        self._explicit = ruinous | pricing.may_lack_a_column
        self._reference = np.where(self._explicit, 0.0, self._pool.base)
        lower = np.append(np.full(self._links, -np.inf), np.where(self._explicit, 1.0, -np.inf))
        upper = np.append(self._supply, np.ones(agents))
        self._simplex = Simplex(empty_program(lower, upper), precise=pricing.any_mixable)
        if pricing.is_smooth:
            self._simplex.expect_near_ties()
        self._trades = self._places = np.zeros(0, np.intp)
        if ruinous.any():
            self._add(self._pool.empty[ruinous])

    def solve(
        self, problem: Problem, box: PriceBox | None = None, allowed: Bools | None = None, fixed: Ints | None = None
    ) -> MasterSolution | None:
        """The best mixture of the `allowed` columns, where the agents of the `fixed` ones get those.

        Agents that may lack a column need a `box`, and an allowed column each. None if the solver fails.
        """
        fixed = np.zeros(0, np.intp) if fixed is None else fixed
        if self._pricing.is_smooth:
            self._shrink()
        self._pose(problem, allowed, fixed)
        if box is not None and self._pricing.may_be_infeasible:
            self._confine(box)
            self._prices = box.centre
            self._enter_first(allowed)
        else:
            if not self._enter(allowed, _ENTERING) and not len(self._rows):
                # No column pays at the first prices. They get one round of pricing, and then give way to the duals of
                # a program without columns, which are zero.
                if self._prices.any() and box is not None and not self._has_offered_first_prices:
                    self._has_offered_first_prices = True
                    return replace(self._solution(np.zeros(0), fixed), confined=True)
                self._prices = np.zeros(self._links)
                self._enter(allowed, _ENTERING)
            if box is not None and len(self._rows):
                self._confine(box)
        primal = np.zeros(len(self._trades))
        while len(self._rows) or len(self._trades):
            answer = self._simplex.solve(monitor=self._pricing.monitor)
            if not isinstance(answer, PrimalDual):
                return None
            primal, surplus = answer.primal, answer.dual[self._links :]
            self._prices = np.maximum(answer.dual[: self._links], 0) * self._pricing.contested
            self._surplus = np.where(self._explicit, surplus, np.maximum(surplus, 0))
            if not self._enter(allowed, _ENTERING):
                break
            self._pricing.monitor.tick()
        return self._solution(primal, fixed)

    def _shrink(self) -> None:
        """Fleets' columns are dense, and slow every pivot. Those far from paying leave, until they pay again."""
        kept = _KEPT_PER_ROW * (self._links + self._pricing.agents)
        if len(self._rows) <= _SHRINK_AT * kept:
            return
        columns = self._pool.columns[self._rows]
        needed = (self._reference + self._surplus)[columns.agent]
        reduced_cost = columns.value - columns.bundle @ self._prices - needed
        reduced_cost[np.isin(self._places, self._simplex.basic_columns())] = np.inf
        stays = np.zeros(len(self._rows), bool)
        stays[np.argsort(-reduced_cost, kind="stable")[: int(kept)]] = True
        dropped = np.zeros(len(self._places) + len(self._trades), bool)
        dropped[self._places[~stays]] = True
        self._simplex.drop_columns(dropped)
        new_place = (~dropped).cumsum() - 1
        self._places, self._trades = new_place[self._places[stays]], new_place[self._trades]
        self._rows, self._open = self._rows[stays], self._open[stays]

    def _pose(self, problem: Problem, allowed: Bools | None, fixed: Ints) -> None:
        """Change the bounds that differ from the last solve's."""
        simplex, columns = self._simplex, self._pool.columns
        supply = problem.supply - columns.bundle[fixed].sum(axis=0)
        present = np.arange(self._pricing.agents) != problem.absent
        present[columns.agent[fixed]] = False
        if self._limits is not None:
            supply = supply - self._limits.reserved[present].sum(axis=0)
        # Only a rule can truly be short. A resource is short by rounding at most.
        resources = len(self._pricing.linking.resources)
        supply[:resources] = np.maximum(supply[:resources], 0)
        supply[~self._pricing.contested] = np.inf
        for link in np.flatnonzero(supply != self._supply).tolist():
            simplex.bound_row(link, -np.inf, supply[link])
        for agent in np.flatnonzero(present != self._present).tolist():
            share = float(present[agent])
            simplex.bound_row(self._links + agent, share if self._explicit[agent] else -np.inf, share)
        is_open = np.ones(len(self._rows), bool) if allowed is None else allowed[self._rows]
        if len(changed := np.flatnonzero(is_open != self._open)):
            upper = np.where(is_open[changed], np.inf, 0)
            simplex.bound_columns(self._places[changed], np.zeros(len(changed)), upper)
        self._supply, self._present, self._open = supply, present, is_open

    def _confine(self, box: PriceBox) -> None:
        """Let the master buy more of each linking constraint at the top of its box, and sell at the bottom."""
        if not len(self._trades):
            count = 2 * self._links
            self._trades = len(self._rows) + np.arange(count)
            signs = np.repeat([-1.0, 1.0], self._links)
            self._simplex.add_columns(np.zeros(count), np.arange(count), np.arange(count) % max(self._links, 1), signs)
        earnings = np.append(-box.centre, box.centre * self._pricing.contested) - np.tile(box.radius, 2)
        self._simplex.reprice_columns(self._trades, earnings)

    def _enter_first(self, allowed: Bools | None) -> None:
        """Give every agent its best column at the box's centre, without which the program might be infeasible."""
        lists = PriceLists(self._prices[None], self._limits)
        best = self._pool.best_surplus(lists, allowed)[:, 0]
        served = np.bincount(self._pool.columns.agent[self._rows[self._open]], minlength=len(best)) > 0
        needy = self._pricing.may_lack_a_column
        with np.errstate(invalid="ignore"):
            self._surplus[needy] = np.where(served, best - PLAN_ROOM * abs(best), -np.inf)[needy]
        self._enter(allowed, 1 if self._pricing.all_mixable else _ENTERING)

    def _enter(self, allowed: Bools | None, count: int) -> bool:
        """Add each agent's columns of greatest reduced cost at the last duals, if that is above zero."""
        columns = self._pool.columns
        surplus = columns.surplus(PriceLists(self._prices[None], self._limits))[:, 0]
        reserved = 0.0 if self._limits is None else self._limits.reserved @ self._prices
        needed = np.where(self._present, self._reference - reserved + self._surplus, np.inf)[columns.agent]
        with np.errstate(invalid="ignore"):
            paying = surplus - needed > ENTERING_GAIN * abs(columns.value)
        paying[self._rows] = False
        rows = np.flatnonzero(paying if allowed is None else paying & allowed)
        if len(rows):
            self._add(rows[leaders(columns.agent[rows], surplus[rows], count)])
        return bool(len(rows))

    def _add(self, rows: Ints) -> None:
        columns = self._pool.columns
        agent, taken = columns.agent[rows], columns.bundle[rows]
        if self._limits is not None:
            taken = np.maximum(taken - self._limits.reserved[agent], 0)
        entries = np.column_stack([taken, np.ones(len(rows))])
        column, row = entries.nonzero()
        first, place = offsets(np.bincount(column))[:-1], row + (row == self._links) * agent[column]
        self._simplex.add_columns(columns.value[rows] - self._reference[agent], first, place, entries[column, row])
        self._places = np.append(self._places, len(self._places) + len(self._trades) + np.arange(len(rows)))
        self._rows, self._open = np.append(self._rows, rows), np.append(self._open, np.ones(len(rows), bool))

    def _solution(self, primal: Floats, fixed: Ints) -> MasterSolution:
        columns, weights = self._pool.columns, primal[self._places]
        agent = columns.agent[self._rows]
        used = weights > ZERO_WEIGHT
        if self._pricing.any_mixable:
            # In a mixture even a tiny weight counts, if its column is worth enough.
            earned = weights.clip(0) * columns.value[self._rows]
            counts = (weights > PLAN_ZERO) | (earned > PLAN_TIE * abs(earned).sum())
            used = np.where(self._pricing.mixable[agent], counts, used) & self._open & self._present[agent]
        rows, agent, weights = self._rows[used], agent[used], weights[used]
        weights = np.where(self._pricing.mixable[agent], weights / sum_by(agent, weights)[agent], weights)
        value = self._reference[self._present].sum() + weights @ (columns.value[rows] - self._reference[agent])
        traded = primal[self._trades].reshape(-1, self._links or 1) * self._pricing.contested
        return MasterSolution(
            value=float(value + columns.value[fixed].sum()),
            prices=self._prices,
            rows=np.append(rows, fixed),
            weights=np.append(weights, np.ones(len(fixed))),
            confined=bool(traded.max(initial=0) > PLAN_ROOM),
        )
