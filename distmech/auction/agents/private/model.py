"""An agent whose model the auctioneer never sees."""

from __future__ import annotations

import os
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from distmech.auction.agents.kinds import AgentModel
from distmech.core.errors import InputError, quoted


@dataclass(frozen=True)
class PrivateAgent(AgentModel):
    """A bidder whose model stays in its own file. A worker that can see the file masks it.

    Args:
        file: A scenario with an agent of the same name, or with just one agent.
        policy_file: Where that worker writes the agent's bundle, value, payment and policy, as JSON. The policy does
            not go into the result.

    Example:
        >>> known = distmech.load("scenarios/trucks.yaml")
        >>> auction = Auction(known.resources, {**known.agents, "south": PrivateAgent("scenarios/trucks.yaml")})
        >>> distmech.solve(auction).agents["south"].policy
        {}
    """

    _kind: ClassVar[str] = "private"

    file: str | os.PathLike[str]
    _: KW_ONLY
    policy_file: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        for name in "file", "policy_file":
            path = getattr(self, name)
            if isinstance(path, str | os.PathLike):
                object.__setattr__(self, name, os.path.abspath(path))
            elif path is not None or name == "file":
                raise InputError(f"{name} must be a path, not {quoted(path)}")
