"""Random EDI-CR models, and their values straight from the definition."""

import functools
import itertools
import math
from random import Random

from distmech.planning.edicr.model import EDICR, FiniteHorizonMDP, Influence
from distmech.planning.joint_rewards import JointReward


def random_model(seed, agents, horizon, *, influences=4, joint_rewards=3):
    """With mutual, repeated, joint and own causes, moves that only an influence allows, early ends and discounts."""
    random, states = Random(seed), ["x", "y", "z"]
    names = [f"agent{number}" for number in range(agents)]
    pairs = [(state, action) for state in states[:2] for action in "ab"]

    def odds():
        chance = random.choice([1, round(random.random(), 2), round(random.random(), 2)])
        return dict(zip(random.sample(states[: random.choice([2, 2, 3])], 2), (chance, 1 - chance), strict=True))

    def mdp():
        ends = random.random() < 0.5
        rows = [
            (*pair, to, chance, random.randint(-2, 4))
            for pair in pairs + [("z", "a")] * (not ends)
            for to, chance in odds().items()
        ]
        start = "x" if agents * horizon > 4 else odds()
        return FiniteHorizonMDP(rows, start=start, terminal=["z"] * ends, discount=random.choice([1, 1, 0.8]))

    def events(count):
        return {name: random.sample(pairs, random.randint(1, 2)) for name in random.sample(names, min(count, agents))}

    shifts = []
    for _ in range(influences):
        (state, action), cause = random.choice(pairs), events(random.choice([1, 1, 2]))
        where = {"agent": random.choice(names), "state": state, "action": action}
        shifts.append(Influence(cause=cause, next=odds(), same_step=random.random() < 0.4, **where))
    rewards = [
        JointReward(reward=random.uniform(-8, 8), events=events(random.choice([1, 2, 2, 2, 3])))
        for _ in range(joint_rewards)
    ]
    return EDICR({name: mdp() for name in names}, horizon=horizon, joint_rewards=rewards, influences=shifts)


@functools.cache
def _rows(mdp):
    rows = {}
    for state, action, to, chance, reward in mdp.transitions:
        rows.setdefault((state, action), {})[to] = (chance, reward)
    return rows


def value_of(model, policies):
    """`policies` are functions of the states that each agent has been in."""
    names, mdps = list(model.agents), list(model.agents.values())

    def happened(events, done):
        return all(done[names.index(name)] & set(map(tuple, pairs)) for name, pairs in events.items())

    def onward(step, paths, done):
        if step == model.horizon:
            return sum(joint.reward for joint in model.joint_rewards if happened(joint.events, done))
        pairs = [
            None if path[-1] in mdp.terminal else (path[-1], policy(*path))
            for mdp, policy, path in zip(mdps, policies, paths, strict=True)
        ]
        now, moves = [before | {pair} for before, pair in zip(done, pairs, strict=True)], []
        for name, mdp, pair, path in zip(names, mdps, pairs, paths, strict=True):
            rows = options = _rows(mdp).get(pair, {path[-1]: (1, 0)})
            for each in model.influences:
                caused = happened(each.cause, now if each.same_step else done)
                if caused and (each.agent, (each.state, each.action)) == (name, pair):
                    options = {to: (chance, rows.get(to, (0, 0))[1]) for to, chance in each.next.items()}
            moves.append([((*path, to), p, mdp.discount**step * r) for to, (p, r) in options.items() if p])
        joint = (zip(*each, strict=True) for each in itertools.product(*moves))
        return sum(math.prod(odds) * (sum(earned) + onward(step + 1, then, now)) for then, odds, earned in joint)

    starts = itertools.product(*([each for each in mdp.start.items() if each[1]] for mdp in mdps))
    return sum(
        math.prod(chance for _, chance in start) * onward(0, [(state,) for state, _ in start], [set()] * len(mdps))
        for start in starts
    )


def all_policies(model, name):
    mdp = model.agents[name]
    implied_upper = {pair: {to for to, (chance, _) in rows.items() if chance} for pair, rows in _rows(mdp).items()}
    for each in model.influences:
        if each.agent == name:
            implied_upper[each.state, each.action] |= {to for to, chance in each.next.items() if chance}

    def plans(path, states):
        choices = [
            [
                {(*path, state): action} | rest
                for (at, action), following in implied_upper.items()
                if at == state
                for rest in plans((*path, state), following)
            ]
            for state in states
            if state not in mdp.terminal and len(path) < model.horizon
        ]
        return [dict(item for part in parts for item in part.items()) for parts in itertools.product(*choices)]

    return [lambda *path, plan=plan: plan[path] for plan in plans((), [s for s, p in mdp.start.items() if p])]


def optimum(model):
    return max(value_of(model, each) for each in itertools.product(*(all_policies(model, n) for n in model.agents)))
