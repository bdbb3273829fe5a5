"""The ordinary auction that the auctioneer holds in place of one with steps or counts, and the way back from its
result."""

from __future__ import annotations

import abc
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from distmech.auction.agents.tabular.policies import visits_under, weights_in
from distmech.auction.linking import actions_named
from distmech.auction.model import Agent, AgentOutcome, Auction, AuctionResult
from distmech.auction.periods.classes import AgentClasses
from distmech.auction.periods.copies import copy_names, with_copies
from distmech.auction.periods.fleets import Fleets, bundle_options, times
from distmech.auction.periods.ordinary import is_dispatched, stationary_agents, unrolled_agents
from distmech.auction.periods.stages import StepPrices, consumable_names, held_names, per_step_names, supplies
from distmech.auction.periods.stationary import StationaryResources, multiplied
from distmech.auction.periods.unrolling import StepResources, UnrolledAgent
from distmech.core.arrays import Floats
from distmech.core.errors import InputError, quoted
from distmech.core.options import Options
from distmech.mdp.amounts import use_per_pair


class Reduction(abc.ABC):
    """`ordinary` is the auction to hold. Under `dispatched` it is the relaxation, with limits on expected use."""

    ordinary: Auction

    def __init__(self, auction: Auction, options: Options) -> None:
        self._auction = auction
        needs_programs = options.certificate or options.checkpoint or options.mask or options.method != "decomposed"
        ruled, verdicts = actions_named(auction.rules), dict[int, bool]()
        self._may_mix = not needs_programs
        self._mixing: dict[str, Agent] = {}
        """The agents that may bid together, because any mixture of their plans is a plan."""
        for name, agent in auction.agents.items() if self._may_mix else ():
            if isinstance(agent, Agent) and name not in ruled:
                if id(agent) not in verdicts:
                    verdicts[id(agent)] = _is_linear(agent, auction) and not _holds(agent, auction)
                if verdicts[id(agent)]:
                    self._mixing[name] = agent

    def restored(self, result: AuctionResult) -> AuctionResult:
        """The result of `ordinary`, as one of the auction that the user gave."""
        auction = self._auction
        result = with_terms(auction, result)
        if not result.agents:
            return result
        result = self._restored(result)
        if list(result.agents) == list(auction.agents):
            return result
        order = (own for name in auction.agents for own in self._listed_as(name, result.agents))
        return replace(result, agents={name: result.agents[name] for name in order})

    @abc.abstractmethod
    def _restored(self, result: AuctionResult) -> AuctionResult: ...

    def _others(self, options: Options) -> dict[str, Any]:
        """The agents that bid one by one."""
        auction = self._auction
        listed = with_copies(
            {name: each for name, each in auction.agents.items() if name not in self._mixing}, auction.rules
        )
        for name in options.misbehave:
            if name not in listed and name not in self._mixing:
                raise InputError(f"misbehave: {quoted(name)} has a `count`, and its copies bid one by one")
        return listed

    def _listed_as(self, name: str, outcomes: Mapping[str, AgentOutcome]) -> list[str]:
        agent = self._auction.agents[name]
        return copy_names(name, agent.count) if name not in outcomes and isinstance(agent, Agent) else [name]

    def _ordinary(self, resources: StepResources | StationaryResources, agents: Mapping[str, Any]) -> Auction:
        return Auction(resources.resources, agents, rules=self._auction.rules, minimize=self._auction.minimize)


def reduction_of(auction: Auction, options: Options, tick: Callable[[], None] = lambda: None) -> Reduction:
    """`tick` is called before each agent whose steps are written out."""
    return _Stationary(auction, options) if auction.horizon is None else _FiniteHorizon(auction, options, tick)


