"""What given policies earn, worked out apart from the search, and the policies in the user's names."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distmech.model.arrays import Ints
from distmech.model.decision_tree import DecisionTree
from distmech.model.edicr import EDICR, EDICROutcome, JointChance
from distmech.model.edicr_tables import Tables
from distmech.model.mdp import MDP
from distmech.planning.edicr.expansion import expanded
from distmech.planning.edicr.histories import Histories, timed


def outcomes(
    model: EDICR, histories: list[Histories], taken: list[Ints]
) -> tuple[dict[str, EDICROutcome], tuple[JointChance, ...]]:
    """`taken` lists each agent's sequences of the policy, and may hold others that it never reaches."""
    forms = []
    for each, sequences in zip(histories, taken, strict=True):
        dropped = np.ones(len(each.form), bool)
        dropped[sequences] = False
        forms.append(each.form.without(dropped)[0])
    tables = model._tables
    played = timed(tables, forms)
    unpaid = [replace(each, world=replace(each.world, rewards=0 * each.world.rewards)) for each in played]
    alone = replace(tables, bonuses=())
    agents = {
        name: EDICROutcome(
            value=_value(alone, [*unpaid[:at], played[at], *unpaid[at + 1 :]]), policy=_policy(mdp, played[at])
        )
        for at, (name, mdp) in enumerate(model.agents.items())
    }
    chances = [_value(replace(tables, bonuses=(bonus._replace(reward=1.0),)), unpaid) for bonus in tables.bonuses]
    joint = [(min(max(chance, 0.0), 1.0), bonus.reward) for chance, bonus in zip(chances, tables.bonuses, strict=True)]
    return agents, tuple(JointChance(chance=chance, value=chance * reward + 0.0) for chance, reward in joint)


def _value(tables: Tables, played: list[Histories]) -> float:
    """Of forms that hold one policy each."""
    objective = expanded(tables, played, lambda: None)
    return objective.value([features.sum(axis=0) for features in objective.features]) + 0.0


def _policy(mdp: MDP, played: Histories) -> DecisionTree:
    def sight(step: int, state: int) -> str | None:
        return mdp.states[state] if state < len(mdp.states) else None

    actions = [mdp.actions[action] for action in mdp.pair_action.tolist()]
    return played.form.tree(played.form.first[:-1], sight, actions)
