"""Equilibria of games, each checked against both players' best responses before it is returned.

For MDPs the matrices grow as they are needed: each player's best response to an equilibrium among the policies so far
joins them, until neither gains by it (the double oracle of McMahan, Gordon and Blum 2003).
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.gate import Evidence, certify_equilibrium
from distmech.core.options import Options
from distmech.core.result import Status
from distmech.core.tolerances import DEFAULT_GAP, LEAST_GAP, SAME_VISITS, TINY, rounding_share
from distmech.optimize.grace import grace
from distmech.optimize.running import Clock
from distmech.optimize.search import Stopped
from distmech.planning.bilinear.occupancies import Occupancies, occupancy_of
from distmech.planning.bilinear.players import RegionPlan, best_plan
from distmech.planning.bilinear.solve import GAME_METHODS, check_method
from distmech.planning.bilinear.solve import METHODS as METHODS
from distmech.planning.checked_milp import dispatcher_stats, new_dispatcher
from distmech.planning.decmdp.model import Policy
from distmech.planning.decmdp.solve import named_policy
from distmech.planning.game.equilibria import Strategies, equilibrium, evidence_of
from distmech.planning.game.model import Game, GameOutcome, GameResult
from distmech.runtime import Control, Pool
from distmech.runtime.dispatcher import Dispatcher


@dataclass(frozen=True)
class _Points:
    """What plans yield, each in a row: the own reward, and then the visits in each joint reward.

    A joint reward that does not name the player counts one visit.
    """

    values: Floats
    sizes: Floats
    errors: Floats

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.values, self.sizes, self.errors))

    def mixed(self, weights: Floats) -> _Points:
        """The one row of a mixture of the first plans."""
        values, sizes, errors = (weights[None] @ each[: len(weights)] for each in self)
        return _Points(values, sizes, errors + rounding_share(2 * np.count_nonzero(weights)) * sizes)


class _Rival:
    """A player, and its policies so far."""

    def __init__(self, model: Game, name: str) -> None:
        self._mdp, self._region = model.agents[name], Occupancies(model.agents[name])
        self._events: list[Ints | None] = [pairs.get(name) for pairs in model._pairs]
        self._amounts: Floats = np.array([each.reward.get(name, 0.0) for each in model.joint_rewards])
        self._share = rounding_share(2 * len(self._events)) + self._region.rounding
        self.plans: list[RegionPlan] = []
        self.points = _Points(*np.zeros((3, 0, 1 + len(self._events))))

    def begin(self, other: Floats, clock: Clock) -> None:
        """The first policy is a best response to these values of the other's point."""
        objective = self._objective(_Points(other[None], abs(other[None]), 0 * other[None]))[0]
        self._add(best_plan(self._region, objective, clock))

    def raised_payoffs(self, others: _Points) -> Floats:
        """The payoffs, raised by more than the final check will charge. An equilibrium of these passes that check."""
        values, sizes, errors = self._payoffs(self.points, others)
        return np.asarray(values + 4 * (errors + rounding_share(2 * sum(values.shape)) * sizes))

    def learn(self, weights: Floats, other: _Points, clock: Clock) -> bool:
        """Add the best response to the other's point, if it is new and may earn more than the mixture does."""
        policy = self._region.policy(self._objective(other)[0], clock, self.plans[weights.argmax()].answer)
        if any((policy == each.answer).all() for each in self.plans):
            return False
        plan = self._region.evaluated(policy)
        values, _, errors = self._payoffs(self._points(plan), other)
        if values.item() + 2 * errors.item() <= weights @ self.raised_payoffs(other)[:, 0]:
            return False
        self._add(plan)
        return True

    def evidence(self, weights: Floats, other: _Points, clock: Clock) -> Evidence:
        value, magnitude, error = (each.item() for each in self._payoffs(self.points.mixed(weights), other))
        (objective, constant), bound = self._objective(other), math.inf
        with contextlib.suppress(Stopped):
            upper_bound = float(
                self._region.upper_bounds(objective[:, None], clock, self.plans[weights.argmax()].answer)[0]
            )
            bound = upper_bound + constant + self._share * abs(upper_bound)
        sizes = abs(np.append(self._mdp.flow.reward, self._amounts))
        least_reward = float(sizes[sizes > 0].min()) if sizes.any() else 0.0
        return Evidence(value=value, error=error, magnitude=magnitude, bound=bound, least_reward=least_reward)

    def outcome(self, weights: Floats, evidence: Evidence) -> GameOutcome:
        assert evidence.value is not None
        regret = max(evidence.bound - evidence.value, 0.0) if evidence.bound < math.inf else None
        plans = tuple(named_policy(self._mdp, self.plans[number].answer) for number in weights.nonzero()[0])
        policy = plans[0] if len(plans) == 1 else self._stationary(weights)
        return GameOutcome(value=evidence.value + 0.0, regret=regret, policy=policy, plans=plans)

    def _add(self, plan: RegionPlan) -> None:
        self.plans.append(plan)
        self.points = _Points(*map(np.vstack, zip(self.points, self._points(plan), strict=True)))

    def _points(self, plan: RegionPlan) -> _Points:
        def row(rewards: Floats, visits: Floats, unnamed: float) -> Floats:
            factors = (unnamed if pairs is None else visits[pairs].sum() for pairs in self._events)
            return np.array([[rewards @ visits, *factors]])

        rewards = self._mdp.flow.reward
        errors = plan.errors + rounding_share(np.count_nonzero(plan.point)) * plan.point
        return _Points(row(rewards, plan.point, 1), row(abs(rewards), plan.point, 1), row(abs(rewards), errors, 0))

    def _payoffs(self, own: _Points, others: _Points) -> tuple[Floats, Floats, Floats]:
        """What each of the own rows earns against each of the other's, the magnitude of that, and its error."""

        def joint(ones: Floats, amounts: Floats, twos: Floats) -> Floats:
            return np.asarray((ones[:, 1:] * amounts) @ twos[:, 1:].T)

        amounts: Floats = abs(self._amounts)
        values = own.values[:, :1] + joint(own.values, self._amounts, others.values)
        sizes = own.sizes[:, :1] + joint(own.sizes, amounts, others.sizes)
        errors = own.errors[:, :1] + joint(own.errors, amounts, others.sizes + others.errors)
        return values, sizes, errors + joint(own.sizes, amounts, others.errors) + self._share * sizes

    def _objective(self, other: _Points) -> tuple[Floats, float]:
        """The most that each pair may earn against the other's point, and that is earned whatever the player does."""
        rewards, constant = self._mdp.flow.reward, 0.0
        rewards = rewards + np.where(self._region.endless, 0.0, self._share * abs(rewards))
        doubts = abs(self._amounts) * (other.errors + self._share * other.sizes)[0, 1:]
        for pairs, amount in zip(self._events, self._amounts * other.values[0, 1:] + doubts, strict=True):
            if pairs is None:
                constant += float(amount)
            else:
                rewards[pairs] += amount
        return rewards, constant

    def _stationary(self, weights: Floats) -> Policy | None:
        """One randomised policy with the mixture's occupancy, if there is one."""
        mdp, state, plans = self._mdp, self._mdp.flow.pair_state, self.plans[: len(weights)]
        mixed = weights @ np.array([plan.point for plan in plans])
        visits, chances = np.bincount(state, mixed)[state], np.zeros(len(mixed))
        for weight, plan in zip(weights, plans, strict=True):
            chances[plan.answer] += weight
        chances = np.divide(mixed, visits, out=chances, where=visits > 0)
        # Under the total criterion such a policy always has the same visits (Derman and Strauch 1966).
        if mdp.criterion == "average" and not np.allclose(occupancy_of(mdp, chances), mixed, SAME_VISITS, TINY):
            return None
        named: dict[str, dict[str, float]] = {name: {} for name in mdp.states}
        for pair in chances.nonzero()[0]:
            named[mdp.states[state[pair]]][mdp.actions[mdp.pair_action[pair]]] = float(chances[pair])
        return named


