"""Runs of a factored agent's policy, as one part of an auction's simulation."""

from __future__ import annotations

import functools

import numpy as np

from distmech.auction.agents.factored.flat import MOST_STATES, Flat
from distmech.auction.agents.factored.model import FactoredAgent
from distmech.auction.agents.factored.policy import FactoredPolicy
from distmech.auction.agents.factored.process import Process
from distmech.auction.agents.factored.sampler import Sampler
from distmech.auction.model import AgentOutcome
from distmech.core.arrays import Floats
from distmech.core.errors import InputError, located, quoted, unknown
from distmech.core.tolerances import RESULT_AGREEMENT
from distmech.output.experiment import Draw, Experiment, Measure, check_names, cut_off, steps_for


def check(agent: FactoredAgent, outcome: AgentOutcome) -> None:
    """The policy must fit the agent and its bundle. A value that can be worked out exactly must be the stated one."""
    policy, process = policy_in(outcome), Process(agent)
    check_names("feature", agent.features, policy.features)
    for name, states in process.states.items():
        with located(f"feature {quoted(name)}"):
            check_names("state", states, policy.features[name])
    if list(policy.features.items()) != list(process.states.items()):
        raise InputError("its features or their states are in another order in the result")
    for action in policy.actions:
        if action not in agent.actions:
            raise unknown("action", action, agent.actions)
        for resource, amount in agent.needs.get(action, {}).items():
            if amount > outcome.bundle.get(resource, 0) * (1 + RESULT_AGREEMENT):
                raise InputError(
                    f"its policy may take action {quoted(action)}, which needs more of {quoted(resource)} than it holds"
                )
    if agent.states <= MOST_STATES:
        flat = Flat(process)
        value = flat.totals(policy)[0]
        off = abs(value - outcome.value) - 4 * (outcome.value_error or 0)
        # Gains and losses may cancel, and then their sizes set the tolerance. They cost a second solve.
        if off > RESULT_AGREEMENT * abs(value) and off > RESULT_AGREEMENT * flat.totals(policy, sizes=True)[0]:
            raise InputError(f"its policy earns {value:.8g} in the scenario, and {outcome.value:.8g} in the result")


def policy_in(outcome: AgentOutcome) -> FactoredPolicy:
    if not isinstance(outcome.policy, FactoredPolicy):
        raise InputError("it is factored in the scenario, and has a table for a policy in the result")
    return outcome.policy


def prepare(agent: FactoredAgent, outcome: AgentOutcome, steps: int | None) -> Experiment:
    """The value, and the use of each consumable."""
    process, policy, steps = Process(agent), policy_in(outcome), steps or steps_for(agent.discount)
    sampler = Sampler(process)

    def draw_for(length: int) -> Draw:
        if length <= steps:
            return functools.partial(_draw, sampler, policy, length)
        # The longer pilot runs also count what their last step would add if it went on for ever.
        return lambda runs, random: np.add(*sampler.run(policy, length, runs, random))

    draw = draw_for(steps)
    value, *uses = cut_off(draw_for, steps, agent.discount).tolist()
    measures = [Measure("value", planned=outcome.value, slack=value)]
    for name, slack in zip(process.consumables, uses, strict=True):
        use = outcome.use.get(name, 0.0)
        doubt = 0 if outcome.value_error is None else max(outcome.bundle.get(name, 0.0) - use, 0)
        measures.append(Measure("use", name=name, planned=use, slack=slack + min(doubt, use)))
    return Experiment(
        measures=measures,
        draw=draw,
        steps=steps,
        width=2 * len(process.sizes) + len(policy.scores),
    )


def _draw(sampler: Sampler, policy: FactoredPolicy, steps: int, runs: int, random: np.random.Generator) -> Floats:
    return sampler.run(policy, steps, runs, random)[0]
