"""What each agent does now, from a result and the agents' present states."""

from __future__ import annotations

import contextlib
import functools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distmech.auction.model import Agent, Auction, AuctionResult, StepPolicy
from distmech.auction.periods.classes import AgentClasses
from distmech.auction.periods.coupled import CoupledMDP, Labels, bundles_in, listed_agents
from distmech.auction.periods.dispatcher import DispatchSettings, PriceDispatcher
from distmech.auction.periods.exact import MOST_WORK, best_joint_policy
from distmech.auction.periods.fallbacks import Fallbacks, within_supply
from distmech.auction.periods.joint import TooManyStates
from distmech.auction.periods.ordinary import is_dispatched
from distmech.auction.periods.runs import OwnPolicies, PolicyTable, Situation, StepRule, policy_chances
from distmech.auction.periods.stages import consumable_names
from distmech.core.arrays import Floats, Ints
from distmech.core.errors import MISMATCH, InputError, as_amounts, as_count, as_name, located, quoted, unknown
from distmech.core.table import Table
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.io.tables import InputTable, Source, read_table, source_of
from distmech.kinds import ChosenActions

Decision = str | dict[str, dict[str, int]] | None
"""An action, or `{state: {action: number}}` for a counted agent. None for one that is away, or has ended."""
Counts = Mapping[str, Mapping[str, int]]
"""`{agent: {state: number}}`."""
Taken = dict[str, dict[str, dict[str, int]]]
"""`{agent: {state: {action: number}}}`."""
Granted = dict[str | None, int]
"""`{action: number}`, for the agents of one class in one state."""

_SPARE_WORK = 5
"""From other states than its start, an exact dispatcher may take this many times the work that `solve` allows."""
_MOST_HINTS = 20_000
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([.,][0-9]{3})+")


class Observation(NamedTuple):
    """So many of an agent's copies, or all of them, are in a state. `place` says where that was written."""

    agent: object
    state: object
    number: int | None = None
    place: Callable[[], str] | None = None


class _Entry(NamedTuple):
    """So many of an agent's copies are in a state, whose number in the stages is `at`."""

    agent: str
    state: str
    at: int
    number: int


def rule_of(auction: Auction, result: AuctionResult, labels: Labels | None = None) -> tuple[CoupledMDP, StepRule]:
    """The agents with `transitions`, and the rule that the result has them follow. `labels` keep agents apart."""
    if is_dispatched(auction):
        coupled = CoupledMDP.of(auction, bundles_in(auction, result), labels)
        if _settings(result).exact:
            with contextlib.suppress(TooManyStates):
                if joint := best_joint_policy(within_supply(coupled), lambda: None, _SPARE_WORK * MOST_WORK):
                    return coupled, joint
        return coupled, _dispatcher(coupled, result)
    classes = AgentClasses.of(listed_agents(auction, result.agents))
    policies = [result.agents[name].policy for name in classes.names]
    if differing := _differing(classes, policies):
        labels = {name: (differing.get(name), labels and labels.get(name)) for name in classes.names}
    coupled = CoupledMDP.of(auction, labels=labels) if labels else CoupledMDP.of_classes(auction, classes, None)
    own = (policies[at] for at in np.unique(coupled.classes.class_of, return_index=True)[1].tolist())
    by_step = [policy if isinstance(policy, StepPolicy) else [policy] for policy in own]
    return coupled, OwnPolicies(coupled, policy_chances(coupled, by_step))


def _differing(classes: AgentClasses, policies: list[Any]) -> dict[str, int]:
    """A number for the policy of each agent whose policy is not that of the first of its class."""
    first = np.unique(classes.class_of, return_index=True)[1][classes.class_of]
    identities = np.fromiter(map(id, policies), np.uintp, len(policies))
    numbers, differing = dict[str, int](), {}
    for at in np.flatnonzero(identities != identities[first]).tolist():
        if policies[at] != policies[first[at]]:
            differing[classes.names[at]] = numbers.setdefault(repr(policies[at]), len(numbers))
    return differing


