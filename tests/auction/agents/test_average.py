"""Agents under the average reward, whom policy iteration solves, against linear programs written here."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from distmech import MDP, Agent, Auction, Resource, solve
from distmech.bench.mdp_families import FAMILIES

GOODS = ["r0", "r1", "r2"]


def average_mdp(family, states, seed=0):
    rewards, moves, _, s_indices, a_indices = FAMILIES[family](states, seed)
    return MDP.from_arrays(moves, rewards, s_indices=s_indices, a_indices=a_indices, criterion="average")


def gambling_mdp(seed):
    """Each state moves only onwards, so that policies have many closed classes, and the way to them is a gamble."""
    random, rows = np.random.default_rng(seed), []
    for state, action in itertools.product(range(8), range(4)):
        ahead = np.minimum(state + random.integers(3, size=2), 7) if random.random() < 0.8 else [state, state]
        reward, (first, second) = float(random.integers(-3, 9)), ahead
        chances = {first: 1} if first == second else {first: 0.3, second: 0.7}
        rows += [(f"s{state}", f"a{action}", f"s{to}", chance, reward) for to, chance in chances.items()]
    return MDP(rows, start="s0", criterion="average")


def agents_of(family, key):
    mdps = [gambling_mdp(seed) if family == "gambling" else average_mdp(family, 25, seed) for seed in range(3)]
    amounts = [{a: {GOODS[(at + n) % 3]: 1} for at, a in enumerate(mdp.actions[1:])} for n, mdp in enumerate(mdps)]
    return {f"agent{n}": Agent(mdp, **{key: amounts[n]}) for n, mdp in enumerate(mdps)}


def equations(flow):
    """Hordijk and Kallenberg's: the frequencies, and then the flow that leads to them."""
    leaving = sp.csr_array((np.ones(len(flow.reward)), np.arange(len(flow.reward)), flow.first_pair))
    net = leaving - flow.moves.T
    return sp.block_array([[net, None], [leaving, net]]), np.append(0 * flow.start, flow.start)


def gain_with(agent, bundle):
    flow, actions = agent.mdp.flow, agent.mdp.actions
    allowed = np.array([set(agent.needs.get(action, ())) <= set(bundle) for action in actions])[agent.mdp.pair_action]
    matrix, right = equations(flow)
    bounds = [(0, None if each else 0) for each in np.tile(allowed, 2)]
    return -linprog(np.append(-flow.reward, 0 * flow.reward), A_eq=matrix, b_eq=right, bounds=bounds).fun


def held_auction(family):
    return Auction({name: Resource(1) for name in GOODS}, agents_of(family, "needs"))


def consumable_auction(family):
    return Auction({name: Resource(0.3, consumable=True) for name in GOODS}, agents_of(family, "consumes"))


@pytest.mark.parametrize("family", ["scattered", "grid", "gambling"])
def test_held_resources_go_where_a_program_for_each_bundle_says(family):
    auction = held_auction(family)
    bundles = [bundle for size in range(4) for bundle in itertools.combinations(GOODS, size)]
    worth = {name: {bundle: gain_with(agent, bundle) for bundle in bundles} for name, agent in auction.agents.items()}

    def optimum(names):
        return max(
            sum(worth[name][tuple(itertools.compress(GOODS, np.array(owners) == name))] for name in names)
            for owners in itertools.product(names, repeat=3)
        )

    result = solve(auction)
    assert (result.status, result.truthful, result.value) == ("optimal", True, pytest.approx(optimum(list(worth))))
    for name, outcome in result.agents.items():
        others = optimum([each for each in worth if each != name])
        assert outcome.payment == pytest.approx(others - (result.value - outcome.value), abs=1e-6)


@pytest.mark.parametrize("family", ["scattered", "grid", "queue"])
def test_consumables_go_where_the_whole_program_says(family):
    auction = consumable_auction(family)
    agents = list(auction.agents.values())
    matrices, rights = zip(*(equations(agent.mdp.flow) for agent in agents), strict=True)

    def by_column(amounts):
        return np.concatenate([np.append(each, np.zeros(len(each))) for each in amounts])

    def use(agent, good):
        return np.array([agent.consumes.get(a, {}).get(good, 0) for a in agent.mdp.actions])[agent.mdp.pair_action]

    uses = [by_column(use(agent, good) for agent in agents) for good in GOODS]
    costs = by_column(-agent.mdp.flow.reward for agent in agents)
    best = -linprog(costs, uses, [0.3] * 3, sp.block_diag(matrices), np.concatenate(rights)).fun
    result = solve(auction, payments=False)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=1e-5))
    assert all(sum(each.use.get(good, 0) for each in result.agents.values()) <= 0.3 + 1e-8 for good in GOODS)


def test_a_consumer_shares_its_start_between_two_loops_without_crossing():
    rows = [
        ("gate", "left", "mill", 1, 0),
        ("gate", "right", "field", 1, 0),
        ("mill", "grind", "mill", 1, 10),
        ("mill", "back", "gate", 1, 0),
        ("field", "graze", "field", 1, 1),
        ("field", "back", "gate", 1, 0),
    ]
    miller = Agent(MDP(rows, start="gate", criterion="average"), consumes={"grind": {"coal": 1}})
    result = solve(Auction({"coal": Resource(0.25, consumable=True)}, {"miller": miller}))
    assert (result.status, result.value, result.notes) == ("optimal", pytest.approx(3.25), ())
    assert result.agents["miller"].policy["gate"] == pytest.approx({"left": 0.25, "right": 0.75})


@pytest.mark.parametrize("behaviour", ["inflate", "skip-branch"])
@pytest.mark.parametrize(
    ("make", "family"), [(held_auction, "scattered"), (held_auction, "gambling"), (consumable_auction, "scattered")]
)
def test_a_false_reply_is_rejected_and_changes_nothing(make, family, behaviour):
    honest = solve(make(family), payments=False)
    cheated = solve(make(family), payments=False, misbehave={"agent0": behaviour})
    assert cheated.stats.replies_rejected > 0 == honest.stats.replies_rejected
    assert (cheated.status, cheated.agents) == ("optimal", honest.agents)


def test_a_long_queue_earns_what_its_birth_and_death_chain_says():
    mdp = average_mdp("queue", 2500)
    result = solve(mdp)
    speeds = np.array([0.1, 0.3, 0.45, 0.6])

    def gain(choices):
        speed = speeds[choices]
        shares = np.cumprod(np.append(1, 0.35 / speed[1:]))
        return shares @ (-np.sqrt(np.arange(len(speed))) - 20 * speed**2) / shares.sum()

    policy = result.agents["agent"].policy
    chosen = np.array([mdp.actions.index(*policy[state]) for state in mdp.states])
    assert (result.status, result.value) == ("optimal", pytest.approx(gain(chosen), rel=1e-9))
    # The best policy of a queue like this one serves faster as the queue grows.
    steps = itertools.combinations_with_replacement(range(12), 3)
    assert result.value == pytest.approx(max(gain(np.searchsorted(at, np.arange(200), "right")) for at in steps))
