"""Assets that wear out, under a number of crews and a budget for each year.

Amounts are costs. An asset costs more to run as it wears, and most of all once it has failed. A repair is cheap, but
gains only one grade for its crew. A replacement makes better use of crews, and worse use of money. So both limits bind.
"""

from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.domains.fleets import Count, Models, Seed, Sharing, fleet
from distmech.domains.settings import MOST_AGENTS, Parameter, check_size, checked, share_of

if TYPE_CHECKING:
    from distmech.auction.model import Agent, Auction

_GRADES = ("good", "fair", "worn", "poor", "failed")
_STARTS = dict(zip(_GRADES, (35, 30, 20, 12, 3), strict=True))
_RUNNING_COST = (0, 2, 8, 25, 120)
"""By grade. These costs and the next three are for an asset of size 1."""
_BACKLOG = (0, 12, 30, 55, 90)
"""What an asset's grade counts against it at the end, so that the last years' work is not skipped."""
_REPAIR_COST = 16
_REPLACEMENT_COST = 70
_SIZE = (0.5, 2.0)
_WEAR = (0.15, 0.4)
_REPAIR_SUCCESS = (0.7, 0.95)
_SUDDEN_FAILURE = (0, 0.005, 0.02, 0.05)
"""By grade: the chance of failing outright, beside the usual wear."""
_LATER_BUDGET = 0.8
"""The second half of the years has this share of the budget, so that plans must look ahead."""
_MOST_ROWS = 25


@checked
def maintenance(
    *,
    agents: Annotated[int, Parameter("Number of assets.", 1, MOST_AGENTS)] = 100,
    models: Models = 0,
    count: Count = 1,
    years: Annotated[int, Parameter("Number of years.", 1, 10_000)] = 20,
    crews: Annotated[float, Parameter("Crews in each year, per asset.", 0, 2)] = 0.25,
    budget: Annotated[float, Parameter("Money in each of the first years, per asset of size 1.", 0, 1000)] = 4.9,
    sharing: Sharing = "dispatched",
    seed: Seed = 0,
) -> "Auction":
    """Assets that wear out, with limits on the crews and the money of each year."""
    check_size((models or agents) * _MOST_ROWS, "use fewer agents or models")

    from distmech.auction.model import Auction, Resource

    random = Random(seed)
    assets = fleet("asset", agents, models, lambda: _asset(random, years, count), _STARTS, random)
    sizes = sum(asset.needs["repair"]["money"] for asset in assets.values()) / _REPAIR_COST
    money = round(budget * sizes * count, 2)
    budgets = [money if 2 * year < years else round(_LATER_BUDGET * money, 2) for year in range(years)]
    resources = {
        "crew": Resource(share_of(agents * count, crews), per_step=True),
        "money": Resource(budgets, per_step=True),
    }
    return Auction(resources, assets, horizon=years, minimize=True, sharing=sharing)


def _asset(random: Random, years: int, count: int) -> "Agent":
    from distmech.auction.model import Agent
    from distmech.mdp.model import MDP

    size, success = round(random.uniform(*_SIZE), 2), round(random.uniform(*_REPAIR_SUCCESS), 2)
    repair, replacement = round(size * _REPAIR_COST, 2), round(size * _REPLACEMENT_COST, 2)
    rows: list[tuple[str, str, str, float, float]] = []
    for level, grade in enumerate(_GRADES):
        running = round(size * _RUNNING_COST[level], 2)
        if grade == "failed":
            rows.append((grade, "wait", grade, 1, running))
        else:
            wear, sudden = round(random.uniform(*_WEAR), 3), _SUDDEN_FAILURE[level]
            outcomes = (grade, round(1 - wear - sudden, 3)), (_GRADES[level + 1], wear), ("failed", sudden)
            rows += [(grade, "wait", target, chance, running) for target, chance in outcomes if chance]
        if grade not in ("good", "failed"):
            rows.append((grade, "repair", _GRADES[level - 1], success, round(running + repair, 2)))
            rows.append((grade, "repair", grade, round(1 - success, 2), round(running + repair, 2)))
        if grade != "good":
            rows.append((grade, "replace", "good", 1, round(running + replacement, 2)))
    return Agent(
        MDP(rows, start="good", horizon=years, minimize=True),
        needs={"repair": {"crew": 1, "money": repair}, "replace": {"crew": 2, "money": replacement}},
        final={grade: round(size * cost, 2) for grade, cost in zip(_GRADES, _BACKLOG, strict=True) if cost},
        count=count,
    )
