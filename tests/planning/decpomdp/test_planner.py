"""Dec-POMDP plans against published optima, brute force and a second formulation."""

import itertools

import numpy as np
import pytest

import distmech
from distmech.core.errors import InputError, TooLargeError
from distmech.domains.listening import dectiger, random_decpomdp
from distmech.planning.decpomdp import lookahead, rules, search
from distmech.planning.decpomdp import solve as planner
from distmech.planning.decpomdp.explicit import explicit, undominated
from distmech.planning.decpomdp.model import DecPOMDP


def value_of(model, policies):
    """`policies` are functions from the observations' indices to an action's."""

    def onward(chances, one, other):
        actions = policies[0](one), policies[1](other)
        value = chances @ model.rewards[actions]
        if len(one) + 1 < model.horizon:
            for seen, also in np.ndindex(model.sensing.shape[3:]):
                if (then := chances @ model.transitions[actions] * model.sensing[actions][:, seen, also]).any():
                    value += model.discount * onward(then, (*one, seen), (*other, also))
        return value

    return onward(model.start, (), ())


def earned(model, result):
    def policy(name):
        tree, sights = result.agents[name].policy, model.observations[name]
        return lambda seen: model.actions[name].index(tree.action(*(sights[at] for at in seen)))

    return value_of(model, list(map(policy, model.agents)))


def uneven(seed, horizon):
    """The agents differ in size, and many probabilities are zero."""
    random = np.random.default_rng(seed)

    def chances(*shape):
        weights = random.integers(0, 3, shape) ** 2.0
        weights[..., 0] += weights.sum(axis=-1) == 0
        return weights / weights.sum(axis=-1, keepdims=True)

    return DecPOMDP(
        states=range(3),
        actions={"a": range(3), "b": range(2)},
        observations={"a": range(2), "b": range(3)},
        start=chances(3),
        transitions=chances(3, 2, 3, 3),
        sensing=chances(3, 2, 3, 6).reshape(3, 2, 3, 2, 3),
        rewards=random.integers(-5, 5, (3, 2, 3)),
        horizon=horizon,
        discount=0.9,
    )


@pytest.mark.parametrize(("horizon", "value"), [(1, -2), (2, -4), (3, 5.1908), (4, 4.8028), (5, 7.0265), (6, 10.3816)])
def test_the_tiger_problems_published_optima(horizon, value):
    result = distmech.solve(model := dectiger(horizon=horizon))
    assert (result.status, result.value) == ("optimal", pytest.approx(value, abs=5e-5))
    assert result.value == pytest.approx(earned(model, result))


@pytest.mark.parametrize("seed", range(6))
def test_both_methods_agree_with_brute_force(seed):
    model, spaces = uneven(seed, 2), []
    for actions, sights in zip(model.rewards.shape, model.sensing.shape[3:], strict=False):
        histories = [(), *((seen,) for seen in range(sights))]
        plans = itertools.product(range(actions), repeat=len(histories))
        spaces.append([dict(zip(histories, plan, strict=True)).get for plan in plans])
    best = max(value_of(model, each) for each in itertools.product(*spaces))
    for method in planner.METHODS:
        result = distmech.solve(model, method=method)
        assert result.status == "optimal"
        assert [result.value, result.bound, earned(model, result)] == pytest.approx([best] * 3, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_matches_the_best_response_to_every_policy(seed):
    game = explicit(model := random_decpomdp(states=3, horizon=3, discount=0.8, seed=seed), 3)
    smaller = undominated(game, lambda: None)

    def best(game):
        own, other = game.forms
        plans = np.zeros((len(own), 1))
        plans[0] = 1
        for decision in range(1, len(own.parent)):
            reached, grown = plans[own.parent[decision]] > 0, []
            for sequence in range(own.first[decision], own.first[decision + 1]):
                grown.append(plans[:, reached])
                grown[-1][sequence] = 1
            plans = np.hstack([plans[:, ~reached], *grown])
        return other.best_onward(game.payoffs.T @ plans)[0].max()

    assert [distmech.solve(model).value, best(smaller)] == pytest.approx([best(game)] * 2, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_short_lookahead_and_eager_tightening_change_nothing(seed, monkeypatch):
    usual = distmech.solve(model := uneven(seed, 4))
    monkeypatch.setattr(lookahead, "_AFFORDABLE", 0)
    monkeypatch.setattr(lookahead, "_MOST_RULES", 0)
    monkeypatch.setattr(search, "_HARD", 0)
    other = distmech.solve(model)
    assert usual.status == other.status == "optimal"
    assert [usual.value, earned(model, other)] == pytest.approx([other.value] * 2, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_rules_come_in_order_and_the_best_is_first(seed, monkeypatch):
    payoffs = np.random.default_rng(seed).integers(0, 9, (4, 2, 3, 3)).astype(float)
    ranking, found = rules.Ranking(payoffs), {}
    while len(ranking):
        if step := ranking.advance():
            found[step[1]] = step[0]
    values = [payoffs[range(4), one][:, range(3), other].sum() for one, other in found]
    assert len(values) == 2**4 * 3**3
    assert list(found.values()) == values == sorted(values, reverse=True)
    monkeypatch.setattr(rules, "_FEW", 0)
    monkeypatch.setattr(rules, "_BATCH", 1)
    value, best = rules.best_rules(payoffs, lambda: None)
    assert value == found[best] == values[0]


@pytest.mark.parametrize("method", planner.METHODS)
def test_a_stopped_solve_has_true_policies_and_a_true_bound(method):
    result = distmech.solve(model := dectiger(), method=method, time_limit=0)
    assert result.status == "feasible"
    assert result.value == pytest.approx(earned(model, result))
    assert result.value < 5.19 < 5.2 < result.bound


def test_too_many_histories_are_refused_unless_they_merge(monkeypatch):
    lengthy = distmech.solve(dectiger(horizon=60, accuracy=0.5))
    assert (lengthy.status, lengthy.value) == ("optimal", pytest.approx(-120))
    assert len(lengthy.agents["first"].policy.decisions) == 60
    monkeypatch.setattr(planner, "_TRIAL_SECONDS", 0.05)
    for method in planner.METHODS:
        with pytest.raises(TooLargeError, match="horizon 12 gives too many histories"):
            distmech.solve(dectiger(horizon=12), method=method)


def test_dominated_histories_are_dropped():
    game = explicit(uneven(0, 3), 3)
    assert undominated(game, lambda: None).payoffs.size < game.payoffs.size


def test_a_horizon_is_needed():
    with pytest.raises(InputError, match="--horizon"):
        distmech.solve(uneven(0, None))


def test_on_workers_the_program_is_checked(cluster):
    result = distmech.solve(dectiger(horizon=2), method="milp", cluster=cluster)
    assert (result.status, result.value) == ("optimal", pytest.approx(-4))
    assert result.stats.lps_verified > 0
