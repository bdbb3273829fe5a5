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
    """An offer of `value` for a `bundle` of resources."""

    bundle: Mapping[str, float]
    value: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "bundle", as_amounts(self.bundle, "bundle"))
        object.__setattr__(self, "value", as_number(self.value, "value", least=-_LARGEST, most=_LARGEST))


@dataclass(frozen=True)
class Bidder(OpenAgent):
    """An agent that lists its `bids`, in place of an MDP. At most one of them wins."""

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
