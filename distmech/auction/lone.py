"""A lone MDP, wherever a scenario is due."""

from __future__ import annotations

from typing import TypeVar

from distmech.auction.model import Agent, Auction
from distmech.mdp.model import MDP

T = TypeVar("T")


def as_scenario(model: T | MDP) -> T | Auction:
    """An MDP becomes an auction with the one agent "agent" and nothing for sale. Anything else stays as it is."""
    return Auction({}, {"agent": Agent(model)}) if isinstance(model, MDP) else model
