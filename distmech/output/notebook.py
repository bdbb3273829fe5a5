"""A result or a simulation as the output of a notebook's cell: no script, and styles that touch nothing else."""

from __future__ import annotations

from distmech.core.result import Result
from distmech.core.simulation import Simulation
from distmech.output import simulated
from distmech.output.blocks import facts, note, table
from distmech.output.markup import Html, asset, tag
from distmech.output.summary import main_figures, time_taken, verdict

_MOST_ROWS = 30


def display(item: Result | Simulation) -> Html:
    """The main figures and the start of the main table."""
    if isinstance(item, Simulation):
        parts = [simulated.blocks(item, _MOST_ROWS)]
    else:
        parts = [verdict(item), facts(main_figures(item) | {"solved in": time_taken(item)})]
        if item._has_answer:
            parts.append(table(*item._table(None), most=_MOST_ROWS))
    parts.append(note("Tables for to_frame and to_csv: " + ", ".join(item.table_names) + "."))
    return tag("div", tag("style", asset("blocks.css")), *parts, class_="distmech")
