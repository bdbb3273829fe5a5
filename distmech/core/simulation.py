"""What `simulate` returns."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from distmech.core.plain import plain_fields
from distmech.core.result import RESULT_FORMAT
from distmech.core.table import Table, Tabular

CONFIDENCE = 0.95


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """One quantity over all the runs: a value, or the use of what `topic` and `name` say. A total has no `agent`.

    `low` and `high` are a 95% interval for the `mean`. `deviation`, `least` and `most` describe single runs.
    `overrun` is the share of runs above `limit`, with its own interval, and `risk` is the share that the plan allows.
    """

    topic: str
    name: str | None
    agent: str | None
    planned: float | None
    mean: float
    low: float
    high: float
    deviation: float
    least: float
    most: float
    limit: float | None
    risk: float | None
    overrun: float | None
    overrun_low: float | None
    overrun_high: float | None

    @property
    def agrees(self) -> bool | None:
        """Whether the planned figure lies in the interval. By chance alone, one in twenty does not."""
        return None if self.planned is None else self.low <= self.planned <= self.high


@dataclass(frozen=True, kw_only=True)
class Simulation(Tabular):
    """What a result's policies did in `runs` runs of at most `steps` steps.

    `value` is the total, `agents` has each one's own, and `uses` has resources, capacities and other quantities.
    `histogram` counts the runs by total value, as `(from, to, runs)`. `notes` say how to read the figures.
    """

    kind: ClassVar[str] = "simulation"

    scenario: str
    """The kind of the scenario."""
    runs: int
    steps: int
    seed: int
    value: Estimate
    agents: Mapping[str, Estimate] = field(repr=False)
    uses: tuple[Estimate, ...] = field(repr=False)
    histogram: tuple[tuple[float, float, int], ...] = field(repr=False)
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The simulation as JSON's types."""
        return {"format": RESULT_FORMAT, "kind": self.kind, **plain_fields(self)}

    def _tables(self) -> Mapping[str, Callable[[Any], Table]]:
        return {"estimates": _estimates}

    def _repr_html_(self) -> str:
        from distmech.output.page import simulation_html

        return str(simulation_html(self))


def _estimates(simulation: Simulation) -> Table:
    estimates = (simulation.value, *simulation.agents.values(), *simulation.uses)
    return Table([each.name for each in dataclasses.fields(Estimate)], map(dataclasses.astuple, estimates))
