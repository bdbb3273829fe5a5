"""The outcomes of agents that list their bids: their check, and their part of the report."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from distmech.auction.agents.listed.model import Bidder
from distmech.auction.agents.views import AgentViews
from distmech.auction.tables import in_words
from distmech.core.errors import InputError
from distmech.core.tolerances import RESULT_AGREEMENT, RESULT_NOISE
from distmech.output.blocks import table


class ListedViews(AgentViews[Bidder]):
    def check(self, name: str) -> None:
        bidder, outcome = self.agents[name], self.outcomes[name]
        if outcome.bid is not None and not 0 <= outcome.bid < len(bidder.bids):
            raise InputError(f"it wins its bid number {outcome.bid + 1}, and the scenario lists {len(bidder.bids)}")
        offered = 0.0 if outcome.bid is None else bidder.bids[outcome.bid].value
        if not math.isclose(offered, outcome.value, rel_tol=RESULT_AGREEMENT, abs_tol=RESULT_NOISE):
            raise InputError(f"its bid is worth {offered:.8g} in the scenario, and {outcome.value:.8g} in the result")

    def expected_use(self, name: str) -> Mapping[str, float]:
        """A bid does not say what is done with its bundle, so all of it counts as used."""
        bundle = self.outcomes[name].bundle
        return {resource: amount for resource, amount in bundle.items() if self.resources[resource].consumable}

    def panel(self, name: str, most_rows: int) -> Sequence[str]:
        won = self.outcomes[name].bid
        winner_first = sorted(enumerate(self.agents[name].bids), key=lambda bid: bid[0] != won)
        rows = ((at + 1, in_words(bid.bundle), bid.value, "wins" if at == won else "") for at, bid in winner_first)
        return [table(("bid", "for", "value", "outcome"), rows, most=most_rows)]
