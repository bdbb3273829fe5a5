"""The JSON Schema of scenario files, in draft 7, which editors know best.

After a change, renew the copy in the package: `distmech schema -o distmech/scenario.schema.json`.
"""

from __future__ import annotations

from distmech.auction.files.schema import AGENTS, AUCTION
from distmech.io.scenario import SCENARIO_FORMAT
from distmech.io.schema_parts import (
    AMOUNT,
    CHANCES,
    DEFINITIONS,
    DISCOUNT,
    EVENTS,
    FRACTION,
    HORIZON,
    NAME,
    NUMBER,
    PART,
    START,
    SWITCH,
    WORLD,
    Schema,
    agent_of,
    by_name,
    either,
    keys,
    list_of,
    one_word,
    ref,
    row,
    told,
)
from distmech.kinds import KINDS
from distmech.mdp.model import CRITERIA

_NAMES, _VECTOR = list_of(NAME), list_of(NUMBER)
_MATRIX = list_of(_VECTOR)
_CRITERION = told("The total reward, or the long-run average per step.", one_word(*CRITERIA))
_MEMBER = keys("start", "transitions", **WORLD, discount=DISCOUNT)
_NODE = keys("start", "transitions", **PART, actions=told("The agent's actions, in order.", _NAMES))
_OBSERVER = keys("actions", "observations", actions=_NAMES, observations=_NAMES)


def _agents(entry: Schema) -> Schema:
    return told("The agents, by name.", by_name(agent_of(entry)))


def _joint_rewards(reward: Schema) -> Schema:
    entry = keys("reward", "events", reward=reward, events=EVENTS)
    return told("Rewards that depend on what several agents do.", list_of(entry))


_CONSTRAINTS = keys("matrix", "values", matrix=_MATRIX, values=_VECTOR)
_SIDE = keys(
    "rewards",
    rewards=told("The linear reward of each variable.", _VECTOR),
    names=told("A name for each variable.", _NAMES),
    **dict.fromkeys(("equal", "at_most", "at_least"), _CONSTRAINTS),
)
_INFLUENCE = keys(
    *("cause", "agent", "state", "action", "next"),
    cause=EVENTS,
    agent=NAME,
    state=NAME,
    action=NAME,
    next=told("The probabilities that replace the pair's once the cause has happened.", CHANCES),
    same_step=told("Whether a cause in the same step counts.", SWITCH),
)
_LINE = row(NUMBER, NUMBER)
_CROWDING = keys(
    "state",
    "action",
    state=NAME,
    action=NAME,
    type=told("Limits the entry to one type of agent.", NAME),
    counts=told("The [state, action] or [type, state, action] counted.", list_of(row(NAME, NAME, NAME, optional=1))),
    times=told("Limits the entry to some steps, from 0.", list_of({"type": "integer", "minimum": 0})),
    reward=told(
        "Added for each agent, as a function of the count.",
        either(NUMBER, keys(linear=_LINE, steps=list_of(_LINE), max_of=list_of(_LINE))),
    ),
    next=told(
        "Replaces the pair's probabilities.", either(CHANCES, keys("steps", steps=list_of(row(AMOUNT, CHANCES))))
    ),
)
_TYPE = {"size": told("The number of agents.", AMOUNT), **WORLD}

_KINDS = {
    "auction": AUCTION,
    "graphical": keys(
        "discount",
        "agents",
        discount=DISCOUNT,
        objective=told("Whether each agent maximises its own reward, or all the sum.", one_word("own", "social")),
        agents=_agents(_NODE),
    ),
    "bilinear": keys(
        "x", "y", "coupling", x=_SIDE, y=_SIDE, coupling=told("A row for each x, and a column for each y.", _MATRIX)
    ),
    "decmdp": keys("agents", criterion=_CRITERION, agents=_agents(_MEMBER), joint_rewards=_joint_rewards(NUMBER)),
    "game": keys(
        payoffs=told("A matrix for each player, with a row for each action of the first.", row(_MATRIX, _MATRIX)),
        actions=told("Each player's actions, for `payoffs`.", by_name(_NAMES)),
        criterion=_CRITERION,
        agents=_agents(_MEMBER),
        joint_rewards=_joint_rewards(either(NUMBER, by_name(NUMBER))),
    ),
    "decpomdp": keys(
        *("states", "start", "agents", "transitions", "sensing", "rewards"),
        horizon=HORIZON,
        discount=DISCOUNT,
        states=_NAMES,
        start=START,
        agents=_agents(_OBSERVER),
        transitions=told("Rows [state, action, action, next, probability].", list_of(row(*[NAME] * 4, FRACTION))),
        sensing=told(
            "Rows [action, action, next, observation, observation, probability].", list_of(row(*[NAME] * 5, FRACTION))
        ),
        rewards=told("Rows [state, action, action, reward].", list_of(row(*[NAME] * 3, NUMBER))),
    ),
    "edicr": keys(
        "horizon",
        "agents",
        horizon=HORIZON,
        agents=_agents(_MEMBER),
        joint_rewards=_joint_rewards(NUMBER),
        influences=told("How some agents' actions change another's odds.", list_of(_INFLUENCE)),
    ),
    "population": keys(
        "horizon",
        horizon=HORIZON,
        discount=DISCOUNT,
        **_TYPE,
        types=told("Several types of agent, by name.", by_name(keys("size", "start", "transitions", **_TYPE))),
        crowding=told("How rewards and moves depend on counts of agents.", list_of(_CROWDING)),
    ),
}
_SHARED = {"auction": AGENTS, "graphical": (_NODE,), "decpomdp": (_OBSERVER,)}


def _in_any_case(word: str) -> Schema:
    letters = "".join(f"[{letter}{letter.upper()}]" for letter in word)
    return {"type": "string", "pattern": f"^{letters}$"}


def scenario_schema() -> Schema:
    """Keys and types. Names and sums are for `load` to check."""
    common = {
        "$schema": {"type": "string"},
        "format": told("The version of the file format.", {"enum": [SCENARIO_FORMAT, str(SCENARIO_FORMAT)]}),
        "kind": told("What the scenario describes.", either(one_word(*KINDS), *map(_in_any_case, KINDS))),
    }
    kinds = {}
    for kind, own in _KINDS.items():
        entries = [keys(**entry["properties"]) for entry in _SHARED.get(kind, (_MEMBER,))]
        models = {"models": told("Keys that agents share, by name.", by_name(either(*entries)))}
        kinds[kind] = own | {
            "properties": common | own["properties"] | (models if "agents" in own["properties"] else {})
        }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "distmech scenario",
        "type": "object",
        "required": ["format", "kind"],
        "properties": common,
        "allOf": [
            {"if": {"required": ["kind"], "properties": {"kind": _in_any_case(kind)}}, "then": ref(kind)}
            for kind in KINDS
        ],
        "definitions": DEFINITIONS | kinds,
    }
