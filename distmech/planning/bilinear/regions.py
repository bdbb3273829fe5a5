"""A feasible set, known by its best points for many linear objectives at once."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from distmech.core.arrays import Bools, Floats
from distmech.optimize.program import LinearProgram
from distmech.optimize.running import Clock


class NoBound(Exception):
    """The numbers are beyond the arithmetic, so no ceiling can be proved."""


class Plan(NamedTuple):
    """An answer as it is handed out, its point, and a limit on the error of each of the point's variables."""

    answer: Any
    point: Floats
    errors: Floats


class Listed(NamedTuple):
    """Answers that include a best one for every objective, their points in rows, and the points' relative error."""

    answers: Any
    points: Floats
    rounding: float


class Region(Protocol):
    """Objectives and points are columns. A ceiling is a proved upper bound on an objective, and is all but attained.

    No variable is negative. Whatever takes a clock may raise Stopped or NoBound.
    """

    @property
    def size(self) -> int: ...

    @property
    def cost(self) -> float:
        """Roughly the seconds that one more objective takes."""

    @property
    def rounding(self) -> float:
        """The share of its size by which the caller raises each reward. Ceilings hold for the rewards before that."""

    @property
    def program(self) -> LinearProgram:
        """The set as constraints. Columns beyond `size` are auxiliary."""

    @property
    def reachable(self) -> Bools:
        """The other variables are zero in every point."""

    @property
    def endless(self) -> Bools:
        """The variables that have no limit. They are in no product, and their rewards are never rounded up."""

    @property
    def listing_size(self) -> float:
        """Roughly the operations that `every_point` takes. Infinite if it is out of the question."""

    def ceilings(self, objectives: Floats, clock: Clock | None) -> Floats: ...

    def best(self, objectives: Floats, clock: Clock | None) -> tuple[Floats, Floats]:
        """The ceilings, and the points."""

    def plan(self, objective: Floats, clock: Clock) -> Plan:
        """A best answer, worked out apart from the search."""

    def any_plan(self, objective: Floats) -> Plan:
        """An answer that takes no time to find."""

    def every_point(self, clock: Clock) -> Listed | None:
        """None if there turn out to be too many."""

    def evaluated(self, answer: Any) -> Plan: ...
