"""Runs of a result's plan and of the user's own, in which each agent has the same luck under both."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.views import listed_agents
from distmech.auction.comparing import limits
from distmech.auction.comparing.allocation import Bundle, best_uses, breaches_of, read_allocation
from distmech.auction.comparing.given_rule import RuleTable
from distmech.auction.comparing.step_rules import RULE, FreeActions, FunctionRule, TableRule
from distmech.auction.model import Agent, AgentOutcome, Auction, AuctionResult, OpenAgent, StepPolicy
from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.decide import rule_of
from distmech.auction.periods.measuring import CoupledRuns, Tallies, is_valued_by_rewards
from distmech.auction.periods.ordinary import is_dispatched
from distmech.auction.periods.reach import needed_bundles, pairs_by_class
from distmech.auction.periods.runs import StepRule, policy_chances
from distmech.auction.periods.simulate import FEWEST_RUNS, ListedAgents, effort_of, step_measures, step_rows
from distmech.auction.periods.stages import held_names
from distmech.auction.reserves import unsold_value
from distmech.core.arrays import Bools, Floats, Sparse
from distmech.core.errors import InputError, located, quoted
from distmech.core.wording import count
from distmech.output.comparison import Alternative, PairedExperiment, paired_measures, paired_rows
from distmech.output.experiment import Experiment, Measure

_FUNCTION_EFFORT = 100
"""A Python function takes about this many times as long for an agent as a table does."""
_PILOT_RUNS, _PILOT_CELLS = 50, 200_000
"""The runs from which it is seen which actions a function takes, and the most of its choices in them."""


def prepare(model: Auction, result: AuctionResult, alternative: Alternative, steps: int | None) -> PairedExperiment:
    """The total and each agent's value under both plans, and what the user's plan uses."""
    model._open_agents("a comparison")
    return _Comparing(model, result, alternative, steps).experiment()


@dataclass(frozen=True)
class _Side:
    """One plan. The value of each measured row is its share of the runs' rewards, plus what is `fixed`."""

    runs: CoupledRuns | None
    fixed: Floats


