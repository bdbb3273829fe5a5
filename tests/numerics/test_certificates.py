"""Whatever `verify` accepts is true in exact fractions, and `solve` writes nothing that it rejects."""

import copy
import itertools
import json
import tempfile
from fractions import Fraction
from pathlib import Path
from random import Random
from typing import NamedTuple

import pytest

from distmech import MDP, Agent, Auction, InputError, Resource, solve, verify
from distmech.auction.certificate.file import write_certificate
from distmech.auction.verify import judge
from tests.numerics.drawing import DISCOUNTS, draw_rows, reward_drawer
from tests.numerics.exact import ExactMDP, exact, maximise
from tests.numerics.grading import GAP, RIGHT, ROUNDING, WEAKER, check_trials

HELD, ACTIONS = ("truck", "crane"), ("wait", "haul", "lift")
NEEDS = {"haul": {"truck": 1}, "lift": {"crane": 1}}
PAYMENT_ERROR, NOTHING = Fraction(1, 10**4), Fraction(1, 10**6)


class Plan(NamedTuple):
    held: frozenset
    value: Fraction
    magnitude: Fraction
    fuel: Fraction


class Drawn:
    """An auction of a truck, a crane and perhaps fuel, with each agent's deterministic plans in exact fractions."""

    def __init__(self, random, constrained):
        self.fuel = random.choice([0, 0.5, 2, 10, 1e6]) if constrained else None
        self.specs, self.burns, agents = {}, {}, {}
        count = random.choice([1, 2, 2, 3])
        while len(agents) < count:
            name, spec = f"a{len(agents)}", draw_spec(random, constrained)
            burns = {action: random.choice([1, 1, 0.1, 3, 1e-6, 1e6]) for action in ACTIONS[1:] if constrained}
            try:
                mdp = MDP(**spec)
                needs = {action: NEEDS[action] for action in mdp.actions if action in NEEDS}
                consumes = {action: {"fuel": burns[action]} for action in mdp.actions if action in burns}
                agent = Agent(mdp, needs=needs, consumes=consumes)
                Auction(self.resources(), {name: agent})
            except InputError:  # Without a discount, a drawn loop may gain or have no way out.
                continue
            agents[name], self.specs[name], self.burns[name] = agent, spec, burns
        self.auction = Auction(self.resources(), agents)
        self.models = {name: ExactMDP(spec) for name, spec in self.specs.items()}
        self.plans = {
            name: [plan for policy in model.policies() if (plan := self.plan(name, policy))]
            for name, model in self.models.items()
        }
        self.optimum = self.best(list(agents))
        self.without = {name: self.best([other for other in agents if other != name]) for name in agents}

    def resources(self):
        fuel = {} if self.fuel is None else {"fuel": Resource(self.fuel, consumable=True)}
        return {name: Resource(1) for name in HELD} | fuel

    def plan(self, name, policy):
        model = self.models[name]
        visits = model.frequencies(policy) if "criterion" in self.specs[name] else model.visits(policy)
        if visits is None:
            return None
        held = frozenset(resource for _, action in visits for resource in NEEDS.get(action, ()))
        fuel = sum(count * exact(self.burns[name].get(action, 0)) for (_, action), count in visits.items())
        return Plan(held, *model.earned(visits), fuel)

    def best(self, names):
        """For each way to hand out what is held, the best mixture of deterministic plans within the fuel."""
        totals = []
        for holders in itertools.product(names, repeat=len(HELD)):
            held = {
                name: {each for each, holder in zip(HELD, holders, strict=True) if holder == name} for name in names
            }
            columns = [(name, plan) for name in names for plan in undominated(self.plans[name], held[name])]
            fuel = [([plan.fuel for _, plan in columns], exact(self.fuel or 0))]
            one_each = [([owner == name for owner, _ in columns], 1) for name in names]
            if found := maximise([plan.value for _, plan in columns], fuel, one_each):
                totals.append(found[0])
        return max(totals, default=None) if names else 0

    def stated_plan(self, name, outcome):
        policy = outcome["policy"]
        if isinstance(policy, list):
            policy = dict(zip(self.auction.agents[name].mdp.states, policy, strict=True))
        return self.plan(name, policy)


