"""A simulation, or a comparison of two plans, on a terminal."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from rich.console import RenderableType
from rich.text import Text

from distmech.core.simulation import PlanComparison, Simulation
from distmech.core.table import Cell
from distmech.core.wording import printable
from distmech.output import comparison as comparison_views
from distmech.output import simulation_views
from distmech.output.terminal_tables import listing


def display(simulation: Simulation, most: int) -> Iterator[RenderableType]:
    """No table has more than `most` rows."""
    if simulation.comparison is not None:
        yield from _compared(simulation.comparison, simulation.minimize, most)
        return
    columns, rows = simulation_views.values(simulation)
    *agents, total = rows
    yield from _table(columns, agents or [total], most, total if agents else None)
    for columns, rows in simulation_views.uses(simulation):
        yield from _table(columns, list(rows), most)
    yield from _by_step(simulation, most)
    yield Text(simulation_views.finding(simulation), "bold")
    yield from (Text(printable(said)) for said in simulation_views.overrun_steps(simulation))
    yield from (Text(printable(note), "dim") for note in simulation.notes)


def _compared(comparison: PlanComparison, minimize: bool, most: int) -> Iterator[RenderableType]:
    columns, rows = comparison_views.values(comparison, minimize=minimize)
    *agents, total = rows
    yield from _table(columns, agents or [total], most, total if agents else None)
    yield Text(comparison_views.finding(comparison, minimize=minimize), "bold")
    yield from (Text(printable(said), "yellow") for said in comparison_views.breaches(comparison))
    if not comparison.breaches:
        yield Text("Your plan kept the limits.")
    yield from (Text(printable(note), "dim") for note in comparison.notes)


def _by_step(simulation: Simulation, most: int) -> Iterator[RenderableType]:
    """A row for each step, with the use of the resources and then with the agents in each state."""
    captioned: dict[str, Mapping[str, Sequence[Cell]]] = {
        "The use in each step, on average and at most:": simulation_views.use_by_step(simulation),
        "The agents in each state, on average:": (states := simulation_views.counts_by_step(simulation, "state")),
    }
    for caption, columns in captioned.items():
        if columns:
            rows = [(step, *cells) for step, cells in enumerate(zip(*columns.values(), strict=True))]
            yield from (Text(caption), listing(["step", *columns], rows[:most], alike=columns is states))
            if len(rows) > most:
                yield Text(f"These are the first {most} steps. -o or --json gives more.")
            yield Text()


def _table(
    columns: Sequence[str], rows: Sequence[Sequence[Cell]], most: int, total: Sequence[Cell] | None = None
) -> Iterator[RenderableType]:
    yield listing(columns, rows[:most], total=total, alike=True)
    if len(rows) > most:
        yield Text(f"These are {most:,} of {len(rows):,} rows. -o or --json gives them all.")
    yield Text()
