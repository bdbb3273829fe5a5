"""The memory that a problem takes, worked out before anything is allocated."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from distmech.model.errors import TooLargeError, quoted
from distmech.model.part_tables import PartTables, amount, some_names
from distmech.planning.graphical.dynamics import axis_lengths, contractions
from distmech.planning.graphical.graph import Stage
from distmech.planning.graphical.problem import Mover

MOST_BYTES = 4 * 10**9
"""For one problem, and so for each worker."""
MOST_POLICY_ENTRIES = 10**9
"""Over all the agents, at about a byte each."""
_MOST_AXES = 60
"""NumPy's arrays have at most 64."""
_VECTORS, _WORKING_ARRAYS = 24, 4


def fits(stages: Sequence[Stage], tables: Mapping[str, PartTables]) -> bool:
    """Whether a problem over these stages, the latest first, can be solved."""
    states = joint_states(stages, tables)
    if states > MOST_BYTES or sum(len(stage.members) for stage in stages) > _MOST_AXES // 2:
        return False
    largest, done = states, list[Mover]()
    for stage in reversed(stages):
        block = [Mover.of(name, tables[name]) for name in stage.members]
        if len(block) == 1:
            largest = max(largest, states * len(block[0].moves))
        else:
            lengths = axis_lengths(block, done)
            rows = states // math.prod(len(mover.start) for mover in (*block, *done))
            for step in contractions(block, done):
                if len(step.after) > _MOST_AXES:
                    return False
                largest = max(largest, rows * math.prod(lengths[axis] for axis in step.after))
        done = [*block, *done]
    return 8 * (_VECTORS * states + _WORKING_ARRAYS * largest) <= MOST_BYTES


def joint_states(stages: Sequence[Stage], tables: Mapping[str, PartTables]) -> int:
    return math.prod(len(tables[name].states) for stage in stages for name in stage.members)


def refusal(agent: str, stages: Sequence[Stage], tables: Mapping[str, PartTables], objective: str) -> TooLargeError:
    """The error for a problem that `agent` needs solved, and that does not fit."""
    team = next((stage.members for stage in stages if agent in stage.members), (agent,))
    ancestors = [name for stage in stages for name in stage.members if name not in team]
    whose = ["itself" if len(team) == 1 else f"its team of {len(team):,} ({some_names(team)})"]
    whose += [f"its {len(ancestors):,} ancestors ({some_names(ancestors)})"] if ancestors else []
    actions = max(math.prod(len(tables[name].actions) for name in stage.members) for stage in stages)
    return TooLargeError(
        f"an MDP over {' and '.join(whose)} has {amount(joint_states(stages, tables))} joint states and up to "
        f"{amount(actions)} joint actions, which is beyond the limit of {MOST_BYTES / 1e9:g} GB or "
        f"{_MOST_AXES // 2} agents for one MDP; "
        + ("try the objective 'own', or " if objective == "social" else "")
        + "remove dependencies or merge states",
        f"agent {quoted(agent)}",
    )


def check_policies(entries: int) -> None:
    if entries > MOST_POLICY_ENTRIES:
        raise TooLargeError(
            f"the agents' policies would cover {amount(entries)} joint states in all, and the limit is "
            f"{MOST_POLICY_ENTRIES:,}; use fewer agents or a shallower graph"
        )
