"""An auction's agent that has `features` in place of `transitions`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from distmech.auction.agents.factored.model import FactoredAgent
from distmech.io.document import fields, named, tidy
from distmech.io.mdp import MDPReader
from distmech.io.parts import among_parts, read_parts, write_part

_DEFAULTS = {"basis": "singles", "alp": "dual", "policy": "best", "capacity": {}, "needs": {}, "consumes": {}}


def check_factored_keys(entry: Any) -> None:
    """Refuse unknown and missing keys."""
    fields(entry, required=("features", "actions", "discount"), optional=tuple(_DEFAULTS))


def read_factored(entry: dict[str, Any], reader: MDPReader) -> FactoredAgent:
    """The agent of an entry whose keys have been checked."""
    entries = named(entry, "features")
    features = read_parts(entries, "feature", reader)
    with among_parts(entries, "feature", reader):
        return FactoredAgent(features, **{key: value for key, value in entry.items() if key != "features"})


def write_factored(agent: FactoredAgent) -> dict[str, Any]:
    """The agent's keys, with `features` last."""
    keys = {key: _written(getattr(agent, key)) for key, default in _DEFAULTS.items() if getattr(agent, key) != default}
    features = {name: write_part(part) for name, part in agent.features.items()}
    for feature in features.values():
        feature.pop("actions", None)
    return {"discount": agent.discount, "actions": list(agent.actions), **keys, "features": features}


def _written(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _written(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return list(map(_written, value))
    return tidy(value) if isinstance(value, float) else value
