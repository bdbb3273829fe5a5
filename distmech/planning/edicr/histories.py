"""Each agent's histories, and when each of its events first happens along them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from distmech.core.arrays import Bools, Ints
from distmech.core.errors import quoted
from distmech.planning.edicr.tables import Tables, World
from distmech.planning.sequence_form import MOST_STEPS, SequenceForm, count_histories, too_many_histories

MOST_HISTORIES = 200_000
"""The terminal histories of one agent. Every feature has an entry for each."""
NEVER = MOST_STEPS + 1


@dataclass(frozen=True)
class Histories:
    """What is seen is a state, and a choice is a state-action pair."""

    world: World
    form: SequenceForm
    began: Mapping[int, Ints]
    """For each of the agent's events, and each sequence: the step at which it first happened, from 0, or NEVER."""


def history_counts(tables: Tables) -> list[float]:
    """Each agent's terminal histories."""
    return [
        count_histories(np.flatnonzero(world.start), world.choices, world.successors, tables.horizon)
        for world in tables.worlds
    ]


def check_histories(tables: Tables, names: list[str]) -> None:
    for name, count in zip(names, history_counts(tables), strict=True):
        if count > MOST_HISTORIES:
            raise too_many_histories(tables.horizon, count, MOST_HISTORIES, f"agent {quoted(name)}")


def all_histories(tables: Tables) -> list[Histories]:
    forms = [
        SequenceForm.grown(np.flatnonzero(world.start), world.choices, world.successors, tables.horizon)
        for world in tables.worlds
    ]
    return timed(tables, forms)


def timed(tables: Tables, forms: list[SequenceForm]) -> list[Histories]:
    """The histories in these forms, which may have been pruned."""
    began: list[dict[int, Ints]] = [{} for _ in forms]
    for number, event in enumerate(tables.events):
        form = forms[event.agent]
        marked = np.zeros(len(tables.worlds[event.agent].pair_action), bool)
        marked[list(event.pairs)] = True
        first = began[event.agent][number] = np.full(len(form), NEVER)
        for time, step in enumerate(form.steps):
            now = np.where(marked[form.choice[step.sequences]], time, NEVER)
            first[step.sequences] = np.minimum(now, first[form.before[step.sequences]])
    return list(map(Histories, tables.worlds, forms, began))


def grouped(columns: Sequence[Ints | Bools]) -> tuple[Ints, Ints]:
    """The first of each group of equal rows, and each row's group. Groups are sorted, by the first column first."""
    group = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        # Renumber the groups before their keys can overflow.
        if group.max() > 2**30:
            group = np.unique(group, return_inverse=True)[1]
        group = group * (int(column.max()) + 1) + column
    return np.unique(group, return_index=True, return_inverse=True)[1:]