def decide(
    auction: Auction,
    result: AuctionResult,
    states: object,
    step: int,
    stocks: Mapping[str, float] | None,
    seed: int,
) -> ChosenActions:
    """In the order of the `states`, which are a mapping or the path of a table."""
    agents = listed_agents(auction, result.agents)
    _check_belongs(auction, result, agents)
    if auction.horizon is not None and step >= auction.horizon:
        raise InputError(f"step {step:,} is past the horizon; the steps are 0 to {auction.horizon - 1:,}")
    source = source_of(states) if isinstance(states, str | os.PathLike) or hasattr(states, "columns") else None
    with located(*([str(source)] if source else [])):
        counts = _counts(auction, agents, _in_table(source) if source else _in_mapping(states))
        if is_dispatched(auction):
            _require_all(agents, counts, step)
    acting = {name: counts[name] for name, agent in agents.items() if name in counts and _is_there(agent, step)}
    if is_dispatched(auction):
        taken = _dispatched(auction, result, acting, step, _left(auction, stocks, step))
    elif stocks:
        raise InputError("only a dispatcher looks at what is left of a stock, and these agents act alone", "stocks")
    else:
        random = np.random.default_rng([seed, step])
        tables = {name: _table_at(result.agents[name].policy, step) for name in acting}
        taken = {name: _drawn(name, agents[name], tables[name], own, random) for name, own in acting.items()}
    actions = {name: _decision(agents[name], taken.get(name, {})) for name in counts}
    width = 4 if any(agents[name].count > 1 for name in counts) else 3
    rows = (row[:width] for row in _rows(counts, taken))
    return ChosenActions(actions, Table(("agent", "state", "action", "count")[:width], rows))


def _rows(counts: Counts, taken: Taken) -> Iterator[tuple[str, str, str | None, int]]:
    for name, own in counts.items():
        for state, number in own.items():
            actions: Mapping[Any, int] = taken.get(name, {}).get(state) or {None: number}
            yield from ((name, state, action, each) for action, each in actions.items() if each)


def own_start(auction: Auction, result: AuctionResult, seed: int) -> dict[str, Any]:
    """A result's `now`, where the agents act alone. Like agents that draw nothing share one answer."""
    now, settled, random = dict[str, Any](), dict[tuple[int, int], Any](), np.random.default_rng([seed, 0])
    for name, agent in listed_agents(auction, result.agents).items():
        if agent.arrives:
            continue
        policy = result.agents[name].policy
        if (key := (id(agent), id(policy))) in settled:
            now[name] = settled[key]
            continue
        table, start = _table_at(policy, 0), agent.mdp.start
        if certain := _certain_start(agent):
            now[name] = _decision(agent, _drawn(name, agent, table, certain, random))
        else:
            now[name] = {
                state: {action: agent.count * start[state] * chance for action, chance in table[state].items()}
                for state in start
                if start[state] and state in table
            }
        if not any(len(table.get(state, ())) > 1 for state in certain):
            settled[key] = now[name]
    return now


def dispatched_start(
    coupled: CoupledMDP, agents: Mapping[str, Agent], rule: StepRule, visits: Floats
) -> dict[str, Any]:
    """A result's `now`. If any start is uncertain, so is every action, and the expected `visits` of step 0 stand in."""
    stages, classes = coupled.stages, coupled.classes
    members = zip(agents.items(), classes.class_of.tolist(), strict=True)
    starts = np.flatnonzero((coupled.start > 0) & coupled.present(0)[stages.state_block])
    if len(starts) == coupled.present(0).sum():
        in_state = np.zeros(stages.states, np.intp)
        in_state[starts] = classes.counts[stages.state_block[starts]]
        granted = _granted(coupled, rule, in_state, 0, coupled.stocks)
        queues = {int(stages.state_block[at]): (coupled.state_name(at), granted[at]) for at in starts.tolist()}
        return {name: _next_in(agent, *queues[block]) for (name, agent), block in members if block in queues}
    shares: list[dict[str, dict[str, float]]] = [{} for _ in classes.agents]
    for pair in np.flatnonzero(visits > 0).tolist():
        state = pair % stages.states
        if (action := coupled.action_of(pair)) is not None:
            block = stages.state_block[state]
            shares[block].setdefault(coupled.state_name(state), {})[action] = float(
                visits[pair] / classes.counts[block]
            )
    return {
        name: {
            state: {action: share * agent.count for action, share in row.items()} for state, row in shares[at].items()
        }
        for (name, agent), at in members
        if agent.arrives == 0
    }


def _next_in(agent: Agent, state: str, granted: Granted) -> Decision:
    if agent.count == 1 and len(granted) == 1:
        return next(iter(granted))
    return _decision(agent, {state: actions} if (actions := _take(granted, agent.count)) else {})


# Reading the states


