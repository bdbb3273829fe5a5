"""Whether a result belongs to an auction, and runs of its policies: what each agent earns, and what all of them use.

Agents do not affect each other once they have their bundles. So each kind of agent is run apart, and every measure is
a sum of their own measures and of constants, such as a listed bid's value.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.views import AuctionViews
from distmech.auction.model import Auction, AuctionResult, OpenAgent
from distmech.auction.periods.ordinary import is_dispatched
from distmech.core.arrays import Floats, Sparse
from distmech.core.errors import InputError, located, quoted
from distmech.core.tolerances import RESULT_AGREEMENT
from distmech.output.comparison import Alternative, PairedExperiment
from distmech.output.experiment import Experiment, Measure, check_names

_Key = tuple[str, str | None, str | None]
"""The topic, agent and name of one agent's own measure. Without an agent, it is of all those that were run."""
_OWN_TOPICS = ("value", "use", "needs")
_STANDARD_ERRORS = 2
"""How far a planned value that was itself simulated may be off, for an interval of about 95%."""


class _Sum(NamedTuple):
    measure: Measure
    terms: Mapping[Any, float]
    """By `_Key`, or by the place of a measure that is a total already."""
    constant: float = 0.0


def check(model: Auction, result: AuctionResult) -> None:
    """Bundles must fit the supply and policies their bundles, and each policy must earn what the result says."""
    _check_terms(model, result)
    views = AuctionViews(model, result)
    check_names("agent", views.agents, result.agents)
    for resource in result.prices:
        _check_resource(model, resource)
    # A large table of agents has few different ones, which share their outcomes.
    different = {(id(agent), id(result.agents[name])): name for name, agent in reversed(list(views.agents.items()))}
    for name in reversed(different.values()):
        outcome = result.agents[name]
        with located(f"agent {quoted(name)}"):
            for resource in *outcome.bundle, *outcome.use, *outcome.schedule:
                _check_resource(model, resource)
            views.of[name].check(name)
    for resource, amount in given_out(model, result).items():
        if amount > (supply := model.resources[resource].supply) + RESULT_AGREEMENT * max(supply, 1):
            raise InputError(f"it gives out {amount:g} of {quoted(resource)}, and the supply is {supply:g}")
    for kind in views.kinds:
        kind.check_together()


def _check_resource(model: Auction, name: str) -> None:
    if name not in model.resources:
        raise InputError(f"resource {quoted(name)} is in the result but not in the scenario")


def _check_terms(model: Auction, result: AuctionResult) -> None:
    """The result must have been solved for the same steps, sharing and supply in each step."""
    per_step = {name: each.supply for name, each in model.resources.items() if each.per_step}
    if result.minimize != model.minimize:
        raise InputError("one of the two has costs, under `minimize`, and the other has rewards")
    for key, own, other in (
        ("horizon", result.horizon, model.horizon),
        ("sharing", result.sharing, model.sharing if per_step else None),
    ):
        if own != other:
            hint = f"; give --{key} {own}, as to `solve`" if own and (other or key == "horizon") else ""
            raise InputError(f"its {key} is {own or 'none'}, and the scenario's is {other or 'none'}{hint}")
    check_names("per-step resource", per_step, result.supply)
    for name, supply in per_step.items():
        expected = np.broadcast_to(supply, model.horizon or 1)
        if any(len(each) != len(expected) for each in (result.supply[name], result.use.get(name, expected))):
            raise InputError(f"its figures for {quoted(name)} are not one for each step")
        if (differs := expected != result.supply[name]).any():
            step = int(differs.argmax())
            amounts = (
                f"{result.supply[name][step]:g} of {quoted(name)} in step {step}, and the supply is {expected[step]:g}"
            )
            raise InputError(f"it was solved for {amounts}")


def given_out(model: Auction, result: AuctionResult) -> dict[str, float]:
    """How much of each held or consumable resource is in the bundles."""
    given = {name: 0.0 for name, each in model.resources.items() if not each.per_step}
    for outcome in result.agents.values():
        for resource, amount in outcome.bundle.items():
            if resource in given:
                given[resource] += amount
    return given


