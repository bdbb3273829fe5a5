"""A private agent's outcome in the report."""

from __future__ import annotations

from collections.abc import Sequence

from distmech.auction.agents.private.model import PrivateAgent
from distmech.auction.agents.views import AgentViews
from distmech.auction.model import is_policy_table
from distmech.output.blocks import policy_table


class PrivateViews(AgentViews[PrivateAgent]):
    def panel(self, name: str, most_rows: int) -> Sequence[str]:
        policy = self.outcomes[name].policy
        if not is_policy_table(policy):
            return []
        return [policy_table(policy, most=most_rows) or "Its policy is private."]
