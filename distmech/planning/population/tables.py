"""From a population's names to its arrays, with every check that needs the whole model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints, offsets, owners
from distmech.core.errors import InputError, TooLargeError, quoted, unknown
from distmech.core.probabilities import looks_rounded, warn_of_rounding
from distmech.mdp.model import MDP, outcomes_of
from distmech.planning.population.arrays import CrowdingTerms, PopulationArrays
from distmech.planning.population.crowding import FORMS, Crowding, is_stepped

MOST_CELLS = 10_000_000
"""Pairs times steps. A solve keeps some tens of arrays of this length."""
MOST_PIECES = 50_000_000
"""The terms of one form, times the pieces of its longest curve."""

_Worlds = Mapping[str, tuple[int, MDP]]


def tabulate(worlds: _Worlds, horizon: int, discount: float, crowding: Sequence[Crowding]) -> PopulationArrays:
    """`worlds` has each type's size and MDP."""
    pairs = sum(len(mdp.pair_action) for _, mdp in worlds.values())
    if pairs * horizon > MOST_CELLS:
        raise TooLargeError(
            f"{pairs:,} state-action pairs over {horizon:,} steps make {pairs * horizon:,} choices, and the limit is "
            f"{MOST_CELLS:,}; use fewer, longer steps, or merge states"
        )
    builder = _ArrayBuilder(worlds, horizon)
    for number, entry in enumerate(crowding):
        if not isinstance(entry, Crowding):
            raise InputError(f"expected a Crowding, not {quoted(entry)}", f"crowding, entry {number + 1}")
        try:
            builder.add(number, entry)
        except InputError as error:
            raise InputError(error.cause, entry_place(number, entry.state, entry.action), *error.place) from None
    warn_of_rounding(builder.rounded)
    return builder.finish(discount ** np.arange(horizon, dtype=float))


def entry_place(number: int, state: object, action: object) -> str:
    return f"crowding, entry {number + 1} (state {quoted(state)}, action {quoted(action)})"


class _Curves:
    """The crowding of one form, as it is gathered. Each use of a curve is one pair, at some steps."""

    def __init__(self) -> None:
        self.shapes: list[Sequence[Sequence[float]]] = []
        self.uses: list[tuple[int, int, int, int]] = []
        self.times: list[int] = []

    def add(self, entry: int, pair: int, count: int, times: Sequence[int], shape: Sequence[Sequence[float]]) -> None:
        self.shapes.append(shape)
        self.uses.append((entry, pair, count, len(times)))
        self.times += times

    def terms(self, pairs: int, *, stepped: bool = False, move: Ints | None = None) -> CrowdingTerms:
        """With `move`, only the terms whose first move still stands there."""
        entry, pair, count, repeats = np.array(self.uses, np.intp).reshape(-1, 4).T
        lengths = np.array(list(map(len, self.shapes)), np.intp)
        widest = int(lengths.max(initial=1))
        if len(self.times) * widest > MOST_PIECES:
            raise TooLargeError(
                f"{len(self.times):,} rewards or moves with up to {widest:,} pieces each are beyond the limit of "
                f"{MOST_PIECES:,} pieces; use fewer pieces or steps"
            )
        rows, first = np.array([row for shape in self.shapes for row in shape], float).reshape(-1, 2), offsets(lengths)
        if stepped:
            rows[first[1:] - 1, 0] = np.inf
        shape = rows[first[:-1, None] + np.minimum(np.arange(widest), lengths[:, None] - 1)]
        curve = np.arange(len(pair)).repeat(repeats)
        cell = np.array(self.times, np.intp) * pairs + pair[curve]
        order = cell.argsort(kind="stable")
        if move is not None:
            order = order[(move.ravel()[cell] == shape[curve, 0, 1])[order]]
        return CrowdingTerms(cell[order], count[curve[order]], curve[order], shape, entry)


