"""Who is asked to do work, and who has been caught."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from distmech.core.options import Behaviour

OFFENCES_ALLOWED = 2
"""After this many, an agent gets no more work. Its bid still counts."""


class Roster:
    def __init__(self, names: Sequence[str], behaviours: Mapping[str, Behaviour]) -> None:
        self.names = names
        self.behaviours = {number: behaviours[name] for number, name in enumerate(names) if name in behaviours}
        """The agents that run code of their own. Only they can be at fault: the rest run distmech's."""
        self._offences: dict[int, Counter[str]] = {}
        self._turn = 0

    @property
    def caught(self) -> dict[str, dict[str, int]]:
        return {self.names[agent]: dict(self._offences[agent]) for agent in sorted(self._offences)}

    def solver(self, owner: int | None, tried: Collection[int]) -> int | None:
        """The agent whose own work it is, or else the next in turn. None leaves it to the auctioneer."""
        if owner is not None and self._trusted(owner) and owner not in tried:
            return owner
        for _ in self.names:
            agent, self._turn = self._turn, (self._turn + 1) % len(self.names)
            if self._trusted(agent) and agent not in tried:
                return agent
        return None

    def accuse(self, agent: int, condition: str) -> None:
        if agent in self.behaviours:
            self._offences.setdefault(agent, Counter())[str(condition)] += 1

    def _trusted(self, agent: int) -> bool:
        return agent not in self._offences or self._offences[agent].total() < OFFENCES_ALLOWED
