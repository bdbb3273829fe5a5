"""A policy as a user gives it, checked and turned into a weight on each pair."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from distmech.core.arrays import Bools, Floats
from distmech.core.errors import InputError, as_name, as_named, as_probabilities, located, quoted, unknown
from distmech.core.probabilities import check_sum
from distmech.io.document import in_file
from distmech.io.tables import as_source, read_table
from distmech.mdp.amounts import OTHER_STATES
from distmech.mdp.model import MDP

PolicyTable = Mapping[str, Mapping[str, float]]


def tables_of(policy: Any, agent: str) -> dict[int | None, PolicyTable]:
    """By step. The table under None holds in every step, in the states that the step's own leaves out."""
    if isinstance(policy, str | os.PathLike):
        with in_file(os.fspath(policy)):
            return _read(policy, agent)
    if hasattr(policy, "columns"):
        with located("the policy"):
            return _read(as_source(policy, "it"), agent)
    if callable(by_state := getattr(policy, "to_dict", None)) and hasattr(policy, "items"):  # A pandas series.
        policy = by_state()
    if isinstance(policy, Mapping):
        return {None: _checked(policy)}
    if not isinstance(policy, Sequence):
        expected = "a mapping {state: action}, a list with one for each step, or a table"
        raise InputError(f"a policy is {expected}, not {quoted(policy)}")
    tables: dict[int | None, PolicyTable] = {}
    for step, table in enumerate(policy):
        with located(f"step {step}"):
            tables[step] = _checked(table)
    return tables


class PairWeights:
    """Turns tables into weights for one MDP. A state that a table leaves out has none."""

    def __init__(self, mdp: MDP) -> None:
        self._mdp, self._pairs = mdp, dict[str, dict[str, int]]()
        for pair, (state, action) in enumerate(zip(mdp._pair_state.tolist(), mdp.pair_action.tolist(), strict=True)):
            self._pairs.setdefault(mdp.states[state], {})[mdp.actions[action]] = pair
        self._avoided_states = {state for state, _ in mdp._avoided}

    def of(self, table: PolicyTable, exists: Bools, allowed: Bools) -> Floats:
        """`allowed` are the pairs that the agent's bundle lets it take."""
        weights = np.zeros(len(exists))
        for state, choice in table.items():
            if state != OTHER_STATES or state in self._pairs:
                with located(f"state {quoted(state)}"):
                    self._write(weights, state, choice, exists, allowed)
        if (usual := table.get(OTHER_STATES)) and OTHER_STATES not in self._pairs:
            for action in usual.keys() - set(self._mdp.actions):
                raise unknown("action", action, self._mdp.actions)
            for state in self._pairs.keys() - table.keys():
                pairs = [self._pairs[state][action] for action in usual if action in self._pairs[state]]
                if len(pairs) == len(usual) and exists[pairs].all() and allowed[pairs].all():
                    weights[pairs] = list(usual.values())
        return weights

    def _write(self, weights: Floats, state: str, choice: Mapping[str, float], exists: Bools, allowed: Bools) -> None:
        mdp = self._mdp
        if state in mdp.terminal or any((state, action) in mdp._avoided for action in choice):
            return  # Nothing is done once the process has ended, and a plan that risks a dead end has no value.
        if state not in self._pairs and state not in self._avoided_states:
            raise unknown("state", state, mdp.states)
        own = {action: pair for action, pair in self._pairs.get(state, {}).items() if exists[pair]}
        for action, chance in choice.items():
            if action not in own:
                if action in mdp.actions:
                    raise InputError(f"has no action {quoted(action)}; it has {', '.join(map(quoted, own)) or 'none'}")
                raise unknown("action", action, own)
            if not allowed[own[action]]:
                raise InputError(f"the agent's bundle does not cover what action {quoted(action)} needs")
            weights[own[action]] = chance


def _checked(table: object) -> PolicyTable:
    checked = {}
    for state, choice in as_named(table, "a policy").items():
        with located(f"state {quoted(state)}"):
            if not isinstance(choice, Mapping):
                checked[state] = {as_name(choice, "an action"): 1.0}
                continue
            chances = as_probabilities(choice, "the policy")
            check_sum(chances)
            total = sum(chances.values())
            checked[state] = {action: chance / total for action, chance in chances.items() if chance}
    return checked


def _read(source: object, agent: str) -> dict[int | None, PolicyTable]:
    """The table that `distmech table RESULT policy` writes will do, as will one with just states and actions."""
    numeric = "probability", "step"
    table = read_table(
        source, Path(), required=("state", "action"), optional=(*numeric, "agent"), numeric=numeric, title="policy"
    )
    agents = table.names("agent", blank=True) if "agent" in table else [""] * len(table)
    chances = table.numbers("probability", blank=1).tolist() if "probability" in table else [1.0] * len(table)
    steps = table.numbers("step", blank=-1).tolist() if "step" in table else [-1.0] * len(table)
    if agent not in agents and "" not in agents:
        raise InputError(f"has no rows for agent {quoted(agent)}")
    tables: dict[int | None, dict[str, dict[str, float]]] = {}
    states, actions = table.names("state", blank=True), table.names("action", blank=True)
    for row, (owner, step, state, action) in enumerate(zip(agents, steps, states, actions, strict=True)):
        if owner not in ("", agent):
            continue
        if not (state and action):
            raise InputError("needs both a state and an action", table.place(row))
        if not step.is_integer() or step < -1:
            raise InputError(f"a step is a whole number from 0, not {step:g}", table.place(row, "step"))
        choice = tables.setdefault(None if step < 0 else int(step), {}).setdefault(state, {})
        choice[action] = choice.get(action, 0) + chances[row]
    return {step: _checked(own) for step, own in tables.items()}
