"""What `explain`, `sweep` and `evaluate` return."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from distmech.core.plain import plain_fields
from distmech.core.result import RESULT_FORMAT, Status
from distmech.core.table import Cell, Table, Tabular


@dataclass(frozen=True, kw_only=True)
class Answer(Tabular):
    """The answer to a question about a model. It can be saved, loaded, tabulated and put in a report."""

    kind: ClassVar[str]

    minimize: bool = False
    """Whether the model's values are costs."""
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The answer as JSON's types."""
        return {"format": RESULT_FORMAT, "kind": self.kind, **plain_fields(self)}

    def __str__(self) -> str:
        from distmech.output.answer_terminal import display
        from distmech.output.terminal import MOST_ROWS_PRINTED, as_text

        return as_text(display(self, MOST_ROWS_PRINTED))

    def _repr_html_(self) -> str:
        from distmech.output.page import answer_html

        return str(answer_html(self))


@dataclass(frozen=True, kw_only=True)
class ResourceExplanation:
    """What a unit of one resource is worth. For a per-step resource it is a unit in every step.

    Attributes:
        one_more: What the optimum gains from one more unit. With costs, it is what is saved.
        one_less: What it loses from one less. It is None if there is no whole unit to take away, or if nothing is
            feasible without it. Either is None if a limit left no answer.
        one_more_error: A proved limit on the error of `one_more`, or its standard error if the values are simulated.
        one_less_error: The same for `one_less`.
        one_less_infeasible: Whether it is proved that there is no allocation with one less.
        proved: Whether every auction behind these figures was solved to the gap.
        reason: Why they are not proved.

    Example:
        >>> auction = load("scenarios/trucks.yaml")
        >>> round(explain(auction, solve(auction)).resources["forklift"].one_more, 2)
        45.26
    """

    one_more: float | None
    one_less: float | None
    one_more_error: float | None = None
    one_less_error: float | None = None
    one_less_infeasible: bool = False
    proved: bool
    reason: str | None = None


@dataclass(frozen=True, kw_only=True)
class AgentExplanation:
    """Why one agent gets what it does. An agent wins if it gets any resource.

    Attributes:
        wins: Whether it wins.
        why: The explanation in a sentence or two.
        bundle: What a winner gets, or what a loser came nearest to winning.
        gain: What that bundle would add to a loser's worth, or take off its cost.
        cost_to_others: What the other agents and the seller lose if this agent has the bundle. It is a winner's VCG
            payment.
        to_win: How much more the bundle would have to be worth to a loser for it to win: the cost less the gain.
        is_nearest: Whether it is proved that no other bundle has a smaller `to_win`.
        displaced_by: For a loser, what each other agent would lose if it had the bundle. One that gains is negative.
        displaces: For a winner, what each other agent would gain if it were not there.
        cost_to_seller: The part of the cost that is the reserve of units that would otherwise stay unsold.
        error: A proved limit on the error of the cost and of `to_win`, or their standard error if it is simulated.
        proved: Whether every auction behind these figures was solved to the gap.

    Example:
        >>> auction = load("scenarios/tool-hire.yaml")
        >>> baines = explain(auction, solve(auction), agent="Baines").agents["Baines"]
        >>> baines.wins, round(baines.to_win, 2)
        (False, 45.56)
    """

    wins: bool
    why: str
    bundle: Mapping[str, float] = field(default_factory=dict)
    gain: float | None = None
    cost_to_others: float | None = None
    to_win: float | None = None
    is_nearest: bool = False
    displaced_by: Mapping[str, float] = field(default_factory=dict)
    displaces: Mapping[str, float] = field(default_factory=dict)
    cost_to_seller: float = 0.0
    error: float | None = None
    proved: bool = False


@dataclass(frozen=True, kw_only=True)
class Explanation(Answer):
    """What `explain` found.

    Attributes:
        value: The value of the result that is explained.
        resources: A `ResourceExplanation` by name.
        agents: An `AgentExplanation` by name.
        simulated: Whether the figures are differences of simulated values.
        notes: What was left out, and anything else that a reader should know.

    Example:
        >>> auction = load("scenarios/trucks.yaml")
        >>> explain(auction, solve(auction)).table_names
        ('resources', 'agents')
    """

    kind: ClassVar[str] = "explanation"

    value: float
    simulated: bool = False
    resources: Mapping[str, ResourceExplanation]
    agents: Mapping[str, AgentExplanation]

    def _tables(self) -> Mapping[str, Callable[[Any], Table]]:
        return {"resources": _resources, "agents": _agents}


@dataclass(frozen=True, kw_only=True)
class SweepPoint:
    """The auction at one supply.

    Attributes:
        supply: The supply of the resource that is swept.
        status: How much is proved, as in a result.
        value: What the best allocation found is worth, or None if there is none.
        bound: A proved bound on the optimum, or None.
        value_error: The standard error of a value that was simulated.
        reason: Why the status is neither optimal nor infeasible.

    Example:
        >>> point = sweep(load("scenarios/trucks.yaml"), "truck", [1]).points[0]
        >>> point.supply, str(point.status), round(point.value, 2)
        (1, 'optimal', 105.79)
    """

    supply: float
    status: Status
    value: float | None
    bound: float | None
    value_error: float | None = None
    reason: str | None = None


