"""Column generation: prices from the master, columns from the oracles, until neither changes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distmech.auction.columns import leaders
from distmech.auction.decisions import Decisions
from distmech.auction.heuristic_pricing import HeuristicPricing, Smoothed
from distmech.auction.heuristics import Heuristics
from distmech.auction.master import Master, MasterSolution, PriceBox
from distmech.auction.node import DualPoint, Node, lagrangian_bound
from distmech.auction.oracle import Effort, Stalled
from distmech.auction.pricing import Pricing
from distmech.core.arrays import Floats

GLANCE, FIRST_LOOK = Effort(round=-4), Effort(round=2)
"""Efforts for asking what the agents want when all is free: one program for each agent, or a few."""

_PRECISION = 0.05
"""The share of the gap that the agents' answers, all together, may fall short of their best."""
_ROUGH, _CLOSING = 0.1, 0.9
"""Where every new price costs new solves, answers may fall short by these shares of what is open of the node, and of
what it has to spare if it will close."""
_ENOUGH = 0.15
"""A node that must be split anyway is priced only until its bound is this share of its gap above the master's value."""
_ROUNDING_ROUNDS, _DIVING_ROUNDS = 8, 4
_STALLED_ROUNDS = 50
"""Rounds that may pass with next to no work, no new column and no better bound."""

_FIRST_WIDTH, _WIDTH, _LEAST_WIDTH, _GUESS_WIDTH = 2.0, 0.05, 0.0005, 0.004
"""A box's radius, as a share of the prices: around zero, around an earlier node's, at least, and around a good
guess."""
_FEWEST_TO_DESCEND = 30
"""With fewer bidders the bound has kinks that are too sharp for a quasi-Newton method."""
_DESCENT_WIDTH = 0.01
"""The same around the prices of a quasi-Newton descent."""
_WIDEN_AT_REST, _WIDEN, _NARROW = 4.0, 1.3, 0.7
"""What the radius is multiplied by when only the box holds the prices back, when it is touched, and when it is not."""
_WIDEN_GUESS = 2.0
"""The box round a good guess changes only when it holds the prices back, and then by this factor."""
_WIDEST = 1e30
"""A price may have to grow by this factor before it outweighs a huge penalty, or proves that nothing fits."""
_UNBOXED = 1e3
"""Bundles have bounds at any prices, so their prices need no box. They get one this many times an agent's worth."""


@dataclass(eq=False)
class _Run:
    """A node while it is being priced. A `width` of zero stands for no box."""

    node: Node
    centre: Floats
    width: float
    least: float = math.inf
    """The least bound of this run, which may be above an ancestor's."""
    idle_rounds: int = 0
    bundles_pending: bool = True
    smoothed: Smoothed | None = None
    """Where heuristic pricing left it."""
    resumes: bool = False
    """Whether the last exact round was cut short with nothing new, so that the next is to carry on at the same
    prices."""


