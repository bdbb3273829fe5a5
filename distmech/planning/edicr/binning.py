"""The compact program of Mostafa and Lesser (2011): exact for two agents (Table 3), a relaxation for more (7 to 10).

A terminal history h asks the others a few questions of the form "had this event happened by that step?": one for each
cause of an influence that h runs into, and for each joint reward that h does its part of. A bin of h is a set of
answers, so an agent's share of a bin is read off the steps at which its events began. Histories with the same
questions, that cause the same influences at the same steps, share all this work.

z(h, b) is x(h) times the chance of bin b. It is held by Σ_b z(h, b) = x(h) (5), and for each agent f that is asked
anything by z(h, b) <= Σ β(h_f | h) x(h_f), over the h_f that give b's answers (6, 10). Where β also depends on a third
agent it is taken at its largest, which is never more than the sum in (10), and allows any number of causes.

That limits each z(h, b) on its own, so a relaxed policy can spread thinly over many histories, and have each meet only
the answers that it likes. `tighten` ties together the histories which ask the same question. Let p be the chance of a
yes. It is one number for all the histories that cause the same before the question's last step, so for those the z that
say yes sum to y(h) = p x(h). Multiplying the policy's rows by p, and by 1 − p, shows that y and x − y must both flow
down the tree of histories, from p and 1 − p at its root.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints
from distmech.optimize.program import LinearProgram
from distmech.planning.edicr.histories import NEVER, Histories, Paths, grouped
from distmech.planning.edicr.tables import Tables
from distmech.planning.sequence_programs import TeamProgram, check_products

Question: TypeAlias = tuple[int, int]
"""An event, and the last step at which it counts."""


@dataclass(frozen=True)
class Binned:
    """The program, its number of z, and the number of its rows (5), (6) and (10), with any that tighten it."""

    program: LinearProgram
    compounds: int
    constraints: int


class _Answers(NamedTuple):
    """For each way in which an agent answers some questions: a history that does, and the column for its chance."""

    examples: Ints
    columns: Ints


def binned(tables: Tables, histories: list[Histories], tick: Callable[[], None], *, tight: bool = False) -> Binned:
    """The paper's program, and if `tight`, the rows of `tighten` too."""
    writer = _BinWriter(tables, histories, tight)
    for agent in range(len(histories)):
        for members, questions in writer.classes(agent):
            tick()
            writer.write(agent, members, questions)
    height = writer.program.height
    for asked in writer.asked.values():
        tick()
        tighten(writer.program, asked)
    return Binned(writer.program.finished(), writer.compounds, writer.constraints + writer.program.height - height)


