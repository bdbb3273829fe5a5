"""Whether a result belongs to an auction, and runs of its policies: what each agent earns, and what all of them use.

Agents do not affect each other once they have their bundles. So each kind of agent is run apart, and every measure is
a sum of their own measures and of constants, such as a listed bid's value.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.views import AuctionViews
from distmech.auction.model import Auction, AuctionResult
from distmech.core.arrays import Floats, Sparse
from distmech.core.errors import InputError, located, quoted
from distmech.core.tolerances import RESULT_AGREEMENT
from distmech.output.experiment import Experiment, Measure, check_names

_Key = tuple[str, str | None, str | None]
"""The topic, agent and name of one agent's own measure."""
_STANDARD_ERRORS = 2
"""How far a planned value that was itself simulated may be off, for an interval of about 95%."""


class _Sum(NamedTuple):
    measure: Measure
    terms: Mapping[_Key, float]
    constant: float = 0.0


def check(model: Auction, result: AuctionResult) -> None:
    """Bundles must fit the supply and policies their bundles, and each policy must earn what the result says."""
    check_names("agent", model.agents, result.agents)
    views = AuctionViews(model, result)
    for name in model.agents:
        outcome = result.agents[name]
        with located(f"agent {quoted(name)}"):
            for resource in *outcome.bundle, *outcome.use, *result.prices:
                if resource not in model.resources:
                    raise InputError(f"resource {quoted(resource)} is in the result but not in the scenario")
            views.of[name].check(name)
    for resource, amount in given_out(model, result).items():
        if amount > (supply := model.resources[resource].supply) + RESULT_AGREEMENT * max(supply, 1):
            raise InputError(f"it gives out {amount:g} of {quoted(resource)}, and the supply is {supply:g}")
    for kind in views.kinds:
        kind.check_together()


def given_out(model: Auction, result: AuctionResult) -> dict[str, float]:
    """How much of each resource is in the bundles."""
    given = dict.fromkeys(model.resources, 0.0)
    for outcome in result.agents.values():
        for resource, amount in outcome.bundle.items():
            given[resource] += amount
    return given


def prepare(model: Auction, result: AuctionResult, steps: int | None) -> Experiment:
    """Values, the use of each resource, and each allotment and capacity that consumables may overrun."""
    model._open_agents("a simulation")  # A private agent cannot be run here.
    views = AuctionViews(model, result)
    parts = [part for kind in views.kinds for part in kind.experiments(steps)]
    measured = [measure for part in parts for measure in part.measures]
    column = {(each.topic, each.agent, each.name): at for at, each in enumerate(measured)}
    sums = [*_values(model, result, column), *_resources(model, views, column), *_limits(model, result, views, column)]

    # The matrix that turns the agents' own measures into the sums.
    entries = [(at, column[key], times) for at, each in enumerate(sums) for key, times in each.terms.items()]
    rows, columns, factors = np.array(entries).reshape(-1, 3).T
    mix = sp.csr_array((factors, (rows.astype(int), columns.astype(int))), (len(sums), len(measured)))
    slacks = abs(mix) @ np.array([measure.slack for measure in measured])
    longest = max((part.steps for part in parts), default=1)
    notes = [*_notes(sums), *(note for kind in views.kinds for note in kind.notes())]
    notes += dict.fromkeys(note for part in parts for note in part.notes)
    return Experiment(
        measures=[replace(each.measure, slack=each.measure.slack + s) for each, s in zip(sums, slacks, strict=True)],
        draw=functools.partial(_draw, parts, mix, np.array([each.constant for each in sums])),
        steps=longest,
        width=sum(part.width for part in parts) + len(sums) // longest,
        notes=tuple(notes),
    )


def _draw(
    parts: Sequence[Experiment], mix: Sparse, constants: Floats, runs: int, random: np.random.Generator
) -> Floats:
    own = np.vstack([np.zeros((0, runs)), *(part.draw(runs, random) for part in parts)])
    return np.asarray(mix @ own + constants[:, None])


