"""The auction on real Ray."""

import pytest

from distmech import Cluster, solve
from distmech.domains import assignment, delivery
from distmech.runtime import Job, run
from tests.runtime.jobs import finish
from tests.runtime.nodes import several_nodes

SMALL = delivery(agents=4, grid=4, resources=5, seed=1)


@pytest.mark.parametrize(
    ("auction", "method"),
    [
        (delivery(), "decomposed"),
        (delivery(one_map=True, drift=0.2, seed=1), "decomposed"),
        (delivery(agents=12, resources=24, per_action=4, supply=0.25, capacity=0.4), "decomposed"),
        (assignment(agents=4, items=20), "decomposed"),
        (SMALL, "compact"),
        (SMALL, "central"),
        (SMALL, "flat"),
    ],
)
def test_workers_change_nothing_in_the_outcome(cluster, auction, method):
    alone, spread = solve(auction, method=method), solve(auction, method=method, cluster=cluster)
    assert (spread.agents, spread.value, spread.bound) == (alone.agents, alone.value, alone.bound)
    assert (spread.stats.nodes, spread.stats.lps_verified) == (alone.stats.nodes, alone.stats.lps_verified)
    assert (spread.truthful, spread.stats.workers, spread.stats.replies_rejected) == (True, 2, 0)
    assert spread.stats.messages > 0 == alone.stats.messages


def test_an_auction_runs_on_actors_spread_over_several_nodes():
    def node_id():
        import ray

        return ray.get_runtime_context().get_node_id()

    def where(pool, _):
        return {done.value for done in finish(pool, [Job(node_id, (), prefer=worker) for worker in range(pool.size)])}

    auction = delivery(seed=2)
    with several_nodes(cpus=(1, 1)) as nodes, Cluster(address=nodes.address) as cluster:
        assert run(where, cluster=cluster) == set(nodes.ids)
        result = solve(auction, cluster=cluster)
    assert (result.agents, result.stats.workers) == (solve(auction).agents, 2)
