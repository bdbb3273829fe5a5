"""Scenarios of `kind: graphical`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from distmech.core.errors import InputError
from distmech.io.document import fields, line_of, named
from distmech.io.mdp import MDPReader
from distmech.io.parts import among_parts, read_parts, write_part
from distmech.io.schema import DISCOUNT, NAMES, PART, KindSchema, agents_of, keys, one_word, told
from distmech.planning.graphical.model import Graphical

_NODE_SCHEMA = keys("start", "transitions", **PART, actions=told("The agent's actions, in order.", NAMES))
_SCENARIO_SCHEMA = keys(
    "discount",
    "agents",
    discount=DISCOUNT,
    objective=told("Whether each agent maximises its own reward, or all the sum.", one_word("own", "social")),
    agents=agents_of(_NODE_SCHEMA),
)
SCHEMA = KindSchema(_SCENARIO_SCHEMA, agents=[_NODE_SCHEMA])


def read_graphical(document: dict[str, Any], folder: Path) -> Graphical:
    """The graphical model in a scenario whose tables lie relative to `folder`."""
    fields(document, required=("format", "kind", "discount", "agents"), optional=("objective",))
    entries, reader = named(document, "agents"), MDPReader(folder)
    agents = read_parts(entries, "agent", reader, optional=("actions",))
    try:
        with among_parts(entries, "agent", reader):
            return Graphical(agents, discount=document["discount"], objective=document.get("objective", "own"))
    except InputError as error:
        key = error.place[0] if error.place else "discount"
        raise type(error)(error.cause, *line_of(document, key), *error.place) from None


def write_graphical(model: Graphical) -> dict[str, Any]:
    """The scenario's keys, apart from `format` and `kind`."""
    agents = {name: write_part(part) for name, part in model.agents.items()}
    return {"discount": model.discount, "objective": model.objective, "agents": agents}
