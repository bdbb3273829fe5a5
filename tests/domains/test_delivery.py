from collections import Counter

import pytest

from distmech.core.errors import InputError, TooLargeError
from distmech.domains import delivery


def tasks(agent):
    return [row for row in agent.mdp.transitions if row[1].startswith("task")]


def move(agent, cell, heading):
    return {row[2]: row[3] for row in agent.mdp.transitions if row[:2] == (cell, heading)}


def test_the_defaults_follow_the_thesis():
    auction = delivery()
    assert [(each.supply, each.costs) for each in auction.resources.values()] == [
        (12, {"size": size}) for size in range(1, 11)
    ]
    needs = {}
    for index, agent in enumerate(auction.agents.values()):
        assert (len(agent.mdp.states), agent.mdp.discount, agent.mdp.idle) == (25, 0.95, 0)
        assert agent.capacity == {"size": 27.5}
        assert {row[4] for row in agent.mdp.transitions if row[1] == "east"} == {-1 - 9 * index / 24}
        assert len({row[0] for row in tasks(agent)}) <= 5
        assert all(row[3:] == (1, 10 * int(row[1].removeprefix("task"))) for row in tasks(agent))
        assert set(agent.needs) == {row[1] for row in tasks(agent)}
        for task, amounts in agent.needs.items():
            assert list(amounts.values()) == [1, 1]
            assert needs.setdefault(task, amounts) == amounts


def test_later_tasks_apply_at_fewer_locations():
    (agent,) = delivery(agents=1, grid=40, resources=3, locations=1).agents.values()
    counts = Counter(row[1] for row in tasks(agent))
    assert [counts[f"task{number}"] / 1600 for number in (1, 2, 3)] == pytest.approx([0.5, 0.3, 0.1], abs=0.04)


def test_moves_fail_drift_and_stop_at_walls():
    plain = delivery(agents=1).agents["agent1"]
    assert move(plain, "r1c1", "south") == {"r2c1": 0.8, "r1c1": 0.2}
    assert move(plain, "r0c1", "north") == {"r0c1": 1}
    sliding = delivery(agents=1, drift=0.2).agents["agent1"]
    assert move(sliding, "r1c1", "east") == {"r1c2": 0.8, "r0c1": 0.1, "r2c1": 0.1}
    assert move(sliding, "r0c0", "west") == {"r1c0": 0.1, "r0c0": 0.9}


def test_one_map_is_shared_and_otherwise_each_has_its_own():
    def maps(**options):
        return {tuple(tasks(agent)) for agent in delivery(agents=6, **options).agents.values()}

    assert len(maps(one_map=True)) == 1
    assert len(maps()) == 6
    assert maps(seed=3) == maps(seed=3) != maps(seed=4)


@pytest.mark.parametrize(("agents", "level", "units"), [(3, 0, 0), (3, 0.01, 1), (3, 0.9, 2), (100, 0.29, 29)])
def test_supply_rounds_down_but_not_to_nothing(agents, level, units):
    auction = delivery(agents=agents, grid=1, resources=1, per_action=1, supply=level)
    assert auction.resources["resource1"].supply == units


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"agents": 0}, "agents must be at least 1"),
        ({"grid": 2.5}, "grid must be a whole number"),
        ({"one_map": "no"}, "one_map must be True or False"),
        ({"supply": float("nan")}, "supply must be a finite number"),
        ({"locations": 2}, "locations must be at most 1"),
        ({"per_action": 11}, "must not be above resources"),
        ({"discount": 1}, "below 1"),
        ({"drift": 0.3}, "must sum to at most 1"),
        ({"min_move_cost": 11}, "must not be above max_move_cost"),
    ],
)
def test_bad_parameters_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        delivery(**options)


def test_a_model_that_cannot_fit_is_refused():
    with pytest.raises(TooLargeError, match="the limit is 20,000,000"):
        delivery(grid=100_000)
