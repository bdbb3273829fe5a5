"""Risks against exact fractions: what is confirmed is true, and within the limit. `approximate` is right for them."""

from fractions import Fraction
from random import Random

import pytest

from distmech import MDP, Agent, Auction, InputError, Resource, solve
from distmech.auction.risk.overruns import Limit
from distmech.auction.risk.totals import Steps
from distmech.optimize.search import Stopped
from distmech.output.sampling import RowSampler
from tests.numerics.drawing import draw_rows, reward_drawer
from tests.numerics.exact import ExactMDP, exact, maximise, solve_linear
from tests.numerics.grading import GAP, RIGHT, ROUNDING, WEAKER, check_trials

ACTIONS, COSTS = ("rest", "work", "rush"), {"rest": 0, "work": 1, "rush": 2}
MONEY = {"cash": Resource(1e30, consumable=True, costs={"budget": 1})}


def draw(random):
    """An agent whose run ends at a terminal state or by its discount, and spends whole multiples of a unit."""
    while True:
        ending = random.choice([{"terminal": ["end"]}, {"discount": random.choice([0.5, 0.9, 0.9999, 0.999999999])}])
        states = ["s0", "s1", "s2"][: random.choice([1, 2, 3])]
        rows = draw_rows(random, reward_drawer(random), states, ACTIONS, ending.get("terminal", ()))
        spec, unit, room = (
            {"transitions": rows, "start": "s0", **ending},
            random.choice([1, 0.25, 1e6]),
            random.randrange(5),
        )
        try:
            mdp = MDP(**spec)
            agent = Agent(
                mdp,
                consumes={action: {"cash": unit * COSTS[action]} for action in mdp.actions if COSTS[action]},
                capacity={"budget": unit * room},
                risk={"budget": random.choice([0, 1e-9, 1e-3, 0.05, 0.5])},
                accounting="stopping",
                risk_method=random.choice(["markov", "iterative"]),
            )
            return spec, room, Auction(MONEY, {"depot": agent})
        except InputError:  # Without a discount, a drawn loop may gain or have no way out.
            continue


def overrun_chance(model, visits, room):
    """Of spending more than `room` units, by a system over the states for each amount that is left."""
    states = list(dict.fromkeys(state for state, _ in visits))
    stays = {state: sum(count for (at, _), count in visits.items() if at == state) for state in states}
    over = []
    for left in range(room + 1):
        matrix, right = {state: {other: Fraction(state == other) for other in states} for state in states}, {}
        for (state, action), count in visits.items():
            weight, cost = count / stays[state], COSTS[action]
            right[state] = right.get(state, 0) + weight * (cost > left)
            for successor, chance in model.moves[state, action].items():
                if successor in stays and not cost:
                    matrix[state][successor] -= weight * model.discount * chance
                elif successor in stays and cost <= left:
                    right[state] += weight * model.discount * chance * over[left - cost][successor]
        solved = solve_linear([row.values() for row in matrix.values()], [right[state] for state in states])
        over.append(dict(zip(states, solved, strict=True)))
    return over[room]["s0"]


def known_plans(model, room, risk):
    """The best of the deterministic policies that keep to the risk, and of the mixtures that Markov's bound allows."""
    plans = [visits for policy in model.policies() if (visits := model.visits(policy))]
    values = [model.earned(visits)[0] for visits in plans]
    spent = [sum(count * COSTS[action] for (_, action), count in visits.items()) for visits in plans]
    mixed = maximise(values, [(spent, risk * room)], [([1] * len(plans), 1)])
    safe = [value for value, visits in zip(values, plans, strict=True) if overrun_chance(model, visits, room) <= risk]
    return max(safe + ([mixed[0]] if mixed else []))


def trial_risk(seed):
    spec, room, auction = draw(Random(seed))
    result, model, allowed = solve(auction), ExactMDP(spec), exact(auction.agents["depot"].risk["budget"])
    assert result.status in ("approximate", "optimal")
    outcome = result.agents["depot"]
    visits, risk = model.visits(outcome.policy), outcome.risk["budget"]
    (earned, magnitude), chance = model.earned(visits), overrun_chance(model, visits, room)
    assert abs(Fraction(result.value) - earned) <= ROUNDING * magnitude, f"says {result.value}, earns {float(earned)}"
    assert chance <= allowed * (1 + GAP), f"overruns with the chance {float(chance)}"
    assert risk.method == "exact"
    assert abs(Fraction(risk.at_most) - chance) <= ROUNDING * chance, f"{risk} where the chance is {float(chance)}"
    known = known_plans(model, room, allowed)
    slack = ROUNDING * (abs(known) + magnitude)
    assert result.bound is None or result.bound >= known - slack, f"the bound {result.bound} is below {float(known)}"
    assert result.status != "optimal" or earned >= known - GAP * abs(known) - slack
    return WEAKER if result.bound is None else RIGHT


def test_risks_values_and_bounds_are_true():
    check_trials(trial_risk, range(20))


def spender(rows, discount, **keys):
    mdp = MDP(rows, start="s", discount=discount, idle=0)
    return Agent(mdp, consumes={"work": {"cash": {"*": 1, "far": 1e12}}}, **keys)


def always_working(agent):
    return (agent.mdp.pair_action == 0).astype(float)


def stop():
    raise Stopped


def test_a_huge_use_that_no_run_reaches_counts_against_none():
    rows = [("s", "work", "s", 1, 1), ("far", "work", "far", 1, 1)]
    agent = spender(rows, 0.5, capacity={"budget": 2}, risk={"budget": 0})
    risk = Limit.of(Steps.of(agent), "budget", MONEY, {}).confirm(always_working(agent), 0)
    assert (risk.at_most, risk.method) == (0, "exact")


def test_a_rare_prize_is_not_added_to_every_run_and_shows_in_the_error():
    rows = [("s", "work", "s", 0.999999999999, 1), ("s", "work", "far", 1e-12, 1), ("far", "work", "far", 1, 1e12)]
    result = solve(Auction(MONEY, {"a": spender(rows, 0.5, utility=[(0, 0), (1, 1)])}))
    assert (result.value, result.value_error) == (pytest.approx(2, abs=1e-3), pytest.approx(2, abs=1e-3))


def test_runs_too_long_to_simulate_give_the_inequality_or_a_refusal_with_their_length():
    rows = [("s", "work", "far", 1, 1), ("far", "work", "s", 1, 0)]
    agent = spender(rows, 0.999999999, capacity={"budget": 1e21}, risk={"budget": 0.6})
    risk = Limit.of(Steps.of(agent), "budget", MONEY, {}).confirm(always_working(agent), 0)
    assert risk.at_most <= 0.5
    with pytest.raises(InputError, match=r"last 1e\+09 steps"):
        solve(Auction(MONEY, {"a": spender(rows, 0.999999999, target=5)}))


def test_after_a_stop_a_risk_is_confirmed_by_few_runs(monkeypatch):
    rows = [("s", "work", "s", 0.5, 1), ("s", "work", "far", 0.5, 1), ("far", "work", "s", 1, 0)]
    agent, draws = spender(rows, 0.999, capacity={"budget": 3.4e14}, risk={"budget": 0.5}), []
    draw = RowSampler.draw
    monkeypatch.setattr(RowSampler, "draw", lambda *given: draws.append(len(given[1])) or draw(*given))
    risk = Limit.of(Steps.of(agent), "budget", MONEY, {}).confirm(always_working(agent), 0, stop)
    assert 0 < sum(draws) <= 500_000
    assert risk.at_most == pytest.approx(1e15 / 3 / 3.4e14, rel=0.01)
