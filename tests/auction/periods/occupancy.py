"""Random auctions with a horizon as plain data, and their optima by methods that share no code with the solver."""

import itertools
import math
from collections import defaultdict
from random import Random

import numpy as np
from scipy.optimize import linprog

from distmech import MDP, Agent, Auction, Resource

ACTIONS = ("wait", "mend", "swap")


def random_case(seed, *, agents=3, horizon=3, extras=True, penalty=0):
    """`extras` are a consumable and counts. Some agents must be served, and some have rows for a single step."""
    random = Random(seed)
    supply = {
        "crew": [random.choice([0, 1, 1, 2]) for _ in range(horizon)],
        "cash": [random.choice([3, 5.5])] * horizon,
    }
    return {
        "horizon": horizon,
        "minimize": random.random() < 0.4,
        "supply": supply,
        "fuel": random.choice([1, 2.5]) if extras and random.random() < 0.5 else None,
        "agents": {f"a{at}": _random_agent(random, horizon, extras, penalty) for at in range(agents)},
    }


def _random_agent(random, horizon, extras, penalty):
    states = ["s0", "s1", "s2"][: random.randint(2, 3)]
    terminal = ["done"] * (random.random() < 0.3)

    def rows(state, action, *step):
        targets = random.sample(states + terminal, 2)
        chance = random.choice([0.25, 0.5, 0.9, 1e-6 if penalty else 0.7])
        amounts = [round(random.uniform(0, 10) + 3 * ACTIONS.index(action), 2) for _ in targets]
        amounts[0] -= penalty * (random.random() < 0.15)
        return [(state, action, *each, *step) for each in zip(targets, (chance, 1 - chance), amounts, strict=True)]

    lacking = (random.choice(states), "wait") if random.random() < 0.15 else None
    table = [row for pair in itertools.product(states, ACTIONS) if pair != lacking for row in rows(*pair)]
    if random.random() < 0.4:
        table += rows(random.choice(states), random.choice(ACTIONS), random.randrange(horizon))
    arrives = random.choice([0, 0, random.randrange(horizon)])
    return {
        "rows": table,
        "start": random.choice([{states[0]: 1}, {states[0]: 0.5, states[1]: 0.5}]),
        "terminal": terminal,
        "discount": random.choice([1, 1, 0.8]),
        "arrives": arrives,
        "leaves": random.choice([horizon, random.randint(arrives + 1, horizon)]),
        "final": {state: random.randint(-5, 20) for state in states + terminal if random.random() < 0.4},
        "needs": {"mend": {"crew": 1, "cash": 1.5}, "swap": {"cash": random.choice([2, 4])}},
        "burns": random.choice([0, 1]),
        "count": random.choice([1, 1, 3]) if extras else 1,
    }


def auction_of(case, sharing):
    sign = -1 if case["minimize"] else 1
    resources = {name: Resource(supply, per_step=True) for name, supply in case["supply"].items()}
    if case["fuel"] is not None:
        resources["fuel"] = Resource(case["fuel"], consumable=True)
    permits = ("mend", "swap") if case.get("permits") else ()
    resources |= dict.fromkeys(permits, Resource(1))
    agents = {}
    for name, own in case["agents"].items():
        rows = [(*row[:4], sign * row[4], *row[5:]) for row in own["rows"]]
        agents[name] = Agent(
            MDP(rows, **{key: own[key] for key in ("start", "terminal", "discount")}, horizon=case["horizon"]),
            consumes={"swap": {"fuel": own["burns"]}} if "fuel" in resources else {},
            final={state: sign * amount for state, amount in own["final"].items()},
            needs={action: amounts | {action: 1} if permits else amounts for action, amounts in own["needs"].items()},
            **{key: own[key] for key in ("arrives", "leaves", "count")},
        )
    return Auction(resources, agents, minimize=case["minimize"], sharing=sharing)


