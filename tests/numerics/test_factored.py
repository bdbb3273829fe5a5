"""Factored agents against their flat models in exact fractions. `approximate` is right for them if its figures are."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction
from random import Random

import pytest

from distmech import Auction, FactoredAgent, InputError, Part, Resource, solve
from distmech.domains import sysadmin
from distmech.optimize.grace import Grace
from distmech.optimize.search import Stopped
from tests.numerics.drawing import DISCOUNTS, draw_chances, reward_drawer
from tests.numerics.exact import ExactMDP, exact, maximise
from tests.numerics.grading import GAP, RIGHT, ROUNDING, WEAKER, check_trials

FEATURES, SETTINGS, ACTIONS = ("a", "b"), ("up", "down"), ("wait", "fix", "push")
STATES = list(itertools.product(SETTINGS, repeat=2))


class Drawn:
    """Two features, each moved by the action and the other. `fix` needs a kit, and `push` may burn fuel."""

    def __init__(self, random):
        reward, self.discount = reward_drawer(random), random.choice(DISCOUNTS)
        cases = list(itertools.product(FEATURES, SETTINGS, ACTIONS))
        self.rewards = {case: reward() for case in cases}
        self.chances = {(*case, other): draw_chances(random, SETTINGS) for case in cases for other in SETTINGS}
        self.kits, self.fuel = random.choice([0, 1, 1]), random.choice([0, 0.5, 3, 1e6])
        self.burn = random.choice([0, 0, 1, 1e-6, 1e6])
        self.keys = {
            "basis": random.choice(["singles", "complete"]),
            "alp": random.choice(["dual"] * 3 + ["composite"]),
        }

    def auction(self, scale=1, penalty=None):
        """With a `penalty`, there is one more action, which costs that and changes nothing."""
        parts = {}
        for name, other in zip(FEATURES, FEATURES[::-1], strict=True):
            rows = [
                (now, action, then, chance, scale * self.rewards[name, now, action], {other: given})
                for (feature, now, action, given), chances in self.chances.items()
                if feature == name
                for then, chance in chances.items()
            ]
            rows += [(now, "ruin", now, 1, penalty) for now in SETTINGS if penalty]
            parts[name] = Part(rows, start="up")
        agent = FactoredAgent(
            parts,
            actions=[*ACTIONS, *["ruin"] * bool(penalty)],
            discount=self.discount,
            needs={"fix": {"kit": 1}},
            consumes={"push": {"fuel": self.burn}} if self.burn else {},
            **self.keys,
        )
        return Auction({"kit": Resource(self.kits), "fuel": Resource(self.fuel, consumable=True)}, {"plant": agent})

    def flat(self):
        rows = []
        for state, action, successor in itertools.product(STATES, ACTIONS, STATES):
            own = [self.chances[name, state[at], action, state[1 - at]] for at, name in enumerate(FEATURES)]
            chance = math.prod(exact(chances.get(then, 0)) for chances, then in zip(own, successor, strict=True))
            reward = sum(exact(self.rewards[name, now, action]) for name, now in zip(FEATURES, state, strict=True))
            rows.append([state, action, successor, chance, reward])
        return ExactMDP({"transitions": rows, "start": {STATES[0]: 1}, "discount": self.discount})

    def burnt(self, visits):
        return exact(self.burn) * sum(count for (_, action), count in visits.items() if action == "push")

    def magnitude(self, visits):
        """Each feature's reward counts by its own size."""
        return sum(
            count * abs(exact(self.rewards[name, now, action]))
            for (state, action), count in visits.items()
            for name, now in zip(FEATURES, state, strict=True)
        )

    def optimum(self, flat):
        plans = [flat.visits(policy) for policy in flat.policies(lambda action: self.kits or action != "fix")]
        kept = []
        for fuel, loss in sorted((self.burnt(visits), -flat.earned(visits)[0]) for visits in plans):
            kept += [(fuel, -loss)] * (not kept or -loss > kept[-1][1])
        fuels, values = zip(*kept, strict=True)
        return maximise(values, [(fuels, exact(self.fuel))], [([1] * len(kept), 1)])[0]


