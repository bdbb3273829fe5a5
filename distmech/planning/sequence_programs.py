"""Integer programs over the sequence forms of a team, and their solution by HiGHS or by the checked search."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from distmech.core.arrays import Floats, Ints, offsets
from distmech.core.errors import TooLargeError
from distmech.core.tolerances import SEARCH_SHARE_OF_GAP, WHOLE_SEQUENCE_WEIGHT
from distmech.optimize.builder import LPBuilder
from distmech.optimize.grace import is_stopped
from distmech.optimize.highs import solve_integer
from distmech.optimize.program import LinearProgram
from distmech.optimize.search import Incumbent
from distmech.planning.checked_milp import IntegerColumns, solve_checked
from distmech.planning.sequence_form import SequenceForm
from distmech.runtime.dispatcher import Dispatcher

MOST_PRODUCTS = 2_000_000
"""The compound variables of one program. More could be neither held in memory nor solved."""


class TeamProgram(LPBuilder):
    """A program that is being written. Its first columns are the agents' weights, under their policy constraints."""

    def __init__(self, forms: Sequence[SequenceForm]) -> None:
        super().__init__()
        self.forms, self.first = forms, offsets(list(map(len, forms)))
        for form in forms:
            block, weights = form.constraints().tocoo(), self.columns(np.zeros(len(form)), 1.0)
            self.put(self.rows(block.shape[0], 0, 0)[block.row], weights[block.col], block.data)

    def put(self, rows: Any, columns: Any, entries: Any) -> None:
        """The three are broadcast against each other."""
        super().put(*(each.ravel() for each in np.broadcast_arrays(rows, columns, entries)))

    def finished(self) -> LinearProgram:
        """The program, in which every terminal sequence's weight is whole."""
        program = self.program()
        program.matrix.eliminate_zeros()
        program.lower[self.first[:-1]] = 1
        program.integer[np.concatenate(list(map(self.terminal, range(len(self.forms)))))] = True
        return program

    def terminal(self, agent: int) -> Ints:
        """The columns of an agent's terminal sequences."""
        return np.asarray(self.first[agent] + self.forms[agent].terminal)


def check_products(count: int, remedy: str) -> None:
    if count > MOST_PRODUCTS:
        raise TooLargeError(
            f"there are too many histories for this method: its program would have {count:,} compound variables, "
            f"and the limit is {MOST_PRODUCTS:,}; {remedy}"
        )


def even_shares(form: SequenceForm) -> Floats:
    """By sequence, its chance if all that can be seen were equally likely. A policy's terminal ones sum to 1."""
    forks = np.bincount(form.parent[1:], minlength=len(form))
    return form.compounded(np.append(1.0, 1 / forks[form.before[1:]]))


def general_program(forms: Sequence[SequenceForm], payoffs: Floats, tick: Callable[[], None]) -> LinearProgram:
    """A variable for each tuple of terminal sequences (Aras and Dutech 2010; Mostafa and Lesser 2011, Table 2).

    The papers count the sequences in a policy, which needs every action to have as many outcomes. Here they are
    weighed by `even_shares`, which gives the same rows in that case.
    """
    program = TeamProgram(forms)
    products = program.columns(payoffs.ravel(), 1.0).reshape(payoffs.shape)
    shares = [even_shares(form)[form.terminal] for form in forms]
    counts = np.meshgrid(*(each / each.min() for each in shares), indexing="ij", sparse=True)
    every, total = reduce(np.multiply, counts), math.prod(1 / each.min() for each in shares)
    for agent, own in enumerate(counts):
        tick()
        rows = program.rows(own.size, 0, 0)
        program.put(rows.reshape(own.shape), products, every / own)
        program.put(rows, program.terminal(agent), -total * shares[agent].min())
    program.put(program.rows(1, total, total), products, every)
    tick()
    # From scratch, a single simplex step among this many like columns can take minutes, and heeds no time limit.
    return replace(program.finished(), interior=True)


def picks_in(primal: Floats, forms: Sequence[SequenceForm]) -> list[Ints]:
    """The pure policies nearest to the weights in a solution of a `TeamProgram`."""
    first = offsets(list(map(len, forms)))
    return [form.greatest(primal[at : at + len(form)]) for form, at in zip(forms, first, strict=False)]


class ProgramBound(NamedTuple):
    """A bound on a program. Unless it is `checked` it is only HiGHS's word, and proves nothing."""

    bound: float
    checked: bool


def solve_program(
    dispatcher: Dispatcher,
    program: LinearProgram,
    forms: Sequence[SequenceForm],
    offer: Callable[[Floats], float],
    gap: float,
    *,
    slack: float,
    checked: bool = False,
) -> ProgramBound:
    """Search a `TeamProgram` until the gap, or the `slack` that is charged to its bound anyway, or a limit.

    The search is HiGHS's, unless it must be `checked` or there are workers. `offer` is shown solutions, which may be
    fractional, and gives the best true value so far.
    """
    monitor = dispatcher.monitor
    if is_stopped(monitor.tick):
        return ProgramBound(math.inf, checked=True)
    before = monitor.standing
    if checked or dispatcher.pool.size:
        value, bound = before()
        incumbent = Incumbent(value, gap, bound=bound)

        def realise(primal: Floats) -> None:
            incumbent.offer(offer(primal), None)
            if abs(primal - primal.round())[program.integer].max(initial=0) < WHOLE_SEQUENCE_WEIGHT:
                # The program may be a relaxation, in which a whole solution earns more than its policies do.
                incumbent.offer(float(program.objective @ primal), None)

        # An early choice settles a whole subtree, where a terminal sequence settles next to nothing.
        steps = np.concatenate([np.searchsorted(form.levels, form.decision, "right") for form in forms])
        splitting = IntegerColumns(program, steps)
        solve_checked(dispatcher, program, realise, incumbent, gap=gap, slack=slack, splitting=splitting)
        monitor.standing = before
        return ProgramBound(max(incumbent.bound, incumbent.value), checked=True)

    def watch(bound: float) -> bool:
        monitor.standing = lambda: (before()[0], min(bound, before()[1]))
        return is_stopped(monitor.tick)

    answer = solve_integer(
        program, gap=SEARCH_SHARE_OF_GAP * gap, seconds=monitor.seconds_left, watch=watch, monitor=monitor
    )
    monitor.nodes += answer.nodes
    monitor.standing = before
    if answer.primal is not None:
        offer(answer.primal)
    return ProgramBound(answer.bound if answer.bound > -math.inf else math.inf, checked=False)
