"""Random auctions among programs, and their optimum by brute force, which shares nothing with the auctioneer.

Every setting of an agent's integers and every bundle of held resources is tried, and SciPy solves the linear program
that is left. No big M and no tolerance on integers is involved.
"""

import itertools
import math

import numpy as np
from scipy.optimize import linprog

from distmech import Auction, Constraint, ProgramAgent, Resource, Variable


def random_auction(seed, *, money=1.0, amounts=1.0, penalty=None):
    """`money` scales all values and `amounts` all continuous quantities. A `penalty` prices one unmet demand each."""
    random = np.random.default_rng(seed)
    resources = {
        "crane": Resource(int(random.integers(1, 4)), costs={"cash": 2}),
        "fuel": Resource(int(random.integers(2, 12)) * amounts, consumable=True, costs={"cash": 0.25 / amounts}),
    }
    agents = {f"firm{at}": _random_agent(random, money, amounts, penalty) for at in range(random.integers(1, 4))}
    return Auction(resources, agents)


def _random_agent(random, money, amounts, penalty):
    def whole(low, high):
        return int(random.integers(low, high + 1))

    variables = {
        "x": Variable(lower=whole(-1, 0) * 2 * amounts, upper=whole(1, 6) * amounts),
        "y": Variable(),
        "n": [
            Variable(domain="binary"),
            Variable(lower=whole(-2, 1), upper=whole(1, 2), domain="integer"),
            Variable(upper=3),
        ][whole(0, 2)],
    }
    per = {"x": 1 / amounts, "y": 1 / amounts, "n": 1}
    objective = {name: whole(-3, 9) * money * per[name] for name in variables}
    constraints = {
        "room": Constraint({name: whole(1, 3) * per[name] for name in variables}, at_most=whole(3, 12) + 0.5),
        "mix": Constraint({name: whole(-2, 2) * per[name] for name in variables}, at_least=-whole(0, 3), at_most=4),
    }
    if penalty is not None:
        variables["short"] = Variable()
        objective["short"] = -penalty * money / amounts
        constraints["demand"] = Constraint({"y": 1, "short": 1}, at_least=whole(0, 2) * amounts)
    return ProgramAgent(
        variables,
        objective=objective,
        constraints=constraints,
        needs={name: {"crane": whole(1, 2)} for name in per if random.random() < 0.4},
        consumes={name: {"fuel": whole(1, 3) * per[name] * amounts} for name in per if random.random() < 0.6},
        capacity={"cash": whole(2, 6)} if random.random() < 0.4 else {},
    )


def optimum(auction, absent=None):
    """Of an auction from `random_auction`. Minus infinity if it is infeasible."""
    agents = [agent for name, agent in auction.agents.items() if name != absent]
    if not agents:
        return 0.0
    best = -math.inf
    for choices in itertools.product(*map(_choices, agents)):
        if sum(cranes for cranes, _ in choices) <= auction.resources["crane"].supply:
            best = max(best, _linear_optimum(auction.resources, agents, choices))
    return best


def _choices(agent):
    """Each number of cranes that is of use, with each setting of the bounds that it and a whole `n` allow."""
    n = agent.variables["n"]
    settings = [(n.lower, n.upper)]
    if n.domain != "continuous":
        settings = [(k, k) for k in range(int(n.lower), int(n.upper or 1) + 1)]
    for cranes, setting in itertools.product({0, *(each["crane"] for each in agent.needs.values())}, settings):
        bounds = {name: (each.lower, each.upper) for name, each in agent.variables.items()} | {"n": setting}
        barred = [name for name, each in agent.needs.items() if each["crane"] > cranes]
        if all(bounds[name][0] <= 0 <= (math.inf if bounds[name][1] is None else bounds[name][1]) for name in barred):
            yield cranes, bounds | dict.fromkeys(barred, (0, 0))


def _linear_optimum(resources, agents, choices):
    """Each agent has a further column, "bought", for its fuel: what it puts back cannot be sold."""
    columns = [(at, name) for at, agent in enumerate(agents) for name in (*agent.variables, "bought")]
    rows, limits = [[name == "bought" for _, name in columns]], [resources["fuel"].supply]

    def add(at, terms, limit):
        rows.append([terms.get(name, 0) * (owner == at) for owner, name in columns])
        limits.append(limit)

    for at, (agent, (cranes, _)) in enumerate(zip(agents, choices, strict=True)):
        use = {name: each["fuel"] for name, each in agent.consumes.items()}
        add(at, use | {"bought": -1}, 0)
        for each in agent.constraints.values():
            if each.at_most is not None:
                add(at, each.terms, each.at_most)
            if each.at_least is not None:
                add(at, {name: -n for name, n in each.terms.items()}, -each.at_least)
        for limit in agent.capacity.values():
            add(at, {name: n * resources["fuel"].costs["cash"] for name, n in use.items()}, limit - 2 * cranes)
    costs = [-agents[at].objective.get(name, 0) for at, name in columns]
    found = linprog(costs, rows, limits, bounds=[choices[at][1].get(name, (0, None)) for at, name in columns])
    assert found.status in (0, 2)
    return -found.fun if found.status == 0 else -math.inf
