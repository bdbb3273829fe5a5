"""The bid of an agent that plans on its own, bundle by bundle: a menu of finished and confirmed plans."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace

from distmech.auction.agents.listed.menus import MenuBid, menu_bid
from distmech.auction.agents.tabular.flows import flow_bid
from distmech.auction.agents.tabular.model import Agent
from distmech.auction.model import AgentOutcome, Resource
from distmech.auction.risk.own_plan import OwnPlanner
from distmech.auction.risk.space import PolicySpace
from distmech.auction.risk.totals import Steps
from distmech.core.errors import TooLargeError
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.optimize.search import Stopped

MOST_BUNDLES = 32
MOST_PAIRS = 20_000
MOST_DETERMINISTIC_COLUMNS = 5000
"""Larger agents are refused, as every plan on the menu takes a search and simulations of its own."""
_PORTIONS = (1, 0.75, 0.5, 0.25)
"""Against rivals, it plans for these shares of what its best plan for a bundle uses."""


class Menu:
    """The plans are numbered. Each is the same whenever it is made, unless `tick` cuts its search short."""

    def __init__(self, agent: Agent, resources: Mapping[str, Resource], alone: bool, seed: int) -> None:
        _check_size(agent)
        self._bid = flow_bid(agent)
        self._steps = Steps.of(agent)
        self._bundles = _bundles(agent, resources, alone)
        self._resources, self._alone, self._seed = resources, alone, seed
        self._made: dict[int, AgentOutcome] = {}

    def bid(self, tick: Callable[[], None], *, repeatable: bool = False) -> MenuBid:
        """After a stop, the menu has the plans that were made. If they must be `repeatable`, none is cut short, and
        each gives its number as its `bid`."""
        self.plan(0, (lambda: None) if repeatable else tick)
        with contextlib.suppress(Stopped):
            for best in range(1, 1 + len(self._bundles) * len(_PORTIONS), len(_PORTIONS)):
                for number in range(best, best + len(_PORTIONS)):
                    if number == best or (not self._alone and max(self._made[best].use.values(), default=0) > 0):
                        tick()
                        self.plan(number, (lambda: None) if repeatable else tick)
        plans = [replace(plan, bid=number) if repeatable else plan for number, plan in self._made.items()]
        return menu_bid(plans, {}, complete=False)

    def plan(self, number: int, tick: Callable[[], None] = lambda: None) -> AgentOutcome:
        """Plan 0 takes nothing."""
        if number not in self._made:
            resources = self._resources
            bundle, portion = divmod(number - 1, len(_PORTIONS))
            held = self._bundles[bundle] if number else {}
            most = dict.fromkeys(self._bid.uses, 0.0)
            for name in most if number else ():
                # A bundle's first plan may use the whole supply, and the others a portion of what that plan uses.
                whole = max(self.plan(number - portion).use.get(name, 0), 0) if portion else resources[name].supply
                most[name] = _fitted(resources[name], _PORTIONS[portion] * whole)
            space = PolicySpace.of(self._bid, resources, held, most)
            self._made[number] = OwnPlanner(space, self._steps, resources, held, self._seed, tick).outcome()
        return self._made[number]


def _fitted(resource: Resource, amount: float) -> float:
    """The amount, or with lots the largest lot within it."""
    return max((lot for lot in resource.lots if lot <= amount * SUPPLY_ROOM), default=0.0) if resource.lots else amount


def _bundles(agent: Agent, resources: Mapping[str, Resource], alone: bool) -> list[dict[str, float]]:
    """Every bundle of held resources that fits and is what some actions need. Without rivals, one that weighs on no
    capacity is always worth holding."""

    def fits(bundle: Mapping[str, float]) -> bool:
        return all(n <= resources[name].supply * SUPPLY_ROOM for name, n in bundle.items()) and all(
            sum(resources[name].costs.get(capacity, 0) * n for name, n in bundle.items()) <= limit * SUPPLY_ROOM
            for capacity, limit in agent.capacity.items()
        )

    def joined(*bundles: Mapping[str, float]) -> dict[str, float]:
        names = sorted({name for bundle in bundles for name, n in bundle.items() if n})
        return {name: max(bundle.get(name, 0) for bundle in bundles) for name in names}

    need_sets = [needs for needs in agent._need_sets.values() if fits(needs)]
    weightless = [
        need_set
        for need_set in need_sets
        if not any(resources[r].costs.get(c) for r, c in itertools.product(need_set, agent.capacity))
    ]
    bundles = [joined(*weightless) if alone else {}]
    for need_set in need_sets:
        for larger in [joined(bundle, need_set) for bundle in bundles]:
            bundles += [larger] if larger not in bundles and fits(larger) else []
        if len(bundles) > MOST_BUNDLES:
            raise TooLargeError(
                f"it would plan for each of more than {MOST_BUNDLES} bundles of held resources, which is the limit; "
                "give it fewer needs, or use a risk with `risk_method: markov`"
            )
    return bundles[::-1]


def _check_size(agent: Agent) -> None:
    pairs = len(agent.mdp.pair_action)
    totals = len(agent.risk) + (bool(agent.utility) or agent.target is not None)
    flows = 1 + totals * agent.moments * (agent.moments + 1) // 2
    if agent._by_moments and pairs > MOST_PAIRS:
        raise TooLargeError(f"it has {pairs:,} state-action pairs, and the moment method's limit is {MOST_PAIRS:,}")
    if agent._by_moments and agent.deterministic and pairs * flows > MOST_DETERMINISTIC_COLUMNS:
        raise TooLargeError(
            f"the moment method's MILP would have {pairs * flows:,} columns, and the limit is "
            f"{MOST_DETERMINISTIC_COLUMNS:,}; use fewer `moments`, or a randomised policy"
        )
