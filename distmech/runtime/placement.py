"""Which actor each agent lives in, and which actors have been sent which models."""

from __future__ import annotations

import itertools

import numpy as np

from distmech.core.arrays import Bools, Ints
from distmech.runtime.agent_actor import AgentGroup, Handover

NOWHERE = -1


class Placement:
    """An agent's `generation` changes whenever its actor may have lost what it kept for the agent.

    So a request may refer to something that the actor keeps only if that was sent or made in the present generation.
    """

    def __init__(self, agents: int, actors: int) -> None:
        self.actor: Ints = np.full(agents, NOWHERE)
        self.generation: Ints = np.zeros(agents, np.intp)
        self.trusted = list(range(actors))
        """The actors that still get work."""
        self._generations, self._keys = itertools.count(1), itertools.count()
        self._groups: dict[int, tuple[AgentGroup, int]] = {}
        self._holds: list[dict[int, Bools]] = [{} for _ in range(actors)]
        """By actor and group's key, the agents whose models the actor has."""
        self._turn = 0

    def agents_of(self, actor: int) -> Ints:
        return np.flatnonzero(self.actor == actor)

    def settle(self, agents: Ints, sizes: Ints) -> None:
        """Give those of these agents that live nowhere to the actors, in runs of about equal size."""
        homeless = self.actor[agents] == NOWHERE
        if not homeless.any() or not self.trusted:
            return
        ends = np.cumsum(sizes[homeless])
        run = ((ends - sizes[homeless] / 2) * len(self.trusted) / ends[-1]).astype(np.intp)
        # The first run goes to each actor in turn, or groups of one agent would all live in the same one.
        self.actor[agents[homeless]] = np.take(self.trusted, run + self._turn, mode="wrap")
        self._turn += 1
        self.renew(agents[homeless])

    def move(self, agents: Ints, actor: int) -> None:
        moving = agents[self.actor[agents] != actor]
        if len(moving):
            self.actor[moving] = actor
            self.renew(moving)

    def move_away(self, agents: Ints, actor: int) -> None:
        """Spread agents over the other actors. If there are none, they start afresh where they are."""
        others = [other for other in self.trusted if other != actor] or self.trusted or [NOWHERE]
        self.actor[agents] = np.take(others, np.arange(len(agents)) * len(others) // max(len(agents), 1))
        self.renew(agents)

    def restarted(self, actor: int) -> None:
        """The actor was replaced by a new one, which has nothing."""
        self._holds[actor] = {}

    def renew(self, agents: Ints) -> None:
        self.generation[agents] = self.new_generation()

    def new_generation(self) -> int:
        return next(self._generations)

    def handover(self, group: AgentGroup, agents: Ints, actor: int) -> Handover:
        """What the actor must be told before it can answer for these agents. It then counts as told."""
        if id(group) not in self._groups:
            self._groups[id(group)] = group, next(self._keys)
        key, holds = self._groups[id(group)][1], self._holds[actor]
        needed, departures = {key for _, key in self._groups.values()}, dict[int, Ints | None]()
        for other, held in list(holds.items()):
            if other not in needed:
                departures[other] = None
                del holds[other]
            elif len(gone := np.flatnonzero(held & (self.actor != actor))):
                departures[other] = gone
                held[gone] = False
        held = holds.setdefault(key, np.zeros(len(self.actor), bool))
        arriving = np.unique(agents[~held[agents]])
        held[arriving] = True
        return Handover(key, group.host, (arriving, group.models(arriving)) if len(arriving) else None, departures)

    def release(self, group: object) -> None:
        if self._groups.pop(id(group), None):
            self.renew(np.arange(len(self.actor)))  # Should the group be asked again, its actors will have nothing.
