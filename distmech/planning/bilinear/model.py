"""A separable bilinear program (Petrik and Zilberstein 2009, Definition 1).

maximise x.rewards · x + x · coupling y + y.rewards · y,   where x and y have constraints of their own and are >= 0.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import InputError, as_list, as_name, located, quoted
from distmech.core.matrices import as_matrix, as_vector
from distmech.core.result import Model, Result
from distmech.planning.bilinear.polyhedron import Polyhedron

SENSES = ("equal", "at_most", "at_least")


@dataclass(frozen=True, kw_only=True)
class Iteration:
    """The best value and the proved bound after so many iterations."""

    number: int
    seconds: float
    value: float
    bound: float


@dataclass(frozen=True, kw_only=True)
class SearchResult(Result):
    """`dimension` counts the products left by the reduction, whose `reduction_error` is part of `bound`."""

    method: str
    dimension: int = 0
    reduction_error: float = 0.0
    iterations: int = 0
    best_responses: int = 0
    history: tuple[Iteration, ...] = field(default=(), repr=False)


class BilinearSide:
    """One side of a `Bilinear` program: variables that are zero or more, in a bounded feasible set.

    A matrix may be a list of lists, a NumPy array or a SciPy sparse array.

    Args:
        rewards: What a unit of each variable earns by itself.
        equal: A pair `(matrix, values)`. The matrix times the variables must equal the values.
        at_most: Such a pair, whose values are upper limits.
        at_least: Such a pair, whose values are lower limits.
        names: The variables' names. By default they are the side's letter and a number.

    Example:
        >>> stock = BilinearSide([3, 2], at_most=([[2, 1], [1, 2]], [10, 8]), names=["bikes", "scooters"])
    """

    def __init__(
        self,
        rewards: Any,
        *,
        equal: tuple[Any, Any] | None = None,
        at_most: tuple[Any, Any] | None = None,
        at_least: tuple[Any, Any] | None = None,
        names: Iterable[str | int] | None = None,
    ) -> None:
        self.rewards = as_vector(rewards, "rewards")
        if not (count := len(self.rewards)):
            raise InputError("rewards must have a number for each variable, and there must be one at least")
        self.names = None if names is None else tuple(as_name(name, "a name") for name in as_list(names, "names"))
        if self.names is not None and not len(self.names) == len(set(self.names)) == count:
            raise InputError(f"names must list {count:,} different names, one for each reward")
        self.equal, self.at_most, self.at_least = (
            _constraints(given, sense, count) for given, sense in zip((equal, at_most, at_least), SENSES, strict=True)
        )
        self._polyhedron = self._bounded()

    def __repr__(self) -> str:
        return f"<BilinearSide: {len(self.rewards)} variables, {len(self._rows()[0])} constraints>"

    def _rows(self) -> tuple[Floats, Floats, Floats]:
        """The matrix, and the least and the most that each row may come to."""
        (equal, same), (at_most, most), (at_least, least) = self.equal, self.at_most, self.at_least
        lower = np.concatenate([same, most - np.inf, least])
        return np.vstack([equal, at_most, at_least]), lower, np.concatenate([same, most, least + np.inf])

    def _bounded(self) -> Polyhedron:
        """The feasible set. Every variable has a limit, unless the set seems empty, which `solve` then proves."""
        polyhedron = Polyhedron(*self._rows(), np.full(len(self.rewards), np.inf)).limited()
        if np.isfinite(polyhedron.implied_upper).all() or polyhedron.seems_empty():
            return polyhedron
        if (endless := polyhedron.endless_variable()) is None:
            raise InputError("the constraints are too badly scaled to solve; give each variable a limit of its own")
        name = quoted(self.names[endless]) if self.names else f"number {endless + 1}"
        raise InputError(f"the feasible set is unbounded: variable {name} can grow without limit; add a constraint")


def _constraints(given: object, sense: str, count: int) -> tuple[Floats, Floats]:
    if given is None:
        return np.zeros((0, count)), np.zeros(0)
    with located(sense):
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise InputError(f"expected a pair (matrix, values), not {quoted(given)}")
        matrix = as_matrix(given[0], "matrix", columns=count)
        return matrix, as_vector(given[1], "values", len(matrix))


class Bilinear(Model["BilinearResult"]):
    """A separable bilinear program, which maximises `x.rewards · x + x · coupling y + y.rewards · y`.

    Args:
        x: The first `BilinearSide`.
        y: The second, which shares no constraint with the first.
        coupling: `coupling[i][j]` is the reward for the product of `x[i]` and `y[j]`.

    Example:
        >>> side = BilinearSide([1, 0], equal=([[1, 1]], [1]))
        >>> distmech.solve(Bilinear(side, side, coupling=[[0, 0], [0, 5]])).value
        5.0
    """

    kind: ClassVar[str] = "bilinear"

    def __init__(self, x: BilinearSide, y: BilinearSide, *, coupling: Any) -> None:
        for letter, side in {"x": x, "y": y}.items():
            if not isinstance(side, BilinearSide):
                raise InputError(f"{letter} must be a BilinearSide, not {quoted(side)}")
        self.x, self.y = x, y
        self.coupling = as_matrix(coupling, "coupling", len(x.rewards), len(y.rewards))

    def __repr__(self) -> str:
        return f"<Bilinear: {len(self.x.rewards)} by {len(self.y.rewards)} variables>"

    def value(self, x: Any, y: Any) -> float:
        """The objective at these values of the variables, whether or not they are feasible."""
        x, y = as_vector(x, "x", len(self.x.rewards)), as_vector(y, "y", len(self.y.rewards))
        return float(self.x.rewards @ x + x @ self.coupling @ y + self.y.rewards @ y)

    @property
    def is_semi_compact(self) -> bool:
        """Whether every variable of y that has a reward is also in a product (Definition 2)."""
        return not self.y.rewards[~self.coupling.any(axis=0)].any()

    def semi_compact(self) -> Self:
        """The same program in semi-compact form (4), with one more variable at the end of each side if it needs them.

        That of x is fixed at 1. That of y is the rewards that were in no product, raised so as never to be negative.
        """
        if self.is_semi_compact:
            return self
        apart = self.y.rewards * ~self.coupling.any(axis=0)
        lift = float(-apart.clip(max=0) @ np.nan_to_num(self.y._polyhedron.implied_upper, posinf=0))
        x = _with_variable(self.x, np.append(self.x.rewards, -lift), 0 * self.x.rewards, 1, "one")
        y = _with_variable(self.y, np.append(self.y.rewards - apart, 0), apart, lift, "own reward")
        coupling = np.pad(self.coupling, (0, 1))
        coupling[-1, -1] = 1
        return type(self)(x, y, coupling=coupling)

    def _names(self, letter: str) -> tuple[str, ...]:
        side = self.x if letter == "x" else self.y
        return side.names or tuple(f"{letter}{number + 1}" for number in range(len(side.rewards)))


def _with_variable(side: BilinearSide, rewards: Floats, terms: Floats, constant: float, name: str) -> BilinearSide:
    """The side with a new variable that equals `terms · variables + constant`."""
    rows = {sense: (np.pad(getattr(side, sense)[0], ((0, 0), (0, 1))), getattr(side, sense)[1]) for sense in SENSES}
    rows["equal"] = np.vstack([rows["equal"][0], np.append(-terms, 1)]), np.append(rows["equal"][1], constant)
    while name in (side.names or ()):
        name += "'"
    return BilinearSide(rewards, names=side.names and (*side.names, name), **rows)


@dataclass(frozen=True, kw_only=True)
class BilinearResult(SearchResult):
    """The `Result` of a `Bilinear` program.

    Attributes:
        x: The first side's variables by name, in order. It is empty if there is no answer.
        y: The second side's variables.
        method: The method that was asked for, so "auto" by default.
        dimension: The number of products that the reduction left, in the largest independent part.
        reduction_error: The most that the reduction can change the objective. The bound includes it.
        iterations: The number of iterations of the search.
        best_responses: The number of best responses that it computed.
        history: The `number`, `seconds`, `value` and `bound` of each iteration, thinned in a long search.

    Example:
        >>> side = BilinearSide([1, 0], equal=([[1, 1]], [1]))
        >>> list(distmech.solve(Bilinear(side, side, coupling=[[0, 0], [0, 5]])).x.values())
        [0.0, 1.0]
    """

    kind: ClassVar[str] = "bilinear"

    x: Mapping[str, float] = field(repr=False)
    y: Mapping[str, float] = field(repr=False)

    @property
    def _has_answer(self) -> bool:
        return bool(self.x)
