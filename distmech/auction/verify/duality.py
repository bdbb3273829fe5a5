"""Upper bounds on what any policy of some allowed pairs earns, from a certificate's state values (weak duality).

Values against which no allowed pair has an advantage bound every policy that ends, however long it takes. Rounded
values have small advantages. The largest is charged for every step. If that is too much, or the steps have no
limit, the values are raised until the advantages are gone. If that fails too, they are found again in long
decimals or exact fractions. Whatever the values come from, the bound rests only on the check of their advantages.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from distmech.auction.verify.arithmetic import TooMuchWork, WorkBudget, rounded_up, rounding
from distmech.auction.verify.chains import EliminatedChain, as_decimal, cost_of, long_decimals
from distmech.auction.verify.dynamics import Dynamics, PairRewards
from distmech.core.arrays import Bools, Floats
from distmech.core.tolerances import LEAST_CHECKED_FLOAT

_SWEEPS_PER_STATE, _MOST_SWEEPS = 4, 2000
"""Beyond these, finding the values again is quicker than raising them."""
_BONUS_SHARE = 1 / 4
"""Of the smallest reward. Twice the bonus is paid for each step, and a loop that loses must still lose."""
_NEARLY_ONE = 1 - Fraction(1, 10**45)
"""The values under this discount serve as a bias. Long decimals hold them with as many digits to spare."""


class StepLimit:
    """Without a discount, how many steps a policy can take, given what it earns of the MDP's own rewards.

    If no policy earns more than `most` when it is paid a `bonus` for each step, one that earns v takes at most
    (most − v) / bonus steps. There is no such limit where a loop earns nothing.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        sizes = abs(dynamics.reward[dynamics.reward != 0])
        self.bonus = float(sizes.min()) * _BONUS_SHARE if len(sizes) else 1.0
        self.most = math.inf
        if dynamics.lasting((dynamics.leak == 0) & (dynamics.outflow > 0) & (dynamics.reward >= 0)).any():
            return
        # A pair that only stays put and cannot gain has no advantage, so its steps need no limit.
        moving = (dynamics.outflow > 0) | (dynamics.reward + dynamics.rounding * dynamics.reward_size > 0)
        # Twice the bonus is paid, so that the sweeps may end with advantages as large as the bonus.
        paid, nothing = PairRewards(1, 2 * self.bonus * moving.astype(float)), np.zeros((dynamics.states, 1))
        values, excess = _raised(dynamics, paid, nothing, moving[:, None], np.array([self.bonus]))
        value, error = dynamics.at_start(values)
        if excess[0] <= self.bonus:
            self.most = float((value + error)[0])

    def steps(self, claimed: Floats) -> Floats:
        """For how many steps to charge the advantages against values that are worth so much at the start. Doubling
        covers rounding, and a policy that earns less than is claimed by half the bonus at each step."""
        shortfall = self.most - claimed + rounding(0) * abs(claimed)
        return np.asarray(2 * np.maximum(shortfall, self.bonus) / self.bonus)


def upper_bounds(
    dynamics: Dynamics,
    objective: PairRewards,
    values: Floats,
    allowed: Bools,
    budget: WorkBudget,
    limit: StepLimit | None = None,
    *,
    afresh: bool = False,
) -> Floats:
    """A bound for each column of `values` (states × vectors) and of `allowed` (pairs × vectors).

    With `afresh` the values may be far too high, so better ones are sought even if they are feasible.
    """
    bounds = float_upper_bounds(dynamics, objective, values, allowed, budget.accuracy, limit)
    claimed, error = dynamics.at_start(values)
    enough = (bounds - claimed <= budget.accuracy + 2 * error) & (not afresh)
    with contextlib.suppress(TooMuchWork):
        for at in np.flatnonzero(~enough).tolist():
            bounds[at] = min(
                bounds[at], _precise_upper_bound(dynamics, objective, values[:, at], allowed[:, at], budget)
            )
    return bounds


def float_upper_bounds(
    dynamics: Dynamics,
    objective: PairRewards,
    values: Floats,
    allowed: Bools,
    accuracy: float,
    limit: StepLimit | None = None,
) -> Floats:
    """As `upper_bounds`, by floats alone."""
    if dynamics.may_underflow:
        return np.full(values.shape[1], np.inf)
    value, error = dynamics.at_start(values)
    steps = limit.steps(value - error) if limit else np.full(len(value), dynamics.steps)
    values, excess = _raised(dynamics, objective, values, allowed, accuracy / 2 / steps)
    value, error = dynamics.at_start(values)
    charge = np.where(excess == 0, 0, excess * steps * (1 + rounding(1)))
    return np.nan_to_num(value + error + charge, nan=np.inf, posinf=np.inf, neginf=np.inf)


