"""A Markov decision process with named states and actions, kept as one sparse row per state-action pair."""

from __future__ import annotations

import copy
import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Bools, Floats, Ints, distinct, offsets, ranks, sum_by
from distmech.core.errors import (
    InputError,
    TooLargeError,
    as_count,
    as_discount,
    as_list,
    as_name,
    as_number,
    as_probabilities,
    as_switch,
    located,
    quoted,
    unknown,
    warn,
)
from distmech.core.probabilities import check_sum, is_rounded, looks_rounded, warn_of_rounding
from distmech.core.tolerances import PROBABILITY_TOLERANCE as PROBABILITY_TOLERANCE
from distmech.mdp.flow import Flow, discount_leak
from distmech.mdp.importing import END, array_transitions, environment_rows, environment_start
from distmech.mdp.policy_iteration import EndlessGain, policy_iteration
from distmech.mdp.transitions import EVERY_STEP, MOST_STEPS, Transitions, as_transitions
from distmech.mdp.transitions import LARGEST_REWARD as LARGEST_REWARD

IDLE = "idle"
CRITERIA = ("total", "average")
_MOST_HINTS = 20_000
"""States that are searched for the one that a misspelling meant."""

Start = str | int | Mapping[Any, float]


class _Rows(NamedTuple):
    """The transitions as given, with names as indices. Terminal states are numbered after the others."""

    state: Ints
    action: Ints
    next: Ints
    probability: Floats
    reward: Floats

    def only(self, kept: Bools) -> _Rows:
        columns: list[Any] = [column[kept] for column in self]
        return _Rows(*columns)


