"""A simulation in words, tables and a histogram, for the page, the notebook and the terminal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from distmech.core.simulation import SHARE_OVER, STEPS_OVER, USE_BY_STEP, Estimate, Simulation
from distmech.core.table import Cell, Table
from distmech.core.wording import count, number_format, percent, value_words
from distmech.output.blocks import MOST_ROWS, note, side_by_side, table
from distmech.output.charts import histogram, stacked_chart
from distmech.output.markup import Html, join, tag

_WHAT_A_RUN_IS = "A run plays the plan once, with each uncertain event drawn at random."


def finding(simulation: Simulation) -> str:
    """The mean against the plan, in a sentence or two."""
    value = simulation.value
    style = number_format([value.low, value.high])
    length = f" of up to {simulation.steps:,} steps" if simulation.steps > 1 else ""
    runs = f"{count(simulation.runs, 'run')}{length} (seed {simulation.seed})"
    mean, low, high = (format(number, style) for number in (value.mean, value.low, value.high))
    earned = value_words(simulation).earned
    if value.agrees and not value.deviation and low == high:
        return f"All {runs} {earned} {mean}, as planned."
    said = f"{runs} {earned} {mean} on average, with a 95% interval from {low} to {high}."
    if value.planned is None:
        return said
    said += f" The planned {value.planned:{style}} lies {'inside' if value.agrees else 'outside'} it"
    if value.agrees or not value.planned:
        return f"{said}."
    apart = (value.mean - value.planned) / abs(value.planned)
    return f"{said}: the mean is {percent(abs(apart))} {'higher' if apart > 0 else 'lower'}."


def values(simulation: Simulation) -> Table:
    """Each agent's value, and last the total."""
    rows = [
        ("total" if each.agent is None else each.agent, each.planned, each.mean, *_ranges(each))
        for each in (*simulation.agents.values(), simulation.value)
    ]
    extremes = ("best run", "worst run") if simulation.minimize else ("worst run", "best run")
    return Table(("agent", "planned", "mean", "± 95%", *extremes), rows)


def _ranges(estimate: Estimate) -> tuple[float, float, float]:
    return estimate.high - estimate.mean, estimate.least, estimate.most


def uses(simulation: Simulation) -> Iterator[Table]:
    """A table for each other topic, without the columns that would be empty. What is overrun most comes first."""
    topics: dict[str, list[Estimate]] = {}
    for estimate in simulation.uses:
        if estimate.topic not in (STEPS_OVER, SHARE_OVER):
            topics.setdefault(estimate.topic, []).append(estimate)
    for topic, estimates in topics.items():
        rows = [_use(each) for each in sorted(estimates, key=lambda each: -(each.overrun or 0))]
        titles = (topic, "agent", "planned", "mean", "± 95%", "most", "limit", "runs over it", "allowed")
        yield Table(titles, rows).filled()


def overrun_steps(simulation: Simulation) -> Iterator[str]:
    """A sentence on each per-step resource."""
    shares = {each.name: each for each in simulation.uses if each.topic == SHARE_OVER}
    for each in simulation.uses:
        if each.topic == STEPS_OVER and each.overrun and (share := shares.get(each.name)):
            allowed = "" if share.risk is None else f" (the scenario allows {percent(share.risk)})"
            steps = f"{percent(share.mean)} of the steps{allowed}"
            yield f"The limit on {each.name} holds only on average: it was overrun in {steps}."
        elif each.topic == STEPS_OVER and each.overrun:
            allowed = "" if each.risk is None else f" (the scenario allows {percent(each.risk)})"
            yield (
                f"The limit on {each.name} holds only on average: {percent(each.overrun)} of the runs overran it"
                f"{allowed}, and a run does so in {each.mean:,.3g} of its {simulation.steps:,} steps on average."
            )
        elif each.topic == STEPS_OVER:
            yield f"No run used more of {each.name} than the supply of any step."


def use_by_step(simulation: Simulation) -> dict[str, list[Cell]]:
    """Columns with each per-step resource's supply and use, by their titles."""
    columns: dict[str, list[Cell]] = {}
    for each in simulation.by_step:
        if each.topic == USE_BY_STEP:
            for title, cell in ("supply", each.limit), ("mean", each.mean), ("most", each.most):
                columns.setdefault(f"{each.name} {title}", []).append(cell)
    return columns


def counts_by_step(simulation: Simulation, topic: str) -> dict[str, list[float]]:
    """For each "state" or "action" that occurs, the mean number of agents in each step."""
    counts: dict[str, list[float]] = {}
    for each in simulation.by_step:
        if each.topic == topic and each.name is not None:
            counts.setdefault(each.name, []).append(each.mean)
    return {name: each for name, each in counts.items() if any(each)}


def over_time(simulation: Simulation) -> Html:
    """Pictures of the agents' states and actions by step, if those were counted."""
    titles = {"state": "The states that the agents are in", "action": "What the agents do"}
    charts = [
        stacked_chart(title, counts_by_step(simulation, topic), y_label="agents") for topic, title in titles.items()
    ]
    if not any(charts):
        return Html()
    said = f"How many agents are in each state and take each action, on average over {count(simulation.runs, 'run')}."
    return join([tag("p", said), side_by_side(*charts)])


def _use(each: Estimate) -> Sequence[Cell]:
    over = None
    if each.overrun is not None and each.overrun_low is not None and each.overrun_high is not None:
        over = f"{each.overrun:.1%} ({each.overrun_low:.1%} to {each.overrun_high:.1%})" if each.overrun else "none"
    allowed = None if each.risk is None else percent(each.risk)
    return each.name, each.agent, each.planned, each.mean, each.high - each.mean, each.most, each.limit, over, allowed


def blocks(simulation: Simulation, most: int = MOST_ROWS) -> Html:
    """All of it, with tables of at most so many rows."""
    value, (columns, rows) = simulation.value, values(simulation)
    *agents, total = rows
    spread = Html()
    if len(simulation.histogram) > 1:
        marks = {"mean": value.mean} | ({} if value.planned is None else {"planned": value.planned})
        words = value_words(simulation)
        title, across = f"What single runs {words.earn}", f"total {words.value}"
        spread = histogram(title, simulation.histogram, marks, x_label=across, y_label="runs")
    earned = table(columns, agents, total=total, most=most, alike=True) or table(columns, [total], alike=True)
    parts = [tag("p", f"{_WHAT_A_RUN_IS} {finding(simulation)}"), side_by_side(spread, earned)]
    parts += [table(*used, most=most, alike=True) for used in uses(simulation)]
    parts += [tag("p", said) for said in overrun_steps(simulation)]
    return join([*parts, *map(note, simulation.notes)])