class ColumnGeneration:
    def __init__(self, pricing: Pricing) -> None:
        self.pricing = pricing
        guess = next((each.first_prices for each in pricing.oracles if each.first_prices is not None), None)
        self._guess = None if pricing.may_be_infeasible else guess
        self.first_prices = self._guess
        """Where a root starts: a guess, and later the best prices of the first root."""
        self._scale = np.full(len(pricing.contested), 1.0 if self._guess is None else float(self._guess.mean()))
        """What a price of each linking constraint might be."""
        self._master = Master(pricing, None, self._guess)
        self.heuristics = Heuristics(pricing, self._master, self._wide_box)
        self._heuristic_pricing = HeuristicPricing(pricing, self.heuristics, self._precision)
        self.search_known_columns: Callable[[list[Node], Floats], None] = lambda nodes, prices: None
        """A primal heuristic that is given nodes, and a row of prices for each."""
        self._root_points: list[tuple[DualPoint, float]] = []

    def run(self, nodes: list[Node], budget: float = math.inf, each_round: Callable[[], None] = lambda: None) -> None:
        """Lower each node's bound to its Dantzig-Wolfe relaxation's, or near enough to know that it must be split.

        The nodes must have the same decisions, and their requests travel together. It stops after `budget` work.
        """
        pricing, decisions, end = self.pricing, nodes[0].decisions, self.pricing.work + budget
        if nodes[0].fixed is not None:
            master = self.heuristics.fixing_master
        else:
            master = self._master if decisions.limits is None else Master(pricing, decisions.limits, nodes[0].prices)
        runs = [run for run in map(self._start, nodes) if self._everyone_has_a_column(run)]
        if pricing.is_smooth and all(run.node.closed for run in runs):
            return
        for round_number in itertools.count():
            pricing.monitor.tick()
            each_round()
            if pricing.has_heuristics and nodes[0].fixed is None:
                runs = self._price_heuristically(runs, master)
            asking = []
            for run in runs:
                solution = master.solve(run.node.problem, self._box(run), pricing.allowed(decisions), run.node.fixed)
                if solution is None or (pricing.any_mixable and self._can_stop(run, solution, round_number, master)):
                    run.node.priced = True
                else:
                    asking.append((run, solution))
            runs = self._price(asking, round_number) if asking else []
            if not runs or pricing.work > end:
                return

    def look_at_free_prices(self, node: Node, effort: Effort = FIRST_LOOK) -> None:
        """Ask the mixable agents what they want when all is free. What that gains for each unit sets the prices'
        scale."""
        pricing, pool, free = self.pricing, self.pricing.pool, np.zeros((1, len(self._scale)))
        best = pricing.best_surplus(free, node.decisions)
        threshold = np.where(pricing.mixable[:, None], best + self._precision(node, _total(best)), np.inf)
        surplus = self._ask([node], free, best, threshold, effort)[:, 0]
        self._lower(node, self._point(node, free[0], surplus))

        best, mixable = pricing.best_surplus(free, Decisions())[:, 0], pricing.mixable
        columns = pool.columns
        wanted = np.flatnonzero((columns.value == best[columns.agent]) & mixable[columns.agent])
        worth = _total(abs(columns.value[wanted]))
        gain = min(_total(surplus[mixable], math.inf), 2 * worth) - _total(columns.value[pool.fallback[mixable]])
        # A plan without resources may be ruinous, or there may be none, so what is wanted limits the scale.
        gain = min(gain, 2 * worth) if gain > 0 else worth
        links = int((pricing.contested & pricing.demand_of(mixable=True)).sum()) or 1
        taken = np.maximum(columns.bundle[wanted].sum(axis=0), 1)
        self._scale = (max(gain, pricing.least_reward) or 1) / links / taken
        if not pricing.all_mixable:
            richest = abs(best[~mixable & np.isfinite(best)]).max(initial=0)
            self._scale = np.maximum(self._scale, _UNBOXED * richest * pricing.demand_of(mixable=False))

    # One round

    def _price_heuristically(self, runs: list[_Run], master: Master) -> list[_Run]:
        """Exact pricing is dear, so it comes only when the heuristics find nothing. Gives the runs that need it."""
        pricing = self.pricing

        def solve(each: Smoothed) -> MasterSolution | None:
            box = self._wide_box(each.centre) if pricing.may_be_infeasible else None
            return master.solve(each.node.problem, box, pricing.allowed(each.node.decisions))

        due = {run: Smoothed(run.node, run.centre) for run in runs if not run.resumes}
        self._heuristic_pricing.run(list(due.values()), solve)
        # An exact round may take long, so before its first a root gets a good incumbent from the known columns.
        short = [
            each
            for run, each in due.items()
            if run.smoothed is None and not run.node.decisions
            if each.solution and each.solution.value > run.node.problem.incumbent.cutoff
        ]
        if short:
            self.search_known_columns([each.node for each in short], np.array([each.centre for each in short]))
        for run, each in due.items():
            run.smoothed, run.centre = each, each.centre
            if run.node.heuristic:
                run.node.solution, run.node.prices = each.solution, each.centre
            run.node.priced = run.node.heuristic or run.node.closed
        return [run for run in runs if not run.node.priced]

    def _price(self, asking: list[tuple[_Run, MasterSolution]], round_number: int) -> list[_Run]:
        """Ask the oracles at each solution's prices, and give the runs that need another round."""
        pricing, nodes = self.pricing, [run.node for run, _ in asking]
        prices = np.array([run.centre if run.smoothed and not run.width else each.prices for run, each in asking])
        best = pricing.best_surplus(prices, nodes[0].decisions)
        precision = np.array([self._precision(run.node, solution.value) for run, solution in asking])
        margin = np.maximum(precision, [self._rough(*each) for each in zip(nodes, prices, best.T, strict=True)])
        work, known = pricing.work, len(pricing.pool)
        surplus = self._ask(nodes, prices, best, best + margin, Effort(round_number, float(margin.min())))
        is_new = len(pricing.pool) > known
        next_to_idle = not is_new and pricing.work - work <= pricing.agents

        unfinished = []
        for at, (run, solution) in enumerate(asking):
            node, before = run.node, run.node.bound
            bound = self._lower(node, self._point(node, prices[at], surplus[:, at]))
            pending = surplus[:, at] > best[:, at] + precision[at]
            run.bundles_pending = bool(node.problem.counted(pending & ~pricing.mixable).any())
            run.idle_rounds = (run.idle_rounds + 1) * (next_to_idle and node.bound == before and pricing.any_mixable)
            # With a rough margin, a round without work may still have lowered the bound, and so the next margin.
            is_idle = pricing.work == work and (solution.confined or node.fixed is not None or node.bound == before)
            at_rest = is_idle or not node.problem.counted(pending).any()
            finished = run.idle_rounds > _STALLED_ROUNDS or (at_rest and (not solution.confined or run.width > _WIDEST))
            run.resumes = not (is_new or at_rest)
            if run.width:
                self._move_box(run, solution, bound, at_rest)
            elif run.smoothed:
                finished = (is_idle and not run.smoothed.has_moved) or self._is_near_enough(
                    run, solution, bound, at_rest
                )
            if (
                not pricing.all_mixable
                and node.fixed is None
                and (finished or _is_turn(round_number, _ROUNDING_ROUNDS))
            ):
                self.heuristics.round(node.problem, solution, node.bound)
            if finished or node.closed:
                node.solution, node.priced = solution, True
            else:
                unfinished.append(run)
        return unfinished

    def _ask(self, nodes: list[Node], prices: Floats, best: Floats, threshold: Floats, effort: Effort) -> Floats:
        """Agent × node: a bound on each agent's surplus. One that is absent or has a fixed column is not asked."""
        pricing, decisions, known = self.pricing, nodes[0].decisions, len(self.pricing.pool)
        for at, node in enumerate(nodes):
            if node.problem.absent is not None:
                threshold[node.problem.absent, at] = np.inf
            if node.fixed is not None:
                threshold[pricing.pool.columns.agent[node.fixed], at] = np.inf
        surplus = np.maximum(best, pricing.price(prices, threshold, decisions, effort))
        surplus = pricing.raised_by_new(surplus, prices, decisions, known)
        for at, node in enumerate(nodes):
            if node.fixed is not None:
                fixed = pricing.pool.columns[node.fixed]
                surplus[fixed.agent, at] = best[fixed.agent, at] = fixed.value - fixed.bundle @ prices[at]
        return surplus

    def _can_stop(self, run: _Run, solution: MasterSolution, round_number: int, master: Master) -> bool:
        """With mixable agents the last rounds gain little, so a node that must be split anyway stops early."""
        node, problem = run.node, run.node.problem
        is_fractional = bool(self.pricing.fractional(solution.rows, solution.weights))
        if not solution.confined:
            node.solution = solution
        if node.fixed is not None:
            return False
        if not is_fractional and self.pricing.all_mixable:
            self.heuristics.adopt(problem, solution)
        if node.proof is None and not node.decisions:
            self._recall(node)
        must_split = is_fractional and not solution.confined and solution.value > problem.incumbent.cutoff
        if not must_split or (run.bundles_pending and not self.pricing.all_mixable):
            return node.closed

        def is_near(share: float) -> bool:
            return node.bound - solution.value <= share * (solution.value - problem.incumbent.cutoff)

        if not node.decisions and (is_near(_ENOUGH) or _is_turn(round_number, _DIVING_ROUNDS)):
            self.heuristics.dive(problem, node.decisions, solution, master)
        # Every node starts from the root's prices, so those are worth more rounds.
        return node.closed or is_near(_ENOUGH if node.decisions else _ENOUGH**2)

    def _is_near_enough(self, run: _Run, solution: MasterSolution, bound: float, at_rest: bool) -> bool:
        """After an exact round at the centre. The last such rounds gain little beside a gap that they cannot close."""
        assert run.smoothed is not None
        incumbent, excess = run.node.problem.incumbent, run.node.bound - solution.value
        if excess <= _ENOUGH * (solution.value - incumbent.cutoff):
            return True
        return at_rest and (
            run.smoothed.is_exhausted or bound - solution.value <= incumbent.tolerance(bound, incumbent.gap) / 2
        )

    def _precision(self, node: Node, value: float) -> float:
        """How far one agent's answer may fall short of its best."""
        incumbent = node.problem.incumbent
        return _PRECISION * incumbent.tolerance(value, incumbent.gap) / self.pricing.agents

    def _rough(self, node: Node, prices: Floats, best: Floats) -> float:
        """The answers need be only so exact as to close the node, or to narrow what is open of it."""
        if not self.pricing.all_mixable or node.fixed is not None or not math.isfinite(node.bound):
            return 0.0
        known = prices @ node.problem.supply + _total(node.problem.counted(best))
        spare, still_open = node.problem.incumbent.cutoff - known, node.bound - known
        return float(max(_CLOSING * spare, _ROUGH * still_open) / self.pricing.agents)

    # Bounds

    def _point(self, node: Node, prices: Floats, surplus: Floats) -> DualPoint:
        proofs = {agent: cited for each in self.pricing.oracles for agent, cited in each.proofs().items()}
        point = DualPoint(prices, surplus.copy(), proofs)
        if self.pricing.any_mixable and not node.decisions and node.fixed is None and np.isfinite(surplus).all():
            self._root_points.append((point, float(surplus.sum())))
        return point

    def _lower(self, node: Node, point: DualPoint) -> float:
        bound = lagrangian_bound(node.problem, point.prices, point.surplus)
        if bound < node.bound:
            # The bound is not monotone over rounds, so the best prices are kept.
            node.bound, node.prices, node.proof = bound, point.prices, point
        return bound

    def _recall(self, node: Node) -> None:
        """What was proved at the root of one problem bounds the others too."""
        supply, absent = node.problem.supply, node.problem.absent

        def bound_by(entry: tuple[DualPoint, float]) -> float:
            point, total = entry
            return float(point.prices @ supply + total - point.surplus[absent])

        if absent is not None and self._root_points:
            self._lower(node, min(self._root_points, key=bound_by)[0])

    # Starting, and keeping the prices from swinging

    def _start(self, node: Node) -> _Run:
        pricing, free = self.pricing, np.zeros(len(self._scale))
        if not pricing.may_be_infeasible:
            width = 0.0 if self._guess is None or not self._guess.any() else _GUESS_WIDTH
            return _Run(node, free if node.prices is None else node.prices, width)
        if (
            not node.decisions
            and node.fixed is None
            and (guess := pricing.oracles[0].guess(pricing.pool, node.problem)) is not None
        ):
            self._bound_at(node, guess)
            return _Run(node, guess, _LEAST_WIDTH)
        if node.prices is None:
            self.look_at_free_prices(node)
            if pricing.prices_only:
                self._descended(node)
                raise Stalled
            if pricing.is_smooth and pricing.agents >= _FEWEST_TO_DESCEND and node.fixed is None and not node.closed:
                return _Run(node, self._descended(node), _DESCENT_WIDTH)
            return _Run(node, free, _FIRST_WIDTH)
        width = _WIDTH
        if math.isfinite(node.bound) and pricing.all_mixable:
            # Prices that moved further than this could change the bound by more than is open of it.
            worth = float(np.maximum(node.prices, self._scale) @ (node.problem.supply * pricing.contested))
            width = min(width, max(_LEAST_WIDTH, 4 * (node.bound - node.problem.incumbent.cutoff) / (worth or 1)))
        return _Run(node, node.prices, width)

    def _bound_at(self, node: Node, prices: Floats) -> float:
        """One round at prices that no master gave."""
        self.pricing.monitor.tick()
        best = self.pricing.best_surplus(prices[None], node.decisions)
        surplus = self._ask([node], prices[None], best, best.copy(), FIRST_LOOK)[:, 0]
        return self._lower(node, self._point(node, prices, surplus))

    def _descended(self, node: Node) -> Floats:
        """The best prices of a quasi-Newton descent."""
        from distmech.auction.quasi_newton import descend

        pricing, problem = self.pricing, node.problem

        def lagrangian(prices: Floats) -> tuple[float, Floats]:
            bound, columns = self._bound_at(node, prices), pricing.pool.columns
            wanted = problem.counted(leaders(columns.agent, columns.value - columns.bundle @ prices, 1))
            # Once the node is closed, no descent is needed.
            return -math.inf if node.closed else bound, problem.supply - columns.bundle[wanted].sum(axis=0)

        descend(lagrangian, self._scale, problem.supply, pricing.contested)
        return 0 * self._scale if node.prices is None else node.prices

    def _everyone_has_a_column(self, run: _Run) -> bool:
        """Look for one where the decisions allow none. If there is none at all, the node is closed."""
        pricing, node, prices = self.pricing, run.node, run.centre[None]
        for turn in itertools.count() if pricing.may_be_infeasible else ():
            lacking = pricing.best_surplus(prices, node.decisions) == -np.inf
            lacking[:, 0] &= np.arange(pricing.agents) != node.problem.absent
            if not lacking.any():
                break
            work, effort = pricing.work, Effort(FIRST_LOOK.round + 2 * turn, margin=math.inf)
            surplus = pricing.price(prices, np.where(lacking, -np.inf, np.inf), node.decisions, effort)
            if (surplus[lacking] == -np.inf).any():
                node.bound, node.prices, node.proof = -math.inf, run.centre, DualPoint(run.centre, surplus[:, 0], {})
            if node.closed or pricing.work == work:
                node.priced = True
                return False
        return True

    def _box(self, run: _Run) -> PriceBox | None:
        return PriceBox(run.centre, run.width * np.maximum(run.centre, self._scale)) if run.width else None

    def _wide_box(self, centre: Floats) -> PriceBox:
        return PriceBox(centre, _UNBOXED * np.maximum(centre, self._scale))

    def _move_box(self, run: _Run, solution: MasterSolution, bound: float, at_rest: bool) -> None:
        if bound < run.least or at_rest:
            run.least, run.centre = min(bound, run.least), solution.prices
            if self._guess is not None:
                run.width *= _WIDEN_GUESS if at_rest else 1
            else:
                run.width *= _WIDEN_AT_REST if at_rest else _WIDEN if solution.confined else _NARROW


def _is_turn(round_number: int, every: int) -> bool:
    return round_number % every == every - 1


def _total(values: Floats, if_unbounded: float | None = None) -> float:
    """The sum, without the agents that have no plan."""
    if if_unbounded is not None and values.max(initial=0) == np.inf:
        return if_unbounded
    return float(values[np.isfinite(values)].sum())
