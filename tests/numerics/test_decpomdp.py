"""Dec-POMDP plans against every policy and its best response, in exact fractions."""

import itertools
from fractions import Fraction
from random import Random

import numpy as np
import pytest

import distmech
from distmech.core.options import Options
from distmech.domains.listening import dectiger
from distmech.optimize.highs import IntegerAnswer
from distmech.planning import sequence_programs
from distmech.planning.decpomdp import lookahead, occupancy, search
from distmech.planning.decpomdp import solve as planner
from distmech.planning.decpomdp.model import DecPOMDP
from distmech.planning.sequence_form import belief_classes
from distmech.runtime import InProcessPool
from tests.numerics.drawing import draw_chances, reward_drawer
from tests.numerics.exact import exact
from tests.numerics.grading import check_trials, grade
from tests.planning.controls import CtrlC


def draw(random):
    """The arrays of a model, as keywords."""
    reward, states, horizon = reward_drawer(random), random.choice([2, 3]), random.choice([1, 2, 2, 2, 3, 3])
    actions = (2, 2) if horizon == 3 else (random.choice([2, 3]), 2)
    sights = (random.choice([1, 1, 1, 2]) if horizon == 3 else 2, 2)

    def chances(rows, outcomes):
        table = np.zeros((*rows, int(np.prod(outcomes))))
        for row in np.ndindex(rows):
            drawn = draw_chances(random, range(table.shape[-1]), rare=0.4)
            table[row][list(drawn)] = list(drawn.values())
        return table.reshape(*rows, *outcomes)

    return {
        "start": chances((), (states,)),
        "transitions": chances((*actions, states), (states,)),
        "sensing": chances((*actions, states), sights),
        "rewards": np.array([reward() for _ in np.ndindex(*actions, states)]).reshape(*actions, states),
        "horizon": horizon,
        "discount": random.choice([1, 1, 1, 0.9, 0.999999999, 1e-9, 0]),
    }


def built(spec):
    *actions, states, first, second = spec["sensing"].shape
    return DecPOMDP(
        states=range(states),
        actions={"a": range(actions[0]), "b": range(actions[1])},
        observations={"a": range(first), "b": range(second)},
        **spec,
    )


class ExactPair:
    """`steps[first's history, second's]` has what the last joint action earns, and its size. A history is
    (action, observation, ..., action), and only those that can occur are listed."""

    def __init__(self, spec):
        self.spec, self.steps = spec, {}
        self._tables = {key: np.vectorize(exact, [object])(spec[key]) for key in ("transitions", "sensing", "rewards")}
        self._list((), (), np.vectorize(exact, [object])(spec["start"]))

    def _list(self, one, other, chances):
        for pair in np.ndindex(self.spec["rewards"].shape[:2]):
            earned = chances * self._tables["rewards"][pair]
            histories = (*one, pair[0]), (*other, pair[1])
            self.steps[histories] = earned.sum(), abs(earned).sum()
            if len(one) // 2 + 1 < self.spec["horizon"]:
                moved = exact(self.spec["discount"]) * chances @ self._tables["transitions"][pair]
                for seen in np.ndindex(self.spec["sensing"].shape[3:]):
                    if (then := moved * self._tables["sensing"][pair][:, *seen]).any():
                        self._list((*histories[0], seen[0]), (*histories[1], seen[1]), then)

    def earned(self, trees):
        def follows(tree, history):
            return all(tree.action(*map(str, history[1:at:2])) == str(history[at]) for at in range(0, len(history), 2))

        def played(one, other):
            earlier = len(one) == 1 or played(one[:-2], other[:-2])
            return earlier and follows(trees[0], one) and follows(trees[1], other)

        steps = [each for histories, each in self.steps.items() if played(*histories)]
        return tuple(sum(each, Fraction(0)) for each in zip(*steps, strict=True))

    def optimum(self):
        *actions, _, sights, also = self.spec["sensing"].shape
        by_first, length = {}, 2 * self.spec["horizon"]
        for (one, other), (value, _) in self.steps.items():
            by_first.setdefault(one, {})[other] = value

        def policies(history):
            if len(history) == length:
                return [[]]
            return [
                [(*history, action), *itertools.chain(*rest)]
                for action in range(actions[0])
                for rest in itertools.product(*(policies((*history, action, seen)) for seen in range(sights)))
            ]

        def response(earnings, history):
            if len(history) == length or (*history, 0) not in earnings:
                return 0
            return max(
                earnings[*history, action] + sum(response(earnings, (*history, action, seen)) for seen in range(also))
                for action in range(actions[1])
            )

        def against(policy):
            earnings = {}
            for one in policy:
                for other, value in by_first.get(one, {}).items():
                    earnings[other] = earnings.get(other, 0) + value
            return response(earnings, ())

        return max(map(against, policies(())))


