"""Graphical models against policy iteration on the joint states, in exact fractions."""

import itertools
import math
from fractions import Fraction
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest

import distmech
from distmech import Graphical, Part
from distmech.core.options import Options
from distmech.planning.graphical import exchange, refinement
from distmech.planning.graphical.solve import run_graphical
from distmech.runtime import InProcessPool
from tests.numerics.drawing import DISCOUNTS, draw_chances, reward_drawer
from tests.numerics.exact import exact, solve_linear
from tests.numerics.grading import GAP, RIGHT, ROUNDING, WEAKER, check_trials, grade
from tests.planning.controls import CtrlC

WIDE = bool(np.finfo(np.longdouble).eps < np.finfo(float).eps)
"""Where it is not, a discount of 1 − 1e-9 may get a weaker status."""


def draw(random):
    """A model as plain data. Every agent has the actions a and b in each state."""
    reward, sizes = reward_drawer(random), random.choice([(3,), (4,), (2, 2), (2, 2), (2, 3), (2, 2, 2)])
    states = {name: list("wxyz"[:size]) for name, size in zip("ABC", sizes, strict=False)}
    agents = {}
    for name, own in states.items():
        others = [other for other in states if other < name or (other > name and random.random() < 0.3)]
        parent = random.choice([*others, None])
        conditions = [{parent: state} for state in states[parent]] if parent else [{}]
        rows = []
        for state, action in itertools.product(own, "ab"):
            amount = reward()
            for condition in conditions:
                amount = reward() if random.random() < 0.3 else amount
                rows += [(state, action, *move, amount, condition) for move in draw_chances(random, own).items()]
        payers = [other for other in states if other != name and random.random() < 0.4]
        rewards = [(random.choice([*own, "*"]), reward(), {each: random.choice(states[each])}) for each in payers]
        agents[name] = {"transitions": rows, "rewards": rewards, "start": "w"}
    return {"agents": agents, "discount": random.choice(DISCOUNTS), "objective": random.choice(["own", "social"])}


def built(spec):
    return Graphical(**spec | {"agents": {name: Part(**each) for name, each in spec["agents"].items()}})


class ExactJoint:
    """The MDP over the joint states. A plan has a tuple of actions for each of them."""

    def __init__(self, spec):
        self.agents, self.names, self.discount = spec["agents"], list(spec["agents"]), exact(spec["discount"])
        own = [sorted({row[0] for row in each["transitions"]} - {"nowhere"}) for each in self.agents.values()]
        self.states = [dict(zip(self.names, each, strict=True)) for each in itertools.product(*own)]
        self.local = [{name: self._local(name, state) for name in self.names} for state in self.states]

    def _local(self, name, state):
        """By action: the chances of the agent's next states, its reward, and the sizes of the rows behind that."""

        def holds(own, condition):
            return own in ("*", state[name]) and condition.items() <= state.items()

        paid = [exact(amount) for own, amount, condition in self.agents[name]["rewards"] if holds(own, condition)]
        found = {}
        for own, action, to, chance, amount, condition in self.agents[name]["transitions"]:
            if holds(own, condition):
                each = found.setdefault(action, ({}, sum(paid) + exact(amount), sum(map(abs, [*paid, exact(amount)]))))
                each[0][to] = exact(chance)
        return found

    def _row(self, at, actions):
        odds = [(name, self.local[at][name][action][0]) for name, action in zip(self.names, actions, strict=True)]
        return [self.discount * math.prod(each.get(to[name], 0) for name, each in odds) for to in self.states]

    def _reward(self, at, actions, paid, column=1):
        return sum(self.local[at][name][actions[self.names.index(name)]][column] for name in paid)

    def _values(self, plan, paid, column=1):
        matrix = [[(at == to) - p for to, p in enumerate(self._row(at, each))] for at, each in enumerate(plan)]
        return solve_linear(matrix, [self._reward(at, each, paid, column) for at, each in enumerate(plan)])

    def earned(self, plan, paid):
        return self._values(plan, paid)[0], self._values(plan, paid, 2)[0]

    def best(self, plan, paid):
        """The most that the agents in `paid` can earn together, while the others keep to the plan."""
        while True:
            values, better = self._values(plan, paid), []
            for at, kept in enumerate(plan):
                options = [self.local[at][n] if n in paid else [each] for n, each in zip(self.names, kept, strict=True)]
                worth = {
                    actions: self._reward(at, actions, paid) + np.dot(self._row(at, actions), values)
                    for actions in (kept, *itertools.product(*options))
                }
                better.append(max(worth, key=worth.get))
            if better == plan:
                return values[0]
            plan = better


def graded(spec):
    result, joint = distmech.solve(built(spec)), ExactJoint(spec)
    plan = [tuple(each.policy(state) for each in result.agents.values()) for state in joint.states]
    if spec["objective"] == "social":
        return result, grade(result, joint.best(plan, joint.names), *joint.earned(plan, joint.names))
    grades = []
    for name, outcome in result.agents.items():
        earned, magnitude = joint.earned(plan, [name])
        assert abs(Fraction(outcome.value) - earned) <= ROUNDING * magnitude, f"{name} earns {float(earned)}"
        if result.equilibrium is not None:
            gain = joint.best(plan, [name]) - earned
            assert abs(Fraction(outcome.gain) - gain) <= GAP * (magnitude + gain), f"{name} gains {float(gain)}"
        team = sorted([name, *outcome.team]) if outcome.plans == "team" else [name]
        if name == team[0]:
            value = math.fsum(result.agents[each].value for each in team)
            claim = SimpleNamespace(status=result.status, reason=result.reason, value=value, bound=None)
            grades.append(grade(claim, joint.best(plan, team), *joint.earned(plan, team)))
    return result, WEAKER if WEAKER in grades else RIGHT