def graded(drawn, auction):
    try:
        result = solve(auction)
    except InputError as error:
        if "composite ALP is still infeasible" not in str(error):
            raise
        return WEAKER
    flat, outcome = drawn.flat(), result.agents["plant"]
    visits = flat.visits({state: outcome.policy(dict(zip(FEATURES, state, strict=True))) for state in STATES})
    earned, optimum, slack = flat.earned(visits)[0], drawn.optimum(flat), ROUNDING * drawn.magnitude(visits)
    assert result.status in ("approximate", "optimal")
    assert not result.truthful or result.status == "optimal"
    assert outcome.value_error is None
    assert abs(Fraction(result.value) - earned) <= slack, f"says {result.value}, but earns {float(earned)}"
    assert outcome.bundle.get("kit") or all(action != "fix" for _, action in visits)
    assert drawn.burnt(visits) <= exact(outcome.bundle.get("fuel", 0)) * (1 + GAP) <= exact(drawn.fuel) * (1 + 2 * GAP)
    if result.bound is not None:
        assert result.bound >= optimum - ROUNDING * abs(optimum) - slack / 100, f"{result.bound} < {float(optimum)}"
    if result.status == "optimal":
        assert optimum - earned <= GAP * abs(optimum) + slack
    return WEAKER if result.bound is None and drawn.keys["alp"] == "dual" else RIGHT


def trial_factored(seed):
    drawn = Drawn(Random(seed))
    return graded(drawn, drawn.auction())


def trial_factored_invariance(seed):
    """With a complete basis the ALP is exact, so a ruinous action must not change what the policy earns."""
    drawn = Drawn(Random(seed))
    drawn.keys, drawn.burn = {"basis": "complete"}, 0
    drawn.rewards = {case: max(min(reward, 1e6), -1e6) for case, reward in drawn.rewards.items()}
    drawn.discount = min(drawn.discount, 0.9999)
    plain, ruinous, scaled = (solve(drawn.auction(**keys)) for keys in ({}, {"penalty": -1e12}, {"scale": 2.0**20}))
    for value, bound in (ruinous.value, ruinous.bound), (scaled.value / 2**20, scaled.bound / 2**20):
        assert bound >= plain.value - 1e-9 * abs(plain.value)
        if value != pytest.approx(plain.value, rel=1e-5, abs=0):
            return WEAKER
    return RIGHT


@pytest.fixture(params=["flat", "program"])
def bid(request, monkeypatch):
    """What a small agent bids."""
    if request.param == "program":
        monkeypatch.setattr("distmech.auction.agents.factored.tabulated.MOST_TRANSITIONS", 0)


@pytest.mark.usefixtures("bid")
@pytest.mark.parametrize("trial", [trial_factored, trial_factored_invariance])
def test_values_and_bounds_are_true(trial):
    check_trials(trial, range(15))


@pytest.mark.usefixtures("bid")
def test_a_rare_failure_keeps_its_digits_under_a_discount_near_1():
    rows = [("up", "*", "up", 0.999999999999, 0), ("up", "*", "down", 1e-12, 0), ("down", "*", "down", 1, -1)]
    agent = FactoredAgent({"pump": Part(rows, start="up")}, actions=["wait"], discount=0.999999999)
    result, leak, failing = solve(Auction({}, {"plant": agent})), Fraction(1, 10**9), Fraction(1, 10**12)
    lost = (1 - leak) * failing / (leak + (1 - leak) * failing) / leak
    assert result.value == pytest.approx(-float(lost), rel=1e-12)
    assert -lost <= result.bound <= -lost * (1 - GAP)


@pytest.mark.parametrize("machines", [4, 14])
@pytest.mark.parametrize("policy", ["best", "greedy"])
def test_after_a_stop_a_policy_is_chosen_without_a_search_and_keeps_to_its_fuel(monkeypatch, machines, policy):
    def stop(*_):
        raise Stopped

    auction = sysadmin(agents=1, machines=machines)
    ((name, agent),) = auction.agents.items()
    agent = replace(agent, policy=policy, consumes={action: {"fuel": 1} for action in agent.needs})
    auction = Auction({**auction.resources, "fuel": Resource(2, consumable=True)}, {name: agent})
    monkeypatch.setattr("distmech.auction.agents.factored.tabulated.MOST_TRANSITIONS", 0)
    monkeypatch.setattr(Grace, "tick", stop)
    monkeypatch.setattr("distmech.auction.agents.factored.choosing.refitted", None)
    result = solve(auction, payments=False)
    assert 0 < result.value <= result.bound
    assert result.agents[name].use.get("fuel", 0) <= 2 * (1 + 1e-8)
