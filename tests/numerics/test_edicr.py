"""EDI-CR plans against every tuple of policies, in exact fractions."""

import functools
import itertools
import math
from fractions import Fraction
from random import Random

import pytest

import distmech
from distmech import EDICR, FiniteHorizonMDP, Influence, JointReward
from distmech.core.options import Options
from distmech.domains.expedition import edicr_rovers
from distmech.optimize.highs import IntegerAnswer
from distmech.planning import sequence_programs
from distmech.planning.edicr import careful, outcomes
from distmech.planning.edicr import solve as planner
from distmech.runtime import InProcessPool
from tests.numerics.drawing import draw_chances, draw_rows, reward_drawer
from tests.numerics.exact import exact
from tests.numerics.grading import RIGHT, WEAKER, check_trials, grade
from tests.planning.controls import CtrlC

EXACT_METHODS = ("search", "binned", "general")


def draw(random):
    """A model as plain data."""
    reward = reward_drawer(random)
    count, horizon = random.choice([(1, 3), (2, 2), (2, 2), (2, 2), (2, 2), (3, 1), (3, 2)])
    states, agents, pairs = ["x", "y"], {}, {}
    for name in "ABC"[:count]:
        terminal = ["end"] * (random.random() < 0.3)
        rows = draw_rows(random, reward, states, "ab", terminal, rare=0.4)
        rows = [[*row[:4], reward() if random.random() < 0.2 else row[4]] for row in rows]
        discount = random.choice([1, 1, 1, 0.9, 1e-9])
        agents[name] = {"transitions": rows, "start": "x", "terminal": terminal, "discount": discount}
        pairs[name] = sorted({(row[0], row[1]) for row in rows})

    def events():
        return {
            name: [random.choice(pairs[name])] for name in random.sample(list(agents), min(count, random.randint(1, 2)))
        }

    influences = []
    for name in random.choices(list(agents), k=random.randint(0, 3)):
        (state, action), odds = random.choice(pairs[name]), draw_chances(random, states, rare=0.4)
        where = {"agent": name, "state": state, "action": action}
        influences.append({"cause": events(), "next": odds, "same_step": random.random() < 0.6, **where})
    joint = [{"reward": reward(), "events": events()} for _ in range(random.randint(0, 3))]
    return {"agents": agents, "horizon": horizon, "influences": influences, "joint_rewards": joint}


def built(spec):
    return EDICR(
        {name: FiniteHorizonMDP(**each) for name, each in spec["agents"].items()},
        horizon=spec["horizon"],
        influences=[Influence(**each) for each in spec["influences"]],
        joint_rewards=[JointReward(**each) for each in spec["joint_rewards"]],
    )


class ExactTeam:
    """A policy is a function of the states that its agent has been in."""

    def __init__(self, spec):
        self.spec, self.names, self.rows = spec, list(spec["agents"]), {}
        for name, agent in spec["agents"].items():
            for state, action, to, chance, reward in agent["transitions"]:
                self.rows.setdefault((name, state, action), {})[to] = exact(chance), exact(reward)
        self._moves = functools.cache(self._moves)

    def _happened(self, events, done):
        return all(any((name, *pair) in done for pair in pairs) for name, pairs in events.items())

    def _moves(self, step, pairs, done):
        """The step's expected reward and size, and the chance of each tuple of next states."""
        value, size, odds = 0, 0, []
        for pair in pairs:
            rows = options = self.rows.get(pair, {"end": (1, 0)})
            for each in self.spec["influences"]:
                caused = self._happened(each["cause"], done | set(pairs) if each["same_step"] else done)
                if caused and (each["agent"], each["state"], each["action"]) == pair:
                    options = {to: (exact(chance), rows.get(to, (0, 0))[1]) for to, chance in each["next"].items()}
            weight = exact(self.spec["agents"][pair[0]]["discount"]) ** step
            value += weight * sum(chance * reward for chance, reward in options.values())
            size += weight * sum(chance * abs(reward) for chance, reward in options.values())
            odds.append([(to, chance) for to, (chance, _) in options.items()])
        if step + 1 < self.spec["horizon"]:
            joint = (zip(*each, strict=True) for each in itertools.product(*odds))
            return value, size, [(states, math.prod(chances)) for states, chances in joint]
        joint = self.spec["joint_rewards"]
        paid = [exact(each["reward"]) for each in joint if self._happened(each["events"], done | set(pairs))]
        return value + sum(paid), size + sum(map(abs, paid)), []

    def earned(self, policies):
        """The value and its magnitude."""

        def onward(step, paths, done):
            actions = [
                None if path[-1] == "end" else policy(*path) for policy, path in zip(policies, paths, strict=True)
            ]
            pairs = tuple(zip(self.names, (path[-1] for path in paths), actions, strict=True))
            value, size, following = self._moves(step, pairs, done)
            for states, chance in following:
                later = onward(
                    step + 1, [(*path, to) for path, to in zip(paths, states, strict=True)], done | set(pairs)
                )
                value, size = value + chance * later[0], size + chance * later[1]
            return Fraction(value), Fraction(size)

        return onward(0, [("x",)] * len(self.names), frozenset())

    def _policies(self, name):
        implied_upper = {pair[1:]: set(rows) for pair, rows in self.rows.items() if pair[0] == name}
        for each in self.spec["influences"]:
            if each["agent"] == name:
                implied_upper[each["state"], each["action"]] |= set(each["next"])

        def plans(path):
            if len(path) > self.spec["horizon"] or path[-1] == "end":
                return [{}]
            return [
                functools.reduce(dict.__or__, rest, {path: action})
                for (state, action), following in implied_upper.items()
                if state == path[-1]
                for rest in itertools.product(*(plans((*path, to)) for to in sorted(following)))
            ]

        return [lambda *path, plan=plan: plan[path] for plan in plans(("x",))]

    def optimum(self):
        return max(self.earned(each)[0] for each in itertools.product(*map(self._policies, self.names)))


