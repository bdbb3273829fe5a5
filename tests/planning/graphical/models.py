"""Random graphical models that use every way of writing rows."""

import itertools
from random import Random

from distmech import Graphical, Part


def lottery(random, states):
    targets = random.sample(states, random.randint(1, len(states)))
    weights = [random.randint(1, 4) for _ in targets]
    return [(target, weight / sum(weights)) for target, weight in zip(targets, weights, strict=True)]


def conditions(random, others, states, stop=0.25):
    """Conditions of which exactly one holds, some of them partial."""
    if not others or random.random() < stop:
        return [{}]
    first, *rest = random.sample(others, len(others))
    return [{first: state} | tail for state in states[first] for tail in conditions(random, rest, states, stop)]


def wild_model(seed, *, cycles, objective="own"):
    """Rewards are small whole numbers, so that ties are common."""
    random = Random(seed)
    names = list("abcd"[: random.randint(1, 4)])
    states = {name: [f"{name}{k}" for k in range(random.choice([1, 2, 2, 3, 3]))] for name in names}
    if len(names) <= 3 and random.random() < 0.3:
        states["a"] = [f"a{k}" for k in range(7)]
    parts = {}
    for number, name in enumerate(names):
        others = [other for other in (names if cycles else names[:number]) if other != name]

        def some(chance, others=others):
            return [other for other in others if random.random() < chance]

        parents, actions, rows = some(0.5), ["x", "y", "z"][: random.randint(1, 3)], []
        for state in states[name]:
            for action in random.sample([*actions, "*"], random.randint(1, len(actions))):
                for condition in conditions(random, parents, states):
                    reward = random.choice([0, 0, 0, random.randint(-3, 3)])
                    rows += [(state, action, *draw, reward, condition) for draw in lottery(random, states[name])]
        rewards = [(state, random.randint(-2, 5)) for state in states[name]]
        for _ in range(random.randint(0, 3)):
            condition = {other: random.choice(states[other]) for other in some(0.45)}
            rewards.append((random.choice(["*", "*", *states[name]]), random.randint(-4, 6), condition))
        parts[name] = Part(rows, start=dict(lottery(random, states[name])), rewards=rewards)
    random.shuffle(names)
    discount = random.choice([0.3, 0.9, 0.95, 0.999])
    return Graphical({name: parts[name] for name in names}, discount=discount, objective=objective)


def sharing_model(seed, moves_with, shares, *, aligned=True):
    """Each agent earns by its own state, and by that of each agent in its `shares`: with `aligned`, as in (6.11)."""
    random, states, parts = Random(seed), ["s0", "s1", "s2"], {}
    own = {name: [random.uniform(0, 10) for _ in states] for name in moves_with}
    for name, parents in moves_with.items():
        rows = [
            (state, action, *draw, 0, dict(zip(parents, setting, strict=True)))
            for state, action, *setting in itertools.product(states, "xy", *[states] * len(parents))
            for draw in lottery(random, states)
        ]
        rewards = list(zip(states, own[name], strict=True))
        for other in shares.get(name, ""):
            slope, offset = random.uniform(0.2, 3), random.uniform(0, 2)
            for state, amount in zip(states, own[other], strict=True):
                rewards.append(("*", slope * amount + offset if aligned else random.uniform(0, 10), {other: state}))
        parts[name] = Part(rows, start="s0", rewards=rewards)
    return Graphical(parts, discount=0.9)
