"""SysAdmin with resources (Dolgov 2006, section 7.2.1): each agent keeps its own network of machines running.

A machine that is up earns a reward, and is likelier to fail while those that feed it are down. One machine can be
fixed at each step, by an agent that holds the resources for that machine.
"""

import itertools
import math
from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.core.errors import InputError
from distmech.core.tolerances import WHOLE_NOISE
from distmech.domains.networks import Discount, check_discount
from distmech.domains.settings import Parameter, check_size, checked

if TYPE_CHECKING:
    from distmech.auction.model import Auction
    from distmech.mdp.parts import Part

TOPOLOGIES = ("ring", "two-way-ring", "star", "grid")
_UP_NEXT = {"up": (0.5, 0.95), "down": (0.05, 0.09)}
"""By a machine's own state: the chance that it is up next, when none and when all of those that feed it are up."""


@checked
def sysadmin(
    *,
    agents: Annotated[int, Parameter("Number of agents.", 1, 1000)] = 2,
    machines: Annotated[int, Parameter("Machines in each agent's network.", 1, 1000)] = 8,
    topology: Annotated[
        str, Parameter("Which machines feed each other: ring, two-way-ring, star or grid.", choices=TOPOLOGIES)
    ] = "ring",
    resources: Annotated[int, Parameter("Kinds of resource; 0 for as many as machines.", 0, 10_000)] = 0,
    needs: Annotated[int, Parameter("Resources that fixing one machine needs.", 0, 10_000)] = 2,
    resource_level: Annotated[float, Parameter("Supply of each resource, as a share of the agents.", 0, 1)] = 0.5,
    capacity_level: Annotated[float, Parameter("Each agent's budget, as a share of the resources.", 0, 1)] = 0.7,
    discount: Discount = 0.95,
    seed: Annotated[int, Parameter("Seed of the random choices.")] = 0,
) -> "Auction":
    """An auction among factored agents that each keep a network of machines running."""
    check_discount(discount)
    resources = resources or max(machines, needs)
    if needs > resources:
        raise InputError(f"needs ({needs}) must not be above resources ({resources})")
    check_size(agents * machines * (machines + needs + 18), "use fewer agents or machines")

    from distmech.auction.agents.factored.model import FactoredAgent
    from distmech.auction.model import Auction, Resource

    random = Random(seed)
    names = [f"r{number}" for number in range(resources)]
    feeders = _feeders(topology, machines)
    fixes, bidders = [f"fix{number}" for number in range(machines)], {}
    for agent in range(agents):
        bidders[f"admin{agent + 1}"] = FactoredAgent(
            {f"m{at}": _machine(fixes[at], feeders[at], round(random.uniform(1, 2), 3)) for at in range(machines)},
            actions=["wait", *fixes],
            discount=discount,
            needs={fix: {names[at]: 1 for at in sorted(random.sample(range(resources), needs))} for fix in fixes},
            capacity={"money": math.floor(capacity_level * resources + WHOLE_NOISE)},
        )
    supply = math.ceil(resource_level * agents - WHOLE_NOISE)
    return Auction({name: Resource(supply, costs={"money": 1}) for name in names}, bidders)


def _feeders(topology: str, machines: int) -> list[list[int]]:
    side = math.isqrt(machines - 1) + 1
    candidates = [
        {
            "ring": [(at - 1) % machines],
            "two-way-ring": [(at - 1) % machines, (at + 1) % machines],
            "star": [0],
            "grid": [at - side, at - 1 if at % side else -1],
        }[topology]
        for at in range(machines)
    ]
    return [sorted({other for other in some if 0 <= other != at}) for at, some in enumerate(candidates)]


def _machine(fix: str, feeders: list[int], reward: float) -> "Part":
    from distmech.mdp.parts import Part

    rows: list[tuple[object, ...]] = []
    for state, (starved, fed) in _UP_NEXT.items():
        for setting in itertools.product(("up", "down"), repeat=len(feeders)):
            chance = round(starved + (fed - starved) * (setting.count("up") / len(feeders) if feeders else 1), 6)
            condition = {f"m{other}": each for other, each in zip(feeders, setting, strict=True)}
            rows += [(state, "*", "up", chance, 0, condition), (state, "*", "down", round(1 - chance, 6), 0, condition)]
    rows += [(state, fix, "up", 1, 0) for state in _UP_NEXT]
    return Part(rows, start={"up": 0.5, "down": 0.5}, rewards=[("up", reward)])
