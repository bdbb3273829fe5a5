"""Drones that bid for permits to visit sites.

Each drone flies past all the sites in an order of its own. A visit pays, but may lose the drone and with it all later
visits, so a bundle is worth a little less than the sum of its permits.
"""

from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.domains.settings import MOST_AGENTS, MOST_ROWS, Parameter, check_size, checked

if TYPE_CHECKING:
    from distmech.auction.model import Auction

_REWARD = (5.0, 20.0)
_LOSS = (0.02, 0.15)


@checked
def patrol(
    *,
    agents: Annotated[int, Parameter("Number of drones.", 1, MOST_AGENTS)] = 10,
    sites: Annotated[int, Parameter("Number of sites.", 1, MOST_ROWS)] = 40,
    permits: Annotated[int, Parameter("Permits for each site.", 0, MOST_AGENTS)] = 1,
    seed: Annotated[int, Parameter("Seed of the random choices.")] = 0,
) -> "Auction":
    """Drones that bid for permits to visit sites, and may be lost at each."""
    check_size(agents * sites * 3, "use fewer agents or sites")

    from distmech.auction.model import Agent, Auction, Resource
    from distmech.mdp.model import MDP

    random = Random(seed)
    numbers = range(1, sites + 1)
    legs = [*(f"leg{number}" for number in numbers), "end"]
    needs = {f"visit{number}": {f"permit{number}": 1} for number in numbers}
    bidders = {}
    for number in range(1, agents + 1):
        rows: list[tuple[str, str, str, float, float]] = []
        for leg, visit, following in zip(legs, random.sample(list(needs), sites), legs[1:], strict=False):
            loss = round(random.uniform(*_LOSS), 3)
            rows.append((leg, "skip", following, 1, 0))
            rows.append((leg, visit, following, round(1 - loss, 3), round(random.uniform(*_REWARD), 3)))
            rows.append((leg, visit, "end", loss, 0))
        bidders[f"drone{number}"] = Agent(MDP(rows, start=legs[0], terminal=["end"]), needs=needs)
    return Auction({f"permit{number}": Resource(permits) for number in numbers}, bidders)
