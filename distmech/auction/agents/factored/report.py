"""A factored agent's policy, in an auction's report and tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from distmech.auction.agents.factored.flat import MOST_STATES
from distmech.auction.agents.factored.model import FactoredAgent
from distmech.auction.agents.factored.policy import FactoredPolicy
from distmech.auction.agents.factored.process import Process
from distmech.auction.agents.factored.sampler import Sampler
from distmech.auction.agents.factored.simulate import policy_in
from distmech.auction.model import AgentOutcome
from distmech.core.wording import count
from distmech.mdp.part_tables import amount
from distmech.output.blocks import meter, policy_table, table

_RUNS, _MOST_STEPS = 200, 500
_STATES_SHOWN, _FEATURES_SHOWN = 128, 8
_METHODS = {
    "greedy": "It takes the action that looks best one step ahead.",
    "marginal": "It takes each action in proportion to its planned occupancy of the state.",
}


def panel(agent: FactoredAgent, outcome: AgentOutcome) -> list[str]:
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
    walk, times = Sampler(Process(agent)).walk(policy, _RUNS, np.random.default_rng(0)), np.zeros(len(agent.actions))
    for step, (_, actions) in zip(range(min(math.ceil(5 / (1 - agent.discount)), _MOST_STEPS)), walk, strict=False):
        times += agent.discount**step * np.bincount(actions, minlength=len(times))
    return [float(times[agent.actions.index(action)] / times.sum()) for action in policy.actions]
