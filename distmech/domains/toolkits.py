"""Technicians who go round a ring of sites, and can carry only a few of the tools.

A site's job takes either of two kits, and a kit is useless unless it is whole. Each job in an unbroken run pays more
than the one before. The roads are slow and the discount is mild, so the process mixes slowly. All of this is hard on a
bound that lets an agent use every tool that is still undecided.
"""

from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.core.errors import InputError
from distmech.domains.networks import Discount, check_discount
from distmech.domains.settings import MOST_AGENTS, MOST_ROWS, Parameter, check_size, checked, share_of

if TYPE_CHECKING:
    from distmech.auction.model import Auction

_KITS_FOR_A_JOB = 2
_RUN_FACTORS = (1, 2, 4)
"""What multiplies the pay of the first job in a run, the second, and each later one."""
_PAY = (10.0, 30.0)
_PROGRESS = (0.15, 0.4)
"""The chance that a step finishes a job, or gets past a site."""
_TOOL_SIZE = (1, 9)
_LIMITS = ("weight", "volume")


@checked
def toolkits(
    *,
    agents: Annotated[int, Parameter("Number of technicians.", 1, MOST_AGENTS)] = 10,
    sites: Annotated[int, Parameter("Sites on the ring.", 1, MOST_ROWS)] = 20,
    tools: Annotated[int, Parameter("Number of tool types.", 1, 100_000)] = 30,
    kit: Annotated[int, Parameter("Tools in a kit.", 1)] = 3,
    supply: Annotated[float, Parameter("Units of each tool, per technician.", 0, 1)] = 0.3,
    capacity: Annotated[float, Parameter("Share of all tools' weight and volume that one can carry.", 0, 1)] = 0.4,
    discount: Discount = 0.99,
    seed: Annotated[int, Parameter("Seed of the random choices.")] = 0,
) -> "Auction":
    """Technicians on a slow ring of sites, whose jobs need whole kits of tools under tight capacities."""
    check_discount(discount)
    if kit > tools:
        raise InputError(f"kit ({kit}) must not be above tools ({tools})")
    rows_each = sites * (len(_RUN_FACTORS) * (_KITS_FOR_A_JOB + 1) * 2 + _KITS_FOR_A_JOB * kit)
    check_size(agents * rows_each, "use fewer agents or sites")

    from distmech.auction.model import Agent, Auction, Resource
    from distmech.mdp.model import MDP

    random = Random(seed)
    names = [f"tool{number}" for number in range(1, tools + 1)]
    sizes = {name: {limit: random.randint(*_TOOL_SIZE) for limit in _LIMITS} for name in names}
    room = {limit: int(capacity * sum(size[limit] for size in sizes.values())) for limit in _LIMITS}
    bidders = {}
    for number in range(1, agents + 1):
        rows: list[tuple[str, str, str, float, float]] = []
        needs: dict[str, dict[str, int]] = {}
        for site in range(1, sites + 1):
            following = site % sites + 1
            pay, progress = round(random.uniform(*_PAY), 2), round(random.uniform(*_PROGRESS), 2)
            jobs = [f"job{site}-kit{way}" for way in range(1, _KITS_FOR_A_JOB + 1)]
            needs |= {job: dict.fromkeys(random.sample(names, kit), 1) for job in jobs}
            for run, factor in enumerate(_RUN_FACTORS):
                longer = min(run + 1, len(_RUN_FACTORS) - 1)
                state = _state(site, run)
                for action, after, reward in [("pass", 0, 0.0), *((job, longer, factor * pay) for job in jobs)]:
                    rows.append((state, action, _state(following, after), progress, reward))
                    rows.append((state, action, state, round(1 - progress, 2), 0))
        mdp = MDP(rows, start=_state(1, 0), discount=discount)
        bidders[f"technician{number}"] = Agent(mdp, needs=needs, capacity=room)
    return Auction({name: Resource(share_of(agents, supply), costs=size) for name, size in sizes.items()}, bidders)


def _state(site: int, run: int) -> str:
    return f"site{site}-run{run}"