def draw_spec(random, constrained):
    states = ["s0", "s1", "s2"][: random.choice([1, 2, 2, 3])]
    keys = random.choice([{"discount": random.choice(DISCOUNTS)}] * 3 + [{"terminal": ["end"]}])
    if constrained and random.random() < 0.15:
        keys = {"criterion": "average"}
    rows = draw_rows(random, reward_drawer(random), states, ACTIONS, keys.get("terminal", ()))
    return {"transitions": rows, "start": "s0", **keys}


def undominated(plans, held):
    kept = []
    for plan in sorted((plan for plan in plans if plan.held <= held), key=lambda plan: (plan.fuel, -plan.value)):
        if not kept or plan.value > kept[-1].value:
            kept.append(plan)
    return kept


def assert_true(drawn, document, verdict):
    plans = {name: drawn.stated_plan(name, outcome) for name, outcome in document["agents"].items()}
    earned, magnitude = sum(plan.value for plan in plans.values()), sum(plan.magnitude for plan in plans.values())
    assert all(sum(each in plan.held for plan in plans.values()) <= 1 for each in HELD)
    assert sum(plan.fuel for plan in plans.values()) <= exact(drawn.fuel or 0) * (1 + GAP)
    assert abs(Fraction(verdict.value) - earned) <= ROUNDING * magnitude
    # The reference's long-run frequencies have 100 digits.
    assert verdict.bound is None or Fraction(verdict.bound) >= drawn.optimum - Fraction(1, 10**80)
    least = min((abs(r) for model in drawn.models.values() for r in model.reward.values() if r), default=0)
    at_zero = min(2 * ROUNDING * least, NOTHING)
    if verdict.optimal:
        assert drawn.optimum - earned <= GAP * abs(earned) + ROUNDING / 50 * magnitude + at_zero
    for name, plan in plans.items():
        nothing = min([NOTHING, *(2 * ROUNDING * abs(r) for r in drawn.models[name].reward.values() if r)])
        assert abs(Fraction(document["agents"][name]["value"]) - plan.value) <= GAP * plan.magnitude + nothing
        if verdict.truthful:
            kept = plan.value - Fraction(document["agents"][name]["payment"])
            worth = max(each.magnitude for each in drawn.plans[name])
            assert abs(kept - (drawn.optimum - drawn.without[name])) <= PAYMENT_ERROR * worth + nothing


def places(holder):
    """Each number in a document, as its holder and its key."""
    for key in holder if isinstance(holder, dict) else range(len(holder)):
        if isinstance(holder[key], dict | list):
            yield from places(holder[key])
        elif type(holder[key]) in (int, float):
            yield holder, key


