"""What `explain`, `sweep` and `evaluate` found, as tables and sentences that a terminal and a page both show."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from distmech.core.answers import Answer, Explanation, PolicyValues, ResourceExplanation, SupplySweep, SweepPoint
from distmech.core.result import Status
from distmech.core.table import Cell, FigureText, Table
from distmech.core.wording import a_few, count, number_format, value_words

_STANDARD_ERRORS = 2
"""Chance alone moves a simulated figure this far about one time in twenty."""


class Caveat(str):
    """A sentence about what is not proved."""

    __slots__ = ()


class Reasons(NamedTuple):
    """A few sentences for each name."""

    by_name: Mapping[str, str]


Part = str | Table | Reasons


def title_of(answer: Answer) -> str:
    if isinstance(answer, SupplySweep):
        return f"{value_words(answer).value.capitalize()} against the supply of {answer.resource}"
    if isinstance(answer, PolicyValues):
        return "Values of states and actions" + (f" for {answer.agent}" if answer.agent else "")
    return "Why this allocation"


def parts_of(answer: Answer, most: int) -> Iterator[Part]:
    """No table has more than `most` rows."""
    if isinstance(answer, Explanation):
        yield from _resources(answer, most)
        yield from answer.notes
        yield from _agents(answer)
        return
    if isinstance(answer, SupplySweep):
        yield from _sweep(answer)
    elif isinstance(answer, PolicyValues):
        yield from _policy_values(answer, most)
    yield from answer.notes


def curves(sweep: SupplySweep) -> dict[str, list[tuple[float, float]]]:
    """The value against the supply, and the bound where it says more."""
    words, points = value_words(sweep), sorted(sweep.points, key=lambda point: point.supply)
    lines = {words.value: [(each.supply, each.value) for each in points if each.value is not None]}
    if any(map(_is_open, points)):
        lines[words.bound] = [(each.supply, each.bound) for each in points if each.bound is not None]
    return {name: line for name, line in lines.items() if line}


def supply_label(sweep: SupplySweep) -> str:
    return sweep.resource + " in each step" * sweep.per_step


def _resources(explanation: Explanation, most: int) -> Iterator[Part]:
    resources = explanation.resources
    if not resources:
        return
    shown = list(resources)
    if len(shown) > most:
        shown = sorted(shown, key=lambda name: -(resources[name].one_more or 0))[:most]
    style = number_format(amount or 0 for each in resources.values() for amount in (each.one_more, each.one_less))
    gains, loses = ("saves", "costs") if explanation.minimize else ("gains", "loses")
    rows = [(name, *_margins(resources[name], style)) for name in shown]
    yield Table(("resource", f"one more {gains}", f"one less {loses}"), rows)
    if len(shown) < len(resources):
        yield f"These are the {len(shown):,} of {len(resources):,} resources of which one more is worth most."
    if any(each.one_less_infeasible for each in resources.values()):
        yield "Infeasible: with one less, the agents that must be served cannot all be."
    if explanation.simulated:
        yield "Each figure is the difference of two simulated values, and ± is its standard error."
        if noisy := [name for name in shown if _is_noise(resources[name])]:
            yield Caveat(
                f"For {a_few(noisy)}, one unit changes too little to be told from chance. "
                "`sweep` can take larger steps."
            )
    elif reason := next((each.reason for each in resources.values() if not each.proved), None):
        yield Caveat(f"Not every figure is proved: {reason}. After ± is the most that one can be off, or ? if unknown.")
    else:
        yield "Each figure comes from solving again, to a proved optimum."


def _is_noise(found: ResourceExplanation) -> bool:
    """Whether no figure is clearly other than zero."""
    figures = (found.one_more, found.one_more_error), (found.one_less, found.one_less_error)
    known = [(amount, error) for amount, error in figures if amount is not None]
    return bool(known) and all(abs(amount) < _STANDARD_ERRORS * (error or 0) for amount, error in known)


def _margins(found: ResourceExplanation, style: str) -> tuple[FigureText, FigureText]:
    def figure(amount: float | None, error: float | None, lacking: str) -> FigureText:
        if amount is None:
            return FigureText(lacking)
        margin = "" if found.proved else " ± ?" if error is None else f" ± {error:{style}}"
        return FigureText(f"{amount:{style}}{margin}")

    lacking = "infeasible" if found.one_less_infeasible else "none to lose" if found.proved else "unknown"
    return figure(found.one_more, found.one_more_error, "unknown"), figure(
        found.one_less, found.one_less_error, lacking
    )


def _agents(explanation: Explanation) -> Iterator[Part]:
    """The losers come first, as the question is most often theirs."""
    if ranked := sorted(explanation.agents.items(), key=lambda item: item[1].wins):
        yield Reasons({name: each.why for name, each in ranked})


def _sweep(sweep: SupplySweep) -> Iterator[Part]:
    words, points = value_words(sweep), sweep.points
    style = number_format(each.value or 0 for each in points)
    slopes = [None, *(_slope(*pair, sweep.minimize) for pair in itertools.pairwise(points))]
    slope_style = number_format(each or 0 for each in slopes)
    columns: dict[str, Sequence[Cell]] = {
        supply_label(sweep): [FigureText(f"{each.supply:,.10g}") for each in points],
        words.value: [_value(each, style) for each in points],
        f"{'saved' if sweep.minimize else 'gained'} per unit": [_figure(each, slope_style) for each in slopes],
    }
    if any(map(_is_open, points)):
        columns[words.bound] = [_figure(each.bound, style) for each in points]
    yield Table(list(columns), list(zip(*columns.values(), strict=True)))
    if not any(map(_is_open, points)):
        yield "Every point is proved."
    if any(each.value_error for each in points):
        yield "A value with ± is simulated, with the same seed at every point, and that is its standard error."
    unproved = [each for each in points if _is_open(each) and (each.status is Status.FEASIBLE or not each.value_error)]
    if unproved:
        yield Caveat(f"{len(unproved):,} of {count(len(points), 'point')} could not be proved: {unproved[0].reason}.")


def _is_open(point: SweepPoint) -> bool:
    return point.status not in (Status.OPTIMAL, Status.INFEASIBLE)


def _slope(before: SweepPoint, point: SweepPoint, minimize: bool) -> float | None:
    if before.value is None or point.value is None or before.supply == point.supply:
        return None
    return (-1 if minimize else 1) * (point.value - before.value) / (point.supply - before.supply)


def _value(point: SweepPoint, style: str) -> FigureText:
    if point.value is None:
        return FigureText("infeasible" if point.status is Status.INFEASIBLE else "none found")
    return FigureText(f"{point.value:{style}}" + (f" ± {point.value_error:{style}}" if point.value_error else ""))


def _figure(amount: float | None, style: str, lacking: str = "") -> FigureText:
    return FigureText(lacking if amount is None else format(amount, style))


def _policy_values(found: PolicyValues, most: int) -> Iterator[Part]:
    words, states, listed = value_words(found), list[str](), 0
    for state, by_action in found.action_values.items():
        listed += len(by_action)
        if states and listed > most:
            break
        states.append(state)
    style = number_format(amount or 0 for state in states for amount in found.action_values[state].values())
    rows = [row for state in states for row in _state_rows(found, state, style)]
    value = f"relative {words.value}" if found.averages else words.value
    yield Table(("state", value, "action", "taken", f"action's {value}"), rows)
    if len(states) < len(found.action_values):
        yield f"These are {len(states):,} of {len(found.action_values):,} states. -o or --json gives them all."
    style, each_step = (
        number_format([found.value, found.best_value or 0]),
        " a step in the long run" * bool(found.averages),
    )
    best = "" if found.best_value is None else f", and the best policy {found.best_value:{style}}"
    yield f"From the start, the policy {words.earns} {found.value:{style}}{each_step}{best}."
    yield f"An action's {value} is that of taking it once, and then following the policy."
    if found.averages:
        yield f"A relative {words.value} is the total beyond the long-run average, which --json gives for each state."
    if found.values_by_step:
        first = next(step for step, values in enumerate(found.values_by_step) if values)
        yield f"This is step {first}. -o or --json gives every step."
    if any(None in found.action_values[state].values() or found.values[state] is None for state in states):
        yield "None: from there the policy may reach a dead end, or a state in which it has no action."


def _state_rows(found: PolicyValues, state: str, style: str) -> Iterator[tuple[Cell, ...]]:
    lead: tuple[Cell, Cell] = state, _figure(found.values[state], style, "none")
    if not found.action_values[state]:
        yield *lead, "", FigureText(), FigureText()
    for action, amount in found.action_values[state].items():
        chance = found.policy.get(state, {}).get(action)
        yield *lead, action, FigureText(f"{100 * chance:.3g}%" if chance else ""), _figure(amount, style, "none")
        lead = "", FigureText()
