"""Small random models, and their optima by trying every deterministic policy or vertex. Nothing here uses a solver."""

import itertools
import math

import numpy as np

from distmech import MDP, Bilinear, BilinearSide, DecMDP, JointReward

STYLES = ("acyclic", "discounted", "ending", "idling", "average", "multichain")


def random_mdp(random, style, states=3, actions=2, whole=False):
    """With `whole` numbers, many policies tie."""
    rows = []
    for state, action in itertools.product(range(states), range(actions)):
        targets = range(state + 1, states + 1) if style == "acyclic" else range(states)
        count = 1 + (random.random() < (0.3 if style == "multichain" else 0.9))
        targets = random.choice(targets, count).tolist() + [states] * (style in ("ending", "idling"))
        chances = np.ones(len(targets)) / len(targets) if whole else random.dirichlet(np.ones(len(targets)) * 2)
        reward = int(random.integers(-1, 2)) if whole else random.normal()
        rows += [(state, action, *outcome, reward) for outcome in zip(targets, chances, strict=True)]
    start = {0: 0.5, 1: 0.5} if random.random() < 0.3 else 0
    if style in ("average", "multichain"):
        return MDP(rows, start=start, criterion="average")
    if style == "discounted":
        return MDP(rows, start=start, discount=0.9)
    return MDP(rows, start=start, terminal=[states], idle=0 if style == "idling" else None)


def random_events(random, agents, names):
    def some(mdp):
        pairs = sorted({row[:2] for row in mdp.transitions})
        return [pairs[at] for at in random.choice(len(pairs), random.integers(1, 3))]

    return {name: some(agents[name]) for name in names}


def random_team(seed, style, *, agents=2, rewards=3, **sizes):
    random = np.random.default_rng(seed)
    whole = seed % 3 == 0
    mdps = {f"a{number}": random_mdp(random, style, whole=whole, **sizes) for number in range(agents)}
    sides, joint = (list(mdps)[::2], list(mdps)[1::2]), []
    for _ in range(rewards):
        names = [str(random.choice(side)) for side in sides][random.random() < 0.1 :]
        amount = int(random.integers(-3, 4)) if whole else 5 * random.normal()
        joint.append(JointReward(reward=amount, events=random_events(random, mdps, names)))
    return DecMDP(mdps, joint_rewards=joint)


def play(mdp, policy):
    """The own reward and the visits to each pair, by powers of the chain's matrix."""
    number = {state: at for at, state in enumerate(mdp.states)}
    steps, rewards = np.zeros((len(number), len(number))), np.zeros(len(number))
    for state, action, successor, chance, reward in mdp.transitions:
        weight = policy[state].get(action, 0) * chance
        rewards[number[state]] += weight * reward
        if successor in number:
            steps[number[state], number[successor]] += weight
    assert all("idle" not in chances for chances in policy.values())
    start = np.array([mdp.start.get(state, 0) for state in number])
    if mdp.criterion == "average":
        limit = (steps + np.eye(len(steps))) / 2
        for _ in range(40):
            limit = limit @ limit
            limit /= limit.sum(axis=1, keepdims=True)
        visits = start @ limit
    else:
        visits = start @ np.linalg.inv(np.eye(len(steps)) - mdp.discount * steps)
    pairs = {(state, action): visits[number[state]] * p for state in policy for action, p in policy[state].items()}
    return visits @ rewards, pairs


def yields(name, mdp, policy, joint_rewards):
    """The own reward, and then the agent's factor of each joint reward."""
    own, pairs = play(mdp, policy)
    events = [each.events.get(name) for each in joint_rewards]
    return np.array([own, *(1 if event is None else sum(pairs.get(pair, 0) for pair in event) for event in events)])


def every_yield(name, mdp, joint_rewards):
    options = [sorted({row[1] for row in mdp.transitions if row[0] == state}) for state in mdp.states]
    policies = ({s: {a: 1} for s, a in zip(mdp.states, each, strict=True)} for each in itertools.product(*options))
    return np.array([yields(name, mdp, policy, joint_rewards) for policy in policies])


def best_of(model, choices):
    """The team's best value, given the yields that each agent may choose from."""
    count = len(choices)
    spread = [each.reshape(*(1,) * at, len(each), *(1,) * (count - at - 1), -1) for at, each in enumerate(choices)]
    rewards = np.array([each.reward for each in model.joint_rewards])
    return (sum(each[..., 0] for each in spread) + math.prod(each[..., 1:] for each in spread) @ rewards).max()


def team_optimum(model):
    return best_of(model, [every_yield(name, mdp, model.joint_rewards) for name, mdp in model.agents.items()])


def team_value(model, result):
    chosen = [yields(name, mdp, result.agents[name].policy, model.joint_rewards) for name, mdp in model.agents.items()]
    return best_of(model, [each[None] for each in chosen])


def random_program(seed, variables=4):
    """Feasible at a random point, with every kind of constraint and some variables in no product."""
    random = np.random.default_rng(seed)

    def side():
        point, rows = random.integers(0, 3, variables), random.integers(-2, 4, (3, variables))
        rows[0] = random.integers(1, 4, variables)
        values = rows @ point
        equal = (rows[2:], values[2:]) if random.random() < 0.6 else None
        limits = {"at_most": (rows[:1], values[:1] + 2), "at_least": (rows[1:2], values[1:2] - 1), "equal": equal}
        return BilinearSide(random.integers(-4, 5, variables), **limits)

    coupling = random.integers(-3, 4, (variables, variables)) * (random.random(variables) < 0.7)
    return Bilinear(side(), side(), coupling=coupling)


def vertices(side):
    count, (equal, same) = len(side.rewards), side.equal
    matrix = np.vstack([side.at_most[0], -side.at_least[0], -np.eye(count), equal, -equal])
    limits = np.concatenate([side.at_most[1], -side.at_least[1], np.zeros(count), same, -same])
    tight = [list(rows) for rows in itertools.combinations(range(len(matrix) - len(equal)), count)]
    points = [np.linalg.solve(matrix[rows], limits[rows]) for rows in tight if abs(np.linalg.det(matrix[rows])) > 1e-9]
    return np.array([point for point in points if (matrix @ point <= limits + 1e-9).all()])


def program_optimum(model):
    xs, ys = vertices(model.x), vertices(model.y)
    return ((xs @ model.x.rewards)[:, None] + xs @ model.coupling @ ys.T + ys @ model.y.rewards).max()


def mdp_regrets(model, result):
    """Each player's payoff, and what its best deterministic policy would add to it."""
    played = []
    for (name, outcome), weights in zip(result.agents.items(), result.strategies, strict=True):
        mdp = model.agents[name]
        played.append(np.array(weights) @ [yields(name, mdp, plan, model.joint_rewards) for plan in outcome.plans])
        if outcome.policy is not None:
            assert np.allclose(yields(name, mdp, outcome.policy, model.joint_rewards), played[-1])
    found = []
    for name, own, other in zip(model.players, played, played[::-1], strict=True):
        prices = np.append(1, other[1:] * [each.reward.get(name, 0) for each in model.joint_rewards])
        found.append(
            (own @ prices, ((every_yield(name, model.agents[name], model.joint_rewards) - own) @ prices).max())
        )
    return found
