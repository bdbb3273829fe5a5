"""An EDI-CR model on the terminal: its sizes, the policies as trees, and where the value comes from."""

from __future__ import annotations

from collections.abc import Iterator

from rich.console import RenderableType
from rich.text import Text

from distmech.output.status import verdict, work
from distmech.output.terminal import new_table, number_format, printable
from distmech.planning.decision_tree_terminal import trees
from distmech.planning.edicr.histories import check_histories, history_counts
from distmech.planning.edicr.model import EDICR, EDICRResult
from distmech.planning.sequence_form import in_words


def summary(model: EDICR) -> dict[str, int]:
    """The model's sizes. States are summed over the agents."""
    return {
        "agents": len(model.agents),
        "states": sum(len(mdp.states) for mdp in model.agents.values()),
        "joint rewards": len(model.joint_rewards),
        "influences": len(model.influences),
    }


def details(model: EDICR) -> dict[str, object]:
    """The terminal histories of the agent that has most. Too many are refused, as they would be by `solve`."""
    check_histories(model._tables, list(model.agents))
    return {"horizon": model.horizon, "histories": in_words(max(history_counts(model._tables)))}


def display(result: EDICRResult, most_rows: int | None) -> Iterator[RenderableType]:
    """The policies, then the value and what is proved."""
    yield from trees({name: each.policy for name, each in result.agents.items()}, most_rows)
    rows = [(printable(name), "", each.value) for name, each in result.agents.items()]
    rows += [
        (f"joint reward {at}", f"{each.chance:.1%}", each.value) for at, each in enumerate(result.joint_rewards, 1)
    ]
    if most_rows is not None and len(rows) > most_rows:
        rows[most_rows:] = [(f"{len(rows) - most_rows:,} more", "", sum(row[2] for row in rows[most_rows:]))]
    style = number_format([result.value, *(row[2] for row in rows)])
    table = new_table(footer=True)
    table.add_column("earned by", "total", overflow="fold")
    table.add_column("chance" * bool(result.joint_rewards), justify="right")
    table.add_column("value", format(result.value, style), justify="right", no_wrap=True)
    for name, chance, value in rows:
        table.add_row(Text(name), chance, format(value, style))
    yield table
    yield Text()
    yield verdict(result)
    if program := result.formulation:
        sizes = f"{program.compound_variables:,} compound variables on {sum(program.histories):,} undominated histories"
        yield Text(f"The program had {sizes}.", "dim")
    yield work(result)
