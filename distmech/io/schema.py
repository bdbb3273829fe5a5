"""The JSON Schema of scenario files, in draft 7, which editors know best: the pieces that kinds share, and the whole.

After a change, renew the copy in the package: `distmech schema -o distmech/scenario.schema.json`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from distmech.core.tolerances import PROBABILITY_NOISE, PROBABILITY_TOLERANCE
from distmech.io.numerals import MARKS
from distmech.mdp.model import CRITERIA

SCENARIO_FORMAT = 1

Schema = dict[str, Any]


class KindSchema(NamedTuple):
    """A kind's top-level keys, and each form of an entry under its `agents`, if it has any."""

    scenario: Schema
    agents: Sequence[Schema] = ()


def ref(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def told(description: str, schema: Schema) -> Schema:
    """With a line of help. In draft 7, whatever stands beside a reference is ignored."""
    return {"description": description, **({"allOf": [schema]} if "$ref" in schema else schema)}


def keys(*required: str, **properties: Schema) -> Schema:
    """A mapping with these keys and no others."""
    needed = {"required": list(required)} if required else {}
    return {"type": "object", **needed, "properties": properties, "additionalProperties": False}


def by_name(value: Schema) -> Schema:
    return {"type": "object", "additionalProperties": value}


def list_of(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def row(*items: Schema, optional: int = 0) -> Schema:
    return {"type": "array", "items": list(items), "minItems": len(items) - optional, "maxItems": len(items)}


def either(*choices: Schema) -> Schema:
    return {"anyOf": list(choices)}


def one_word(*words: str) -> Schema:
    return {"enum": list(words)}


def agent_of(entry: Schema) -> Schema:
    """An entry under `agents`, which may leave any of its keys to a `model`."""
    model = told("The entry of `models` whose keys this agent takes.", NAME)
    whole = {"if": {"required": ["model"]}, "else": {"required": entry["required"]}}
    return keys(**entry["properties"], model=model) | whole


NAME, NUMBER, AMOUNT, FRACTION, TABLE = map(ref, ("name", "number", "amount", "fraction", "table"))
AMOUNTS, CHANCES, CONDITION, EVENTS = map(ref, ("amounts", "chances", "condition", "events"))
SWITCH: Schema = {"type": "boolean"}
COUNT: Schema = {"type": "integer", "minimum": 1}
STEP: Schema = {"type": "integer", "minimum": 0}

_CELLS = NAME, NAME, NAME, FRACTION, NUMBER
_RATIO = {"type": "string", "pattern": r"^([-+]?[0-9.]+ ?(/ ?[0-9.]+|%)|1( ?- ?[0-9./]+)+)$"}
_FORMULA = {"type": "string", "not": {"pattern": r"\w\s+\w"}}
DEFINITIONS: dict[str, Schema] = {
    "name": {"type": ["string", "integer"]},
    "number": either({"type": "number"}, _RATIO),
    "amount": either({"type": "number", "minimum": 0}, _RATIO),
    "fraction": either({"type": "number", "minimum": -PROBABILITY_NOISE, "maximum": 1 + PROBABILITY_TOLERANCE}, _RATIO),
    "amounts": by_name(AMOUNT),
    "chances": by_name(FRACTION),
    "condition": told("Holds when these others are now in these states.", by_name(NAME)),
    "events": told("For each agent, pairs [state, action].", by_name(list_of(row(NAME, NAME)))),
    "table": either(
        told("The path of a CSV, TSV or xlsx file, from the scenario's folder.", {"type": "string"}),
        keys(
            "file",
            file=told("The path of a CSV, TSV or xlsx file.", {"type": "string"}),
            sheet=told("The sheet of a workbook.", NAME),
            encoding=told("The code page of a text file, such as cp1251.", NAME),
            decimal=told("The decimal mark.", one_word(*MARKS)),
            agent=told("Whose rows to take, by the table's `agent` column.", NAME),
            columns=told("The table's own heading for some columns, as in {start: Condition}.", by_name(NAME)),
        ),
    ),
}

START = told("A state, or {state: probability}.", either(NAME, CHANCES))
DISCOUNT = told("The weight of the next step: from 0 to 1.", FRACTION)
HORIZON = told("The number of steps.", COUNT)
WORLD = {
    "start": START,
    "transitions": told(
        "Rows [state, action, next, probability, reward], or a table.", either(list_of(row(*_CELLS)), TABLE)
    ),
    "terminal": told("The states that end the process.", list_of(NAME)),
    "idle": told("The reward of an extra action, `idle`, that stays put.", either(NUMBER, {"type": "null"})),
    "rescale": told("Scales probabilities that were rounded, so that they sum to 1.", SWITCH),
}
STEPPED_TRANSITIONS = told(
    "Rows [state, action, next, probability, reward], each perhaps with the one step in which it holds, or a table.",
    either(list_of(row(*_CELLS, either(STEP, {"type": "null"}), optional=1)), TABLE),
)
PART = {
    "start": START,
    "transitions": told(
        "Rows [state, action, next, probability, reward], each perhaps with a condition, or a table.",
        either(list_of(row(*_CELLS, CONDITION, optional=1)), TABLE),
    ),
    "rewards": told(
        "Rows [state or *, amount], each perhaps with a condition.", list_of(row(NAME, NUMBER, CONDITION, optional=1))
    ),
}
NAMES = list_of(NAME)
VECTOR = list_of(NUMBER)
MATRIX = list_of(VECTOR)
CRITERION = told("The total reward, or the long-run average per step.", one_word(*CRITERIA))
MEMBER = keys("start", "transitions", **WORLD, discount=DISCOUNT)
"""An agent of a team or a game, which is an MDP."""


def with_formulas(schema: Any) -> Any:
    """The same, where a formula may stand for any number."""
    if schema in (NUMBER, AMOUNT, FRACTION):
        return either(schema, _FORMULA)
    if schema in (AMOUNTS, CHANCES):
        return by_name(with_formulas(AMOUNT if schema == AMOUNTS else FRACTION))
    if isinstance(schema, dict):
        return {key: with_formulas(part) for key, part in schema.items()}
    return list(map(with_formulas, schema)) if isinstance(schema, list) else schema


def agents_of(entry: Schema) -> Schema:
    return told("The agents, by name.", by_name(agent_of(entry)))


def joint_rewards_of(reward: Schema) -> Schema:
    entry = keys("reward", "events", reward=reward, events=EVENTS)
    return told("Rewards that depend on what several agents do.", list_of(entry))


def _in_any_case(word: str) -> Schema:
    letters = "".join(f"[{letter}{letter.upper()}]" for letter in word)
    return {"type": "string", "pattern": f"^{letters}$"}


def schema_of(kinds: Mapping[str, KindSchema]) -> Schema:
    """A scenario of any of these kinds. It has keys and types; names and sums are for `load` to check."""
    common = {
        "$schema": {"type": "string"},
        "format": told("The version of the file format.", {"enum": [SCENARIO_FORMAT, str(SCENARIO_FORMAT)]}),
        "kind": told("What the scenario describes.", either(one_word(*kinds), *map(_in_any_case, kinds))),
    }
    definitions = dict(DEFINITIONS)
    for name, own in kinds.items():
        properties = common | own.scenario["properties"]
        if own.agents:
            # An entry of `models` has an agent's keys, and needs none of them.
            entries = [keys(**entry["properties"]) for entry in own.agents]
            properties["models"] = told("Keys that agents share, by name.", by_name(either(*entries)))
        definitions[name] = own.scenario | {"properties": properties}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "distmech scenario",
        "type": "object",
        "required": ["format", "kind"],
        "properties": common,
        "allOf": [
            {"if": {"required": ["kind"], "properties": {"kind": _in_any_case(name)}}, "then": ref(name)}
            for name in kinds
        ],
        "definitions": definitions,
    }
