"""A hash that ties a certificate or a checkpoint to its scenario, whether that was read from YAML, JSON or code.

Stored files hold these hashes, so what goes into them must never change. So names go in as they were typed.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence

from distmech.auction.agents.kinds import kind_of
from distmech.auction.model import Auction, OpenAgent, Resource
from distmech.auction.rules import Rule
from distmech.core.names import as_typed


def agent_fingerprint(agent: OpenAgent) -> str:
    return kind_of(agent).fingerprint(agent)


def auction_fingerprint(
    resources: Mapping[str, Resource],
    agents: Mapping[str, str],
    rules: Sequence[Rule] = (),
    sharing: str = "dispatched",
) -> str:
    """From the resources, each agent's own fingerprint, and the rules. The order of each counts."""
    listed = [[name, each.supply, each.costs, *[each.lots] * each.consumable] for name, each in resources.items()]
    parts: list[object] = [
        listed,
        list(agents.items()),
        *([r.at_most_one, r.requires, r.any_of, r.times] for r in rules),
    ]
    if limits := {
        name: [each.per_step, each.risk] for name, each in resources.items() if each.per_step or each.risk is not None
    }:
        parts.append({"limits": limits, "sharing": sharing})
    if reserves := {name: each.reserve for name, each in resources.items() if each.reserve}:
        parts.append({"reserves": reserves})
    return "sha256:" + hashlib.sha256(json.dumps(as_typed(parts), sort_keys=True).encode()).hexdigest()


def scenario_fingerprint(auction: Auction) -> str:
    agents = {name: agent_fingerprint(agent) for name, agent in auction._open_agents("a certificate").items()}
    return auction_fingerprint(auction.resources, agents, auction.rules, auction.sharing)
