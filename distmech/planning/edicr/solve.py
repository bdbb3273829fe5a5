"""From an EDI-CR model to its result. The same code runs in this process and on Ray."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.gate import Evidence, certify
from distmech.core.options import Options
from distmech.core.result import Status
from distmech.core.tolerances import BLURRED_OBJECTIVE, LEAST_GAP, SEARCH_SHARE_OF_GAP
from distmech.optimize.grace import Grace
from distmech.optimize.search import Incumbent, Stopped
from distmech.planning.checked_milp import dispatcher_stats, new_dispatcher
from distmech.planning.edicr.binning import binned
from distmech.planning.edicr.careful import CarefulSearch
from distmech.planning.edicr.expansion import expanded
from distmech.planning.edicr.histories import Histories, Paths, all_histories, check_histories, joint_payoffs, timed
from distmech.planning.edicr.model import EDICR, EDICRResult, Formulation
from distmech.planning.edicr.objective import feature_range, linear_bound, undominated
from distmech.planning.edicr.outcomes import TeamEvaluation, evaluated, outcomes
from distmech.planning.edicr.range_search import RangeSearch, improve, keep
from distmech.planning.edicr.tables import (
    Tables,
    all_rewards,
    best_case,
    least_reward,
    separate_groups,
    softened,
    tables_of,
)
from distmech.planning.edicr.team_search import Team, TeamSearch, affordable, layers_of, work_of
from distmech.planning.sequence_programs import general_program, picks_in, solve_program
from distmech.runtime import Control, Pool
from distmech.runtime.dispatcher import Dispatcher

METHODS = ("auto", "search", "binned", "relaxed", "general", "local")
_RESTARTS = 10
"""Rounds of best responses from random points, which give the search an incumbent to prune with."""
_WORK_PER_NODE = 300_000
"""The team's MDP takes about as long for this many joint moves as the search by ranges does for a node."""
_PROGRAM_SECONDS = 3.0
"""A program that need not close the gap itself gets this long, or half the time that is left, before branching."""
_GRACE_SECONDS = 1.0
"""How long the first best responses may go on after a stop. Without them the answer is much poorer."""
_HARSHEST = 30.0
"""A penalty is softened to this many times what the first policies earn by size, which should still deter."""


def before(model: EDICR, options: Options) -> EDICR:
    """Refuse too many histories, before any worker is started."""
    check_histories(model._tables, list(model.agents))
    return model


def run_edicr(pool: Pool, control: Control, model: EDICR, options: Options, *, checked: bool = False) -> EDICRResult:
    """With `checked`, the baselines' programs get the checked search even without workers, as `binned` does."""
    dispatcher = new_dispatcher(pool, control, options.time_limit, "listing histories")
    method = options.method
    if method == "auto":
        # Only the program's relaxations can be shared among workers.
        method = "binned" if pool.size else "search"
    planner = _Planner(dispatcher, model._tables, options)
    stop = None
    try:
        planner.run(method, checked)
    except Stopped:
        stop = dispatcher.monitor.stop
    agents, joint = outcomes(model, planner.earnings)
    return EDICRResult(
        **certify(replace(planner.evidence(), stop=stop), options.gap),
        stats=dispatcher_stats(dispatcher),
        method=method,
        agents=agents,
        joint_rewards=joint,
        formulation=planner.formulation,
    )


