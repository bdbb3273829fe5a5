"""An agent with `bids`, in a scenario file."""

from __future__ import annotations

from typing import Any

from distmech.auction.agents.files import CAPACITY, AgentFiles, read_each, written_fields
from distmech.auction.agents.listed.model import Bid, Bidder
from distmech.io.document import fields
from distmech.io.mdp import MDPReader
from distmech.io.schema import (
    AMOUNTS,
    NUMBER,
    keys,
    list_of,
    told,
)


class ListedFiles(AgentFiles[Bidder]):
    schema = keys(
        "bids",
        bids=told("Offers, of which one may win.", list_of(keys("bundle", "value", bundle=AMOUNTS, value=NUMBER))),
        capacity=CAPACITY,
    )

    def check_keys(self, entry: Any) -> None:
        fields(entry, required=("bids",), optional=("capacity",))

    def read(self, entry: dict[str, Any], reader: MDPReader) -> Bidder:
        bids = read_each(entry, "bids", "bid", Bid, required=("bundle", "value"))
        return Bidder(bids, capacity=entry.get("capacity", {}))

    def write(self, agent: Bidder) -> dict[str, Any]:
        return written_fields(agent)
