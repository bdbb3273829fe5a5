import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from distmech.auction.agents.held.nodes import Cells, split, splitting_order, whole
from distmech.auction.agents.held.tabular import stack_bids
from distmech.auction.goods import Goods
from tests.auction.oracle import bundle_values, random_auction


@given(seed=st.integers(0, 10**6), depth=st.integers(1, 4))
def test_every_bundle_stays_in_exactly_one_cell_whose_bound_holds(seed, depth):
    auction = random_auction(seed, most_agents=1)
    goods, (agent,) = Goods.of(auction.resources, auction.agents.values()), auction.agents.values()
    bids, prices = stack_bids([agent], goods), np.random.default_rng(seed).random(len(goods.names))
    cells, bound, leaves, bounds = whole(bids), np.zeros(1), [], []
    for _ in range(depth):
        if not len(cells):
            break
        _, worth = bids.solve(cells.agent, cells.allowed(bids), bids.free_policies(cells.agent))
        parts = split(bids, cells, splitting_order(bids, cells, worth.use, prices))
        leaves.append(parts.exact)
        bounds.append(worth.bound[parts.source])
        cells, bound = parts.children, worth.bound[parts.parent]
    cells, bound = Cells.join([*leaves, cells]), np.concatenate([*bounds, bound])
    for amounts, value in bundle_values(auction, agent).items():
        bundle = np.array(amounts) / goods.unit
        if (bundle <= goods.supply).all():
            opened = bids.opened(np.zeros(1, np.intp), bundle[None])
            (inside,) = np.flatnonzero((cells.held <= bundle).all(axis=1) & ~(cells.banned & opened).any(axis=1))
            assert value <= bound[inside] + 1e-9
