"""The auction on real Ray."""

import os

import pytest

from distmech import Auction, CallbackAgent, Cluster, Proposal, solve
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


def test_an_actor_that_really_dies_is_named_and_its_agents_move(cluster, tmp_path):
    died, auction = tmp_path / "died", delivery(agents=6, seed=1)

    def with_bystander(price):
        return Auction(auction.resources, {**auction.agents, "bystander": CallbackAgent(price, [*auction.resources])})

    def dying_once(prices, limits):
        if any(prices.values()) and not died.exists():
            died.touch()
            os._exit(1)
        return Proposal({}, 0)

    result = solve(with_bystander(dying_once), cluster=cluster)
    assert result.agents == solve(with_bystander(lambda prices, limits: Proposal({}, 0))).agents
    (fault,) = result.faults
    assert (fault.condition, fault.times, fault.actor in (0, 1)) == ("no reply", 1, True)
    assert fault.node == run(lambda pool, _: pool.node_of(0), cluster=cluster) != "unknown"
    assert {"bystander"} < set(fault.agents) < set(result.agents)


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