def trial_graphical(seed):
    """Some trials get the Krylov solver of a large model."""
    with pytest.MonkeyPatch.context() as patch:
        if seed % 5 == 0:
            patch.setattr(refinement, "MOST_FACTORED", 0)
        return graded(draw(Random(seed)))[1]


def trial_graphical_invariance(seed):
    """Rewards are scaled, or an action is copied with a penalty, or a state that nothing reaches has a prize."""
    random = Random(seed)
    spec = draw(random) | {"objective": "social"}
    joint = ExactJoint(spec)
    optimum = joint.best([("a",) * len(joint.names)] * len(joint.states), joint.names)
    if seed % 3 == 0:
        scale = random.choice([2.0**-20, 2.0**10])
        optimum *= Fraction(scale)
        for agent in spec["agents"].values():
            agent["transitions"] = [(*row[:4], row[4] * scale, row[5]) for row in agent["transitions"]]
            agent["rewards"] = [(row[0], row[1] * scale, row[2]) for row in agent["rewards"]]
    last = spec["agents"][joint.names[-1]]["transitions"]
    if seed % 3 == 1:
        last += [(row[0], "ruin", *row[2:4], row[4] - 1e12, row[5]) for row in last if row[1] == "a"]
    if seed % 3 == 2:
        last.append(("nowhere", "a", "nowhere", 1, 1e12, {}))
        for agent in spec["agents"].values():
            rows, watched = agent["transitions"], {joint.names[-1]: "w"}
            rows += [(*row[:5], {joint.names[-1]: "nowhere"}) for row in rows if row[5] == watched]
    result, joint = distmech.solve(built(spec)), ExactJoint(spec)
    plan = [tuple(each.policy(state) for each in result.agents.values()) for state in joint.states]
    return grade(result, optimum, *joint.earned(plan, joint.names))


def test_trials():
    check_trials(trial_graphical, range(30), most_weaker=0 if WIDE else 6)


def test_invariance():
    check_trials(trial_graphical_invariance, range(15), most_weaker=0 if WIDE else 3)


def two_fates(discount):
    """Two choices that differ by a thousandth, beside a rare loss and a prize that nothing reaches."""
    rows = [("s", "left", "low", 1, 0), ("s", "right", "high", 1 - 1e-12, 0), ("s", "right", "ruin", 1e-12, 0)]
    rows += [(state, "*", state, 1, pay) for state, pay in {"low": 1, "high": 2.001, "ruin": -1e12, "no": 1e12}.items()]
    return Graphical({"a": Part(rows, start="s")}, discount=discount)


@pytest.mark.parametrize("discount", [1e-9, 0.9, *[0.999999999] * WIDE])
def test_a_rare_loss_and_an_unreachable_prize_under_any_discount(discount):
    result, steps = distmech.solve(two_fates(discount)), float(exact(discount) / (1 - exact(discount)))
    assert (result.status, result.equilibrium) == ("optimal", True)
    assert result.value == pytest.approx(1.001 * steps, rel=2e-9, abs=0)


@pytest.mark.skipif(not WIDE, reason="needs a floating-point type that is wider than double")
def test_a_slow_queue_under_a_discount_near_one():
    rows = [
        (at, "serve", to, chance, 0, {}) for at in range(24) for to, chance in ((at + 1, 0.3), (max(at - 1, 0), 0.7))
    ]
    rows = [(f"s{at:02}", action, f"s{to:02}", *rest) for at, action, to, *rest in [*rows, (24, "serve", 24, 1, 1, {})]]
    spec = {"agents": {"A": {"transitions": rows, "rewards": [], "start": "s00"}}, "discount": 0.999999999}
    assert graded(spec | {"objective": "own"})[1] == RIGHT


def test_a_penalty_in_anothers_first_state_takes_no_digits_from_the_rest():
    lamp = Part([("broken", "*", "broken", 1, 0), ("lit", "*", "lit", 1, 0)], start="lit")
    rewards = [("*", -1e12, {"lamp": "broken"}), ("*", 2.13, {"lamp": "lit"})]
    reader = Part([("s", "*", "s", 1, 0)], start="s", rewards=rewards)
    result = distmech.solve(Graphical({"lamp": lamp, "reader": reader}, discount=0.9))
    assert (result.status, result.value) == ("optimal", pytest.approx(21.3, rel=1e-9))


def test_components_whose_values_cancel_are_proved_in_sum():
    def coin(pay):
        return Part(
            [("x", "*", "x", 0.7, pay), ("x", "*", "y", 0.3, pay), ("y", "*", "x", 0.1, 0), ("y", "*", "y", 0.9, 0)],
            start="x",
        )

    result = distmech.solve(Graphical({"a": coin(1e6), "b": coin(-1e6)}, discount=0.9, objective="social"))
    assert (result.status, result.value) == ("optimal", pytest.approx(0, abs=1e-6))
    assert result.bound < 1e-4


def test_without_the_refinement_the_reason_is_rounding(monkeypatch):
    monkeypatch.setattr(exchange, "refined", lambda *_: None)
    result = distmech.solve(two_fates(0.9))
    assert (result.status, result.equilibrium) == ("approximate", None)
    assert "rounding" in result.reason


def test_ctrl_c_ends_the_refinement():
    control, options = CtrlC(), Options(method="topological")
    run_graphical(InProcessPool(), control, two_fates(0.9), options)
    result = run_graphical(InProcessPool(), CtrlC(10**9 - control.left - 4), two_fates(0.9), options)
    assert (result.status, result.reason) == ("feasible", "Ctrl-C stopped the search")