def with_terms(auction: Auction, result: AuctionResult) -> AuctionResult:
    """The result with the auction's horizon, its sharing and the supply of each step."""
    by_step = supplies(auction.resources, auction.horizon or 1).T.tolist()
    supply = dict(zip(per_step_names(auction.resources), map(tuple, by_step), strict=True))
    return replace(result, horizon=auction.horizon, sharing=auction.sharing if supply else None, supply=supply)


class _FiniteHorizon(Reduction):
    def __init__(self, auction: Auction, options: Options, tick: Callable[[], None]) -> None:
        super().__init__(auction, options)
        self._resources = resources = StepResources(auction)
        agents = self._others(options)
        supply = supplies(auction.resources, resources.horizon)
        # On average a plan may take more than a step's supply now and then, unless there is none at all.
        limits = supply if is_dispatched(auction) else np.where(supply > 0, np.inf, 0)
        self._fleets: list[Fleets] = []
        if self._mixing:
            may_owe = options.payments and any(each.needs or each.consumes for each in self._mixing.values())
            separately = may_owe or not self._mixing.keys().isdisjoint(options.misbehave)
            self._fleets.append(
                Fleets(
                    self._mixing,
                    resources,
                    limits,
                    separately=separately,
                    apart=options.misbehave,
                    prices_only=is_dispatched(auction),
                )
            )
        if bundles := self._bundle_options(agents):
            holders = {name: agents.pop(name) for name in bundles}
            self._fleets.append(Fleets(holders, resources, limits, separately=True, apart=bundles, options=bundles))
        self._unrolled = unrolled_agents(agents, auction, resources, tick)
        agents |= {name: each.agent for name, each in self._unrolled.items()}
        bidders = {name: fleet for fleets in self._fleets for name, fleet in fleets.bidders.items()}
        self.ordinary = self._ordinary(resources, bidders | agents)

    def _bundle_options(self, agents: Mapping[str, object]) -> dict[str, Floats]:
        """For the agents that would be mixed but for a few bundles to choose from. Mere holders have better oracles."""
        auction, ruled, found = self._auction, actions_named(self._auction.rules), {}
        held = set(held_names(auction.resources))
        for name, agent in agents.items() if self._may_mix else ():
            if isinstance(agent, Agent) and name not in ruled and _is_linear(agent, auction):
                options = None if _named_by(agent) <= held else bundle_options(agent, auction.resources)
                if options is not None:
                    found[name] = options
        return found

    def _restored(self, result: AuctionResult) -> AuctionResult:
        resources = self._resources
        bidders = {name for fleets in self._fleets for name in fleets.bidders}
        outcomes = {name: each for name, each in result.agents.items() if name not in bidders}
        work = {name: each for name, each in result.work.items() if name not in bidders}
        use = np.zeros((resources.horizon, len(resources.names)))
        for fleets in self._fleets:
            own, used_by_them = fleets.outcomes(result.agents, self._step_prices(result.prices))
            outcomes |= own
            work |= fleets.work(result.work)
            use += used_by_them
        for name, unrolled in self._unrolled.items():
            outcomes[name], by_step = self._rolled_up(unrolled, outcomes[name])
            for at, resource in enumerate(resources.names):
                use[:, at] += by_step.get(resource, 0)
        prices: dict[str, Any] = resources.others(result.prices)
        if result.prices and not resources.is_booked:
            prices |= {name: [result.prices[each] for each in own] for name, own in resources.names.items()}
        used = dict(zip(resources.names, map(tuple, use.T.tolist()), strict=True))
        return replace(result, agents=outcomes, work=work, prices=prices, use=used)

    def _step_prices(self, prices: Mapping[str, float]) -> StepPrices:
        resources = self._resources
        per_step = np.array([[prices.get(name, 0.0) for name in own] for own in resources.names.values()])
        consumables = np.array([prices.get(name, 0.0) for name in consumable_names(resources.given)])
        return StepPrices(per_step.reshape(-1, resources.horizon).T.copy(), consumables)

    def _rolled_up(
        self, unrolled: UnrolledAgent, outcome: AgentOutcome
    ) -> tuple[AgentOutcome, dict[str, tuple[float, ...]]]:
        """With its expected use of each per-step resource."""
        resources, mdp, used = self._resources, unrolled.agent.mdp, dict(outcome.use)
        if resources.is_booked and outcome.bundle:
            visits = visits_under(mdp.flow, weights_in(mdp, outcome.policy))
            used |= {name: float(visits @ use) for name, use in use_per_pair(mdp, unrolled.per_step).items()}
        by_step = resources.by_step(used)
        schedule = resources.by_step(outcome.bundle) if resources.is_booked else by_step
        return replace(
            outcome,
            policy=unrolled.step_policy(outcome.policy),
            bundle={name: sum(each) for name, each in schedule.items()} | resources.others(outcome.bundle),
            use={name: sum(each) for name, each in by_step.items()} | resources.others(used),
            schedule=schedule,
        ), by_step


