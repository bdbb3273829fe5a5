"""What runs of the agents' own policies use of the shared resources."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from distmech.auction.model import Agent, Auction, AuctionResult
from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.decide import rule_of
from distmech.auction.periods.runs import StepRule, play
from distmech.auction.risk.shared import Uses, UseSampler
from distmech.core.arrays import Floats
from distmech.output.experiment import AVERAGE_STEPS, steps_for


def use_sampler(auction: Auction, result: AuctionResult, names: Sequence[str], length: int | None) -> UseSampler:
    """Without a horizon some step is sure to be overrun, so each run gives one step, drawn by the discount."""
    if not any(isinstance(agent, Agent) for agent in auction.agents.values()):
        # What bids and programs take is certain, and within the supply.
        return UseSampler(lambda runs, _: {name: np.zeros((runs, 1)) for name in names}, 1, 1)
    coupled, rule = rule_of(auction, result)
    steps = auction.horizon or length or (AVERAGE_STEPS if coupled.discount == 1 else steps_for(coupled.discount))
    discount, per_step = coupled.stages.discount[coupled.columns.block], coupled.per_step
    others = [result.agents[name] for name, agent in auction.agents.items() if not isinstance(agent, Agent)]
    fixed = [sum(each.use.get(name, each.bundle.get(name, 0)) for each in others) for name in coupled.resources]

    if auction.horizon is None and set(names) <= set(coupled.resources[:per_step]):
        return _one_step_sampler(coupled, rule, names, steps)

    def draw(runs: int, random: np.random.Generator) -> Uses:
        by_step, consumed = [], np.zeros((runs, len(coupled.stocks)))
        for played in play(coupled, rule, runs, random, steps):
            by_step.append(played.use[:, :per_step])
            consumed += (coupled.use[per_step:].take(played.pair, axis=1) * played.number @ discount**played.step).T
        use = np.stack(by_step, axis=1)
        if auction.horizon is None:
            use = use[np.arange(runs), random.choice(steps, runs, p=_step_chances(coupled, steps))][:, None]
        consumed = consumed / (steps if coupled.is_average else 1) + fixed[per_step:]
        columns = [*use.transpose(2, 0, 1), *consumed.T[:, :, None]]
        return {name: own for name, own in zip(coupled.resources, columns, strict=True) if name in names}

    return UseSampler(draw, steps, len(coupled.columns))


def _step_chances(coupled: CoupledMDP, steps: int) -> Floats:
    weights = coupled.discount ** np.arange(steps)
    return np.asarray(weights / weights.sum())


def _one_step_sampler(coupled: CoupledMDP, rule: StepRule, names: Sequence[str], steps: int) -> UseSampler:
    """A run may end at the step that it gives. Runs whose steps are within a factor of two are played together."""
    chances = _step_chances(coupled, steps)
    lengths = np.minimum(2 ** np.ceil(np.log2(np.arange(steps) + 1)), steps)

    def draw(runs: int, random: np.random.Generator) -> Uses:
        drawn, use = random.choice(steps, runs, p=chances), np.zeros((runs, coupled.per_step))
        for length in np.unique(lengths[drawn]):
            group = np.flatnonzero(lengths[drawn] == length)
            for played in play(coupled, rule, len(group), random, int(drawn[group].max()) + 1):
                is_given = drawn[group] == played.step
                use[group[is_given]] = played.use[is_given, : coupled.per_step]
        return {name: use[:, [coupled.resources.index(name)]] for name in names}

    return UseSampler(draw, steps, len(coupled.columns), mean_steps=math.ceil(chances @ lengths))
