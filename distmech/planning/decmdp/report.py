"""A team's report: who earns what, the joint rewards, and the policies."""

from __future__ import annotations

from collections.abc import Iterator

from distmech.core.table import Table
from distmech.output.blocks import Section, folded, policy_table, rows_each, section, side_by_side, table
from distmech.output.charts import bar_chart
from distmech.planning.bilinear.report import history, search
from distmech.planning.decmdp.model import DecMDP, DecMDPResult

TITLE = "Team plan"
_PAIRS_SHOWN = 2


def _agents(result: DecMDPResult) -> Table:
    return Table(("agent", "own value"), [(name, each.value) for name, each in result.agents.items()])


def _joint_rewards(result: DecMDPResult) -> Table:
    rows = [
        (number, each.value, agent, visits)
        for number, each in enumerate(result.joint_rewards, 1)
        for agent, visits in each.visits.items()
    ]
    return Table(("joint reward", "value", "agent", "visits"), rows)


def _policy(result: DecMDPResult) -> Table:
    rows = (
        (name, state, *choice)
        for name, each in result.agents.items()
        for state, chances in each.policy.items()
        for choice in chances.items()
    )
    return Table(("agent", "state", "action", "probability"), rows)


TABLES = {"agents": _agents, "policy": _policy, "joint_rewards": _joint_rewards, "history": history}


def headline(model: DecMDP, result: DecMDPResult) -> dict[str, str | float]:
    return {"agents": len(model.agents), "criterion": model.criterion}


def sections(model: DecMDP, result: DecMDPResult) -> Iterator[Section]:
    parts = [(f"{name} alone", each.value) for name, each in result.agents.items()]
    parts += [(f"joint reward {number}", each.value) for number, each in enumerate(result.joint_rewards, 1)]
    parts.sort(key=lambda part: -abs(part[1]))
    chart = bar_chart("Where the value comes from", [name for name, _ in parts], {"value": [part[1] for part in parts]})
    yield section("Agents", side_by_side(table(*_agents(result)), chart))
    if model.joint_rewards:
        rows = [
            (
                number,
                "; ".join(f"{agent}: {_some(pairs)}" for agent, pairs in given.events.items()),
                given.reward,
                " × ".join(f"{visits:.4g}" for visits in earned.visits.values()),
                earned.value,
            )
            for number, (given, earned) in enumerate(zip(model.joint_rewards, result.joint_rewards, strict=True), 1)
        ]
        factors = "frequencies" if model.criterion == "average" else "expected visits"
        yield section("Joint rewards", table(("number", "events", "reward", factors, "value"), rows))
    most = rows_each(len(result.agents))
    panels = {name: policy_table(each.policy, most=most) for name, each in result.agents.items()}
    yield section("Policies", "Each agent acts on its own state alone.", folded(panels))
    yield search(result)


def _some(pairs: tuple[tuple[str, str], ...]) -> str:
    shown = ", ".join(f"{action} in {state}" for state, action in pairs[:_PAIRS_SHOWN])
    return shown + f" and {len(pairs) - _PAIRS_SHOWN:,} more" * (len(pairs) > _PAIRS_SHOWN)
