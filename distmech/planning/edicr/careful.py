"""The search for models whose rewards differ so much in size that the expanded objective cannot prove the optimum.

It drops no history and subtracts nothing, so each policy's rounding is a share of that policy's own magnitude. Raising
every reward by that share makes its bounds safe.
"""

from __future__ import annotations

import math

from distmech.core.arrays import Ints
from distmech.core.tolerances import CANCELLATION
from distmech.optimize.search import Incumbent
from distmech.planning.edicr.histories import timed
from distmech.planning.edicr.outcomes import evaluated
from distmech.planning.edicr.tables import Tables, raised, separate_groups, tables_of
from distmech.planning.edicr.team_search import Team, TeamSearch, affordable, layers_of
from distmech.planning.sequence_form import SequenceForm
from distmech.runtime.monitor import Monitor


class CarefulSearch:
    """`taken` and `bound` are valid at every moment, also after Stopped."""

    def __init__(self, tables: Tables, forms: list[SequenceForm], taken: list[Ints], monitor: Monitor) -> None:
        self._tables, self._forms, self._monitor = tables, forms, monitor
        self._groups = separate_groups(tables)
        self._bounds = [math.inf] * len(self._groups)
        self.taken = list(taken)

    @property
    def bound(self) -> float:
        """It stays infinite if some group's team is too large to search."""
        return math.fsum(self._bounds)

    def run(self, gap: float) -> None:
        """Several groups are searched without a gap, as their values may cancel."""
        for number in range(len(self._groups)):
            self._search(number, gap if len(self._groups) == 1 else 0.0)

    def _search(self, number: int, gap: float) -> None:
        agents, tick = self._groups[number], self._monitor.tick
        tables, forms = tables_of(self._tables, agents), [self._forms[agent] for agent in agents]
        histories = timed(tables, forms)
        incumbent = Incumbent(-math.inf, gap)
        layers = list(map(layers_of, histories))
        if not affordable(histories, layers):
            return

        def keep(taken: list[Ints]) -> None:
            earnings = evaluated(tables, forms, taken)
            if incumbent.offer(earnings.value, taken, earnings.magnitude):
                incumbent.slack = CANCELLATION / 2 * earnings.magnitude
                for agent, sequences in zip(agents, taken, strict=True):
                    self.taken[agent] = sequences

        keep([self.taken[agent] for agent in agents])
        stages = TeamSearch(Team(raised(tables), layers, tick), histories, incumbent, keep, tick)
        try:
            stages.run(math.inf)
        finally:
            self._bounds[number] = stages.bound
            self._monitor.nodes += stages.search.nodes
