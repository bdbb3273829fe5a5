"""What a policy earns, with a proved limit on the error: from a certificate's numbers, or else in long decimals."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np

from distmech.auction.verify.arithmetic import MOST_OPERATIONS, TooMuchWork, WorkBudget, as_written, rounding
from distmech.auction.verify.chains import EliminatedChain, as_decimal, long_decimals
from distmech.auction.verify.duality import StepLimit, float_upper_bounds
from distmech.auction.verify.dynamics import Dynamics, PairRewards
from distmech.auction.verify.verdict import Refuted
from distmech.core.arrays import Bools, Floats
from distmech.core.tolerances import DECIMAL_EVALUATION_ERROR, UNIT_ROUNDOFF, VERIFIED_VALUE_ERROR


@dataclass(frozen=True)
class Earned:
    """`value` is right to within `error`. The `magnitude` is at most what the policy would earn if every reward counted
    by its size."""

    value: float
    error: float
    magnitude: float


def from_values(
    dynamics: Dynamics, chosen: Bools, values: Floats, accuracy: float, limit: StepLimit | None
) -> Earned | None:
    """For a deterministic policy that ends, if its state values prove enough in floats."""
    column, value = values[:, None], float(dynamics.start @ values)
    accuracy = min(accuracy, VERIFIED_VALUE_ERROR * abs(value))
    advantage, error = dynamics.advantage(PairRewards(1), column)
    largest = float((abs(advantage) + error)[chosen].max())
    start_error, steps = dynamics.at_start(column)[1], dynamics.steps
    if limit and largest <= limit.bonus / 4 and not dynamics.may_underflow:
        steps = float(limit.steps(value - start_error)[0])
    off = largest * steps * (1 + rounding(1)) + float(start_error[0])
    if not off <= accuracy:
        taken = dynamics.reached(chosen)[:, None]
        most, least = (
            s * float_upper_bounds(dynamics, PairRewards(s), s * column, taken, accuracy)[0] for s in (1, -1)
        )
        off = float(max(most - value, value - least))
    return Earned(value, off, abs(value)) if off <= accuracy else None


def visit_error(dynamics: Dynamics, visits: Floats) -> float:
    """A limit on how far these visits to each pair are from their policy's own, added up over the pairs."""
    leaving = np.add.reduceat(dynamics.outflow * visits, dynamics.first_pair[:-1])
    arriving = dynamics.start + dynamics.moves.T @ visits
    terms = np.bincount(dynamics.moves.indices, minlength=dynamics.states) + 3 * np.diff(dynamics.first_pair)
    noise = (rounding(terms) + dynamics.rounding.max()) * (leaving + arriving)
    noise += dynamics.start_rounding * dynamics.start
    return float((abs(leaving - arriving) + noise).sum() * (1 + rounding(dynamics.states)) * dynamics.steps)


def precisely(dynamics: Dynamics, weights: Floats, budget: WorkBudget, who: str) -> tuple[Earned, Floats]:
    """What a policy earns, and its visits or long-run frequencies for each pair, each right to its last digit."""
    taken = np.flatnonzero(dynamics.reached(weights > 0)).tolist()
    states, written = dynamics.pair_state[taken].tolist(), [as_written(weights[pair]) for pair in taken]
    totals = dict.fromkeys(states, Fraction(0))
    for state, weight in zip(states, written, strict=True):
        totals[state] += weight
    policy = {pair: weight / totals[state] for pair, state, weight in zip(taken, states, written, strict=True)}
    with long_decimals():
        try:
            chain = EliminatedChain(dynamics, policy, as_decimal, budget)
        except TooMuchWork:
            raise Refuted(
                f"floats cannot prove what {who} earns, and for its {len(totals):,} states "
                f"long decimals pass the limit of {MOST_OPERATIONS:,} operations"
            ) from None
        stays = chain.frequencies() if dynamics.mdp.criterion == "average" else chain.visits()
        counts = {
            pair: stays.get(state, 0) * as_decimal(policy[pair]) for pair, state in zip(taken, states, strict=True)
        }
        value = float(sum(count * as_decimal(dynamics.exact(pair).reward) for pair, count in counts.items()))
        magnitude = float(sum(count * Decimal(dynamics.reward_size[pair]) for pair, count in counts.items()))
    visits = np.zeros(dynamics.pairs)
    visits[taken] = [float(count) for count in counts.values()]
    return Earned(value, UNIT_ROUNDOFF * abs(value) + DECIMAL_EVALUATION_ERROR * magnitude, magnitude), visits
