"""The user's own allocation: reading it, the best that each agent can make of it, and the limits that it breaks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distmech.auction.files.tables import has_numbers, name_meant
from distmech.auction.model import Agent, AgentOutcome, Auction, AuctionResult, OpenAgent
from distmech.auction.periods.fleets import times
from distmech.core.errors import InputError, TooLargeError, as_count, as_named, as_number, located, quoted, unknown
from distmech.core.result import Status
from distmech.core.tolerances import RESULT_AGREEMENT
from distmech.io.tables import InputTable, as_source, read_table, respelt

MOST_OWN_SOLVES = 5_000
"""Each different agent with each different bundle is solved on its own, which takes some milliseconds."""

Bundle = dict[str, Any]
"""An amount of each resource. That of a per-step resource is a tuple by step if there is a horizon."""


def read_allocation(given: object, model: Auction, agents: Mapping[str, OpenAgent]) -> dict[str, Bundle]:
    """A bundle for each of the `agents`, from a mapping or a table. Those that it leaves out get nothing."""
    bundles: dict[str, Bundle] = {name: {} for name in agents}
    for place, agent, resource, step, amount in _entries(given, model):
        with located(*place):
            if agent not in bundles:
                raise unknown("agent", agent, bundles)
            if resource not in model.resources:
                raise unknown("resource", resource, model.resources)
            _add(bundles[agent], model, resource, step, as_number(amount, "the amount", least=0))
    return bundles


def _add(bundle: Bundle, model: Auction, resource: str, step: int | None, amount: float) -> None:
    """Entries add up."""
    if model.horizon is None or not model.resources[resource].per_step:
        if step is not None:
            raise InputError(f"the step must be left out, as {quoted(resource)} is given out once for all steps")
        bundle[resource] = bundle.get(resource, 0.0) + amount
        return
    if step is not None and step >= model.horizon:
        raise InputError(f"step {step:,} is past the horizon; the steps are 0 to {model.horizon - 1:,}")
    before = bundle.get(resource, (0.0,) * model.horizon)
    bundle[resource] = tuple(each + amount * (step in (None, at)) for at, each in enumerate(before))


_Entry = tuple[tuple[str, ...], str, str, int | None, object]
"""Where it was written, the agent, the resource, the step and the amount."""


def _entries(given: object, model: Auction) -> Iterator[_Entry]:
    if not isinstance(given, Mapping):
        optional = ("resource", "amount", "step")
        table = read_table(
            as_source(given, "it"), Path(), required=("agent",), optional=optional, numeric=("amount",), others=True
        )
        yield from _table_entries(table, model)
        return
    for agent, bundle in as_named(given, "it").items():
        for resource, amount in as_named(bundle, f"the bundle of {quoted(agent)}").items():
            place = (f"agent {quoted(agent)}",)
            if not isinstance(amount, list | tuple):
                yield place, agent, resource, None, amount
                continue
            if len(amount) != model.horizon:
                raise InputError(
                    f"a list for {quoted(resource)} must have one amount for each step of a horizon", *place
                )
            yield from ((place, agent, resource, step, each) for step, each in enumerate(amount))


def _table_entries(table: InputTable, model: Auction) -> Iterator[_Entry]:
    """From rows of agent, resource and amount, or from a column for each resource."""
    agents, steps = respelt(table.names("agent"), model.agents), steps_in(table)
    if "resource" in table:
        amounts = table.numbers("amount").tolist() if "amount" in table else [1.0] * len(table)
        for row, resource in enumerate(respelt(table.names("resource"), model.resources)):
            yield (table.place(row),), agents[row], resource, steps[row], amounts[row]
        return
    columns = {at: name_meant(table.headings[at], model.resources) for at in table.others}
    for at, name in columns.items():
        if name is None and has_numbers(table, at):
            with located("the header has no column 'resource', so each column of numbers stands for one"):
                raise unknown("resource", table.headings[at], model.resources)
    if not any(columns.values()):
        raise InputError("the table needs the columns 'resource' and 'amount', or one for each resource", "the header")
    for at, name in columns.items():
        for row, amount in enumerate(table.numbers(at, blank=0).tolist()) if name else ():
            if name and amount:
                yield (table.place(row, at),), agents[row], name, steps[row], amount


def steps_in(table: InputTable) -> list[int | None]:
    """The column `step`, with None for a row that holds in every step."""
    steps: list[int | None] = [None] * len(table)
    for row, step in enumerate(table.numbers("step", blank=math.inf).tolist()) if "step" in table else ():
        if step != math.inf:
            with located(table.place(row, "step")):
                steps[row] = as_count(int(step) if step.is_integer() else step, "the step", 0)
    return steps


def best_uses(
    model: Auction, agents: Mapping[str, OpenAgent], bundles: Mapping[str, Bundle], solve: Callable[..., AuctionResult]
) -> tuple[dict[str, AgentOutcome], list[str]]:
    """Each agent's best plan with its bundle alone, and the agents whose plans are not proved to be the best."""
    keys = {name: (id(agent), *sorted(bundles[name].items())) for name, agent in agents.items()}
    if (solves := len(set(keys.values()))) > MOST_OWN_SOLVES:
        raise TooLargeError(
            f"{solves:,} different agents would each be solved with their bundle, and the limit is {MOST_OWN_SOLVES:,}"
        )
    solved: dict[object, tuple[AgentOutcome, bool]] = {}
    for name, key in keys.items():
        if key not in solved:
            with located(f"agent {quoted(name)}"):
                solved[key] = _best_use(model, agents[name], bundles[name], solve)
    return {name: solved[key][0] for name, key in keys.items()}, [
        name for name, key in keys.items() if not solved[key][1]
    ]


