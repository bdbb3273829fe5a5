import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from distmech.auction.agents.held.nodes import PricingNodes, split, splitting_order, whole
from distmech.auction.agents.held.tabular import stack_bids
from tests.auction.oracle import bundle_values, linking_of, random_auction


@given(seed=st.integers(0, 10**6), depth=st.integers(1, 4))
def test_every_bundle_stays_in_exactly_one_cell_whose_bound_holds(seed, depth):
    auction = random_auction(seed, most_agents=1)
    linking, (agent,) = linking_of(auction), auction.agents.values()
    bids, prices = stack_bids([agent], linking), np.random.default_rng(seed).random(len(linking.names))
    nodes, bound, leaves, bounds = whole(bids), np.zeros(1), [], []
    for _ in range(depth):
        if not len(nodes):
            break
        _, worth = bids.solve(nodes.agent, nodes.allowed(bids), bids.free_policies(nodes.agent))
        parts = split(bids, nodes, splitting_order(bids, nodes, worth.use, prices))
        leaves.append(parts.exact)
        bounds.append(worth.bound[parts.source])
        nodes, bound = parts.children, worth.bound[parts.parent]
    nodes, bound = PricingNodes.join([*leaves, nodes]), np.concatenate([*bounds, bound])
    for amounts, value in bundle_values(auction, agent).items():
        bundle = np.array(amounts) / linking.unit
        if (bundle <= linking.supply).all():
            opened = bids.opened(np.zeros(1, np.intp), bundle[None])
            (inside,) = np.flatnonzero((nodes.held <= bundle).all(axis=1) & ~(nodes.banned & opened).any(axis=1))
            assert value <= bound[inside] + 1e-9