def _values(model: Auction, result: AuctionResult, keys: Collection[_Key]) -> list[_Sum]:
    """An agent that is not run earns its value every time."""
    sums = []
    for name in model.agents:
        outcome, key = result.agents[name], ("value", name, None)
        slack = _STANDARD_ERRORS * (outcome.value_error or 0)
        measure = Measure("value", agent=name, planned=outcome.value, slack=slack)
        sums.append(_Sum(measure, {key: 1}) if key in keys else _Sum(measure, {}, outcome.value))
    total = Measure("value", planned=result.value, slack=_STANDARD_ERRORS * (result.value_error or 0))
    fixed = sum(each.constant for each in sums) + (result.unsold_value or 0.0)
    return [_Sum(total, {key: 1 for each in sums for key in each.terms}, fixed), *sums]


def _resources(model: Auction, views: AuctionViews, keys: Collection[_Key]) -> Iterator[_Sum]:
    terms: dict[str | None, dict[_Key, float]] = {name: {} for name in model.resources}
    for key in keys:
        terms.setdefault(key[2], {})[key] = 1
    planned, fixed = dict.fromkeys(model.resources, 0.0), dict.fromkeys(model.resources, 0.0)
    for name in model.agents:
        for resource, amount in views.of[name].fixed_use(name).items():
            fixed[resource] += amount
        for resource, amount in views.of[name].expected_use(name).items():
            planned[resource] += amount
    for name, each in model.resources.items():
        topic, expected = ("consumable", planned[name]) if each.consumable else ("held resource", None)
        yield _Sum(Measure(topic, name=name, planned=expected, limit=each.supply), terms[name], fixed[name])


def _limits(model: Auction, result: AuctionResult, views: AuctionViews, keys: Collection[_Key]) -> Iterator[_Sum]:
    agents = model._open_agents("a simulation")
    consumed: dict[str, list[str]] = {}
    for topic, name, resource in keys:
        if topic == "use" and name is not None and resource is not None:
            consumed.setdefault(name, []).append(resource)
    for name, resources in consumed.items():
        agent, outcome = agents[name], result.agents[name]
        for resource in resources:
            if model.resources[resource].lots and (lot := outcome.bundle.get(resource)):
                measure = Measure("lot", name=resource, agent=name, planned=outcome.use.get(resource, 0), limit=lot)
                yield _Sum(measure, {("use", name, resource): 1})
            elif use := outcome.use.get(resource):
                yield _Sum(Measure("consumption", name=resource, agent=name, planned=use), {("use", name, resource): 1})
        for capacity, limit in agent.capacity.items():
            if costs := {r: cost for r in resources if (cost := model.resources[r].costs.get(capacity))}:
                held, expected = load_on(capacity, name, views)
                risk = views.of[name].allowed_risk(name).get(capacity)
                measure = Measure(
                    "capacity", name=capacity, agent=name, planned=held + expected, limit=limit, risk=risk
                )
                yield _Sum(measure, {("use", name, resource): cost for resource, cost in costs.items()}, held)


def load_on(capacity: str, agent: str, views: AuctionViews) -> tuple[float, float]:
    """What an agent's held resources take of a capacity, and what its consumables are expected to."""
    own = views.of[agent]

    def load(amounts: Mapping[str, float]) -> float:
        return math.fsum(amount * own.resources[name].costs.get(capacity, 0) for name, amount in amounts.items())

    return load(own.held(agent)), load(own.expected_use(agent))


def _notes(sums: Sequence[_Sum]) -> Iterator[str]:
    topics = {each.measure.topic for each in sums if each.terms}
    if "held resource" in topics:
        yield "A run's use of a held resource is the most that each agent needed at once, summed over the agents."
    if "consumable" in topics:
        yield "Limits on consumables hold on average, or with the risk allowed, so single runs may overrun them."
