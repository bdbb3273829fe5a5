"""A few agents, solved exactly by dynamic programming on their joint states.

Values are tensors with an axis for each agent, over the states that it can be in by that step. The expectation under
a joint action is one small matrix product for each agent. Joint actions that begin alike share those products, and
only those that fit the supply are tried. A stock is a further axis, counted in a unit that divides all its uses.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from distmech.auction.periods.coupled import MOST_JOINT_AGENTS, CoupledMDP
from distmech.auction.periods.stages import Stage
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import KNAPSACK_ROOM, PROBABILITY_NOISE, WHOLE_NOISE

_MOST_CELLS = 2 * 10**7
"""Joint states of all steps together, which each keep an action and a value."""
_MOST_MATRIX_CELLS = 10**7
"""The agents' own moves are dense matrices here."""
_MOST_JOINT_ACTIONS = 20_000
_CALL_COST = 4_000
"""A product costs as much as one on so many more joint states, for the calls that it takes."""
_STATES_PER_PASS = 16
"""The arithmetic of a product over so many states of an agent takes about as long as moving its numbers does."""
_ROWS_TOGETHER = 2**6 * 3**4 * 5**3 * 7**2
"""It has a divisor of about a hundred in common with most products of small numbers."""
_MOST_STOCK_DENOMINATOR = 10**6
DEAD = -1e290
"""Stands for minus infinity, which a product with a chance of zero would turn into no number."""
DEAD_BELOW = -1e150
"""No value is this low, as no reward is beyond 1e100."""


class _Option(NamedTuple):
    """Pairs of one agent that use the same amounts, at most one for each of its states."""

    use: tuple[float, ...]
    """Of the per-step resources."""
    drawn: tuple[int, ...]
    """From the stocks, in their units."""
    rows: Ints | slice
    """The places of those states on the agent's axis."""
    pairs: Ints
    """Minus one for an agent that is away."""
    moves: Floats
    """Place on the axis of the next step × state."""
    reward: Floats


class _Axes(NamedTuple):
    """One step."""

    states: list[Ints]
    """By agent, its states. One that is away has the single state -1."""
    options: list[list[_Option]]
    supply: tuple[float, ...]


class _Best(NamedTuple):
    """By joint state: a value, and the number of the joint action that has it."""

    value: Floats
    chosen: NDArray[np.int16]

    @staticmethod
    def nothing(shape: tuple[int, ...]) -> _Best:
        return _Best(np.full(shape, DEAD), np.zeros(shape, np.int16))

    def reshaped(self, shape: tuple[int, ...]) -> _Best:
        return _Best(self.value.reshape(shape), self.chosen.reshape(shape))


class JointChoice(NamedTuple):
    """One step of a joint policy."""

    actions: list[tuple[_Option, ...]]
    chosen: NDArray[np.int16]
    """The action's number, with the stocks' axes first and then the agents'."""


class TooManyStates(Exception):
    """The agents are too many to solve exactly."""


