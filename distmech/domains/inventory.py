"""Shops that restock from suppliers, and bid for standing shares of the suppliers' pallets and of a fleet of vans.

A shop's state is its stock. An order of k pallets needs k of one supplier's, and a van for every two. It arrives before
the day's customers, whose number is binomial. Demand that finds no stock is lost.
"""

import math
from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.core.errors import InputError
from distmech.domains.networks import Discount, check_discount
from distmech.domains.settings import MOST_AGENTS, Parameter, check_size, checked, share_of

if TYPE_CHECKING:
    from distmech.auction.model import Auction

_PRICE = (8.0, 14.0)
_PALLET_COST = (2.0, 6.0)
_TRIP_COST = (1.0, 8.0)
_HOLDING_COST = (0.1, 0.5)
_BUYING_CHANCE = (0.3, 0.8)
_PALLETS_IN_A_VAN = 2


@checked
def inventory(
    *,
    agents: Annotated[int, Parameter("Number of shops.", 1, MOST_AGENTS)] = 20,
    suppliers: Annotated[int, Parameter("Number of suppliers.", 1, 100_000)] = 6,
    shelf: Annotated[int, Parameter("Most pallets that a shop can stock.", 1, 100_000)] = 12,
    order: Annotated[int, Parameter("Most pallets in an order, and most that a day's customers buy.", 1, 100)] = 5,
    supply: Annotated[float, Parameter("Share of the shops' largest orders that can be met.", 0, 1)] = 0.4,
    discount: Discount = 0.95,
    seed: Annotated[int, Parameter("Seed of the random choices.")] = 0,
) -> "Auction":
    """Shops with uncertain demand, whose orders need several units of a resource."""
    check_discount(discount)
    if order > shelf:
        raise InputError(f"order ({order}) must not be above shelf ({shelf})")
    rows_each = (shelf + 1) * (suppliers * order + 1) * (order + 1)
    check_size(agents * rows_each, "use fewer agents or suppliers, or a smaller shelf or order")

    from distmech.auction.model import Agent, Auction, Resource
    from distmech.mdp.model import MDP

    random = Random(seed)
    sources = [f"supplier{number}" for number in range(1, suppliers + 1)]
    orders = {f"order{size}-{source}": (source, size) for source in sources for size in range(1, order + 1)}
    needs = {action: {source: size, "van": _vans(size)} for action, (source, size) in orders.items()}
    bidders = {}
    for number in range(1, agents + 1):
        price, holding, buying = (random.uniform(*span) for span in (_PRICE, _HOLDING_COST, _BUYING_CHANCE))
        demand = [math.comb(order, k) * buying**k * (1 - buying) ** (order - k) for k in range(order + 1)]
        trip = {source: random.uniform(*_TRIP_COST) for source in sources}
        pallet = {source: random.uniform(*_PALLET_COST) for source in sources}
        offers = [(action, size, trip[source] + size * pallet[source]) for action, (source, size) in orders.items()]
        rows = []
        for stock in range(shelf + 1):
            for action, size, cost in [("wait", 0, 0.0), *offers]:
                if (held := stock + size) > shelf:
                    continue
                for sold in range(min(held, order) + 1):
                    chance = sum(demand[sold:]) if sold == held else demand[sold]
                    reward = round(price * sold - holding * (held - sold) - cost, 2)
                    rows.append((f"stock{stock}", action, f"stock{held - sold}", round(chance, 15), reward))
        bidders[f"shop{number}"] = Agent(MDP(rows, start="stock0", discount=discount), needs=needs)
    pallets = Resource(share_of(agents * order, supply / suppliers))
    vans = Resource(share_of(agents * _vans(order), supply))
    return Auction(dict.fromkeys(sources, pallets) | {"van": vans}, bidders)


def _vans(pallets: int) -> int:
    return math.ceil(pallets / _PALLETS_IN_A_VAN)