def _in_table(source: Source) -> Iterator[Observation]:
    table = read_table(source, Path(), required=("agent", "state"), optional=("count",), numeric=("count",))
    cells = table.names("count", blank=True) if "count" in table else [""] * len(table)
    for row, (agent, state, cell) in enumerate(zip(table.names("agent"), table.names("state"), cells, strict=True)):
        number = _whole_number(table, row, cell) if cell else None
        yield Observation(agent, state, number, functools.partial(table.place, row))


def _whole_number(table: InputTable, row: int, cell: str) -> int:
    """A count has no decimals, so a mark before three digits sets off thousands. The agent's total confirms it."""
    number = float(re.sub("[.,]", "", cell)) if _THOUSANDS.fullmatch(cell) else table.number(cell, row, "count")
    if number < 0 or not number.is_integer():
        raise InputError(f"must be a whole number, 0 or more, not {number:g}", table.place(row, "count"))
    return int(number)


def _in_mapping(states: object) -> Iterator[Observation]:
    """From `{agent: state}`, in which a counted agent may have `{state: number}`."""
    if callable(as_mapping := getattr(states, "to_dict", None)):  # A pandas series.
        states = as_mapping()
    if not isinstance(states, Mapping):
        raise InputError(
            f"the states must be a mapping from agent to state, or the path of a table, not {quoted(states)}"
        )
    for agent, given in states.items():
        if not isinstance(given, Mapping):
            yield Observation(agent, given)
            continue
        for state, number in given.items():
            with located(f"agent {quoted(agent)}"):
                whole = as_count(number, f"the number in state {quoted(state)}", 0)
            yield Observation(agent, state, whole)


def _check_belongs(auction: Auction, result: AuctionResult, agents: Mapping[str, Agent]) -> None:
    with located(MISMATCH):
        if result.horizon != auction.horizon:
            found, wanted = (each or "none" for each in (result.horizon, auction.horizon))
            raise InputError(f"its horizon is {found}, and the scenario's is {wanted}")
        if result.sharing is not None and result.sharing != auction.sharing:
            cause = f"its sharing is {quoted(result.sharing)}, and the scenario's is {quoted(auction.sharing)}"
            raise InputError(f"{cause}; give the same sharing as to `solve`")
        if name := next((name for name in agents if name not in result.agents), None):
            raise InputError(f"agent {quoted(name)} is in the scenario but not in the result")
        if name := next((name for name in result.agents if name not in agents and name not in auction.agents), None):
            raise InputError(f"agent {quoted(name)} is in the result but not in the scenario")


def _counts(auction: Auction, agents: Mapping[str, Agent], observations: Iterable[Observation]) -> Counts:
    counts, known = dict[str, dict[str, int]](), dict[int, frozenset[str]]()
    for given in observations:
        try:
            name, state = as_name(given.agent, "an agent"), as_name(given.state, "a state")
            if (agent := agents.get(name)) is None:
                raise _no_such_agent(auction, agents, name)
            if id(agent.mdp.states) not in known:
                known[id(agent.mdp.states)] = frozenset(agent.mdp.states)
            if state not in known[id(agent.mdp.states)] and state not in agent.mdp.terminal:
                with located(f"agent {quoted(name)}"):
                    raise unknown("state", state, agent.mdp.states[:_MOST_HINTS] + agent.mdp.terminal)
            own = counts.setdefault(name, {})
            own[state] = own.get(state, 0) + (agent.count if given.number is None else given.number)
            if sum(own.values()) > agent.count:
                fault = f"has states for more than its count of {agent.count:,}" if agent.count > 1 else "comes twice"
                raise InputError(f"agent {quoted(name)} {fault}")
        except InputError as error:
            raise (InputError(error.cause, given.place(), *error.place) if given.place else error) from None
    for name, own in counts.items():
        if (total := sum(own.values())) < agents[name].count:
            raise InputError(f"agent {quoted(name)} has states for {total:,} of its count of {agents[name].count:,}")
    return counts


def _no_such_agent(auction: Auction, agents: Mapping[str, Agent], name: str) -> InputError:
    if name not in auction.agents:
        return unknown("agent", name, list(agents)[:_MOST_HINTS])
    if isinstance(auction.agents[name], Agent):
        return InputError(f"the copies of {quoted(name)} differ, so name each, as in {quoted(name + ' #1')}")
    return InputError(f"agent {quoted(name)} has no `transitions`, so it has no table of states to decide from")


