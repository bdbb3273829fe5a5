"""Scenarios of `kind: decpomdp`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import (
    InputError,
    as_list,
    as_name,
    as_number,
    as_probabilities,
    as_probability,
    located,
    quoted,
)
from distmech.core.tolerances import PROBABILITY_TOLERANCE
from distmech.io.document import fields, in_entry, line_of, named, tidy
from distmech.io.schema import (
    DISCOUNT,
    FRACTION,
    HORIZON,
    NAME,
    NAMES,
    NUMBER,
    START,
    KindSchema,
    agents_of,
    keys,
    list_of,
    row,
    told,
)
from distmech.planning.decpomdp.model import DecPOMDP, as_names, check_cells
from distmech.planning.decpomdp.overrides import Axis, Moves, Overrides

_LAYOUTS = {
    "transitions": "state, action, action, next, probability",
    "sensing": "action, action, next, observation, observation, probability",
    "rewards": "state, action, action, reward",
}

_OBSERVER_SCHEMA = keys("actions", "observations", actions=NAMES, observations=NAMES)
_SCENARIO_SCHEMA = keys(
    *("states", "start", "agents", "transitions", "sensing", "rewards"),
    horizon=HORIZON,
    discount=DISCOUNT,
    states=NAMES,
    start=START,
    agents=agents_of(_OBSERVER_SCHEMA),
    transitions=told("Rows [state, action, action, next, probability].", list_of(row(*[NAME] * 4, FRACTION))),
    sensing=told(
        "Rows [action, action, next, observation, observation, probability].", list_of(row(*[NAME] * 5, FRACTION))
    ),
    rewards=told("Rows [state, action, action, reward].", list_of(row(*[NAME] * 3, NUMBER))),
)
SCHEMA = KindSchema(_SCENARIO_SCHEMA, agents=[_OBSERVER_SCHEMA])


def read_decpomdp(document: dict[str, Any], folder: Path) -> DecPOMDP:
    """The Dec-POMDP in a scenario."""
    fields(
        document, required=("format", "kind", "states", "start", "agents", *_LAYOUTS), optional=("horizon", "discount")
    )
    with located(*line_of(document, "states")):
        states = Axis("state", as_names(document["states"], "states"))
    agents, actions, observations = named(document, "agents"), {}, {}
    if len(agents) != 2:
        raise InputError(f"agents must be two, not {len(agents):,}", *line_of(document, "agents"))
    for name, entry in agents.items():
        with in_entry(agents, name, "agent"):
            fields(entry, required=("actions", "observations"))
            actions[name], observations[name] = (as_names(entry[key], key) for key in ("actions", "observations"))
    check_cells(len(states), map(len, actions.values()), map(len, observations.values()))
    doing = [Axis("action", names) for names in actions.values()]
    seeing = [Axis("observation", names) for names in observations.values()]
    with located(*line_of(document, "start"), "start"):
        start, given = np.zeros(len(states)), document["start"]
        chances = as_probabilities(given, "start") if isinstance(given, dict) else {as_name(given, "start"): 1.0}
        for name, chance in chances.items():
            start[states.find(name)] = chance
    moves = Moves(doing, states)
    for (state, first, second, successor), chance, place in _entries(document, "transitions", [states, *doing, states]):
        with located(*place):
            moves.set([first, second, state, successor], chance)
    sensing = _table(document, "sensing", [*doing, states, *seeing])
    rewards = np.moveaxis(_table(document, "rewards", [states, *doing]), 0, 2)
    try:
        return DecPOMDP(
            states=states.names,
            actions=actions,
            observations=observations,
            start=start,
            transitions=moves.whole(),
            sensing=sensing,
            rewards=rewards,
            horizon=document.get("horizon"),
            discount=document.get("discount", 1),
        )
    except InputError as error:
        key = (error.place[0] if error.place else error.cause).split()[0].replace("observation", "sensing")
        raise type(error)(error.cause, *line_of(document, key), *error.place) from None


def _table(document: dict[str, Any], key: str, axes: list[Axis]) -> Floats:
    table = Overrides(axes)
    for where, amount, place in _entries(document, key, axes):
        with located(*place):
            table.set(where, amount)
    return table.whole()


def _entries(
    document: dict[str, Any], key: str, axes: list[Axis]
) -> Iterator[tuple[list[int | slice], float, tuple[str, ...]]]:
    """What each row chooses on the axes, its number, and its place in the file."""
    with located(*line_of(document, key)):
        rows = as_list(document[key], key)
    for index, entry in enumerate(rows):
        place = *line_of(document[key], index), f"{key}, row {index + 1}"
        with located(*place):
            if not isinstance(entry, list | tuple) or len(entry) != len(axes) + 1:
                raise InputError(f"expected [{_LAYOUTS[key]}], not {quoted(entry)}")
            where = [axis.find(as_name(name, f"the {axis.what}")) for axis, name in zip(axes, entry, strict=False)]
            amount = as_number(entry[-1], "the reward") if key == "rewards" else _probability(entry[-1])
        yield where, amount, place


def _probability(value: object) -> float:
    return as_number(as_probability(value, "the probability"), "the probability", most=1 + PROBABILITY_TOLERANCE)


def write_decpomdp(model: DecPOMDP) -> dict[str, Any]:
    """The scenario's keys, apart from `format` and `kind`."""
    states, doing, seeing = model.states, model.actions.values(), model.observations.values()
    return {
        **({} if model.horizon is None else {"horizon": model.horizon}),
        "discount": tidy(model.discount),
        "states": list(states),
        "start": dict(_rows(model.start, [states])),
        "agents": {
            name: {"actions": list(model.actions[name]), "observations": list(model.observations[name])}
            for name in model.agents
        },
        "transitions": _transition_rows(model),
        "sensing": _rows(model.sensing, [*doing, states, *seeing]),
        "rewards": _rows(np.moveaxis(model.rewards, 2, 0), [states, *doing]),
    }


def _transition_rows(model: DecPOMDP) -> list[Any]:
    moves, (firsts, seconds) = model._moves.tocoo(), model.actions.values()
    first, second, state = np.unravel_index(moves.row, model.rewards.shape)
    order = state.argsort(kind="stable")
    columns = (column[order].tolist() for column in (state, first, second, moves.col, moves.data))
    return [
        [model.states[state], firsts[first], seconds[second], model.states[successor], tidy(chance)]
        for state, first, second, successor, chance in zip(*columns, strict=True)
    ]


def _rows(table: Floats, axes: list[Sequence[str]]) -> list[Any]:
    return [
        [*(names[at] for names, at in zip(axes, where, strict=True)), tidy(amount)]
        for where, amount in zip(np.argwhere(table).tolist(), table[table != 0].tolist(), strict=True)
    ]
