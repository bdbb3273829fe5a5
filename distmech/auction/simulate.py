"""Runs of an auction's policies: what each agent earns, and what all of them use.

Agents do not affect each other once they have their bundles. So each sort of agent is run apart, and every measure is
a sum of their own measures and of constants, such as a listed bid's value.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.models import Agent, Bidder
from distmech.auction.agents.tabular.plans import is_average
from distmech.auction.agents.tabular.simulate import experiment_of, stops
from distmech.auction.model import AgentOutcome, Auction, AuctionResult
from distmech.auction.result_checks import check as check
from distmech.auction.result_checks import factored, plans_of
from distmech.core.arrays import Floats, Sparse
from distmech.output.experiment import Experiment, Measure

_Key = tuple[str, str | None, str | None]
"""The topic, agent and name of one agent's own measure."""


class _Sum(NamedTuple):
    measure: Measure
    terms: Mapping[_Key, float]
    constant: float = 0.0


def prepare(model: Auction, result: AuctionResult, steps: int | None) -> Experiment:
    """Values, the use of each resource, and each allotment and capacity that consumables may overrun."""
    agents, plans = model._open_agents("a simulation"), plans_of(model, result)
    parts = [] if plans is None else [experiment_of(plans, steps)]
    for name, agent in agents.items():
        if not isinstance(agent, Agent | Bidder):
            own = factored().prepare(agent, result.agents[name], steps)
            parts.append(replace(own, measures=[replace(measure, agent=name) for measure in own.measures]))
    measured = [measure for part in parts for measure in part.measures]
    column = {(each.topic, each.agent, each.name): at for at, each in enumerate(measured)}
    sums = [*_values(model, result), *_resources(model, result, list(column)), *_limits(model, result, list(column))]
    entries = [(at, column[key], times) for at, each in enumerate(sums) for key, times in each.terms.items()]
    rows, columns, factors = np.array(entries).reshape(-1, 3).T
    mix = sp.csr_array((factors, (rows.astype(int), columns.astype(int))), (len(sums), len(measured)))
    slacks = abs(mix) @ np.array([measure.slack for measure in measured])
    return Experiment(
        measures=[replace(each.measure, slack=each.measure.slack + s) for each, s in zip(sums, slacks, strict=True)],
        draw=functools.partial(_draw, parts, mix, np.array([each.constant for each in sums])),
        steps=max((part.steps for part in parts), default=1),
        width=sum(part.width for part in parts) + len(sums) // max((part.steps for part in parts), default=1),
        notes=(*_notes(model, sums), *dict.fromkeys(note for part in parts for note in part.notes)),
    )


def _draw(
    parts: Sequence[Experiment], mix: Sparse, constants: Floats, runs: int, random: np.random.Generator
) -> Floats:
    own = np.vstack([np.zeros((0, runs)), *(part.draw(runs, random) for part in parts)])
    return np.asarray(mix @ own + constants[:, None])


def _values(model: Auction, result: AuctionResult) -> list[_Sum]:
    sums = []
    for name, agent in model.agents.items():
        outcome = result.agents[name]
        measure = Measure("value", agent=name, planned=outcome.value, slack=2 * (outcome.value_error or 0))
        listed = isinstance(agent, Bidder)
        sums.append(_Sum(measure, {}, outcome.value) if listed else _Sum(measure, {("value", name, None): 1}))
    total = Measure("value", planned=result.value, slack=2 * (result.value_error or 0))
    return [_Sum(total, {key: 1 for each in sums for key in each.terms}, sum(each.constant for each in sums)), *sums]


def _resources(model: Auction, result: AuctionResult, keys: Sequence[_Key]) -> Iterator[_Sum]:
    """An agent that does not say what it needs in a run, such as one that lists bids, takes all of its bundle."""
    terms: dict[str | None, dict[_Key, float]] = {name: {} for name in model.resources}
    for key in keys:
        terms.setdefault(key[2], {})[key] = 1
    planned, taken = dict.fromkeys(model.resources, 0.0), dict.fromkeys(model.resources, 0.0)
    for name, agent in model.agents.items():
        outcome = result.agents[name]
        for resource, amount in outcome.bundle.items():
            if isinstance(agent, Bidder) or not (isinstance(agent, Agent) or model.resources[resource].consumable):
                taken[resource] += amount
        for resource, amount in (outcome.bundle if isinstance(agent, Bidder) else outcome.use).items():
            planned[resource] += amount
    for name, each in model.resources.items():
        topic, expected = ("consumable", planned[name]) if each.consumable else ("held resource", None)
        yield _Sum(Measure(topic, name=name, planned=expected, limit=each.supply), terms[name], taken[name])


def _limits(model: Auction, result: AuctionResult, keys: Sequence[_Key]) -> Iterator[_Sum]:
    consumed: dict[str, list[str]] = {}
    for topic, name, resource in keys:
        if topic == "use" and name is not None and resource is not None:
            consumed.setdefault(name, []).append(resource)
    for name, resources in consumed.items():
        agent, outcome = model.agents[name], result.agents[name]
        for resource in resources:
            if model.resources[resource].lots and (lot := outcome.bundle.get(resource)):
                measure = Measure("lot", name=resource, agent=name, planned=outcome.use.get(resource, 0), limit=lot)
                yield _Sum(measure, {("use", name, resource): 1})
            elif use := outcome.use.get(resource):
                yield _Sum(Measure("consumption", name=resource, agent=name, planned=use), {("use", name, resource): 1})
        for capacity, limit in getattr(agent, "capacity", {}).items():
            if costs := {r: cost for r in resources if (cost := model.resources[r].costs.get(capacity))}:
                held, expected = load_on(capacity, model, outcome)
                risk = getattr(agent, "risk", {}).get(capacity)
                measure = Measure(
                    "capacity", name=capacity, agent=name, planned=held + expected, limit=limit, risk=risk
                )
                yield _Sum(measure, {("use", name, resource): cost for resource, cost in costs.items()}, held)


def load_on(capacity: str, model: Auction, outcome: AgentOutcome) -> tuple[float, float]:
    """What an agent's held resources take of a capacity, and what its consumables are expected to."""
    held = {name: amount for name, amount in outcome.bundle.items() if not model.resources[name].consumable}
    used = outcome.use if outcome.bid is None else {r: n for r, n in outcome.bundle.items() if r not in held}
    first, second = (
        math.fsum(amount * model.resources[name].costs.get(capacity, 0) for name, amount in amounts.items())
        for amounts in (held, used)
    )
    return first, second


def _notes(model: Auction, sums: Sequence[_Sum]) -> Iterator[str]:
    topics = {each.measure.topic for each in sums if each.terms}
    tabular = [agent for agent in model.agents.values() if isinstance(agent, Agent)]
    if "held resource" in topics:
        yield "A run's use of a held resource is the most that each agent needed at once, summed over the agents."
    if "consumable" in topics:
        yield "Limits on consumables hold on average, or with the risk allowed, so single runs may overrun them."
    if any(map(stops, tabular)):
        yield "Agents with stopping accounting sum plain amounts until a random stop."
    if any(map(is_average, tabular)):
        yield "Agents with the average criterion count per step, leaving out the first quarter of each run."