def _require_all(agents: Mapping[str, Agent], counts: Counts, step: int) -> None:
    if missing := [name for name, agent in agents.items() if name not in counts and _is_there(agent, step)]:
        more = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        raise InputError(f"there is no state for agent {quoted(missing[0])}{more}; a dispatcher must see every agent")


def _left(auction: Auction, stocks: Mapping[str, float] | None, step: int) -> Floats:
    names, given = consumable_names(auction.resources), as_amounts(stocks or {}, "stocks")
    for name in given:
        if name not in names:
            with located("stocks"):
                raise unknown("consumable", name, names)
    if step and (name_missing := next((name for name in names if name not in given), None)):
        raise InputError(f"after step 0 the dispatcher must know what is left of {quoted(name_missing)}", "stocks")
    return np.array([given.get(name, auction.resources[name].supply) for name in names], float)


def _is_there(agent: Agent, step: int) -> bool:
    return agent.arrives <= step and (agent.leaves is None or step < agent.leaves)


def _certain_start(agent: Agent) -> dict[str, int]:
    """Empty if the start is uncertain."""
    states = [state for state, chance in agent.mdp.start.items() if chance]
    return {states[0]: agent.count} if len(states) == 1 else {}


def _decision(agent: Agent, taken: dict[str, dict[str, int]]) -> Decision:
    if agent.count > 1:
        return taken
    return next((action for actions in taken.values() for action in actions), None)


# Agents that act alone


def _table_at(policy: object, step: int) -> PolicyTable:
    table = policy[step] if isinstance(policy, StepPolicy) and step < len(policy) else policy
    if not isinstance(table, Mapping):
        raise InputError("a policy is no table of states and actions", MISMATCH)
    return table


def _drawn(
    name: str, agent: Agent, table: PolicyTable, counts: Mapping[str, int], random: np.random.Generator
) -> dict[str, dict[str, int]]:
    """By state, what the agent's copies draw from their policy."""
    taken = {}
    for state, number in counts.items():
        if not number or state in agent.mdp.terminal:
            continue
        if not (row := table.get(state)):
            cause = f"its plan has no action in state {quoted(state)}, as it was not to get there"
            raise InputError(f"{cause}; solve again from the present states", f"agent {quoted(name)}")
        if len(row) == 1:
            taken[state] = dict.fromkeys(row, number)
            continue
        if min(row.values()) < 0 or not (total := sum(row.values())):
            raise InputError(f"the policy of {quoted(name)} has no probabilities in state {quoted(state)}", MISMATCH)
        drawn = random.multinomial(number, [chance / total for chance in row.values()]).tolist()
        taken[state] = {action: each for action, each in zip(row, drawn, strict=True) if each}
    return taken


# A dispatcher


def _settings(result: AuctionResult) -> DispatchSettings:
    with located(MISMATCH, "'dispatch'"):
        return DispatchSettings.read(result.dispatch)


def _dispatcher(coupled: CoupledMDP, result: AuctionResult) -> PriceDispatcher:
    fallbacks, settings = Fallbacks.of(coupled), _settings(result)
    with located(MISMATCH, "'dispatch'"):
        return settings.dispatcher(fallbacks)


def _dispatched(auction: Auction, result: AuctionResult, counts: Counts, step: int, left: Floats) -> Taken:
    coupled = CoupledMDP.of(auction, bundles_in(auction, result))
    if not (entries := _entries(coupled, counts)):
        return {}
    if _settings(result).exact:
        # Today's states may be ones that the scenario's start does not lead to, so the solve starts from them.
        present, own = _from_here(coupled, entries, step, left)
        with contextlib.suppress(TooManyStates):
            if policy := best_joint_policy(within_supply(present), lambda: None, _SPARE_WORK * MOST_WORK):
                return _taken(present, policy, own, step, left)
            raise InputError("from these states no dispatcher can be sure to keep the limits")
    return _taken(coupled, _dispatcher(coupled, result), entries, step, left)


