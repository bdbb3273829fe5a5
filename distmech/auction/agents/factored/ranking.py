"""After the ALPs have chosen an allocation: a better one by what the policies earn, and its payments."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeGuard

import numpy as np

from distmech.auction.agents.factored.exchanges import Exchanges
from distmech.auction.agents.factored.flat import MOST_STATES
from distmech.auction.agents.factored.model import FactoredAgent
from distmech.auction.agents.factored.process import Process
from distmech.auction.agents.factored.valuation import Valuation, ValuedAllocation, valued
from distmech.auction.model import AgentOutcome, Resource
from distmech.core.arrays import Floats
from distmech.core.tolerances import RANKING_GAIN, SUPPLY_ROOM
from distmech.optimize.grace import Grace
from distmech.optimize.running import Deadline
from distmech.optimize.search import Stopped

_MOST_PAIRS = 100_000
"""Of a state and an action, in an agent whose policies are found exactly. Each plan keeps a table of that size."""


class Ranked(NamedTuple):
    """The outcomes have payments if those were asked for. `prices` are those of the divisible consumables."""

    outcomes: list[AgentOutcome]
    prices: dict[str, float]


def is_ranked(agent: object) -> TypeGuard[FactoredAgent]:
    """Whether it wants the best policy, and its states can be listed."""
    if not (isinstance(agent, FactoredAgent) and (agent.alp, agent.policy) == ("dual", "best")):
        return False
    return agent.states <= MOST_STATES and agent.states * len(agent.actions) <= _MOST_PAIRS


def ranked(
    agents: Sequence[FactoredAgent],
    resources: Mapping[str, Resource],
    bundles: Sequence[Mapping[str, float]],
    tick: Callable[[], None],
    *,
    payments: bool,
    seconds: float = math.inf,
) -> Ranked | None:
    """The best allocation that exchanges reach from these `bundles`. The payments get half of the `seconds`.

    None if it is stopped too early, or if the numbers are too delicate: its policies, evaluated anew, must fit.
    """
    supply = np.array([each.supply for each in resources.values()], float)
    is_whole = np.array([not each.consumable or bool(each.lots) for each in resources.values()], bool)
    with contextlib.suppress(Stopped, np.linalg.LinAlgError):
        tick()
        valuations = [Valuation(Process(agent), resources, tick) for agent in agents]
        if (start := valued(valuations, _table(bundles, resources) * is_whole, supply)) is None:
            return None
        best, amounts = _improved(valuations, supply, start, tick, seconds / (1 + payments)), None
        if payments:
            best, amounts = _charged(valuations, supply, best, tick, seconds / 2)
        grace = Grace(tick)
        found = [own.outcome(share.mixture, grace.tick) for own, share in zip(valuations, best.shares, strict=True)]
        if _fit(agents, resources, found):
            prices = {name: float(best.prices[at]) for at, name in enumerate(resources) if not is_whole[at]}
            return Ranked(
                [replace(each, payment=amounts[at] if amounts else None) for at, each in enumerate(found)], prices
            )
    return None


def best_within(
    agent: FactoredAgent, resources: Mapping[str, Resource], bundle: Mapping[str, float], tick: Callable[[], None]
) -> AgentOutcome | None:
    """The best that one agent can do with a bundle."""
    own = {name: replace(each, supply=bundle.get(name, 0)) for name, each in resources.items()}
    found = ranked([agent], own, [bundle], tick, payments=False)
    return None if found is None else found.outcomes[0]


def _improved(
    agents: Sequence[Valuation], supply: Floats, start: ValuedAllocation, tick: Callable[[], None], seconds: float
) -> ValuedAllocation:
    deadline = Deadline(seconds)

    def tick_both() -> None:
        tick()
        deadline.tick()

    search = Exchanges(agents, supply, start, tick_both)
    with contextlib.suppress(Stopped, np.linalg.LinAlgError):
        search.run()
    return search.best


def _charged(
    agents: list[Valuation], supply: Floats, best: ValuedAllocation, tick: Callable[[], None], seconds: float
) -> tuple[ValuedAllocation, list[float]]:
    """VCG's rule, by the same search without each agent. One that the others do better without gets nothing."""
    without: dict[int, ValuedAllocation] = {}
    with contextlib.suppress(Stopped):
        for agent in range(len(agents)) if len(agents) > 1 else ():
            others, start = agents[:agent] + agents[agent + 1 :], _leaving_out(best, agent)
            freed = valued(others, start.bundles, supply, start, start.value)
            start = max(freed or start, start, key=lambda each: each.value)
            without[agent] = _improved(others, supply, start, tick, seconds / len(agents))
        for agent, found in without.items():
            whole = valued(agents, np.insert(found.bundles, agent, 0, axis=0), supply, best, best.value)
            if whole is not None and whole.value > best.value + best.noise:
                best = whole
    amounts = []
    for agent in range(len(agents)):
        kept = _leaving_out(best, agent)
        # What the others have is an allocation without the agent too.
        amounts.append(max(without.get(agent, kept).value, kept.value) - kept.value + 0.0)
    return best, amounts


def _leaving_out(allocation: ValuedAllocation, agent: int) -> ValuedAllocation:
    shares = allocation.shares[:agent] + allocation.shares[agent + 1 :]
    return allocation._replace(bundles=np.delete(allocation.bundles, agent, axis=0), shares=shares)


def _table(bundles: Sequence[Mapping[str, float]], resources: Mapping[str, Resource]) -> Floats:
    return np.array([[each.get(name, 0) for name in resources] for each in bundles], float)


def _fit(agents: Sequence[FactoredAgent], resources: Mapping[str, Resource], outcomes: list[AgentOutcome]) -> bool:
    for agent, outcome in zip(agents, outcomes, strict=True):
        amounts = {name: outcome.use.get(name, n) for name, n in outcome.bundle.items()}
        for capacity, limit in agent.capacity.items():
            if sum(resources[name].costs.get(capacity, 0) * n for name, n in amounts.items()) > limit * SUPPLY_ROOM:
                return False
    taken = _table([each.bundle for each in outcomes], resources).sum(axis=0)
    return all(n <= each.supply * SUPPLY_ROOM for n, each in zip(taken, resources.values(), strict=True))


def earns_as_much(found: Sequence[AgentOutcome], before: Sequence[AgentOutcome]) -> bool:
    values = [each.value for each in before]
    return math.fsum(each.value for each in found) >= math.fsum(values) - 2 * RANKING_GAIN * sum(map(abs, values))
