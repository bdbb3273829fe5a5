"""What the auctioneer asks of a group of like agents. Everything that depends on the kind of agent is behind this."""

from __future__ import annotations

import abc
import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distmech.auction.columns import ColumnPool, Columns
from distmech.auction.decisions import Decisions, Path
from distmech.auction.model import AgentOutcome
from distmech.core.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from distmech.auction.compact import CompactModel
    from distmech.auction.pricing import Pricing
    from distmech.auction.problem import Problem


class Stalled(Exception):
    """The search no longer narrows its gap. Its allocation and its bound are still valid."""


class Thoroughness(enum.Enum):
    """Short of `EXACT`, an oracle that `has_heuristics` uses only those, and so may miss columns and give weak
    bounds."""

    QUICK = enum.auto()
    THOROUGH = enum.auto()
    EXACT = enum.auto()


@dataclass(frozen=True)
class Effort:
    """How far to look in one round. Early prices are far off, so an oracle looks further as the `round` grows."""

    round: int
    margin: float = 0.0
    """Once a column is found, another is of interest only if it leaves this much more."""
    enumerating: Bools | None = None
    """If given, find every way to use these linking constraints that is above the threshold, not only the best."""
    thoroughness: Thoroughness = Thoroughness.EXACT


class Evaluated(NamedTuple):
    """Columns as their policies really are, worked out again apart from the search.

    A column's value is minus infinity if no policy follows its plan within the agent's own limits.
    """

    columns: Columns
    magnitude: Floats
    """What each would earn if every reward counted by its size."""
    error: Floats
    """A proved limit on the error of each value."""


class Fractional(NamedTuple):
    """The quantities on which the columns in an agent's mixture disagree, and each one's weight on "yes"."""

    agent: int
    quantities: Ints
    weights: Floats


class PricingOracle(abc.ABC):
    """Finds the columns of greatest reduced cost for a group of like agents, and bounds those that it does not return.

    Columns name their agents by their numbers in the auction. Other arrays go by an agent's place in `members`.
    """

    members: Ints
    demand: Floats
    """For each linking constraint, the most that the members could take together."""
    least_rewards: Floats
    """For each member, the size of its smallest reward that is not zero, or zero."""
    most: Floats
    """For each member, a bound on what it could earn with all that is on sale. It may fall as pricing goes on."""
    work = 0.0
    """The effort so far, in solved programs or their like. Unlike the clock, it is the same in every run."""
    step = 0.0
    """If known, a whole number that all of an agent's values differ by multiples of."""
    value_rounding = 0.0
    """If the columns' values are sums and not upper bounds, the share of an agent's gains by which they may be low."""
    value_error = 0.0
    """And the amount by which the members' values may be low together, whatever they get."""
    exact = True
    """False if a column's value is not quite what its policy earns."""
    bounding = True
    """False if some policy may earn more than the bounds say."""
    obstacle: str | None = None
    """Why an optimum cannot be proved with these agents, if that is so."""
    enumerable = True
    """Whether it heeds `Effort.enumerating`."""
    finest_gap = 0.0
    """What the bounds are usually charged, as a share of the values. No payment makes the search aim below it."""
    approximate_agents: Sequence[int] = ()
    """The members whose pricing is only approximate, so that a search which has stalled may give up."""
    has_heuristics = False
    """Whether it heeds `Effort.thoroughness`. It may begin to as pricing goes on."""
    is_smooth = False
    """Whether its columns sum up so many agents' plans, each found exactly, that demand falls smoothly with prices."""
    prices_only = False
    """Whether it serves all the agents, and good prices with their bound are all that is wanted of the search."""
    contested: Bools
    """The linking constraints that the whole auction could exceed. It is set before `open` is called."""
    first_prices: Floats | None = None
    """A guess, from an oracle whose agents make prices swing without one."""

    @abc.abstractmethod
    def open(self) -> Columns:
        """The first columns. They include one without resources for each member that can do without."""

    @abc.abstractmethod
    def price(self, prices: Floats, threshold: Floats, decisions: Decisions, effort: Effort) -> tuple[Columns, Floats]:
        """Look for columns that keep to the decisions, and whose surplus is above the threshold.

        `prices` has a row for each problem, and `threshold` is member × problem; infinity means "do not look". Gives
        the new columns, and by member and problem a bound on the surplus of every plan that no column stands for.
        Nothing that is returned may rest on an unchecked reply.
        """

    @abc.abstractmethod
    def evaluate(self, columns: Columns) -> Evaluated: ...

    @abc.abstractmethod
    def outcomes(self, columns: Columns, unsold: Floats) -> list[AgentOutcome]:
        """Evaluated columns in the user's own names, without payments. Nobody takes what is `unsold`."""

    def describe(self, columns: Columns) -> list[Any]:
        """Each column as JSON's types, for a checkpoint."""
        return [None] * len(columns)

    def recall(self, agents: Ints, descriptions: Sequence[Any]) -> Columns | None:
        """The columns that were described, checked again. None if one cannot be made again for these agents."""
        return None

    def lowest_value(self, pool: ColumnPool) -> float:
        """If there is any allocation, there is one in which the members together earn at least this."""
        return float(np.minimum(pool.base[self.members], 0).sum())

    def improve(self, pool: ColumnPool, problem: Problem) -> None:  # noqa: B027
        """A primal heuristic of the oracle's own, for agents whose relaxations hardly feel a price."""

    def guess(self, pool: ColumnPool, problem: Problem) -> Floats | None:
        """If it serves all the agents and has a quick way to the optimum: propose that, and give its prices."""
        return None

    def compact_model(self, pricing: Pricing) -> CompactModel | None:
        """The whole allocation MILP, if this kind of oracle can write it down for all the auction's agents."""
        return None

    def empty_handed(self) -> list[AgentOutcome] | None:
        """The members' plans without resources, if they are at hand when the auction is stopped before it opens."""
        return None

    def review(
        self, planned: Columns, evaluated: Evaluated, outcomes: list[AgentOutcome]
    ) -> tuple[str | None, list[str]]:
        """About the columns of an allocation: why their policies fall short of them, if they do, and notes for the
        user."""
        return None, []

    def proofs(self) -> Mapping[int, Ints]:
        """For a certificate: by agent, the recorded dual solutions on which its bounds now rest."""
        return {}

    def release(self) -> None:  # noqa: B027
        """Let the actors forget these agents."""


