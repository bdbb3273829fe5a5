"""Equilibria of games, each checked against both players' best responses before it is returned.

For MDPs the matrices grow as they are needed: each player's best response to an equilibrium among the policies so far
joins them, until neither gains by it (the double oracle of McMahan, Gordon and Blum 2003).
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from distmech.auction.delegation import Delegate
from distmech.model.arrays import Floats, Ints
from distmech.model.decmdp import Policy
from distmech.model.game import Game, GameOutcome, GameResult
from distmech.model.mdp import MDP
from distmech.model.options import Options
from distmech.model.result import Status
from distmech.optimize.search import Stopped
from distmech.planning.bilinear.equilibria import REGRET, Strategies, equilibrium, regrets
from distmech.planning.bilinear.occupancies import Occupancies, occupancy_of
from distmech.planning.bilinear.programs import named_policy
from distmech.planning.checked_milp import delegate_stats

METHODS = ("pivoting", "bilinear")


@dataclass
class _Rival:
    """A player's policies so far. A policy's point has its own reward, and then its visits in each joint reward.

    A joint reward that does not name the player counts one visit.
    """

    mdp: MDP
    region: Occupancies
    events: list[Ints | None]
    amounts: Floats
    policies: list[Ints] = field(default_factory=list)
    occupancies: list[Floats] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)

    def point(self, occupancy: Floats) -> Floats:
        visits = (1.0 if pairs is None else occupancy[pairs].sum() for pairs in self.events)
        return np.array([self.mdp.flow.reward @ occupancy, *visits])

    def payoffs(self, own: Floats, others: Floats) -> Floats:
        return np.asarray(own[:, :1] + (own[:, 1:] * self.amounts) @ others[:, 1:].T)

    def objective(self, other: Floats) -> tuple[Floats, float]:
        """What each pair earns against the other's point, and what is earned whatever the player does."""
        rewards, constant = self.mdp.flow.reward.copy(), 0.0
        for pairs, amount in zip(self.events, self.amounts * other[1:], strict=True):
            if pairs is None:
                constant += amount
            else:
                rewards[pairs] += amount
        return rewards, constant

    def learn(self, other: Floats, to_beat: float) -> bool:
        """Add the best response to the other's point, if it is new and earns more than `to_beat`."""
        rewards, constant = self.objective(other)
        policy, occupancy = self.region.plan(rewards)
        known = any((policy == each).all() for each in self.policies)
        if known or rewards @ occupancy + constant <= to_beat + REGRET / 100 * (abs(rewards) @ occupancy):
            return False
        self.policies.append(policy)
        self.occupancies.append(occupancy)
        self.points.append(self.point(occupancy))
        return True

    def stationary(self, weights: Floats) -> tuple[Policy | None, Floats]:
        """One randomised policy with the mixture's occupancy, if there is one, and the occupancy that is played."""
        mdp, state, mixed = self.mdp, self.mdp.flow.pair_state, weights @ np.array(self.occupancies)
        visits, chances = np.bincount(state, mixed)[state], np.zeros(len(mixed))
        for weight, policy in zip(weights, self.policies, strict=True):
            chances[policy] += weight
        chances = np.divide(mixed, visits, out=chances, where=visits > 0)
        played = occupancy_of(mdp, chances)
        if not abs(played - mixed).max() <= REGRET / 100 * mixed.sum():
            return None, mixed
        named: dict[str, dict[str, float]] = {name: {} for name in mdp.states}
        for pair in chances.nonzero()[0]:
            named[mdp.states[state[pair]]][mdp.actions[mdp.pair_action[pair]]] = float(chances[pair])
        return named, played


def solve_game(delegate: Delegate, model: Game, options: Options) -> GameResult:
    if model.payoffs is None:
        strategies, outcomes, stakes = _among_policies(delegate, model, options)
    else:
        x, y = strategies = equilibrium(delegate, *model.payoffs, options)
        lost = regrets(*model.payoffs, x, y)
        outcomes = [
            GameOutcome(value=float(x @ payoffs @ y), regret=regret, actions=actions)
            for payoffs, regret, actions in zip(model.payoffs, lost, model.actions.values(), strict=True)
        ]
        stakes = [float(np.ptp(payoffs) + 1e-5 * abs(payoffs).max()) for payoffs in model.payoffs]
    holds = all(each.regret <= REGRET * stake for each, stake in zip(outcomes, stakes, strict=True))
    value = sum(each.value for each in outcomes)
    return GameResult(
        status=Status.OPTIMAL if holds else Status.FEASIBLE,
        value=value,
        bound=value + sum(each.regret for each in outcomes),
        stats=delegate_stats(delegate),
        method=options.method,
        equilibrium=holds,
        strategies=(tuple(strategies[0].tolist()), tuple(strategies[1].tolist())),
        agents=dict(zip(model.players, outcomes, strict=True)),
    )


def _among_policies(
    delegate: Delegate, model: Game, options: Options
) -> tuple[Strategies, list[GameOutcome], list[float]]:
    one, other = rivals = [
        _Rival(
            mdp,
            Occupancies(mdp),
            [pairs.get(name) for pairs in model._pairs],
            np.array([each.reward.get(name, 0.0) for each in model.joint_rewards]),
        )
        for name, mdp in model.agents.items()
    ]
    one.learn(np.zeros(len(model.joint_rewards) + 1), -np.inf)
    other.learn(one.points[0], -np.inf)
    while True:
        rows, columns = np.array(one.points), np.array(other.points)
        first, second = one.payoffs(rows, columns), other.payoffs(columns, rows).T
        x, y = equilibrium(delegate, first, second, options)
        delegate.monitor.nodes += 1
        try:
            delegate.monitor.tick()
        except Stopped:
            break
        if not one.learn(y @ columns, float(x @ first @ y)) | other.learn(x @ rows, float(x @ second @ y)):
            break

    played = [rival.stationary(weights) for rival, weights in zip(rivals, (x, y), strict=True)]
    outcomes, stakes = [], []
    for at, (rival, weights) in enumerate(zip(rivals, (x, y), strict=True)):
        (policy, occupancy), (rewards, constant) = played[at], rival.objective(rivals[1 - at].point(played[1 - at][1]))
        regret = max(float(rival.region.ceilings(rewards[:, None])[0] - rewards @ occupancy), 0.0)
        plans = tuple(named_policy(rival.mdp, rival.policies[number]) for number in weights.nonzero()[0])
        value = float(rewards @ occupancy + constant)
        outcomes.append(GameOutcome(value=value, regret=regret, policy=policy, plans=plans))
        stakes.append(float(abs(rewards) @ occupancy + np.ptp((first, second)[at]) + 0.1 * abs(rewards).max()))
    return (x[x > 0], y[y > 0]), outcomes, stakes
