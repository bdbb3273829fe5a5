"""A hash that ties a certificate or a checkpoint to its scenario, whether that was read from YAML, JSON or code.

Stored files hold these hashes, so what goes into them must never change.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping

import numpy as np

from distmech.model.auction import Agent, Resource


def agent_fingerprint(agent: Agent) -> str:
    """SHA-256 of the agent's keys as JSON, then of its rows' columns as little-endian doubles."""
    mdp = agent.mdp
    keys = [mdp.states, mdp.terminal, mdp.actions, mdp.discount, mdp.idle, mdp.start, agent.needs, agent.capacity]
    digest = hashlib.sha256(json.dumps(keys, sort_keys=True).encode())
    for column in mdp._rows:
        digest.update((np.asarray(column) + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()


def auction_fingerprint(resources: Mapping[str, Resource], agents: Mapping[str, str]) -> str:
    """From the resources, and each agent's own fingerprint. The order of both counts."""
    listed = [[name, resource.supply, resource.costs] for name, resource in resources.items()]
    return "sha256:" + hashlib.sha256(json.dumps([listed, list(agents.items())], sort_keys=True).encode()).hexdigest()
