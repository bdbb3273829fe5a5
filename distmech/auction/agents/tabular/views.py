"""The outcomes of tabular agents: their check, their simulation, and their part of the report."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from distmech.auction.agents.tabular.model import Agent
from distmech.auction.agents.tabular.plans import PolicyChain, is_average
from distmech.auction.agents.tabular.simulate import experiment_of, stops
from distmech.auction.agents.views import STANDARD_ERRORS, AgentViews
from distmech.core.errors import InputError, located, quoted
from distmech.core.tolerances import RESULT_AGREEMENT, RESULT_NOISE
from distmech.core.wording import value_words
from distmech.output.blocks import meter, mixture, table
from distmech.output.experiment import Experiment


class TabularViews(AgentViews[Agent]):
    @cached_property
    def _plans(self) -> PolicyChain:
        return PolicyChain(self.agents, self.outcomes)

    @cached_property
    def _number(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.agents)}

    def check_together(self) -> None:
        """Each policy must fit its bundle, and earn what the result says."""
        plans = self._plans
        earned = np.zeros((len(plans.names), 2))
        for account, total, size in plans.totals(plans.visits):
            if account.resource is None:
                earned[account.agent] += total, size
        for (name, agent), (earns, size) in zip(self.agents.items(), earned, strict=True):
            outcome, value = self.outcomes[name], -earns if agent.mdp.minimize else earns
            allowed = RESULT_AGREEMENT * size + RESULT_NOISE + STANDARD_ERRORS * (outcome.value_error or 0)
            with located(f"agent {quoted(name)}"):
                self._check_needs(name)
                if not agent.utility and agent.target is None and abs(value - outcome.value) > allowed:
                    found = f"{value_words(agent.mdp).earns} {value:.8g}"
                    raise InputError(f"its policy {found} in the scenario, and {outcome.value:.8g} in the result")

    def _check_needs(self, name: str) -> None:
        bundle = self.outcomes[name].bundle
        for action in self._time_shares(name):
            for resource, amount in self.agents[name]._need_sets.get(action, {}).items():
                if amount > bundle.get(resource, 0) * (1 + RESULT_AGREEMENT):
                    raise InputError(
                        f"its policy takes action {quoted(action)}, "
                        f"which needs more of {quoted(resource)} than it holds"
                    )

    def _time_shares(self, name: str) -> dict[str, float]:
        """The share of an agent's time that goes to each action that it ever takes."""
        times, actions = self._plans.activity_visits(self._number[name]), self.agents[name]._activities.names
        total = times.sum()
        return {actions[action]: times[action] / total for action in np.flatnonzero(times).tolist()}

    def experiments(self, steps: int | None) -> Iterable[Experiment]:
        return [experiment_of(self._plans, steps)]

    def notes(self) -> Iterator[str]:
        if any(map(stops, self.agents.values())):
            yield "Agents with stopping accounting sum plain amounts until a random stop."
        if any(map(is_average, self.agents.values())):
            yield "Agents with the average criterion count per step, leaving out the first quarter of each run."

    def expected_use(self, name: str) -> Mapping[str, float]:
        return self.outcomes[name].use

    def fixed_use(self, name: str) -> Mapping[str, float]:
        return {}

    def allowed_risk(self, name: str) -> Mapping[str, float]:
        return self.agents[name].risk

    def busy(self) -> Mapping[str, float]:
        """The units that the agents need, on average over their time, as a share of those that they hold."""
        needed: dict[str, float] = {}
        held: dict[str, float] = {}
        for name, agent in self.agents.items():
            own: dict[str, float] = {}
            for action, share in self._time_shares(name).items():
                for resource, amount in agent._need_sets.get(action, {}).items():
                    own[resource] = own.get(resource, 0) + amount * share
            for resource, amount in own.items():
                needed[resource] = needed.get(resource, 0) + amount
                held[resource] = held.get(resource, 0) + self.outcomes[name].bundle.get(resource, 0)
        return {resource: needed[resource] / amount for resource, amount in held.items() if amount}

    def introduction(self) -> Iterable[str]:
        return [
            "What each agent does in each state, and how much of its time it spends there, with later steps discounted."
        ]

    def panel(self, name: str, most_rows: int) -> Sequence[str]:
        policy, states = self.outcomes[name].policy, self.agents[name].mdp.states
        visits = self._plans.visits[0, self._plans.states_of(self._number[name])]
        shares = (visits / (visits.sum() or 1)).tolist()
        rows = (
            (states[at], mixture(policy[states[at]]), meter(shares[at]) if shares[at] else "never")
            for at in np.argsort(-visits, kind="stable").tolist()
            if states[at] in policy
        )
        return [table(("state", "action", "time spent"), rows, most=most_rows)]
