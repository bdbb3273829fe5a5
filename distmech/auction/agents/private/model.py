"""An agent whose model the auctioneer never sees."""

from __future__ import annotations

import os
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from distmech.auction.agents.kinds import AgentModel
from distmech.core.errors import InputError, quoted


@dataclass(frozen=True)
class PrivateAgent(AgentModel):
    """A bidder whose model stays in its own `file`: a scenario with an agent of the same name, or with just one.

    A worker that can see the file masks it. The policy goes to `policy_file` there, if given, and not into the result.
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
