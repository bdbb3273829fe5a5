"""The auctioneer's check that an agent's reply leaves out no bundle."""

from dataclasses import replace

import numpy as np
import pytest

from distmech.auction.agents.held.hosted import UNKNOWN, HostedBids, PricingReply, PricingRequest, search_nodes
from distmech.auction.agents.held.nodes import PricingNodes, whole
from distmech.auction.agents.held.tabular import stack_bids
from distmech.auction.agents.held.tree_oracle import check_reply
from distmech.auction.decisions import PriceLists
from distmech.domains import delivery
from distmech.optimize.certificate import Condition, Rejected
from tests.auction.oracle import linking_of

AUCTION = delivery(agents=2, seed=4)
BIDS = stack_bids(list(AUCTION.agents.values()), linking_of(AUCTION))
BOTH = np.arange(2)
REQUEST = PricingRequest(
    nodes=whole(BIDS),
    warm=BIDS.free_policies(BOTH),
    handles=np.full(2, UNKNOWN),
    bound=np.full(2, np.inf),
    agents=BOTH,
    prices=PriceLists(np.full((1, 10), 40.0)),
    threshold=np.zeros((2, 1)),
    enumerating=False,
    width=4,
    waves=3,
)


def actor_with(*arrivals):
    hosted = HostedBids()
    for agents in arrivals:
        hosted.admit(agents, (agents, BIDS.select(agents)))
    return hosted


HONEST = search_nodes(actor_with(BOTH), REQUEST)


def solved(origin, nodes):
    """A reply whose every pair is truly optimal for its node."""
    plans, _ = BIDS.solve(nodes.agent, nodes.allowed(BIDS), BIDS.free_policies(nodes.agent))
    return PricingReply(np.array(origin), nodes, plans)


def narrowed():
    banned = HONEST.nodes.banned.copy()
    banned[-1, 1:] = True
    return solved(HONEST.origin, replace(HONEST.nodes, banned=banned))


def test_an_honest_reply_passes():
    verified = check_reply(BIDS, REQUEST.nodes, REQUEST, HONEST)
    assert verified.still_open.any()
    assert len(verified.bound) == len(HONEST.nodes) > 4


@pytest.mark.parametrize(
    "reply",
    [
        pytest.param(narrowed(), id="a node is narrower than the branch that it closes"),
        pytest.param(solved([0], whole(BIDS)[:1]), id="an agent does not answer"),
        pytest.param(solved([0, 1, 1], whole(BIDS)[np.array([0, 1, 1])]), id="a node is solved twice"),
        pytest.param(solved([1, 0], whole(BIDS)), id="two agents' answers are swapped"),
        pytest.param(solved([0, 1, 999], HONEST.nodes[:3]), id="a node comes from nowhere"),
        pytest.param(
            solved([0, 1], PricingNodes(BOTH, np.eye(2, 10), whole(BIDS).banned)), id="a resource is presumed"
        ),
    ],
)
def test_a_skipped_branch_is_rejected(reply):
    with pytest.raises(Rejected) as caught:
        check_reply(BIDS, REQUEST.nodes, REQUEST, reply)
    assert caught.value.condition is Condition.COVERAGE


@pytest.mark.parametrize(
    "reply",
    [
        None,
        replace(HONEST, origin=list(HONEST.origin)),
        replace(HONEST, plans="trust me"),
        replace(HONEST, first_handle=-5),
        replace(HONEST, nodes=replace(HONEST.nodes, agent=HONEST.nodes.agent + 2)),
        replace(HONEST, nodes=replace(HONEST.nodes, held=HONEST.nodes.held * np.nan)),
    ],
)
def test_garbage_is_rejected(reply):
    with pytest.raises(Rejected) as caught:
        check_reply(BIDS, REQUEST.nodes, REQUEST, reply)
    assert caught.value.condition is Condition.SHAPE


def test_an_actor_answers_alike_for_nodes_that_it_kept_and_for_nodes_that_it_is_sent():
    keeper = actor_with(BOTH)
    first = search_nodes(keeper, replace(REQUEST, waves=1))
    checked = check_reply(BIDS, REQUEST.nodes, REQUEST, first)
    children, parent = checked.parts.children, checked.parts.parent
    warm = np.concatenate([np.split(first.plans.policy, 2)[each] for each in parent])
    again = replace(REQUEST, bound=checked.bound[parent])
    kept = replace(again, nodes=children[:0], warm=warm[:0], handles=first.first_handle + np.arange(len(children)))
    sent = replace(again, nodes=children, warm=warm, handles=np.full(len(children), UNKNOWN))
    one, other = search_nodes(keeper, kept), search_nodes(actor_with(BOTH[1:], BOTH[:1]), sent)
    assert len(check_reply(BIDS, children, kept, one).bound) > 2
    assert np.array_equal(one.origin, other.origin)
    assert np.array_equal(one.plans.values, other.plans.values)
