"""The report on a Dec-POMDP: the two policies, and what each step earns."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from distmech.output.blocks import Section, section, side_by_side, table
from distmech.output.charts import line_chart
from distmech.planning.decision_tree import DecisionTree
from distmech.planning.decision_tree_report import policy_rows, policy_section
from distmech.planning.decpomdp.model import DecPOMDP, DecPOMDPResult
from distmech.planning.decpomdp.occupancy import step_rewards

TITLE = "Dec-POMDP"


def _policies(result: DecPOMDPResult) -> dict[str, DecisionTree]:
    return {name: each.policy for name, each in result.agents.items()}


TABLES = {"policy": lambda result: policy_rows(_policies(result))}


def headline(model: DecPOMDP, result: DecPOMDPResult) -> dict[str, str | float]:
    """What was planned for."""
    return {"horizon": result.horizon, "discount": f"{result.discount:g}", "states": len(model.states)}


def sections(model: DecPOMDP, result: DecPOMDPResult) -> Iterator[Section]:
    """The policies, then the rewards by step."""
    policies = _policies(result)
    yield policy_section(policies, "Each line gives what the agent has just observed, and what it then does.")
    rewards = step_rewards(model, result.horizon, [policies[name] for name in model.agents])
    totals = list(enumerate(itertools.accumulate(rewards), 1))
    rows = [(step, reward, total) for (step, total), reward in zip(totals, rewards, strict=True)]
    chart = line_chart("Earned so far", {"total": [(0, 0.0), *totals]}, x_label="step", y_label="expected reward")
    yield section("Rewards", side_by_side(table(("step", "discounted reward", "total"), rows), chart))
