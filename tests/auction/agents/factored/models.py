"""Random factored agents, and their flat models worked out from the rows alone."""

import itertools
import math
from dataclasses import replace
from random import Random

import numpy as np
import pytest

from distmech import MDP, Agent, Auction, FactoredAgent, Part, Resource

ACTIONS = ["rest", "a", "b", "c"]


def random_agent(seed, features=4, consumes=False, **keys):
    """Actions that change one feature or all, are missing in some states, and earn under conditions."""
    random = Random(seed)
    states = {f"f{n}": [f"s{k}" for k in range(random.choice([1, 2, 2, 2, 3]))] for n in range(features)}

    def condition(most, but=None):
        others = [name for name in states if name != but]
        return {
            name: random.choice(states[name])
            for name in random.sample(others, random.randint(0, min(most, len(others))))
        }

    parts = {}
    for name, own in states.items():
        parents, rows = list(condition(2, name)), []
        special = [action for action in ACTIONS[1:] if random.random() < (0.9 if action == "c" else 0.35)]
        for state in own:
            strict = state != own[0] and random.random() < 0.2
            for action in ["rest", "a"] if strict else ["*", *special]:
                for setting in itertools.product(*(states[parent] for parent in parents)):
                    weights = [random.choice([0, 1, 5]) for _ in own]
                    weights[random.randrange(len(own))] += 1
                    reward, when = random.choice([0, 0, -1, 2]), dict(zip(parents, setting, strict=True))
                    rows += [
                        (state, action, to, w / sum(weights), reward, when)
                        for to, w in zip(own, weights, strict=True)
                        if w
                    ]
        rewards = [(random.choice([*own, "*"]), random.randint(-2, 6), condition(1, name)) for _ in range(2)]
        start = own[-1] if random.random() < 0.5 else dict.fromkeys(own, 1 / len(own))
        parts[name] = Part(rows, start=start, rewards=rewards)
    if consumes:
        keys["consumes"] = {"a": {"fuel": [(1, condition(2)), (0.5, condition(1))]}, "c": {"fuel": 1, "oil": 0.5}}
    keys.setdefault("needs", {"a": {"saw": 1}, "b": {"saw": 2, "axe": 1}})
    return FactoredAgent(parts, actions=ACTIONS, discount=random.choice([0.5, 0.9]), **keys)


def all_states(agent):
    settings = itertools.product(*(part.states for part in agent.features.values()))
    return [dict(zip(agent.features, setting, strict=True)) for setting in settings]


def label(state):
    return ",".join(state.values())


def holds(condition, state):
    return all(state[name] == setting for name, setting in condition.items())


def step(agent, state, action):
    """The next states' chances by label, and the reward. None if the action does not exist there."""
    chances, reward = [], 0.0
    for name, part in agent.features.items():
        here = [row for row in part.transitions if row.state == state[name]]
        rows = [row for row in here if row.action == action] or [row for row in here if row.action == "*"]
        if not rows:
            return None
        rows = [row for row in rows if holds(row.condition, state)]
        chances.append([(row.next, row.probability) for row in rows])
        reward += sum(row.probability * row.reward for row in rows)
        reward += sum(
            row.amount for row in part.rewards if row.state in ("*", state[name]) and holds(row.condition, state)
        )
    return {
        ",".join(to for to, _ in each): math.prod(p for _, p in each) for each in itertools.product(*chances)
    }, reward


def use(agent, state, action, resource):
    given = agent.consumes.get(action, {}).get(resource, 0)
    return sum(amount for amount, when in given if holds(when, state)) if isinstance(given, tuple) else given


def start_of(agent, state):
    return math.prod(part.start.get(state[name], 0) for name, part in agent.features.items())


def flat(agent):
    rows, consumes = [], {action: {name: {} for name in each} for action, each in agent.consumes.items()}
    for state, action in itertools.product(all_states(agent), agent.actions):
        if moved := step(agent, state, action):
            rows += [(label(state), action, to, chance, moved[1]) for to, chance in moved[0].items()]
            for resource, by_state in consumes.get(action, {}).items():
                by_state[label(state)] = use(agent, state, action, resource)
    mdp = MDP(
        rows, start={label(state): start_of(agent, state) for state in all_states(agent)}, discount=agent.discount
    )
    return Agent(mdp, needs=agent.needs, capacity=agent.capacity, consumes=consumes)


def auction_of(seed, lots=(), **keys):
    resources = {
        "saw": Resource(2, costs={"money": 1}),
        "axe": Resource(1, costs={"money": 1}),
        "fuel": Resource(1.5, consumable=True, lots=lots, costs={"money": 0.5}),
        "oil": Resource(10, consumable=True),
    }
    agents = {name: random_agent(2 * seed + at, capacity={"money": 3 - at}, **keys) for at, name in enumerate("xy")}
    return Auction(resources, agents)


def flattened(auction):
    return replace(auction, agents={name: flat(agent) for name, agent in auction.agents.items()})


def earned(agent, policy):
    """The value, and the use of fuel and oil, by asking the policy in every state."""
    states = all_states(agent)
    number, system, amounts = (
        {label(s): at for at, s in enumerate(states)},
        np.eye(len(states)),
        np.zeros((len(states), 3)),
    )
    for at, state in enumerate(states):
        for action, chance in policy(state).items():
            moves, reward = step(agent, state, action)
            system[at, [number[to] for to in moves]] -= agent.discount * chance * np.array([*moves.values()])
            amounts[at] += chance * np.array([reward, *(use(agent, state, action, name) for name in ("fuel", "oil"))])
    return np.array([start_of(agent, state) for state in states]) @ np.linalg.solve(system, amounts)


def assert_within_limits(auction, result, errors=0):
    for name, agent in auction.agents.items():
        outcome = result.agents[name]
        value, fuel, oil = earned(agent, outcome.policy)
        assert outcome.value == pytest.approx(value, rel=1e-9, abs=1e-8 + errors * (outcome.value_error or 0))
        assert errors or [fuel, oil] == pytest.approx([outcome.use.get("fuel", 0), outcome.use.get("oil", 0)], abs=1e-9)
        assert fuel <= outcome.bundle.get("fuel", 0) + 1e-7
        assert oil <= outcome.bundle.get("oil", 0) + 1e-7
        assert outcome.bundle.get("saw", 0) + outcome.bundle.get("axe", 0) + fuel / 2 <= agent.capacity["money"] + 1e-7
        for action in outcome.policy.actions:
            assert all(outcome.bundle.get(need, 0) >= n for need, n in agent.needs.get(action, {}).items())
    for name, resource in auction.resources.items():
        assert sum(each.bundle.get(name, 0) for each in result.agents.values()) <= resource.supply + 1e-7
