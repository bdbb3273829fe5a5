"""An agent with `variables`, in a scenario file."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from distmech.auction.agents.files import CAPACITY, AgentFiles, written_fields
from distmech.auction.agents.milp.model import DOMAINS, Constraint, ProgramAgent, Variable
from distmech.core.errors import InputError, quoted
from distmech.io.document import fields, in_entry, named
from distmech.io.mdp import MDPReader
from distmech.io.schema import AMOUNTS, NUMBER, TABLE, by_name, either, keys, one_word, told

T = TypeVar("T")

_NOTHING = {"type": "null"}
_BOUND = either(NUMBER, _NOTHING)
_VARIABLE = keys(
    lower=told("Its least value: 0 unless given, and null for no bound.", _BOUND),
    upper=told("Its greatest value.", _BOUND),
    domain=told("The values that it may take between them.", one_word(*DOMAINS)),
)
_CONSTRAINT = keys(
    "terms",
    terms=told("{variable: coefficient}, which are summed.", by_name(NUMBER)),
    at_least=_BOUND,
    at_most=_BOUND,
    equals=_BOUND,
)


class MilpFiles(AgentFiles[ProgramAgent]):
    schema = keys(
        "variables",
        "objective",
        variables=told("The variables of the agent's own program, by name.", by_name(either(_VARIABLE, _NOTHING))),
        objective=told("{variable: what a unit of it earns}, which is maximised.", by_name(NUMBER)),
        constraints=told("The agent's own linear constraints, by name.", by_name(_CONSTRAINT)),
        needs=told(
            "{variable: {resource: amount}} that must be held for it to differ from zero, or a table.",
            either(by_name(AMOUNTS), TABLE),
        ),
        consumes=told(
            "{variable: {resource: amount}} used up by each unit of it, or a table.",
            either(by_name(by_name(NUMBER)), TABLE),
        ),
        capacity=CAPACITY,
    )

    def check_keys(self, entry: Any) -> None:
        fields(entry, required=("variables", "objective"), optional=("constraints", "needs", "consumes", "capacity"))

    def read(self, entry: dict[str, Any], reader: MDPReader) -> ProgramAgent:
        parts: dict[str, Any] = {
            "variables": _read_all(entry, "variable", _read_variable),
            "constraints": _read_all(entry, "constraint", _read_constraint),
        }
        return ProgramAgent(**(entry | parts))

    def write(self, agent: ProgramAgent) -> dict[str, Any]:
        return written_fields(agent)


def _read_all(agent: dict[str, Any], noun: str, read: Callable[[Any], T]) -> dict[str, T]:
    entries, made = named(agent, f"{noun}s"), {}
    for name, entry in entries.items():
        with in_entry(entries, name, noun):
            made[name] = read(entry)
    return made


def _read_variable(entry: Any) -> Variable:
    """A variable with nothing after its name has the defaults."""
    if entry is None:
        return Variable()
    if not isinstance(entry, dict):
        raise InputError(f"expected a mapping such as {{domain: integer, upper: 10}}, not {quoted(entry)}")
    return Variable(**fields(entry, required=(), optional=("lower", "upper", "domain")))


def _read_constraint(entry: Any) -> Constraint:
    return Constraint(**fields(entry, required=("terms",), optional=("at_least", "at_most", "equals")))
