"""The generalised assignment problem as an auction: each item goes to at most one agent that has room for it.

An agent walks past the items in order, and may take each one that it holds. The walk ends, so nothing is discounted.
"""

from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.domains.settings import MOST_AGENTS, MOST_ROWS, Parameter, check_order, check_size, checked

if TYPE_CHECKING:
    from distmech.auction.model import Auction

_LARGEST = 1e12


@checked
def assignment(
    *,
    agents: Annotated[int, Parameter("Number of agents.", 1, MOST_AGENTS)] = 10,
    items: Annotated[int, Parameter("Number of items, one unit of each.", 1, MOST_ROWS)] = 60,
    seed: Annotated[int, Parameter("Seed of the random choices.")] = 0,
    capacity: Annotated[float, Parameter("An agent's room, as a share of its total size / agents.", 0, _LARGEST)] = 0.8,
    min_size: Annotated[int, Parameter("Least room that an item takes.", 0, _LARGEST)] = 5,
    max_size: Annotated[int, Parameter("Most room that an item takes.", 0, _LARGEST)] = 25,
    min_profit: Annotated[int, Parameter("Least that an item earns.", 0, _LARGEST)] = 15,
    max_profit: Annotated[int, Parameter("Most that an item earns.", 0, _LARGEST)] = 25,
) -> "Auction":
    """A generalised assignment problem: each item has its own size and profit for each agent."""
    check_order("size", min_size, max_size)
    check_order("profit", min_profit, max_profit)
    check_size(agents * items * 4, "use fewer agents or items")

    from distmech.auction.model import Agent, Auction, Resource
    from distmech.mdp.model import MDP

    random = Random(seed)
    numbers = range(1, items + 1)
    stops = [*(f"at{number}" for number in numbers), "end"]
    needs = {f"take{number}": {f"item{number}": 1} for number in numbers}
    bidders, sizes = {}, {}
    for number in range(1, agents + 1):
        room = f"room{number}"
        sizes[room] = [random.randint(min_size, max_size) for _ in numbers]
        rows = []
        for stop, take, following in zip(stops, needs, stops[1:], strict=False):
            rows.append((stop, take, following, 1, random.randint(min_profit, max_profit)))
            rows.append((stop, "skip", following, 1, 0))
        bidders[f"agent{number}"] = Agent(
            MDP(rows, start=stops[0], terminal=["end"]),
            needs=needs,
            capacity={room: round(capacity * sum(sizes[room]) / agents, 9)},
        )
    resources = {
        f"item{number}": Resource(1, costs={room: size[number - 1] for room, size in sizes.items()})
        for number in numbers
    }
    return Auction(resources, bidders)