def _best_use(
    model: Auction, agent: OpenAgent, bundle: Bundle, solve: Callable[..., AuctionResult]
) -> tuple[AgentOutcome, bool]:
    """The copies of a counted agent share its bundle equally."""
    copies = count_of(agent)
    resources = {
        name: replace(each, supply=(np.array(bundle.get(name, 0.0)) / copies).tolist(), risk=None, reserve=0)
        for name, each in model.resources.items()
    }
    one = replace(agent, count=1) if isinstance(agent, Agent) and copies > 1 else agent
    alone = Auction(resources, {"alone": one}, horizon=model.horizon, minimize=model.minimize, sharing="booked")
    result = solve(alone, payments=False)
    if not result.agents:
        raise InputError("has no plan that keeps within its bundle, and must be served")
    return times(result.agents["alone"], copies), result.status is Status.OPTIMAL


def count_of(agent: OpenAgent) -> int:
    return agent.count if isinstance(agent, Agent) else 1


def breaches_of(model: Auction, agents: Mapping[str, OpenAgent], bundles: Mapping[str, Bundle]) -> Iterator[str]:
    """A sentence for each supply and capacity that the bundles pass."""
    for name, resource in model.resources.items():
        given = sum((np.array(bundle[name]) for bundle in bundles.values() if name in bundle), np.zeros(()))
        given, supply = np.broadcast_arrays(np.atleast_1d(given), resource.supply)
        if (over := exceeds(given, supply)).any():
            at = int(over.argmax())
            when = f" in step {at}" if resource.per_step and model.horizon else ""
            yield f"It takes {given[at]:,.6g} of {name}{when}, and the supply is {supply[at]:,.6g}."
    for name, agent in agents.items():
        for capacity, limit in agent.capacity.items():
            costs = (
                np.sum(amount) * model.resources[each].costs.get(capacity, 0) for each, amount in bundles[name].items()
            )
            if exceeds(load := math.fsum(costs) / count_of(agent), limit):
                yield f"What {name} gets takes {load:,.6g} of its {capacity}, and it has {limit:,.6g}."


def exceeds(amount: Any, limit: Any) -> Any:
    """By more than an amount that was rounded for a table may."""
    return amount > limit * (1 + RESULT_AGREEMENT)