class MixingOracle(PricingOracle):
    """An oracle whose agents may get a mixture of columns, as long as those agree on each of its own quantities.

    The defaults are for agents that have no such quantities, so that any mixture is a plan.
    """

    @abc.abstractmethod
    def mixed(self, columns: Columns, weights: Floats) -> Columns:
        """The one column that is this mixture of one agent's columns."""

    def families(self, agent: int) -> Ints:
        """For each quantity, a number that it shares with those that are likely to branch alike. Zero is for the
        details of a policy, which are branched on last."""
        return np.zeros(0, np.intp)

    def fractional(self, columns: Columns, weights: Floats) -> Fractional | None:
        """What keeps this mixture of one agent's columns from being a plan, if anything does."""
        return None

    def allows(self, columns: Columns, path: Path) -> Bools:
        """Which of one agent's columns keep to these decisions."""
        return np.ones(len(columns), bool)

    def agreeing(self, column: Columns) -> Path:
        """The decisions that only let this column be mixed with those that agree with it."""
        return ()

    def is_continuous(self, agent: int) -> bool:
        """Whether a little more of a consumable can change the agent's plan while it keeps to those decisions."""
        return True

    def relaxed_columns(self, agent: int, prices: Floats, path: Path, kept: Bools) -> tuple[Columns, Floats]:
        """For enumeration: columns that cover all the agent's plans, and a bound on the surplus of those of each.

        A column takes the least that its plans do of the `kept` constraints. Its value is a bound on theirs, less what
        they pay for the other constraints. Only an oracle with some `demand` on the kept ones is asked.
        """
        raise NotImplementedError

    def takes_any(self, agent: int, links: Bools) -> bool:
        """Whether some plan of the agent's could draw on one of these linking constraints."""
        return bool(self.demand[links].any())
