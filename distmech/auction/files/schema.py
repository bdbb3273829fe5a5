"""The JSON Schema of an auction's keys."""

from __future__ import annotations

from distmech.auction.agents.kinds import AGENT_KINDS, kind_named
from distmech.auction.model import SHARINGS
from distmech.io.schema import (
    AMOUNT,
    AMOUNTS,
    FRACTION,
    HORIZON,
    NAME,
    SWITCH,
    TABLE,
    agent_of,
    by_name,
    either,
    keys,
    list_of,
    one_word,
    row,
    told,
    with_formulas,
)

_RESOURCE = keys(
    "supply",
    supply=told("Units for sale. A per-step resource may have a list by step.", either(AMOUNT, list_of(AMOUNT))),
    costs=told("How much of each of its holder's capacities one unit takes.", AMOUNTS),
    consumable=told("Whether it is used up, rather than held.", SWITCH),
    lots=told("The amounts of a consumable, of which an agent gets one or none.", list_of(AMOUNT)),
    reserve=told("What each unit is worth to the seller, who sells none for less.", AMOUNT),
    per_step=told("Whether the supply is there afresh in each step.", SWITCH),
    risk=told("The most probability that a run overruns a limit that holds on average.", FRACTION),
)
_USES = list_of(row(NAME, NAME))
_RULE = keys(
    at_most_one=told("Pairs [agent, action], of which no two are used.", _USES),
    requires=told("The first [agent, action] is used only if all the others are.", _USES),
    any_of=told("One holds, of [agent, action] and [not, agent, action].", list_of(row(NAME, NAME, NAME, optional=1))),
    times=told("The expected executions that count as using an action.", AMOUNT),
)

_WITH_FORMULAS = with_formulas(kind_named("tabular").files().schema) | {
    "required": ["start", "transitions", "parameters"]
}
AGENTS = (*(kind_named(name).files().schema for name, key in AGENT_KINDS.items() if key), _WITH_FORMULAS)
AUCTION = keys(
    "agents",
    horizon=HORIZON,
    minimize=told("Whether the agents' amounts are costs.", SWITCH),
    sharing=told("How per-step resources go out.", one_word(*SHARINGS)),
    resources=told("What is for sale, by name, or a table.", either(by_name(_RESOURCE), TABLE)),
    agents=told(
        "The bidders, by name, or a table with a row for each.", either(by_name(either(*map(agent_of, AGENTS))), TABLE)
    ),
    rules=told("Logical rules on which actions the agents use.", list_of(_RULE)),
)
