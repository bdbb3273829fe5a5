"""What one more and one less of each resource is worth, and why each agent gets what it does, by solving again."""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distmech.auction.agents.kinds import kind_of
from distmech.auction.model import Agent, Auction, AuctionResult, OpenAgent
from distmech.auction.periods.copies import with_copies
from distmech.auction.periods.ordinary import is_dispatched
from distmech.auction.questions import wording
from distmech.auction.questions.shared_search import variant_solver
from distmech.auction.questions.variants import (
    NoBundle,
    Rivalry,
    Variant,
    VariantSolution,
    changed_supply,
)
from distmech.core.answers import AgentExplanation, Explanation, ResourceExplanation
from distmech.core.errors import InputError, unknown
from distmech.core.gate import allowed_gap
from distmech.core.options import Options
from distmech.core.result import Status
from distmech.core.tolerances import RESULT_NOISE
from distmech.runtime import Control, Pool

MOST_AGENTS = 40
"""With more agents than a screen holds, one is explained only if it is asked for."""


class _Difference(NamedTuple):
    amount: float | None = None
    error: float | None = None


def check_explain(auction: Auction, result: AuctionResult, agent: str | None) -> None:
    if not auction.resources:
        raise InputError("the scenario has no resources to explain; `evaluate` gives the values of states and actions")
    if agent is not None and agent not in result.agents:
        raise unknown("agent", agent, result.agents)


def run_explain(
    pool: Pool, control: Control, auction: Auction, result: AuctionResult, agent: str | None, options: Options
) -> Explanation:
    """With an `agent`, only that one and the resources that it asks for."""
    auction = _as_in_result(auction, result)
    notes = []
    if agent is not None:
        agents, resources = [agent], _asked_for(auction, agent)
    elif len(result.agents) > MOST_AGENTS or is_dispatched(auction):
        agents, resources = [], list(auction.resources)
        notes.append("To have an agent explained, name it with --agent, or with agent= in Python.")
    else:
        agents, resources = list(result.agents), list(auction.resources)
    explainer = _Explainer(pool, control, auction, result, options, resources, agents)
    return Explanation(
        value=result.value,
        minimize=auction.minimize,
        resources=explainer.resources(),
        agents=explainer.agents(),
        simulated=explainer.is_simulated,
        notes=(*explainer.notes(), *notes),
    )


def _as_in_result(auction: Auction, result: AuctionResult) -> Auction:
    """With the copies of a counted agent written out, if the result lists them."""
    if auction.agents.keys() == result.agents.keys():
        return auction
    agents = {**auction.agents, **with_copies({n: a for n, a in auction.agents.items() if n not in result.agents})}
    return replace(auction, agents={name: agents[name] for name in result.agents})


def _asked_for(auction: Auction, name: str) -> list[str]:
    agent = auction.agents[name]
    named = {resource for demand in kind_of(agent).demands(agent) for resource in demand.amounts}
    return [resource for resource in auction.resources if resource in named or not isinstance(agent, OpenAgent)]


def _may_bid_separately(auction: Auction) -> bool:
    """Fleets are far quicker for many agents, and a counted agent is explained as a whole."""
    is_counted = any(isinstance(agent, Agent) and agent.count > 1 for agent in auction._distinct_agents().values())
    has_fleets = auction.sharing != "booked" or any(each.consumable for each in auction.resources.values())
    return not is_counted and (len(auction.agents) <= MOST_AGENTS or not has_fleets)


