"""Agents' decision trees, on a page and as a table."""

from __future__ import annotations

from collections.abc import Mapping

from distmech.core.table import Cell, Table
from distmech.core.wording import count
from distmech.output.blocks import Section, folded, note, rows_each, section, tree
from distmech.planning.decision_tree import START, DecisionTree


def policy_rows(policies: Mapping[str, DecisionTree]) -> Table:
    """A row for each branch: `after` one decision, on seeing `seen`, comes another, with its action."""
    rows: list[list[Cell]] = []
    for agent, policy in policies.items():
        for after, branches in [(None, policy.first), *enumerate(each.next for each in policy.decisions)]:
            for seen, at in branches.items():
                decision = policy.decisions[at]
                rows.append([agent, decision.step, after, None if seen == START else seen, at, decision.action])
    return Table(("agent", "step", "after", "seen", "decision", "action"), rows)


def policy_section(policies: Mapping[str, DecisionTree], legend: str) -> Section:
    most = rows_each(len(policies))
    panels = {
        name: tree(policy.outline(most), most=most) if policy.decisions else note("It starts in a terminal state.")
        for name, policy in policies.items()
    }
    remarks = {name: count(len(policy.decisions), "distinct decision") for name, policy in policies.items()}
    return section("Policies", legend, folded(panels, remarks=remarks))