def pairs_in(own, step):
    """By state and action: the reward as a present value, and the chances of the states in which it acts next."""
    special = {row[:2] for row in own["rows"] if row[5:] == (step,)}
    rewards, moves = defaultdict(float), defaultdict(lambda: defaultdict(float))
    for state, action, target, chance, reward, *when in own["rows"]:
        if when == [step] * ((state, action) in special):
            ends = target in own["terminal"] or step + 1 == own["leaves"]
            reward += ends * own["discount"] * own["final"].get(target, 0)
            rewards[state, action] += own["discount"] ** step * chance * reward
            if not ends:
                moves[state, action][target] += chance
    return {pair: (reward, moves[pair]) for pair, reward in rewards.items()}


def expected_optimum(case, without=None):
    """The whole occupancy LP, with one copy of the agent `without` left out. None if it is infeasible."""
    objective, balance, right, limits = [], defaultdict(dict), defaultdict(float), defaultdict(dict)
    for name, own in case["agents"].items():
        for state, chance in own["start"].items():
            right[name, own["arrives"], state] = chance * (own["count"] - (name == without))
            balance[name, own["arrives"], state] = {}
        for step in range(own["arrives"], own["leaves"]):
            for (state, action), (reward, moves) in pairs_in(own, step).items():
                column = len(objective)
                objective.append(-reward)
                balance[name, step, state][column] = 1
                for target, chance in moves.items():
                    balance[name, step + 1, target][column] = -chance
                for resource, amount in own["needs"].get(action, {}).items():
                    limits[resource, step][column] = amount
                if action == "swap" and case["fuel"] is not None:
                    limits["fuel", 0][column] = own["burns"] * own["discount"] ** step

    def dense(rows):
        return [[row.get(column, 0) for column in range(len(objective))] for row in rows.values()]

    supply = [case["fuel"] if name == "fuel" else case["supply"][name][step] for name, step in limits]
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    answer = linprog(objective, dense(limits), supply, dense(balance), [right[key] for key in balance], options=tight)
    return -answer.fun if answer.status == 0 else None


def booked_optimum(case, without=None):
    """Every booking of every agent is tried. None if there is no allocation."""
    best = {(0,) * 2 * case["horizon"]: 0.0}
    supply = np.array(list(case["supply"].values())).T.ravel()
    for own in (own for name, own in case["agents"].items() if name != without):
        sets = (), ("mend",), ("swap",), ("mend", "swap")
        bookings = [
            (_booking(own, plan), _best_value(own, plan)) for plan in itertools.product(sets, repeat=case["horizon"])
        ]
        before, best = best, defaultdict(lambda: -math.inf)
        for (taken, value), (booking, worth) in itertools.product(before.items(), bookings):
            if worth > -math.inf and ((total := booking + taken) <= supply).all():
                best[tuple(total)] = max(best[tuple(total)], value + worth)
    return max(best.values(), default=None)


def _booking(own, plan):
    return np.array(
        [max((own["needs"][a].get(r, 0) for a in each), default=0) for each in plan for r in ("crew", "cash")]
    )


def _best_value(own, plan):
    ahead = {}
    for step in reversed(range(own["arrives"], own["leaves"])):
        values = defaultdict(lambda: -math.inf)
        for (state, action), (reward, moves) in pairs_in(own, step).items():
            if action == "wait" or action in plan[step]:
                values[state] = max(values[state], reward + sum(chance * ahead[to] for to, chance in moves.items()))
        ahead = values
    return sum(chance * ahead[state] for state, chance in own["start"].items())


def followed(own, policy):
    """What one agent earns by a policy, its use by resource and step, and the most that it may need in each."""
    value, use, most, present = 0.0, defaultdict(float), defaultdict(float), own["start"]
    for step in range(own["arrives"], own["leaves"]):
        pairs, after = pairs_in(own, step), defaultdict(float)
        for state, there in present.items():
            for action, chance in policy[step][state].items():
                reward, moves = pairs[state, action]
                value += there * chance * reward
                for resource, amount in own["needs"].get(action, {}).items():
                    use[resource, step] += there * chance * amount
                    most[resource, step] = max(most[resource, step], amount)
                for target, share in moves.items():
                    after[target] += there * chance * share
        present = after
    return value, use, most
