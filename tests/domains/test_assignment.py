import pytest

from distmech.core.errors import InputError, TooLargeError
from distmech.domains import assignment


def test_each_agent_walks_past_the_items_with_room_for_its_share():
    auction = assignment(agents=4, items=30)
    assert [resource.supply for resource in auction.resources.values()] == [1] * 30
    for agent in auction.agents.values():
        ((room, limit),) = agent.capacity.items()
        sizes = [resource.costs[room] for resource in auction.resources.values()]
        assert set(sizes) <= set(range(5, 26))
        assert limit == pytest.approx(0.8 * sum(sizes) / 4)
        assert (agent.mdp.discount, len(agent.mdp.states), agent.mdp.terminal) == (1, 30, ("end",))
        assert [item for amounts in agent.needs.values() for item in amounts] == list(auction.resources)
        for _, action, _, _, profit in agent.mdp.transitions:
            assert profit in (range(15, 26) if action in agent.needs else [0])


def test_the_seed_decides_the_problem():
    first, again, other = (assignment(agents=2, items=9, seed=seed).resources for seed in (1, 1, 2))
    assert first == again != other


def test_bad_parameters_are_refused():
    with pytest.raises(InputError, match="min_size"):
        assignment(min_size=30)
    with pytest.raises(TooLargeError, match="the limit is"):
        assignment(agents=100_000, items=100_000)
