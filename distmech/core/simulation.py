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
USE_BY_STEP, STEPS_OVER = "use", "steps over the supply"
"""The topics of a per-step resource: its use in one step, and in how many steps of a run that passed the supply."""
SHARE_OVER = "share of steps over the supply"
"""Without a horizon, this is what a per-step resource's risk limits. Later steps are discounted."""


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
        step: The step that was measured, if it was a single one.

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
    step: int | None = None

    @property
    def agrees(self) -> bool | None:
        """Whether the planned figure lies in the interval. By chance alone, one in twenty does not."""
        return None if self.planned is None else self.low <= self.planned <= self.high


@dataclass(frozen=True, kw_only=True)
class PairedEstimate:
    """One value under two plans, from runs with the same luck.

    Attributes:
        ours: Under the result's plan.
        yours: Under your own allocation or rule.
        gain: How much better the result's plan does, run by run: what it earns more, or costs less.

    Example:
        >>> model = load("scenarios/trucks.yaml")
        >>> own = {"north": {"truck": 1}, "south": {"truck": 1}}
        >>> total = simulate(model, solve(model), allocation=own, runs=100).comparison.total
        >>> round(total.yours.mean), round(total.gain.mean)
        (100, 56)
    """

    ours: Estimate
    yours: Estimate
    gain: Estimate


@dataclass(frozen=True, kw_only=True)
class PlanComparison:
    """Your own allocation or rule beside a result's plan.

    Attributes:
        runs: How many runs each plan had.
        total: The value of all the agents together.
        breaches: A sentence for each limit that your plan breaks.
        agents: Each agent's value.
        uses: What your plan uses of the consumables and the per-step resources.
        histogram: The runs by their total gain, as `(from, to, runs)`.
        notes: How to read the figures.

    Example:
        >>> model = load("scenarios/trucks.yaml")
        >>> simulate(model, solve(model), allocation={"north": {"truck": 3}}, runs=100).comparison.breaches
        ('It takes 3 of truck, and the supply is 2.',)
    """

    runs: int
    total: PairedEstimate
    breaches: tuple[str, ...]
    agents: Mapping[str, PairedEstimate] = field(repr=False)
    uses: tuple[Estimate, ...] = field(repr=False)
    histogram: tuple[tuple[float, float, int], ...] = field(repr=False)
    notes: tuple[str, ...]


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
        by_step: For single steps, each per-step resource's use, and how many agents are in each state and take each
            action.
        comparison: A `PlanComparison`, if you gave an allocation or a rule of your own.
        minimize: Whether the values are costs.

    Example:
        >>> model = distmech.load("scenarios/trucks.yaml")
        >>> round(distmech.simulate(model, distmech.solve(model), runs=100).agents["north"].mean, 2)
        50.0
    """

    kind: ClassVar[str] = "simulation"

    scenario: str
    runs: int
    steps: int
    seed: int
    value: Estimate
    agents: Mapping[str, Estimate] = field(repr=False)
    uses: tuple[Estimate, ...] = field(repr=False)
    histogram: tuple[tuple[float, float, int], ...] = field(repr=False)
    notes: tuple[str, ...]
    by_step: tuple[Estimate, ...] = field(default=(), repr=False)
    comparison: PlanComparison | None = None
    minimize: bool = False

    def to_dict(self) -> dict[str, Any]:
        """The simulation as JSON's types."""
        return {"format": RESULT_FORMAT, "kind": self.kind, **plain_fields(self)}

    def _tables(self) -> Mapping[str, Callable[[Any], Table]]:
        tables = {"estimates": _estimates} | ({"steps": _steps} if self.by_step else {})
        return tables | ({"comparison": _comparison} if self.comparison else {})

    def __str__(self) -> str:
        from distmech.output.simulation_terminal import display
        from distmech.output.terminal import MOST_ROWS_PRINTED, as_text

        return as_text(display(self, MOST_ROWS_PRINTED))

    def _repr_html_(self) -> str:
        from distmech.output.page import simulation_html

        return str(simulation_html(self))


def _comparison(simulation: Simulation) -> Table:
    """The total comes first, and has no agent."""
    assert simulation.comparison is not None
    pairs = (None, simulation.comparison.total), *simulation.comparison.agents.items()
    rows = (
        (name, each.yours.mean, each.ours.mean, each.gain.mean, each.gain.low, each.gain.high) for name, each in pairs
    )
    return Table(("agent", "yours", "ours", "gain", "low", "high"), rows)


def _steps(simulation: Simulation) -> Table:
    columns = ("topic", "name", "step", "planned", "mean", "low", "high", "least", "most", "limit", "overrun")
    return Table(columns, ([getattr(each, name) for name in columns] for each in simulation.by_step))


def _estimates(simulation: Simulation) -> Table:
    estimates = (simulation.value, *simulation.agents.values(), *simulation.uses)
    columns = [each.name for each in dataclasses.fields(Estimate) if each.name != "step"]
    return Table(columns, ([getattr(each, name) for name in columns] for each in estimates))
