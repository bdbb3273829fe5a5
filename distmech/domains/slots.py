"""Projects that book machines by the day.

A project goes through its stages in order, between the day that it starts and its deadline. A day's work on a stage
takes one kind of machine, and may fail. Days are booked in advance, so a project wants spare ones.
"""

from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.core.errors import InputError
from distmech.domains.settings import MOST_AGENTS, Parameter, check_size, checked

if TYPE_CHECKING:
    from distmech.auction.model import Auction

_PRIZE = (50.0, 150.0)
_EARLY_SHARE = 0.1
"""Each stage before the last pays this share of the prize."""
_SUCCESS = (0.5, 0.9)
_WINDOW = (2, 3)
"""The days from a project's start to its deadline, for each stage."""


@checked
def slots(
    *,
    agents: Annotated[int, Parameter("Number of projects.", 1, MOST_AGENTS)] = 12,
    days: Annotated[int, Parameter("Number of days.", 1, 10_000)] = 20,
    kinds: Annotated[int, Parameter("Kinds of machine.", 1, 100)] = 2,
    machines: Annotated[int, Parameter("Machines of each kind.", 0, MOST_AGENTS)] = 2,
    stages: Annotated[int, Parameter("Stages of a project.", 1, 1000)] = 4,
    seed: Annotated[int, Parameter("Seed of the random choices.")] = 0,
) -> "Auction":
    """Projects that book machines by the day, and whose progress is uncertain."""
    if stages > days:
        raise InputError(f"stages ({stages}) must not be above days ({days})")
    check_size(agents * min(days, _WINDOW[1] * stages) * stages * 3, "use fewer agents or stages")

    from distmech.auction.model import Agent, Auction, Resource
    from distmech.mdp.model import MDP

    random = Random(seed)
    bidders = {}
    for number in range(1, agents + 1):
        window = min(random.randint(_WINDOW[0] * stages, _WINDOW[1] * stages), days)
        first = random.randint(1, days - window + 1)
        last = first + window - 1
        prize = round(random.uniform(*_PRIZE), 2)
        pays = [round(_EARLY_SHARE * prize, 3)] * (stages - 1) + [prize]
        steps = [(random.randint(1, kinds), round(random.uniform(*_SUCCESS), 2), pay) for pay in pays]
        rows: list[tuple[str, str, str, float, float]] = []
        needs = {}
        for day in range(first, last + 1):
            for done, (kind, success, pay) in enumerate(steps[: day - first + 1]):
                state, work = _state(day, done), f"use{kind}-day{day}"
                same = "end" if day == last else _state(day + 1, done)
                further = "end" if day == last or done + 1 == stages else _state(day + 1, done + 1)
                needs[work] = {_slot(kind, day): 1}
                rows.append((state, "wait", same, 1, 0))
                rows.append((state, work, further, success, pay))
                rows.append((state, work, same, round(1 - success, 2), 0))
        bidders[f"project{number}"] = Agent(MDP(rows, start=_state(first, 0), terminal=["end"]), needs=needs)
    offered = [_slot(kind, day) for kind in range(1, kinds + 1) for day in range(1, days + 1)]
    return Auction(dict.fromkeys(offered, Resource(machines)), bidders)


def _state(day: int, done: int) -> str:
    return f"day{day}-done{done}"


def _slot(kind: int, day: int) -> str:
    return f"machine{kind}-day{day}"
