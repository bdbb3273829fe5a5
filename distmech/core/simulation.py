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
    """One quantity of a `Simulation`, over all the runs.

    Attributes:
        topic: What was measured, such as "value" or "consumable".
        name: The resource or capacity, if there is one.
        agent: Whose figure it is. A total has no agent.
        planned: What the result expects, if it says.
        mean: The mean over the runs.
        low: The lower end of a 95% interval for the mean.
        high: The upper end of that interval.
        deviation: The standard deviation of single runs.
        least: The lowest figure of any run.
        most: The highest figure of any run.
        limit: The limit on the quantity, if it has one.
        risk: The share of runs that the plan allows above the limit.
        overrun: The share of runs that were above the limit.
        overrun_low: The lower end of an exact 95% interval for that share.
        overrun_high: The upper end of that interval.

    Example:
        >>> model = distmech.load("scenarios/trucks.yaml")
        >>> total = distmech.simulate(model, distmech.solve(model), runs=200).value
        >>> round(total.planned, 2), total.agrees
        (155.79, True)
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
    """What a result's policies did in many runs.

    Attributes:
        scenario: The kind of the scenario.
        runs: The number of runs.
        steps: The most steps in one run.
        seed: The seed of the random draws.
        value: An `Estimate` of the total value.
        agents: An `Estimate` of each agent's value.
        uses: An `Estimate` of each other quantity, such as the use of a resource or a capacity.
        histogram: The runs by total value, as `(from, to, runs)`.
        notes: How to read the figures.

    Example:
        >>> model = distmech.load("scenarios/trucks.yaml")
        >>> round(distmech.simulate(model, distmech.solve(model), runs=100).agents["north"].mean, 2)
        50.0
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
    minimize: bool = False
    """Whether the values are costs."""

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
