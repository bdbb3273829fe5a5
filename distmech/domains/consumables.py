"""Agents that use resources up (Dolgov 2006, sections 4.4, 5.4.1 and 5.6.1)."""

import math
from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.domains.delivery import delivery, moves
from distmech.domains.settings import MOST_AGENTS, MOST_ROWS, Parameter, check_order, check_size, checked

if TYPE_CHECKING:
    from distmech.auction.model import Agent, Auction

_LARGEST = 1e12
_Seed = Annotated[int, Parameter("Seed of the random choices.")]


@checked
def supplies(
    *,
    agents: Annotated[int, Parameter("Number of agents.", 1, MOST_AGENTS)] = 25,
    grid: Annotated[int, Parameter("Side of the square grid.", 1, MOST_ROWS)] = 5,
    resources: Annotated[int, Parameter("Number of consumables, and of tasks.", 1, 100_000)] = 10,
    per_action: Annotated[int, Parameter("Consumables of which each task uses one unit.")] = 2,
    supply: Annotated[float, Parameter("Supply, as a share of what unlimited agents would use.", 0, _LARGEST)] = 0.5,
    capacity: Annotated[float, Parameter("An agent's capacity, as a share of what it would use.", 0, _LARGEST)] = 0.5,
    lots: Annotated[int, Parameter("Lot sizes, evenly spaced up to the most an agent would use; 0: none.", 0, 100)] = 0,
    seed: _Seed = 0,
) -> "Auction":
    """The delivery agents, with tasks that use their resources up."""
    from distmech.auction.model import Agent, Auction, Resource

    held = delivery(agents=agents, grid=grid, resources=resources, per_action=per_action, seed=seed)
    free = {name: Agent(a.mdp, consumes=a.needs) for name, a in held.agents.items() if isinstance(a, Agent)}
    uses = _unlimited_use(list(free.values()))
    bidders = {}
    for (name, agent), use in zip(free.items(), uses, strict=True):
        size = sum(held.resources[resource].costs["size"] * amount for resource, amount in use.items())
        bidders[name] = Agent(agent.mdp, consumes=agent.consumes, capacity={"size": _rounded(capacity * size)})
    goods = {}
    for name, resource in held.resources.items():
        amounts = [use.get(name, 0.0) for use in uses]
        step = _rounded(max(amounts) / max(lots, 1), 2)
        sizes = [_rounded(step * count) for count in range(1, lots + 1) if step]
        goods[name] = Resource(_rounded(supply * sum(amounts)), costs=resource.costs, consumable=True, lots=sizes)
    return Auction(goods, bidders)


@checked
def courier(
    *,
    grid: Annotated[int, Parameter("Side of the square grid.", 2, MOST_ROWS)] = 8,
    sites: Annotated[float, Parameter("Share of the cells that take deliveries.", 0, 1)] = 0.15,
    dangers: Annotated[float, Parameter("Share of the cells where the agent may get stuck.", 0, 1)] = 0.15,
    level: Annotated[float, Parameter("Time limit, as a share of what the best plan would use.", 0, _LARGEST)] = 0.5,
    randomised: Annotated[bool, Parameter("Allow a randomised policy.")] = False,
    discount: Annotated[float, Parameter("Discount factor, below 1.", 0.001, 0.999999)] = 0.95,
    rush: Annotated[float, Parameter("Discount of a second stream of delivery rewards; 0: none.", 0, 0.999999)] = 0.0,
    seed: _Seed = 0,
) -> "Auction":
    """One agent that delivers from a depot, with a limit on its time, and a deterministic policy."""
    check_size(grid * grid * 21, "use a smaller grid")

    from distmech.auction.agents.tabular.model import Stream
    from distmech.auction.model import Agent, Auction, Resource
    from distmech.mdp.model import MDP

    random = Random(seed)
    cells = [f"r{row}c{column}" for row in range(grid) for column in range(grid)]
    stuck = {cell: round(random.uniform(0.05, 0.3), 2) for cell in random.sample(cells, round(dangers * len(cells)))}
    stops = random.sample(cells, max(round(sites * len(cells)), 1))
    driving = moves(cells, grid, 0.8, 0.1)
    headings = dict.fromkeys(row[1] for row in driving)
    rows = [(cell, to, target, chance * (1 - stuck.get(cell, 0)), -1.0) for cell, to, target, chance in driving]
    rows += [(cell, to, "stuck", chance, -1.0) for cell, chance in stuck.items() for to in headings]
    fees = {cell: float(random.randint(10, 100)) for cell in stops}
    depot = _farthest(cells, stops, grid)
    rows += [(cell, "deliver", depot, 1.0, fee) for cell, fee in fees.items()]
    mdp = MDP(rows, start=depot, discount=discount, terminal=["stuck"], idle=0)
    consumes = {heading: {"time": 1.0} for heading in headings}
    streams = [Stream(rush, rewards=[(cell, "deliver", random.randint(10, 100)) for cell in stops])] if rush else []
    limit = _rounded(level * _unlimited_use([Agent(mdp, consumes=consumes)])[0]["time"])
    agent = Agent(mdp, consumes=consumes, deterministic=not randomised, streams=streams)
    return Auction({"time": Resource(limit, consumable=True)}, {"courier": agent})


