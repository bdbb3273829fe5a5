"""The generators with limits in each step are seeded, and each of their limits binds."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from distmech import InputError, domains, load, save

SMALL = {"maintenance": {"agents": 20}, "outreach": {"agents": 20, "weeks": 10}, "bookings": {}}


def prices_by_step(auction):
    """The duals of the limits in one LP over the flows of all agents and steps, built from the rows as written."""
    sign, horizon = (1 if auction.minimize else -1), auction.horizon
    balance, column, costs, flows, uses, starts = {}, {}, {}, [], [], {}
    for name, agent in auction.agents.items():
        mdp, leaves = agent.mdp, agent.leaves or horizon
        starts |= {(name, agent.arrives, state): chance for state, chance in mdp.start.items()}
        for step in range(agent.arrives, leaves):
            for state, action, target, chance, amount in mdp.transitions:
                if (key := (name, step, state, action)) not in column:
                    column[key] = len(column)
                    flows.append((balance.setdefault(key[:3], len(balance)), column[key], 1))
                    for resource, need in agent.needs.get(action, {}).items():
                        uses.append((list(auction.resources).index(resource) * horizon + step, column[key], need))
                ends = step + 1 == leaves or target in mdp.terminal
                if not ends:
                    flows.append((balance.setdefault((name, step + 1, target), len(balance)), column[key], -chance))
                amount += ends * mdp.discount * agent.final.get(target, 0)
                costs[key] = costs.get(key, 0) + sign * chance * amount * mdp.discount**step
    supply = np.concatenate([np.broadcast_to(each.supply, horizon) for each in auction.resources.values()])

    def matrix(entries, rows):
        row, at, amount = zip(*entries, strict=True)
        return sp.coo_array((amount, (row, at)), (rows, len(column)))

    begun = [starts.get(key, 0) for key in balance]
    solved = linprog(list(costs.values()), matrix(uses, len(supply)), supply, matrix(flows, len(balance)), begun)
    return -solved.ineqlin.marginals.reshape(-1, horizon)


@pytest.mark.parametrize("name", SMALL)
def test_the_seed_decides_the_file(name, tmp_path):
    paths = [tmp_path / f"{number}.json" for number in range(3)]
    for path, seed in zip(paths, (1, 1, 2), strict=True):
        save(getattr(domains, name)(**SMALL[name], seed=seed), path)
    assert paths[0].read_text() == paths[1].read_text() != paths[2].read_text()
    assert any(each.per_step for each in load(paths[0]).resources.values())


@pytest.mark.parametrize("name", SMALL)
def test_each_limit_has_a_price_in_many_steps(name):
    prices = prices_by_step(getattr(domains, name)(**SMALL[name]))
    assert ((prices > 1e-6).mean(axis=1) >= 1 / 3).all()


@pytest.mark.parametrize("generator", [domains.maintenance, domains.outreach])
def test_agents_share_models_and_the_supply_follows_their_count(generator):
    few, many = (generator(agents=60, models=3, count=count) for count in (1, 1000))
    assert len({tuple(agent.mdp.transitions) for agent in many.agents.values()}) == 3
    assert len({tuple(agent.mdp.start) for agent in many.agents.values()}) > 1
    for name, resource in few.resources.items():
        assert np.asarray(many.resources[name].supply) == pytest.approx(1000 * np.asarray(resource.supply), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("maintenance", {"agents": 2, "models": 3}, r"models \(3\) must not be above agents \(2\)"),
        ("outreach", {"average": True, "weeks": 4}, r"weeks \(4\) must be 0"),
        ("outreach", {"discount": 1}, "discount must be below 1"),
        ("bookings", {"days": 2}, r"stages \(3\) must not be above days \(2\)"),
    ],
)
def test_a_shape_that_cannot_be_is_refused(name, arguments, message):
    with pytest.raises(InputError, match=message):
        getattr(domains, name)(**arguments)