def altered(random, drawn, document):
    """With some numbers changed, or with a worse plan and the valuation that would make it look best."""
    document = copy.deepcopy(document) | {"optimal": True}
    name = random.choice(list(document["agents"]))
    outcome, model, states = document["agents"][name], drawn.models[name], drawn.auction.agents[name].mdp.states
    factor = random.choice([0, -1, 0.5, 2, 1 - 1e-3, 1 - 1e-5, 1 + 1e-5, 1 - 1e-7, 1 - 1e-12])
    part = random.choice(["value", "payment", "valuations", "problems", "plan", "plan"])
    if part in ("value", "payment"):
        outcome[part] = outcome[part] * factor + random.choice([0, 1e-3, -1])
    elif part != "plan":
        numbers = [(holder, key) for holder, key in places(document[part]) if type(holder[key]) is float]
        for holder, key in random.sample(numbers, random.choice([min(len(numbers), 1), len(numbers)])):
            holder[key] *= factor
    elif plan := drawn.plan(name, policy := random.choice(list(model.policies()))):
        outcome |= {"value": float(plan.value), "bundle": dict.fromkeys(plan.held, 1)}
        document["truthful"] = False
        values = [float(value_from(model, policy, state)) for state in states]
        if isinstance(outcome["policy"], list):
            needed = {resource: 1 for action in policy.values() for resource in NEEDS.get(action, ())}
            outcome |= {"policy": [policy[state] for state in states], "values": values, "bundle": needed}
            document["valuations"][name] = {"cells": [{"parent": None, "split": [], "values": values}]}
        else:
            visits = model.frequencies(policy) if "criterion" in drawn.specs[name] else model.visits(policy)
            outcome["visits"] = [[float(visits.get((state, policy[state]), 0)) for state in states]]
            outcome["policy"] = {state: {action: 1} for state, action in policy.items()}
            outcome["bundle"]["fuel"] = float(plan.fuel)
            for dual in (dual for cell in document["valuations"][name]["cells"] for dual in cell.get("duals", ())):
                dual[: len(states)] = values
    return document


def value_from(model, policy, state):
    model = copy.copy(model)
    model.start = {state: 1}
    return model.earned(model.visits(policy) or {})[0]


