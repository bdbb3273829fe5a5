"""Solving the program of pieces: a checked relaxation, a dive, and a search of whatever gap is left.

If the program only approximates some squares, it is refined around its solution and solved again.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.errors import TooLargeError
from distmech.core.tolerances import NEARLY_WHOLE_PIECE, PIECE_ROUNDING
from distmech.optimize.highs import solve_integer
from distmech.optimize.milp import Box, proved
from distmech.optimize.search import Incumbent
from distmech.planning.checked_milp import solve_checked
from distmech.planning.population.arrays import Played
from distmech.planning.population.choices import Diver
from distmech.planning.population.formulation import FIRST_PIECES, Grid, PiecewiseProgram, formulate
from distmech.planning.population.network import Network
from distmech.planning.population.search import PopulationSearch
from distmech.planning.population.squares import Quadratic

MOST_PIECES = 1_000_000
"""A program with more could not be written and relaxed in any useful time."""
_MOST_ROUNDS = 60
"""Of refinement. Each makes the grid finer around the solution, so only a stalled one gets this far."""
_FEW_PIECES, _SCOUTING_NODES = 3000, 20
"""With few choices in a state the dive has little to choose from, and a general solver's heuristics do better."""
_LAST_SECONDS = 1.0
"""After a stop, for making HiGHS's plan exact."""
_NODE_OVERHEAD = 4000
"""What a node costs apart from its program, in entries of the matrix."""
_ROUND_IN_NODES = 20
"""Writing a program, relaxing it and diving take about as long as this many nodes."""
_FIRST_DIVE = 4
"""The first fractional node to be dived from. The waits between dives then grow by a quarter each time."""
_SEARCHABLE_EXCESS = 1 / 4
"""While the approximation's error is more than this share of the gap, refining it gains more than branching does."""
_REFINED_EXCESS = 1 / 8
"""The share of the allowed gap that the approximation is refined down to."""


def size_of(network: Network, objective: Quadratic) -> int:
    """About how many pieces the program has."""
    arrays, squares = network.arrays, len(objective.weights) + int(np.count_nonzero(objective.diagonal))
    steps = [
        terms.shape[terms.curve[network.live(terms)[0]], :, 0] for terms in (arrays.reward_steps, arrays.next_steps)
    ]
    return FIRST_PIECES * squares + sum(len(edges) + int(np.isfinite(edges).sum()) for edges in steps)


def by_pieces(
    search: PopulationSearch, objective: Quadratic, *, central: bool, effort: float = math.inf, proves: bool = True
) -> Played:
    """The best plan that was found for this objective and the steps.

    `effort` limits the nodes times their size. Unless the objective `proves`, it is only a stand-in for the model's.
    """
    if (size := size_of(search.network, objective)) > MOST_PIECES:
        raise TooLargeError(
            f"the program would have {size:,} pieces, and the limit is {MOST_PIECES:,}; "
            "use fewer steps, or linear rewards alone"
        )
    network, grid = search.network, Grid.of(search.network, objective)
    best = search.play(np.ones(network.size))
    if proves:
        grid = grid.refined(network.gather(search.best.flow), 0.0)
    for _ in range(_MOST_ROUNDS):
        this = _RefinementRound(search, formulate(network, objective.linear, grid, search.monitor.tick), proves, best)
        flows, excess = [], 0.0
        if this.incumbent.solution is not None:
            flows = [this.written.flows @ primal for primal in (this.root, this.incumbent.solution)]
            excess = max(float(grid.excess(flow).sum()) for flow in flows)
        gap_left = max(search.allowed, this.incumbent.bound - this.incumbent.value)
        if excess <= _SEARCHABLE_EXCESS * gap_left and not this.closed:
            # Where squares are approximated, half of the gap is left for that.
            gap = search.incumbent.gap / (2 if grid.knots else 1)
            effort = this.branch(gap, central, effort, scout=not grid.knots)
            if this.incumbent.solution is not None:
                flows.append(this.written.flows @ this.incumbent.solution)
        best = this.best
        effort -= _ROUND_IN_NODES * this.cost
        knots = sum(map(len, grid.knots))
        for flow in flows:
            grid = grid.refined(flow, _REFINED_EXCESS * search.allowed)
        if this.closed or effort <= 0 or sum(map(len, grid.knots)) == knots:
            break
    return best


