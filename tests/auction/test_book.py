"""The auctioneer's check that an agent's findings leave out no bundle."""

from dataclasses import replace

import numpy as np
import pytest

from distmech.auction.agents.held.nodes import Cells, whole
from distmech.auction.agents.held.oracle import check_findings
from distmech.auction.agents.held.pricer import explore
from distmech.auction.agents.held.tabular import stack_bids
from distmech.auction.goods import Goods
from distmech.auction.messages import Effort, Enquiry, Findings
from distmech.auction.terms import Terms
from distmech.domains import delivery
from distmech.optimize.certificate import Condition, Rejected

AUCTION = delivery(agents=2, seed=4)
BIDS = stack_bids(list(AUCTION.agents.values()), Goods.of(AUCTION.resources, AUCTION.agents.values()))
BOTH = np.arange(2)
ENQUIRY = Enquiry(
    whole(BIDS),
    BIDS.free_policies(BOTH),
    np.full(2, np.inf),
    BOTH,
    Terms(np.full((1, 10), 40.0)),
    np.zeros((2, 1)),
    False,
    Effort(4, 3),
)
HONEST = explore(BIDS, ENQUIRY)


def solved(origin, cells):
    """Findings whose every pair is truly optimal for its cell."""
    plans, _ = BIDS.solve(cells.agent, cells.allowed(BIDS), BIDS.free_policies(cells.agent))
    return Findings(np.array(origin), cells, plans)


def narrowed():
    banned = HONEST.cells.banned.copy()
    banned[-1, 1:] = True
    return solved(HONEST.origin, replace(HONEST.cells, banned=banned))


def test_honest_findings_pass():
    verified = check_findings(BIDS, ENQUIRY, HONEST)
    assert verified.still_open.any()
    assert len(verified.bound) == len(HONEST.cells) > 4


@pytest.mark.parametrize(
    "findings",
    [
        pytest.param(narrowed(), id="a cell is narrower than the branch that it closes"),
        pytest.param(solved([0], whole(BIDS)[:1]), id="an agent does not answer"),
        pytest.param(solved([0, 1, 1], whole(BIDS)[np.array([0, 1, 1])]), id="a cell is solved twice"),
        pytest.param(solved([1, 0], whole(BIDS)), id="two agents' answers are swapped"),
        pytest.param(solved([0, 1, 999], HONEST.cells[:3]), id="a cell comes from nowhere"),
        pytest.param(solved([0, 1], Cells(BOTH, np.eye(2, 10), whole(BIDS).banned)), id="a resource is presumed"),
    ],
)
def test_a_skipped_branch_is_rejected(findings):
    with pytest.raises(Rejected) as caught:
        check_findings(BIDS, ENQUIRY, findings)
    assert caught.value.condition is Condition.COVERAGE


@pytest.mark.parametrize(
    "findings",
    [
        None,
        replace(HONEST, origin=list(HONEST.origin)),
        replace(HONEST, plans="trust me"),
        replace(HONEST, cells=replace(HONEST.cells, agent=HONEST.cells.agent + 2)),
        replace(HONEST, cells=replace(HONEST.cells, held=HONEST.cells.held * np.nan)),
    ],
)
def test_garbage_is_rejected(findings):
    with pytest.raises(Rejected) as caught:
        check_findings(BIDS, ENQUIRY, findings)
    assert caught.value.condition is Condition.SHAPE