class JointModel:
    """The agents of a `CoupledMDP`, one by one. Raises TooManyStates if a pass over all steps is more than `work`."""

    def __init__(self, coupled: CoupledMDP, work: float, tick: Callable[[], None]) -> None:
        axes = coupled.classes.counts.sum() + len(coupled.stocks)
        if axes > MOST_JOINT_AGENTS or (coupled.use[coupled.per_step :] < 0).any():
            raise TooManyStates
        self.coupled = coupled
        self.blocks: Ints = np.arange(len(coupled.classes.counts)).repeat(coupled.classes.counts)
        self.stock_units = [_common_unit(use) for use in coupled.use[coupled.per_step :]]
        self._reached = self._reachable()
        self._axis_states: dict[int, list[Ints]] = {}
        self.stock_shape = self._stock_shape()
        self.steps: list[_Axes] = []
        self._rooms: dict[int, list[tuple[float, ...]]] = {}
        self.work = cells = self._matrix_cells = 0.0
        for step in range(coupled.stages.horizon):
            tick()
            cells += math.prod(map(len, self._states(step))) * math.prod(self.stock_shape)
            if cells > _MOST_CELLS:
                raise TooManyStates
            self.steps.append(self._axes(step))
            self.work += self._work(step)
            if self.work > work:
                raise TooManyStates

    # Laying out the axes

    def _reachable(self) -> list[Bools]:
        """By step, the states that some policy may be in. Without a horizon there is one set for all steps."""
        coupled, stages = self.coupled, self.coupled.stages
        arrives, leaves = stages.arrives[stages.state_block], stages.leaves[stages.state_block]

        def after(stage: Stage, states: Bools) -> Bools:
            return np.asarray(stage.arrivals @ (np.tile(states, stages.width) & (stage.reward > -np.inf)) > 0)

        reached = [(coupled.start > 0) & (arrives == 0)]
        if coupled.horizon is None:
            while (more := after(stages.steps[0], reached[0]) & ~reached[0]).any():
                reached[0] |= more
            return reached * 2
        for step, stage in enumerate(stages.steps, 1):
            reached.append(np.where(arrives == step, coupled.start > 0, after(stage, reached[-1])) & (step < leaves))
        return reached

    def _stock_shape(self) -> tuple[int, ...]:
        """How many amounts can be left of each stock. One that cannot run out needs no axis to speak of."""
        coupled, shape = self.coupled, []
        for at, (stock, use) in enumerate(zip(coupled.stocks, coupled.use[coupled.per_step :], strict=True)):
            most = use.max() * len(self.blocks) * (coupled.horizon or math.inf) if use.any() else 0
            if most <= stock:
                self.stock_units[at] = math.inf
            elif not self.stock_units[at] or stock / self.stock_units[at] > _MOST_CELLS:
                raise TooManyStates
            shape.append(int(stock * KNAPSACK_ROOM / self.stock_units[at]) + 1)
        return tuple(shape)

    def _states(self, step: int) -> list[Ints]:
        if step not in self._axis_states:
            reached = np.flatnonzero(self._reached[step])
            own = (reached[self.coupled.stages.state_block[reached] == block] for block in self.blocks)
            self._axis_states[step] = [states if len(states) else np.array([-1]) for states in own]
        return self._axis_states[step]

    def _axes(self, step: int) -> _Axes:
        states, later = self._states(step), self._states(step + 1)
        self._matrix_cells += sum(len(now) * len(then) for now, then in zip(states, later, strict=True))
        if self._matrix_cells > _MOST_MATRIX_CELLS:
            raise TooManyStates
        options = [list(self._options(step, *each)) for each in zip(self.blocks.tolist(), states, later, strict=True)]
        return _Axes(states, options, tuple((self.coupled.supply[step] * KNAPSACK_ROOM).tolist()))

    def _options(self, step: int, block: int, states: Ints, later: Ints) -> Iterator[_Option]:
        coupled, stages = self.coupled, self.coupled.stages
        stage, discount = stages.steps[step], float(stages.discount[block])
        if states[0] < 0:
            # It is away, and may arrive next. If it is there with no state, no plan got this far.
            moves = coupled.start[later] if later[0] >= 0 else np.ones(1)
            if not stages.arrives[block] <= step < stages.leaves[block]:
                nothing = (0.0,) * coupled.per_step, (0,) * len(coupled.stocks)
                yield _Option(*nothing, slice(None), states, moves[:, None], np.zeros(1))
            return
        pairs = (np.arange(stages.width)[:, None] * stages.states + states).ravel()
        places = np.flatnonzero(stage.reward[pairs] > -np.inf)
        pairs, row = pairs[places], places % len(states)
        own = stage.moves[pairs]
        if later[0] >= 0:
            moves, reward = own[:, later].toarray(), stage.reward[pairs]
        else:
            moves, reward = np.ones((len(pairs), 1)), stage.reward[pairs] + discount * (own @ stages.final)
        seen, groups = Counter[tuple[int, tuple[float, ...]]](), dict[tuple[tuple[float, ...], int], list[int]]()
        for at, key in enumerate(zip(row.tolist(), map(tuple, coupled.use[:, pairs].T.tolist()), strict=True)):
            groups.setdefault((key[1], seen[key]), []).append(at)
            seen[key] += 1
        for (use, _), members in groups.items():
            members.sort(key=row.__getitem__)
            yield _Option(
                use[: coupled.per_step],
                tuple(round(each / unit) for each, unit in zip(use[coupled.per_step :], self.stock_units, strict=True)),
                _span(row[members]),
                pairs[members],
                np.ascontiguousarray(moves[members].T),
                reward[members] * discount**step,
            )

    def _work(self, step: int) -> float:
        """About how many numbers one backward pass moves. Joint actions that use the same are counted together."""
        axes, later = self.steps[step], [len(states) for states in self._states(step + 1)]
        begun = {(0.0,) * len(axes.supply): (1, math.prod(later) * float(math.prod(self.stock_shape)))}
        work = 0.0
        for agent in range(len(self.blocks)):
            longer: dict[tuple[float, ...], tuple[int, float]] = {}
            for used, (actions, cells) in begun.items():
                for option, total in self._fitting(step, agent, used):
                    before = longer.get(total, (0, 0.0))
                    longer[total] = before[0] + actions, before[1] + cells * len(option.pairs) / later[agent]
                    work += actions * _CALL_COST + cells * len(option.pairs) * (1 / later[agent] + 1 / _STATES_PER_PASS)
            begun = longer
            if sum(actions for actions, _ in begun.values()) > _MOST_JOINT_ACTIONS:
                raise TooManyStates
        return work + 2 * sum(actions * _CALL_COST + cells for actions, cells in begun.values())

    def _fitting(self, step: int, agent: int, used: tuple[float, ...]) -> Iterator[tuple[_Option, tuple[float, ...]]]:
        """An agent's options that leave room for the least that the later agents use, each with the new total."""
        room = self._room(step)[agent]
        for option in self.steps[step].options[agent]:
            total = tuple(map(float.__add__, used, option.use))
            if all(map(float.__le__, total, room)):
                yield option, total

    def _room(self, step: int) -> list[tuple[float, ...]]:
        if step not in self._rooms:
            axes = self.steps[step]
            room, rooms = np.array(axes.supply), []
            for options in reversed(axes.options):
                rooms.append(tuple(room.tolist()))
                room = room - (np.min([option.use for option in options], axis=0) if options else 0)
            self._rooms[step] = rooms[::-1]
        return self._rooms[step]

    def shape(self, step: int) -> tuple[int, ...]:
        """Of the joint states: the stocks' axes, and then the agents'."""
        return (*self.stock_shape, *(len(states) for states in self._states(step)))

    def start(self) -> Floats:
        """The chance of each joint state in step 0."""
        chances = np.zeros(self.stock_shape)
        chances[(-1,) * chances.ndim] = 1
        for states in self.steps[0].states:
            chances = np.multiply.outer(chances, np.where(states < 0, 1, self.coupled.start[states]))
        return chances

    # One step of the joint process

    def backup(self, step: int, ahead: Floats, tick: Callable[[], None]) -> tuple[Floats, JointChoice]:
        """The best value and joint action of each joint state, given the values of the next step."""
        actions, shape, stocks = list[tuple[_Option, ...]](), self.shape(step), len(self.stock_shape)

        def extend(value: Floats, action: tuple[_Option, ...], used: tuple[float, ...]) -> _Best | None:
            """The best way to complete an action, in the states where it is open. None if there is no way.

            The axis of the next agent is first in `value`. Its product moves it to the end.
            """
            agent = len(action)
            if agent == len(self.blocks):
                tick()
                actions.append(action)
                return _Best(value, np.full(value.shape, len(actions) - 1, np.int16))
            before, after = math.prod(len(each.pairs) for each in action), math.prod(shape[stocks + agent + 1 :])
            best = None
            for option, total in self._fitting(step, agent, used):
                if stocks and not self._in_stock((*action, option)):
                    continue
                expected = value.reshape(len(option.moves), -1).T @ option.moves
                _add_to_rows(expected, option.reward)
                if (own := extend(expected, (*action, option), total)) is not None:
                    best = _merged(best, own, option, (*self.stock_shape, before, shape[stocks + agent], after))
            return best

        found = extend(ahead.reshape(math.prod(self.stock_shape), -1).T, (), (0.0,) * self.coupled.per_step)
        best, chosen = (found or _Best.nothing(shape)).reshaped(shape)
        best[best < DEAD_BELOW] = DEAD
        return best, JointChoice(actions, chosen)

    def advance(
        self, step: int, chances: Floats, choice: JointChoice, tick: Callable[[], None]
    ) -> tuple[Floats, Floats]:
        """The chances of the next step's joint states, and how many agents are expected to take each pair."""
        visits = np.zeros(self.coupled.use.shape[1] + 1)
        is_taken = np.bincount(choice.chosen[chances > 0], minlength=len(choice.actions)) > 0

        def gather(numbers: list[int], agent: int) -> Floats:
            """The reverse of `extend` in `backup`, for joint actions that begin alike up to this agent."""
            if agent == len(self.blocks):
                action = choice.actions[numbers[0]]
                at, left = self._cells(step, action)
                mass = np.zeros((*self.stock_shape, *(len(option.pairs) for option in action)))
                mass[left] = chances[at] * (choice.chosen[at] == numbers[0])
                tick()
                return mass
            total: Any = 0
            for _, alike in itertools.groupby(numbers, lambda number: id(choice.actions[number][agent])):
                some = list(alike)
                option = choice.actions[some[0]][agent]
                mass = gather(some, agent + 1).reshape(-1, len(option.pairs))
                visits[option.pairs] += np.ones(len(mass)) @ mass
                total += option.moves @ mass.T
            return np.asarray(total)

        later = gather(np.flatnonzero(is_taken).tolist(), 0).reshape(-1, math.prod(self.stock_shape))
        return later.T.reshape(self.shape(step + 1)), visits[:-1]

    def _drawn(self, action: tuple[_Option, ...]) -> list[int]:
        return [sum(option.drawn[stock] for option in action) for stock in range(len(self.stock_shape))]

    def _in_stock(self, action: tuple[_Option, ...]) -> bool:
        return all(amount < size for amount, size in zip(self._drawn(action), self.stock_shape, strict=True))

    def _cells(self, step: int, action: tuple[_Option, ...]) -> tuple[tuple[Any, ...], tuple[slice, ...]]:
        """The joint states in which an action is open, and what it leaves of the stocks there."""
        drawn = self._drawn(action)
        at: list[Any] = [*(slice(amount, None) for amount in drawn), *(option.rows for option in action)]
        left = tuple(slice(size - amount) for amount, size in zip(drawn, self.stock_shape, strict=True))
        if all(isinstance(each, slice) for each in at):
            return tuple(at), left
        return np.ix_(*(np.arange(size)[each] for size, each in zip(self.shape(step), at, strict=True))), left

    def pairs_at(self, step: int, choice: JointChoice, cells: Ints) -> Ints:
        """Cell × agent: the pairs that are taken in these joint states, by their flat numbers. -1 while away."""
        places = np.unravel_index(cells, self.shape(step))[len(self.stock_shape) :]
        chosen, pairs = choice.chosen.take(cells), np.empty((len(cells), len(self.blocks)), np.intp)
        for agent, options in enumerate(self.steps[step].options):
            table = np.full((len(options), len(self.steps[step].states[agent])), -1)
            for row, option in zip(table, options, strict=True):
                row[option.rows] = option.pairs
            number = {id(option): at for at, option in enumerate(options)}
            own = np.array([number[id(action[agent])] for action in choice.actions])
            pairs[:, agent] = table[own[chosen], places[agent]]
        return pairs

    def cells_of(self, step: int, states: Ints, left: Floats) -> Ints:
        """The flat numbers of joint states, from run × agent and run × stock. All must be reachable."""
        amounts = np.floor(left.clip(min=0) / self.stock_units + WHOLE_NOISE).astype(np.intp)
        axes = zip(self.steps[step].states, states.T, strict=True)
        places = [own.searchsorted(state).clip(max=len(own) - 1) for own, state in axes]
        return np.asarray(np.ravel_multi_index([*amounts.T, *places], self.shape(step), mode="clip"))


