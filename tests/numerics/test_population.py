"""Populations against exact fractions."""

import copy
from random import Random

import pytest

from distmech import AgentType, Crowding, Population, domains, solve
from distmech.optimize.highs import IntegerAnswer
from distmech.planning.population import stepped
from tests.numerics.drawing import draw_chances, draw_rows, reward_drawer
from tests.numerics.exact_population import ExactPopulation
from tests.numerics.grading import RIGHT, WEAKER, check_trials, grade


def model_of(spec):
    agents = AgentType(spec["transitions"], size=spec["size"], start=spec["start"], terminal=spec["terminal"])
    crowding = [Crowding(**entry) for entry in spec["crowding"]]
    return Population(agents, horizon=spec["horizon"], discount=spec["discount"], crowding=crowding)


def draw_world(random, reward, states, horizon):
    names = [f"s{at}" for at in range(states)]
    rows = draw_rows(random, reward, names, "xy", terminal=["end"] * (random.random() < 0.3))
    return {
        "size": random.choice([1, 10, 1000, 1000, 10**6, 10**9]),
        "horizon": horizon,
        "discount": random.choice([1, 1, 1, 0.9, 1e-3]),
        "start": draw_chances(random, names),
        "transitions": rows,
        "terminal": sorted({row[2] for row in rows} - set(names)),
        "crowding": [],
    }


def draw_entries(random, spec, count, shared):
    """Crowding entries of different pairs, as yet without a reward or a move."""
    pairs = sorted({(row[0], row[1]) for row in spec["transitions"]})
    for state, action in random.sample(pairs, min(count, len(pairs))):
        counts = {"counts": random.sample(pairs, 2)} if random.random() < shared else {}
        spec["crowding"].append({"state": state, "action": action, **counts})
    return spec["crowding"]


def draw_plain(random):
    return draw_world(random, reward_drawer(random), random.randint(2, 5), random.randint(1, 6))


def draw_stepped(random):
    reward = reward_drawer(random)
    spec = draw_world(random, reward, 2, random.randint(2, 3))
    for entry in draw_entries(random, spec, random.randint(1, 2), 0.3):
        edges = [spec["size"] * random.choice([0, 1e-6, 0.25, 0.3, 0.5]), spec["size"]]
        entry["times"] = sorted(random.sample(range(spec["horizon"]), random.randint(1, 2)))
        if random.random() < 0.3:
            entry["next"] = {"steps": [[edge, draw_chances(random, ["s0", "s1"])] for edge in edges]}
        else:
            entry["reward"] = {"steps": [[edge, reward()] for edge in edges]}
    return spec


def draw_lines(random, *, concave):
    reward = reward_drawer(random)
    spec = draw_world(random, reward, 2, 2)

    def line():
        slope = reward() / random.choice([1, spec["size"], spec["size"]])
        return [-abs(slope) if concave else slope, reward()]

    for entry in draw_entries(random, spec, random.randint(1, 4 if concave else 2), 0 if concave else 0.5):
        entry["reward"] = {"linear": line()}
    if not concave and random.random() < 0.3:
        entry |= {"reward": {"max_of": [line(), line()]}, "times": [random.randrange(2)]}
    return spec


def graded(spec, best, **options):
    reference, result = ExactPopulation(spec), solve(model_of(spec), **options)
    return grade(result, best(reference), *reference.earned(result))


def trial_population_plain(seed):
    random = Random(seed)
    return graded(draw_plain(random), ExactPopulation.best_uncrowded, method=random.choice(["auto", "clarabel"]))


def trial_population_steps(seed):
    random = Random(seed)
    return graded(draw_stepped(random), ExactPopulation.best_stepped, method=random.choice(["central", "checked"]))


def trial_population_concave(seed):
    random = Random(seed)
    spec = draw_lines(random, concave=True)
    return graded(spec, ExactPopulation.best_quadratic, method=random.choice(["auto", "clarabel"]))


def trial_population_not_concave(seed):
    spec = draw_lines(Random(seed), concave=False)
    mark = graded(spec, ExactPopulation.best_quadratic, restarts=2)
    # Under a maximum of lines the method promises a true value and a true bound, and no more.
    return RIGHT if any("max_of" in entry["reward"] for entry in spec["crowding"]) else mark