class _Planner:
    """The best policies by the true model's own evaluation, and a bound with all rounding charged to it."""

    def __init__(self, dispatcher: Dispatcher, tables: Tables, options: Options) -> None:
        self._dispatcher, self._tables, self._options = dispatcher, tables, options
        self._histories = all_histories(tables)
        self._forms = [each.form for each in self._histories]
        self._least_reward = least_reward(tables)
        self._incumbent = Incumbent(-math.inf, options.gap)
        self._obstacle: str | None = None
        self.formulation: Formulation | None = None

    @property
    def earnings(self) -> TeamEvaluation:
        """If the solve was stopped before it had any policies, each agent plans as if it were alone."""
        if self._incumbent.solution is None:
            self._incumbent.prove(best_case(self._tables))
            self._offer(list(map(_lone_policy, self._histories)))
        earnings: TeamEvaluation = self._incumbent.solution
        return earnings

    def evidence(self) -> Evidence:
        earnings = self.earnings
        return Evidence(
            value=earnings.value,
            error=earnings.error,
            magnitude=earnings.magnitude,
            bound=self._incumbent.bound,
            least_reward=self._least_reward,
            obstacle=self._obstacle,
        )

    def run(self, method: str, checked: bool) -> None:
        solver = self._solver()
        self._dispatcher.monitor.standing = solver.standing
        try:
            solver.run(method, checked)
        finally:
            self._offer(solver.incumbent.solution)
            self._incumbent.bound = solver.incumbent.bound + solver.error
            self.formulation = solver.formulation
        if method == "local":
            self._obstacle = "local search does not prove the optimum"
        elif method == "relaxed" and len(self._forms) > 2:
            self._obstacle = "for three or more agents the program is only a relaxation"
        elif not self._proved():
            self._search_carefully()

    def _proved(self) -> bool:
        """Without the gate's allowance at zero, under which a rare gain could hide."""
        return certify(replace(self.evidence(), least_reward=0.0), self._options.gap)["status"] is Status.OPTIMAL

    def _solver(self) -> _Solver:
        """Penalties that would drown the other rewards in rounding are softened first."""
        tick = Grace(self._dispatcher.monitor.tick, _GRACE_SECONDS).tick
        solver = _Solver(self._dispatcher, self._tables, self._histories, self._options, tick)
        if solver.error <= BLURRED_OBJECTIVE * abs(solver.incumbent.value):
            return solver
        self._incumbent.prove(solver.incumbent.bound + solver.error)
        self._offer(solver.incumbent.solution)
        threshold = -_HARSHEST * max(self._incumbent.magnitude, self._least_reward)
        if all_rewards(self._tables).min() >= threshold:
            return solver
        tables = softened(self._tables, threshold)
        return _Solver(self._dispatcher, tables, timed(tables, self._forms), self._options, tick)

    def _search_carefully(self) -> None:
        monitor = self._dispatcher.monitor
        monitor.phase = "proving"
        monitor.standing = lambda: (self.earnings.value, self._incumbent.bound)
        search = CarefulSearch(self._tables, self._forms, self.earnings.taken, monitor)
        try:
            search.run(_search_gap(self._options))
        finally:
            self._offer(search.taken)
            self._incumbent.prove(search.bound)
        if search.bound == math.inf:
            self._obstacle = "rounding left a gap, and the team is too large for the search that would close it"

    def _offer(self, taken: list[Ints]) -> None:
        earnings = evaluated(self._tables, self._forms, taken)
        self._incumbent.offer(earnings.value, earnings, earnings.magnitude)


def _search_gap(options: Options) -> float:
    return SEARCH_SHARE_OF_GAP * max(options.gap, LEAST_GAP)


def _lone_policy(histories: Histories) -> Ints:
    form, world = histories.form, histories.world
    chances, rewards = np.ones(len(form)), np.zeros(len(form))
    for time, step in enumerate(form.steps):
        own = step.sequences
        states = form.seen[form.decision[own]]
        chances[own] = world.odds[form.choice[form.before[own]], states] if time else world.start[states]
        rewards[own] = world.discount**time * world.rewards[form.choice[own]]
    return form.best_picks(form.compounded(chances) * rewards)


