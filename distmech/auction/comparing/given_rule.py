"""The user's own rule as a table: reading it, and what it has each agent do in each state and step."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distmech.auction.comparing.allocation import steps_in
from distmech.auction.model import Agent, Auction
from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.stages import padded_pairs
from distmech.core.arrays import Floats
from distmech.core.errors import InputError, as_name, as_named, as_probability, located, quoted, unknown
from distmech.core.probabilities import check_sum
from distmech.io.tables import as_source, read_table, respelt
from distmech.mdp.amounts import OTHER_STATES
from distmech.mdp.model import MDP

_Scope = tuple[str, str]
"""("agent", name), ("model", name), or `_EVERYONE`."""
_EVERYONE = ("", "")


class _Row(NamedTuple):
    scope: _Scope
    step: int | None
    state: str
    action: str
    probability: float
    priority: float
    """The lowest number is served first. Infinity stands for none."""
    place: str


class RuleTable:
    """A row for an agent goes before one for its model, which goes before one for all. Then one for the step does."""

    def __init__(self, given: object, model: Auction, agents: Mapping[str, Agent]) -> None:
        self._model_of = {name: own for name in agents if (own := _model_name(model, name))}
        self._rows = list(_mapping_rows(given) if isinstance(given, Mapping) else _table_rows(given, agents))
        self._choices: dict[tuple[_Scope, int | None], dict[str, list[_Row]]] = {}
        models = set(self._model_of.values())
        for row in self._rows:
            with located(row.place):
                _check_scope(row, agents, models, model.horizon)
            self._choices.setdefault((row.scope, row.step), {}).setdefault(row.state, []).append(row)
        for rows in (rows for by_state in self._choices.values() for rows in by_state.values()):
            with located(rows[-1].place):
                _check_choice(rows)
        self._scopes = {row.scope for row in self._rows}
        self._steps = model.horizon or 1 if any(row.step is not None for row in self._rows) else 1
        self.has_priorities = any(row.priority < math.inf for row in self._rows)

    def scopes_of(self, agent: str) -> tuple[_Scope, ...]:
        """Those that have rows for the agent, the widest first."""
        own = _EVERYONE, ("model", self._model_of.get(agent, "")), ("agent", agent)
        return tuple(scope for scope in own if scope in self._scopes)

    def arrays(self, coupled: CoupledMDP) -> tuple[Floats, Floats]:
        """The chances by step, rank and state, and the priorities by step and pair. One step may stand for all."""
        classes, stages = coupled.classes, coupled.stages
        known, used, own = dict[Hashable, Floats](), set[_Row](), []
        for agent, at in zip(classes.agents, np.unique(classes.class_of, return_index=True)[1].tolist(), strict=True):
            mdp, scopes = agent.mdp, self.scopes_of(classes.names[at])
            key = scopes, mdp.states, mdp.actions, mdp.pair_action.tobytes(), mdp._pair_state.tobytes()
            if key not in known:
                known[key] = self._by_pair(mdp, scopes, used)
            own.append(known[key])
        if unused := next((row for row in self._rows if row not in used), None):
            with located(unused.place):
                raise _fits_nobody(unused, classes.agents)
        arrays = np.zeros((2, self._steps, stages.width * stages.states))
        arrays[:, :, padded_pairs(classes.agents)] = np.concatenate(own, axis=2)
        return arrays[0].reshape(self._steps, stages.width, -1), arrays[1]

    def _by_pair(self, mdp: MDP, scopes: Sequence[_Scope], used: set[_Row]) -> Floats:
        """The chances and the priorities. Rows for actions that this MDP lacks in their state are passed over."""
        named = zip(mdp._pair_state.tolist(), mdp.pair_action.tolist(), strict=True)
        pairs = {(mdp.states[state], mdp.actions[action]): pair for pair, (state, action) in enumerate(named)}
        arrays = np.zeros((2, self._steps, len(pairs)))
        for step in range(self._steps):
            chosen = {}
            for key in ((scope, when) for scope in scopes for when in (None, step)):
                by_state = self._choices.get(key, {})
                usual = None if OTHER_STATES in mdp.states else by_state.get(OTHER_STATES)
                others = [(state, usual) for state in mdp.states] if usual else []
                for state, rows in (*others, *by_state.items()):
                    if all((state, row.action) in pairs for row in rows):
                        chosen[state] = rows
                        used.update(rows)
            for state, rows in chosen.items():
                for row in rows:
                    arrays[:, step, pairs[state, row.action]] = row.probability, row.priority
        return arrays


def _model_name(model: Auction, agent: str) -> str | None:
    """A copy of a counted agent has that one's model."""
    return model._model_names.get(agent if agent in model.agents else agent.rpartition(" #")[0])


