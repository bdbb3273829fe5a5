"""What follows a search among ALPs, whose objectives overrate every bundle: a tighter bound and a better allocation."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from distmech.auction.agents.factored.alp import ALP
from distmech.auction.agents.factored.bid import FactoredBid
from distmech.auction.agents.factored.iteration import PolicyIteration
from distmech.auction.agents.factored.local import local_alp, local_bound, within_reach
from distmech.auction.agents.factored.process import Process
from distmech.auction.agents.factored.ranking import earns_as_much, is_ranked, ranked
from distmech.auction.model import Resource
from distmech.optimize.running import Clock
from distmech.optimize.search import Stopped

if TYPE_CHECKING:
    from distmech.auction.winner_determination import WinnerDetermination


def refine(search: WinnerDetermination, agents: Sequence[object], bound: float, payments: bool) -> tuple[float, bool]:
    """As `CommittedBid.refine` describes."""
    # Under a risk, the agents' own bounds hold only for the limits of this one search.
    if not any(bid.risk for bid in search.instance.bids):
        bound = min(bound, tighter_bound(search))
    return bound, rank_by_worth(search, agents, payments=payments)


def tighter_bound(search: WinnerDetermination) -> float:
    """The sum of what each agent could earn with no rival for what is held."""
    pricing, resources, monitor = search.pricing, search.instance.linking.resources, search.monitor
    if not (search.outcomes and all(oracle.bounding for oracle in pricing.oracles)):
        return math.inf
    most, consuming, together = pricing.most.tolist(), dict[int, ALP](), math.inf
    with contextlib.suppress(Stopped):
        for agent, bid in enumerate(search.instance.bids):
            if (
                not isinstance(bid.model, FactoredBid)
                or bid.model.alp.basis.count == bid.model.alp.process.agent.states
            ):
                continue
            monitor.tick()
            if not (process := bid.model.alp.process).consumables:
                most[agent] = min(most[agent], _bound_alone(process, resources, monitor))
            elif (alp := local_alp(process)) is not None:
                consuming[agent] = alp
        if consuming:
            together = local_bound(list(consuming.values()), resources, monitor)
    together = min(together, math.fsum(most[agent] for agent in consuming))
    return pricing.charged(math.fsum([together, *(each for agent, each in enumerate(most) if agent not in consuming)]))


def _bound_alone(process: Process, resources: Mapping[str, Resource], clock: Clock) -> float:
    """For an agent that consumes nothing."""
    if is_ranked(process.agent):
        with contextlib.suppress(np.linalg.LinAlgError):
            return PolicyIteration(process, clock.tick).bound(within_reach(process, resources))
    return math.inf if (alp := local_alp(process)) is None else local_bound([alp], resources, clock)


def rank_by_worth(search: WinnerDetermination, agents: Sequence[object], *, payments: bool) -> bool:
    """If all the agents' policies can be found exactly, replace the search's outcomes by those that exchanges reach,
    which have their payments. It says whether it did."""
    listed = [agent for agent in agents if is_ranked(agent)]
    if len(listed) < len(agents) or not search.outcomes:
        return False
    bundles, resources = [each.bundle for each in search.outcomes], search.instance.linking.resources
    found = ranked(
        listed, resources, bundles, search.monitor.tick, payments=payments, seconds=search.monitor.seconds_left
    )
    search.stopped |= search.monitor.stop is not None
    if found is None or not earns_as_much(found.outcomes, search.outcomes):
        return False
    search.outcomes, search.prices = found
    return True
