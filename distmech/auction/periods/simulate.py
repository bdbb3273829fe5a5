"""The experiment on tabular agents with a horizon, per-step resources or counts."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from distmech.auction.model import Agent, Auction, AuctionResult
from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.measuring import (
    Census,
    CoupledRuns,
    Tallies,
    agent_shares,
    counts_of,
    is_valued_by_rewards,
)
from distmech.auction.periods.ordinary import is_dispatched
from distmech.auction.periods.runs import StepRule
from distmech.core.arrays import Floats, Sparse
from distmech.core.simulation import SHARE_OVER, STEPS_OVER, USE_BY_STEP
from distmech.output.experiment import MOST_AGENTS_MEASURED, Experiment, Measure

_MOST_NAMES_COUNTED = 40
"""The agents are counted by state, or by action, if those have no more different names than this."""
_SINGLE_EFFORT, _COUNTED_EFFORT, _DISPATCHER_EFFORT = 6, 20, 20
"""The time that a column takes in a step, in units of a plain simulation's: to move one agent, to move a count of
them, and on top of either to be dispatched."""
FEWEST_RUNS = 10
"""The total of a large fleet varies little from run to run."""


def experiment_of(
    model: Auction,
    result: AuctionResult,
    agents: Mapping[str, Agent],
    coupled: CoupledMDP,
    rule: StepRule,
    steps: int | None,
) -> Experiment:
    """Each agent's "value" and "use" of consumables, then the totals. Very many agents are measured only together."""
    runs = CoupledRuns.of(coupled, rule, steps, is_dispatched=is_dispatched(model))
    listed = ListedAgents(runs, agents)
    tails = [runs.cut_off(each) for each in (coupled.stages.steps[-1].reward, *coupled.use[coupled.per_step :])]
    measures = [
        Measure("value" if resource is None else "use", name=resource, agent=name, slack=slack)
        for resource, tail in zip([None, *coupled.resources[coupled.per_step :]], tails, strict=True)
        for name, slack in zip(listed.names, listed.of_classes(tail).tolist(), strict=True)
    ]
    censuses = {"state": Census.of_states(coupled), "action": Census.of_actions(coupled)}
    censuses = {topic: each for topic, each in censuses.items() if len(each.names) <= _MOST_NAMES_COUNTED}
    measures += step_measures(model, runs, result)
    measures += [
        Measure(topic, name=name, step=step)
        for topic, census in censuses.items()
        for name in census.names
        for step in range(runs.shown)
    ]
    notes = listed.notes()
    if any(not (each.per_step or each.consumable) for each in model.resources.values()):
        notes.append("A held resource counts in full for as long as its holder is there.")
    return Experiment(
        measures=measures,
        draw=functools.partial(_draw, runs, listed.shares, list(censuses.values())),
        steps=runs.steps,
        width=len(coupled.columns) + len(measures) // runs.steps,
        exact=coupled.horizon is not None or steps is None,
        notes=tuple(notes),
        effort=effort_of(runs),
        fewest_runs=FEWEST_RUNS,
    )


def effort_of(runs: CoupledRuns) -> int:
    """For an `Experiment`."""
    columns = runs.coupled.columns
    moving = _SINGLE_EFFORT * columns.singles + _COUNTED_EFFORT * (len(columns) - columns.singles)
    return moving // len(columns) + _DISPATCHER_EFFORT * runs.is_dispatched


class ListedAgents:
    """The agents that are measured: `shares` has a row for each of `names`, of which None stands for all together."""

    def __init__(self, runs: CoupledRuns, agents: Mapping[str, Agent]) -> None:
        classes, self._runs = runs.coupled.classes, runs
        self._counts = counts_of(agents, classes.names)
        self._is_run = np.array(list(map(is_valued_by_rewards, classes.agents)))
        self._kept = np.flatnonzero(self._is_run[classes.class_of])
        self.unrun = [classes.names[at] for at in np.flatnonzero(~self._is_run[classes.class_of]).tolist()]
        self._is_together, self._do_share = len(self._kept) > MOST_AGENTS_MEASURED, False
        self.names: list[str | None] = [None]
        self.shares: Sparse = sp.csr_array(1.0 * self._is_run[runs.coupled.columns.block][None, :])
        if not self._is_together:
            shares, self._do_share = agent_shares(runs.coupled, self._counts, is_pooled=runs.is_dispatched)
            self.names, self.shares = [classes.names[at] for at in self._kept.tolist()], shares[self._kept]

    def of_classes(self, each: Floats) -> Floats:
        """For each row, from one agent's amount by class."""
        amounts = (each[self._runs.coupled.classes.class_of] * self._counts)[self._kept]
        return np.asarray(amounts.sum(keepdims=True) if self._is_together else amounts)

    def notes(self) -> list[str]:
        notes = []
        if self._is_together:
            notes.append(f"More than {MOST_AGENTS_MEASURED:,} agents are measured only together.")
        if self._do_share:
            notes.append("Agents that are alike are measured together, so their single runs vary more than is shown.")
        if self.unrun:
            notes.append("Agents with streams, a utility or a target count at their expected value in every run.")
        if self._runs.is_average.any():
            notes.append("Agents with the average criterion count per step, leaving out the first quarter of each run.")
        return notes


def step_measures(model: Auction, runs: CoupledRuns, result: AuctionResult | None) -> Iterator[Measure]:
    """Those of the per-step resources, in the order of `step_rows`. The result says what was planned."""
    coupled = runs.coupled
    names, planned = coupled.resources[: coupled.per_step], {} if result is None else result.use
    # What a dispatcher is planned to use was itself simulated.
    planned = {} if runs.is_dispatched else planned
    for name in names:
        yield Measure(STEPS_OVER, name=name, limit=0, risk=model.resources[name].risk if coupled.horizon else None)
    for name in names if coupled.horizon is None else ():
        yield Measure("use per step", name=name, planned=planned[name][0] if name in planned else None)
    for name in names if coupled.horizon is None else ():
        yield Measure(SHARE_OVER, name=name, risk=model.resources[name].risk)
    for at, name in enumerate(names):
        for step in range(runs.shown):
            use = planned[name][step] if name in planned and coupled.horizon else None
            supply = coupled.supply[coupled.stage_number(step), at]
            yield Measure(USE_BY_STEP, name=name, step=step, planned=use, limit=supply)


def step_rows(runs: CoupledRuns, tallies: Tallies) -> list[Floats]:
    averages = [tallies.average_use, tallies.share_over] if runs.coupled.horizon is None else []
    return [tallies.steps_over, *averages, *tallies.use]


def _draw(
    runs: CoupledRuns, shares: Sparse, censuses: Sequence[Census], size: int, random: np.random.Generator
) -> Floats:
    tallies = Tallies(runs, size)
    counts = [np.zeros((len(census.names), runs.shown, size)) for census in censuses]
    for played in runs.played(size, random):
        tallies.add(played)
        for census, counted in zip(censuses, counts, strict=True) if played.step < runs.shown else ():
            counted[:, played.step] = census.count(played)
    own = [shares @ amounts.T for amounts in (tallies.value, *tallies.consumed)]
    return np.vstack([*own, *step_rows(runs, tallies), *(each.reshape(-1, size) for each in counts)])
