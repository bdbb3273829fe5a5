"""An agent that lists its bids for bundles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar

from distmech.auction.agents.kinds import OpenAgent
from distmech.core.errors import InputError, as_amounts, as_list, as_number, quoted

_LARGEST = 1e100
"""Sums and products of such values cannot overflow."""


@dataclass(frozen=True)
class Bid:
    """One offer of a `Bidder`.

    Args:
        bundle: The resources that it asks for, as `{resource: amount}`.
        value: What the whole bundle is worth to the bidder.

    Example:
        >>> offer = Bid({"lathe": 1, "timber": 4}, 200)
    """

    bundle: Mapping[str, float]
    value: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "bundle", as_amounts(self.bundle, "bundle"))
        object.__setattr__(self, "value", as_number(self.value, "value", least=-_LARGEST, most=_LARGEST))


@dataclass(frozen=True)
class Bidder(OpenAgent):
    """An agent that lists its bids, in place of an MDP.

    Args:
        bids: A list of `Bid`s, of which at most one wins.
        capacity: The agent's own limits on the `costs` of what it holds, as `{capacity: limit}`.

    Example:
        >>> bidders = {"ann": Bidder([Bid({"van": 1}, 40)]), "bob": Bidder([Bid({"van": 1}, 30)])}
        >>> distmech.solve(Auction({"van": Resource(1)}, bidders)).agents["ann"].payment
        30.0
    """

    _kind: ClassVar[str] = "listed"

    bids: Sequence[Bid]
    _: KW_ONLY
    capacity: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bids", tuple(as_list(self.bids, "bids")))
        for number, bid in enumerate(self.bids, 1):
            if not isinstance(bid, Bid):
                raise InputError(f"expected a Bid, not {quoted(bid)}", f"bid {number}")
        object.__setattr__(self, "capacity", as_amounts(self.capacity, "capacity"))