class _Solver:
    """The methods, on the expanded objective. The best policies and the bound are valid at every moment, give or take
    `error`. `tick` is for setting up."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        tables: Tables,
        histories: list[Histories],
        options: Options,
        tick: Callable[[], None],
    ) -> None:
        self._dispatcher, self._tables, self._options = dispatcher, tables, options
        self._monitor, self.histories = dispatcher.monitor, histories
        self._whole = self._objective = expanded(tables, histories, tick)
        self.error = self._whole.error
        self.incumbent = Incumbent(-math.inf, _search_gap(options), self.error)
        improve(self.incumbent, self._whole, [each[0] for each in self._whole.features], tick)
        self._tighten_bound()
        self._branching: RangeSearch | TeamSearch | None = None
        self.formulation: Formulation | None = None

    def standing(self) -> tuple[float, float]:
        return self.incumbent.value, min(self.incumbent.bound, self._branching.bound if self._branching else math.inf)

    def _tighten_bound(self) -> None:
        ranges = [feature_range(self._objective, agent) for agent in range(len(self.histories))]
        self.incumbent.prove(linear_bound(self._objective, ranges)[0])

    def run(self, method: str, checked: bool = False) -> None:
        self._monitor.tick()
        self._monitor.phase = "dropping dominated histories"
        self._objective = undominated(self._objective, self._monitor.tick)
        self._tighten_bound()
        if method in ("search", "local", "binned"):
            self._restart()
        if method == "binned":
            self._solve_program(method, checked=True)
        if method in ("search", "binned"):
            self._branch()
        if method in ("relaxed", "general"):
            self._solve_baseline(method, checked)

    def _solve_baseline(self, method: str, checked: bool) -> None:
        """The search proves what HiGHS says, and that counts as part of solving the program."""
        said, began = self._solve_program(method, checked), self._monitor.seconds
        self._monitor.tick()
        if method == "relaxed" and len(self.histories) > 2:
            self._confirm(said)
        else:
            self._branch()
        assert self.formulation
        seconds = self.formulation.solve_seconds + self._monitor.seconds - began
        self.formulation = replace(self.formulation, solve_seconds=seconds)

    def _restart(self) -> None:
        """Block coordinate ascent on the nonlinear program of Table 1, from random points inside it."""
        self._monitor.phase = "best responses"
        random = np.random.default_rng(self._options.seed)
        for _ in range(self._options.restarts or _RESTARTS):
            improve(self.incumbent, self._objective, self._objective.random_levels(random), self._monitor.tick)

    def _solve_program(self, method: str, checked: bool) -> float:
        """The program's bound. It counts as proved only if the checked search found it."""
        monitor, objective = self._monitor, self._objective
        monitor.phase = "building the program"
        began = monitor.seconds
        forms = list(objective.forms)
        histories = timed(self._tables, forms)
        sizes = [len(form.terminal) for form in forms]
        if method == "general":
            program = general_program(
                forms, joint_payoffs(self._tables, list(map(Paths, histories)), monitor.tick), monitor.tick
            )
            compounds, constraints = math.prod(sizes), sum(sizes) + 1
        else:
            compact = binned(self._tables, histories, monitor.tick, tight=method == "binned")
            program, compounds, constraints = compact.program, compact.compounds, compact.constraints

        def offer(primal: Floats) -> float:
            levels = keep(self.incumbent, objective, picks_in(primal, forms))
            if method == "binned":
                improve(self.incumbent, objective, levels, monitor.tick)
            return self.incumbent.value

        monitor.phase = "solving the program"
        built = monitor.seconds
        seconds = math.inf
        if method == "binned" and (len(forms) > 2 or self._options.method == "auto"):
            seconds = min(_PROGRAM_SECONDS, monitor.seconds_left / 2)
        with monitor.at_most(seconds):
            bound, proved = solve_program(
                self._dispatcher,
                program,
                forms,
                offer,
                self._options.gap,
                slack=self.error,
                checked=checked,
            )
        if proved:
            self.incumbent.prove(bound)
        self.formulation = Formulation(
            histories=tuple(sizes),
            compound_variables=compounds,
            constraints=constraints,
            bound=bound if math.isfinite(bound) else None,
            build_seconds=built - began,
            solve_seconds=monitor.seconds - built,
        )
        return bound

    def _confirm(self, said: float) -> None:
        """Prove the bound that HiGHS gave for a relaxation, by searching only for policies that would earn more."""
        incumbent, monitor = self.incumbent, self._monitor
        earned, standing = incumbent.value, monitor.standing
        # The search prunes against the incumbent's value, so that stands at HiGHS's bound for now.
        sought = said if said > incumbent.cutoff else earned
        incumbent.value = sought
        monitor.standing = lambda: (earned, incumbent.bound)
        try:
            with monitor.at_most(max(_PROGRAM_SECONDS, monitor.seconds)), contextlib.suppress(Stopped):
                self._branch()
        finally:
            monitor.standing = standing
            if incumbent.value == sought:
                incumbent.value = earned
        monitor.tick()

    def _branch(self) -> None:
        """The search by ranges goes first, for about half as long as it would take to set up the stronger one."""
        if self.incumbent.bound <= self.incumbent.cutoff:
            return
        self._monitor.tick()
        if len(groups := separate_groups(self._tables)) > 1:
            self._branch_apart(groups)
            return
        self._monitor.phase = "branching"
        tick, pruned = self._monitor.tick, timed(self._tables, list(self._objective.forms))
        layers = list(map(layers_of, pruned))
        nodes = work_of(layers) // (2 * _WORK_PER_NODE) if affordable(pruned, layers) else math.inf
        if nodes and self._search(RangeSearch(self._objective, self.incumbent, tick, nodes)):
            return
        team = Team(self._tables, layers, tick)
        self._search(TeamSearch(team, self.histories, self.incumbent, self._keep, tick))

    def _keep(self, picks: list[Ints]) -> None:
        improve(self.incumbent, self._whole, keep(self.incumbent, self._whole, picks), self._monitor.tick)

    def _search(self, branching: RangeSearch | TeamSearch) -> bool:
        self._branching = branching
        try:
            return branching.run(self.incumbent.bound)
        finally:
            self.incumbent.prove(branching.bound)
            self._monitor.nodes += branching.search.nodes

    def _branch_apart(self, groups: list[list[int]]) -> None:
        """Groups whose values may cancel are solved without a gap."""
        models = [tables_of(self._tables, agents) for agents in groups]
        parts = [
            _Solver(self._dispatcher, each, all_histories(each), self._options, self._monitor.tick) for each in models
        ]
        for part in parts if min(part.incumbent.value for part in parts) < 0 else ():
            part.incumbent.gap = 0
        try:
            for part in sorted(parts, key=lambda part: len(part.histories)):
                part.run("search")
        finally:
            self.incumbent.prove(sum(part.incumbent.bound + part.error for part in parts))
            if (value := sum(part.incumbent.value for part in parts)) > self.incumbent.value:
                policies = (each for part in parts for each in part.incumbent.solution)
                taken = dict(zip(itertools.chain(*groups), policies, strict=True))
                self.incumbent.keep(value, [taken[agent] for agent in sorted(taken)])
