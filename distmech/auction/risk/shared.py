"""How often a shared resource whose limit holds only on average is overrun, by simulation."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from distmech.auction.agents.factored.model import FactoredAgent
from distmech.auction.model import Agent, Auction, AuctionResult, Overrun, PrivateAgent
from distmech.auction.periods.ordinary import is_dispatched, is_ordinary
from distmech.auction.risk.overruns import upper_limit
from distmech.core.arrays import Bools, Floats
from distmech.core.errors import TooLargeError
from distmech.core.tolerances import AT_THE_LIMIT, RESULT_NOISE
from distmech.output.experiment import Experiment, steps_for

_BRIEF_WORK, _FEWEST_RUNS, _BRIEF_RUNS, _MOST_BRIEF_WORK = 2 * 10**6, 40, 1000, 2 * 10**8
"""Every result has a brief simulation of about so many draws and runs, unless even the fewest runs take too many."""
_BRIEF_SHARE, _BRIEF_AVERAGE_STEPS, _MOST_BRIEF_STEPS = 2 / 3, 400, 1000
"""A brief run has this share of a full one's discounted steps, which leaves out a ten-thousandth of the total."""
_BATCH_CELLS = 200_000
"""The runs times the agents that are simulated together."""

Uses = dict[str, Floats]
"""By resource, run × step. A consumable has one column, for its total."""


@dataclass(frozen=True)
class UseSampler:
    """A run takes `steps` steps, each on about `width` numbers."""

    draw: Callable[[int, np.random.Generator], Uses]
    steps: int
    width: int
    mean_steps: int | None = None
    """Where most runs end sooner."""

    def sample(self, runs: int, seed: list[int], tick: Callable[[], None] = lambda: None) -> Uses:
        batch, parts = max(_BATCH_CELLS // max(self.width, 1), 1), []
        for start in range(0, runs, batch):
            tick()
            parts.append(self.draw(min(batch, runs - start), np.random.default_rng([*seed, start])))
        return {name: np.vstack([part[name] for part in parts]) for name in parts[0]}

    @property
    def work(self) -> int:
        return max((self.mean_steps or self.steps) * self.width, 1)


def limited_on_average(auction: Auction) -> list[str]:
    if is_dispatched(auction):
        return []
    is_expected = auction.sharing == "expected"
    return [name for name, each in auction.resources.items() if (is_expected if each.per_step else each.consumable)]


def why_not_sampled(auction: Auction) -> str | None:
    for agent in auction._distinct_agents().values():
        if isinstance(agent, PrivateAgent):
            return "a private agent cannot be simulated"
        if isinstance(agent, Agent) and any(each.consumes for each in agent.streams) and not is_ordinary(auction):
            return "what streams consume is not simulated beside steps or counts"
        if isinstance(agent, FactoredAgent) and agent.consumes and not is_ordinary(auction):
            return "what a factored agent consumes is not simulated beside steps or counts"
    return None


def sampler_of(auction: Auction, result: AuctionResult, steps: int | None = None) -> UseSampler:
    """It draws the use of the resources that are `limited_on_average`. `steps` cuts runs that have no horizon."""
    names = limited_on_average(auction)
    if not is_ordinary(auction):
        from distmech.auction.periods.use import use_sampler

        return use_sampler(auction, result, names, steps)
    from distmech.auction.simulate import prepare

    experiment = prepare(auction, result._negated() if auction.minimize else result, steps)
    rows = {each.name: at for at, each in enumerate(experiment.measures) if each.topic == "consumable"}
    draw = functools.partial(_draw_rows, experiment, {name: rows[name] for name in names})
    return UseSampler(draw, experiment.steps, experiment.width)


def _draw_rows(experiment: Experiment, rows: Mapping[str, int], runs: int, random: np.random.Generator) -> Uses:
    samples = experiment.draw(runs, random)
    return {name: samples[row][:, None] for name, row in rows.items()}


def highest_allowed(auction: Auction, name: str) -> Floats:
    """By column of the resource's use. A plan that takes exactly the supply does not overrun it."""
    return np.asarray(np.atleast_1d(auction.resources[name].supply) * (1 + AT_THE_LIMIT) + RESULT_NOISE)


def overruns_in(auction: Auction, uses: Uses) -> dict[str, Overrun]:
    def summarised(name: str, over: Bools) -> Overrun:
        runs, times = len(over), int(over.any(axis=1).sum())
        by_step = tuple(over.mean(axis=0).tolist()) if auction.resources[name].per_step and auction.horizon else ()
        return Overrun(chance=times / runs, at_most=upper_limit(times, runs), runs=runs, by_step=by_step)

    return {name: summarised(name, use > highest_allowed(auction, name)) for name, use in uses.items()}


def brief_overruns(auction: Auction, result: AuctionResult, seed: int) -> dict[str, Overrun]:
    """From a brief simulation of a result in rewards. There are none if that would take long."""
    names = limited_on_average(auction)
    if not names or why_not_sampled(auction):
        return {}
    outcomes = {id(each): each for each in result.agents.values()}.values()
    if not any(name in each.bundle or name in each.use for each in outcomes for name in names):
        return {}
    if (steps := _brief_steps(auction)) > _MOST_BRIEF_STEPS and auction.horizon is None:
        return {}
    try:
        sampler = sampler_of(auction, result, steps)
    except TooLargeError:
        return {}
    runs = min(max(_BRIEF_WORK // sampler.work, _FEWEST_RUNS), _BRIEF_RUNS)
    is_cut_short = auction.horizon is None and sampler.steps == _MOST_BRIEF_STEPS
    if is_cut_short or runs * sampler.work > _MOST_BRIEF_WORK:
        return {}
    return overruns_in(auction, sampler.sample(runs, [seed]))


def _brief_steps(auction: Auction) -> int:
    """The steps that a run needs, which for an agent that must end is as many as a brief run may have."""
    steps = 1
    for agent in auction._distinct_agents().values():
        discounts = [each.discount for each in agent.streams] if isinstance(agent, Agent) else []
        world = agent.mdp if isinstance(agent, Agent) else agent
        if (discount := getattr(world, "discount", 0.0)) == 1:
            is_average = getattr(world, "criterion", "") == "average"
            steps = max(steps, _BRIEF_AVERAGE_STEPS if is_average else _MOST_BRIEF_STEPS)
        else:
            discounts.append(discount)
        steps = max([steps, *(math.ceil(_BRIEF_SHARE * steps_for(each)) for each in discounts)])
    return steps
