"""An agent with `transitions`, in a scenario file."""

from __future__ import annotations

import dataclasses
import itertools
from typing import Any

from distmech.auction.agents.files import CAPACITY, CONSUMES_HELP, AgentFiles, read_each, written_fields
from distmech.auction.agents.tabular.model import ACCOUNTINGS, MOST_MOMENTS, RISK_METHODS, Agent, Stream
from distmech.core.errors import located, unknown, warn
from distmech.io import mdp
from distmech.io.document import fields, with_keys
from distmech.io.formulas import Formula, as_parameters, formulas_within, worked_out
from distmech.io.mdp import MDPReader
from distmech.io.schema import (
    AMOUNT,
    AMOUNTS,
    CHANCES,
    COUNT,
    DISCOUNT,
    NAME,
    NUMBER,
    STEP,
    STEPPED_TRANSITIONS,
    SWITCH,
    TABLE,
    WORLD,
    by_name,
    either,
    keys,
    list_of,
    one_word,
    row,
    told,
)
from distmech.io.tables import source_of
from distmech.mdp.model import CRITERIA

_AGENT_KEYS = tuple(field.name for field in dataclasses.fields(Agent) if field.name != "mdp")
_FORMULA_KEYS = ("discount", "idle", "start", "needs", "consumes", "capacity", "final", "risk", "target")
_USE = by_name(by_name(either(NUMBER, by_name(NUMBER))))
_NEEDS = by_name(by_name(either(AMOUNT, AMOUNTS)))
_STREAM = keys("discount", discount=DISCOUNT, rewards=list_of(row(NAME, NAME, NUMBER)), consumes=_USE)


class TabularFiles(AgentFiles[Agent]):
    schema = keys(
        "start",
        "transitions",
        **WORLD | {"transitions": STEPPED_TRANSITIONS},
        discount=DISCOUNT,
        criterion=told("The total reward, or the long-run average per step.", one_word(*CRITERIA)),
        needs=told(
            "{action: {resource: amount}} that must be held, perhaps by state, or a table.", either(_NEEDS, TABLE)
        ),
        capacity=CAPACITY,
        consumes=told(CONSUMES_HELP, either(_USE, TABLE)),
        deterministic=told("Forbids a randomised policy.", SWITCH),
        streams=told("Further rewards and use, under other discounts.", list_of(_STREAM)),
        risk=told("For each capacity, the most probability of overrunning it.", CHANCES),
        accounting=told("How use is summed for `risk`.", one_word(*ACCOUNTINGS)),
        risk_method=told("How `risk` is planned for.", one_word(*RISK_METHODS)),
        moments=told("How many moments the moment method follows.", COUNT | {"maximum": MOST_MOMENTS}),
        utility=told("Points [total reward, utility] of the function to maximise.", list_of(row(NUMBER, NUMBER))),
        target=told("Maximise the chance that the total reward reaches this.", either(NUMBER, {"type": "null"})),
        arrives=told("The first step in which the agent acts.", STEP),
        leaves=told("The first step in which it is gone.", either(COUNT, {"type": "null"})),
        final=told("{state: amount}, earned in the state in which the agent ends.", by_name(NUMBER)),
        parameters=told("Numbers by name, for formulas such as `1 - wear`.", by_name(NUMBER)),
        count=told("How many like agents this one stands for.", COUNT),
    )

    def check_keys(self, entry: Any) -> None:
        fields(entry, required=mdp.REQUIRED, optional=(*mdp.OPTIONAL, *_AGENT_KEYS, "parameters"))

    def sized(self, entry: dict[str, Any], name: str, reader: MDPReader) -> dict[str, Any]:
        if not isinstance(entry["transitions"], list):
            entry = with_keys(entry, {"transitions": reader.source_for(entry, name)})
        reader.size(entry)
        return entry

    def read(self, entry: dict[str, Any], reader: MDPReader) -> Agent:
        if "parameters" in entry:
            entry = _with_values(entry, reader)
        given = {key: entry[key] for key in _AGENT_KEYS if key in entry}
        if "streams" in entry:
            given["streams"] = read_each(
                entry, "streams", "stream", Stream, required=("discount",), optional=("rewards", "consumes")
            )
        return Agent(reader.read(entry), **given)

    def write(self, agent: Agent) -> dict[str, Any]:
        """The capacity comes before the agent's other keys, and the long list of transitions last."""
        entry, own = mdp.write_mdp(agent.mdp), written_fields(agent, "mdp")
        transitions = entry.pop("transitions")
        capacity = {"capacity": own["capacity"]} if agent.capacity else {}
        return entry | capacity | own | {"transitions": transitions}

    def rows_identity(self, agent: Agent) -> int:
        return id(agent.mdp._rows)


def formulas_by_key(entry: dict[str, Any]) -> dict[str, list[Formula]]:
    """The formulas of an entry with `parameters`, but for those in its transitions."""
    found = {}
    for key in _FORMULA_KEYS:
        is_name = key == "start" and not isinstance(entry.get(key), dict)
        is_table = key in ("needs", "consumes") and source_of(entry.get(key))
        with located(key):
            found[key] = [] if is_name or is_table else list(formulas_within(entry.get(key)))
    return {key: formulas for key, formulas in found.items() if formulas}


def _with_values(entry: dict[str, Any], reader: MDPReader) -> dict[str, Any]:
    """The entry with its parameters checked, and with numbers for the formulas outside its transitions."""
    parameters, formulas = as_parameters(entry["parameters"]), formulas_by_key(entry)
    values = {key: worked_out(entry[key], parameters, key) for key in formulas}
    every = itertools.chain(reader.all_rows(entry)[0].used_formulas.values(), *formulas.values())
    named = dict.fromkeys(name for formula in every for name in formula.names)
    for name in parameters.keys() - named.keys():
        warn(f"no formula names it: {unknown('parameter', name, named).cause}", "parameters")
    return with_keys(entry, values | {"parameters": parameters})