class _BinWriter:
    def __init__(self, tables: Tables, histories: list[Histories], tight: bool) -> None:
        self._tables, self._paths, self._tight = tables, list(map(Paths, histories)), tight
        self._owner = [event.agent for event in tables.events]
        self._causes = [{event for shift in world.shifts for event in shift.causes} for world in tables.worlds]
        self._answers: dict[tuple[object, ...], _Answers] = {}
        self.program = TeamProgram([each.form for each in histories])
        self.compounds = self.constraints = 0
        self.asked: dict[tuple[object, ...], SharedQuestion] = {}

    def classes(self, agent: int) -> Iterator[tuple[Ints, list[Question]]]:
        """The agent's terminal histories in groups that ask the same and cause the same."""
        paths, asks = self._paths[agent], dict[Question, Bools]()

        def ask(events: tuple[int, ...], latest: int, who: Bools) -> None:
            for event in events:
                who = who & (paths.began[event] <= latest) if event in paths.began else who
            for event in events:
                if event not in paths.began and who.any():
                    asks[event, latest] = who | asks.get((event, latest), False)

        for switch in paths.world.switches:
            for step in range(switch.lag, self._tables.horizon):
                ask(switch.causes, step - switch.lag, switch.rows[paths.pairs[:, step]] >= 0)
        for bonus in self._tables.bonuses:
            if paths.began.keys() & bonus.events:
                ask(bonus.events, self._tables.horizon - 1, np.ones(len(paths), bool))
        causing = [first for event, first in paths.began.items() if any(event in each for each in self._causes)]
        examples, group = grouped([np.zeros(len(paths), bool), *asks.values(), *causing])
        members = np.split(group.argsort(kind="stable"), np.bincount(group).cumsum())
        for example, some in zip(examples, members, strict=False):
            yield some, sorted(question for question, who in asks.items() if who[example])

    def write(self, agent: int, members: Ints, questions: list[Question]) -> None:
        """The z of one group of histories, with their rewards and rows."""
        program, paths = self.program, self._paths[agent]
        asked = sorted({self._owner[event] for event, _ in questions})
        answers = [self._answered(other, questions, agent, int(members[0])) for other in asked]
        shape = [len(members), *(len(each.columns) for each in answers)]
        self.compounds += (count := math.prod(shape))
        self.constraints += len(members) + count * len(asked)
        check_products(self.compounds, "use the method 'search'")
        member, *answer = np.unravel_index(np.arange(count), shape)
        own, began = members[member], {event: np.full(count, NEVER) for event in range(len(self._owner))}
        for other, each, given in zip(asked, answers, answer, strict=True):
            began |= {event: first[each.examples[given]] for event, first in self._paths[other].began.items()}
        began |= {event: first[own] for event, first in paths.began.items()}
        chance, reward = paths.along(own, began)
        for bonus in self._tables.bonuses:
            if paths.began.keys() & bonus.events:
                reward += bonus.reward / len(bonus.events) * np.all([began[e] < NEVER for e in bonus.events], axis=0)
        compounds = program.columns(chance * reward, 1.0)
        for each, given in zip(answers, answer, strict=True):
            program.put(program.rows(count, -math.inf, 0), [compounds, each.columns[given]], [[1], [-1]])
        rows = program.rows(len(members), 0, 0)
        program.put(rows[member], compounds, 1)
        program.put(rows, program.terminal(agent)[members], -1)
        for event, latest in questions if self._tight else ():
            yes = began[event] <= latest
            self._asked(agent, int(members[0]), event, latest).parts.append((members, own[yes], compounds[yes]))

    def _asked(self, asker: int, history: int, event: int, latest: int) -> SharedQuestion:
        """What is done at the question's last step or later cannot change the answer."""
        caused = {
            cause: np.where(first[[history]] < latest, first[[history]], NEVER)
            for cause, first in self._paths[asker].began.items()
            if any(cause in each for each in self._causes)
        }
        if (key := (asker, event, latest, *(int(first[0]) for first in caused.values()))) not in self.asked:
            paths = self._paths[other := self._owner[event]]
            chance = paths.along(np.arange(len(paths)), caused)[0]
            self.asked[key] = SharedQuestion(asker, other, paths.began[event] <= latest, chance)
        return self.asked[key]

    def _answered(self, other: int, questions: list[Question], asker: int, history: int) -> _Answers:
        paths, program = self._paths[other], self.program
        mine = tuple(question for question in questions if self._owner[question[0]] == other)
        caused = {e: first[[history]] for e, first in self._paths[asker].began.items() if e in self._causes[other]}
        if (key := (mine, *((event, int(first[0])) for event, first in caused.items()))) not in self._answers:
            examples, group = grouped([paths.began[event] <= latest for event, latest in mine])
            rows, columns = program.rows(len(examples), -math.inf, 0), program.columns(np.zeros(len(examples)), 1.0)
            program.put(rows, columns, 1)
            program.put(rows[group], program.terminal(other), -paths.along(np.arange(len(paths)), caused)[0])
            self._answers[key] = _Answers(examples, columns)
        return self._answers[key]


@dataclass
class SharedQuestion:
    """A question of `asker` to `other`. `yes` and `chance` give the answer and β of the other's terminal histories."""

    asker: int
    other: int
    yes: Bools
    chance: Floats
    parts: list[tuple[Ints, Ints, Ints]] = field(default_factory=list)
    """For each group: the terminal histories that ask, and the history and the column of each z that says yes."""


def tighten(program: TeamProgram, asked: SharedQuestion) -> None:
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
