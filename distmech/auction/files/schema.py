"""The JSON Schema of an auction's keys."""

from __future__ import annotations

from distmech.auction.agents.factored.keys import BASES
from distmech.auction.agents.factored.model import ALPS, POLICIES
from distmech.auction.agents.models import ACCOUNTINGS, MOST_MOMENTS, RISK_METHODS
from distmech.io.schema import (
    AMOUNT,
    AMOUNTS,
    CHANCES,
    CONDITION,
    COUNT,
    DISCOUNT,
    NAME,
    NUMBER,
    PART,
    SWITCH,
    TABLE,
    WORLD,
    agent_of,
    by_name,
    either,
    keys,
    list_of,
    one_word,
    row,
    told,
)
from distmech.mdp.model import CRITERIA

_RESOURCE = keys(
    "supply",
    supply=told("Units for sale.", AMOUNT),
    costs=told("How much of each of its holder's capacities one unit takes.", AMOUNTS),
    consumable=told("Whether it is used up, rather than held.", SWITCH),
    lots=told("The amounts of a consumable, of which an agent gets one or none.", list_of(AMOUNT)),
)
_NEEDS = told("{action: {resource: amount}} that must be held, or a table.", either(by_name(AMOUNTS), TABLE))
_CAPACITY = told("The agent's own limits. One that is not listed is unlimited.", AMOUNTS)
_USE = by_name(by_name(either(NUMBER, by_name(NUMBER))))
_CONSUMES = "{action: {resource: amount}} used up at each execution, or a table."
_STREAM = keys("discount", discount=DISCOUNT, rewards=list_of(row(NAME, NAME, NUMBER)), consumes=_USE)
_FUNCTION = list_of(row(NUMBER, CONDITION, optional=1))

_PLANNER = keys(
    "start",
    "transitions",
    **WORLD,
    discount=DISCOUNT,
    criterion=told("The total reward, or the long-run average per step.", one_word(*CRITERIA)),
    needs=_NEEDS,
    capacity=_CAPACITY,
    consumes=told(_CONSUMES, either(_USE, TABLE)),
    deterministic=told("Forbids a randomised policy.", SWITCH),
    streams=told("Further rewards and use, under other discounts.", list_of(_STREAM)),
    risk=told("For each capacity, the most probability of overrunning it.", CHANCES),
    accounting=told("How use is summed for `risk`.", one_word(*ACCOUNTINGS)),
    risk_method=told("How `risk` is planned for.", one_word(*RISK_METHODS)),
    moments=told("How many moments the moment method follows.", COUNT | {"maximum": MOST_MOMENTS}),
    utility=told("Points [total reward, utility] of the function to maximise.", list_of(row(NUMBER, NUMBER))),
    target=told("Maximise the chance that the total reward reaches this.", either(NUMBER, {"type": "null"})),
)
_BIDDER = keys(
    "bids",
    bids=told("Offers, of which one may win.", list_of(keys("bundle", "value", bundle=AMOUNTS, value=NUMBER))),
    capacity=_CAPACITY,
)
_FACTORED = keys(
    "features",
    "actions",
    "discount",
    features=told(
        "The parts of the state, which move under one action.", by_name(keys("start", "transitions", **PART))
    ),
    actions=told("The agent's actions.", list_of(NAME)),
    discount=DISCOUNT,
    needs=_NEEDS,
    capacity=_CAPACITY,
    consumes=told(_CONSUMES, either(by_name(by_name(either(NUMBER, _FUNCTION))), TABLE)),
    basis=told(
        "The functions whose weighted sum approximates the value.",
        either(one_word(*BASES), list_of(either(NAME, list_of(NAME), CONDITION, _FUNCTION))),
    ),
    alp=told("The approximate linear program.", one_word(*ALPS)),
    policy=told("How the policy is drawn from its solution.", one_word(*POLICIES)),
)
_USES = list_of(row(NAME, NAME))
_RULE = keys(
    at_most_one=told("Pairs [agent, action], of which no two are used.", _USES),
    requires=told("The first [agent, action] is used only if all the others are.", _USES),
    any_of=told("One holds, of [agent, action] and [not, agent, action].", list_of(row(NAME, NAME, NAME, optional=1))),
    times=told("The expected executions that count as using an action.", AMOUNT),
)

AGENTS = _PLANNER, _BIDDER, _FACTORED
AUCTION = keys(
    "agents",
    resources=told("What is for sale, by name, or a table.", either(by_name(_RESOURCE), TABLE)),
    agents=told("The bidders, by name.", by_name(either(*map(agent_of, AGENTS)))),
    rules=told("Logical rules on which actions the agents use.", list_of(_RULE)),
)
