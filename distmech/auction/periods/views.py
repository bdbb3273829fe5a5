"""The outcomes of tabular agents with a horizon, per-step resources or counts: their check, runs and report."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from distmech.auction.agents.tabular.plans import PolicyChain
from distmech.auction.agents.views import STANDARD_ERRORS, AgentViews
from distmech.auction.model import Agent, Auction, AuctionResult, StepPolicy, is_policy_table
from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.decide import rule_of
from distmech.auction.periods.measuring import is_valued_by_rewards
from distmech.auction.periods.ordinary import is_dispatched
from distmech.auction.periods.reach import needed_bundles, reachable_pairs
from distmech.auction.periods.runs import OwnPolicies, PolicyTable, StepRule
from distmech.auction.periods.simulate import experiment_of
from distmech.auction.periods.stages import held_names
from distmech.auction.periods.tables import policy_by_ranges
from distmech.auction.periods.totals import PolicyEvaluation
from distmech.core.arrays import Floats
from distmech.core.errors import InputError, quoted
from distmech.core.tolerances import PROBABILITY_TOLERANCE, RESULT_AGREEMENT, RESULT_NOISE
from distmech.output.blocks import policy_table, table
from distmech.output.experiment import Experiment


class SteppedViews(AgentViews[Agent]):
    """The `agents` are as the result lists them, so a counted one may have become its copies."""

    def __init__(self, agents: Mapping[str, Agent], model: Auction, result: AuctionResult) -> None:
        super().__init__(agents, result.agents, model.resources)
        self._model, self._result = model, result
        self._checked: dict[Hashable, tuple[set[tuple[str, str]], set[int]]] = {}
        """For MDPs with the same names: their pairs, and the tables that are known to fit those."""

    @cached_property
    def _plan(self) -> tuple[CoupledMDP, StepRule]:
        return rule_of(self._model, self._result)

    def check(self, name: str) -> None:
        policy, horizon, mdp = self.outcomes[name].policy, self._model.horizon, self.agents[name].mdp
        if horizon is None and not is_policy_table(policy):
            raise InputError("the policy is not a table of states, as this agent's must be")
        if horizon is not None and not (isinstance(policy, StepPolicy) and len(policy) == horizon):
            raise InputError(f"the policy must have a table of states for each of the {horizon:,} steps")
        names = mdp.states, mdp.actions, mdp.pair_action.tobytes(), mdp._pair_state.tobytes()
        if names not in self._checked:
            numbers = zip(mdp._pair_state.tolist(), mdp.pair_action.tolist(), strict=True)
            self._checked[names] = {(mdp.states[state], mdp.actions[action]) for state, action in numbers}, set()
        pairs, checked = self._checked[names]
        for each in policy if isinstance(policy, StepPolicy) else [policy]:
            if id(each) not in checked:
                checked.add(id(each))
                _check_table(each, pairs)

    def check_together(self) -> None:
        """Agents that act alone must earn what the result says. Only simulation can tell that of a dispatcher."""
        coupled, rule = self._plan
        if not isinstance(rule, OwnPolicies):
            return
        self._check_needs(coupled, rule)
        values, sizes = self._values(coupled, rule)
        for name, number in zip(coupled.classes.names, coupled.classes.class_of.tolist(), strict=True):
            agent, outcome = self.agents[name], self.outcomes[name]
            value = agent.count * values[number] * (-1 if self._model.minimize else 1)
            allowed = RESULT_AGREEMENT * agent.count * sizes[number] + RESULT_NOISE
            if not np.isfinite(value):
                cause = "its policy takes an action in a step that does not have it"
                raise InputError(cause, f"agent {quoted(name)}")
            allowed += STANDARD_ERRORS * (outcome.value_error or 0)
            if is_valued_by_rewards(agent) and abs(value - outcome.value) > allowed:
                cause = f"its policy comes to {value:.8g} in the scenario, and {outcome.value:.8g} in the result"
                raise InputError(cause, f"agent {quoted(name)}")

    def _check_needs(self, coupled: CoupledMDP, rule: OwnPolicies) -> None:
        if not held_names(self._model.resources):
            return
        needed = needed_bundles(self._model, coupled, reachable_pairs(coupled, rule.chances))
        for name, number in zip(coupled.classes.names, coupled.classes.class_of.tolist(), strict=True):
            for resource, amount in needed[number].items():
                if amount > self.outcomes[name].bundle.get(resource, 0) * (1 + RESULT_AGREEMENT):
                    cause = f"its policy needs more of {quoted(resource)} than it holds"
                    raise InputError(cause, f"agent {quoted(name)}")

    def _values(self, coupled: CoupledMDP, rule: OwnPolicies) -> tuple[Floats, Floats]:
        """By class, one agent's exact value in rewards, and the same with every reward made positive."""
        classes, stages = coupled.classes, coupled.stages
        if coupled.horizon is not None:
            totals = PolicyEvaluation(stages, stages.first_state).totals(rule.chances, coupled.start)
            return totals.value, totals.magnitude
        first = [classes.names[at] for at in np.unique(classes.class_of, return_index=True)[1].tolist()]
        plans, sums = PolicyChain({name: self.agents[name] for name in first}, self.outcomes), np.zeros((2, len(first)))
        for account, total, size in plans.totals(plans.visits):
            if account.resource is None:
                sums[:, account.agent] += total, size
        return sums[0], sums[1]

    def experiments(self, steps: int | None) -> Iterable[Experiment]:
        return [experiment_of(self._model, self._result, self.agents, *self._plan, steps)]

    def is_in_total(self, name: str) -> bool:
        return is_valued_by_rewards(self.agents[name])

    def held(self, name: str) -> dict[str, float]:
        return {each: amount for each, amount in super().held(name).items() if not self.resources[each].per_step}

    def expected_use(self, name: str) -> Mapping[str, float]:
        return {each: amount for each, amount in self.outcomes[name].use.items() if self.resources[each].consumable}

    def fixed_use(self, name: str) -> Mapping[str, float]:
        return self.held(name) | ({} if is_valued_by_rewards(self.agents[name]) else dict(self.expected_use(name)))

    def allowed_risk(self, name: str) -> Mapping[str, float]:
        return self.agents[name].risk

    def introduction(self) -> Iterator[str]:
        if is_dispatched(self._model):
            yield (
                "What each agent asks for in each state. When a step's supply is short or to spare, the dispatcher "
                "chooses otherwise: distmech decide says what to do from the states that you see."
            )
        else:
            yield "What each agent does in each state" + (", step by step." if self._model.horizon else ".")

    def panel(self, name: str, most_rows: int) -> Sequence[str]:
        policy = self.outcomes[name].policy
        if isinstance(policy, StepPolicy):
            return [table(*policy_by_ranges(policy), most=most_rows)]
        return [policy_table(policy, most=most_rows)]


def _check_table(policy: PolicyTable, pairs: set[tuple[str, str]]) -> None:
    for state, choice in policy.items():
        for action, chance in choice.items():
            if (state, action) not in pairs:
                taken = f"action {quoted(action)} in state {quoted(state)}"
                raise InputError(f"the policy takes {taken}, and the scenario has none")
            if chance < 0:
                raise InputError(f"the policy has a probability below zero in state {quoted(state)}")
        if not abs((total := sum(choice.values())) - 1) <= PROBABILITY_TOLERANCE:
            raise InputError(f"the policy has probabilities that sum to {total:.10g} in state {quoted(state)}")
