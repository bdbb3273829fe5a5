"""Small random auctions, and their answers by brute force. Nothing here uses the solvers."""

import itertools
import json
from unittest import mock

import numpy as np

from distmech import MDP, Agent, Auction, Resource
from distmech.auction.linking import LinkingConstraints, Requirements


def random_agent(rng, resources, *, ending=False):
    """A few states and actions, some rows missing, needs in several amounts, rewards of both signs."""
    states = [f"s{i}" for i in range(rng.integers(1, 5))]
    actions = [f"a{i}" for i in range(rng.integers(2, 6))]
    outcomes = rng.integers(1, 4)
    whole = rng.random() < 0.3
    rows = []
    for number, state in enumerate(states):
        for action in actions:
            if action != "a0" and number and rng.random() < 0.25:
                continue
            targets = list(rng.choice(states, outcomes))
            reward = float(rng.integers(-2, 5) if whole else rng.uniform(-3, 10))
            if ending and (action == "a0" or rng.random() < 0.5):
                targets[0] = "end" if action != "a0" or not number else states[number - 1]
            if ending and "end" not in targets:
                reward = -abs(reward)
            if ending and targets != ["end"] * outcomes and "end" in targets:
                targets.append("end")
            chances = rng.dirichlet(np.ones(len(targets)))
            rows += [(state, action, str(to), float(p), reward) for to, p in zip(targets, chances, strict=True)]
    start = dict(zip(states, rng.dirichlet(np.ones(len(states))), strict=True)) if rng.random() < 0.3 else states[-1]
    if ending:
        mdp = MDP(rows, start=start, terminal=["end"], idle=0 if rng.random() < 0.3 else None)
    else:
        mdp = MDP(rows, start=start, discount=rng.choice([0.5, 0.9, 0.99]), idle=0 if rng.random() < 0.5 else None)
    needs = {
        action: {str(name): float(rng.choice([1, 1, 1, 2, 0.5])) for name in rng.choice(resources, rng.integers(1, 3))}
        for action in actions[1:]
        if rng.random() < 0.9
    }
    capacity = {name: float(rng.integers(2, 9)) for name in ("space", "money") if rng.random() < 0.5}
    return Agent(mdp, needs=needs, capacity=capacity)


def random_auction(seed, most_agents=4):
    rng = np.random.default_rng(seed)
    names = [f"r{i}" for i in range(rng.integers(1, 5))]
    resources = {
        name: Resource(
            rng.choice([0, 1, 1, 1, 2, 2.5, 3]), costs={"space": rng.integers(0, 4), "money": 3 * rng.random()}
        )
        for name in names
    }
    agents = []
    for _ in range(rng.integers(1, most_agents + 1)):
        twin = agents and rng.random() < 0.3
        agents.append(agents[-1] if twin else random_agent(rng, names, ending=rng.random() < 0.3))
    return Auction(resources, {f"m{i}": agent for i, agent in enumerate(agents)})


def tables(mdp):
    """For each state and action, the expected reward and the discounted chance of each next state."""
    index = {state: i for i, state in enumerate(mdp.states)}
    rows = mdp.transitions + [(state, "idle", state, 1, mdp.idle) for state in mdp.states if mdp.idle is not None]
    found = {state: {} for state in mdp.states}
    for state, action, successor, chance, reward in rows:
        entry = found[state].setdefault(action, [0.0, np.zeros(len(index))])
        entry[0] += chance * reward
        if successor in index:
            entry[1][index[successor]] += mdp.discount * chance
    return found


def policy_value(mdp, actions, found=None):
    """What taking these actions, one for each state, earns. Minus infinity if they might never end."""
    found = found or tables(mdp)
    reward, moves = zip(*(found[state][action] for state, action in zip(mdp.states, actions, strict=True)), strict=True)
    if mdp.discount == 1 and abs(np.linalg.eigvals(np.array(moves))).max() > 1 - 1e-12:
        return -np.inf
    start = np.array([mdp.start.get(state, 0) for state in mdp.states])
    system = np.eye(len(start)) - np.array(moves)
    values = np.linalg.solve(system, reward)
    return float(start @ (values + np.linalg.solve(system, reward - system @ values)))


def covers(bundle, needs):
    return all(bundle.get(name, 0) >= amount for name, amount in needs.items())


def carries(auction, agent, bundle):
    return all(
        sum(auction.resources[name].costs.get(capacity, 0) * amount for name, amount in bundle.items()) <= limit + 1e-11
        for capacity, limit in agent.capacity.items()
    )


def bundle_values(auction, agent):
    """Every deterministic policy, with what it needs: the best value for each bundle that fits."""
    found, best = tables(agent.mdp), {}
    for actions in itertools.product(*found.values()):
        needs = [agent.needs.get(action, {}) for action in actions]
        bundle = tuple(max(need.get(name, 0) for need in needs) for name in auction.resources)
        if carries(auction, agent, dict(zip(auction.resources, bundle, strict=True))):
            best[bundle] = max(best.get(bundle, -np.inf), policy_value(agent.mdp, actions, found))
    return best


def best_welfare(auction, values):
    """The optimum among agents with these bundle values, over every amount of supply that they could leave."""
    reached = {tuple(resource.supply for resource in auction.resources.values()): 0.0}
    for options in values:
        after = {}
        for (left, earned), (bundle, value) in itertools.product(reached.items(), options.items()):
            rest = tuple(have - taken for have, taken in zip(left, bundle, strict=True))
            if min(rest, default=0) >= -1e-12:
                after[rest] = max(after.get(rest, -np.inf), earned + value)
        reached = after
    return max(reached.values())


def vcg(auction):
    """The optimum, and what each agent is left with after its VCG payment."""
    values = {name: bundle_values(auction, agent) for name, agent in auction.agents.items()}
    welfare = best_welfare(auction, values.values())
    others = {name: [options for other, options in values.items() if other != name] for name in values}
    return welfare, {name: welfare - best_welfare(auction, others[name]) for name in values}


def audit(auction, result):
    """Every policy is complete, runs on its bundle, fits, and earns what is claimed; the supply is respected."""
    assert json.loads(json.dumps(result.to_dict()))["truthful"] is result.truthful
    for name, agent in auction.agents.items():
        outcome = result.agents[name]
        assert list(outcome.policy) == list(agent.mdp.states)
        actions = [next(iter(choice)) for choice in outcome.policy.values()]
        assert all(covers(outcome.bundle, agent.needs.get(action, {})) for action in actions)
        assert carries(auction, agent, outcome.bundle)
        assert np.isclose(policy_value(agent.mdp, actions), outcome.value, rtol=1e-8, atol=1e-9)
    for name, resource in auction.resources.items():
        assert sum(outcome.bundle.get(name, 0) for outcome in result.agents.values()) <= resource.supply + 1e-11
    assert np.isclose(result.value, sum(outcome.value for outcome in result.agents.values()))


def linking_of(auction):
    return LinkingConstraints.of(
        auction.resources, [Requirements(each.needs.values()) for each in auction.agents.values()]
    )


def price_aware_at_once():
    """Within this, even the smallest auction goes over to price-aware pricing."""
    return mock.patch.multiple("distmech.auction.agents.held.tree_oracle", _OPEN_IN_ALL=0, _OPEN_PER_AGENT=0)
