"""One agent's compiled searches and their checks, against every bundle valued by plain value iteration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from distmech import MDP, Agent, Auction, Resource
from distmech.auction.agents.held.price_aware import agent as agent_module
from distmech.auction.agents.held.price_aware.agent import CompiledAgent, LocalSearchQuestion, TreeQuestion
from distmech.auction.agents.held.price_aware.hosted import KERNELS
from distmech.auction.agents.held.price_aware.node_kernels import CLOSED, OPEN
from distmech.auction.agents.held.tabular import stack_bids
from distmech.optimize.certificate import Condition, Rejected
from tests.auction.oracle import carries, covers, linking_of, policy_value, tables

SHAPES = "acyclic", "mixing", "ring", "ending"


@pytest.fixture(scope="module", autouse=True)
def _compiled():
    KERNELS.wait(lambda: None)


def drawn(seed):
    """Needs come in two amounts, money in millionths or millions, and one action is ruinous."""
    rng, shape = np.random.default_rng(seed), SHAPES[seed % 4]
    names, count, money = [f"r{at}" for at in range(5)], 70 if seed % 9 == 1 else 7, 10.0 ** rng.choice([-6, 0, 6])
    needs = {f"a{at}": {str(name): int(rng.integers(1, 3)) for name in rng.choice(names, 2)} for at in range(8)}
    rows = []
    for state in range(count):
        for action in ["free", "ruin", *map(str, rng.choice(list(needs), 3, replace=False))]:
            targets = {
                "acyclic": rng.integers(state + 1, min(state + 3, count) + 1, 2),
                "mixing": rng.integers(0, count, 3),
                "ring": [state, (state + 1) % count],
                "ending": [state + 1, state + 1, rng.integers(max(state - 1, 0), state + 1)],
            }[shape]
            reward = {"free": rng.uniform(-2, 1), "ruin": -1e9}.get(action, rng.uniform(0, 10)) * money
            chances = rng.dirichlet(np.full(len(targets), 3))
            rows += [(state, action, int(to), float(p), reward) for to, p in zip(targets, chances, strict=True)]
    ends = {"terminal": [count]} if shape in ("acyclic", "ending") else {"discount": 0.9}
    offered = {row[1] for row in rows}
    agent = Agent(
        MDP(rows, start=0, **ends),
        needs={action: wanted for action, wanted in needs.items() if action in offered},
        capacity={name: 9 for name in ("space", "weight") if rng.random() < 0.5},
    )
    costs = [{"space": rng.integers(0, 4), "weight": 3 * rng.random()} for _ in names]
    return Auction(
        {name: Resource(2, costs=own) for name, own in zip(names, costs, strict=True)}, {"one": agent}
    ), money


def value_of(agent, found, bundle):
    """By Howard's method, from the free policy."""
    states = agent.mdp.states
    allowed = [[action for action in found[state] if covers(bundle, agent.needs.get(action, {}))] for state in states]
    policy = ["free"] * len(states)
    for _ in range(50):
        reward, moves = zip(*(found[state][action] for state, action in zip(states, policy, strict=True)), strict=True)
        values = np.linalg.solve(np.eye(len(states)) - moves, reward)
        better = [
            max(actions, key=lambda action, own=found[state]: own[action][0] + own[action][1] @ values)
            for state, actions in zip(states, allowed, strict=True)
        ]
        if better == policy:
            break
        policy = better
    return policy_value(agent.mdp, policy, found)


class Case:
    def __init__(self, seed):
        auction, self.money = drawn(seed)
        model, linking = auction.agents["one"], linking_of(auction)
        self.agent = CompiledAgent.of(stack_bids([model], linking), 0)
        items, found = self.agent.items, tables(model.mdp)
        amounts = [sorted({0, *(each.get(name, 0) for each in model.needs.values())}) for name in auction.resources]
        bundles = [dict(zip(auction.resources, each, strict=True)) for each in itertools.product(*amounts)]
        bundles = [bundle for bundle in bundles if carries(auction, model, bundle)]
        self.held = items.of(linking.table(bundles))
        self.value = np.array([value_of(model, found, bundle) for bundle in bundles])
        rng = np.random.default_rng(seed)
        self.price = np.ptp(self.value) / 5 * rng.random(len(items.amount)) * (rng.random(len(items.amount)) < 0.8)
        self.surplus, self.room = self.value - self.held @ self.price, 1e-9 * abs(self.value).max()

    def question(self, threshold, enumerating=False):
        root = np.zeros((1, len(self.price)), np.int8)
        return TreeQuestion(0, root, self.price, threshold, threshold, self.room, enumerating)

    def searched(self, question):
        """Every checked answer of a whole pass."""
        while len(question.roots):
            checked = self.agent.check(question, self.agent.answer(question), strict=True)
            self.assert_values(checked)
            yield checked
            question = replace(question, roots=np.concatenate([checked.open_nodes, question.roots[checked.searched :]]))

    def assert_values(self, checked):
        for held, value in zip(checked.held, checked.value, strict=True):
            (true,) = self.value[(self.held == held).all(axis=1)]
            assert true - self.room / 100 <= value <= true + self.room