def _mapping_rows(given: Mapping[object, object]) -> Iterator[_Row]:
    for state, choice in as_named(given, "it").items():
        with located(place := f"state {quoted(state)}"):
            chances = as_named(choice, "it") if isinstance(choice, Mapping) else {as_name(choice, "the action"): 1}
            rows = [(action, as_probability(chance, "the probability")) for action, chance in chances.items()]
        yield from (_Row(_EVERYONE, None, state, action, chance, math.inf, place) for action, chance in rows)


def _table_rows(given: object, agents: Mapping[str, Agent]) -> Iterator[_Row]:
    optional = ("agent", "model", "step", "probability", "priority")
    table = read_table(
        as_source(given, "it"), Path(), required=("state", "action"), optional=optional, numeric=optional[3:]
    )
    blank = [""] * len(table)
    owners = respelt(table.names("agent", blank=True), agents) if "agent" in table else blank
    models = table.names("model", blank=True) if "model" in table else blank
    chances = table.numbers("probability", blank=1) if "probability" in table else np.ones(len(table))
    priorities = table.numbers("priority", blank=math.inf) if "priority" in table else np.full(len(table), math.inf)
    columns = steps_in(table), table.names("state"), table.names("action"), chances.tolist(), priorities.tolist()
    for row, (step, state, action, chance, priority) in enumerate(zip(*columns, strict=True)):
        scope = ("agent", owners[row]) if owners[row] else ("model", models[row]) if models[row] else _EVERYONE
        with located(table.place(row)):
            as_probability(chance, "the probability")
        yield _Row(scope, step, state, action, chance, priority, table.place(row))


def _check_scope(row: _Row, agents: Mapping[str, Agent], models: set[str], horizon: int | None) -> None:
    kind, name = row.scope
    if kind == "agent" and name not in agents:
        raise unknown("agent", name, agents)
    if kind == "model" and name not in models:
        raise unknown("model", name, sorted(models))
    if row.step is not None and horizon is None:
        raise InputError("the step must be left out, as the scenario has no `horizon`")
    if row.step is not None and horizon is not None and row.step >= horizon:
        raise InputError(f"step {row.step:,} is past the horizon; the steps are 0 to {horizon - 1:,}")


def _check_choice(rows: Sequence[_Row]) -> None:
    chances = {row.action: row.probability for row in rows}
    if len(chances) < len(rows) or sum(chance == 1 for chance in chances.values()) > 1:
        raise InputError(f"state {quoted(rows[0].state)} has an action already, on {rows[0].place}")
    check_sum(chances, f"state {quoted(rows[0].state)}")


def _fits_nobody(row: _Row, agents: Sequence[Agent]) -> InputError:
    states = dict.fromkeys(state for agent in agents for state in agent.mdp.states)
    actions = dict.fromkeys(action for agent in agents for action in agent.mdp.actions)
    if row.state not in states and row.state != OTHER_STATES:
        return unknown("state", row.state, states)
    if row.action not in actions:
        return unknown("action", row.action, actions)
    return InputError(f"no agent that this is for can take action {quoted(row.action)} in state {quoted(row.state)}")
