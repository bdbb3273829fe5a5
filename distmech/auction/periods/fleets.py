"""Agents with a horizon into fleets that bid, and the fleets' outcomes back into each agent's own."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from distmech.auction.agents.fleet.model import Fleet
from distmech.auction.model import Agent, AgentOutcome, Resource
from distmech.auction.periods.classes import AgentClasses
from distmech.auction.periods.stages import Stages, StepPrices, consumable_names, held_names, starts
from distmech.auction.periods.step_tables import StepTables
from distmech.auction.periods.totals import PolicyEvaluation, policy_behind
from distmech.auction.periods.unrolling import StepResources
from distmech.auction.problem import fits
from distmech.core.arrays import Floats, Ints, offsets, spans, sum_by
from distmech.core.errors import TooLargeError

MOST_BIDDING_ALONE = 2_000
"""Each has a row in the master and a problem of its own, so the work grows with the square of their number."""
MOST_STEP_PAIRS = 200_000_000
"""The pairs of all models times the steps. The visits take eight bytes for each."""
_FLEETS = 30
"""More make the master slower, and fewer need more rounds."""
_MOST_OPTIONS = 16
"""Each bundle takes a backward pass in every round. An agent with more is searched as a program."""
_PAIRS_AT_A_TIME = 100_000


class Fleets:
    """`bidders` are the fleets, by name.

    Usually a fleet is a run of models with all their agents. If the agents bid `separately`, as payments need, a fleet
    is one agent, or all the others of its class. Pairs that use more than the `limits` of a step are closed.
    An agent that has `options`, which are the bundles that it may hold, stands `apart` from all others.
    """

    def __init__(
        self,
        agents: Mapping[str, Agent],
        resources: StepResources,
        limits: Floats,
        *,
        separately: bool,
        apart: Collection[str] = (),
        options: Mapping[str, Floats] = {},
        prices_only: bool = False,
    ) -> None:
        self._agents, self._resources, self._separately = agents, resources, separately
        self._classes = classes = AgentClasses.of(agents, apart)
        models = classes.models
        self._check_size(models)
        self.stages = Stages.of(models, resources.given, resources.horizon).within(limits)
        self._start, self._sizes = starts(classes.agents), np.diff(self.stages.first_state)[classes.model_of]
        self._first_state = offsets(self._sizes)
        by_step = [names[step] for step in range(resources.horizon) for names in resources.names.values()]
        self._consumables, self._held = consumable_names(resources.given), held_names(resources.given)
        self._links = [*by_step, *self._consumables, *self._held]
        self._options, self._no_options = options, np.zeros((1, len(self._held)))
        self._first_names = [classes.names[at] for at in np.unique(classes.class_of, return_index=True)[1].tolist()]
        self._others: dict[str, str] = {}
        """For an agent that bids alone, the fleet of the others of its class."""
        bidders = self._one_by_one() if separately else self._in_runs(len(models))
        self.bidders = {name: replace(fleet, prices_only=prices_only) for name, fleet in bidders.items()}

    def _check_size(self, models: Collection[Agent]) -> None:
        if self._separately and len(self._classes.agents) > MOST_BIDDING_ALONE:
            raise TooLargeError(
                f"{len(self._classes.agents):,} different agents would each bid alone, and the limit is "
                f"{MOST_BIDDING_ALONE:,}; held resources need that, and so do payments, which --no-payments skips"
            )
        states = sum(len(agent.mdp.states) + len(agent.mdp.terminal) for agent in models)
        width = max(int(np.diff(agent.mdp._first_pair).max()) for agent in models)
        if (size := states * width * self._resources.horizon) > MOST_STEP_PAIRS:
            raise TooLargeError(
                f"{states:,} states with up to {width:,} actions over {self._resources.horizon:,} steps come to "
                f"{size:,}, and the limit is {MOST_STEP_PAIRS:,}"
            )

    def _in_runs(self, models: int) -> dict[str, Fleet]:
        classes, stages = self._classes, self.stages
        weighted = self._start * classes.counts.repeat(self._sizes)
        population = sum_by(stages.states_of(classes.model_of), weighted, stages.states)
        first_class = np.unique(classes.model_of, return_index=True)[1]
        return {
            self._first_names[first_class[blocks[0]]]: Fleet(
                stages, self._links, blocks, population[stages.states_of(blocks)], self._no_options
            )
            for blocks in np.array_split(np.arange(models), min(models, _FLEETS))
        }

    def _one_by_one(self) -> dict[str, Fleet]:
        classes, fleets = self._classes, {}
        for at, name in enumerate(self._first_names):
            start = self._start[self._first_state[at] : self._first_state[at + 1]]
            options = self._options.get(name, self._no_options)
            fleets[name] = Fleet(self.stages, self._links, classes.model_of[at : at + 1], start, options)
            if others := int(classes.counts[at]) - 1:
                self._others[name] = f"the {others:,} like {name}"
                fleets[self._others[name]] = replace(fleets[name], start=start * others, pays=False)
        return fleets

    def work(self, by_bidder: Mapping[str, int]) -> dict[str, int]:
        """A program that was about a fleet was about each of its agents."""
        classes = self._classes
        if self._separately:
            by_class = np.array([by_bidder[name] for name in self._first_names])
        else:
            by_model = np.repeat(
                [by_bidder[name] for name in self.bidders], [len(each.blocks) for each in self.bidders.values()]
            )
            by_class = by_model[classes.model_of]
        return dict(zip(classes.names, by_class[classes.class_of].tolist(), strict=True))

    def outcomes(
        self, of_bidders: Mapping[str, AgentOutcome], prices: StepPrices
    ) -> tuple[dict[str, AgentOutcome], Floats]:
        """Each agent's outcome, and the use of them all by step and per-step resource.

        In a state that its plan never visits, an agent does what is best at the `prices`.
        """
        classes, use = self._classes, 0 * prices.per_step
        singles: list[AgentOutcome] = []
        for some, stages, chances in self._policies(of_bidders, prices):
            start = self._start[self._first_state[some[0]] : self._first_state[some[-1] + 1]]
            totals = PolicyEvaluation(stages, stages.first_state).totals(chances, start)
            use += np.tensordot(classes.counts[some], totals.use, 1)
            policies = self._tables.policies([classes.agents[at] for at in some.tolist()], stages, chances)
            figures = totals.value.tolist(), totals.use.transpose(0, 2, 1).tolist(), totals.consumed.tolist()
            singles += itertools.starmap(self._outcome, zip(policies, *figures, strict=True))
        singles = self._with_payments(singles, of_bidders)
        for at, name in enumerate(self._first_names) if self._options else ():
            held = {each: of_bidders[name].bundle[each] for each in self._held if each in of_bidders[name].bundle}
            singles[at] = replace(singles[at], bundle={**singles[at].bundle, **held})
        made: dict[tuple[int, int], AgentOutcome] = {}
        keys = list(zip(classes.class_of.tolist(), (agent.count for agent in self._agents.values()), strict=True))
        for number, count in dict.fromkeys(keys):
            made[number, count] = times(singles[number], count)
        return dict(zip(classes.names, map(made.__getitem__, keys), strict=True)), use

    def _policies(
        self, of_bidders: Mapping[str, AgentOutcome], prices: StepPrices
    ) -> Iterator[tuple[Ints, Stages, Floats]]:
        """Some classes at a time, with a block for each, and their chances by step, rank and state."""
        self._tables, classes = StepTables(), self._classes
        visits: list[Any]
        if self._separately:
            visits = [of_bidders[name].policy for name in self._first_names]
            for at, name in enumerate(self._first_names):
                if name in self._others:
                    visits[at] = visits[at] + of_bidders[self._others[name]].policy
            first_state = self._first_state[:-1]
        else:
            visits = [of_bidders[name].policy for name in self.bidders]
            first_state = self.stages.first_state[classes.model_of]
        joined = np.concatenate(visits, axis=2)
        parts = -(-int(self._first_state[-1]) * self.stages.width // _PAIRS_AT_A_TIME)
        for some in np.array_split(np.arange(len(classes.agents)), min(parts, len(classes.agents))):
            stages = self.stages.select(classes.model_of[some])
            if self._options:
                bundles = [of_bidders[self._first_names[at]].bundle for at in some.tolist()]
                stages = stages.holding(np.array([[own.get(name, 0) for name in self._held] for own in bundles]))
            chances = policy_behind(joined[:, :, spans(first_state[some], self._sizes[some])])
            best, values = stages.best_policy(prices)
            step, state = (~chances.any(axis=1) & (values[:-1] > -np.inf)).nonzero()
            chances[step, best[step, state], state] = 1
            yield some, stages, chances

    def _outcome(self, policy: object, value: float, by_step: list[list[float]], consumed: list[float]) -> AgentOutcome:
        schedule = {name: tuple(use) for name, use in zip(self._resources.names, by_step, strict=True) if any(use)}
        use = {name: sum(amounts) for name, amounts in schedule.items()}
        use |= {name: amount for name, amount in zip(self._consumables, consumed, strict=True) if amount}
        return AgentOutcome(value=value, payment=None, bundle=use, use=use, schedule=schedule, policy=policy)

    def _with_payments(self, singles: list[AgentOutcome], of_bidders: Mapping[str, AgentOutcome]) -> list[AgentOutcome]:
        """VCG leaves all the agents of a class the same, so each keeps what the one that bid alone does."""
        if not self._separately:
            # Without `separately` there are either no payments, or no resources to pay for.
            example = of_bidders[next(iter(self.bidders))]
            if example.payment is None:
                return singles
            errors = [of_bidders[name].payment_error for name in self.bidders]
            error = None if None in errors else max(each or 0.0 for each in errors)
            return [replace(each, payment=0.0, payment_error=error) for each in singles]
        priced = []
        for name, single in zip(self._first_names, singles, strict=True):
            alone = of_bidders[name]
            payment = alone.payment
            if payment is not None and name in self._others:
                payment += single.value - alone.value
            priced.append(replace(single, payment=payment, payment_error=alone.payment_error))
        return priced


def bundle_options(agent: Agent, resources: Mapping[str, Resource]) -> Floats | None:
    """Bundle × held resource: what the agent's actions need in every combination that fits the supply and its
    capacities.

    None if there are too many to price each one.
    """
    names, own = held_names(resources), agent._held(resources)
    needs = np.column_stack([own.get(name, np.zeros(len(agent.mdp.pair_action))) for name in names])
    supply = np.array([resources[name].supply for name in names])
    costs = np.array([[resources[name].costs.get(each, 0) for name in names] for each in agent.capacity])
    limits = np.array(list(agent.capacity.values()))
    options = {(0.0,) * len(names): None}
    for need in dict.fromkeys(map(tuple, needs.tolist())):
        for bundle in [np.maximum(need, each) for each in options]:
            if fits(bundle, supply) and (not agent.capacity or fits(costs @ bundle, limits)):
                options[tuple(bundle.tolist())] = None
        if len(options) > _MOST_OPTIONS:
            return None
    return np.array(sorted(options, key=sum))


def times(outcome: AgentOutcome, factor: float) -> AgentOutcome:
    """The outcome of so many agents that follow the same policy."""
    if factor == 1:
        return outcome
    return replace(
        outcome,
        value=outcome.value * factor,
        payment=outcome.payment and outcome.payment * factor,
        payment_error=outcome.payment_error and outcome.payment_error * factor,
        bundle={name: amount * factor for name, amount in outcome.bundle.items()},
        use={name: amount * factor for name, amount in outcome.use.items()},
        schedule={name: tuple(amount * factor for amount in each) for name, each in outcome.schedule.items()},
    )