class _RefinementRound:
    """One program. Its `incumbent` has one piece for each choice, and is valued by the program's own objective."""

    def __init__(self, search: PopulationSearch, written: PiecewiseProgram, proves: bool, best: Played) -> None:
        self.search, self.written, self.proves, self.best = search, written, proves, best
        program, monitor = written.program, search.monitor
        self.cost = int(program.matrix.nnz) + _NODE_OVERHEAD
        self._asked, self._next_dive = 0, _FIRST_DIVE
        self._diver = Diver(program, written.choices, monitor)
        known = search.best if proves else best
        self.incumbent = Incumbent(known.value, search.incumbent.gap, magnitude=known.magnitude)
        answer = self._diver.relax()
        monitor.lps_verified += 1
        self._basis = self._diver.simplex.basis()
        self._prove(proved(program, Box(program.lower, program.upper), answer).bound)
        if answer is not None:
            self.root = answer.primal
            self._offer(self.root)
            if (dived := self._diver.dive(answer.primal, answer.dual)) is not None:
                # The program's first solution is kept even if a known policy earns more: the grid is refined around it.
                self.incumbent.value = -math.inf
                self._realise(dived)

    @property
    def closed(self) -> bool:
        return self.search.closed or self.incumbent.bound - self.best.value <= self.search.allowed

    def _prove(self, bound: float) -> None:
        self.incumbent.prove(bound)
        if self.proves:
            self.search.incumbent.prove(bound)

    def _offer(self, primal: Floats) -> None:
        written, choices = self.written, self.written.choices
        term, piece, step = written.steps.T
        taken = np.isin(piece, choices.best(choices.weights(primal)))
        wanted: Ints = np.zeros(len(self.search.network.arrays.next_steps), np.intp)
        wanted[term[taken]] = step[taken]
        # A tiny weight may be a rare event, or rounding on an action that is ruinous. Only playing both tells.
        tiny = (primal > 0) & (primal < PIECE_ROUNDING)
        for weights in [primal.clip(0), np.where(tiny, 0, primal.clip(0))][: 1 + tiny.any()]:
            played = self.search.offer(written.flows @ weights, wanted)
            if played.value > self.best.value:
                self.best = played

    def _realise(self, primal: Floats | None) -> None:
        """Play a solution that has one piece for each choice, and offer it at the program's own value."""
        if primal is not None:
            self._offer(primal)
            objective = self.written.program.objective
            self.incumbent.offer(float(objective @ primal), primal, float(abs(objective) @ primal))

    def _round_off(self, primal: Floats) -> None:
        """A node's solution is made exact if it is whole. From the others there is a dive, ever more rarely."""
        choices = self.written.choices
        weights = choices.weights(primal)
        heaviest = choices.best(weights)
        whole = weights[heaviest] > 1 - NEARLY_WHOLE_PIECE
        if not whole.all():
            self._asked += 1
            if self._asked < self._next_dive:
                return
            self._next_dive += 2 + self._next_dive // 4
            heaviest[~whole | (choices.step > np.median(choices.step[~whole]))] = -1
        if (answer := self._diver.relax(heaviest)) is None:
            return
        self._realise(answer.primal if whole.all() else self._diver.dive(answer.primal, answer.dual))

    def branch(self, gap: float, central: bool, effort: float, *, scout: bool) -> float:
        """The effort that is left afterwards.

        HiGHS looks for a plan first: to the end if `central`, or briefly to `scout`.
        """
        search, monitor = self.search, self.search.monitor
        if central:
            self._by_highs(gap)
        elif scout and len(self.written.choices.piece_choice) <= _FEW_PIECES:
            self._by_highs(gap, nodes=_SCOUTING_NODES)
        if self.proves and search.best.value > self.incumbent.value:
            self.incumbent.keep(search.best.value, self.incumbent.solution, search.best.magnitude)
        before = monitor.nodes
        solve_checked(
            search.dispatcher,
            self.written.program,
            self._round_off,
            self.incumbent,
            gap=gap,
            splitting=self.written.choices,
            basis=self._basis,
            node_limit=effort / self.cost,
        )
        self._prove(self.incumbent.bound)
        search.show()
        monitor.tick()
        return effort - (monitor.nodes - before) * self.cost

    def _by_highs(self, gap: float, nodes: int | None = None) -> None:
        """Take HiGHS's plan, but not its bound, which comes with no proof. Half of the time is kept for finding one."""
        monitor, written = self.search.monitor, self.written

        def watch(bound: float) -> bool:
            return bound - self.incumbent.value <= gap * abs(self.incumbent.value)

        program, plan = written.choices.with_binaries(written.program), self.incumbent.solution
        start = None if plan is None else np.append(plan, written.choices.weights(plan).round())
        answer = solve_integer(
            program, gap=gap, seconds=monitor.seconds_left / 2, nodes=nodes, start=start, watch=watch, monitor=monitor
        )
        monitor.nodes += answer.nodes * (nodes is None)
        if answer.primal is not None:
            chosen = written.choices.best(written.choices.weights(answer.primal))
            with monitor.unstoppable() if monitor.stop else contextlib.nullcontext():
                exact = self._diver.relax(chosen, _LAST_SECONDS if monitor.stop else None)
                self._realise(None if exact is None else exact.primal)
        monitor.tick()
