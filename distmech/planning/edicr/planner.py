"""From an EDI-CR model to its result. The same code runs in this process and on Ray."""

from __future__ import annotations

import contextlib
import itertools
import math

import numpy as np

from distmech.auction.delegation import Delegate
from distmech.model.arrays import Floats
from distmech.model.edicr import EDICR, EDICRResult, Formulation
from distmech.model.edicr_tables import Tables
from distmech.model.options import Options
from distmech.model.result import Status
from distmech.optimize.search import Stopped
from distmech.planning.checked_milp import delegate_stats, new_delegate
from distmech.planning.edicr.binning import binned
from distmech.planning.edicr.branching import Best, Branching
from distmech.planning.edicr.expansion import expanded
from distmech.planning.edicr.groups import separate_groups, tables_of
from distmech.planning.edicr.histories import all_histories, check_histories, timed
from distmech.planning.edicr.outcomes import outcomes
from distmech.planning.edicr.paths import Paths, joint_payoffs
from distmech.planning.edicr.pruning import feature_range, linear_bound, undominated
from distmech.planning.edicr.stages import StageSearch, affordable
from distmech.planning.edicr.team import Team, layers_of, work_of
from distmech.planning.sequence_programs import general_program, picks_in, solve_program
from distmech.runtime import Control, Pool

METHODS = ("auto", "search", "binned", "relaxed", "general", "local")
_RESTARTS = 10
_WORK_PER_NODE = 300_000
"""The team's MDP takes about as long for this many joint moves as the search by ranges does for a node."""
_ROUNDING = 1e-13
_PROGRAM_SECONDS = 3.0
"""A program that need not close the gap itself gets this long, or half the time that is left, before branching."""


def before(model: EDICR, options: Options) -> EDICR:
    """Refuse too many histories, before any worker is started."""
    check_histories(model._tables, list(model.agents))
    return model


def run_edicr(pool: Pool, control: Control, model: EDICR, options: Options, *, checked: bool = False) -> EDICRResult:
    """With `checked`, the baselines' programs get the checked search even without workers, as `binned` does."""
    delegate = new_delegate(pool, control, options.time_limit, "listing histories")
    method = options.method if options.method != "auto" else "binned" if pool.size else "search"
    with delegate.monitor.unstoppable():
        solver = _Solver(delegate, model._tables, options)
    delegate.monitor.standing = solver.standing
    finished = False
    with contextlib.suppress(Stopped):
        finished = solver.run(method, checked)
    goal = solver.best.goal
    agents, joint = outcomes(model, solver.histories, solver.best.taken)
    value = math.fsum([*(each.value for each in agents.values()), *(each.value for each in joint)])
    bound = max(solver.bound, value)
    closed = bound - value <= goal.tolerance(value, max(options.gap, 1e-9)) + 100 * goal.slack
    unproved = Status.APPROXIMATE if finished else Status.FEASIBLE
    return EDICRResult(
        status=Status.OPTIMAL if closed else unproved,
        value=value + 0.0,
        bound=bound + 0.0,
        stats=delegate_stats(delegate),
        method=method,
        agents=agents,
        joint_rewards=joint,
        formulation=solver.formulation,
    )


