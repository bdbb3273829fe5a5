"""One resource, one agent and the rules of an auction scenario."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from distmech.auction.agents.factored.files import check_factored_keys, read_factored, write_factored
from distmech.auction.agents.factored.model import FactoredAgent
from distmech.auction.agents.models import Agent, Bid, Bidder, Stream
from distmech.auction.model import Auction, OpenAgent, Resource
from distmech.auction.rules import FORMS, Rule
from distmech.core.errors import as_list, located
from distmech.io import mdp
from distmech.io.document import fields, line_of, tidy

T = TypeVar("T")

_AGENT_KEYS = tuple(field.name for field in dataclasses.fields(Agent) if field.name != "mdp")


def read_resource(entry: Any) -> Resource:
    return Resource(**fields(entry, required=("supply",), optional=("costs", "consumable", "lots")))


def check_agent_keys(entry: Any) -> bool:
    """Refuse unknown and missing keys. True if the agent's model is a table of transitions."""
    if isinstance(entry, dict) and "bids" in entry:
        fields(entry, required=("bids",), optional=("capacity",))
        return False
    if isinstance(entry, dict) and "features" in entry:
        check_factored_keys(entry)
        return False
    fields(entry, required=mdp.REQUIRED, optional=(*mdp.OPTIONAL, *_AGENT_KEYS))
    return True


def read_agent(entry: dict[str, Any], reader: mdp.MDPReader) -> OpenAgent:
    if "bids" in entry:
        bids = _each(entry, "bids", "bid", Bid, required=("bundle", "value"))
        return Bidder(bids, capacity=entry.get("capacity", {}))
    if "features" in entry:
        return read_factored(entry, reader)
    keys = {key: entry[key] for key in _AGENT_KEYS if key in entry}
    if "streams" in entry:
        keys["streams"] = _each(
            entry, "streams", "stream", Stream, required=("discount",), optional=("rewards", "consumes")
        )
    return Agent(reader.read(entry), **keys)


def read_rules(document: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `Auction` that they give."""
    if "rules" not in document:
        return {}
    return {"rules": _each(document, "rules", "rule", Rule, required=(), optional=(*FORMS, "times"))}


def _each(parent: dict[str, Any], key: str, what: str, make: Callable[..., T], **keys: tuple[str, ...]) -> list[T]:
    with located(*line_of(parent, key)):
        entries = as_list(parent[key], key)
    made = []
    for index, entry in enumerate(entries):
        with located(*line_of(parent[key], index), f"{what} {index + 1}"):
            made.append(make(**fields(entry, **keys)))
    return made


def write_rules(auction: Auction) -> dict[str, Any]:
    return {"rules": _written(auction.rules)} if auction.rules else {}


def write_resource(resource: Resource) -> dict[str, Any]:
    return _keys(resource)


def write_agent(agent: OpenAgent) -> dict[str, Any]:
    if isinstance(agent, Bidder):
        return _keys(agent)
    if isinstance(agent, FactoredAgent):
        return write_factored(agent)
    entry, own = mdp.write_mdp(agent.mdp), _keys(agent, "mdp")
    transitions, first = entry.pop("transitions"), {"capacity": own["capacity"]} if agent.capacity else {}
    return entry | first | own | {"transitions": transitions}


def _keys(item: Any, *left_out: str) -> dict[str, Any]:
    """A dataclass's fields, but for those that have their default."""
    keys = {}
    for field in dataclasses.fields(item):
        default = field.default_factory() if callable(field.default_factory) else field.default
        if field.name not in left_out and getattr(item, field.name) != default:
            keys[field.name] = _written(getattr(item, field.name))
    return keys


def _written(value: Any) -> Any:
    if isinstance(value, float):
        return tidy(value)
    if isinstance(value, Mapping):
        return {key: _written(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return list(map(_written, value))
    return _keys(value) if dataclasses.is_dataclass(value) else value
