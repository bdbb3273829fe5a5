"""The report on an EDI-CR model: who affects whom, where the value comes from, and the policies."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from distmech.core.table import Table
from distmech.output.blocks import Section, figure, meter, section, side_by_side, table
from distmech.output.graph import graph
from distmech.planning.decision_tree import DecisionTree
from distmech.planning.decision_tree_report import policy_rows, policy_section
from distmech.planning.edicr.model import EDICR, EDICRResult

TITLE = "Event-driven interactions"


def _policies(result: EDICRResult) -> dict[str, DecisionTree]:
    return {name: each.policy for name, each in result.agents.items()}


def _agents(result: EDICRResult) -> Table:
    return Table(("agent", "value"), [(name, each.value) for name, each in result.agents.items()])


def _joint_rewards(result: EDICRResult) -> Table:
    rows = [(number, each.chance, each.value) for number, each in enumerate(result.joint_rewards, 1)]
    return Table(("entry", "chance", "value"), rows)


TABLES = {"agents": _agents, "policy": lambda result: policy_rows(_policies(result)), "joint_rewards": _joint_rewards}


def headline(model: EDICR, result: EDICRResult) -> dict[str, str | float]:
    """What was planned for, and how."""
    return {"agents": len(model.agents), "horizon": model.horizon, "method": result.method}


def sections(model: EDICR, result: EDICRResult) -> Iterator[Section]:
    """The interactions, the values and the policies."""
    edges = {
        "changes its odds": [
            (name, each.agent) for each in model.influences for name in each.cause if name != each.agent
        ],
        "shares a reward": [pair for each in model.joint_rewards for pair in itertools.permutations(each.events, 2)],
    }
    remarks = {name: figure(each.value) for name, each in result.agents.items()}
    title = "Who affects whom, and what each earns on its own transitions"
    yield section("Interactions", graph(title, list(model.agents), edges, remarks=remarks))
    rows = [
        (number, ", ".join(joint.events), joint.reward, meter(outcome.chance), outcome.value)
        for number, (joint, outcome) in enumerate(zip(model.joint_rewards, result.joint_rewards, strict=True), 1)
    ]
    tables = [table(*_agents(result), total=("total", sum(each.value for each in result.agents.values())))]
    if rows:
        total = ("total", None, None, None, sum(each.value for each in result.joint_rewards))
        tables.append(table(("joint reward", "agents", "reward", "chance", "value"), rows, total=total))
    yield section("Values", side_by_side(*tables))
    yield policy_section(_policies(result), "Each line gives the state that the agent reaches, and what it then does.")