def graded(spec, method, optimum):
    result = distmech.solve(built(spec), method=method)
    return grade(result, optimum, *ExactPair(spec).earned([each.policy for each in result.agents.values()]))


def trial_decpomdp(seed):
    """Some trials get the weak bounds and the sparse products of a large model."""
    random = Random(seed)
    spec = draw(random)
    with pytest.MonkeyPatch.context() as patch:
        if random.random() < 0.4:
            for module, name in (lookahead, "_AFFORDABLE"), (lookahead, "_MOST_RULES"), (search, "_HARD"):
                patch.setattr(module, name, 0)
            patch.setattr(occupancy, "_DENSE_STATES", 0)
            patch.setattr(occupancy, "_DENSE_FILL", 2)
        method = random.choice(planner.METHODS) if spec["horizon"] < 3 else "search"
        return graded(spec, method, ExactPair(spec).optimum())


def trial_decpomdp_invariance(seed):
    """Rewards are scaled, or an action is copied with a penalty, or a state that nothing reaches has a prize."""
    random = Random(seed)
    spec = draw(random)
    optimum = ExactPair(spec).optimum()
    if seed % 3 == 0:
        scale = random.choice([2.0**-20, 2.0**10])
        spec["rewards"], optimum = spec["rewards"] * scale, optimum * Fraction(scale)
    elif seed % 3 == 1:
        spec |= {key: np.concatenate([spec[key], spec[key][:1]]) for key in ("transitions", "sensing", "rewards")}
        spec["rewards"][-1] -= 1e12
    else:
        spec["start"] = np.append(spec["start"], 0)
        spec["transitions"] = np.pad(spec["transitions"], [(0, 0), (0, 0), (0, 1), (0, 1)])
        spec["transitions"][:, :, -1, -1] = 1
        spec["sensing"] = np.concatenate([spec["sensing"], spec["sensing"][:, :, :1]], axis=2)
        spec["rewards"] = np.pad(spec["rewards"], [(0, 0), (0, 0), (0, 1)], constant_values=1e12)
    return graded(spec, "search", optimum)


def test_trials():
    check_trials(trial_decpomdp, range(30))


def test_invariance():
    check_trials(trial_decpomdp_invariance, range(15))


def test_beliefs_that_differ_only_in_a_rare_event_are_not_merged():
    near = 0.3 * (1 + 1e-12)
    rows = np.array(
        [[1, 0], [1, 1e-15], [1, 2e-15], [1, 1e-15], [0.3, 0.7], [0.1 + 0.2, 0.7], [near, 0.7], [near, 0.7]]
    )
    assert belief_classes(rows)[0].tolist() == [0, 1, 2, 1, 3, 3, 4, 4]


def test_a_forbidden_action_changes_nothing_in_the_tiger_problem():
    tiger = dectiger(horizon=4)
    spec = {
        key: np.concatenate([table := getattr(tiger, key), table[:1]]) for key in ("transitions", "sensing", "rewards")
    }
    spec["rewards"][-1] = -1e13
    result = distmech.solve(built(spec | {"start": tiger.start, "horizon": 4}))
    assert (result.status, result.value) == ("optimal", pytest.approx(4.8028, abs=5e-5))
    assert result.gap <= 1e-6


def test_a_bound_from_highs_is_not_believed(monkeypatch):
    monkeypatch.setattr(sequence_programs, "solve_integer", lambda *_, **__: IntegerAnswer(None, -6.0, 0))
    result = distmech.solve(dectiger(horizon=3), method="milp")
    assert (result.status, result.value) == ("optimal", pytest.approx(5.1908, abs=5e-5))


def test_running_out_of_memory_blames_no_time_limit(monkeypatch):
    monkeypatch.setattr(search, "_MOST_BYTES", 0)
    result = distmech.solve(dectiger(horizon=5))
    assert (result.status, result.reason) == ("approximate", "the search ran out of the memory that it may take")


@pytest.mark.parametrize("method", planner.METHODS)
def test_ctrl_c_is_given_as_the_reason(method):
    result = planner.run_decpomdp(InProcessPool(), CtrlC(2), dectiger(horizon=3), Options(method=method))
    assert (result.status, result.reason) == ("feasible", "Ctrl-C stopped the search")


def test_the_dense_table_of_a_sparse_model_is_never_made():
    states, random = 200, np.random.default_rng(0)
    spec = {
        "start": np.eye(states)[0],
        "transitions": np.eye(states)[random.integers(states, size=(2, 2, states))],
        "sensing": np.eye(4)[random.integers(4, size=(2, 2, states))].reshape(2, 2, states, 2, 2),
        "rewards": random.random((2, 2, states)),
        "horizon": 3,
    }
    assert distmech.solve(model := built(spec)).status == "optimal"
    assert "transitions" not in vars(model)
