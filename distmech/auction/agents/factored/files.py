"""An agent with `features`, in a scenario file."""

from __future__ import annotations

from typing import Any

from distmech.auction.agents.factored.model import ALPS, BASES, POLICIES, FactoredAgent
from distmech.auction.agents.files import CAPACITY, CONSUMES_HELP, NEEDS, AgentFiles, written
from distmech.io.document import fields, named
from distmech.io.mdp import MDPReader
from distmech.io.parts import among_parts, read_parts, write_part
from distmech.io.schema import (
    CONDITION,
    DISCOUNT,
    NAME,
    NUMBER,
    PART,
    TABLE,
    by_name,
    either,
    keys,
    list_of,
    one_word,
    row,
    told,
)

_DEFAULTS = {"basis": "singles", "alp": "dual", "policy": "best", "capacity": {}, "needs": {}, "consumes": {}}
_FUNCTION = list_of(row(NUMBER, CONDITION, optional=1))


class FactoredFiles(AgentFiles[FactoredAgent]):
    schema = keys(
        "features",
        "actions",
        "discount",
        features=told(
            "The parts of the state, which move under one action.", by_name(keys("start", "transitions", **PART))
        ),
        actions=told("The agent's actions.", list_of(NAME)),
        discount=DISCOUNT,
        needs=NEEDS,
        capacity=CAPACITY,
        consumes=told(CONSUMES_HELP, either(by_name(by_name(either(NUMBER, _FUNCTION))), TABLE)),
        basis=told(
            "The functions whose weighted sum approximates the value.",
            either(one_word(*BASES), list_of(either(NAME, list_of(NAME), CONDITION, _FUNCTION))),
        ),
        alp=told("The approximate linear program.", one_word(*ALPS)),
        policy=told("How the policy is drawn from its solution.", one_word(*POLICIES)),
    )

    def check_keys(self, entry: Any) -> None:
        fields(entry, required=("features", "actions", "discount"), optional=tuple(_DEFAULTS))

    def read(self, entry: dict[str, Any], reader: MDPReader) -> FactoredAgent:
        entries = named(entry, "features")
        features = read_parts(entries, "feature", reader)
        with among_parts(entries, "feature", reader):
            return FactoredAgent(features, **{key: value for key, value in entry.items() if key != "features"})

    def write(self, agent: FactoredAgent) -> dict[str, Any]:
        """The agent's keys, with `features` last."""
        own = {
            key: written(getattr(agent, key)) for key, default in _DEFAULTS.items() if getattr(agent, key) != default
        }
        features = {name: write_part(part) for name, part in agent.features.items()}
        for feature in features.values():
            feature.pop("actions", None)
        return {"discount": agent.discount, "actions": list(agent.actions), **own, "features": features}