def _raised(
    dynamics: Dynamics, objective: PairRewards, values: Floats, allowed: Bools, enough: Floats
) -> tuple[Floats, Floats]:
    """Values at least as high, and a limit on the advantages against each vector: within `enough`, if all goes well."""
    values, largest = _away_from_underflow(values), np.zeros(values.shape[1])
    unsettled = np.arange(values.shape[1])
    for sweeps_left in reversed(range(min(_SWEEPS_PER_STATE * dynamics.states, _MOST_SWEEPS))):
        some = values[:, unsettled]
        excess, error = dynamics.advantage(objective, some)
        excess += error
        excess[~allowed] = 0
        largest[unsettled] = excess.max(axis=0, initial=0)
        again = largest[unsettled] > enough[unsettled]
        if not (sweeps_left and again.any()):
            break
        unsettled, some, excess, allowed = unsettled[again], some[:, again], excess[:, again], allowed[:, again]
        outflow = np.where(dynamics.outflow > 0, dynamics.outflow, 1)
        lift = np.maximum.reduceat(excess / outflow[:, None], dynamics.first_pair[:-1])
        # A value rises by at least its last digit, and by no more than it must. So on a loop that earns nothing, the
        # values become equal, where any padding would drive them up for ever.
        lifted = np.maximum(some + lift, np.nextafter(some, np.inf))
        values[:, unsettled] = _away_from_underflow(np.where(lift > 0, lifted, some))
    return values, largest


def _away_from_underflow(values: Floats) -> Floats:
    return np.where(abs(values) < LEAST_CHECKED_FLOAT, (values > 0) * LEAST_CHECKED_FLOAT, values)


def gain_upper_bound(
    dynamics: Dynamics,
    objective: PairRewards,
    duals: tuple[Floats, Floats],
    allowed: tuple[Bools, Bools],
    budget: WorkBudget,
) -> float:
    """A bound on the average reward, from each state's bias and gain (Hordijk and Kallenberg 1979).

    The first of `allowed` are the pairs that may be taken for ever, and the second those that may lead to them.
    Duals that are all zero stand for none.
    """
    (bias, gain), passing = duals, dynamics.reached(allowed[0] | allowed[1])

    def upper_bound(least_gain: Floats) -> float:
        """No policy beats gains that cover every advantage against the bias, and that no move is expected to raise."""
        swept = float_upper_bounds(dynamics, PairRewards(0), least_gain[:, None], passing[:, None], 0)[0]
        return float(min(swept, least_gain[dynamics.pair_state[passing]].max(initial=-np.inf)))

    advantage, error = dynamics.advantage(objective, bias[:, None])
    local = np.where(allowed[0] & passing, (advantage + error)[:, 0], -np.inf)
    bound = upper_bound(np.maximum(gain, np.maximum.reduceat(local, dynamics.first_pair[:-1])))
    if not (bound - dynamics.start @ gain <= budget.accuracy and (bias.any() or gain.any())):
        with contextlib.suppress(TooMuchWork):
            nearly = Dynamics(dynamics.mdp, _NEARLY_ONE)
            values, rewards = _best_values(nearly, objective, bias, passing, budget)
            passing = np.isin(np.arange(dynamics.pairs), list(rewards))
            least_gain = np.full(dynamics.states, -np.inf)
            for pair, exact in _exact_advantages(dynamics, rewards, values, budget).items():
                state = dynamics.pair_state[pair]
                least_gain[state] = max(least_gain[state], rounded_up(exact))
            if dynamics.exact_start.keys() - values.keys():
                return -math.inf
            bound = min(bound, upper_bound(np.nan_to_num(least_gain, neginf=0)))
    return bound


def _precise_upper_bound(
    dynamics: Dynamics, objective: PairRewards, hint: Floats, allowed: Bools, budget: WorkBudget
) -> float:
    values, rewards = _best_values(dynamics, objective, hint, dynamics.reached(allowed), budget)
    if dynamics.exact_start.keys() - values.keys():
        return -math.inf
    bound = sum((chance * values[state] for state, chance in dynamics.exact_start.items()), Fraction(0))
    excess = max(_exact_advantages(dynamics, rewards, values, budget).values(), default=Fraction(0))
    if excess <= 0:
        return rounded_up(bound)
    return rounded_up(bound + excess / (1 - dynamics.discount)) if dynamics.discount < 1 else math.inf


