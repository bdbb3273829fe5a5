"""A result or a simulation as the output of a notebook's cell: no script, and styles that touch nothing else."""

from __future__ import annotations

from distmech.core.result import Result
from distmech.core.simulation import Simulation
from distmech.output import simulated
from distmech.output.blocks import facts, note, table
from distmech.output.markup import Html, asset, tag
from distmech.output.summary import main_figures, time_taken, verdict

_MOST_ROWS = 30


def result_html(result: Result, proved: str | None) -> Html:
    """The verdict, the main figures and the start of the main table."""
    parts = [verdict(result, proved), facts(main_figures(result) | {"solved in": time_taken(result)})]
    if result._has_answer:
        parts.append(table(*result._table(None), most=_MOST_ROWS))
    return _cell(result, parts)


def simulation_html(simulation: Simulation) -> Html:
    return _cell(simulation, [simulated.blocks(simulation, _MOST_ROWS)])


def _cell(item: Result | Simulation, parts: list[Html]) -> Html:
    tables = note("Tables for to_frame and to_csv: " + ", ".join(item.table_names) + ".")
    return tag("div", tag("style", asset("blocks.css")), *parts, tables, class_="distmech")
