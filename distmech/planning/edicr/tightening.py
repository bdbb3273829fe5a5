"""Rows that tie together the histories which ask the same question.

The compact program limits each z(h, b) on its own. A relaxed policy can then spread thinly over many histories, and
have each of them meet only the answers that it likes.

Let p be the chance of a yes. It is one number for all the histories that cause the same before the question's last
step, so for those the z that say yes sum to y(h) = p x(h). Multiplying the policy's rows by p, and by 1 − p, shows that
y and x − y must both flow down the tree of histories, from p and 1 − p at its root.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints
from distmech.planning.sequence_programs import TeamProgram


@dataclass
class Asked:
    """A question of `asker` to `other`. `yes` and `chance` give the answer and β of the other's terminal histories."""

    asker: int
    other: int
    yes: Bools
    chance: Floats
    parts: list[tuple[Ints, Ints, Ints]] = field(default_factory=list)
    """For each group: the terminal histories that ask, and the history and the column of each z that says yes."""


def tighten(program: TeamProgram, asked: Asked) -> None:
    """Only the part of the tree that leads to the asking histories is written, so its flows are inequalities."""
    members, histories, compounds = map(np.concatenate, zip(*asked.parts, strict=True))
    form, weights, others = program.forms[asked.asker], program.first[asked.asker], program.terminal(asked.other)
    sequences = np.unique(form.paths[members])
    product = np.zeros(len(form), np.intp)
    product[np.append(0, sequences)] = program.columns(np.zeros(len(sequences) + 1), 1.0)

    for sign, most, side in (1, 0, asked.yes), (-1, -1, ~asked.yes):
        row = program.rows(1, -math.inf, most)
        program.put(row, product[0], sign)
        program.put(row, others[side], -asked.chance[side])

    sums = np.zeros(len(form.terminal), np.intp)
    sums[members] = program.rows(len(members), 0, 0)
    program.put(sums[histories], compounds, 1)
    program.put(sums[members], product[form.terminal[members]], -1)

    decisions, place = np.unique(form.decision[sequences], return_inverse=True)
    parents = form.parent[decisions]
    if_yes, if_no = (program.rows(len(decisions), -math.inf, 0) for _ in range(2))
    for rows, some, sign in (place, sequences, 1), (slice(None), parents, -1):
        program.put(if_yes[rows], product[some], sign)
        program.put(if_no[rows], [weights + some, product[some]], [[sign], [-sign]])
