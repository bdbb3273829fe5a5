"""Groups of agents that no interaction joins, which can be planned for apart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from distmech.planning.edicr.tables import Tables


def separate_groups(tables: Tables) -> list[list[int]]:
    owner, count = [event.agent for event in tables.events], len(tables.worlds)
    ties = [
        (agent, owner[e]) for agent, world in enumerate(tables.worlds) for each in world.switches for e in each.causes
    ]
    ties += [(owner[bonus.events[0]], owner[event]) for bonus in tables.bonuses for event in bonus.events]
    ends = np.array(ties, np.intp).reshape(-1, 2).T
    groups, group = connected_components(
        sp.csr_array((np.ones(len(ties)), tuple(ends)), (count, count)), directed=False
    )
    return [np.flatnonzero(group == each).tolist() for each in range(groups)]


def tables_of(tables: Tables, agents: list[int]) -> Tables:
    """The model of one group alone."""
    kept = [at for at, event in enumerate(tables.events) if event.agent in agents]
    numbers = {old: new for new, old in enumerate(kept)}

    def renumbered(events: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(numbers[event] for event in events)

    worlds = tuple(
        replace(world, shifts=tuple(shift._replace(causes=renumbered(shift.causes)) for shift in world.shifts))
        for world in (tables.worlds[agent] for agent in agents)
    )
    events = tuple(tables.events[at]._replace(agent=agents.index(tables.events[at].agent)) for at in kept)
    bonuses = (each._replace(events=renumbered(each.events)) for each in tables.bonuses if each.events[0] in numbers)
    return Tables(tables.horizon, worlds, events, tuple(bonuses))
