"""The user's own plan beside a result's: the paired experiment that a kind prepares, its outcome, and its views."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import quoted_path
from distmech.core.simulation import Estimate, PairedEstimate, PlanComparison, Simulation
from distmech.core.table import Table
from distmech.core.wording import count, number_format, percent
from distmech.output.blocks import Section, facts, note, section, side_by_side, table
from distmech.output.charts import histogram
from distmech.output.experiment import Experiment, Measure

_SIDES = ("gain", "ours", "yours")
MOST_BREACHES_SHOWN = 8


@dataclass(frozen=True)
class Alternative:
    """What the user gave, and `solve`, with which an agent makes the best of its bundle."""

    allocation: Any
    rule: Any
    solve: Callable[..., Any]

    def place_of(self, what: str) -> str:
        """The "allocation" or the "rule", for an error."""
        given = getattr(self, what)
        return f"the {what}" + (f" in {quoted_path(os.fspath(given))}" if isinstance(given, str | os.PathLike) else "")


class PairedExperiment(NamedTuple):
    """The experiment's measures start with `paired_measures`, and the rest are of the user's plan.

    `breaches` gets the estimates of that rest, and gives a sentence for each limit that the plan breaks.
    """

    experiment: Experiment
    breaches: Callable[[Sequence[Estimate]], Sequence[str]]


def paired_measures(rows: Sequence[str | None], slacks: Floats) -> list[Measure]:
    """The gain and both values, in total and for each of `rows` that has an agent's name."""
    named = [(None, float(slacks.sum()))] + [
        each for each in zip(rows, slacks.tolist(), strict=True) if each[0] is not None
    ]
    return [
        Measure(side, agent=name, slack=slack * (2 if side == "gain" else 1))
        for side in _SIDES
        for name, slack in named
    ]


def paired_rows(rows: Sequence[str | None], ours: Floats, yours: Floats, *, minimize: bool) -> Floats:
    """The samples of `paired_measures`, from each plan's values by row and run."""
    is_named = np.array([name is not None for name in rows])
    gain = yours - ours if minimize else ours - yours
    return np.vstack([part for each in (gain, ours, yours) for part in (each.sum(axis=0), each[is_named])])


def comparison_from(paired: PairedExperiment, simulation: Simulation) -> PlanComparison:
    """From the runs of its experiment."""
    estimates = [simulation.value, *simulation.uses, *simulation.by_step]
    sides = {side: {each.agent: each for each in estimates if each.topic == side} for side in _SIDES}
    pairs = {name: PairedEstimate(**{side: sides[side][name] for side in _SIDES}) for name in sides["gain"]}
    uses = tuple(each for each in estimates if each.topic not in _SIDES)
    return PlanComparison(
        runs=simulation.runs,
        total=pairs[None],
        breaches=tuple(paired.breaches(uses)),
        agents={name: each for name, each in pairs.items() if name is not None},
        uses=uses,
        histogram=simulation.histogram,
        notes=simulation.notes,
    )


def finding(comparison: PlanComparison, *, minimize: bool) -> str:
    """Which plan is better, and by how much."""
    gain, yours = comparison.total.gain, comparison.total.yours
    style = number_format([comparison.total.ours.mean, yours.mean])
    runs = f"On the same {count(comparison.runs, 'run')}"
    if gain.least == gain.most == 0:
        return f"{runs}, the two plans did exactly as well as each other."
    if gain.low <= 0 <= gain.high:
        interval = f"{gain.low:{style}} to {gain.high:{style}}"
        return f"{runs}, neither plan is clearly better: the 95% interval for distmech's gain is {interval}."
    better, other = ("distmech's plan", "yours") if gain.mean > 0 else ("your plan", "distmech's")
    low, high = sorted(map(abs, (gain.low, gain.high)))
    share = f" ({percent(abs(gain.mean / yours.mean))} of yours)" if yours.mean else ""
    amount = f"costs {abs(gain.mean):{style}} less" if minimize else f"earns {abs(gain.mean):{style}} more"
    return f"{runs}, {better} {amount} than {other}{share}, with a 95% interval from {low:{style}} to {high:{style}}."


def breaches(comparison: PlanComparison) -> Iterator[str]:
    """The first few, under a sentence that says what they mean. Nothing if the user's plan keeps the limits."""
    if comparison.breaches:
        yield "Your plan breaks a limit, so the comparison flatters it."
        yield from comparison.breaches[:MOST_BREACHES_SHOWN]
    if (more := len(comparison.breaches) - MOST_BREACHES_SHOWN) > 0:
        yield f"It breaks {more:,} more."


def values(comparison: PlanComparison, *, minimize: bool) -> Table:
    """The agents, those that differ most first, and last the total."""
    ranked = sorted(comparison.agents.items(), key=lambda item: -abs(item[1].gain.mean))
    rows = [
        (name, each.yours.mean, each.ours.mean, each.gain.mean, each.gain.high - each.gain.mean)
        for name, each in (*ranked, ("total", comparison.total))
    ]
    return Table(("agent", "yours", "distmech", "saving" if minimize else "gain", "± 95%"), rows)


def _with_interval(estimate: Estimate) -> str:
    style = number_format([estimate.mean])
    return f"{estimate.mean:{style}} ± {estimate.high - estimate.mean:{style}}"


def comparison_section(comparison: PlanComparison, *, minimize: bool) -> Section:
    """The report's section."""
    columns, rows = values(comparison, minimize=minimize)
    *agents, total = rows
    word, gain = columns[3], comparison.total.gain
    tiles = {"your plan": comparison.total.yours, "distmech's plan": comparison.total.ours, word: gain}
    blocks = [
        "Your plan and distmech's were run with the same luck for each agent, so the difference is due to the plans. "
        + finding(comparison, minimize=minimize),
        note(" ".join(breaches(comparison)), warning=True) if comparison.breaches else "Your plan kept the limits.",
        facts({title: _with_interval(each) for title, each in tiles.items()}),
    ]
    listing = table(columns, agents, total=total, alike=True) or table(columns, [total], alike=True)
    if len(comparison.histogram) > 1:
        title = f"The {word} in single runs"
        spread = histogram(title, comparison.histogram, {"mean": gain.mean}, x_label=word, y_label="runs")
        listing = side_by_side(spread, listing)
    return section("Your plan", *blocks, listing, *map(note, comparison.notes))
