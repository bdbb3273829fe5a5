"""A result with a horizon or per-step resources, as tables and in words."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from distmech.auction.model import AgentOutcome, AuctionResult, StepPolicy
from distmech.core.table import Table
from distmech.core.tolerances import RESULT_NOISE
from distmech.core.wording import count, mixture, percent

T = TypeVar("T")

_MOST_NAMED = 4
"""The agents that are named as taking an action."""
SHARING_TERMS = {
    "dispatched": "A dispatcher hands out each step's supply, so no run breaks a limit. Nobody pays.",
    "booked": "Agents book ahead and use only what they booked, so no run breaks a step's limit.",
    "expected": "Agents act alone, and none waits for another when a step's supply runs out.",
}


def has_steps(result: AuctionResult) -> bool:
    return result.horizon is not None or result.sharing is not None


def steps(result: AuctionResult) -> Table:
    """A row for each per-step resource and step. Without a horizon there is one for all steps, with no `step`."""
    booked = _booked(result)

    def rows() -> Iterator[tuple[Any, ...]]:
        for name, supply in result.supply.items():
            overrun = result.overruns.get(name)
            columns = (
                range(result.horizon or 0),
                supply,
                booked.get(name, ()),
                result.use.get(name, ()),
                prices_of(result, name),
                overrun.by_step if overrun and result.horizon else (),
            )
            yield from ((name, *row) for row in itertools.islice(itertools.zip_longest(*columns), len(supply)))

    return Table(("resource", "step", "supply", "booked", "use", "price", "overrun"), rows())


def prices_of(result: AuctionResult, name: str) -> list[float]:
    """By step. A price at which the whole supply costs no more than the value's rounding is zero."""
    given = result.prices.get(name, [])
    prices = given if isinstance(given, list | tuple) else [given]
    noise = RESULT_NOISE * abs(result.value) / (max(result.supply[name]) or 1)
    return [0.0 if abs(price) <= noise else price for price in prices]


def _booked(result: AuctionResult) -> dict[str, list[float]]:
    if result.sharing != "booked":
        return {}
    booked = {name: [0.0] * len(supply) for name, supply in result.supply.items()}
    for outcome in result.agents.values():
        for name, sums in booked.items():
            amounts = outcome.schedule.get(name, ()) if result.horizon else [outcome.bundle.get(name, 0.0)]
            for step, amount in enumerate(amounts[: len(sums)]):
                sums[step] += amount
    return booked


def schedule(result: AuctionResult) -> Table:
    """A row for each step in which an agent has booked a resource, or is expected to use it."""
    rows = (
        (name, resource, step, amount)
        for name, outcome in result.agents.items()
        for resource, amounts in outcome.schedule.items()
        for step, amount in enumerate(amounts)
        if amount
    )
    return Table(("agent", "resource", "step", "amount"), rows)


def now(result: AuctionResult) -> Table:
    """What each agent does in step 0. One with a count or an uncertain start has a row for each state and action."""
    rows = ((name, *row) for name, choice in result.now.items() for row in _choices(choice))
    return Table(("agent", "state", "action", "agents"), rows)


def _choices(choice: Any) -> Iterator[tuple[str | None, str, float]]:
    """State, action and number of agents. Where a start is uncertain, the number is an expected one."""
    if isinstance(choice, str):
        yield None, choice, 1
    for state, own in choice.items() if isinstance(choice, Mapping) else ():
        if isinstance(own, Mapping):
            yield from ((state, action, number) for action, number in own.items() if isinstance(number, int | float))


def now_in_words(choice: Any) -> str:
    """Such as "repair", or "repair×3 if worn, wait×9 if good"."""
    return ", ".join(
        action
        + ("" if number == 1 else f"×{number:,.{0 if number >= 100 else 2}f}".removesuffix(".00"))
        + ("" if state is None else f" if {state}")
        for state, action, number in _choices(choice)
    )


def now_by_action(result: AuctionResult) -> Table:
    """How many agents take each action in step 0, and the first few of them. The rarest action comes first."""
    numbers, takers = dict[str, float](), dict[str, dict[str, None]]()
    for name, choice in result.now.items():
        for _, action, number in _choices(choice):
            numbers[action] = numbers.get(action, 0) + number
            takers.setdefault(action, {})[name] = None
    rows = [(action, numbers[action], _some_of(takers[action])) for action in sorted(numbers, key=numbers.__getitem__)]
    return Table(("action now", "agents", "which"), rows)


def _some_of(names: Mapping[str, None]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(itertools.islice(names, _MOST_NAMED)) + more


def bookings_in_words(outcome: AgentOutcome) -> list[str]:
    """Such as "oven in steps 2–4, 7"."""
    return [
        f"{name}{'' if amount == 1 else f'×{amount:,.6g}'} in step{'s' * (len(when) > 1)} {as_ranges(when)}"
        for name, amounts in outcome.schedule.items()
        for amount, when in _steps_with(amounts).items()
    ]


def policy_by_ranges(policy: StepPolicy) -> Table:
    """A row for each state and what is done there, with the steps in which that is done."""
    states = dict.fromkeys(state for table in policy for state in table)
    rows = (
        (state, action, as_ranges(when))
        for state in states
        for action, when in _steps_with(mixture(table.get(state, {})) for table in policy).items()
    )
    return Table(("state", "action", "in steps"), rows)


def _steps_with(by_step: Iterable[T]) -> dict[T, list[int]]:
    found: dict[T, list[int]] = {}
    for step, item in enumerate(by_step):
        if item:
            found.setdefault(item, []).append(step)
    return found


def as_ranges(rising: Iterable[int]) -> str:
    """Such as "2–4, 7"."""
    ranges: list[list[int]] = []
    for step in rising:
        if ranges and ranges[-1][1] == step - 1:
            ranges[-1][1] = step
        else:
            ranges.append([step, step])
    return ", ".join(str(first) if first == last else f"{first}–{last}" for first, last in ranges)


def average_limits(result: AuctionResult, names: Sequence[str]) -> Iterator[str]:
    """Says that the limits on these resources hold only on average, and how often they are overrun: the worst first."""
    measured = sorted(
        (name for name in names if name in result.overruns), key=lambda name: -result.overruns[name].chance
    )
    for name in measured[:_MOST_NAMED]:
        overrun = result.overruns[name]
        share = percent(overrun.chance) if overrun.chance else "none"
        if name in result.supply and result.horizon is None:
            yield f"The limit on {name} holds only on average: it is overrun in {share} of the steps."
            continue
        when = " in some step" if name in result.supply and overrun.chance else ""
        runs = count(overrun.runs, "simulated run")
        yield f"The limit on {name} holds only on average: {share} of {runs} overran it{when}."
    if rest := dict.fromkeys(name for name in names if name not in measured[:_MOST_NAMED]):
        said = f"The limits on {_some_of(rest)} hold" if len(rest) > 1 else f"The limit on {_some_of(rest)} holds"
        yield f"{said} only on average. A simulation shows how often a run goes over."


def used_on_average(result: AuctionResult) -> list[str]:
    """The resources that the plan uses, and whose limits hold only on average."""
    if result.sharing == "dispatched":
        return []
    used = dict.fromkeys(name for each in result.agents.values() for name, amount in each.use.items() if amount)
    simulated = {name: None for name, overrun in result.overruns.items() if overrun.runs}
    return [name for name in simulated | used if name not in result.supply or result.sharing == "expected"]