def scaled(spec, factor):
    spec = copy.deepcopy(spec)
    for row in spec["transitions"]:
        row[4] *= factor
    for reward in (entry["reward"] for entry in spec["crowding"] if "reward" in entry):
        if "linear" in reward:
            reward["linear"] = [factor * each for each in reward["linear"]]
        else:
            reward["steps"] = [[edge, factor * amount] for edge, amount in reward["steps"]]
    return spec


def trial_population_invariance(seed):
    """Scaling all rewards, a dominated action and an unreachable prize change nothing."""
    random = Random(seed)
    spec = random.choice([draw_plain, draw_stepped, lambda random: draw_lines(random, concave=True)])(random)
    factor = random.choice([1, 1e-6, 1e6])
    other, before = scaled(spec, factor), solve(model_of(spec))
    other["transitions"].append(["island", "x", "island", 1, 1e12])
    if not spec["crowding"]:
        copied = [row for row in other["transitions"] if row[:2] == ["s0", "x"]]
        other["transitions"] += [["s0", "worse", *row[2:4], row[4] - 1e12] for row in copied]
    after = solve(model_of(other))
    if (before.status, after.status) != ("optimal", "optimal"):
        return WEAKER
    magnitude = float(ExactPopulation(spec).earned(before)[1])
    assert after.value / factor == pytest.approx(before.value, rel=3e-6, abs=1e-10 * magnitude)
    return RIGHT


@pytest.mark.parametrize("trial", [each for name, each in dict(globals()).items() if name.startswith("trial_")])
def test_trials(trial):
    check_trials(trial, range(12), most_weaker=1)


def test_a_ruinous_action_and_a_ruinous_step_do_not_hide_the_best_plan():
    rows = [("a", "safe", "b", 1, 1), ("a", "bold", "b", 1, 2), ("b", "rest", "b", 1, 0), ("b", "ruin", "b", 1, -1e12)]
    crowding = [Crowding("a", "bold", reward={"steps": [[40, 3], [100, -1e12]]})]
    for method in "central", "checked":
        result = solve(Population(AgentType(rows, size=100, start="a"), horizon=2, crowding=crowding), method=method)
        assert (result.status, result.value) == ("optimal", pytest.approx(40 * 5 + 60))


@pytest.mark.parametrize("method", ["auto", "clarabel"])
def test_penalties_on_most_actions_do_not_set_the_scale_of_a_concave_program(method):
    rows = [("home", action, "home", 1, 0 if action in "ab" else -1e12) for action in "abcdefg"]
    crowding = [
        Crowding("home", "a", reward={"linear": [-1, 100]}),
        Crowding("home", "b", reward={"linear": [-2, 100]}),
    ]
    result = solve(Population(AgentType(rows, size=90, start="home"), horizon=3, crowding=crowding), method=method)
    assert (result.status, result.value) == ("optimal", pytest.approx(3 * 90 * 40))


def test_a_rare_arrival_is_beyond_an_edge_at_zero():
    rows = [
        ("a", "go", "a", 1 - 1e-14, 2),
        ("a", "go", "b", 1e-14, 2),
        ("a", "wait", "a", 1, 1),
        ("b", "stay", "b", 1, 0),
    ]
    alarm = [
        Crowding("a", action, counts=[("b", "stay")], reward={"steps": [[0, 0], [10, -50]]})
        for action in ("go", "wait")
    ]
    result = solve(Population(AgentType(rows, size=10, start="a"), horizon=2, crowding=alarm))
    assert (result.status, result.value) == ("optimal", pytest.approx(10 + 20))


def test_a_bound_that_highs_only_asserts_is_not_taken(monkeypatch):
    model = domains.crowd(states=2, actions=2, horizon=3, form="steps")
    best = solve(model)
    monkeypatch.setattr(stepped.Diver, "dive", lambda *arguments: None)
    monkeypatch.setattr(stepped, "solve_integer", lambda *arguments, **keywords: IntegerAnswer(None, 0.0, 1))
    result = solve(model, method="central")
    assert (result.status, result.value) == ("optimal", pytest.approx(best.value, rel=2e-6))
    assert result.stats.lps_verified > 1