def prepare(model: Auction, result: AuctionResult, steps: int | None) -> Experiment:
    """Values, the use of each resource, and each allotment and capacity that consumables may overrun."""
    model._open_agents("a simulation")  # A private agent cannot be run here.
    views = AuctionViews(model, result)
    parts = [part for kind in views.kinds for part in kind.experiments(steps)]
    measured = [measure for part in parts for measure in part.measures]
    column: dict[_Key | int, int] = {}
    own: dict[_Key, None] = {}
    totals = []
    for at, each in enumerate(measured):
        if each.topic in _OWN_TOPICS and each.step is None:
            column[key := (each.topic, each.agent, each.name)] = at
            own[key] = None
        else:
            column[at] = at
            totals.append(_Sum(replace(each, slack=0), {at: 1}))
    sums = [*_values(result, views, own), *_resources(model, views, own), *_limits(model, result, views, own)]
    notes = [*_notes(model, sums), *(note for kind in views.kinds for note in kind.notes())]
    if result.unsold_value:
        notes.append("Beside the agents' values, the total counts what is unsold at its reserve price.")
    sums += totals

    # The matrix that turns the agents' own measures into the sums.
    entries = [(at, column[key], times) for at, each in enumerate(sums) for key, times in each.terms.items()]
    rows, columns, factors = np.array(entries).reshape(-1, 3).T
    mix = sp.csr_array((factors, (rows.astype(int), columns.astype(int))), (len(sums), len(measured)))
    slacks = abs(mix) @ np.array([measure.slack for measure in measured])
    longest = max((part.steps for part in parts), default=1)
    notes += dict.fromkeys(note for part in parts for note in part.notes)
    return Experiment(
        measures=[replace(each.measure, slack=each.measure.slack + s) for each, s in zip(sums, slacks, strict=True)],
        draw=functools.partial(_draw, parts, mix, np.array([each.constant for each in sums])),
        steps=longest,
        width=sum(part.width for part in parts) + len(sums) // longest,
        notes=tuple(notes),
        exact=all(part.exact for part in parts),
        minimize=model.minimize,
        effort=max((part.effort for part in parts), default=1),
        fewest_runs=min((part.fewest_runs for part in parts), default=Experiment.fewest_runs),
    )


def compare(model: Auction, result: AuctionResult, alternative: Alternative, steps: int | None) -> PairedExperiment:
    """Its modules are loaded only when they are needed."""
    from distmech.auction.comparing import experiment

    return experiment.prepare(model, result, alternative, steps)


def _draw(
    parts: Sequence[Experiment], mix: Sparse, constants: Floats, runs: int, random: np.random.Generator
) -> Floats:
    own = np.vstack([np.zeros((0, runs)), *(part.draw(runs, random) for part in parts)])
    return np.asarray(mix @ own + constants[:, None])


def _values(result: AuctionResult, views: AuctionViews, keys: Collection[_Key]) -> list[_Sum]:
    """An agent that is not run earns its value every time. Runs measure rewards, which may have to become costs."""
    sign = -1 if result.minimize else 1
    total = Measure("value", planned=result.value, slack=_STANDARD_ERRORS * (result.value_error or 0))
    terms = {key: sign for key in keys if key[0] == "value"}
    unmeasured = (name for name in views.agents if ("value", name, None) not in keys)
    fixed = math.fsum(result.agents[name].value for name in unmeasured if not views.of[name].is_in_total(name))
    sums = [_Sum(total, terms, fixed + sign * (result.unsold_value or 0.0))]
    for name in () if ("value", None, None) in keys else views.agents:
        outcome, key = result.agents[name], ("value", name, None)
        slack = _STANDARD_ERRORS * (outcome.value_error or 0)
        measure = Measure("value", agent=name, planned=outcome.value, slack=slack)
        sums.append(_Sum(measure, {key: sign}) if key in keys else _Sum(measure, {}, outcome.value))
    return sums


def _resources(model: Auction, views: AuctionViews, keys: Collection[_Key]) -> Iterator[_Sum]:
    terms: dict[str | None, dict[_Key, float]] = {name: {} for name in model.resources}
    for key in keys:
        terms.setdefault(key[2], {})[key] = 1
    planned, fixed = dict.fromkeys(model.resources, 0.0), dict.fromkeys(model.resources, 0.0)
    for name in views.agents:
        for resource, amount in views.of[name].fixed_use(name).items():
            fixed[resource] += amount
        for resource, amount in views.of[name].expected_use(name).items():
            planned[resource] += amount
    for name, each in model.resources.items():
        topic, expected = ("consumable", planned[name]) if each.consumable else ("held resource", None)
        # A dispatcher's stock counts plain amounts, and its planned use was itself simulated.
        expected = None if is_dispatched(model) else expected
        if not each.per_step:
            measure = Measure(topic, name=name, planned=expected, limit=each.supply, risk=each.risk)
            yield _Sum(measure, terms[name], fixed[name])


def _limits(model: Auction, result: AuctionResult, views: AuctionViews, keys: Collection[_Key]) -> Iterator[_Sum]:
    agents = {name: agent for name, agent in views.agents.items() if isinstance(agent, OpenAgent)}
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
            elif (use := outcome.use.get(resource)) and not is_dispatched(model):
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


def _notes(model: Auction, sums: Sequence[_Sum]) -> Iterator[str]:
    topics = {each.measure.topic for each in sums if each.terms}
    if "held resource" in topics:
        yield "A run's use of a held resource is the most that each agent needed at once, summed over the agents."
    if "consumable" in topics and not is_dispatched(model):
        yield "Limits on consumables hold on average, or with the risk allowed, so single runs may overrun them."
