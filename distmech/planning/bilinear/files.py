"""Scenarios of `kind: bilinear`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from distmech.core.arrays import Floats
from distmech.core.errors import located
from distmech.io.document import fields, in_entry, tidy
from distmech.io.schema import MATRIX, NAMES, VECTOR, KindSchema, keys, told
from distmech.planning.bilinear.model import SENSES, Bilinear, BilinearSide
from distmech.planning.joint_reward_files import at_lines

_CONSTRAINTS_SCHEMA = keys("matrix", "values", matrix=MATRIX, values=VECTOR)
_SIDE_SCHEMA = keys(
    "rewards",
    rewards=told("The linear reward of each variable.", VECTOR),
    names=told("A name for each variable.", NAMES),
    **dict.fromkeys(("equal", "at_most", "at_least"), _CONSTRAINTS_SCHEMA),
)
_SCENARIO_SCHEMA = keys(
    "x",
    "y",
    "coupling",
    x=_SIDE_SCHEMA,
    y=_SIDE_SCHEMA,
    coupling=told("A row for each x, and a column for each y.", MATRIX),
)
SCHEMA = KindSchema(_SCENARIO_SCHEMA)


def read_bilinear(document: dict[str, Any], folder: Path) -> Bilinear:
    fields(document, required=("format", "kind", "x", "y", "coupling"))
    x, y = (_read_side(document, letter) for letter in "xy")
    with at_lines(document):
        return Bilinear(x, y, coupling=document["coupling"])


def _read_side(document: dict[str, Any], letter: str) -> BilinearSide:
    with in_entry(document, letter, "side"):
        entry, constraints = fields(document[letter], required=("rewards",), optional=("names", *SENSES)), {}
        for sense in filter(entry.__contains__, SENSES):
            with located(sense):
                rows = fields(entry[sense], required=("matrix", "values"))
            constraints[sense] = rows["matrix"], rows["values"]
        return BilinearSide(entry["rewards"], names=entry.get("names"), **constraints)


def write_numbers(array: Floats) -> list[Any]:
    """A vector or a matrix as lists."""
    return list(map(write_numbers, array)) if array.ndim > 1 else list(map(tidy, array.tolist()))


def _write_side(side: BilinearSide) -> dict[str, Any]:
    entry: dict[str, Any] = {"names": list(side.names)} if side.names else {}
    entry["rewards"] = write_numbers(side.rewards)
    for sense in SENSES:
        matrix, values = getattr(side, sense)
        if len(values):
            entry[sense] = {"matrix": write_numbers(matrix), "values": write_numbers(values)}
    return entry


def write_bilinear(model: Bilinear) -> dict[str, Any]:
    """The scenario's keys, apart from `format` and `kind`."""
    return {"x": _write_side(model.x), "y": _write_side(model.y), "coupling": write_numbers(model.coupling)}
