"""The whole sequence form of a Dec-POMDP, whose value is x·R·y (Petrik and Zilberstein 2009, section 2.3)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints
from distmech.planning.decision_tree import START, DecisionTree
from distmech.planning.decpomdp.model import DecPOMDP
from distmech.planning.decpomdp.occupancy import MOST_OCCUPANCY, advanced
from distmech.planning.sequence_form import SequenceForm, check_steps, dominated, regrets, too_many_histories
from distmech.planning.sequence_programs import MOST_PRODUCTS, even_shares

_RIVALS = 8
"""Pruning ends once each agent has met this many random policies of the other in a row without a drop."""


@dataclass(frozen=True)
class Explicit:
    """`payoffs` has a row for each sequence of the first agent, and a column for each of the second's."""

    forms: tuple[SequenceForm, SequenceForm]
    payoffs: Floats

    def turned(self) -> Explicit:
        return Explicit((self.forms[1], self.forms[0]), self.payoffs.T)

    def value(self, picks: list[Ints]) -> float:
        return float(self.forms[0].weights(picks[0]) @ self.payoffs @ self.forms[1].weights(picks[1]))

    def terminal_payoffs(self) -> Floats:
        """The same objective over terminal sequences alone. Each earlier payoff is spread over those that follow."""
        spreads = []
        for form in self.forms:
            shares, paths = even_shares(form), form.paths
            rows = np.arange(len(paths)).repeat(paths.shape[1])
            entries = (shares[form.terminal, None] / shares[paths]).ravel()
            spreads.append(sp.csr_array((entries, (rows, paths.ravel())), (len(paths), len(form))))
        return np.asarray(spreads[0] @ self.payoffs @ spreads[1].T)

    def policies(self, model: DecPOMDP, picks: list[Ints]) -> list[DecisionTree]:
        def policy(agent: str, form: SequenceForm, chosen: Ints) -> DecisionTree:
            sights = model.observations[agent]
            return form.tree(chosen, lambda step, seen: START if step == 1 else sights[seen], model.actions[agent])

        return list(map(policy, model.agents, self.forms, picks))


def check_explicit(model: DecPOMDP, horizon: int) -> None:
    check_steps(horizon)
    pairs = model.rewards[..., 0].size ** horizon * model.sensing[0, 0, 0].size ** (horizon - 1)
    if pairs > (limit := min(MOST_PRODUCTS, MOST_OCCUPANCY // len(model.states))):
        # The count may be too large for a float, so it is capped near the largest.
        count = math.exp(min(math.log(pairs), 690))
        raise too_many_histories(horizon, count, limit, "counted in pairs, as this method must, the team")


def explicit(model: DecPOMDP, horizon: int, tick: Callable[[], None] = lambda: None) -> Explicit:
    forms = []
    for actions, sights in zip(model.rewards.shape[:2], model.sensing.shape[3:], strict=True):
        choices = sp.csr_array(np.ones((sights, actions)))
        forms.append(SequenceForm.grown(np.zeros(1, np.intp), choices, choices.T.tocsr(), horizon))
    payoffs, occupancy = np.zeros((len(forms[0]), len(forms[1]))), model.start[None, None]
    for step, (one, other) in enumerate(zip(forms[0].steps, forms[1].steps, strict=True)):
        tick()
        first, second = forms[0].choice[one.sequences], forms[1].choice[other.sequences]
        occupancy = occupancy.repeat(model.rewards.shape[0], axis=0).repeat(model.rewards.shape[1], axis=1)
        earned = np.einsum("ijs,ijs->ij", occupancy, model.rewards[first[:, None], second])
        payoffs[one.sequences, other.sequences] = model.discount**step * earned
        if step < horizon - 1:
            occupancy = advanced(model, occupancy, first, second)
    return Explicit((forms[0], forms[1]), payoffs)


def undominated(game: Explicit, tick: Callable[[], None]) -> Explicit:
    """Without the sequences that lose to a best response to some policy, whatever the other agent does."""
    random = np.random.default_rng(0)
    idle = turns = 0
    # The game is turned round at each turn, so an even number of turns leaves the agents in their order.
    while idle < 2 * _RIVALS or turns % 2:
        tick()
        own, other = game.forms
        picks = own.best_picks(game.payoffs @ other.random_weights(random))
        gains = regrets(own, game.payoffs, picks, lambda rows, other=other: other.best_onward(rows.T)[0])  # type: ignore[misc]
        smaller, kept = own.without(dominated(gains, picks))
        idle = idle + 1 if len(smaller) == len(own) else 0
        turns += 1
        game = Explicit((smaller, other), game.payoffs[kept]).turned()
    return game
