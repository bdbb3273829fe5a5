"""What the caller of `solve` or `load` asked for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from distmech.core.errors import InputError, as_count, as_discount, quoted
from distmech.core.tolerances import DEFAULT_GAP as DEFAULT_GAP

if TYPE_CHECKING:
    from distmech.core.arrays import Floats


@dataclass(frozen=True)
class PrimalDual:
    """An agent's claim that it has solved a linear program, as a function in `solve`'s `misbehave` is given it.

    Args:
        primal: The solution, as an array.
        dual: The proof, as an array with a multiplier for each row.

    Example:
        >>> def modest(pair):
        ...     return PrimalDual(pair.primal, 0.99 * pair.dual)
        >>> distmech.solve(distmech.load("scenarios/trucks.yaml"), misbehave={"south": modest}).caught
        {'south': {'dual feasibility': 2}}
    """

    primal: Floats
    dual: Floats


Behaviour = str | Callable[[PrimalDual], object]
"""A built-in kind of misbehaviour, or a function from the honest answer to the one that is sent."""


@dataclass(frozen=True, kw_only=True)
class Options:
    method: str
    payments: bool = True
    compare: bool = False
    gap: float = DEFAULT_GAP
    time_limit: float | None = None
    seed: int = 0
    restarts: int | None = None
    misbehave: Mapping[str, Behaviour] = field(default_factory=dict)
    reply_timeout: float | None = None
    mask: bool = False
    certificate: Path | None = None
    checkpoint: Path | None = None


@dataclass(frozen=True)
class LoadOptions:
    """The keywords of `load`."""

    horizon: int | None
    discount: float | None
    fully_observed: bool
    sharing: str | None = None

    def __post_init__(self) -> None:
        if self.horizon is not None:
            object.__setattr__(self, "horizon", as_count(self.horizon, "the horizon", 1))
        if self.discount is not None:
            object.__setattr__(self, "discount", as_discount(self.discount, "the discount"))
        if not isinstance(self.fully_observed, bool):
            raise InputError(f"fully_observed must be True or False, not {quoted(self.fully_observed)}")

    def given(self) -> dict[str, object]:
        """Those that are set. A discount of 0 is one."""
        return {name: value for name, value in vars(self).items() if value is not None and value is not False}

    def only(self, what: str, *taken: str) -> None:
        """Refuse the keywords that a file of this sort would ignore."""
        for name in self.given():
            if name not in taken:
                files = f".mdp, .POMDP and .dpomdp files, and kinds with one `{name}` for the whole scenario"
                files = {"fully_observed": ".POMDP files", "sharing": "scenarios of kind auction"}.get(name, files)
                raise InputError(f"--{name.replace('_', '-')} is for {files}, and this is {what}")