def _merged(best: _Best | None, own: _Best, option: _Option, shape: tuple[int, ...]) -> _Best:
    """The better of the best so far and an option's own. `shape` is the stocks, earlier agents, this one, later
    ones."""
    *stocks, before, states, after = shape
    value, chosen = own.reshaped((*stocks, before, len(option.pairs), after))
    if best is None and len(option.pairs) == states and not any(option.drawn):
        return _Best(value, chosen)
    best = best or _Best.nothing(shape)
    left = tuple(slice(size - amount) for amount, size in zip(option.drawn, stocks, strict=True))
    at: tuple[Any, ...] = (*(slice(amount, None) for amount in option.drawn), slice(None), option.rows)
    so_far, its_action = best.value[at], best.chosen[at]
    its_action += (value[left] > so_far) * (chosen[left] - its_action)
    np.maximum(so_far, value[left], out=so_far)
    if not isinstance(option.rows, slice):
        best.value[at], best.chosen[at] = so_far, its_action
    return best


def _add_to_rows(matrix: Floats, row: Floats) -> None:
    """NumPy is slow on short rows, so several are taken as one."""
    together = math.gcd(len(matrix), _ROWS_TOGETHER) if len(matrix) > _CALL_COST // len(row) else 1
    longer = matrix.reshape(-1, together * len(row))
    longer += np.tile(row, together) if together > 1 else row


def _span(places: Ints) -> Ints | slice:
    """A slice where the places are consecutive, as that indexes without a copy."""
    return slice(places[0], places[-1] + 1) if places[-1] - places[0] + 1 == len(places) else places


def _common_unit(amounts: Floats) -> float:
    """The largest amount of which all these are whole multiples, or 0 if that is tiny."""
    unit = Fraction(0)
    for amount in np.unique(amounts).tolist():
        exact = Fraction(amount).limit_denominator(_MOST_STOCK_DENOMINATOR)
        if not math.isclose(exact, amount, rel_tol=PROBABILITY_NOISE):
            return 0.0
        both = math.gcd(unit.numerator * exact.denominator, exact.numerator * unit.denominator)
        unit = Fraction(both, unit.denominator * exact.denominator)
    return float(unit)
