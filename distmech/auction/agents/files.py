"""What a kind of agent gives to scenario files, and the pieces that the kinds share."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, TypeVar

from distmech.auction.agents.kinds import ModelT
from distmech.core.errors import as_list, located
from distmech.io.document import fields, line_of, tidy
from distmech.io.mdp import MDPReader
from distmech.io.schema import AMOUNTS, TABLE, Schema, by_name, either, told

T = TypeVar("T")

NEEDS = told("{action: {resource: amount}} that must be held, or a table.", either(by_name(AMOUNTS), TABLE))
CAPACITY = told("The agent's own limits. One that is not listed is unlimited.", AMOUNTS)
CONSUMES_HELP = "{action: {resource: amount}} used up at each execution, or a table."


class AgentFiles(ABC, Generic[ModelT]):
    """An agent's entry in a scenario. All entries are checked and sized before any is read."""

    schema: ClassVar[Schema]

    @abstractmethod
    def check_keys(self, entry: Any) -> None:
        """Refuse unknown and missing keys."""

    def sized(self, entry: dict[str, Any], name: str, reader: MDPReader) -> dict[str, Any]:
        """The entry, once the reader has counted any rows that it holds or points to."""
        return entry

    @abstractmethod
    def read(self, entry: dict[str, Any], reader: MDPReader) -> ModelT:
        """The agent of an entry whose keys have been checked."""

    @abstractmethod
    def write(self, agent: ModelT) -> dict[str, Any]:
        """The entry that `read` turns back into the agent."""

    def rows_identity(self, agent: ModelT) -> int | None:
        """A number that is equal for agents that share their `transitions`. None for an agent without any."""
        return None


def read_each(parent: dict[str, Any], key: str, what: str, make: Callable[..., T], **keys: tuple[str, ...]) -> list[T]:
    """What `make` gives for each mapping in a list. `keys` are the required and optional ones."""
    with located(*line_of(parent, key)):
        entries = as_list(parent[key], key)
    made = []
    for index, entry in enumerate(entries):
        with located(*line_of(parent[key], index), f"{what} {index + 1}"):
            made.append(make(**fields(entry, **keys)))
    return made


def written_fields(item: Any, *left_out: str) -> dict[str, Any]:
    """A dataclass's fields, but for those that have their default."""
    keys = {}
    for field in dataclasses.fields(item):
        default = field.default_factory() if callable(field.default_factory) else field.default
        if field.name not in left_out and getattr(item, field.name) != default:
            keys[field.name] = written(getattr(item, field.name))
    return keys


def written(value: Any) -> Any:
    """A part of a model as a file's types."""
    if isinstance(value, float):
        return tidy(value)
    if isinstance(value, Mapping):
        return {key: written(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return list(map(written, value))
    return written_fields(value) if dataclasses.is_dataclass(value) else value
