"""A program bid in secret coordinates (Dolgov 2006, sections 3.1.4 and 5.6). What is used is rescaled with the rest."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.listed.menus import MenuBid
from distmech.auction.agents.program.bid import OptionGroups, ProgramBid
from distmech.auction.agents.tabular.flows import FlowBid
from distmech.auction.masking.held import MaskedAgent, disguised
from distmech.auction.model import AgentOutcome
from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import TINY
from distmech.optimize.program import LinearProgram
from distmech.optimize.running import Clock

_MOST_REACH = 1e9
"""A masked program has only its dual solutions for bounds, and their rounding times a larger reach proves nothing."""


@dataclass(frozen=True)
class Pledge:
    """Stands in for a masked agent's policy: how often the plan that won takes each action that a rule names."""

    counts: Mapping[str, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class MaskedBid(ProgramBid):
    def outcome(self, plan: Floats, bundle: Mapping[str, float], seed: int, clock: Clock | None = None) -> AgentOutcome:
        counts = np.maximum(self.counts @ plan, TINY * (self.members @ plan > 0))
        pledge: Any = Pledge({action: float(counts[activity]) for action, activity in self.named.items()})
        return replace(super().outcome(plan, bundle, seed), policy=pledge)


def mask_bid(bid: ProgramBid) -> ProgramBid:
    """Actions with the same needs become one activity, unless a rule names them. A menu only loses its policies."""
    if isinstance(bid, MenuBid):
        return replace(bid, plans=[replace(plan, policy={}) for plan in bid.plans])
    random, own = np.random.default_rng(secrets.randbits(128)), bid.program
    # A program keeps one column even if it has no solution.
    columns = random.permutation(np.flatnonzero(own.upper > 0)) if own.upper.any() else np.zeros(1, np.intp)
    matrix = own.matrix[:, columns]
    # The rows of states that no plan reaches say nothing, and once mixed would agree only up to rounding.
    telling = (abs(matrix).sum(axis=1) > 0) | (own.row_upper != 0)
    telling[0] |= not telling.any()
    equal, limiting = telling & (own.row_lower == own.row_upper), telling & (own.row_lower < own.row_upper)
    mixed, right, objective, stretch = disguised(random, matrix[equal], own.row_upper[equal], own.objective[columns])
    shrink, spare = sp.diags_array(1 / stretch), bid.spare_plan()
    implied_upper, proved = own.implied_upper, bid.implied_upper_proved
    if isinstance(bid, FlowBid) and not proved and bid.sure_implied_upper.max() <= _MOST_REACH:
        implied_upper, proved = bid.sure_implied_upper, True

    kinds, apart = dict[object, int](), set(bid.named.values())
    keys: list[object] = [at if at in apart else frozenset(needs.items()) for at, needs in enumerate(bid.needs)]
    kind = np.array([kinds.setdefault(key, len(kinds)) for key in keys])
    merging = sp.csr_array((np.ones(len(kind)), (kind, np.arange(len(kind)))))
    counts, members = (
        sp.csr_array(merging @ bid.counts[:, columns] @ shrink),
        sp.csr_array(merging @ bid.members[:, columns]),
    )
    # Counting too few only weakens a bound, and equal counts give away nothing of the stretch.
    exact = np.isin(np.arange(len(kinds)), kind[list(apart)]).repeat(np.diff(counts.indptr))
    counts.data = np.where(exact, counts.data, counts.data.min(initial=1))
    return MaskedBid(
        program=LinearProgram(
            objective=objective,
            matrix=sp.vstack([mixed, matrix[limiting] @ shrink], "csr"),
            row_lower=np.append(right, own.row_lower[limiting]),
            row_upper=np.append(right, own.row_upper[limiting]),
            lower=np.zeros(len(columns)),
            upper=own.upper[columns],
            implied_upper=2 * implied_upper[columns],
            integer=np.zeros(len(columns), bool),
        ),
        counts=counts,
        members=members.sign(),
        counts_all=bid.counts_all,
        needs=[bid.needs[keys.index(key)] for key in kinds],
        named={action: int(kind[activity]) for action, activity in bid.named.items()},
        steps=bid.steps,
        uses={name: use[columns] / stretch for name, use in bid.uses.items()},
        capacity=dict(bid.capacity),
        risk=dict(bid.risk),
        options=None if bid.options is None else _renumbered(bid.options, columns),
        exact=bid.exact,
        bounding=bid.bounding,
        implied_upper_proved=proved,
        spare=None if spare is None else spare[columns] * stretch,
    )


def _renumbered(options: OptionGroups, columns: Ints) -> OptionGroups:
    kept, of_column = np.unique(options.of_column[columns], return_inverse=True)
    return OptionGroups(of_column, np.unique(options.group[kept], return_inverse=True)[1])


def masked_bid(agent: MaskedAgent) -> ProgramBid:
    """The bid of a plain agent that is masked already."""
    own = agent.equations
    members = sp.csr_array(
        (np.ones(len(own.action)), (own.action, np.arange(len(own.action)))), (len(agent.actions), len(own.action))
    )
    return ProgramBid(
        program=own.program(own.possible),
        counts=members,
        members=members,
        needs=[agent.needs.get(action, {}) for action in agent.actions],
        steps=float(own.implied_upper.max()) if own.proved else np.inf,
        capacity=agent.capacity,
        implied_upper_proved=own.proved,
    )
