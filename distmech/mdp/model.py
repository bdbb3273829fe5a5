"""A Markov decision process with named states and actions, kept as one sparse row per state-action pair."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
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
from distmech.core.probabilities import check_scaling, looks_rounded
from distmech.core.tolerances import PROBABILITY_TOLERANCE as PROBABILITY_TOLERANCE
from distmech.mdp.exploring import MOST_STATES, explore
from distmech.mdp.flow import Flow, discount_leak
from distmech.mdp.importing import END, array_transitions, environment_rows, environment_start
from distmech.mdp.policy_iteration import EndlessGain, policy_iteration
from distmech.mdp.transitions import EVERY_STEP, MOST_STEPS, Transitions, as_transitions
from distmech.mdp.transitions import LARGEST_REWARD as LARGEST_REWARD
from distmech.mdp.viability import reached_states, viable_pairs

IDLE = "idle"
CRITERIA = ("total", "average")
_MOST_HINTS = 20_000
"""States that are searched for the one that a misspelling meant."""
_NO_END = (
    "with discount 1 the process must be able to end, and no terminal state can be reached from here; "
    "list one under `terminal`, or set a `discount` below 1, or a `horizon`"
)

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
    """A Markov decision process: the states, actions, odds and rewards of one agent's world.

    Args:
        transitions: Rows `(state, action, next, probability, reward)`, a data frame with those columns, or what `fit`
            returns. An action exists only in the states where it has rows. Rows add up, and each pair's probabilities
            sum to 1. Under a horizon, a row may end with the one step in which it holds.
        start: A state, or `{state: probability}`.
        discount: From 0 to 1. With 1 and no horizon, a plan must end.
        terminal: The states that end the process.
        idle: The reward of an extra action, "idle", which stays put in every state.
        criterion: The "total" reward, or the long-run "average" per step, which has no discount and no end.
        horizon: The number of steps, if there is a last one.
        minimize: Whether the rows' amounts and `idle` are costs.
        rescale: Whether to scale probabilities whose sum is from 0.9 to 1.1, so that they sum to 1.

    Example:
        >>> rows = [("ok", "run", "worn", 1, 5), ("worn", "run", "worn", 1, 1), ("worn", "fix", "ok", 1, 0)]
        >>> distmech.solve(MDP(rows, start="ok", discount=0.9)).agents["agent"].policy
        {'ok': {'run': 1}, 'worn': {'fix': 1}}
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
        rescale: bool = False,
    ) -> None:
        self._rescale = as_switch(rescale, "rescale")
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
        given = as_transitions(transitions, stepped=self.horizon is not None, costs=self.minimize)
        self.states, self.actions, self._rows = self._index(given)
        self._row_step = given.step if given.step is not None and (given.step != EVERY_STEP).any() else None
        self._written = self.states, self._rows
        self._avoided: frozenset[tuple[str, str]] = frozenset()
        self.start = self._read_start(start)
        self._number_pairs()
        self._check_sums()
        self._check_end()
        if self._steps and self._steps[0] > 0 and self._steps[-1] == self.horizon:
            warn(f"steps count from 0, so the rows for step {self.horizon:,} lie beyond the horizon, and are not used")
        if self.horizon is None and not self._must_end:
            # A plan for a horizon works from the rows. Every other solver starts from the flow.
            self.flow = self._flow_at(self.discount)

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
        rescale: bool = False,
    ) -> Self:
        """An MDP from dense or sparse arrays, in the layout of pymdptoolbox or QuantEcon.

        Args:
            transitions: For "pymdptoolbox", `transitions[action][state, next]`. For "quantecon", `transitions[state,
                action, next]`, or `transitions[pair, next]` with `s_indices` and `a_indices`.
            rewards: By (state, action), by pair or by transition, or for "pymdptoolbox" by state. For "quantecon",
                minus infinity says that an action is not open.
            discount: As for the class. With 1 and no horizon, states where nothing more can happen are terminal.
            start: A state, `{state: probability}` or an array. By default every state is as likely.
            layout: "pymdptoolbox" or "quantecon". It is needed only where the shapes fit both.
            s_indices: The state of each pair.
            a_indices: The action of each pair.
            states: Names for the states' indices.
            actions: Names for the actions' indices.
            terminal: The states that end the process. Their rows are dropped.
            idle: As for the class.
            criterion: As for the class.
            horizon: As for the class.
            minimize: As for the class.
            rescale: As for the class.

        Example:
            >>> stay, swap = [[1, 0], [0, 1]], [[0, 1], [1, 0]]
            >>> lamp = MDP.from_arrays([stay, swap], [0, 1], discount=0.5, start="0", layout="pymdptoolbox")
            >>> distmech.solve(lamp).value
            1.0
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
            rescale=rescale,
        )

    @classmethod
    def from_gymnasium(
        cls, environment: Any, *, discount: float = 1.0, start: Start | None = None, idle: float | None = None
    ) -> Self:
        """An MDP from a tabular environment. Steps that end an episode lead to the terminal state "end".

        Args:
            environment: A Gymnasium environment, or its table `P`.
            discount: As for the class.
            start: What replaces the environment's `initial_state_distrib`.
            idle: As for the class.

        Example:
            >>> table = {0: {0: [(1.0, 0, 5, True)]}}  # As in gymnasium.make("Taxi-v4").unwrapped.P.
            >>> distmech.solve(MDP.from_gymnasium(table, discount=0.99, start=0)).value
            5.0
        """
        rows = environment_rows(environment)
        start = environment_start(environment) if start is None else start
        return cls(rows, start=start, discount=discount, terminal=[END], idle=idle)

    @classmethod
    def from_functions(
        cls,
        actions: Callable[[Any], Iterable[Any]],
        outcomes: Callable[[Any, Any], Iterable[tuple[Any, float, float]]],
        *,
        start: Any,
        discount: float = 1.0,
        criterion: str = "total",
        horizon: int | None = None,
        minimize: bool = False,
        rescale: bool = False,
        most_states: int = MOST_STATES,
    ) -> Self:
        """The MDP of all the states that can be reached from the start.

        A state or an action may be anything hashable, such as a tuple. Its name is `str` of it.

        Args:
            actions: Gives the actions of a state. A state with none is terminal.
            outcomes: Gives `(next state, probability, reward)` for each outcome of a state and an action.
            start: A state, or `{state: probability}`.
            discount: As for `MDP`.
            criterion: As for `MDP`.
            horizon: As for `MDP`.
            minimize: As for `MDP`.
            rescale: As for `MDP`.
            most_states: If more states than this can be reached, `TooLargeError` is raised.

        Example:
            >>> def outcomes(state, action):
            ...     return [((state[0] + 1, action), 1.0, 5 if action == "fast" else 3)]
            >>> mdp = MDP.from_functions(lambda state: ["fast", "slow"][: 2 - 2 * state[0]], outcomes, start=(0, "new"))
            >>> mdp.terminal
            ("(1, 'fast')", "(1, 'slow')")
        """
        rows, chances, terminal = explore(actions, outcomes, start, as_count(most_states, "most_states", 1))
        keys: dict[str, Any] = {"criterion": criterion, "horizon": horizon, "minimize": minimize, "rescale": rescale}
        return cls(rows, start=chances, discount=discount, terminal=terminal, **keys)

    @property
    def transitions(self) -> list[tuple[Any, ...]]:
        """The rows that this MDP was made from. One that holds in a single step has that step as a sixth cell."""
        states, columns = self._written
        rows = Transitions(states + self.terminal, self.actions, *columns).rows()
        steps = itertools.repeat(EVERY_STEP) if self._row_step is None else self._row_step.tolist()
        return [row if step == EVERY_STEP else (*row, step) for row, step in zip(rows, steps, strict=False)]

    @cached_property
    def flow(self) -> Flow:
        """Where rows vary by step, each pair has its usual rows, or else those of the first step that has the pair."""
        return self._flow_at(self.discount)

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
        other = self._copy()
        other.horizon, other.minimize = horizon, minimize
        if self._avoided:
            (other.states, other._rows), other._avoided = self._written, frozenset()
            other._number_pairs()
        other._check_end()
        return other

    def _require_timeless_rewards(self, place: str) -> None:
        """For the kinds of scenario that read neither key."""
        if self.horizon is not None or self.minimize:
            raise InputError("an MDP with `horizon` or `minimize` is for an auction, or to be solved alone", place)
        if self._avoided:
            raise InputError(_NO_END, place, f"state {quoted(self._dead_end)}")

    def __repr__(self) -> str:
        return f"<MDP: {len(self.states)} states, {len(self.actions)} actions, discount {self.discount:g}>"

    def _started(self, start: object) -> Self:
        """The same world from another start. The two share their arrays."""
        return self._starting_in(self._read_start(start))

    def _starting_in(self, start: dict[str, float]) -> Self:
        """As `_started`, for a start that has been checked."""
        if start is self.start:
            return self
        other = self._copy()
        other.start = start
        if "flow" in vars(self):
            other.flow = dataclasses.replace(self.flow, start=other._start_chances())
        return other

    def _with_numbers(self, probability: Floats, reward: Floats, discount: float) -> Self:
        """The same rows with other numbers, which `_accepts` has passed. The two share all else."""
        other = self._copy()
        other._rows = _Rows(self._rows.state, self._rows.action, self._rows.next, probability, reward)
        other._written, other.discount = (self.states, other._rows), discount
        return other

    def _copy(self) -> Self:
        """Without the flow, which is built again when it is first used."""
        other = object.__new__(type(self))
        other.__dict__ = self.__dict__.copy()
        other.__dict__.pop("flow", None)
        return other

    def _accepts(self, probability: Floats, reward: Floats, discount: Floats) -> Bools:
        """For many sets of numbers for its rows, as arrays of set × row, whether each is right beyond doubt.

        Where a plan must end, only the whole check can tell.
        """
        if self._must_end:
            return np.zeros(len(probability), bool)
        group = self._row_groups()
        order = group.argsort(kind="stable")
        total = np.add.reduceat(probability[:, order], np.unique(group[order], return_index=True)[1], axis=1)
        in_range = ((probability >= 0) & (abs(reward) <= LARGEST_REWARD)).all(axis=1)
        keeps_finite = (discount >= 0) & (discount < 1 if self.horizon is None else discount <= 1)
        in_range &= keeps_finite if self.criterion == "total" else discount == 1
        return np.asarray(in_range & (abs(total - 1) <= PROBABILITY_TOLERANCE).all(axis=1))

    def _flow_under(self, discount: float) -> Flow:
        """The flow under another discount. It is built from the rows, as a discount of 0 leaves no moves to scale."""
        return self.flow if discount == self.discount else self._flow_at(discount)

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
        if strangers := chances.keys() - self._written[0] - set(self.terminal):
            with located("start"):
                raise unknown(
                    "state", next(filter(strangers.__contains__, chances)), self.states[:_MOST_HINTS] + self.terminal
                )
        for name in chances.keys() - self.states - set(self.terminal) if self._avoided else ():
            if chances[name]:
                raise InputError(f"no plan from {quoted(name)} is sure to reach a terminal state", "start")
        if not looks_rounded(chances):
            return chances
        total = sum(chances.values())
        as_arrays = np.array([*chances.values()]), np.zeros(len(chances), np.intp), np.array([total])
        check_scaling(*as_arrays, lambda _: "start", rescale=self._rescale)
        return {name: chance / total for name, chance in chances.items()}

    def _start_chances(self) -> Floats:
        chances = np.fromiter(map(self.start.get, self.states, itertools.repeat(0.0)), float, len(self.states))
        return np.asarray(chances / sum(self.start.values()))

    def _number_pairs(self) -> None:
        keys = self._rows.state * len(self.actions) + self._rows.action
        if self.idle is not None:
            keys = np.append(keys, np.arange(1, len(self.states) + 1) * len(self.actions) - 1)
        keys, pair = ranks(keys)
        self._row_pair = pair[: len(self._rows.state)]
        self._pair_state, self.pair_action = np.divmod(keys, len(self.actions))
        self._first_pair = offsets(np.bincount(self._pair_state))

    def _row_groups(self) -> Ints:
        """A number for each row, which the rows whose probabilities sum to 1 share."""
        if self._row_step is None:
            return self._row_pair
        return ranks((self._row_step - EVERY_STEP) * len(self.pair_action) + self._row_pair)[1]

    def _check_sums(self) -> None:
        """Make the rows that do not sum to 1 do so, or refuse them."""
        group, probability = self._row_groups(), self._rows.probability
        total = sum_by(group, probability)
        total[np.bincount(group) == 0] = 1  # The pairs of `idle` have no rows.
        if not (off := abs(total - 1) > PROBABILITY_TOLERANCE).any():
            return

        def place(at: int) -> str:
            row = int((group == at).argmax())
            step = EVERY_STEP if self._row_step is None else self._row_step[row]
            state, action = self.states[self._rows.state[row]], self.actions[self._rows.action[row]]
            return f"state {quoted(state)}, action {quoted(action)}" + f", step {step}" * bool(step != EVERY_STEP)

        check_scaling(probability, group, total, place, rescale=self._rescale)
        self._rows = self._rows._replace(probability=probability / np.where(off, total, 1)[group])
        self._written = self.states, self._rows

    def _with_idling(self, outcomes: Outcomes) -> Outcomes:
        if self.idle is None:
            return outcomes
        idling = np.flatnonzero(self.pair_action == len(self.actions) - 1)
        added = idling, self._pair_state[idling], np.ones(len(idling)), np.full(len(idling), self.idle)
        joined: list[Any] = [np.concatenate(both) for both in zip(outcomes, added, strict=True)]
        return Outcomes(*joined)

    def _flow_at(self, discount: float) -> Flow:
        count, pairs, rows, pair = len(self.states), len(self.pair_action), self._rows, self._row_pair
        if self._row_step is not None:
            earliest = np.full(pairs, MOST_STEPS)
            np.minimum.at(earliest, pair, self._row_step)
            kept = self._row_step == earliest[pair]
            rows, pair = rows.only(kept), pair[kept]
        pair, successor, chance, reward = self._with_idling(Outcomes(pair, rows.next, rows.probability, rows.reward))
        chance = chance / np.bincount(pair, chance)[pair]
        goes_on = (successor < count) & (chance > 0)
        going = slice(None) if goes_on.all() and discount else goes_on & (discount > 0)
        return Flow(
            first_state=np.array([0, count]),
            first_pair=self._first_pair,
            reward=self._earned(sum_by(pair, chance * reward)),
            moves=sp.csr_array((discount * chance[going], (pair[going], successor[going])), (pairs, count)),
            leak=discount_leak(discount) + discount * np.bincount(pair, chance * ~goes_on),
            start=self._start_chances(),
        )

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
            self._avoid_dead_ends(way_out < 0)
            way_out = self.flow.way_out()
        try:
            policy_iteration(self.flow, way_out, may_gain=True)
        except EndlessGain as loop:
            action = self.actions[self.pair_action[loop.pair]]
            raise InputError(
                "lies on an endless loop that gains, so with discount 1 the value has no limit; "
                "set a `discount` below 1, or change the rewards",
                f"state {quoted(self.states[self.flow.pair_state[loop.pair]])}, action {quoted(action)}",
            ) from None

    def _avoid_dead_ends(self, endless: Bools) -> None:
        """Leave out the pairs that risk a state which cannot end, and the states that have no other pairs."""
        flow, every = self.flow, np.ones(len(self.pair_action), bool)
        safe = viable_pairs(flow, every, must_end=True)
        alive = np.logical_or.reduceat(safe, flow.first_pair[:-1])
        met = endless & reached_states(flow, every)
        self._dead_end = self.states[int((met if met.any() else endless).argmax())]
        place = f"state {quoted(self._dead_end)}"
        if flow.start[~alive].any() or not alive.any():
            raise InputError(_NO_END, place)
        if met.any():
            cause = "no terminal state can be reached from here, so no plan will risk coming here"
            warn(f"{cause}; if the process ends here, list the state under `terminal`", place)
        risky = zip(self._pair_state[~safe].tolist(), self.pair_action[~safe].tolist(), strict=True)
        self._avoided = frozenset((self.states[state], self.actions[action]) for state, action in risky)
        is_kept = np.append(alive, np.ones(len(self.terminal), bool))
        number = is_kept.cumsum() - 1
        rows = self._rows.only(safe[self._row_pair] & is_kept[self._rows.next])
        self.states = tuple(itertools.compress(self.states, alive.tolist()))
        self._rows = rows._replace(state=number[rows.state], next=number[rows.next])
        self._number_pairs()
        self.flow = self._flow_at(self.discount)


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
    return np.asarray(mdp._pair_state * len(mdp.actions) + mdp.pair_action)


def outcomes_of(mdp: MDP, step: int | None = None) -> Outcomes:
    """The rows that hold in a step, with those that `idle` adds, and costs as negative rewards.

    None stands for any step that has no rows of its own. A pair with no outcomes does not exist in the step.
    """
    pair, (_, _, successor, chance, reward) = mdp._row_pair, mdp._rows
    if mdp._row_step is not None:
        own = mdp._row_step == (EVERY_STEP if step is None else step)
        holds = own | ((mdp._row_step == EVERY_STEP) & ~np.isin(pair, pair[own]))
        pair, successor, chance, reward = pair[holds], successor[holds], chance[holds], reward[holds]
    pair, successor, chance, reward = mdp._with_idling(Outcomes(pair, successor, chance, reward))
    return Outcomes(pair, successor, chance / np.bincount(pair, chance)[pair], mdp._earned(reward))
