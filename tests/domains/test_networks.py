import pytest

from distmech import InputError, TooLargeError, domains, solve


def rows(model):
    return {name: vars(part) for name, part in model.agents.items()}


@pytest.mark.parametrize("generator", [domains.tree, domains.chain, domains.acyclic])
def test_the_seed_decides_the_model(generator):
    assert rows(generator(seed=1)) == rows(generator(seed=1)) != rows(generator(seed=2))


def test_a_tree_has_one_parent_each():
    moving, paying = domains.tree(depth=3, branching=3), domains.tree(depth=3, branching=3, reward_edges=1)
    assert len(moving.agents) == 13
    assert (moving.transition_parents("agent13"), moving.reward_parents("agent13")) == (("agent4",), ())
    assert (paying.transition_parents("agent13"), paying.reward_parents("agent13")) == ((), ("agent4",))


def test_a_random_graph_keeps_to_its_ancestors():
    agents = solve(domains.acyclic(agents=40, parents=3, ancestors=4)).agents.values()
    assert max(len(outcome.depends_on) for outcome in agents) == 4
    assert {outcome.plans for outcome in agents} == {"alone"}


def test_the_first_station_stops_when_the_last_breaks():
    result = solve(domains.assembly(agents=3, one_way=True, repair=0, social=True), compare=True)
    policy, line = result.agents["station1"].policy, {"station1": "out", "station2": "out"}
    assert (policy(line | {"station3": "out"}), policy(line | {"station3": "broken"})) == ("assemble", "local")
    assert result.comparison.agents["station1"].policy({"station1": "out"}) == "local"


def test_a_product_takes_two_steps_at_each_station():
    result = solve(domains.assembly(agents=3, breakdown=0, local_reward=0, price=1, discount=0.5))
    assert result.value == pytest.approx(0.5**6 / (1 - 0.5))


def test_bad_settings_are_refused():
    with pytest.raises(TooLargeError, match="agents, and the limit"):
        domains.tree(depth=64, branching=1000)
    with pytest.raises(TooLargeError, match="rows"):
        domains.chain(states=1000, actions=100)
    with pytest.raises(InputError, match="below 1"):
        domains.assembly(discount=1)
