"""An agent whose plans are the solutions of its own linear or mixed-integer program."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.kinds import OpenAgent
from distmech.auction.agents.milp.arrays import ProgramArrays
from distmech.core.errors import InputError, as_amounts, as_list, as_name, as_named, as_number, located, quoted, unknown

DOMAINS = ("continuous", "integer", "binary")
LARGEST = 1e15
"""The largest size of a number in a program. Up to it, whole numbers are exact and HiGHS takes none for infinite."""


@dataclass(frozen=True, kw_only=True)
class Variable:
    """A variable of a `ProgramAgent`.

    Args:
        lower: The least that it may be. None is no bound.
        upper: The most that it may be. None is no bound.
        domain: "continuous", "integer" or "binary", which is an integer from 0 to 1.

    Example:
        >>> tables = Variable(upper=12, domain="integer")
    """

    lower: float | None = 0.0
    upper: float | None = None
    domain: str = "continuous"

    def __post_init__(self) -> None:
        if not isinstance(self.domain, str) or self.domain not in DOMAINS:
            raise unknown("domain", self.domain, DOMAINS)
        object.__setattr__(self, "lower", _as_bound(self.lower, "lower", -math.inf))
        object.__setattr__(self, "upper", _as_bound(self.upper, "upper", math.inf))
        lower, upper = self._range
        if lower > upper:
            what = "value" if self.domain == "continuous" else f"{self.domain} value"
            raise InputError(f"no {what} lies between its bounds")

    @property
    def _range(self) -> tuple[float, float]:
        """The least and the greatest value in its domain, which may be infinite."""
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        if self.domain == "binary":
            lower, upper = max(lower, 0), min(upper, 1)
        return (lower, upper) if self.domain == "continuous" else (float(np.ceil(lower)), float(np.floor(upper)))


@dataclass(frozen=True)
class Constraint:
    """A linear constraint of a `ProgramAgent`. It has a lower limit, an upper limit, both, or `equals`.

    Args:
        terms: The sum that is limited, as `{variable: coefficient}`.
        at_least: The least that the sum may be.
        at_most: The most that it may be.
        equals: What it must be exactly.

    Example:
        >>> hours = Constraint({"tables": 4, "shelves": 1}, at_most=18)
    """

    terms: Mapping[str, float]
    _: KW_ONLY
    at_least: float | None = None
    at_most: float | None = None
    equals: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "terms", _as_coefficients(self.terms, "terms"))
        object.__setattr__(self, "at_least", _as_bound(self.at_least, "at_least", -math.inf))
        object.__setattr__(self, "at_most", _as_bound(self.at_most, "at_most", math.inf))
        object.__setattr__(self, "equals", _as_bound(self.equals, "equals", None))
        if (self.at_least is None and self.at_most is None) == (self.equals is None):
            raise InputError("a constraint has `at_least`, `at_most` or both, or else `equals`")
        least, most = self._range
        if least > most:
            raise InputError(f"at_least is {least:g}, which is above at_most, {most:g}")

    @property
    def _range(self) -> tuple[float, float]:
        if self.equals is not None:
            return self.equals, self.equals
        return -math.inf if self.at_least is None else self.at_least, math.inf if self.at_most is None else self.at_most


@dataclass(frozen=True, repr=False)
class ProgramAgent(OpenAgent):
    """A bidder whose problem is a linear or mixed-integer program. Its outcome's `policy` is `{variable: value}`.

    Args:
        variables: A `Variable` for each name.
        objective: What a unit of each variable earns. The sum is maximised, and is the agent's value.
        constraints: A `Constraint` for each name.
        needs: `{variable: {resource: amount}}`. The variable may differ from zero only if the agent holds that much.
        consumes: `{variable: {resource: amount}}`. Each unit of the variable uses up that much. A negative amount puts
            some back, for the agent's own use.
        capacity: The agent's own limits on the `costs` of what it holds and uses, as `{capacity: limit}`.

    Example:
        >>> joinery = ProgramAgent(
        ...     {"tables": Variable(domain="integer")},
        ...     objective={"tables": 70},
        ...     constraints={"hours": Constraint({"tables": 4}, at_most=18)},
        ...     needs={"tables": {"lathe": 1}},
        ... )
        >>> distmech.solve(Auction({"lathe": Resource(1)}, {"joinery": joinery})).agents["joinery"].policy
        {'tables': 4}
    """

    _kind: ClassVar[str] = "milp"

    variables: Mapping[str, Variable]
    _: KW_ONLY
    objective: Mapping[str, float]
    constraints: Mapping[str, Constraint] = field(default_factory=dict)
    needs: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    consumes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    capacity: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        def keep(key: str, value: object) -> None:
            object.__setattr__(self, key, value)

        keep("variables", _all_of(Variable, self.variables, "variable"))
        if not self.variables:
            raise InputError("a program needs at least one variable", "variables")
        keep("objective", _as_coefficients(self.objective, "objective"))
        keep("constraints", _all_of(Constraint, self.constraints, "constraint"))
        needs, consumes = as_named(self.needs, "needs").items(), as_named(self.consumes, "consumes").items()
        keep("needs", {name: as_amounts(each, f"the needs of variable {quoted(name)}") for name, each in needs})
        keep(
            "consumes",
            {name: _as_coefficients(each, f"what variable {quoted(name)} consumes") for name, each in consumes},
        )
        keep("capacity", as_amounts(self.capacity, "capacity"))
        for key in "objective", "needs", "consumes":
            self._check_known(getattr(self, key), key)
        for name, constraint in self.constraints.items():
            self._check_known(constraint.terms, f"constraint {quoted(name)}")

    @classmethod
    def from_arrays(
        cls,
        objective: Any,
        matrix: Any = None,
        *,
        at_least: Any = None,
        at_most: Any = None,
        lower: Any = 0.0,
        upper: Any = None,
        integer: Any = False,
        names: Sequence[str] | None = None,
        needs: Mapping[str, Mapping[str, float]] | None = None,
        consumes: Mapping[str, Mapping[str, float]] | None = None,
        capacity: Mapping[str, float] | None = None,
    ) -> ProgramAgent:
        """Maximise `objective @ x` with `at_least <= matrix @ x <= at_most` and `lower <= x <= upper`.

        Each limit, and `integer`, is a vector or one value for all. The constraints are called row0, row1 and so on.

        Args:
            objective: What a unit of each variable earns.
            matrix: The constraints' coefficients, dense or sparse.
            at_least: The rows' lower limits.
            at_most: The rows' upper limits.
            lower: The variables' lower bounds.
            upper: The variables' upper bounds.
            integer: Whether each variable must be a whole number.
            names: The variables' names. The default is x0, x1 and so on.
            needs: As for the class.
            consumes: As for the class.
            capacity: As for the class.

        Example:
            >>> joinery = ProgramAgent.from_arrays([70, 20], [[4, 1]], at_most=18, upper=[None, 8], integer=True)
            >>> distmech.solve(Auction({}, {"joinery": joinery})).value
            330.0
        """
        earnings = as_list(objective, "objective")
        count = len(earnings)
        given = [f"x{at}" for at in range(count)] if names is None else as_list(names, "names")
        labels = [as_name(name, "a variable's name") for name in given]
        if len(labels) != count or len(set(labels)) != count:
            raise InputError(f"expected {count} different names, one for each entry of the objective", "names")
        variables = {}
        columns = _vector(lower, count, "lower"), _vector(upper, count, "upper"), _vector(integer, count, "integer")
        for name, least, most, whole in zip(labels, *columns, strict=True):
            with located(f"variable {quoted(name)}"):
                if whole not in (False, True):
                    raise InputError(f"integer must be true or false, not {quoted(whole)}")
                variables[name] = Variable(lower=least, upper=most, domain="integer" if whole else "continuous")
        return cls(
            variables,
            objective=dict(zip(labels, earnings, strict=True)),
            constraints=_rows_of(matrix, at_least, at_most, labels),
            needs={} if needs is None else needs,
            consumes={} if consumes is None else consumes,
            capacity={} if capacity is None else capacity,
        )

    def __repr__(self) -> str:
        return f"<ProgramAgent: {len(self.variables)} variables, {len(self.constraints)} constraints>"

    def _check_known(self, names: Collection[str], place: str) -> None:
        for name in names:
            if name not in self.variables:
                with located(place):
                    raise unknown("variable", name, self.variables)

    @cached_property
    def _arrays(self) -> ProgramArrays:
        column = {name: at for at, name in enumerate(self.variables)}
        constraints = list(self.constraints.values())
        entries = [
            (row, column[name], n) for row, each in enumerate(constraints) for name, n in each.terms.items() if n
        ]
        rows, columns, coefficients = np.array(entries, float).reshape(-1, 3).T
        row_lower, row_upper = np.array([each._range for each in constraints], float).reshape(-1, 2).T
        lower, upper = np.array([each._range for each in self.variables.values()], float).T
        consumed = dict.fromkeys(resource for amounts in self.consumes.values() for resource in amounts)
        uses = {resource: np.zeros(len(column)) for resource in consumed}
        for name, amounts in self.consumes.items():
            for resource, amount in amounts.items():
                uses[resource][column[name]] = amount
        return ProgramArrays(
            names=list(column),
            objective=np.array([self.objective.get(name, 0.0) for name in column]),
            matrix=sp.csr_array(
                (coefficients, (rows.astype(int), columns.astype(int))), (len(constraints), len(column))
            ),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            integer=np.array([each.domain != "continuous" for each in self.variables.values()]),
            uses=uses,
        )


def _as_bound(value: object, what: str, unbounded: float | None) -> float | None:
    """None for no bound, which may also be given as the infinity on that side."""
    if value is None or (isinstance(value, numbers.Real) and value == unbounded):
        return None
    return as_number(value, what, least=-LARGEST, most=LARGEST)


def _as_coefficients(value: object, what: str) -> dict[str, float]:
    named = as_named(value, what).items()
    return {name: as_number(each, f"{quoted(name)} in {what}", least=-LARGEST, most=LARGEST) for name, each in named}


def _all_of(cls: type, value: object, noun: str) -> dict[str, Any]:
    named = as_named(value, f"{noun}s")
    for name, each in named.items():
        if not isinstance(each, cls):
            raise InputError(f"expected a {cls.__name__}, not {quoted(each)}", f"{noun} {quoted(name)}")
    return named


def _vector(value: Any, length: int, what: str) -> list[Any]:
    """A list of this length, from one such or from a single value for all."""
    if value is None or np.isscalar(value):
        return [value] * length
    items = as_list(value, what)
    if len(items) != length:
        raise InputError(f"{what} must have {length} entries, not {len(items)}")
    return items


def _rows_of(matrix: Any, at_least: Any, at_most: Any, names: Sequence[str]) -> dict[str, Constraint]:
    if matrix is None:
        if at_least is not None or at_most is not None:
            raise InputError("at_least and at_most limit the rows of a matrix, and there is none")
        return {}
    try:
        table = matrix if sp.issparse(matrix) else np.asarray(matrix, float)
    except (TypeError, ValueError):
        raise InputError(f"matrix must be a table of numbers, not {quoted(matrix)}") from None
    if table.ndim != 2 or table.shape[1] != len(names):
        raise InputError(
            f"matrix must have a column for each of the {len(names)} variables; its shape is {table.shape}"
        )
    rows = sp.csr_array(table, dtype=float, copy=True)
    rows.sum_duplicates()
    least, most = _vector(at_least, rows.shape[0], "at_least"), _vector(at_most, rows.shape[0], "at_most")
    constraints = {}
    for row, (start, end) in enumerate(itertools.pairwise(rows.indptr)):
        terms = {names[at]: entry for at, entry in zip(rows.indices[start:end], rows.data[start:end], strict=True)}
        with located(f"row {row}"):
            constraints[f"row{row}"] = Constraint(terms, at_least=least[row], at_most=most[row])
    return constraints