class _Stationary(Reduction):
    """Without payments, a class of agents that may be mixed bids as one larger agent."""

    def __init__(self, auction: Auction, options: Options) -> None:
        super().__init__(auction, options)
        self._resources = resources = StationaryResources(auction)
        if options.payments:
            self._mixing = {}
        agents = self._others(options)
        agents |= stationary_agents(agents, resources)
        self._classes = classes = AgentClasses.of(self._mixing, options.misbehave)
        first = [classes.names[at] for at in np.unique(classes.class_of, return_index=True)[1].tolist()]
        examples = stationary_agents(dict(zip(first, classes.agents, strict=True)), resources)
        self._bidders = {
            name: multiplied(examples[name], count) for name, count in zip(first, classes.counts.tolist(), strict=True)
        }
        self.ordinary = self._ordinary(resources, self._bidders | agents)

    def _restored(self, result: AuctionResult) -> AuctionResult:
        resources, classes = self._resources, self._classes
        outcomes = {name: self._per_step(outcome) for name, outcome in result.agents.items()}
        use = {name: (sum(each.use.get(name, 0.0) for each in outcomes.values()),) for name in resources.names}
        of_class, made = [outcomes[name] for name in self._bidders], dict[tuple[int, int], AgentOutcome]()
        for name, number in zip(classes.names, classes.class_of.tolist(), strict=True):
            count = self._mixing[name].count
            if (number, count) not in made:
                made[number, count] = times(of_class[number], count / int(classes.counts[number]))
            outcomes[name] = made[number, count]
        return replace(result, agents=outcomes, use={} if resources.is_booked else use)

    def _per_step(self, outcome: AgentOutcome) -> AgentOutcome:
        def averaged(amounts: Mapping[str, float]) -> dict[str, float]:
            steps, names = self._resources.steps, self._resources.names
            return {
                name: amount / steps if name in names and steps != 1 else amount for name, amount in amounts.items()
            }

        return replace(outcome, bundle=averaged(outcome.bundle), use=averaged(outcome.use))


def _is_linear(agent: Agent, auction: Auction) -> bool:
    """Whether any mixture of its plans is a plan, once it is settled what it holds."""
    taken = [auction.resources[name] for name in _named_by(agent)]
    used_up = [each for each in taken if each.per_step or each.consumable]
    if agent.streams or agent.risk or agent._by_moments or (agent.deterministic and used_up):
        return False
    if agent._put_back():  # What it puts back is its own, and a fleet would hand that to the others.
        return False
    if any(each.lots or any(map(each.costs.get, agent.capacity)) for each in used_up):
        return False
    return auction.sharing != "booked" or not any(each.per_step for each in taken)


def _holds(agent: Agent, auction: Auction) -> bool:
    return not all(auction.resources[name].per_step or auction.resources[name].consumable for name in _named_by(agent))


def _named_by(agent: Agent) -> set[str]:
    return {name for amounts in (*agent.needs.values(), *agent.consumes.values()) for name in amounts}