@checked
def risky(
    *,
    states: Annotated[int, Parameter("Number of states.", 1, MOST_ROWS)] = 20,
    actions: Annotated[int, Parameter("Number of actions.", 1, MOST_ROWS)] = 20,
    resources: Annotated[int, Parameter("Number of consumables, each with its own capacity.", 1, 1000)] = 2,
    risk: Annotated[float, Parameter("Chance with which each capacity may be overrun.", 0, 1)] = 0.1,
    min_correlation: Annotated[float, Parameter("Least correlation of use with reward.", 0, 1)] = 0.8,
    min_capacity: Annotated[float, Parameter("Least capacity.", 0, _LARGEST)] = 200.0,
    max_capacity: Annotated[float, Parameter("Largest capacity.", 0, _LARGEST)] = 300.0,
    risk_method: Annotated[
        str, Parameter("How risk is limited.", choices=("iterative", "markov", "moments"))
    ] = "iterative",
    seed: _Seed = 0,
) -> "Auction":
    """One agent in a random MDP whose better actions use more, with a limit on the chance of overrunning."""
    check_order("capacity", min_capacity, max_capacity)
    check_size(states * actions * (states + resources), "use fewer states or actions")

    from distmech.auction.model import Agent, Auction, Resource
    from distmech.mdp.model import MDP

    random = Random(seed)
    names = [f"s{number}" for number in range(1, states + 1)]
    discount = round(random.uniform(0.95, 0.99), 3)
    correlation = random.uniform(min_correlation, 1)
    own = math.sqrt(1 - correlation**2)
    goods, rows = [f"resource{number}" for number in range(1, resources + 1)], []
    consumes: dict[str, dict[str, dict[str, float]]] = {}
    for action in (f"a{number}" for number in range(1, actions + 1)):
        consumes[action] = {good: {} for good in goods}
        for state in names:
            reward = round(random.uniform(0, 10), 3)
            weights = [random.random() for _ in names]
            total = sum(weights)
            rows += [(state, action, to, weight / total, reward) for to, weight in zip(names, weights, strict=True)]
            for good in goods:
                use = (correlation * reward + own * random.uniform(0, 10)) / (correlation + own)
                consumes[action][good][state] = round(use, 3)
    limits = {good: round(random.uniform(min_capacity, max_capacity), 1) for good in goods}
    agent = Agent(
        MDP(rows, start=names[0], discount=discount, idle=0),
        consumes=consumes,
        capacity=limits,
        risk=dict.fromkeys(goods, risk),
        risk_method=risk_method,
    )
    ample = math.ceil(10 / (1 - discount))
    return Auction({good: Resource(ample, costs={good: 1}, consumable=True) for good in goods}, {"planner": agent})


def _farthest(cells: list[str], stops: list[str], grid: int) -> str:
    """The cell that is furthest from its nearest stop."""
    places = {cell: divmod(index, grid) for index, cell in enumerate(cells)}
    return max(cells, key=lambda cell: min(math.dist(places[cell], places[stop]) for stop in stops))


def _unlimited_use(agents: list["Agent"]) -> list[dict[str, float]]:
    """What each agent's best policy would use if nothing were scarce."""
    import numpy as np

    from distmech.mdp.chain import Chain
    from distmech.mdp.flow import Flow
    from distmech.mdp.policy_iteration import policy_iteration

    flow = Flow.stack([agent.mdp.flow for agent in agents])
    policy = policy_iteration(flow, flow.first_pair[:-1].copy())[0]
    visits = np.zeros(len(flow.reward))
    visits[policy] = Chain(flow, policy).occupancy()
    parts = np.split(visits, flow.first_pair[flow.first_state[1:-1]])
    return [
        {name: float(use @ part) for name, use in agent._ledgers()[0][2].items()}
        for agent, part in zip(agents, parts, strict=True)
    ]


def _rounded(amount: float, digits: int = 6) -> float:
    return float(f"{amount:.{digits}g}")
