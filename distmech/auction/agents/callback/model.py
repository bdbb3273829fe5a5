"""An agent whose plans come from a function: given prices, it proposes a bundle and says what that is worth."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

from distmech.auction.agents.kinds import OpenAgent
from distmech.core.errors import InputError, as_amounts, as_list, as_number, quoted
from distmech.core.names import canonical


@dataclass(frozen=True)
class Proposal:
    """One finished plan: the `bundle` that it takes, its `value` before any payment, and a `policy` of plain data."""

    bundle: Mapping[str, float]
    value: float
    policy: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bundle", as_amounts(self.bundle, "the bundle"))
        object.__setattr__(self, "value", as_number(self.value, "the value"))
        if not isinstance(self.policy, Mapping) or not all(isinstance(key, str) for key in self.policy):
            raise InputError(f"the policy must be a mapping whose keys are text, not {quoted(self.policy)}")


PricingCallback = Callable[[dict[str, float], dict[str, float]], Proposal | Sequence[Proposal] | None]


@dataclass(frozen=True)
class CallbackAgent(OpenAgent):
    """`price(prices, limits)` gives the `Proposal` whose value less its price is greatest, or several good ones.

    Both arguments have an entry for each of the agent's `resources`. A proposal takes no more of a resource than its
    limit, and None says that no plan can. The answer must depend on the arguments alone.

    Nothing can check that the function found the best plan, so the result is `approximate` and has no bound. A
    `relaxation` lifts that: it is an agent of another kind that can earn at least as much with any bundle.
    """

    _kind: ClassVar[str] = "callback"

    price: PricingCallback
    resources: Sequence[str]
    _: KW_ONLY
    relaxation: OpenAgent | None = None

    def __post_init__(self) -> None:
        if not callable(self.price):
            raise InputError(f"price must be a function of the prices and the limits, not {quoted(self.price)}")
        names = as_list(self.resources, "resources")
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"resources must be a list of names, not {quoted(self.resources)}")
        if self.relaxation is not None and (
            not isinstance(self.relaxation, OpenAgent) or isinstance(self.relaxation, CallbackAgent)
        ):
            raise InputError(
                f"the relaxation must be an agent with a model, such as a ProgramAgent, not {quoted(self.relaxation)}"
            )
        object.__setattr__(self, "resources", tuple(dict.fromkeys(map(canonical, names))))
        object.__setattr__(self, "capacity", {})