class _Solver:
    """The best policies and the bound are valid from the start, and at every moment after."""

    def __init__(self, delegate: Delegate, tables: Tables, options: Options) -> None:
        self._delegate, self._tables, self._options = delegate, tables, options
        self._monitor = monitor = delegate.monitor
        self.histories = all_histories(self._tables)
        self._whole = self._objective = expanded(self._tables, self.histories, monitor.tick)
        self.best = Best(self._objective, 0.9 * options.gap, _ROUNDING * float(abs(self._objective.amounts).max()))
        self.bound = math.inf
        self._lower_bound()
        self._branching: Branching | StageSearch | None = None
        self.formulation: Formulation | None = None

    def standing(self) -> tuple[float, float]:
        return self.best.goal.value, min(self.bound, self._branching.bound if self._branching else math.inf)

    def _lower_bound(self) -> None:
        ranges = [feature_range(self._objective, agent) for agent in range(len(self.histories))]
        self.bound = min(self.bound, linear_bound(self._objective, ranges)[0])

    def run(self, method: str, checked: bool = False) -> bool:
        """Whether the method came to its end."""
        self._monitor.phase = "dropping dominated histories"
        self._objective = undominated(self._objective, self._monitor.tick)
        self._lower_bound()
        if method in ("search", "local", "binned"):
            self._restart()
        if method in ("binned", "relaxed", "general") and not self._solve_program(method, checked):
            return False
        return self._branch() if method in ("search", "binned") else True

    def _restart(self) -> None:
        """Block coordinate ascent on the nonlinear program of Table 1, from random points inside it."""
        self._monitor.phase = "best responses"
        random = np.random.default_rng(self._options.seed)
        for _ in range(self._options.restarts or _RESTARTS):
            self.best.improve(self._objective, self._objective.random_levels(random), self._monitor.tick)

    def _solve_program(self, method: str, checked: bool) -> bool:
        monitor, objective, forms = self._monitor, self._objective, list(self._objective.forms)
        monitor.phase, began, histories = "building the program", monitor.seconds, timed(self._tables, forms)
        sizes = [len(form.terminal) for form in forms]
        if method == "general":
            program = general_program(forms, joint_payoffs(self._tables, list(map(Paths, histories))))
            compounds, constraints = math.prod(sizes), sum(sizes) + 1
        else:
            compact = binned(self._tables, histories, monitor.tick, tight=method == "binned")
            program, compounds, constraints = compact.program, compact.compounds, compact.constraints

        def offer(primal: Floats) -> float:
            levels = self.best.keep(objective, picks_in(primal, forms))
            if method == "binned":
                self.best.improve(objective, levels, lambda: None)
            return self.best.goal.value

        monitor.phase, built, seconds = "solving the program", monitor.seconds, math.inf
        if method == "binned" and (len(forms) > 2 or self._options.method == "auto"):
            seconds = min(_PROGRAM_SECONDS, monitor.seconds_left / 2)
        with monitor.at_most(seconds):
            bound, finished = solve_program(
                self._delegate, program, forms, offer, self._options.gap, checked=checked or method == "binned"
            )
        self.bound = min(self.bound, bound)
        self.formulation = Formulation(
            histories=tuple(sizes),
            compound_variables=compounds,
            constraints=constraints,
            bound=bound if math.isfinite(bound) else None,
            build_seconds=built - began,
            solve_seconds=monitor.seconds - built,
        )
        return finished or seconds < math.inf

    def _branch(self) -> bool:
        """The search by ranges goes first, for about half as long as it would take to set up the stronger one."""
        if self.bound <= self.best.goal.cutoff:
            return True
        if len(groups := separate_groups(self._tables)) > 1:
            return self._branch_apart(groups)
        self._monitor.phase = "branching"
        tick, pruned = self._monitor.tick, timed(self._tables, list(self._objective.forms))
        layers = list(map(layers_of, pruned))
        nodes = work_of(layers) // (2 * _WORK_PER_NODE) if affordable(pruned, layers) else math.inf
        if nodes and self._search(Branching(self._objective, self.best, tick, nodes)):
            return True
        team = Team(self._tables, layers, tick)
        return self._search(StageSearch(team, self._whole, self.histories, self.best, tick))

    def _search(self, branching: Branching | StageSearch) -> bool:
        self._branching = branching
        try:
            return branching.run(self.bound)
        finally:
            self.bound = min(self.bound, branching.bound)
            self._monitor.nodes += branching.search.nodes

    def _branch_apart(self, groups: list[list[int]]) -> bool:
        """Groups whose values may cancel are solved without a gap."""
        parts = [_Solver(self._delegate, tables_of(self._tables, agents), self._options) for agents in groups]
        for part in parts if min(part.best.goal.value for part in parts) < 0 else ():
            part.best.goal.gap = 0
        try:
            return all(part.run("search") for part in sorted(parts, key=lambda part: len(part.histories)))
        finally:
            self.bound = min(self.bound, sum(part.bound for part in parts))
            if (value := sum(part.best.goal.value for part in parts)) > self.best.goal.value:
                taken = dict(
                    zip(itertools.chain(*groups), (each for part in parts for each in part.best.taken), strict=True)
                )
                self.best.goal.value, self.best.taken = value, [taken[agent] for agent in sorted(taken)]
