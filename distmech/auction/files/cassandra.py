"""Cassandra's .mdp and .POMDP files, as an auction with one agent and nothing for sale."""

from __future__ import annotations

import numpy as np

from distmech.auction.files.cassandra_syntax import Statements
from distmech.auction.model import Agent, Auction
from distmech.core.arrays import Floats, Ints, offsets, owners, spans
from distmech.core.errors import InputError, quoted
from distmech.core.probabilities import is_rounded, without_noise
from distmech.core.tolerances import PROBABILITY_TOLERANCE
from distmech.io.mdp import row_at_fault
from distmech.mdp.model import MDP
from distmech.mdp.transitions import Transitions

AGENT = "agent"
END = "end"


def read_cassandra(text: str, *, horizon: int | None, discount: float | None, fully_observed: bool) -> Auction:
    """Costs become negative rewards. With a `horizon`, state `s` after 3 steps is named `s@3`."""
    file = Statements(text)
    file.read()
    if "observations" in file.names and not fully_observed:
        raise InputError(
            "this is a POMDP, whose agent cannot see its state; to solve the MDP in which it can, whose value is an "
            "upper bound, add --fully-observed"
        )
    discount = file.discount if discount is None else discount
    if discount is None and horizon is None:
        raise InputError("`discount:` is missing; add it, or give --discount or --horizon")
    discount = 1.0 if discount is None else discount
    moves, order = _transitions(file)
    start = {name: chance for name, chance in zip(moves.states, file.start.tolist(), strict=True) if chance}
    terminal = []
    if discount == 1 and horizon is None:
        resting = moves.resting_states()
        kept = ~np.isin(moves.state, resting)
        if kept.any():
            moves, order, terminal = moves.only(kept), order[kept], [moves.states[at] for at in resting.tolist()]
    try:
        # Under a horizon, this one only checks and scales the file's rows, and any discount below 1 lets it.
        mdp = MDP(moves, start=start, discount=0.5 if horizon else discount, terminal=terminal)
    except InputError as error:
        at = row_at_fault(error, moves)
        line = [] if at is None or order[at] < 0 else [file.line(int(order[at]))]
        way_out = "give --horizon, or a --discount below 1"
        cause = f"{error.cause.partition(';')[0]}; {way_out}" if "discount 1" in error.cause else error.cause
        place = [part for part in error.place if not part.startswith("transitions, row")]
        raise type(error)(cause, *line, *place) from None
    if horizon:
        file.budget.check(horizon * len(moves), f"the transitions of {horizon:,} steps")
        start = {f"{name}@0": chance for name, chance in mdp.start.items()}
        mdp = MDP(_unrolled(mdp, horizon), start=start, discount=discount, terminal=[END])
    return Auction({}, {AGENT: Agent(mdp)})


def _transitions(file: Statements) -> tuple[Transitions, Ints]:
    """With the order of the statement behind each."""
    pair, successor, chance, order = file.moves.entries()
    state, action = np.divmod(pair, file.size("actions"))
    if file.rewards.observed:
        reward = _expected_rewards(file, action, state, successor)
    else:
        reward = file.rewards.at(action, state, successor, np.zeros_like(state))
    reward = 0.0 - reward if file.costs else reward
    return Transitions(file.names["states"], file.names["actions"], state, action, successor, chance, reward), order


def _expected_rewards(file: Statements, action: Ints, state: Ints, successor: Ints) -> Floats:
    """Each transition's reward, averaged over what may be observed on arrival."""
    row, sight, chance, order = file.sights.entries()
    chance = without_noise(chance).clip(-1, 1000)  # Anything beyond is refused below, and would overflow first.
    total, first = np.bincount(row, chance).astype(float), offsets(np.bincount(row))
    wrong = (abs(total - 1) > PROBABILITY_TOLERANCE) & ~is_rounded(chance, row, total)
    wrong[row[chance < 0]] = True
    arrival = successor * file.size("actions") + action
    if wrong[arrival].any():
        at = int(wrong[arrival].argmax())
        latest, names = int(order[row == arrival[at]].max()), file.names
        raise InputError(
            f"the observations' probabilities must be 0 or more and sum to 1; they sum to {total[arrival[at]]:.10g}",
            *([file.line(latest)] if latest >= 0 else []),
            f"action {quoted(names['actions'][action[at]])}, state {quoted(names['states'][successor[at]])}",
        )
    counts = np.diff(first)[arrival]
    file.budget.check(int(counts.sum()), "the rewards by observation")
    entry, move = spans(first[arrival], counts), owners(offsets(counts))
    reward = file.rewards.at(action[move], state[move], successor[move], sight[entry])
    return np.bincount(move, reward * (chance[entry] / total[arrival[move]])).astype(float)


def _unrolled(mdp: MDP, horizon: int) -> Transitions:
    count, rows = len(mdp.states), mdp._rows
    shift = count * np.arange(horizon)[:, None]
    names = [f"{name}@{step}" for step in range(horizon) for name in mdp.states]
    state, successor = (rows.state + shift).ravel(), np.minimum(rows.next + shift + count, len(names)).ravel()
    amounts = np.tile(rows.probability, horizon), np.tile(rows.reward, horizon)
    return Transitions([*names, END], mdp.actions, state, np.tile(rows.action, horizon), successor, *amounts)