def graded(spec, method, optimum):
    result = distmech.solve(built(spec), method=method)
    found = grade(result, optimum, *ExactTeam(spec).earned([each.policy.action for each in result.agents.values()]))
    proves = method != "local" and (method != "relaxed" or len(spec["agents"]) < 3)
    return found if proves else RIGHT


def trial_edicr(seed):
    random = Random(seed)
    spec = draw(random)
    optimum = ExactTeam(spec).optimum()
    grades = [graded(spec, method, optimum) for method in ("search", random.choice(planner.METHODS[2:]))]
    return WEAKER if WEAKER in grades else RIGHT


def trial_edicr_invariance(seed):
    """Rewards are scaled, or each agent gets a ruinous action, or a prize where it cannot go."""
    random = Random(seed)
    spec, change, scale = draw(random), seed % 3, 1
    for agent in spec["agents"].values():
        agent["discount"] = max(agent["discount"], 0.9)  # Or the ruinous action would be cheap later on.
    optimum = ExactTeam(spec).optimum()
    if change == 0:
        scale = random.choice([2.0**-20, 2.0**10])
    for agent in spec["agents"].values():
        rows = agent["transitions"] = [[*row[:4], row[4] * scale] for row in agent["transitions"]]
        if change == 1:
            rows += [[state, "ruin", "x", 1, -1e15] for state in dict.fromkeys(row[0] for row in rows)]
        if change == 2:
            rows.append(["nowhere", "a", "x", 1, 1e12])
    for joint in spec["joint_rewards"]:
        joint["reward"] *= scale
    return graded(spec, random.choice(EXACT_METHODS), optimum * Fraction(scale))


def test_trials():
    check_trials(trial_edicr, range(25))


def test_invariance():
    check_trials(trial_edicr_invariance, range(15))


def with_rows(model, rows):
    agents = {
        name: FiniteHorizonMDP([*mdp.transitions, *rows(mdp)], start=mdp.start, terminal=mdp.terminal)
        for name, mdp in model.agents.items()
    }
    return EDICR(agents, horizon=model.horizon, influences=model.influences, joint_rewards=model.joint_rewards)


def test_a_forbidden_action_costs_no_proof_where_the_team_is_too_large_to_search(monkeypatch):
    model = edicr_rovers(rovers=3, sites=3, horizon=2, seed=3)
    best = distmech.solve(model).value
    for module in planner, careful:
        monkeypatch.setattr(module, "affordable", lambda *_: False)
    result = distmech.solve(with_rows(model, lambda mdp: [(each, "forbidden", each, 1, -1e12) for each in mdp.states]))
    assert (result.status, result.value) == ("optimal", pytest.approx(best))


def guarded_crossing():
    """Guarding costs 1, and lowers the chance of losing 1e12 from a half to 1e-12."""
    guard = FiniteHorizonMDP([("x", "rest", "x", 1, 0), ("x", "guard", "x", 1, -1)], start="x")
    rows = [("x", "wait", "x", 1, 2.6), ("x", "cross", "x", 0.5, 4.7), ("x", "cross", "y", 0.5, -1e12)]
    where = {"agent": "walker", "state": "x", "action": "cross", "same_step": True}
    safer = Influence(cause={"guard": [("x", "guard")]}, next={"x": 1 - 1e-12, "y": 1e-12}, **where)
    walker = FiniteHorizonMDP(rows, start="x", terminal=["y"])
    return EDICR({"guard": guard, "walker": walker}, horizon=1, influences=[safer])


@pytest.mark.parametrize("method", [*EXACT_METHODS, "relaxed"])
@pytest.mark.parametrize("few_runs", [0, 100])
def test_a_risk_that_an_influence_removes_leaves_no_rounding(method, few_runs, monkeypatch):
    monkeypatch.setattr(outcomes, "_FEW_RUNS", few_runs)
    result = distmech.solve(guarded_crossing(), method=method)
    assert (result.status, result.value) == ("optimal", pytest.approx(2.7, abs=1e-10))


@pytest.mark.parametrize(("rovers", "method"), [(2, "general"), (2, "relaxed"), (3, "relaxed")])
def test_a_bound_from_highs_is_not_believed(rovers, method, monkeypatch):
    model = edicr_rovers(rovers=rovers, sites=3, horizon=3, seed=1)
    best = distmech.solve(model).value
    monkeypatch.setattr(sequence_programs, "solve_integer", lambda *_, **__: IntegerAnswer(None, 0.0, 0))
    assert distmech.solve(model, method=method).bound >= best


def test_local_search_gives_its_reason():
    result = distmech.solve(edicr_rovers(sites=4, horizon=3), method="local")
    assert (result.status, result.reason) == ("approximate", "local search does not prove the optimum")


@pytest.mark.parametrize("method", planner.METHODS[1:])
@pytest.mark.parametrize("after", [0, 3, 10])
def test_ctrl_c_ends_even_the_setting_up(method, after, monkeypatch):
    model = edicr_rovers(sites=4, horizon=3)
    best = distmech.solve(model).value
    monkeypatch.setattr(planner, "_GRACE_SECONDS", 0.0)
    result = planner.run_edicr(InProcessPool(), CtrlC(after), model, Options(method=method))
    assert (result.status, result.reason) == ("feasible", "Ctrl-C stopped the search")
    assert 0 < result.value <= best * (1 + 1e-12) < result.bound