class _Explainer:
    """Making it solves the auction with the other supplies, and again as it is, so that both are found alike."""

    def __init__(
        self,
        pool: Pool,
        control: Control,
        auction: Auction,
        result: AuctionResult,
        options: Options,
        resources: list[str],
        agents: list[str],
    ) -> None:
        self._auction, self._options, self._agents = auction, options, agents
        self._result = result._negated() if result.minimize else result
        supplies = {name: auction.resources[name].supply for name in resources}
        self._more = {name: changed_supply(supply, 1) for name, supply in supplies.items()}
        self._less = {name: changed_supply(supply, -1) for name, supply in supplies.items() if np.max(supply) >= 1}
        expected = 1 + len(self._more) + len(self._less) + len(agents)
        largest = {name: resource.supply for name, resource in auction.resources.items()} | self._more
        separately = bool(agents) and _may_bid_separately(auction)
        self._solver = variant_solver(pool, control, auction, options, largest, expected, separately=separately)
        self._solver.aim_for_payments()
        self.is_simulated = False
        """Whether any value so far was simulated."""
        self._solver.suggest({name: outcome.bundle for name, outcome in result.agents.items()})
        variants = [Variant({name: supply}) for name, supply in (*self._more.items(), *self._less.items())]
        self.whole, *self._with_other_supplies = self._solve([Variant(), *variants])

    def notes(self) -> list[str]:
        notes = []
        if any(resource.per_step for resource in self._auction.resources.values()):
            notes.append("For a resource that is limited in each step, a unit is one in every step.")
        if any(resource.reserve for resource in self._auction.resources.values()):
            notes.append("A unit that stays unsold is worth its reserve price.")
        if self.whole.value is not None and not self.whole.value_error and self._shortfall() > self._allowed_gap():
            notes.append(wording.not_the_best(self._shortfall()))
        return notes

    def resources(self) -> dict[str, ResourceExplanation]:
        solutions = iter(self._with_other_supplies)
        more = {name: next(solutions) for name in self._more}
        less = {name: next(solutions) for name in self._less}
        return {name: self._resource(more[name], less.get(name)) for name in more}

    def agents(self) -> dict[str, AgentExplanation]:
        winners = [name for name in self._agents if any(self._result.agents[name].bundle.values())]
        without = dict(zip(winners, self._solve([Variant(absent=name) for name in winners]), strict=True))
        return {
            name: self._winner(name, without[name]) if name in without else self._loser(name) for name in self._agents
        }

    def _solve(self, variants: list[Variant]) -> list[VariantSolution]:
        solutions = self._solver.solve(variants)
        self.is_simulated |= any(each.value_error is not None for each in solutions)
        return solutions

    def _resource(self, more: VariantSolution, less: VariantSolution | None) -> ResourceExplanation:
        gain, loss = _difference(more, self.whole), _Difference() if less is None else _difference(self.whole, less)
        behind = [self.whole, more] if less is None else [self.whole, more, less]
        return ResourceExplanation(
            one_more=gain.amount,
            one_less=loss.amount,
            one_more_error=gain.error,
            one_less_error=loss.error,
            one_less_infeasible=less is not None and less.status is Status.INFEASIBLE,
            proved=all(each.is_proved for each in behind),
            reason=next((each.reason for each in behind if each.reason), None),
        )

    def _winner(self, name: str, others: VariantSolution) -> AgentExplanation:
        found = AgentExplanation(wins=True, why="", bundle=self._result.agents[name].bundle)
        if others.value is not None:
            found = replace(self._costed(found, name, others, 1), displaces=self._changes(others, 1))
        return replace(found, why=wording.winner(found, self._doubt(others), others.status is Status.INFEASIBLE))

    def _loser(self, name: str) -> AgentExplanation:
        own = self._result.agents[name].value
        if is_dispatched(self._auction):
            return AgentExplanation(wins=False, why=wording.NEVER_SERVED)
        nearest = self._solver.nearest_bundle(name, own)
        if isinstance(nearest, NoBundle):
            return AgentExplanation(wins=False, why=wording.no_bundle(nearest.doubt), proved=nearest.doubt is None)
        return self._outbid(name, nearest, nearest.value - own)

    def _outbid(self, name: str, nearest: Rivalry, gain: float) -> AgentExplanation:
        others = nearest.others
        found = AgentExplanation(wins=False, why="", bundle=nearest.bundle, gain=gain, is_nearest=nearest.is_nearest)
        if others.value is not None:
            found = self._costed(found, name, others, -1)
            assert found.cost_to_others is not None
            found = replace(found, to_win=found.cost_to_others - gain, displaced_by=self._changes(others, -1))
        is_needed = others.status is Status.INFEASIBLE
        return replace(found, why=wording.loser(found, self._doubt(others), is_needed, self._auction.minimize))

    def _costed(self, found: AgentExplanation, name: str, others: VariantSolution, sign: int) -> AgentExplanation:
        """With the cost to the others, which is `sign` times what they have in this solution beyond the result."""
        assert others.value is not None
        result, now = self._result, self._reference()
        unsold = others.value - math.fsum(others.values.values())
        seller = 0.0 if result.unsold_value is None else sign * (unsold - (result.unsold_value or 0.0))
        cost = sign * (others.value - (now.value or 0.0) + now.values[name])
        error = _difference(others, now).error
        return replace(
            found,
            cost_to_others=cost + 0.0,
            cost_to_seller=seller if abs(seller) > self._noise() else 0.0,
            error=error,
            proved=self._doubt(others) is None,
        )

    def _reference(self) -> VariantSolution:
        """The allocation that is explained. Simulated values are compared with those of the same seed."""
        if self.whole.value_error:
            return self.whole
        values = {name: outcome.value for name, outcome in self._result.agents.items()}
        return replace(self.whole, value=self._result.value, values=values)

    def _doubt(self, others: VariantSolution) -> str | None:
        if others.value_error is not None and (error := _difference(others, self.whole).error) is not None:
            return wording.simulated(error)
        is_best = abs(self._shortfall()) <= self._allowed_gap()
        return (
            self.whole.reason or others.reason or (None if is_best else "the result is not an optimum of this scenario")
        )

    def _shortfall(self) -> float:
        return 0.0 if self.whole.value is None else self.whole.value - self._result.value

    def _allowed_gap(self) -> float:
        magnitude = math.fsum(abs(outcome.value) for outcome in self._result.agents.values())
        return allowed_gap(self._result.value, magnitude, self._options.gap) + self._noise()

    def _noise(self) -> float:
        return RESULT_NOISE * abs(self._result.value)

    def _changes(self, others: VariantSolution, sign: int) -> dict[str, float]:
        """`sign` times what each agent has in this solution beyond the result, the largest first."""
        before = self._reference().values
        changed = [name for name, value in others.values.items() if not _is_same(value, before[name])]
        changes: dict[str, float] = {}
        for names in self._alike(changed):
            changes |= _netted({name: before[name] for name in names}, [others.values[name] for name in names])
        return dict(sorted(((name, sign * change) for name, change in changes.items()), key=lambda item: -item[1]))

    def _alike(self, names: Collection[str]) -> list[list[str]]:
        groups, keys = defaultdict[object, list[str]](list), dict[int, object]()
        for name in names:
            agent = self._auction.agents[name]
            if id(agent) not in keys:
                keys[id(agent)] = name
                with contextlib.suppress(InputError):
                    keys[id(agent)] = (kind_of(agent).fingerprint(agent),)
            groups[keys[id(agent)]].append(name)
        return list(groups.values())


def _netted(before: Mapping[str, float], after: list[float]) -> dict[str, float]:
    """The changes among like agents, of whom as many as can be keep their values. Swapping two changes nothing."""
    waiting, moved, unclaimed = sorted(after), list[str](), list[float]()
    for name in sorted(before, key=before.__getitem__, reverse=True):
        while waiting and waiting[-1] > before[name] and not _is_same(waiting[-1], before[name]):
            unclaimed.append(waiting.pop())
        if waiting and _is_same(waiting[-1], before[name]):
            waiting.pop()
        else:
            moved.append(name)
    return {name: value - before[name] for name, value in zip(moved, unclaimed + waiting[::-1], strict=True)}


def _is_same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=RESULT_NOISE)


def _difference(larger: VariantSolution, smaller: VariantSolution) -> _Difference:
    if larger.value is None or smaller.value is None:
        return _Difference()
    if larger.value_error or smaller.value_error:
        error = math.hypot(larger.value_error or 0, smaller.value_error or 0)
    else:
        error = max(larger.open_gap, smaller.open_gap)
    return _Difference(larger.value - smaller.value, error if error < math.inf else None)
