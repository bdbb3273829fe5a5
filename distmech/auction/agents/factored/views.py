"""The outcomes of factored agents: their check, their simulation, and their part of the report and tables."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from distmech.auction.agents.factored.flat import MOST_STATES, FlatProcess
from distmech.auction.agents.factored.model import FactoredAgent
from distmech.auction.agents.factored.policy import FactoredPolicy
from distmech.auction.agents.factored.process import Process
from distmech.auction.agents.factored.sampler import Sampler
from distmech.auction.agents.views import STANDARD_ERRORS, AgentViews
from distmech.auction.model import AgentOutcome
from distmech.core.arrays import Floats
from distmech.core.errors import InputError, located, quoted, unknown
from distmech.core.tolerances import RESULT_AGREEMENT
from distmech.core.wording import count
from distmech.mdp.part_tables import amount
from distmech.output.blocks import meter, policy_table, table
from distmech.output.experiment import Draw, Experiment, Measure, check_names, cut_off, steps_for

_RUNS, _MOST_STEPS, _HORIZONS = 200, 500, 5
"""The report's shares of time come from a few runs, of this many times 1 / (1 − discount) steps at most."""
_STATES_SHOWN, _FEATURES_SHOWN = 128, 8
_METHODS = {
    "greedy": "It takes the action that looks best one step ahead.",
    "marginal": "It takes each action in proportion to its planned occupancy of the state.",
}


class FactoredViews(AgentViews[FactoredAgent]):
    def check(self, name: str) -> None:
        _check(self.agents[name], self.outcomes[name])

    def experiments(self, steps: int | None) -> Iterator[Experiment]:
        for name, agent in self.agents.items():
            own = _experiment(agent, self.outcomes[name], steps)
            yield replace(own, measures=[replace(measure, agent=name) for measure in own.measures])

    def expected_use(self, name: str) -> Mapping[str, float]:
        return self.outcomes[name].use

    def fixed_use(self, name: str) -> Mapping[str, float]:
        return self.held(name)

    def panel(self, name: str, most_rows: int) -> Sequence[str]:
        return _panel(self.agents[name], self.outcomes[name])


def _check(agent: FactoredAgent, outcome: AgentOutcome) -> None:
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
        for resource, needed in agent.needs.get(action, {}).items():
            if needed > outcome.bundle.get(resource, 0) * (1 + RESULT_AGREEMENT):
                raise InputError(
                    f"its policy may take action {quoted(action)}, which needs more of {quoted(resource)} than it holds"
                )
    if agent.states <= MOST_STATES:
        flat = FlatProcess(process)
        value = flat.totals(policy)[0]
        off = abs(value - outcome.value) - STANDARD_ERRORS * (outcome.value_error or 0)
        # Gains and losses may cancel, and then their sizes set the tolerance. They cost a second solve.
        if off > RESULT_AGREEMENT * abs(value) and off > RESULT_AGREEMENT * flat.totals(policy, sizes=True)[0]:
            raise InputError(f"its policy earns {value:.8g} in the scenario, and {outcome.value:.8g} in the result")


def policy_in(outcome: AgentOutcome) -> FactoredPolicy:
    if not isinstance(outcome.policy, FactoredPolicy):
        raise InputError("it is factored in the scenario, and has a table for a policy in the result")
    return outcome.policy


def _experiment(agent: FactoredAgent, outcome: AgentOutcome, steps: int | None) -> Experiment:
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


def _panel(agent: FactoredAgent, outcome: AgentOutcome) -> list[str]:
    """What it does in all, and in each state if there are few."""
    policy = policy_in(outcome)
    words = f"{count(len(agent.features), 'feature')} and {amount(agent.states)} states. {_METHODS[policy.method]}"
    if policy.otherwise is not None:
        words += f" To keep to its consumables, at {1 - policy.share:.1%} of the steps it uses nothing up instead."
    shares = zip(policy.actions, _time_shares(agent, policy), _watched(policy), strict=True)
    rows = [(action, meter(share), watched) for action, share, watched in sorted(shares, key=lambda row: -row[1])]
    blocks = [words, table(("action", f"share of time in {_RUNS} runs", "its score depends on"), rows)]
    return [*blocks, policy_table(dict(_listed(policy)))] if agent.states <= _STATES_SHOWN else blocks


def policy_rows(policy: FactoredPolicy) -> Iterator[tuple[str, str, float | None]]:
    """State, action and probability. With too many states, there is one row for each action, without a probability."""
    if math.prod(map(len, policy.features.values())) <= MOST_STATES:
        return ((state, action, p) for state, chances in _listed(policy) for action, p in chances.items())
    return ((f"by {watched}", action, None) for action, watched in zip(policy.actions, _watched(policy), strict=True))


def _listed(policy: FactoredPolicy) -> Iterator[tuple[str, dict[str, float]]]:
    numbers = np.array(list(itertools.product(*(range(len(states)) for states in policy.features.values()))))
    for state, chances in zip(itertools.product(*policy.features.values()), policy._chances(numbers.T).T, strict=True):
        name = ", ".join(f"{feature}={setting}" for feature, setting in zip(policy.features, state, strict=True))
        yield name, {action: p for action, p in zip(policy.actions, chances.tolist(), strict=True) if p}


def _watched(policy: FactoredPolicy) -> Iterator[str]:
    watched = {action: set[str]() for action in policy.actions}
    for score in policy.scores:
        for action in score.actions:
            watched[action].update(score.features)
    for features in watched.values():
        names = ", ".join(name for name in policy.features if name in features)
        yield count(len(features), "feature") if len(features) > _FEATURES_SHOWN else names or "no feature"


def _time_shares(agent: FactoredAgent, policy: FactoredPolicy) -> list[float]:
    walk = Sampler(Process(agent)).walk(policy, _RUNS, np.random.default_rng(0))
    steps = min(math.ceil(_HORIZONS / (1 - agent.discount)), _MOST_STEPS)
    times = np.zeros(len(agent.actions))
    for step, (_, actions) in enumerate(itertools.islice(walk, steps)):
        times += agent.discount**step * np.bincount(actions, minlength=len(times))
    return [float(times[agent.actions.index(action)] / times.sum()) for action in policy.actions]
