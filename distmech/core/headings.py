"""Which of a table's or a data frame's headings stands for which column."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

from distmech.core.errors import InputError, quoted, unknown

_SYNONYMS = {
    "state": ("from", "from state", "current state", "states", "s"),
    "action": ("actions", "a"),
    "next": ("next state", "nextstate", "to", "to state", "successor", "s'"),
    "probability": ("prob", "probabilities", "chance", "p"),
    "reward": ("rewards", "r"),
    "cost": ("costs", "penalty", "expense", "reward"),
    "step": ("steps", "period"),
    "name": ("agent", "agents", "asset", "unit", "id", "agent name", "agent id", "asset name", "asset id"),
    "unit": ("id", "unit id", "asset", "asset id", "agent", "name"),
    "time": ("step", "period", "date", "timestamp", "year", "quarter", "month", "week", "day", "t"),
    "start": ("state", "start state", "initial state", "current state"),
    "resource": ("resources", "name"),
    "supply": ("available", "quantity"),
    "reserve": ("reserve price",),
    "amount": ("quantity", "need", "needs"),
}
_IF_REQUIRED = {"agent": _SYNONYMS["name"] + ("name",), "state": ("condition",)}
"""Last resorts, which might mean something else in a table that can do without the column."""
_NEEDS = "the header needs"
_UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_COSTS = {"cost", "costs", "penalty", "penalties", "expense", "expenses"}
COSTS_NOT_READ = (
    "transitions have one column of amounts, and a plan that ignored these costs would be wrong; take them into that "
    "column, or list them under `consumes` if they draw on a budget, and then remove or rename this column"
)


def is_cost(heading: str) -> bool:
    return not _COSTS.isdisjoint(plain_heading(heading).split())


def plain_heading(heading: str) -> str:
    """Without its case, its unit in brackets, or its punctuation: `Next_State (name):` is `next state`."""
    text = _UNIT.sub(" ", unicodedata.normalize("NFKC", heading[:200])).casefold()
    return " ".join(re.findall(r"(?:[^\W_]|')+", text))


def find_columns(
    headings: Sequence[str], wanted: Sequence[str], required: Collection[str] = ()
) -> dict[str, list[int]]:
    """Where each wanted column stands, if anywhere. Its own name comes before its synonyms."""
    plain, found = list(map(plain_heading, headings)), {}
    for name in wanted:
        synonyms = _SYNONYMS.get(name, ()), _IF_REQUIRED.get(name, ()) if name in required else ()
        for spellings in [plain_heading(name)], *(set(some).difference(wanted) for some in synonyms):
            if places := [at for at, heading in enumerate(plain) if heading in spellings]:
                found[name] = places
                break
    return found


def match_columns(headings: Sequence[str], required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, int]:
    """The place of each column, once all the required ones are known to be there, and none twice."""
    found = find_columns(headings, [*required, *optional], required)
    for name, places in found.items():
        if len(places) > 1:
            both = " and ".join(quoted(headings[at]) for at in places[:2])
            raise InputError(f"the column {quoted(name)} is repeated, as {both}")
    columns = {name: at for name, (at,) in found.items()}
    if not (missing := [name for name in required if name not in columns]):
        return columns
    name, hint = missing[0], f"{_NEEDS} {', '.join(required)}"
    if name == "reward" and (cost := next(filter(is_cost, headings), None)):
        hint = f"give the costs in {quoted(cost)} as negative rewards, or set `minimize: true`"
    elif close := lookalike_heading(name, headings, columns):
        hint = f"is {quoted(close)} meant for it?"
    elif len(missing) > 1:
        raise InputError(f"the columns {' and '.join(map(quoted, missing))} are missing; {hint}")
    raise InputError(f"the column {quoted(name)} is missing; {hint}")


@contextmanager
def naming_headings(how: str) -> Iterator[None]:
    """An error about missing columns goes on to say `how` the user can name other headings."""
    try:
        yield
    except InputError as error:
        if f" missing; {_NEEDS} " not in error.cause or how in error.cause:
            raise
        raise type(error)(f"{error.cause}, or name your own headings {how}", *error.place) from None


def columns_meant(given: Mapping[str, str], wanted: Sequence[str]) -> dict[str, str]:
    """The user's own heading for some of the `wanted` columns, each of which may be called by a synonym."""
    names = list(given)
    meant = {names[at]: name for name, places in find_columns(names, wanted).items() for at in places}
    if stray := [name for name in names if name not in meant]:
        raise unknown("column", stray[0], wanted)
    own = {meant[name]: heading for name, heading in given.items()}
    if len(set(map(str.casefold, own.values()))) < len(given):
        raise InputError("each column must have one heading, which no other column has")
    return own


def renamed(headings: Sequence[str], own: Mapping[str, str]) -> list[str]:
    """With each column's name in place of the user's `own` heading for it, and in no other place."""
    plain = list(map(plain_heading, headings)) if own else []
    changed = {at: "" for at, heading in enumerate(plain) if heading in own}
    for name, given in own.items():
        exact = [at for at, heading in enumerate(headings) if heading == given]
        loose = plain_heading(given)
        changed |= dict.fromkeys(exact or [at for at, heading in enumerate(plain) if loose and heading == loose], name)
    return [changed.get(at, heading) for at, heading in enumerate(headings)]


def refuse_rewards_beside_costs(headings: Sequence[str]) -> None:
    """Under `minimize`, a plan that ignored a column of rewards would be wrong."""
    if len(found := find_columns(headings, ("cost", "reward"))) > 1:
        rewards = quoted(headings[found["reward"][0]])
        raise InputError(f"the amounts are costs, so subtract the column {rewards} from them, and then remove it")


def lookalike_heading(name: str, headings: Sequence[str], columns: dict[str, int]) -> str | None:
    """The heading, of those not among `columns`, that may be a misspelling of `name`."""
    spare = {plain_heading(heading): heading for at, heading in enumerate(headings) if at not in columns.values()}
    return next((spare[close] for close in difflib.get_close_matches(name, spare, n=1, cutoff=0.75)), None)
