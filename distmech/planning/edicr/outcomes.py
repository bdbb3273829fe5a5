"""What given policies earn, worked out apart from the search, and the policies in the user's names."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from distmech.core.arrays import Ints
from distmech.core.tolerances import CANCELLATION
from distmech.mdp.model import MDP
from distmech.planning.decision_tree import DecisionTree
from distmech.planning.edicr.expansion import Odds, expanded_with
from distmech.planning.edicr.histories import Paths, joint_runs, timed
from distmech.planning.edicr.model import EDICR, EDICROutcome, JointChance
from distmech.planning.edicr.tables import Tables, by_size, rounding_of
from distmech.planning.sequence_form import SequenceForm

_FEW_RUNS = 10_000
"""Up to this many joint runs are listed faster than the objective is expanded."""
_MOST_RUNS = 500_000
"""Up to this many are listed, in about a second, if the expansion is not accurate enough."""


@dataclass(frozen=True)
class TeamEvaluation:
    """`forms` hold one policy each. `own` is by agent, and `chances` by joint reward."""

    taken: list[Ints]
    forms: list[SequenceForm]
    own: list[float]
    chances: list[float]
    value: float
    error: float
    magnitude: float


def evaluated(tables: Tables, forms: list[SequenceForm], taken: list[Ints]) -> TeamEvaluation:
    """`taken` lists each agent's sequences of the policy, and may hold others that it never reaches."""
    played = []
    for form, sequences in zip(forms, taken, strict=True):
        dropped = np.ones(len(form), bool)
        dropped[sequences] = False
        played.append(form.without(dropped)[0])
    runs = math.prod(len(form.terminal) for form in played)
    if runs > _FEW_RUNS:
        earnings = _by_expansion(tables, played, taken)
        if runs > _MOST_RUNS or earnings.error <= CANCELLATION * earnings.magnitude:
            return earnings
    return _by_enumeration(tables, played, taken)


def _by_enumeration(tables: Tables, played: list[SequenceForm], taken: list[Ints]) -> TeamEvaluation:
    """Nothing is subtracted, so a reward that is never earned leaves no trace."""

    def totals(tables: Tables) -> tuple[list[float], list[float]]:
        own, chances = np.zeros(len(played)), np.zeros(len(tables.bonuses))
        for runs in joint_runs(tables, list(map(Paths, timed(tables, played)))):
            own += [(runs.chance * each).sum() for each in runs.own]
            chances += [runs.chance[each].sum() for each in runs.paid]
        return own.tolist(), chances.tolist()

    own, chances = totals(tables)
    sizes = by_size(tables)
    magnitude = _total(sizes, *totals(sizes))
    value, error = _total(tables, own, chances), rounding_of(tables) * magnitude
    return TeamEvaluation(taken, played, own, chances, value, error, magnitude)


def _by_expansion(tables: Tables, played: list[SequenceForm], taken: list[Ints]) -> TeamEvaluation:
    odds = list(map(Odds, timed(tables, played)))

    def value_of(tables: Tables) -> tuple[float, float]:
        objective = expanded_with(tables, odds, lambda: None)
        return objective.value([features.sum(axis=0) for features in objective.features]), objective.error

    unpaid = tuple(replace(world, rewards=0 * world.rewards) for world in tables.worlds)
    alone = [(*unpaid[:at], world, *unpaid[at + 1 :]) for at, world in enumerate(tables.worlds)]
    own = [value_of(replace(tables, worlds=worlds, bonuses=())) for worlds in alone]
    joint = [value_of(replace(tables, worlds=unpaid, bonuses=(each._replace(reward=1.0),))) for each in tables.bonuses]
    values, chances = [value for value, _ in own], [chance for chance, _ in joint]
    error = _total(by_size(tables), [error for _, error in own], [error for _, error in joint])
    size, doubt = value_of(by_size(tables))
    value = _total(tables, values, chances)
    return TeamEvaluation(taken, played, values, chances, value, error, max(size - doubt, abs(value)))


def _total(tables: Tables, own: list[float], chances: list[float]) -> float:
    return math.fsum([*own, *(chance * bonus.reward for chance, bonus in zip(chances, tables.bonuses, strict=True))])


def outcomes(model: EDICR, earnings: TeamEvaluation) -> tuple[dict[str, EDICROutcome], tuple[JointChance, ...]]:
    agents = {
        name: EDICROutcome(value=value + 0.0, policy=_policy(mdp, form))
        for (name, mdp), value, form in zip(model.agents.items(), earnings.own, earnings.forms, strict=True)
    }
    # Rounding may leave a sum of chances just outside [0, 1].
    joint = tuple(
        JointChance(chance=min(max(chance, 0.0), 1.0), value=chance * bonus.reward + 0.0)
        for chance, bonus in zip(earnings.chances, model._tables.bonuses, strict=True)
    )
    return agents, joint


def _policy(mdp: MDP, played: SequenceForm) -> DecisionTree:
    def sight(step: int, state: int) -> str | None:
        return mdp.states[state] if state < len(mdp.states) else None

    actions = [mdp.actions[action] for action in mdp.pair_action.tolist()]
    return played.tree(played.first[:-1], sight, actions)
