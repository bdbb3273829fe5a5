"""From a program bid to its block."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.program.bid import Label, ProgramBid
from distmech.auction.agents.program.block import Block
from distmech.auction.agents.tabular.flows import affordable
from distmech.auction.linking import LinkingConstraints
from distmech.auction.rules import Literal
from distmech.core.arrays import Floats, Ints, Sparse
from distmech.core.tolerances import LEAST_BIG_M, LEAST_ROW_UNIT, PLAN_ROOM, SUPPLY_ROOM
from distmech.optimize.program import LinearProgram


class _Row(NamedTuple):
    """`plan @ x + tail @ z <= most`, with `tail` by column."""

    label: Label
    plan: Floats | None
    tail: Mapping[int, float]
    most: float
    size: float = 0.0
    """What the row is measured against, if not `most`."""


def block_of(
    name: str, bid: ProgramBid, linking: LinkingConstraints, shares: Mapping[str, float] | None = None
) -> Block:
    """`shares` says, for a capacity with a risk, how much of the room in it the expected use may take (5.19).

    It is the risk itself unless given, and may be infinite.
    """
    builder = _Builder(bid, linking)
    builder.add_consumables()
    builder.add_held()
    builder.add_rules(name)
    builder.add_capacities({**bid.risk, **(shares or {})})
    return builder.finish()


class _Builder:
    def __init__(self, bid: ProgramBid, linking: LinkingConstraints) -> None:
        self._bid, self._linking, self._columns = bid, linking, len(bid.program.objective)
        self._upper = bid.program.upper.copy()
        self._labels: list[Label] = []
        self._draws: list[dict[int, float]] = []
        self._demand: list[Floats] = []
        self._threshold: list[float] = []
        self._ladders: list[range] = []
        self._rows: list[_Row] = []
        self._limits: list[_Row] = []
        self._tied: list[tuple[int, Floats]] = []
        self._spending: dict[int, Ints] = {}
        """For a least lot, the columns that cannot do without it, however little they use."""
        self._held: dict[int, tuple[str, float]] = {}
        self._paid = np.zeros(self._columns, bool)

    def add_consumables(self) -> None:
        linking, uses = self._linking, {name: use for name, use in self._bid.uses.items() if use.any()}
        for name in sorted(uses, key=lambda name: bool(linking.resources[name].lots)):
            resource, at = linking.resources[name], linking.index[name]
            use, unit = uses[name] / linking.unit[at], linking.unit[at]
            self._paid |= use > 0
            if not resource.lots:
                column = self._column(("takes", name), {at: 1.0}, use)
                self._rows.append(_Row(("use", name), uses[name], {column: -unit}, 0))
                if self._bid.options is not None:
                    self._limits.append(_Row(("supply", name), None, {column: unit}, resource.supply))
                continue
            lots, start = [lot for lot in resource.lots if 0 < lot <= resource.supply * SUPPLY_ROOM], len(self._labels)
            steps = {}
            for below, lot in zip([0.0, *lots], lots, strict=False):
                steps[self._column(("gets", name, lot), {at: (lot - below) / unit}, use)] = below - lot
                self._threshold.append(below / unit * (1 + PLAN_ROOM))
            self._limits.append(_Row(("use", name), uses[name], steps, 0, min(lots, default=0)))
            # Where not everything is counted, a plan may take an action in passing and use nothing by it.
            spends = use.min() >= 0 and self._bid.counts_all
            if spends and lots:
                self._spending[start] = use.nonzero()[0]
            elif spends:
                self._upper[use > 0] = 0
            self._ladder(start)

    def add_held(self) -> None:
        bid, linking = self._bid, self._linking
        wanted: dict[str, dict[float, list[int]]] = {}
        refills = any(use.min() < 0 for use in bid.uses.values())
        for activity, needs in enumerate(bid.needs):
            if any(needs.values()):
                columns = bid.members.indices[bid.members.indptr[activity] : bid.members.indptr[activity + 1]]
                self._paid[columns] = True
                if not affordable(needs, bid.capacity, linking.resources, refills=refills):
                    self._upper[columns] = 0
                    continue
            for name, amount in needs.items():
                if amount:
                    wanted.setdefault(name, {}).setdefault(amount, []).append(activity)
        for name in sorted(wanted, key=linking.index.__getitem__):
            amounts, at, start = sorted(wanted[name]), linking.index[name], len(self._labels)
            for rank, (below, amount) in enumerate(zip([0.0, *amounts], amounts, strict=False)):
                users = [activity for each in amounts[rank:] for activity in wanted[name][each]]
                column = self._permission(("gets", name, amount), users)
                self._draws[column][at], self._held[column] = (
                    (amount - below) / linking.unit[at],
                    (name, amount - below),
                )
            self._ladder(start)

    def add_rules(self, name: str) -> None:
        linking, fails = self._linking, dict[Literal, int]()

        def failure(literal: Literal) -> int:
            if literal not in fails:
                start, activity = len(self._labels), self._bid.named[literal.action]
                if literal.times:
                    count, label = _summed(self._bid.counts, [activity]), ("lacks", literal.action, literal.times)
                    fails[literal] = self._column(label, {}, -count / literal.times)
                    self._threshold.append(PLAN_ROOM - 1)
                    self._rows.append(_Row(label, -count, {fails[literal]: -literal.times}, -literal.times))
                else:
                    fails[literal] = self._permission(("uses", literal.action), [activity])
                self._ladder(start)
            return fails[literal]

        for row, literals in enumerate(linking.shared, len(linking.resources)):
            for literal in literals:
                if literal.agent == name:
                    self._draws[failure(literal)][row] = 1.0
        for number, (literals, spare) in enumerate(linking.own.get(name, ())):
            self._limits.append(_Row(("rule", number), None, dict.fromkeys(map(failure, literals), 1.0), spare))

    def add_capacities(self, shares: Mapping[str, float]) -> None:
        resources = self._linking.resources
        for capacity, limit in self._bid.capacity.items():
            load = np.zeros(self._columns)
            for name, use in self._bid.uses.items():
                load += resources[name].costs.get(capacity, 0) * use
            held = {column: resources[name].costs.get(capacity, 0) * n for column, (name, n) in self._held.items()}
            share = shares.get(capacity, 1.0)
            if capacity in shares:
                self._limits.append(_Row(("holding", capacity), None, held, limit))
            if share < math.inf:
                scaled = {column: share * cost for column, cost in held.items()}
                self._limits.append(_Row(("capacity", capacity), load, scaled, share * limit))

    def finish(self) -> Block:
        bid, own, columns, tail = self._bid, self._bid.program, self._columns, len(self._labels)
        counted = sp.csr_array(np.array([count for _, count in self._tied]).reshape(-1, columns))
        most = np.maximum(bid.most(counted), LEAST_BIG_M) * (1 + PLAN_ROOM)
        ties = [
            _Row(self._labels[column], count, {column: -limit}, 0)
            for (column, count), limit in zip(self._tied, most.tolist(), strict=True)
            if limit < math.inf
        ]
        rows = self._rows + ties + self._limits
        added = np.zeros((len(rows), columns + tail))
        for dense, row in zip(added, rows, strict=True):
            dense[:columns] = 0 if row.plan is None else row.plan * (self._upper > 0)
            dense[columns + np.array(list(row.tail), np.intp)] = list(row.tail.values())
        row_unit = np.array([_unit_of(dense, row.size or row.most) for dense, row in zip(added, rows, strict=True)])
        amounts = tail - len(self._threshold)
        linking_matrix = np.zeros((tail, len(self._linking.supply)))
        for dense, draw in zip(linking_matrix, self._draws, strict=True):
            dense[list(draw)] = list(draw.values())
        divisible = np.arange(tail) < amounts
        widened = sp.csr_array(
            (own.matrix.data, own.matrix.indices, own.matrix.indptr), (len(own.row_upper), columns + tail)
        )
        program = LinearProgram(
            objective=np.append(own.objective * (self._upper > 0), np.zeros(tail)),
            matrix=sp.vstack([widened, sp.csr_array(added / row_unit[:, None])], "csr"),
            row_lower=np.append(own.row_lower, np.full(len(rows), -np.inf)),
            row_upper=np.append(own.row_upper, np.array([row.most for row in rows]) / row_unit),
            lower=np.zeros(columns + tail),
            upper=np.append(self._upper, np.where(divisible, np.inf, 1)),
            implied_upper=np.append(
                own.implied_upper, np.where(divisible, linking_matrix @ self._linking.supply * SUPPLY_ROOM, 1)
            ),
            integer=np.append(own.integer, ~divisible),
            interior=own.interior,
        )
        users = self._spending | {column: self._demand[column].nonzero()[0] for column, _ in self._tied}
        place = [(column, ladder) for ladder in self._ladders for column in ladder]
        return Block(
            program=program,
            columns=columns,
            amounts=amounts,
            linking_matrix=linking_matrix,
            demand=sp.csr_array(np.array(self._demand).reshape(tail, columns)),
            threshold=np.array(self._threshold),
            forbids=[
                np.append(columns + np.arange(c, ladder.stop), users.get(c, [])).astype(np.intp) for c, ladder in place
            ],
            implies=[columns + np.arange(ladder.start, column + 1) for column, ladder in place],
            limits=len(self._limits),
            options=bid.options,
            paid=self._paid,
            linked=len(ties) == len(self._tied) and (not ties or bid.counts_all),
            tail_labels=self._labels,
            row_labels=[row.label for row in rows],
            row_unit=row_unit,
        )

    def _column(self, label: Label, draw: dict[int, float], demand: Floats) -> int:
        self._labels.append(label)
        self._draws.append(draw)
        self._demand.append(demand)
        return len(self._labels) - 1

    def _permission(self, label: Label, activities: list[int]) -> int:
        column = self._column(label, {}, _summed(self._bid.members, activities))
        self._threshold.append(0.0)
        self._tied.append((column, _summed(self._bid.counts, activities)))
        return column

    def _ladder(self, start: int) -> None:
        """Each of the binaries from `start` on requires the one before."""
        self._ladders.append(ladder := range(start, len(self._labels)))
        for column in ladder[1:]:
            self._rows.append(_Row(("above", *self._labels[column][1:]), None, {column: 1, column - 1: -1}, 0))


def _summed(matrix: Sparse, rows: list[int]) -> Floats:
    total = np.zeros(matrix.shape[1])
    for row in rows:
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        total[matrix.indices[entries]] += matrix.data[entries]
    return total


def _unit_of(entries: Floats, most: float) -> float:
    """A power of two near the row's largest entry, or near its limit if that is smaller, so that tolerances suit it."""
    largest = float(abs(entries).max(initial=0)) or 1.0
    return float(2.0 ** math.floor(math.log2(np.clip(abs(most) or largest, largest * LEAST_ROW_UNIT, largest))))
