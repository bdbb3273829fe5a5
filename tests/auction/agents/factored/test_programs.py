"""The ALPs against the same programs with every state listed."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import distmech
from distmech.auction.agents.factored.composite import composite_alp
from distmech.auction.agents.factored.dual import dual_alp
from distmech.auction.agents.factored.junction import junction_tree
from distmech.auction.agents.factored.policies import ActionLimits, greedy_policy, marginal_policy
from distmech.auction.agents.factored.process import Process
from distmech.core.errors import TooLargeError
from distmech.optimize.highs import Simplex
from distmech.optimize.program import PrimalDual
from tests.auction.agents.factored.models import all_states, holds, label, random_agent, start_of, step


def optimum(alp, allowed=None):
    upper = alp.program.upper if allowed is None else np.where(alp.open(allowed), np.inf, 0)
    answer = Simplex(alp.program.within(alp.program.lower, upper), precise=True).solve()
    assert isinstance(answer, PrimalDual)
    return alp.program.objective @ answer.primal, answer.primal


def indicators(agent, groups):
    conditions = [{}] + [
        dict(zip(group, setting, strict=True))
        for group in groups
        for setting in itertools.product(*(agent.features[name].states for name in group))
    ]
    return [[(1, condition)] for condition in conditions]


def listed_alp(agent, functions, actions):
    """(7.4), with a row for each state and action."""
    states = all_states(agent)
    h = {label(s): np.array([sum(n for n, when in rows if holds(when, s)) for rows in functions]) for s in states}
    steps = [(s, moved) for s in states for action in actions if (moved := step(agent, s, action))]
    flows = [h[label(s)] - agent.discount * sum(p * h[to] for to, p in moves.items()) for s, (moves, _) in steps]
    start = sum(start_of(agent, s) * h[label(s)] for s in states)
    return linprog(start, -np.array(flows), [-reward for _, (_, reward) in steps], bounds=(None, None)).fun


@pytest.mark.parametrize("seed", range(12))
def test_the_dual_the_printed_and_the_primal_form_have_the_listed_optimum(seed):
    agent = random_agent(seed, features=5)
    names, allowed = list(agent.features), np.array([True, seed % 2 == 0, seed % 3 > 0, True])
    summed = [(2, {"f0": "s0"}), (-1, {"f3": "s0", "f4": "s0"})]
    basis, functions = [
        ("singles", indicators(agent, [[name] for name in names])),
        ("all_pairs", indicators(agent, itertools.combinations(names, 2))),
        (
            [["f1", "f0"], ["f1", "f2"], "f4", {"f3": "s0"}, summed],
            [*indicators(agent, [["f0", "f1"], ["f1", "f2"], ["f4"]]), [(1, {"f3": "s0"})], summed],
        ),
        ([], indicators(agent, [])),
    ][seed % 4]
    process = Process(replace(agent, basis=basis))
    expected = pytest.approx(listed_alp(agent, functions, list(itertools.compress(agent.actions, allowed))), abs=1e-6)
    alp = dual_alp(process)
    assert optimum(alp, allowed)[0] == expected
    assert optimum(dual_alp(process, sharing=False), allowed)[0] == expected
    assert alp.weights(allowed, np.zeros(0), process.start) @ alp.basis.expected(process.start) == expected


@pytest.mark.parametrize("seed", range(6))
def test_the_marginals_are_those_of_one_occupancy_whose_shares_are_the_policy(seed):
    (agent,) = distmech.domains.sysadmin(agents=1, machines=6, seed=seed).agents.values()
    process = Process(agent := agent if seed % 2 else random_agent(seed, features=6))
    value, plan = optimum(alp := dual_alp(process))
    policy = marginal_policy(alp, ActionLimits(process, process.free | True, np.zeros(0)), plan)
    numbers = np.array(list(itertools.product(*map(range, process.sizes)))).T
    occupancy, earned = np.exp(policy._scores(numbers)).T * alp.steps, 0.0
    for state, row in zip(all_states(agent), occupancy, strict=True):
        shares = {action: mass / row.sum() for action, mass in zip(policy.actions, row, strict=True) if mass}
        earned += row.sum() * sum(share * step(agent, state, action)[1] for action, share in shares.items())
        assert not shares or policy(state) == pytest.approx(shares)
    assert (occupancy.sum(), earned) == pytest.approx((alp.steps, value))


@pytest.mark.parametrize("seed", range(4))
def test_the_greedy_policy_looks_one_step_ahead(seed):
    process = Process(agent := random_agent(seed, basis=[{"f0": "s0"}, {"f1": "s0", "f2": "s0"}]))
    policy = greedy_policy(
        dual_alp(process).factors, ActionLimits(process, process.free | True, np.zeros(0)), np.array([3, 7, -5])
    )
    worth = {label(s): 7 * (s["f0"] == "s0") - 5 * (s["f1"] == s["f2"] == "s0") for s in all_states(agent)}
    for state in all_states(agent):
        steps = {action: moved for action in agent.actions if (moved := step(agent, state, action))}
        ahead = {
            a: r + agent.discount * sum(p * worth[to] for to, p in moves.items()) for a, (moves, r) in steps.items()
        }
        (action,) = policy(state)
        assert ahead[action] == pytest.approx(max(ahead.values()))


@pytest.mark.parametrize("seed", range(6))
def test_the_composite_is_widened_to_be_feasible_and_comes_close_below_the_dual(seed):
    process = Process(random_agent(seed, features=6))
    composite, dual = composite_alp(process), dual_alp(process)
    for allowed in process.free, None:
        below, above = optimum(composite, allowed)[0], optimum(dual, allowed)[0]
        assert above - 0.02 * abs(above) <= below <= above + 1e-7


def test_sharing_makes_a_ring_linear_in_its_machines():
    rings = [distmech.domains.sysadmin(agents=1, machines=machines).agents["admin1"] for machines in (20, 40, 60)]
    columns = [len(dual_alp(Process(ring)).action) for ring in rings]
    assert columns[2] - columns[1] == columns[1] - columns[0]


def test_a_junction_tree_covers_every_scope_and_keeps_each_feature_connected():
    random = np.random.default_rng(0)
    for _ in range(40):
        scopes = [tuple(sorted(random.choice(12, random.integers(1, 4), replace=False).tolist())) for _ in range(10)]
        tree = junction_tree(scopes, [2] * 12)
        assert all(any(set(scope) <= set(cluster) for cluster in tree.clusters) for scope in scopes)
        for feature in range(12):
            holders = {at for at, cluster in enumerate(tree.clusters) if feature in cluster}
            assert sum(tree.parent[at] not in holders for at in holders) == 1
    assert junction_tree([(at, at + 1) for at in range(29)] + [(0, 29)], [2] * 30).width == 2


def test_a_wide_model_is_refused_with_its_width_and_solved_by_the_way_out():
    auction = distmech.domains.sysadmin(agents=1, machines=50)
    with pytest.raises(TooLargeError, match=r"agent 'a': the induced width is 49 .*`alp: composite`"):
        distmech.solve(replace(auction, agents={"a": replace(auction.agents["admin1"], basis="all_pairs")}))
    parts = {
        f"f{n}": distmech.Part(
            [("on", "*", "on", 1, 0), ("off", "*", "off", 1, 0), ("off", "flip", "on", 1, 0)],
            start="off",
            rewards=[("on", 1, {f"f{other}": "on"}) for other in range(n)],
        )
        for n in range(20)
    }
    agent = distmech.FactoredAgent(parts, actions=["wait", "flip"], discount=0.5)
    with pytest.raises(TooLargeError, match="induced width is 19"):
        distmech.solve(distmech.Auction({}, {"a": agent}))
    result = distmech.solve(distmech.Auction({}, {"a": replace(agent, alp="composite")}))
    assert (result.value, result.bound, result.status) == (pytest.approx(190), None, "approximate")