class _Comparing:
    def __init__(self, model: Auction, result: AuctionResult, alternative: Alternative, steps: int | None) -> None:
        self._model, self._result, self._alternative, self._steps = model, result, alternative, steps
        listed = listed_agents(model, result)
        self._agents = {name: agent for name, agent in listed.items() if isinstance(agent, OpenAgent)}
        self._tabular = {name: agent for name, agent in listed.items() if isinstance(agent, Agent)}
        self._unrun = [
            name for name in listed if name not in self._tabular or not is_valued_by_rewards(self._tabular[name])
        ]
        self._notes: list[str] = []
        self._breaches: list[str] = []
        self._bundles: dict[str, Bundle] | None = None
        self._planned: Mapping[str, AgentOutcome] = {}
        """The best that agents make of their bundles, where no rule says what they do."""
        self._table: RuleTable | None = None
        if alternative.allocation is not None:
            with located(alternative.place_of("allocation")):
                self._read_allocation()
        if alternative.rule is not None:
            with located(alternative.place_of("rule")):
                self._read_rule()

    def _read_allocation(self) -> None:
        self._bundles = read_allocation(self._alternative.allocation, self._model, self._agents)
        is_ruled = self._alternative.rule is not None
        planning = {name: agent for name, agent in self._agents.items() if not (is_ruled and name in self._tabular)}
        self._planned, unproved = best_uses(self._model, planning, self._bundles, self._alternative.solve)
        if unproved:
            self._notes.append(f"For {count(len(unproved), 'agent')}, the use of its bundle is not proved the best.")

    def _read_rule(self) -> None:
        if not self._tabular:
            raise InputError("it is for agents with `transitions`, and the scenario has none")
        if name := next((name for name in self._unrun if name in self._tabular), None):
            raise InputError(
                f"agent {quoted(name)} has streams, a utility or a target, which a rule's runs cannot value"
            )
        if not callable(self._alternative.rule):
            self._table = RuleTable(self._alternative.rule, self._model, self._tabular)

    def _label(self, name: str) -> Hashable:
        """Agents that the user's plan may treat differently have different labels."""
        if callable(self._alternative.rule):
            return name
        if self._table is not None:
            return self._table.scopes_of(name)
        return id(self._planned[name])

    def experiment(self) -> PairedExperiment:
        model, names, measures = self._model, list[str | None](), list[Measure]()
        ours = yours = None
        shares, slacks = sp.csr_array((0, 0)), np.zeros(0)
        if self._tabular:
            ours, yours = self._both_runs()
            listed = ListedAgents(yours, self._tabular)
            names, shares = listed.names, listed.shares
            slacks = listed.of_classes(yours.cut_off(yours.coupled.stages.steps[-1].reward))
            self._notes += listed.notes()
            measures = [*step_measures(model, yours, None), *self._consumables(yours.coupled)]
        if len(self._tabular) < len(self._agents):
            self._notes.append("Agents without `transitions` count at their expected value in every run.")
        if self._bundles is not None:
            self._breaches[:0] = breaches_of(model, self._agents, self._bundles)

        # The rows are the agents that are run, the others, and what is unsold.
        planned = {**self._result.agents, **self._planned}
        fixed = [
            np.array([*[0.0] * len(names), *(outcomes[name].value for name in self._unrun), unsold])
            for outcomes, unsold in zip((self._result.agents, planned), self._unsold(), strict=True)
        ]
        rows = [*names, *self._unrun, None]
        slacks = np.append(slacks, np.zeros(len(rows) - len(slacks)))
        measures = [*paired_measures(rows, slacks), *measures]
        draw = functools.partial(_draw, _Side(ours, fixed[0]), _Side(yours, fixed[1]), shares, rows, model.minimize)
        steps = 1 if yours is None else yours.steps
        experiment = Experiment(
            measures=measures,
            draw=draw,
            steps=steps,
            width=shares.shape[1] + len(measures) // steps,
            notes=tuple(self._notes),
            minimize=model.minimize,
            effort=2 * (effort_of(yours) if yours else 1) + _FUNCTION_EFFORT * callable(self._alternative.rule),
            fewest_runs=FEWEST_RUNS,
        )
        return PairedExperiment(experiment, lambda uses: [*self._breaches, *limits.overruns(model, uses)])

    def _both_runs(self) -> tuple[CoupledRuns, CoupledRuns]:
        model, dispatched = self._model, is_dispatched(self._model)
        coupled, our_rule = rule_of(model, self._result, {name: self._label(name) for name in self._tabular})
        ours = CoupledRuns.of(coupled, our_rule, self._steps, is_dispatched=dispatched)
        opened = CoupledMDP.of_classes(model, coupled.classes, None)
        rule = self._own_rule(opened)
        yours = CoupledRuns.of(opened, rule, self._steps, is_dispatched=dispatched)
        steps = max(ours.steps, yours.steps)
        ours, yours = replace(ours, steps=steps), replace(yours, steps=steps)
        self._check_holdings(opened, rule.reachable() if isinstance(rule, TableRule) else _pairs_seen(yours))
        if self._steps is None and yours.may_not_end():
            self._breaches.append(f"Some runs have not ended after {steps:,} steps, and without a discount all must.")
        return ours, yours

    def _own_rule(self, coupled: CoupledMDP) -> StepRule:
        model, rule = self._model, self._alternative.rule
        free = FreeActions(model, coupled)
        if callable(rule):
            with located(RULE):
                return FunctionRule(coupled, free, rule)
        if self._table is None:
            first = np.unique(coupled.classes.class_of, return_index=True)[1].tolist()
            policies = (self._planned[coupled.classes.names[at]].policy for at in first)
            by_step = [each if isinstance(each, StepPolicy) else [each] for each in policies]
            return TableRule(coupled, free, policy_chances(coupled, by_step), None, 0)
        with located(self._alternative.place_of("rule")):
            chances, priorities = self._table.arrays(coupled)
        rationed = len(coupled.resources) if is_dispatched(model) else coupled.per_step
        return TableRule(coupled, free, chances, priorities if self._table.has_priorities else None, rationed)

    def _check_holdings(self, coupled: CoupledMDP, taken: Bools) -> None:
        """What the `taken` pairs say of held resources, and of the scenario's rules on actions."""
        model, classes = self._model, coupled.classes
        class_of = dict(zip(classes.names, classes.class_of.tolist(), strict=True))
        if model.rules:
            used = [
                {agent.mdp.actions[at] for at in agent.mdp.pair_action[own].tolist()}
                for agent, own in zip(classes.agents, pairs_by_class(coupled, taken), strict=True)
            ]
            self._breaches += limits.broken_rules(model, {name: used[at] for name, at in class_of.items()})
        if self._alternative.rule is None or not held_names(model.resources):
            return
        singly = needed_bundles(model, coupled, taken)
        needed = {
            name: {each: amount * self._tabular[name].count for each, amount in singly[at].items()}
            for name, at in class_of.items()
        }
        if self._bundles is not None:
            self._breaches += limits.shortages(needed, self._bundles)
        else:
            self._bundles = {name: needed.get(name, dict(self._result.agents[name].bundle)) for name in self._agents}

    def _consumables(self, coupled: CoupledMDP) -> list[Measure]:
        named = {name: self._model.resources[name] for name in coupled.resources[coupled.per_step :]}
        weighed = {capacity for each in named.values() for capacity, cost in each.costs.items() if cost}
        if self._alternative.rule is not None and any(
            weighed & each.capacity.keys() for each in self._tabular.values()
        ):
            self._notes.append("What the rule consumes is checked against the supply, and not against capacities.")
        return [Measure("consumable", name=name, limit=each.supply, risk=each.risk) for name, each in named.items()]

    def _unsold(self) -> tuple[float, float]:
        """What reserve prices add to each plan's value, where both plans' bundles tell."""
        model = self._model
        reserved = [name for name, each in model.resources.items() if each.reserve]
        if not reserved:
            return 0.0, 0.0
        is_known = set(reserved) <= set(held_names(model.resources)) or self._alternative.allocation is not None
        if not is_known or self._bundles is None or any(model.resources[name].per_step for name in reserved):
            self._notes.append("Neither side counts what is unsold at its reserve price.")
            return 0.0, 0.0
        self._notes.append("The totals count what is unsold at its reserve price.")
        sign = -1 if model.minimize else 1
        return sign * (self._result.unsold_value or 0.0), sign * unsold_value(model.resources, self._bundles.values())


def _pairs_seen(runs: CoupledRuns) -> Bools:
    seen = np.zeros(runs.coupled.use.shape[1], bool)
    size = max(min(_PILOT_RUNS, _PILOT_CELLS // (runs.steps * len(runs.coupled.columns))), 1)
    for played in runs.played(size, np.random.default_rng(0)):
        seen[played.pair[played.number > 0]] = True
    return seen


def _draw(
    ours: _Side,
    yours: _Side,
    shares: Sparse,
    rows: list[str | None],
    minimize: bool,
    size: int,
    random: np.random.Generator,
) -> Floats:
    luck, values, uses = int(random.integers(2**63)), [], list[Floats]()
    for side in ours, yours:
        value = np.tile(side.fixed[:, None], size)
        if side.runs is not None:
            tallies = Tallies(side.runs, size)
            for played in side.runs.played(size, np.random.default_rng(luck)):
                tallies.add(played)
            value[: shares.shape[0]] = (-1 if minimize else 1) * (shares @ tallies.value.T)
            uses = [*step_rows(side.runs, tallies), tallies.consumed.sum(axis=2)]
        values.append(value)
    return np.vstack([paired_rows(rows, values[0], values[1], minimize=minimize), *uses])