@pytest.mark.parametrize("budget", [agent_module.BUDGET, 300])
@pytest.mark.parametrize("seed", range(24))
def test_a_pass_finds_the_best_bundle_and_bounds_all_however_it_is_cut(monkeypatch, seed, budget):
    monkeypatch.setattr(agent_module, "BUDGET", budget)
    case = Case(seed)
    answers, best = list(case.searched(case.question(case.surplus.min() - case.money))), case.surplus.max()
    assert max(answers[0].closed, answers[0].open_bounds.max(initial=-np.inf)) >= best - case.room / 100
    assert best - case.room / 100 <= max(each.closed for each in answers) <= best + 3 * case.room
    found = np.concatenate([each.value - each.held @ case.price for each in answers])
    assert found.max() == pytest.approx(best, abs=3 * case.room)


@pytest.mark.parametrize("seed", range(24))
def test_an_enumeration_covers_every_bundle_above_the_threshold(seed):
    case = Case(seed)
    threshold = float(np.quantile(case.surplus, 0.7))
    answers = list(case.searched(case.question(threshold, enumerating=True)))
    held, value = np.concatenate([each.held for each in answers]), np.concatenate([each.value for each in answers])
    assert max(each.closed for each in answers) <= threshold + case.room
    for row in np.flatnonzero(case.surplus > threshold + case.room):
        assert value[(held <= case.held[row]).all(axis=1)].max() >= case.value[row] - case.room / 100


@pytest.mark.parametrize("seed", range(12))
def test_a_local_search_climbs_to_bundles_that_fit_and_are_usable(seed):
    case = Case(seed)
    starts, usable = np.random.default_rng(seed).random((8, len(case.price))) < 0.5, case.agent.items.resource > 0
    prices, thresholds = np.tile(case.price, (8, 1)), np.full(8, -1e30)
    question = LocalSearchQuestion(0, starts, usable, prices, thresholds, 40, collecting=False)
    checked = case.agent.check(question, case.agent.answer(question), strict=True)
    case.assert_values(checked)
    possible = case.surplus[(case.held <= usable).all(axis=1)]
    assert (checked.value - checked.held @ case.price).max() >= np.quantile(possible, 0.9) - case.room


def with_tree(answer, **changes):
    return answer._replace(tree=answer.tree._replace(**changes))


def with_nodes(answer, change):
    return answer._replace(tree=answer.tree._replace(nodes=np.array(change(answer.tree.nodes.tolist()), np.int32)))


def only_the_root(answer, leaf):
    tree = answer.tree
    tree = tree._replace(nodes=np.array([leaf], np.int32), values=tree.values[:1], multipliers=tree.multipliers[:1])
    return answer._replace(tree=tree)


def with_solutions(answer, **changes):
    changed = {name: change(getattr(answer.solutions, name)) for name, change in changes.items()}
    return answer._replace(solutions=answer.solutions._replace(**changed))


@pytest.mark.parametrize(
    ("lie", "condition"),
    [
        (lambda answer: only_the_root(answer, CLOSED), Condition.DUAL),
        (lambda answer: only_the_root(answer, OPEN), Condition.COVERAGE),
        (lambda answer: with_nodes(answer, lambda nodes: [99, *nodes[1:]]), Condition.COVERAGE),
        (lambda answer: with_nodes(answer, lambda nodes: [nodes[0], *nodes]), Condition.COVERAGE),
        (lambda answer: with_nodes(answer, lambda nodes: nodes[1:]), Condition.COVERAGE),
        (lambda answer: with_nodes(answer, lambda nodes: nodes[:-1]), Condition.SHAPE),
        (lambda answer: with_tree(answer, values=answer.tree.values - 1e9), Condition.DUAL),
        (lambda answer: with_tree(answer, multipliers=answer.tree.multipliers - 1e9), Condition.SHAPE),
        (lambda answer: with_solutions(answer, values=lambda values: values + 1e-4 * abs(values)), Condition.SLACKNESS),
        (lambda answer: with_solutions(answer, values=lambda values: values - 1e-4 * abs(values)), Condition.DUAL),
        (lambda answer: with_solutions(answer, values=lambda values: values * np.nan), Condition.SHAPE),
        (lambda answer: with_solutions(answer, policy=lambda policy: policy + np.uint32(99)), Condition.SHAPE),
        (lambda answer: answer._replace(tree=None), Condition.SHAPE),
    ],
)
def test_each_lie_is_rejected(lie, condition):
    case = next(case for case in map(Case, range(5, 99, 4)) if case.agent.model.size.size)
    question = case.question(float(np.quantile(case.surplus, 0.9)))
    answer = case.agent.answer(question)
    assert len(case.agent.check(question, answer, strict=True).value)
    with pytest.raises(Rejected) as caught:
        case.agent.check(question, lie(answer), strict=True)
    assert caught.value.condition == condition


@pytest.mark.parametrize(
    ("rows", "ends"),
    [
        ([("a", "use", "b", 1, -1), ("b", "free", "a", 1, -1), ("a", "free", "end", 1, 0)], {"terminal": ["end"]}),
        ([("a", "use", "b", 1, 1), ("b", "free", "a", 1, 0), ("a", "free", "b", 1, -1e12)], {"discount": 0.9}),
    ],
)
def test_an_endless_loop_or_a_ruinous_cycle_is_left_to_the_price_free_trees(rows, ends):
    auction = Auction({"tool": Resource(1)}, {"one": Agent(MDP(rows, start="a", **ends), needs={"use": {"tool": 1}})})
    assert CompiledAgent.of(stack_bids([auction.agents["one"]], linking_of(auction)), 0) is None
