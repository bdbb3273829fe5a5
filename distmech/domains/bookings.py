"""Projects that arrive and leave, and book a laboratory's machines by the day.

A project goes through its stages in order, and earns its prize if it finishes before it leaves. A day's run takes one
kind of machine, costs a little, and may fail. Days are booked in advance, so a project wants spare ones.
"""

import itertools
from random import Random
from typing import TYPE_CHECKING, Annotated

from distmech.core.errors import InputError
from distmech.domains.fleets import Seed, Sharing
from distmech.domains.settings import MOST_AGENTS, Parameter, check_size, checked

if TYPE_CHECKING:
    from distmech.auction.model import Agent, Auction

_PRIZE = (50.0, 150.0)
_RUN_COST = (1.0, 4.0)
_SUCCESS = (0.55, 0.95)
_WINDOW = (2, 3)
"""The days from a project's arrival to its deadline, for each stage."""
_ROWS_OF_A_STAGE = 3


@checked
def bookings(
    *,
    agents: Annotated[int, Parameter("Number of projects.", 1, MOST_AGENTS)] = 10,
    days: Annotated[int, Parameter("Number of days.", 1, 10_000)] = 15,
    kinds: Annotated[int, Parameter("Kinds of machine.", 1, 100)] = 2,
    machines: Annotated[int, Parameter("Machines of each kind.", 0, MOST_AGENTS)] = 1,
    stages: Annotated[int, Parameter("Stages of a project.", 1, 1000)] = 3,
    sharing: Sharing = "booked",
    seed: Seed = 0,
) -> "Auction":
    """Projects that arrive and leave, and book machines for single days."""
    if stages > days:
        raise InputError(f"stages ({stages}) must not be above days ({days})")
    check_size(agents * stages * _ROWS_OF_A_STAGE, "use fewer agents or stages")

    from distmech.auction.model import Auction, Resource

    random = Random(seed)
    offered = [f"machine{kind}" for kind in range(1, kinds + 1)]
    projects = {f"project{number}": _project(random, days, stages, offered) for number in range(1, agents + 1)}
    return Auction(dict.fromkeys(offered, Resource(machines, per_step=True)), projects, horizon=days, sharing=sharing)


def _project(random: Random, days: int, stages: int, offered: list[str]) -> "Agent":
    from distmech.auction.model import Agent
    from distmech.mdp.model import MDP

    window = min(random.randint(_WINDOW[0] * stages, _WINDOW[1] * stages), days)
    arrives = random.randint(0, days - window)
    states = [*(f"stage{number}" for number in range(1, stages + 1)), "done"]
    rows: list[tuple[str, str, str, float, float]] = []
    needs = {}
    for state, further in itertools.pairwise(states):
        machine = random.choice(offered)
        success, cost = round(random.uniform(*_SUCCESS), 2), round(random.uniform(*_RUN_COST), 2)
        run = f"use-{machine}"
        needs[run] = {machine: 1}
        rows.append((state, "wait", state, 1, 0))
        rows.append((state, run, further, success, -cost))
        rows.append((state, run, state, round(1 - success, 2), -cost))
    mdp = MDP(rows, start=states[0], terminal=["done"], horizon=days)
    prize = round(random.uniform(*_PRIZE), 2)
    return Agent(mdp, needs=needs, arrives=arrives, leaves=arrives + window, final={"done": prize})
