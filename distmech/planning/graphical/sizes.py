"""The memory that a problem takes, worked out before anything is allocated."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from distmech.core.errors import TooLargeError, quoted
from distmech.mdp.part_tables import PartTables, amount, some_names
from distmech.planning.graphical.dynamics import axis_lengths, contractions
from distmech.planning.graphical.graph import PlanningStage
from distmech.planning.graphical.problem import Mover

MOST_BYTES = 4 * 10**9
"""For one problem, and so for each worker."""
MOST_POLICY_ENTRIES = 10**9
"""Over all the agents, at about a byte each."""
MOST_AGENTS = 30
"""In one problem. Each takes up to two axes of an array, and NumPy allows 64."""
_VECTORS, _WORKING_ARRAYS = 24, 4
"""What a solve holds at once: vectors over the joint states, and arrays of the size of the largest product."""


def joint_states(stages: Sequence[PlanningStage], tables: Mapping[str, PartTables]) -> int:
    return math.prod(len(tables[name].states) for stage in stages for name in stage.members)


def check_problem(
    agent: str, stages: Sequence[PlanningStage], tables: Mapping[str, PartTables], objective: str
) -> None:
    """Refuse a problem over these stages, the latest first, that `agent` needs solved and that cannot be."""
    agents, states = [name for stage in stages for name in stage.members], joint_states(stages, tables)
    if len(agents) > MOST_AGENTS:
        size = f"{len(agents):,} agents, and the limit is {MOST_AGENTS}"
    elif (needed := 8 * (_VECTORS * states + _WORKING_ARRAYS * _largest_array(stages, tables))) > MOST_BYTES:
        size = f"would take {amount(-(-needed // 10**9))} GB, and the limit is {MOST_BYTES // 10**9} GB"
    else:
        return
    team = next((stage.members for stage in stages if agent in stage.members), (agent,))
    whose = ["itself" if len(team) == 1 else f"its team ({some_names(team)})"] if agent in agents else []
    if ancestors := [name for name in agents if name not in team]:
        whose.append(f"its ancestors ({some_names(ancestors)})")
    raise TooLargeError(
        f"the MDP over {' and '.join(whose)} has {amount(states)} joint states and {size}; "
        + ("use the objective 'own', " if objective == "social" else "")
        + "remove dependencies or merge states",
        f"agent {quoted(agent)}",
    )


def _largest_array(stages: Sequence[PlanningStage], tables: Mapping[str, PartTables]) -> int:
    largest = states = joint_states(stages, tables)
    done: list[Mover] = []
    for stage in reversed(stages):
        block = [Mover.of(name, tables[name]) for name in stage.members]
        if len(block) == 1:
            largest = max(largest, states * len(block[0].moves))
        else:
            lengths = axis_lengths(block, done)
            rows = states // math.prod(len(mover.start) for mover in (*block, *done))
            for step in contractions(block, done):
                largest = max(largest, rows * math.prod(lengths[axis] for axis in step.after))
        done = [*block, *done]
    return largest


def check_policies(entries: int) -> None:
    if entries > MOST_POLICY_ENTRIES:
        raise TooLargeError(
            f"the agents' policies would cover {amount(entries)} joint states in all, and the limit is "
            f"{MOST_POLICY_ENTRIES:,}; use fewer agents or a shallower graph"
        )
