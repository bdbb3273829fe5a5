"""Assets that wear out over the years, and book crews in advance for the years in which they may need them.

All rewards are costs. A repair takes one crew and improves the asset by a grade. A renewal takes two and makes it new.
A poor asset may fail, which costs far more than any work, and ends its life.
"""

from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.domains.settings import MOST_AGENTS, Parameter, check_size, checked, share_of

if TYPE_CHECKING:
    from distmech.auction.model import Auction

_GRADES = ("new", "good", "fair", "poor")
_RUNNING_COST = (0, 10, 30, 80)
"""By grade. These costs and the next two are for an asset of size 1."""
_REPAIR_COST = 40
_RENEWAL_COST = 150
_SIZE = (0.5, 2.0)
_WEAR = (0.15, 0.45)
_FAILURE = (0.02, 0.1)


@checked
def upkeep(
    *,
    agents: Annotated[int, Parameter("Number of assets.", 1, MOST_AGENTS)] = 20,
    years: Annotated[int, Parameter("Number of years.", 1, 10_000)] = 12,
    crews: Annotated[float, Parameter("Crews in each year, per asset.", 0, 2)] = 0.25,
    penalty: Annotated[float, Parameter("Cost of a failure, for an asset of size 1.", 0, 1e12)] = 10_000.0,
    seed: Annotated[int, Parameter("Seed of the random choices.")] = 0,
) -> "Auction":
    """Assets that deteriorate, with crews booked by the year and a large cost of failure."""
    check_size(agents * years * len(_GRADES) * 4, "use fewer agents or years")

    from distmech.auction.model import Agent, Auction, Resource
    from distmech.mdp.model import MDP

    random = Random(seed)
    calendar = range(1, years + 1)
    needs = {
        f"{work}-year{year}": {f"crew-year{year}": count}
        for year in calendar
        for work, count in (("repair", 1), ("renew", 2))
    }
    bidders = {}
    for number in range(1, agents + 1):
        size, wear, failure = (round(random.uniform(*span), 2) for span in (_SIZE, _WEAR, _FAILURE))
        rows: list[tuple[str, str, str, float, float]] = []
        for year in calendar:
            later = [f"year{year + 1}-{grade}" if year < years else "end" for grade in _GRADES]
            for level, grade in enumerate(_GRADES):
                state, running = f"year{year}-{grade}", _RUNNING_COST[level]
                if grade == _GRADES[-1]:
                    outcomes = [("wait", "failed", failure, penalty), ("wait", later[level], 1 - failure, 0)]
                else:
                    outcomes = [("wait", later[level + 1], wear, 0), ("wait", later[level], 1 - wear, 0)]
                if level:
                    outcomes.append((f"repair-year{year}", later[level - 1], 1, _REPAIR_COST))
                    outcomes.append((f"renew-year{year}", later[0], 1, _RENEWAL_COST))
                for action, target, chance, cost in outcomes:
                    rows.append((state, action, target, round(chance, 2), 0 - round(size * (running + cost), 2)))
        start = f"year1-{random.choice(_GRADES[:-1])}"
        bidders[f"asset{number}"] = Agent(MDP(rows, start=start, terminal=["end", "failed"]), needs=needs)
    return Auction({f"crew-year{year}": Resource(share_of(agents, crews)) for year in calendar}, bidders)
