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
    """One finished plan of a `CallbackAgent`.

    Args:
        bundle: The resources that it takes, as `{resource: amount}`.
        value: What it earns, before any payment.
        policy: Any plain data that describes it, which comes back in the result.

    Example:
        >>> coast = Proposal({"van": 1}, 40, policy={"route": "coast"})
    """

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
    """An agent for which a function of your own does the planning.

    Nothing can check that the function found the best plan. So without a `relaxation`, the result is `approximate` and
    has no bound.

    Args:
        price: `price(prices, limits)` gives the `Proposal` whose value less its price is greatest, or several good
            ones. Both arguments have an entry for each of the agent's resources. A proposal takes no more of a resource
            than its limit, and None says that no plan can. The answer must depend on the arguments alone.
        resources: The names of the resources that the agent may ask for.
        relaxation: An agent of another kind that can earn at least as much with any bundle.

    Example:
        >>> def plan(prices, limits):
        ...     return Proposal({"van": 1}, 40) if limits["van"] >= 1 and prices["van"] < 40 else Proposal({}, 0)
        >>> distmech.solve(Auction({"van": Resource(1)}, {"courier": CallbackAgent(plan, ["van"])})).value
        40.0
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
