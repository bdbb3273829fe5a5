"""A population on the terminal: its sizes, and its busiest choices step by step."""

from __future__ import annotations

from collections.abc import Iterator

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from distmech.core.wording import count, number_format, printable
from distmech.output.status import verdict, work
from distmech.output.terminal import new_table
from distmech.planning.population.model import Population, PopulationResult

_BUSIEST = 3


def summary(model: Population) -> dict[str, int]:
    """The model's sizes. States and pairs are summed over the types."""
    arrays = model._tables
    sizes = {"agents": model.size, "types": len(model.types), "states": len(arrays.start)}
    return sizes | {"state-action pairs": arrays.pairs, "steps": model.horizon}


def details(model: Population) -> dict[str, str]:
    """The forms of crowding, which decide the method."""
    arrays = model._tables
    forms = {"linear rewards": arrays.linear, "stepped rewards": arrays.reward_steps}
    forms |= {"stepped moves": arrays.next_steps, "maxima of lines": arrays.max_of}
    return {"crowding": ", ".join(name for name, terms in forms.items() if len(terms)) or "none"}


def display(result: PopulationResult, most_rows: int | None) -> Iterator[RenderableType]:
    """Where most agents are at each step, what each type earns, and what is proved."""
    horizon = len(next(iter(result.types.values())).policy)
    yield _steps(result, min(horizon, most_rows or horizon))
    if most_rows is not None and horizon > most_rows:
        yield Text(f"These are the first {most_rows} of {horizon:,} steps.", "dim")
    yield Text()
    yield _values(result)
    yield Text()
    yield verdict(result)
    if len(result.restarts) > 1:
        style = number_format(result.restarts)
        least, most = format(min(result.restarts), style), format(max(result.restarts), style)
        reached = f"all reached {most}" if least == most else f"reached from {least} to {most}"
        yield Text(f"{count(len(result.restarts), 'restart')} {reached}.")
    if error := result.approximation_error:
        yield Text(f"The squares were approximated, with an error of at most {error:{number_format([error])}}.")
    yield Text("This is the value for expected counts; `distmech simulate` runs the finite population.", "dim")
    yield work(result)


def _table(*columns: str) -> Table:
    return new_table(*columns)


def _steps(result: PopulationResult, steps: int) -> Table:
    table, several = _table("step", "acting", "busiest choices"), len(result.types) > 1
    table.columns[0].justify = table.columns[1].justify = "right"
    table.columns[2].overflow = "fold"
    for step in range(steps):
        flows = [
            (agents * chance, name, state, action)
            for name, outcome in result.types.items()
            for state, agents in outcome.occupancy[step].items()
            for action, chance in outcome.policy[step][state].items()
        ]
        flows.sort(key=lambda flow: -flow[0])
        said = [
            f"{f'{name}, ' * several}{state}: {action} {agents:,.1f}"
            for agents, name, state, action in flows[:_BUSIEST]
        ]
        table.add_row(str(step), f"{sum(flow[0] for flow in flows):,.1f}", Text(printable("; ".join(said))))
    return table


def _values(result: PopulationResult) -> Table:
    rows = [(printable(name), outcome.size, outcome.value) for name, outcome in result.types.items()]
    rows += [("total", sum(row[1] for row in rows), result.value)] * (len(rows) > 1)
    style, each = number_format(row[2] for row in rows), number_format(row[2] / row[1] for row in rows)
    table = _table("type", "size", "value", "per agent")
    for column in table.columns[1:]:
        column.justify = "right"
    for name, size, value in rows:
        table.add_row(Text(name), f"{size:,}", format(value, style), format(value / size, each))
    return table