@dataclass(frozen=True, kw_only=True)
class SupplySweep(Answer):
    """What `sweep` found.

    Attributes:
        resource: The resource whose supply is varied.
        per_step: Whether a point's supply is that of every step.
        points: A `SweepPoint` for each supply, in the order in which they were given.
        seconds: The time that the points took together.

    Example:
        >>> [round(point.value) for point in sweep(load("scenarios/trucks.yaml"), "truck", range(4)).points]
        [0, 106, 156, 156]
    """

    kind: ClassVar[str] = "sweep"

    resource: str
    per_step: bool = False
    points: tuple[SweepPoint, ...]
    seconds: float = field(default=0.0, compare=False)

    def _tables(self) -> Mapping[str, Callable[[Any], Table]]:
        return {"points": _points}


StateValues = Mapping[str, float | None]
ActionValues = Mapping[str, Mapping[str, float | None]]


@dataclass(frozen=True, kw_only=True)
class PolicyValues(Answer):
    """What `evaluate` found. A value is None where the policy might never end, or might reach a state without an
    action.

    Attributes:
        value: What the policy is expected to earn from the start, or to cost.
        values: The same from each state. Under a horizon it is that of the first step. Under the average reward it is
            the relative value, or bias: what is earned in all from there beyond the long-run average.
        action_values: By state and action, the value of taking that action once and then following the policy.
        policy: The policy that was evaluated, as `{state: {action: probability}}`.
        best_value: For a policy of your own, what the best policy earns, or the result's if one was given.
        averages: Under the average reward, the long-run average from each state.
        values_by_step: Under a horizon, `values` for each step, each in the money of its own step. A step in which the
            agent is away has an empty table.
        action_values_by_step: The same for `action_values`.
        policy_by_step: The same for `policy`.
        agent: The name of the agent, if it is one of an auction's.

    Example:
        >>> mdp = MDP([("ok", "run", "ok", 1, 5), ("ok", "rest", "ok", 1, 1)], start="ok", discount=0.5)
        >>> evaluate(mdp, {"ok": "rest"}).action_values
        {'ok': {'run': 6.0, 'rest': 2.0}}
    """

    kind: ClassVar[str] = "evaluation"

    agent: str | None = None
    value: float
    best_value: float | None = None
    values: StateValues = field(repr=False)
    action_values: ActionValues = field(repr=False)
    policy: Mapping[str, Mapping[str, float]] = field(repr=False)
    averages: StateValues = field(default_factory=dict, repr=False)
    values_by_step: tuple[StateValues, ...] = field(default=(), repr=False)
    action_values_by_step: tuple[ActionValues, ...] = field(default=(), repr=False)
    policy_by_step: tuple[Mapping[str, Mapping[str, float]], ...] = field(default=(), repr=False)

    def _tables(self) -> Mapping[str, Callable[[Any], Table]]:
        return {"actions": _action_values, "states": _state_values}


ANSWERS: dict[str, type[Answer]] = {each.kind: each for each in (Explanation, SupplySweep, PolicyValues)}


def _resources(explanation: Explanation) -> Table:
    columns = [each.name for each in dataclasses.fields(ResourceExplanation)]
    rows = ((name, *dataclasses.astuple(each)) for name, each in explanation.resources.items())
    return Table(["resource", *columns], rows)


def _agents(explanation: Explanation) -> Table:
    columns = "wins", "gain", "cost_to_others", "to_win", "error", "proved", "why"
    rows = ((name, *(getattr(each, column) for column in columns)) for name, each in explanation.agents.items())
    return Table(["agent", *columns], rows)


def _points(sweep: SupplySweep) -> Table:
    rows = ((each.supply, str(each.status), each.value, each.bound, each.value_error) for each in sweep.points)
    return Table(("supply", "status", "value", "bound", "value_error"), rows)


def _action_values(found: PolicyValues) -> Table:
    def rows(values: ActionValues, policy: Mapping[str, Mapping[str, float]]) -> Iterator[tuple[Cell, ...]]:
        for state, by_action in values.items():
            for action, value in by_action.items():
                yield state, action, policy.get(state, {}).get(action, 0), value

    columns = "state", "action", "probability", "value"
    if not found.action_values_by_step:
        return Table(columns, rows(found.action_values, found.policy))
    steps = enumerate(zip(found.action_values_by_step, found.policy_by_step, strict=False))
    return Table(("step", *columns), ((step, *row) for step, tables in steps for row in rows(*tables)))


def _state_values(found: PolicyValues) -> Table:
    if found.values_by_step:
        steps = enumerate(found.values_by_step)
        return Table(("step", "state", "value"), ((step, *row) for step, values in steps for row in values.items()))
    if found.averages:
        rows = ((state, value, found.averages.get(state)) for state, value in found.values.items())
        return Table(("state", "value", "average"), rows)
    return Table(("state", "value"), found.values.items())