class MDP:
    """An agent's world, from rows `(state, action, next, probability, reward)` or a data frame with those columns.

    An action exists only in the states where it has rows. Rows add up, and each pair's probabilities sum to 1.
    `start` is a state or `{state: probability}`. Reaching a `terminal` state ends the process. `discount` lies in
    [0, 1]; with 1, a plan must end. `idle` is a reward: it adds an action "idle" that stays put, in every state.
    The `criterion` is the "total" reward, or the long-run "average" per step, which has no discount and no end.

    A `horizon` is the number of steps; a row may then end with the one step in which it holds. With `minimize`, the
    rows' amounts and `idle` are costs.
    """

    def __init__(
        self,
        transitions: Iterable[Sequence[Any]] | Transitions,
        *,
        start: Start,
        discount: float = 1.0,
        terminal: Iterable[str | int] = (),
        idle: float | None = None,
        criterion: str = "total",
        horizon: int | None = None,
        minimize: bool = False,
    ) -> None:
        self.horizon = as_horizon(horizon)
        self.minimize = as_switch(minimize, "minimize")
        self.discount = as_discount(discount)
        self.idle = None if idle is None else as_number(idle, "idle")
        if isinstance(terminal, str | Mapping) or not isinstance(terminal, Iterable):
            raise InputError(f"terminal must be a list of states, not {quoted(terminal)}")
        self.terminal = tuple(dict.fromkeys(as_name(state, "a terminal state") for state in terminal))
        if not isinstance(criterion, str) or criterion not in CRITERIA:
            raise unknown("criterion", criterion, CRITERIA)
        self.criterion = criterion
        if criterion == "average" and self.discount != 1:
            raise InputError("discount must be left out under `criterion: average`, where every step counts alike")
        if criterion == "average" and self.terminal:
            raise InputError("terminal must be left out under `criterion: average`, where the process never ends")
        given = as_transitions(transitions, stepped=self.horizon is not None)
        self.states, self.actions, self._rows = self._index(given)
        self._row_step = given.step if given.step is not None and (given.step != EVERY_STEP).any() else None
        self.start = self._read_start(start)
        self.pair_action, self.flow = self._build_flow()
        self._check_end()

    @classmethod
    def from_arrays(
        cls,
        transitions: Any,
        rewards: Any,
        *,
        discount: float = 1.0,
        start: Start | Sequence[float] | Floats | None = None,
        layout: str | None = None,
        s_indices: Any = None,
        a_indices: Any = None,
        states: Iterable[str | int] | None = None,
        actions: Iterable[str | int] | None = None,
        terminal: Iterable[str | int] = (),
        idle: float | None = None,
        criterion: str = "total",
        horizon: int | None = None,
        minimize: bool = False,
    ) -> Self:
        """From dense or sparse arrays. `layout` is needed only where the shapes fit both.

        "pymdptoolbox": `transitions[action][state, next]`, and rewards by (state, action), by state, or by transition.
        "quantecon": `transitions[state, action, next]` and `rewards[state, action]`, minus infinity where an action is
        not open; or `transitions[pair, next]` and `rewards[pair]`, with each pair's `s_indices` and `a_indices`.

        `states` and `actions` name the indices. `start` may also be an array, and is uniform if left out. With discount
        1, states where nothing more can happen are terminal.
        """
        given = array_transitions(transitions, rewards, layout, (s_indices, a_indices), states, actions)
        ends = [as_name(name, "a terminal state") for name in as_list(terminal, "terminal")]
        if discount == 1 and criterion == "total" and horizon is None:
            ends += [given.states[at] for at in given.resting_states().tolist()]
        if ends:
            number = {name: at for at, name in enumerate(given.states)}
            if (stranger := next((name for name in ends if name not in number), None)) is not None:
                raise InputError(unknown("state", stranger, number).cause, "terminal")
            given = given.only(~np.isin(given.state, [number[name] for name in ends]))
        if callable(by_state := getattr(start, "to_dict", None)):  # A pandas series, whose index names the states.
            start = by_state()
        if start is None:
            start = dict.fromkeys(given.states, 1 / len(given.states))
        elif isinstance(start, np.ndarray | Sequence) and not isinstance(start, str):
            chances = np.atleast_1d(start).tolist() if isinstance(start, np.ndarray) else start
            if len(chances) != len(given.states):
                raise InputError(f"start must have {len(given.states):,} probabilities, one for each state")
            start = {name: chance for name, chance in zip(given.states, chances, strict=True) if chance != 0}
        return cls(
            given,
            start=start,
            discount=discount,
            terminal=ends,
            idle=idle,
            criterion=criterion,
            horizon=horizon,
            minimize=minimize,
        )

    @classmethod
    def from_gymnasium(
        cls, environment: Any, *, discount: float = 1.0, start: Start | None = None, idle: float | None = None
    ) -> Self:
        """From a tabular environment, or its table `P`. Steps that end an episode lead to the terminal state "end"."""
        rows = environment_rows(environment)
        start = environment_start(environment) if start is None else start
        return cls(rows, start=start, discount=discount, terminal=[END], idle=idle)

    @property
    def transitions(self) -> list[tuple[Any, ...]]:
        """The rows that this MDP was made from. One that holds in a single step has that step as a sixth cell."""
        rows = Transitions(self.states + self.terminal, self.actions, *self._rows).rows()
        steps = itertools.repeat(EVERY_STEP) if self._row_step is None else self._row_step.tolist()
        return [row if step == EVERY_STEP else (*row, step) for row, step in zip(rows, steps, strict=False)]

    @cached_property
    def _steps(self) -> tuple[int, ...]:
        """The steps that have rows of their own, in order. Some may lie beyond the horizon."""
        return () if self._row_step is None else tuple(np.unique(self._row_step[self._row_step >= 0]).tolist())

    @property
    def _must_end(self) -> bool:
        """Whether only a terminal state keeps a plan's total finite."""
        return self.discount == 1 and self.criterion == "total" and self.horizon is None

    def _earned(self, amounts: Floats) -> Floats:
        """Amounts as the user wrote them, as rewards."""
        return 0.0 - amounts if self.minimize else amounts

    def _under(self, horizon: int | None, minimize: bool) -> Self:
        """The same rows under an auction's horizon, and as its costs or rewards."""
        other = copy.copy(self)
        other.horizon, other.minimize = horizon, minimize
        if minimize != self.minimize:
            other.flow = dataclasses.replace(self.flow, reward=0.0 - self.flow.reward)
        other._check_end()
        return other

    def _require_timeless_rewards(self, place: str) -> None:
        """For the kinds of scenario that read neither key."""
        if self.horizon is not None or self.minimize:
            raise InputError("an MDP with `horizon` or `minimize` is for an auction, or to be solved alone", place)

    def __repr__(self) -> str:
        return f"<MDP: {len(self.states)} states, {len(self.actions)} actions, discount {self.discount:g}>"

    def _started(self, start: object) -> Self:
        """The same world from another start. The two share their arrays."""
        other = copy.copy(self)
        other.start = self._read_start(start)
        other.flow = dataclasses.replace(self.flow, start=other._start_chances())
        return other

    def _flow_under(self, discount: float) -> Flow:
        """The flow under another discount. It is built from the rows, as a discount of 0 leaves no moves to scale."""
        if discount == self.discount:
            return self.flow
        other = copy.copy(self)
        other.discount = discount
        return other._build_flow()[1]

    def _index(self, given: Transitions) -> tuple[tuple[str, ...], tuple[str, ...], _Rows]:
        """States and actions are numbered in the order of their first rows."""
        acting, used = distinct(given.state), distinct(given.action)
        states = [given.states[at] for at in acting.tolist()]
        actions = [given.actions[at] for at in used.tolist()]
        ends = {name: at for at, name in enumerate(self.terminal)}
        if ends and not ends.keys().isdisjoint(states):
            name = next(name for name in states if name in ends)
            raise InputError("is terminal, so it cannot have transitions", f"state {quoted(name)}")
        number = np.full(len(given.states), -1)
        action_number = np.zeros(len(given.actions), np.intp)
        number[acting], action_number[used] = np.arange(len(acting)), np.arange(len(used))
        others = {given.states[at]: at for at in distinct(given.next[number[given.next] < 0]).tolist()}
        bare = [name for name in others if name not in ends]
        if bare and self.idle is None:
            hint = unknown("state", bare[0], [*self.terminal, *states[:_MOST_HINTS]]).cause.partition("; did you")[2]
            raise InputError(
                "has no action; give it transitions or list it under `terminal`" + (hint and f", or did you{hint}"),
                f"state {quoted(bare[0])}",
            )
        for at, name in enumerate([*bare, *self.terminal], len(states)):
            if name in others:
                number[others[name]] = at
        if self.idle is not None:
            if IDLE in actions:
                raise InputError("`idle` adds an action named 'idle', and the transitions already have one")
            actions.append(IDLE)
        names = number[given.state], action_number[given.action], number[given.next]
        return (*states, *bare), tuple(actions), _Rows(*names, given.probability, given.reward)

    def _read_start(self, start: object) -> dict[str, float]:
        chances = _as_chances(start) if isinstance(start, Mapping) else {as_name(start, "start"): 1.0}
        if strangers := chances.keys() - self.states - set(self.terminal):
            with located("start"):
                raise unknown(
                    "state", next(filter(strangers.__contains__, chances)), self.states[:_MOST_HINTS] + self.terminal
                )
        check_sum(chances, "start")
        if not looks_rounded(chances):
            return chances
        warn_of_rounding([(chances, "start")])
        total = sum(chances.values())
        return {name: chance / total for name, chance in chances.items()}

    def _start_chances(self) -> Floats:
        chances = np.fromiter(map(self.start.get, self.states, itertools.repeat(0.0)), float, len(self.states))
        return np.asarray(chances / sum(self.start.values()))

    def _scale_rounded(self, pair: Ints, total: Floats) -> None:
        """Make the rows that do not sum to 1 do so, or refuse them. `pair` groups the rows that belong together."""

        def place(at: int) -> str:
            row = int((pair == at).argmax())
            step = EVERY_STEP if self._row_step is None else self._row_step[row]
            state, action = self.states[self._rows.state[row]], self.actions[self._rows.action[row]]
            return f"state {quoted(state)}, action {quoted(action)}" + f", step {step}" * bool(step != EVERY_STEP)

        off = abs(total - 1) > PROBABILITY_TOLERANCE
        probability = self._rows.probability
        if (wrong := off & ~is_rounded(probability, pair, total)).any():
            at = int(wrong.argmax())
            hint = " (rows add up: is one repeated?)" if total[at] > 1 else ""
            raise InputError(f"the probabilities sum to {total[at]:.10g}, not 1{hint}", place(at))
        worst, more = int(abs(total - 1).argmax()), int(off.sum()) - 1
        warn(
            f"the probabilities sum to {total[worst]:.10g}; they look rounded, and were scaled to sum to 1"
            + (f", as were those of {more:,} more" if more else ""),
            place(worst),
        )
        self._rows = self._rows._replace(probability=probability / np.where(off, total, 1)[pair])

    def _build_flow(self) -> tuple[Ints, Flow]:
        """Where rows vary by step, each pair has its usual rows, or else those of the first step that has the pair."""
        count, rows = len(self.states), self._rows
        if self._row_step is not None:
            rows = self._earliest_rows(self._row_step)
        if self.idle is not None:
            every = np.arange(count)
            idling = (every, np.full(count, len(self.actions) - 1), every, np.ones(count), np.full(count, self.idle))
            joined: list[Any] = [np.concatenate(both) for both in zip(rows, idling, strict=True)]
            rows = _Rows(*joined)
        keys, pair = ranks(rows.state * len(self.actions) + rows.action)
        pair_state, pair_action = np.divmod(keys, len(self.actions))
        total = np.bincount(pair, rows.probability).astype(float, copy=False)
        if (abs(total - 1) > PROBABILITY_TOLERANCE).any():
            self._scale_rounded(pair[: len(self._rows.state)], total)
            return self._build_flow()
        chance = rows.probability / total[pair]
        goes_on = (rows.next < count) & (chance > 0)
        going = slice(None) if goes_on.all() and self.discount else goes_on & (self.discount > 0)
        moves = sp.csr_array((self.discount * chance[going], (pair[going], rows.next[going])), (len(keys), count))
        return pair_action, Flow(
            first_state=np.array([0, count]),
            first_pair=offsets(np.bincount(pair_state)),
            reward=self._earned(np.bincount(pair, chance * rows.reward).astype(float)),
            moves=moves,
            leak=discount_leak(self.discount) + self.discount * np.bincount(pair, chance * ~goes_on),
            start=self._start_chances(),
        )

    def _earliest_rows(self, step: Ints) -> _Rows:
        """Each pair's rows for one step only, once those of every step are known to sum to 1."""
        keys, pair = ranks(self._rows.state * len(self.actions) + self._rows.action)
        group = ranks((step - EVERY_STEP) * len(keys) + pair)[1]
        total = sum_by(group, self._rows.probability)
        if (abs(total - 1) > PROBABILITY_TOLERANCE).any():
            self._scale_rounded(group, total)
        earliest = np.full(len(keys), MOST_STEPS)
        np.minimum.at(earliest, pair, step)
        return self._rows.only(step == earliest[pair])

    def _check_end(self) -> None:
        if self.horizon is not None and self.criterion == "average":
            raise InputError("horizon must be left out under `criterion: average`, where the process never ends")
        if self._row_step is not None and self.horizon is None:
            raise InputError("rows that hold in one step need a `horizon`")
        if self._must_end:
            self._check_it_ends()

    def _check_it_ends(self) -> None:
        way_out = self.flow.way_out()
        if (way_out < 0).any():
            raise InputError(
                "with discount 1 the process must be able to end, and no terminal state can be reached from here; "
                "list one under `terminal`, or set a `discount` below 1, or a `horizon`",
                f"state {quoted(self.states[int(way_out.argmin())])}",
            )
        try:
            policy_iteration(self.flow, way_out, may_gain=True)
        except EndlessGain as loop:
            action = self.actions[self.pair_action[loop.pair]]
            raise InputError(
                "lies on an endless loop that gains, so with discount 1 the value has no limit; "
                "set a `discount` below 1, or change the rewards",
                f"state {quoted(self.states[self.flow.pair_state[loop.pair]])}, action {quoted(action)}",
            ) from None