def certified(auction, **options):
    """The result, and the certificate with its verdict if one was written."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "proof.json"
        result = solve(auction, certificate=path, **options)
        return (result, json.loads(path.read_text()), verify(auction, path)) if path.exists() else (result, None, None)


def run_trial(seed, constrained):
    random = Random(seed)
    drawn = Drawn(random, constrained)
    result, document, verdict = certified(drawn.auction)
    if document is None:
        assert any("No certificate was written" in note for note in result.notes)
        return RIGHT if drawn.optimum is None else WEAKER
    assert verdict.accepted, verdict.reason
    assert_true(drawn, document, verdict)
    for _ in range(4):
        forged = altered(random, drawn, document)
        if accepted := judge(drawn.auction, forged):
            assert_true(drawn, forged, accepted)
    return RIGHT if (verdict.optimal, verdict.truthful) >= (result.status == "optimal", result.truthful) else WEAKER


def trial_certificate_plain(seed):
    return run_trial(seed, constrained=False)


def trial_certificate_constrained(seed):
    return run_trial(seed, constrained=True)


@pytest.mark.parametrize("trial", [trial_certificate_plain, trial_certificate_constrained])
def test_what_is_accepted_is_true(trial):
    check_trials(trial, range(30), most_weaker=1)


@pytest.mark.parametrize("seed", [700072, 700214])
def test_a_column_may_take_a_thousand_trillion_times_the_supply(seed):
    check_trials(trial_certificate_constrained, [seed], most_weaker=1)


def slow_queue(length):
    """It drifts away from its two ends, and earns 1 at the one that it takes three times in four."""
    rows = [(f"n{at}", "go", f"n{at + 1}", 0.3, 0) for at in range(length)]
    rows += [(f"n{at}", "go", f"n{max(at - 1, 0)}", 0.7, 0) for at in range(length)]
    rows += [(f"n{length}", "go", end, chance, reward) for end, chance, reward in (("won", 0.75, 1), ("lost", 0.25, 0))]
    return Auction({}, {"queue": Agent(MDP(rows, start="n0", terminal=["won", "lost"]))})


@pytest.mark.parametrize("length", [30, 50])
def test_a_slow_chain_is_certified_at_its_value_and_at_no_other(length):
    auction = slow_queue(length)
    _, document, verdict = certified(auction)
    assert (verdict.truthful, verdict.value, verdict.bound) == (True, pytest.approx(0.75), pytest.approx(0.75))
    # These values solve every state's equation to 1e-11 or better.
    implied_upper = [((7 / 3) ** (at + 1) - 7 / 3) / ((7 / 3) ** (length + 1) - 7 / 3) for at in range(length + 1)]
    values = [-0.02 + 0.77 * chance for chance in implied_upper]
    cells = {"queue": {"cells": [{"parent": None, "split": [], "values": values}]}}
    understated = judge(auction, document | {"valuations": cells})
    assert not understated or understated.bound >= 0.75
    document["agents"]["queue"] |= {"value": -0.02, "values": values}
    assert "earns 0.75" in judge(auction, document | {"valuations": cells}).reason


def test_loops_that_earn_nothing_are_certified_by_floats_alone(monkeypatch):
    monkeypatch.setattr("distmech.auction.verify.arithmetic.MOST_OPERATIONS", 0)
    rows = [(at, "on", (at + step) % 12, chance, 0) for at in range(12) for step, chance in ((1, 0.7), (5, 0.3))]
    rows += [(at, "out", end, 0.5, at / 7 * (end == "won")) for at in range(12) for end in ("won", "lost")]
    _, _, verdict = certified(Auction({}, {"a": Agent(MDP(rows, start=0, terminal=["won", "lost"]))}))
    assert (verdict.truthful, verdict.bound) == (True, pytest.approx(11 / 14))


def test_a_rare_way_out_of_a_state_that_is_never_reached_spoils_no_certificate():
    rows = [("in", "pay", "out", 1, -4), ("in", "walk", "out", 1, -9), ("pit", "walk", "out", 1, -3)]
    rows += [("pit", "pay", "pit", 0.999999999999, -5), ("pit", "pay", "out", 1e-12, -5)]
    agent = Agent(MDP(rows, start="in", terminal=["out"]), consumes={"pay": {"coins": 1}})
    _, _, verdict = certified(Auction({"coins": Resource(2, consumable=True)}, {"a": agent}))
    assert (verdict.truthful, verdict.value) == (True, -4)


def rich_and_poor():
    def bidder(resource, reward):
        mdp = MDP([("s", "use", "s", 1, reward)], start="s", discount=0.5, idle=0)
        return Agent(mdp, needs={"use": {resource: 1}})

    agents = {"rich": bidder("crane", 4e8), "poor": bidder("truck", 5), "poorer": bidder("truck", 3)}
    return Auction({name: Resource(1) for name in HELD}, agents)


def test_a_rich_rival_excuses_no_wrong_payment():
    _, document, verdict = certified(rich_and_poor())
    assert (verdict.truthful, document["agents"]["poor"]["payment"]) == (True, pytest.approx(6))
    document["agents"]["poor"]["payment"] = 6.01
    assert "should pay 6" in judge(rich_and_poor(), document).reason


def test_a_rich_rival_excuses_no_loose_proof_of_a_payment():
    _, document, _ = certified(rich_and_poor())
    document["problems"][document["agents"]["poor"]["problem"]]["proof"] = [{"prices": {"truck": 20}}]
    assert "'poor' uncertain by 14" in judge(rich_and_poor(), document).reason
    del document["payment_error"]
    verdict = judge(rich_and_poor(), document)
    assert (verdict.accepted, verdict.optimal, verdict.truthful) == (True, True, False)


@pytest.mark.parametrize("value", [11.0, float("inf")])
def test_a_certificate_that_would_be_rejected_is_not_written(tmp_path, value):
    _, document, _ = certified(rich_and_poor())
    document["agents"]["poor"]["value"] = value
    (note,) = write_certificate(rich_and_poor(), document, tmp_path / "proof.json")
    assert note.startswith("No certificate was written")
    assert not list(tmp_path.iterdir())


def test_work_beyond_the_limit_is_refused_with_its_size(monkeypatch):
    _, document, _ = certified(slow_queue(50))
    document["agents"]["queue"]["values"][3] = 0.7
    monkeypatch.setattr("distmech.auction.verify.arithmetic.MOST_OPERATIONS", 100)
    assert "51 states" in judge(slow_queue(50), document).reason