def _best_values(
    dynamics: Dynamics, objective: PairRewards, hint: Floats, allowed: Bools, budget: WorkBudget
) -> tuple[dict[int, Fraction], dict[int, Fraction]]:
    """The values of the states from which a policy can end, and the rewards of the pairs that it may take.

    The policy that the hint suggests is improved until it repeats. Without a discount only exact fractions will do.
    """
    budget.spend(dynamics.pairs)
    policy, usable = _ending_policy(dynamics, allowed, dynamics.advantage(objective, hint[:, None])[0][:, 0])
    extra = np.zeros(dynamics.pairs) if objective.extra is None else objective.extra
    rewards = {pair: objective.sign * dynamics.exact(pair).reward + Fraction(extra[pair]) for pair in usable}
    values, tried = dict[int, Fraction](), set[tuple[int, ...]]()
    with long_decimals():
        while (pairs := tuple(policy.values())) not in tried:
            tried.add(pairs)
            number = as_decimal if dynamics.discount < 1 else Fraction
            chain = EliminatedChain(dynamics, dict.fromkeys(pairs, Fraction(1)), number, budget)
            if not chain.ends():
                break  # A loop gains, which the advantages against the last values will show.
            found = chain.values({state: rewards[pair] for state, pair in policy.items()})
            values = {state: Fraction(value) for state, value in found.items()}
            advantage = _exact_advantages(dynamics, rewards, values, budget)
            if dynamics.discount < 1 and max(advantage.values(), default=0) * dynamics.steps < budget.accuracy / 2:
                break
            for pair in usable:
                state = int(dynamics.pair_state[pair])
                if advantage[pair] > advantage[policy[state]]:
                    policy[state] = pair
    return values, rewards


def _ending_policy(dynamics: Dynamics, allowed: Bools, preference: Floats) -> tuple[dict[int, int], list[int]]:
    """A pair for each state from which the process can surely end, and all the pairs that keep it to those states."""
    usable = sorted(np.flatnonzero(allowed).tolist(), key=lambda pair: -preference[pair])
    while True:
        leading: dict[int, list[int]] = {}
        for pair in usable:
            for successor in dynamics.exact(pair).moves:
                leading.setdefault(successor, []).append(pair)
        policy, ending = dict[int, int](), [pair for pair in usable if dynamics.exact(pair).leak]
        for pair in ending:
            if (state := int(dynamics.pair_state[pair])) not in policy:
                policy[state] = pair
                ending += leading.get(state, [])
        kept = [pair for pair in usable if dynamics.exact(pair).moves.keys() <= policy.keys()]
        kept = [pair for pair in kept if dynamics.pair_state[pair] in policy]
        if len(kept) == len(usable):
            return policy, usable
        usable = kept


def _exact_advantages(
    dynamics: Dynamics, rewards: Mapping[int, Fraction], values: Mapping[int, Fraction], budget: WorkBudget
) -> dict[int, Fraction]:
    found = {}
    for pair, reward in rewards.items():
        (_, moves, leak), here = dynamics.exact(pair), values[int(dynamics.pair_state[pair])]
        budget.spend((1 + len(moves)) * cost_of(here))
        found[pair] = sum((chance * (values[each] - here) for each, chance in moves.items()), reward - leak * here)
    return found


def gain_in_reach(dynamics: Dynamics, reward: Floats, allowed: Bools, enough: float) -> float:
    """What an agent could gain by the allowed pairs if it might stop at any time, or else at least `enough` of it.

    It only sets the scale of a loser's stake. No certificate has a say in it.
    """
    values, is_average = np.zeros((dynamics.states, 1)), dynamics.mdp.criterion == "average"
    gain, objective = 0.0, PairRewards(0, reward)
    # Under a total, a pair is repeated until it leaves its state.
    outflow = np.where((dynamics.outflow > 0) & (not is_average), dynamics.outflow, 1)
    for steps in range(1, _MOST_SWEEPS):
        lift = np.where(allowed, dynamics.advantage(objective, values)[0][:, 0] / outflow, 0).clip(0)
        values[:, 0] += np.maximum.reduceat(lift, dynamics.first_pair[:-1])
        gain = max(gain, float(dynamics.start @ values[:, 0]) / (steps if is_average else 1))
        if gain >= enough or not lift.any():
            break
    return gain
