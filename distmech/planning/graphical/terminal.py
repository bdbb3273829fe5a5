"""A graphical model on the terminal: its sizes, and its graph in the order of solving, with each agent's value."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from distmech.core.result import Status
from distmech.output.status import fault_lines, verdict, work
from distmech.output.terminal import count, new_table, number_format, printable
from distmech.planning.graphical.model import Graphical, GraphicalOutcome, GraphicalResult

_MOST_NAMES = 6
_OBJECTIVES = {"own": "selfish", "social": "social"}


def summary(model: Graphical) -> dict[str, int]:
    """The model's sizes. States are summed over the agents."""
    return {
        "agents": len(model.agents),
        "states": sum(len(part.states) for part in model.agents.values()),
        "transition edges": sum(len(model.transition_parents(name)) for name in model.agents),
        "reward edges": sum(len(model.reward_parents(name)) for name in model.agents),
    }


def display(result: GraphicalResult, most_rows: int | None) -> Iterator[RenderableType]:
    """The agents in the order of solving, then what is proved. Beyond `most_rows`, the rest of a step shares a row."""
    yield _table(result, most_rows)
    yield Text()
    if most_rows is not None and len(result.agents) > most_rows:
        yield Text(f"These are the first {most_rows} agents to be solved. A pipe, -o or --json gives them all.")
    yield _verdict(result)
    if result.objective == "own" and result.equilibrium is not None:
        yield _equilibrium(result)
    if result.comparison is not None:
        yield _comparison(result, result.comparison)
    yield from fault_lines(result.faults)
    yield work(result)


def _table(result: GraphicalResult, most_rows: int | None) -> Table:
    agents, other = result.agents, result.comparison
    place = {name: number for number, name in enumerate(agents)}
    leader = {name: min(place[each] for each in (name, *outcome.team)) for name, outcome in agents.items()}
    teams = dict.fromkeys(leader[name] for name, outcome in agents.items() if outcome.team)
    team_number = {first: number for number, first in enumerate(teams, 1)}
    order = sorted(agents, key=lambda name: (agents[name].step, leader[name]))
    most_names = None if most_rows is None else _MOST_NAMES

    values = {"value" if other is None else _OBJECTIVES[result.objective]: result}
    values |= {} if other is None else {_OBJECTIVES[other.objective]: other}
    style = number_format(outcome.value for each in values.values() for outcome in each.agents.values())
    texts = {
        "moves with": {name: _names(outcome.transition_parents, most_names) for name, outcome in agents.items()},
        "paid by": {name: _names(outcome.reward_parents, most_names) for name, outcome in agents.items()},
        "plans": {name: _plans(outcome, team_number.get(leader[name])) for name, outcome in agents.items()},
    }
    texts = {
        title: cells for title, cells in texts.items() if any(cell not in ("", "alone") for cell in cells.values())
    }
    gains = result.objective == "own" and bool(teams)

    table = new_table(footer=True)
    table.add_column("step", justify="right", no_wrap=True)
    table.add_column("agent", "total", overflow="fold")
    for title in texts:
        table.add_column(title, overflow="fold")
    for title, each in values.items():
        table.add_column(title, _figure(each.value, each.value_error, style), justify="right", no_wrap=True)
    if gains:
        table.add_column("gain alone", justify="right", no_wrap=True)
    for name in order[:most_rows]:
        outcome = agents[name]
        cells = [str(outcome.step), printable(name), *(column[name] for column in texts.values())]
        cells += [_figure(each.agents[name].value, each.agents[name].value_error, style) for each in values.values()]
        cells += [_gain(outcome, style)] if gains else []
        table.add_row(*map(Text, cells))
    rest: dict[int, list[str]] = {}
    for name in order[most_rows or len(order) :]:
        rest.setdefault(agents[name].step, []).append(name)
    for step, names in rest.items():
        sums = [format(sum(each.agents[name].value for name in names), style) for each in values.values()]
        table.add_row(str(step), f"{len(names):,} more", *[""] * len(texts), *sums, style="dim")
    return table


def _names(names: Sequence[str], most: int | None) -> str:
    more = f" and {len(names) - most:,} more" if most is not None and len(names) > most else ""
    return ", ".join(map(printable, names[:most])) + more


def _plans(outcome: GraphicalOutcome, team: int | None) -> str:
    return outcome.plans if team is None or outcome.plans == "unfinished" else f"{outcome.plans} {team}"


def _figure(value: float, error: float | None, style: str) -> str:
    return format(value, style) + ("" if error is None else f" ± {error:{style}}")


def _gain(outcome: GraphicalOutcome, style: str) -> str:
    if not outcome.team or outcome.gain is None:
        return ""
    text = format(outcome.gain, style)
    return f"{outcome.gain:.1e}" if outcome.gain and text == format(0, style) else text


def _verdict(result: GraphicalResult) -> Text:
    if result.status is Status.FEASIBLE:
        unfinished = sum(outcome.plans == "unfinished" for outcome in result.agents.values())
        said = f" {unfinished:,} of {count(len(result.agents), 'agent')} did not finish planning." * bool(unfinished)
        said += " Values with ± are simulated." * (result.value_error is not None)
        if result.bound is not None and result.objective == "social":
            said += f" No plan is worth more than {result.bound:{number_format([result.bound])}}."
        return Text.assemble(("Stopped early.", "bold yellow"), said)
    if result.status is Status.APPROXIMATE:
        return Text.assemble(
            ("Approximate:", "bold yellow"), f" {printable(result.reason or 'not every plan is proved')}."
        )
    if result.objective == "social":
        return verdict(result)
    teams = any(outcome.plans == "team" for outcome in result.agents.values())
    who = "Each team's plan is best for its sum, and each other agent's" if teams else "Each agent's plan is best"
    return Text.assemble(("Optimal.", "bold green"), f" {who} for itself, given the others'.")


def _equilibrium(result: GraphicalResult) -> Text:
    if result.equilibrium:
        return Text("This is an equilibrium: no agent gains by deviating alone.")
    tempted = [name for name, outcome in result.agents.items() if outcome.gain]
    cause = f" {_names(tempted, _MOST_NAMES)} would gain by deviating alone."
    return Text.assemble(("This is not an equilibrium:", "bold yellow"), cause)


def _comparison(result: GraphicalResult, other: GraphicalResult) -> Text:
    if Status.FEASIBLE in (result.status, other.status):
        return Text("The comparison was stopped early, so it does not show what selfishness costs.")
    social, selfish = (result, other) if result.objective == "social" else (other, result)
    lost = max(social.value - selfish.value, 0.0)
    share = f" ({lost / social.value:.1%})" if selfish.value > 0 and social.value > 0 else ""
    return Text(f"Selfish agents earn {lost:{number_format([social.value, selfish.value])}} less in all{share}.")
