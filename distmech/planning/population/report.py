"""A population's report: crowding over time, where the agents are, and their shared policies."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from distmech.core.table import Table
from distmech.output.blocks import Section, folded, mixture, note, section, side_by_side, table
from distmech.output.charts import bar_chart, heat_map, line_chart
from distmech.output.markup import Html
from distmech.planning.population.crowds import busiest_counts, on_edges, replay
from distmech.planning.population.model import Population, PopulationOutcome, PopulationResult

TITLE = "Population plan"
_MOST_LINES, _MOST_ROWS, _MOST_COLUMNS = 6, 24, 36


def _types(result: PopulationResult) -> Table:
    rows = [(name, each.size, each.value, each.value / each.size) for name, each in result.types.items()]
    return Table(("type", "size", "value", "per agent"), rows)


def _policy(result: PopulationResult) -> Table:
    rows = (
        (name, step, state, action, chance, chance * each.occupancy[step].get(state, 0.0))
        for name, each in result.types.items()
        for step, choices in enumerate(each.policy)
        for state, chances in choices.items()
        for action, chance in chances.items()
    )
    return Table(("type", "step", "state", "action", "probability", "agents"), rows)


def _occupancy(result: PopulationResult) -> Table:
    rows = (
        (name, step, state, agents)
        for name, each in result.types.items()
        for step, present in enumerate(each.occupancy)
        for state, agents in present.items()
    )
    return Table(("type", "step", "state", "agents"), rows)


TABLES = {"types": _types, "policy": _policy, "occupancy": _occupancy}


def headline(model: Population, result: PopulationResult) -> dict[str, str | float]:
    return {"agents": model.size, "steps": model.horizon}


def sections(model: Population, result: PopulationResult) -> Iterator[Section]:
    arrays, played = model._tables, replay(model, result)
    counts = {name: counted for name, (_, counted) in busiest_counts(model, played, _MOST_ROWS).items()}
    if counts:
        lines = {name: list(enumerate(counted.tolist())) for name, counted in list(counts.items())[:_MOST_LINES]}
        charts = [line_chart("The busiest counts", lines, x_label="step", y_label="agents")]
        if len(counts) > _MOST_LINES:
            charts.append(_over_time("Agents in each count", {name: each.tolist() for name, each in counts.items()}))
        edges = on_edges(arrays, played)
        warning = f"Counts that lie on the very edge of a step, which a real population is often over: {edges:,}."
        yield section(
            "Crowding over time",
            "A count is the expected number of agents on the choices that a reward or a move depends on.",
            side_by_side(*charts),
            *[note(warning, warning=True)] * bool(edges),
        )
    earned = (played.flow * played.reward).sum(axis=1).tolist()
    charts = [line_chart("Earned at each step", {"all agents": list(enumerate(earned))}, x_label="step")]
    for name, each in result.types.items():
        states = dict.fromkeys(state for present in each.occupancy for state in present)
        rows = {state: [present.get(state, 0.0) for present in each.occupancy] for state in states}
        busiest = set(sorted(rows, key=lambda state: -max(rows[state]))[:_MOST_ROWS])
        title = "Agents in " + ("each state" if len(busiest) == len(rows) else "the busiest states")
        shown = {state: rows[state] for state in model.types[name].states if state in busiest}
        charts.append(_over_time(title + f": {name}" * (len(result.types) > 1), shown))
    if len(result.restarts) > 1:
        names = [str(number) for number in range(1, len(result.restarts) + 1)]
        charts.append(bar_chart("What each restart reached", names, {"value": result.restarts}))
    yield section("The population", table(*_types(result)), side_by_side(*charts))
    yield section(
        "Policies",
        "Every agent of a type draws its action from the same policy. States where nobody is expected are left out.",
        folded({name: _policy_table(each) for name, each in result.types.items()}),
    )


def _over_time(title: str, rows: dict[str, list[float]]) -> Html:
    """A heat map by step. A long horizon is shown at even intervals."""
    horizon = max(map(len, rows.values()), default=0)
    steps = np.arange(0, horizon, -(-horizon // _MOST_COLUMNS) or 1).tolist()
    values = [[row[step] for step in steps] for row in rows.values()]
    return heat_map(title, list(rows), list(map(str, steps)), values, x_label="step")


def _policy_table(outcome: PopulationOutcome) -> Html:
    rows = (
        (step, state, agents, mixture(outcome.policy[step][state]))
        for step, present in enumerate(outcome.occupancy)
        for state, agents in present.items()
    )
    return table(("step", "state", "agents", "actions"), rows)
