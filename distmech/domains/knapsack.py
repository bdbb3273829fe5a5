"""Knapsacks with several capacities, as an auction: each item goes to at most one agent.

An agent walks past the items in order, and may take each one that it holds. An item's sizes are the same for all.
"""

from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.domains.settings import MOST_AGENTS, MOST_ROWS, Parameter, check_size, checked

if TYPE_CHECKING:
    from distmech.auction.model import Auction

_SIZE = (1, 1000)
_MOST_PREMIUM = 500
"""A correlated value is the item's mean size and up to this much more."""


@checked
def knapsack(
    *,
    agents: Annotated[int, Parameter("Number of agents.", 1, MOST_AGENTS)] = 1,
    items: Annotated[int, Parameter("Number of items, one unit of each.", 1, MOST_ROWS)] = 40,
    capacities: Annotated[int, Parameter("Capacities of an agent.", 1, 1000)] = 5,
    room: Annotated[float, Parameter("Share of the items' total size that the agents can hold together.", 0, 1)] = 0.5,
    values: Annotated[
        str, Parameter("The items' values: correlated, random or tied.", choices=("correlated", "random", "tied"))
    ] = "correlated",
    copies: Annotated[int, Parameter("Items that have the same sizes.", 1, MOST_ROWS)] = 1,
    seed: Annotated[int, Parameter("Seed of the random choices.")] = 0,
) -> "Auction":
    """Agents that add up the values of their items, each under several capacities."""
    check_size(items * (agents * 2 + capacities), "use fewer agents, items or capacities")

    from distmech.auction.model import Agent, Auction, Resource
    from distmech.mdp.model import MDP

    random = Random(seed)
    limits = [f"size{number}" for number in range(1, capacities + 1)]
    shapes = [{limit: random.randint(*_SIZE) for limit in limits} for _ in range(0, items, copies)]
    sizes = [shapes[index % len(shapes)] for index in range(items)]
    capacity = {limit: int(room * sum(size[limit] for size in sizes) / agents) for limit in limits}
    numbers = range(1, items + 1)
    stops = [*(f"at{number}" for number in numbers), "end"]
    needs = {f"take{number}": {f"item{number}": 1} for number in numbers}
    bidders = {}
    for number in range(1, agents + 1):
        rows = []
        for stop, take, size, following in zip(stops, needs, sizes, stops[1:], strict=False):
            rows.append((stop, take, following, 1, _value(random, values, size)))
            rows.append((stop, "skip", following, 1, 0))
        bidders[f"agent{number}"] = Agent(MDP(rows, start=stops[0], terminal=["end"]), needs=needs, capacity=capacity)
    return Auction({f"item{number}": Resource(1, costs=size) for number, size in enumerate(sizes, 1)}, bidders)


def _value(random: Random, values: str, size: dict[str, int]) -> int:
    if values == "tied":
        return 1
    if values == "random":
        return random.randint(*_SIZE)
    return sum(size.values()) // len(size) + random.randint(0, _MOST_PREMIUM)