def _from_here(coupled: CoupledMDP, entries: list[_Entry], step: int, left: Floats) -> tuple[CoupledMDP, list[_Entry]]:
    """The problem that starts in this step, and the entries in it.

    Like agents in one state are a class, so that ties fall as in the result's `now`. So is each class still to come.
    """
    classes, stages = coupled.classes, coupled.stages
    states, class_of = np.unique([entry.at for entry in entries], return_inverse=True)
    counts = np.zeros(len(states), np.intp)
    np.add.at(counts, class_of, [entry.number for entry in entries])
    later = np.flatnonzero(stages.arrives > step)
    blocks = np.append(stages.state_block[states], later)
    selected, start = stages.select(blocks), coupled.start[stages.states_of(blocks)]
    states += (selected.first_state[:-1] - stages.first_state[blocks])[: len(states)]
    start[: selected.first_state[len(states)]] = 0
    start[states] = 1
    own = AgentClasses(
        names=[coupled.agent_name(block) for block in blocks],
        class_of=np.arange(len(blocks)),
        agents=[classes.agents[block] for block in blocks],
        counts=np.append(counts, classes.counts[later]),
        model_of=classes.model_of[blocks],
    )
    selected = replace(selected, arrives=selected.arrives.clip(min=coupled.stage_number(step)))
    moved = [entry._replace(at=state) for entry, state in zip(entries, states[class_of].tolist(), strict=True)]
    return replace(coupled, classes=own, stages=selected, start=start, stocks=left), moved


def _taken(coupled: CoupledMDP, rule: StepRule, entries: list[_Entry], step: int, left: Floats) -> Taken:
    """Like agents in one state get the rule's actions in the order of the scenario."""
    in_state = np.zeros(coupled.stages.states, np.intp)
    np.add.at(in_state, [entry.at for entry in entries], [entry.number for entry in entries])
    granted = _granted(coupled, rule, in_state, step, left)
    taken: Taken = {entry.agent: {} for entry in entries}
    for entry in entries:
        if actions := _take(granted[entry.at], entry.number):
            taken[entry.agent][entry.state] = actions
    return taken


def _take(granted: Granted, wanted: int) -> dict[str, int]:
    """The first so many of the actions that are still to be handed out."""
    actions = {}
    for action, available in granted.items():
        if action is not None and (given := min(wanted, available)):
            actions[action] = given
            granted[action] -= given
            wanted -= given
    return actions


def _granted(coupled: CoupledMDP, rule: StepRule, in_state: Ints, step: int, left: Floats) -> dict[int, Granted]:
    """What the rule does with so many agents in each state, by state."""
    stages, columns = coupled.stages, coupled.columns
    present = coupled.present(step)[columns.block]
    singles = stages.first_state[columns.block[: columns.singles]]
    one_by_one = np.setdiff1d(np.flatnonzero(in_state), columns.counted)
    singles[present[: columns.singles]] = one_by_one.repeat(in_state[one_by_one])
    state, number = columns.arrange(singles[None], in_state[None, columns.counted])
    rank, number = rule(Situation(step, state, number * present, left[None]), np.random.default_rng(0))
    pairs, number = (rank * stages.states + state)[number > 0], number[number > 0]
    _check_choice(coupled, pairs, number, step, left)

    granted: dict[int, Granted] = {}
    for pair, agents in sorted(zip(pairs.tolist(), number.tolist(), strict=True), reverse=True):
        own, action = granted.setdefault(pair % stages.states, {}), coupled.action_of(pair)
        own[action] = own.get(action, 0) + agents
    return granted


def _entries(coupled: CoupledMDP, counts: Counts) -> list[_Entry]:
    classes, first_state = coupled.classes, coupled.stages.first_state.tolist()
    places: dict[int, dict[str, int]] = {}
    entries = []
    for name, block in zip(classes.names, classes.class_of.tolist(), strict=True):
        if block not in places:
            mdp = classes.agents[block].mdp
            places[block] = {state: at for at, state in enumerate(mdp.states + mdp.terminal, first_state[block])}
        entries += [_Entry(name, state, places[block][state], n) for state, n in counts.get(name, {}).items() if n]
    return entries


def _check_choice(coupled: CoupledMDP, pairs: Ints, number: Ints, step: int, left: Floats) -> None:
    """States that the plan could not reach are outside its guarantee."""
    stages = coupled.stages
    if (closed := stages.steps[coupled.stage_number(step)].reward[pairs] == -np.inf).any():
        state = int(pairs[closed][0] % stages.states)
        raise InputError(
            f"has no action in state {quoted(coupled.state_name(state))} that is sure to keep the limits",
            f"agent {quoted(coupled.agent_name(stages.state_block[state]))}",
        )
    use, limits = coupled.use[:, pairs] @ number, coupled.limits(step, left[None])[0]
    if (over := use > limits * SUPPLY_ROOM).any():
        at = int(over.argmax())
        raise InputError(
            f"in these states the agents that must be served take {use[at]:g} of {quoted(coupled.resources[at])}, "
            f"and there is only {limits[at]:g}"
        )