class _ArrayBuilder:
    def __init__(self, worlds: _Worlds, horizon: int) -> None:
        self.worlds, self.every_step = worlds, range(horizon)
        self.first_state = offsets([len(mdp.states) for _, mdp in worlds.values()])
        self.pairs: dict[tuple[str, str], dict[str, int]] = {}
        self.pair_type: list[str] = []
        self.columns: dict[str, dict[str, int]] = {}
        ending, rows = int(self.first_state[-1]), []
        for first, (name, (_, mdp)) in zip(self.first_state.tolist(), worlds.items(), strict=False):
            self.columns[name] = {state: first + at for at, state in enumerate(mdp.states)}
            self.columns[name] |= {state: ending + at for at, state in enumerate(mdp.terminal)}
            pair, successor, chance, reward = outcomes_of(mdp)
            column = np.array(list(self.columns[name].values()))[successor]
            rows.append((pair + len(self.pair_type), column, chance, reward))
            for state, action in zip(mdp.flow.pair_state.tolist(), mdp.pair_action.tolist(), strict=True):
                self.pairs.setdefault((mdp.states[state], mdp.actions[action]), {})[name] = len(self.pair_type)
                self.pair_type.append(name)
        self.own = [np.concatenate(column) for column in zip(*rows, strict=True)]
        self.move = np.tile(np.arange(len(self.pair_type)), (horizon, 1))
        self.move_pair = list(range(len(self.pair_type)))
        self.brought: list[tuple[int, int, float]] = []
        self.counts: dict[tuple[int, ...], int] = {}
        self.known: dict[Any, tuple[int, int]] = {}
        self.rounded: list[tuple[Mapping[str, float], str, str]] = []
        self.curves = {form: _Curves() for form in (*FORMS, "next", "constant")}

    def add(self, number: int, entry: Crowding) -> None:
        payers, times = self._find(entry.type, entry.state, entry.action), entry.times or self.every_step
        if times[-1] >= len(self.every_step):
            last = self.every_step[-1]
            raise InputError(f"there is no step {times[-1]}; with this horizon they run from 0 to {last}", "times")
        count, most = self._count(entry.counts or ((entry.state, entry.action),))
        moves = entry.next or {}
        steps = moves["steps"] if is_stepped(moves) else [(math.inf, moves)]
        for _, chances in steps:
            if chances and looks_rounded(chances):
                self.rounded.append((chances, entry_place(number, entry.state, entry.action), "next"))
        for name, pair in payers.items():
            if isinstance(entry.reward, Mapping):
                ((form, shape),) = entry.reward.items()
                if form == "steps":
                    _check_reach(shape, most, "reward")
                self.curves[form].add(number, pair, count, times, [shape] if form == "linear" else shape)
            elif entry.reward is not None:
                self.curves["constant"].add(number, pair, count, times, [(0.0, entry.reward)])
            if entry.next is not None:
                _check_reach(steps, most, "next")
                shape = [(edge, self._new_move(name, pair, chances)) for edge, chances in steps]
                self.move[list(times), pair] = shape[0][1]
                if len(shape) > 1:
                    self.curves["next"].add(number, pair, count, times, shape)

    def _find(self, name: str | None, state: str, action: str) -> dict[str, int]:
        """The pair's number in each type that has it, or in the one that is named."""
        found = self.pairs.get((state, action), {})
        if name is None and found:
            return found
        if name in found:
            return {name: found[name]}
        if name is not None and name not in self.worlds:
            raise unknown("type", name, self.worlds)
        known = [pair for pair, types in self.pairs.items() if name is None or name in types]
        if actions := [each for where, each in known if where == state]:
            raise InputError(f"in state {quoted(state)}, {unknown('action', action, actions).cause}")
        if any(state in mdp.terminal for each, (_, mdp) in self.worlds.items() if name in (None, each)):
            raise InputError(f"state {quoted(state)} is terminal, so it has no actions")
        raise unknown("state", state, dict.fromkeys(where for where, _ in known))

    def _count(self, listed: Sequence[Sequence[str]]) -> tuple[int, int]:
        """The number of this set of pairs, and the most agents that can be on them."""
        if listed not in self.known:
            try:
                found = [self._find(row[0] if len(row) == 3 else None, *row[-2:]) for row in listed]
            except InputError as error:
                raise InputError(error.cause, "counts") from None
            members = tuple(sorted({pair for each in found for pair in each.values()}))
            most = sum(self.worlds[name][0] for name in {name for each in found for name in each})
            self.known[listed] = self.counts.setdefault(members, len(self.counts)), most
        return self.known[listed]

    def _new_move(self, name: str, pair: int, chances: Mapping[str, float]) -> int:
        columns, move = self.columns[name], len(self.move_pair)
        for state, chance in chances.items():
            if state not in columns:
                whose = [f"type {quoted(name)}"] * (len(self.worlds) > 1)
                raise InputError(unknown("state", state, columns).cause, "next", *whose)
            self.brought.append((move, columns[state], chance))
        self.move_pair.append(pair)
        return move

    def _all_moves(self) -> tuple[Any, Floats]:
        """A next state pays what the pair's own rows pay for it, or without such a row, the pair's expected reward."""
        (pair, column, chance, reward), ending = self.own, int(self.first_state[-1])
        width = ending + max(map(len, self.columns.values()))
        usual = np.bincount(pair, chance * reward)
        brought = np.array(self.brought, float).reshape(-1, 3)
        move, target = brought[:, :2].T.astype(np.intp)
        source = np.array(self.move_pair)[move]
        keys, row = np.unique(pair * width + column, return_inverse=True)
        weights = np.where(np.bincount(row, chance)[row] > 0, chance, 1)
        paid = np.bincount(row, weights * reward) / np.bincount(row, weights)
        at = np.minimum(keys.searchsorted(source * width + target), len(keys) - 1)
        paid = np.where(keys[at] == source * width + target, paid[at], usual[source])
        move, column, chance, reward = map(
            np.append, (pair, column, chance, reward), (move, target, brought[:, 2], paid)
        )
        order = np.flatnonzero(chance > 0)
        order = order[move[order].argsort(kind="stable")]
        chance = chance / np.bincount(move, chance)[move]
        entries = chance[order], np.minimum(column[order], ending), offsets(np.bincount(move[order]))
        return sp.csr_array(entries, (len(self.move_pair), ending + 1)), reward[order]

    def finish(self, weight: Floats) -> PopulationArrays:
        mdps, pairs = [mdp for _, mdp in self.worlds.values()], len(self.pair_type)
        sizes = np.array([size for size, _ in self.worlds.values()], float)
        first, constant = offsets(list(map(len, self.counts))), self.curves["constant"].terms(pairs)
        members = np.array([pair for each in self.counts for pair in each], np.intp)
        amounts = constant.shape[constant.curve, 0, 1]
        bonus, bonus_size = (
            np.bincount(constant.cell, each, self.move.size).astype(float) for each in (amounts, abs(amounts))
        )
        outcomes, pays = self._all_moves()
        return PopulationArrays(
            sizes=sizes,
            first_state=self.first_state,
            first_pair=offsets(np.concatenate([np.diff(mdp.flow.first_pair) for mdp in mdps])),
            pair_action=np.concatenate([mdp.pair_action for mdp in mdps]),
            start=np.concatenate([mdp.flow.start for mdp in mdps]) * sizes[owners(self.first_state)],
            weight=weight,
            outcomes=outcomes,
            pays=pays,
            move=self.move,
            bonus=bonus.reshape(self.move.shape),
            bonus_size=bonus_size.reshape(self.move.shape),
            counts=sp.csr_array((np.ones(len(members)), members, first), (len(self.counts), pairs)),
            linear=self.curves["linear"].terms(pairs),
            max_of=self.curves["max_of"].terms(pairs),
            reward_steps=self.curves["steps"].terms(pairs, stepped=True),
            next_steps=self.curves["next"].terms(pairs, stepped=True, move=self.move),
        )


def _check_reach(steps: Sequence[tuple[float, Any]], most: int, key: str) -> None:
    if steps[-1][0] < most:
        raise InputError(
            f"the steps stop short: the last goes up to {steps[-1][0]:,.15g}, and the count can reach {most:,}; "
            f"end with a step up to {most}",
            key,
        )
