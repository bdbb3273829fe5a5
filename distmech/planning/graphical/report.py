"""The report on a graphical model: its graph, what each agent earns, and the policies as rules."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping

from distmech.core.result import Status
from distmech.core.table import Cell, Table
from distmech.core.wording import count, number_format
from distmech.output.blocks import MOST_ROWS, Section, figure, folded, note, rows_each, section, side_by_side, table
from distmech.output.charts import bar_chart
from distmech.output.graph import graph
from distmech.output.markup import Html
from distmech.planning.graphical.model import Graphical, GraphicalOutcome, GraphicalResult

TITLE = "Graphical model"
_OBJECTIVES = {"own": "selfish", "social": "social"}
_MOST_COLUMNS = 8
_NEEDS_QUOTES = re.compile(r'[=;"]|^\s|\s$')


def _agents(result: GraphicalResult) -> Table:
    rows = (
        (name, each.value, each.gain, each.plans, each.step, ", ".join(each.team), ", ".join(each.depends_on))
        for name, each in result.agents.items()
    )
    return Table(("agent", "value", "gain", "plans", "step", "team", "depends_on"), rows)


def _policy(result: GraphicalResult) -> Table:
    """A row for each rule. An empty `state` is any state, and `when` is the condition on the others."""
    rows = (
        (name, condition.get(name), _when(name, condition), action)
        for name, each in result.agents.items()
        for action, condition in each.policy.rules()
    )
    return Table(("agent", "state", "when", "action"), rows)


def _when(owner: str, condition: Mapping[str, str]) -> str:
    return "; ".join(f"{_word(agent)}={_word(state)}" for agent, state in condition.items() if agent != owner)


def _word(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if _NEEDS_QUOTES.search(name) else name


def _edges(result: GraphicalResult) -> Table:
    rows = (
        (parent, name, changes)
        for name, each in result.agents.items()
        for changes, parents in (("moves", each.transition_parents), ("reward", each.reward_parents))
        for parent in parents
    )
    return Table(("parent", "agent", "changes"), rows)


TABLES = {"agents": _agents, "policy": _policy, "edges": _edges}


def verdict(result: GraphicalResult) -> str | None:
    """Selfish agents have no common optimum, so theirs is worded apart."""
    if result.objective == "social":
        return None
    if result.status is Status.FEASIBLE:
        unfinished = sum(each.plans == "unfinished" for each in result.agents.values())
        return f"{unfinished:,} of {count(len(result.agents), 'agent')} did not finish planning."
    if result.status is Status.APPROXIMATE:
        return "Not every plan is proved to the gap" + (f": {result.reason}." if result.reason else ".")
    who = "Each agent's or team's" if any(each.plans == "team" for each in result.agents.values()) else "Each agent's"
    return f"{who} plan is best for itself, given the others'."


def headline(model: Graphical, result: GraphicalResult) -> dict[str, str | float]:
    """The objective, and whether the plans are an equilibrium."""
    figures: dict[str, str | float] = {"agents": len(result.agents), "objective": _objective(result)}
    return figures | ({} if result.equilibrium is None else {"equilibrium": "yes" if result.equilibrium else "no"})


def _objective(result: GraphicalResult) -> str:
    return _OBJECTIVES.get(result.objective, result.objective)


def sections(model: Graphical, result: GraphicalResult) -> Iterator[Section]:
    """Agents are listed in the order of solving."""
    agents = dict(sorted(result.agents.items(), key=lambda item: item[1].step))
    edges: dict[str, list[tuple[str, str]]] = {"changes how it moves": [], "changes what it earns": []}
    for name, each in agents.items():
        for pairs, parents in zip(edges.values(), (each.transition_parents, each.reward_parents), strict=True):
            pairs += [(parent, name) for parent in parents]
    style = number_format(each.value for each in agents.values())
    values = {name: format(each.value, style) for name, each in agents.items()}
    yield section("Graph", graph("Whose state affects whom, and what each earns", list(agents), edges, remarks=values))
    yield section("Values", *_values(result, agents))
    shown = dict(itertools.islice(agents.items(), MOST_ROWS))
    panels = {name: _rules(name, each, rows_each(len(shown))) for name, each in shown.items()}
    remarks = {name: f"watches {', '.join(each.depends_on) or 'only itself'}" for name, each in shown.items()}
    rest = f"These are the first {len(shown):,} agents to be solved." if len(agents) > len(shown) else ""
    yield section(
        "Policies",
        "Exactly one row of an agent's table matches any state of the world.",
        folded(panels, remarks=remarks),
        rest,
    )


def _values(result: GraphicalResult, agents: Mapping[str, GraphicalOutcome]) -> Iterator[str]:
    results = {_objective(result): result}
    if (other := result.comparison) is not None and other.agents.keys() == agents.keys():
        results[_objective(other)] = other
        if {"selfish", "social"} <= results.keys() and Status.FEASIBLE not in (result.status, other.status):
            lost = max(results["social"].value - results["selfish"].value, 0.0)
            yield f"Selfish agents earn {figure(lost)} less in all than agents that plan for their sum."
    gains = any(each.gain for each in agents.values())
    columns = ["agent", "plans", *(results if len(results) > 1 else ["value"]), *["gain alone"] * gains]
    rows = (
        [name, each.plans, *(one.agents[name].value for one in results.values()), *[each.gain] * gains]
        for name, each in agents.items()
    )
    total: list[Cell] = ["total", None, *(one.value for one in results.values()), *[None] * gains]
    ranked = sorted(agents, key=lambda name: -agents[name].value)
    series = {title: [one.agents[name].value for name in ranked] for title, one in results.items()}
    yield side_by_side(table(columns, rows, total=total, alike=True), bar_chart("Value, highest first", ranked, series))
    if gains:
        yield note("Gain alone: what an agent would add to its own value by leaving its team's plan.")


def _rules(name: str, outcome: GraphicalOutcome, most: int) -> Html:
    rules = list(itertools.islice(outcome.policy.rules(), most + 1))
    watched = [agent for agent in outcome.policy.states if any(agent in condition for _, condition in rules)]
    if len(watched) > _MOST_COLUMNS:
        rows = ((when.get(name, "any"), _when(name, when), action) for action, when in rules)
        return table(("own state", "when", "action"), rows, most=most)
    if not watched:
        return note("It has no choice to make." if rules[0][0] == "*" else f"Always: {rules[0][0]}.")
    columns = [*("own state" if agent == name else f"{agent} is" for agent in watched), "action"]
    cells = (
        [*(when.get(agent, "any") for agent in watched), "no choice" if act == "*" else act] for act, when in rules
    )
    return table(columns, cells, most=most)