def before(model: Game, options: Options) -> Game:
    """Refuse a method that is for bilinear programs and teams."""
    check_method(model.kind, options.method, ("auto", *GAME_METHODS))
    return model


def run_game(pool: Pool, control: Control, model: Game, options: Options) -> GameResult:
    """A wider gap never makes an equilibrium of a profile that has regret. Matrices are checked to the least gap."""
    if options.method == "auto":
        options = replace(options, method=GAME_METHODS[0])
    dispatcher = new_dispatcher(pool, control, options.time_limit)
    if model.payoffs is None:
        strategies, outcomes, evidence = _among_policies(dispatcher, model, options)
        gap = min(options.gap, DEFAULT_GAP)
    else:
        strategies, outcomes, evidence = _in_matrices(dispatcher, model, options)
        gap = LEAST_GAP
    stop = dispatcher.monitor.stop
    players = {name: replace(each, stop=stop) for name, each in zip(model.players, evidence, strict=True)}
    status, reason = certify_equilibrium(players, gap)
    value, bound = sum(each.value for each in outcomes), sum(each.bound for each in evidence)
    return GameResult(
        status=status,
        value=value,
        bound=bound if bound < math.inf else None,
        reason=reason,
        stats=dispatcher_stats(dispatcher),
        method=options.method,
        equilibrium=status is Status.OPTIMAL,
        strategies=(tuple(strategies[0].tolist()), tuple(strategies[1].tolist())),
        agents=dict(zip(model.players, outcomes, strict=True)),
    )


def _in_matrices(
    dispatcher: Dispatcher, model: Game, options: Options
) -> tuple[Strategies, list[GameOutcome], Sequence[Evidence]]:
    assert model.payoffs is not None
    x, y = equilibrium(dispatcher, *model.payoffs, options)
    (first, second), outcomes = model.payoffs, []
    replies = first @ y, x @ second
    for payoffs, worth, actions in zip(model.payoffs, replies, model.actions.values(), strict=True):
        value = float(x @ payoffs @ y) + 0.0
        outcomes.append(GameOutcome(value=value, regret=max(float(worth.max()) - value, 0.0), actions=actions))
    return (x, y), outcomes, [evidence_of(first, x, y), evidence_of(second.T, y, x)]


def _among_policies(
    dispatcher: Dispatcher, model: Game, options: Options
) -> tuple[Strategies, list[GameOutcome], Sequence[Evidence]]:
    monitor, (one, other) = dispatcher.monitor, (_Rival(model, name) for name in model.players)
    with grace(monitor) as clock:
        one.begin(np.zeros(len(model.joint_rewards) + 1), clock)
        other.begin(one.points.values[0], clock)
    x = y = np.ones(1)
    with contextlib.suppress(Stopped):
        while True:
            monitor.nodes += 1
            monitor.tick()
            rows, columns = one.points.mixed(x), other.points.mixed(y)
            if not one.learn(x, columns, monitor) | other.learn(y, rows, monitor):
                break
            found = equilibrium(
                dispatcher, one.raised_payoffs(other.points), other.raised_payoffs(one.points).T, options
            )
            monitor.tick()  # A search that was stopped has found no equilibrium, so the last one is kept.
            x, y = found
    with grace(monitor) as clock:
        evidence = one.evidence(x, other.points.mixed(y), clock), other.evidence(y, one.points.mixed(x), clock)
    return (x[x > 0], y[y > 0]), [one.outcome(x, evidence[0]), other.outcome(y, evidence[1])], evidence