def as_horizon(horizon: object) -> int | None:
    """A number of steps, or None for no end."""
    if horizon is None:
        return None
    steps = as_count(horizon, "horizon", 1)
    if steps > MOST_STEPS:
        raise TooLargeError(f"horizon must be at most {MOST_STEPS:,}, not {quoted(steps)}; use a discount instead")
    return steps


def _as_chances(given: Mapping[Any, Any]) -> dict[str, float]:
    """A start over many states is checked in bulk."""
    chances = list(given.values())
    plain = set(map(type, given)) == {str} and "".join(given).isascii() and set(map(type, chances)) == {float}
    return dict(given) if plain and min(chances) >= 0 and sum(chances) < 2 else as_probabilities(given, "start")


class Outcomes(NamedTuple):
    """What may follow each state-action pair. Terminal states are numbered after the others."""

    pair: Ints
    next: Ints
    chance: Floats
    reward: Floats


def pair_keys(mdp: MDP) -> Ints:
    """`state * actions + action` for each pair, which rises."""
    return mdp.flow.pair_state * len(mdp.actions) + mdp.pair_action


def outcomes_of(mdp: MDP, step: int | None = None) -> Outcomes:
    """The rows that hold in a step, with those that `idle` adds, and costs as negative rewards.

    None stands for any step that has no rows of its own. A pair with no outcomes does not exist in the step.
    """
    state, action, successor, chance, reward = mdp._rows
    pair = pair_keys(mdp).searchsorted(state * len(mdp.actions) + action)
    if mdp._row_step is not None:
        own = mdp._row_step == (EVERY_STEP if step is None else step)
        holds = own | ((mdp._row_step == EVERY_STEP) & ~np.isin(pair, pair[own]))
        pair, successor, chance, reward = pair[holds], successor[holds], chance[holds], reward[holds]
    if mdp.idle is not None:
        idling = np.flatnonzero(mdp.pair_action == len(mdp.actions) - 1)
        pair = np.append(pair, idling)
        successor = np.append(successor, mdp.flow.pair_state[idling])
        chance = np.append(chance, np.ones(len(idling)))
        reward = np.append(reward, np.full(len(idling), mdp.idle))
    return Outcomes(pair, successor, chance / np.bincount(pair, chance)[pair], mdp._earned(reward))
