"""A hash that ties a certificate or a checkpoint to its scenario, whether that was read from YAML, JSON or code.

Stored files hold these hashes, so what goes into them must never change. So names go in as they were typed.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence

import numpy as np

from distmech.auction.agents.factored.model import FactoredAgent, factored_fingerprint
from distmech.auction.agents.listed.as_mdp import as_agent
from distmech.auction.agents.models import Bidder
from distmech.auction.model import OpenAgent, Resource
from distmech.auction.rules import Rule
from distmech.core.names import as_typed


def agent_fingerprint(agent: OpenAgent) -> str:
    """SHA-256 of the agent's keys as JSON, then of its rows' columns as little-endian doubles."""
    if isinstance(agent, Bidder):
        return agent_fingerprint(as_agent(agent))
    if isinstance(agent, FactoredAgent):
        return factored_fingerprint(agent)
    mdp = agent.mdp
    keys = [mdp.states, mdp.terminal, mdp.actions, mdp.discount, mdp.idle, mdp.start, agent.needs, agent.capacity]
    if not agent._is_plain or agent.deterministic:
        streams = [[each.discount, each.rewards, each.consumes] for each in agent.streams]
        keys += [mdp.criterion, agent.consumes, agent.deterministic, streams, agent.risk, agent.accounting]
        keys += [agent.risk_method, agent.moments, agent.utility, agent.target]
    digest = hashlib.sha256(json.dumps(as_typed(keys), sort_keys=True).encode())
    for column in mdp._rows:
        digest.update((np.asarray(column) + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()


def auction_fingerprint(
    resources: Mapping[str, Resource], agents: Mapping[str, str], rules: Sequence[Rule] = ()
) -> str:
    """From the resources, each agent's own fingerprint, and the rules. The order of each counts."""
    listed = [[name, each.supply, each.costs, *[each.lots] * each.consumable] for name, each in resources.items()]
    parts = [listed, list(agents.items()), *([r.at_most_one, r.requires, r.any_of, r.times] for r in rules)]
    return "sha256:" + hashlib.sha256(json.dumps(as_typed(parts), sort_keys=True).encode()).hexdigest()
