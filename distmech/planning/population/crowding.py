"""How a reward or a move depends on the number of agents (Varakantham, Adulyasak and Jaillet 2014, eq. 3, 8, 18)."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from distmech.core.errors import (
    InputError,
    as_list,
    as_name,
    as_number,
    as_probabilities,
    located,
    quoted,
    unknown,
)
from distmech.core.probabilities import check_sum, read_ratio

FORMS = ("linear", "steps", "max_of")
_LARGEST = 1e50


@dataclass(frozen=True)
class Crowding:
    """What a count d of agents does to one state and action of a `Population`.

    The count is the expected number of agents that take some pairs of a state and an action in the same step.

    Args:
        state: The state in which the crowding is felt.
        action: The action that feels it.
        reward: What is added for each agent: a number, `{"linear": [slope, intercept]}`, `{"steps": [[up to d, amount],
            ...]}` or `{"max_of": [[slope, intercept], ...]}`.
        next: What replaces the pair's probabilities: `{state: probability}`, or `{"steps": [[up to d, {state:
            probability}], ...]}`.
        counts: The pairs that are counted, as `[state, action]` for agents of every type or `[type, state, action]`.
            The default is the entry's own pair.
        times: The steps in which the entry holds, numbered from 0. The default is all of them.
        type: The type of agent that feels it. The default is every type that has the pair.

    Example:
        >>> jam = Crowding("home", "bridge", reward={"linear": [-0.002, 0]})
    """

    state: str
    action: str
    _: KW_ONLY
    reward: float | Mapping[str, Any] | None = None
    next: Mapping[str, Any] | None = None
    counts: Sequence[Sequence[str]] | None = None
    times: Sequence[int] | None = None
    type: str | None = None

    def __post_init__(self) -> None:
        if self.reward is None and self.next is None:
            raise InputError("needs `reward`, `next` or both")
        object.__setattr__(self, "state", as_name(self.state, "state"))
        object.__setattr__(self, "action", as_name(self.action, "action"))
        for key, read in _READERS.items():
            if (given := getattr(self, key)) is not None:
                try:
                    object.__setattr__(self, key, read(given))
                except InputError as error:
                    raise InputError(error.cause, key, *error.place) from None


def is_stepped(moves: Mapping[str, Any]) -> bool:
    """Whether a `next` has steps. A state may be named "steps" too."""
    return "steps" in moves and not _is_number(moves["steps"])


def _is_number(value: object) -> bool:
    return read_ratio(value) is not None if isinstance(value, str) else isinstance(value, numbers.Real)


def _amount(value: object, what: str) -> float:
    if type(value) is float and abs(value) <= _LARGEST:
        return value
    return as_number(value, what, least=-_LARGEST, most=_LARGEST)


def _two(row: Any, shape: str) -> Sequence[Any]:
    items = row if isinstance(row, list | tuple) else as_list(row, shape)
    if len(items) != 2:
        raise InputError(f"expected {shape}, not {quoted(row)}")
    return items


def _line(row: object) -> tuple[float, float]:
    slope, intercept = _two(row, "[slope, intercept]")
    return _amount(slope, "the slope"), _amount(intercept, "the intercept")


def _filled(value: object, what: str) -> list[Any]:
    if not (items := as_list(value, what)):
        raise InputError(f"{what} is empty")
    return items


def _steps(rows: object, what: str) -> tuple[tuple[float, Any], ...]:
    steps: list[tuple[float, Any]] = []
    for number, row in enumerate(_filled(rows, "steps"), 1):
        with located(f"step {number}"):
            edge, held = _two(row, f"[up to d, {what}]")
            edge = as_number(edge, "the count", least=0)
            if steps and edge <= steps[-1][0]:
                raise InputError(
                    f"the steps are out of order: this one goes up to {edge:g}, and the one before up to "
                    f"{steps[-1][0]:g}; list them by rising count"
                )
            steps.append((edge, _amount(held, "the amount") if what == "amount" else _chances(held)))
    return tuple(steps)


def _chances(value: object) -> dict[str, float]:
    check_sum(chances := as_probabilities(value, "the probabilities"))
    return chances


def _reward(reward: object) -> float | dict[str, Any]:
    if _is_number(reward):
        return _amount(reward, "the amount")
    if not isinstance(reward, Mapping) or len(reward) != 1:
        raise InputError(f"expected a number, or a mapping with one of {', '.join(FORMS)}, not {quoted(reward)}")
    ((form, rows),) = reward.items()
    if form == "linear":
        return {form: _line(rows)}
    if form == "steps":
        return {form: _steps(rows, "amount")}
    if form == "max_of":
        return {form: tuple(map(_line, _filled(rows, "max_of")))}
    raise unknown("form", form, FORMS)


def _next(moves: object) -> dict[str, Any]:
    if not isinstance(moves, Mapping) or not is_stepped(moves):
        if isinstance(moves, Mapping) and any(isinstance(moves.get(form), list | tuple) for form in FORMS):
            raise InputError("probabilities can depend on the count only by `steps`")
        return _chances(moves)
    if len(moves) > 1:
        raise InputError("with `steps` there can be no other key")
    return {"steps": _steps(moves["steps"], "{state: probability}")}


def _counts(pairs: object) -> tuple[tuple[str, ...], ...]:
    rows = _filled(pairs, "this")
    for row in rows:
        if not isinstance(row, list | tuple) or len(row) not in (2, 3):
            raise InputError(f"expected [state, action] or [type, state, action], not {quoted(row)}")
    return tuple(tuple(as_name(name, "a name") for name in row) for row in rows)


def _times(times: object) -> tuple[int, ...]:
    steps = _filled(times, "this")
    for step in steps:
        if isinstance(step, bool) or not isinstance(step, numbers.Integral) or step < 0:
            raise InputError(f"a step must be a whole number, from 0, not {quoted(step)}")
    return tuple(sorted(set(map(int, steps))))


_READERS: dict[str, Callable[[object], object]] = {
    "reward": _reward,
    "next": _next,
    "counts": _counts,
    "times": _times,
    "type": lambda name: as_name(name, "the name"),
}
