"""Numbers that a model writes as formulas of named parameters, such as `1 - wear`. Nothing in one is ever executed."""

from __future__ import annotations

import ast
import functools
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import InputError, as_named, as_number, located, quoted, unknown
from distmech.core.probabilities import read_ratio

_LONGEST = 200
"""Characters. It also limits how deep a formula can nest."""
_TOKEN = re.compile(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)( ?%)?|([^\W\d]\w*)(\s*\()?")
_SIGNS = str.maketrans({"^": "**", "\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00f7": "/", "\xa0": " "})
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {"min": np.minimum, "max": np.maximum}
_ALLOWED = "numbers with a decimal point, parameters, + - * / ^, brackets, min(a, b) and max(a, b)"

Parameters = Mapping[str, float | Floats]
"""A value for each name, or an array with one for each of many agents."""


class Formula:
    """Arithmetic on numbers and on the parameters in `names`."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._operands: dict[str, str | float] = {}
        try:
            if len(text) > _LONGEST or re.search("[0-9],[0-9]|#", text):
                raise ValueError
            # Operands get names of our own, so that a parameter may be called `yield` or `lambda`.
            spelt = _TOKEN.sub(self._operand, text.translate(_SIGNS).strip().lstrip("'=").strip())
            self._tree = ast.parse(spelt, mode="eval").body
            self.names = tuple(dict.fromkeys(each for each in self._operands.values() if isinstance(each, str)))
            self.of(dict.fromkeys(self.names, 1.0))
        except (SyntaxError, ValueError, KeyError):
            raise InputError(f"{quoted(text)} is neither a number nor a formula, which takes {_ALLOWED}") from None

    def require(self, known: Collection[str]) -> None:
        """Refuse a name that is not `known`."""
        for name in self.names:
            if name not in known:
                cause = f"{unknown('parameter', name, known).cause.rstrip('?')}"
                advice = "A parameter is a column of the agents' table, or is listed under `parameters`"
                raise InputError(
                    f"{cause}{'?' if 'did you' in cause else '.'} {advice}", f"the formula {quoted(self.text)}"
                )

    def of(self, parameters: Parameters) -> Any:
        """Its value, or an array of them. A division by zero gives one that is not finite."""
        with np.errstate(all="ignore"):
            return self._value(self._tree, parameters) + 0.0

    def _operand(self, match: re.Match[str]) -> str:
        number, percent, name, call = match.groups()
        if call:
            return match[0] if name in _FUNCTIONS else "?"
        key = f"operand{len(self._operands)}"
        self._operands[key] = name or float(number) / (100 if percent else 1)
        return f"({key})"

    def _value(self, node: ast.expr, parameters: Parameters) -> Any:
        match node:
            case ast.Name(key):
                operand = self._operands[key]
                return parameters[operand] if isinstance(operand, str) else operand
            case ast.UnaryOp(sign, operand_node):
                return _OPERATORS[type(sign)](self._value(operand_node, parameters))
            case ast.BinOp(left, sign, right):
                return _OPERATORS[type(sign)](self._value(left, parameters), self._value(right, parameters))
            case ast.Call(ast.Name(function), [_, _, *_] as arguments, []):
                return functools.reduce(_FUNCTIONS[function], (self._value(each, parameters) for each in arguments))
        raise ValueError


@functools.lru_cache(maxsize=4096)
def formula_in(cell: str) -> Formula | None:
    """None for a fraction or a percentage, which is read as a number wherever one is."""
    return Formula(cell) if read_ratio(cell) is None else None


def as_parameters(given: object) -> dict[str, float]:
    return {
        name: as_number(value, f"{quoted(name)} in parameters") for name, value in as_named(given, "parameters").items()
    }


def formulas_within(value: object) -> Iterator[Formula]:
    """Those among a number, or among mappings of numbers by name."""
    if isinstance(value, Mapping):
        for item in value.values():
            yield from formulas_within(item)
    elif isinstance(value, str) and (formula := formula_in(value)):
        yield formula


def filled(value: Any, values: Mapping[str, float]) -> Any:
    """A number, or mappings of numbers by name, with the value of each formula, by its text, in the formula's place."""
    if isinstance(value, float):
        return value
    if isinstance(value, str):
        return values.get(value, value)
    return {name: filled(item, values) for name, item in value.items()} if isinstance(value, dict | Mapping) else value


def worked_out(value: Any, parameters: Mapping[str, float], key: str) -> Any:
    """What stands under a `key`, with its formulas replaced by their values."""
    values = {}
    with located(key):
        for formula in formulas_within(value):
            formula.require(parameters)
            values[formula.text] = float(formula.of(parameters))
    return filled(value, values) if values else value
