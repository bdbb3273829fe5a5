"""The user's own allocation or rule, beside the result's plan."""

import functools
import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from distmech import MDP, Agent, Auction, Bid, Bidder, InputError, Resource, Rule, load, save, simulate, solve
from distmech.auction.comparing.step_rules import served_in_order
from distmech.cli import main

SCENARIOS = Path(__file__).parents[2] / "scenarios"
LOSSES = {"north": 10, "south": 30, "east": 20}


def pump(loss, count=1):
    rows = [("ok", "run", "ok", 0.5, 0), ("ok", "run", "broken", 0.5, 0), ("broken", "run", "broken", 1, loss)]
    mdp = MDP([*rows, ("broken", "fix", "ok", 1, 2)], start="broken", horizon=4, minimize=True)
    return Agent(mdp, needs={"fix": {"crew": 1}}, count=count)


@functools.cache
def solved(name):
    if name == "pumps":
        model = Auction({"crew": Resource(1, per_step=True)}, {name: pump(loss) for name, loss in LOSSES.items()})
    else:
        model = load(SCENARIOS / f"{name}.yaml")
    return model, solve(model)


def compared(name, runs=500, **own):
    return simulate(*solved(name), runs=runs, **own).comparison


def table(tmp_path, text):
    path = tmp_path / "own.csv"
    path.write_text(text.replace(" / ", "\n") + "\n")
    return path


def exact_cost(order, broken=frozenset(LOSSES), steps=4):
    """Of fixing the first broken pump in this order, by going through every outcome."""
    if not steps:
        return 0
    fixed = next((name for name in order if name in broken), None)
    left, running = broken - {fixed}, [name for name in LOSSES if name not in broken]
    outcomes = [set(itertools.compress(running, fails)) for fails in itertools.product((0, 1), repeat=len(running))]
    later = np.mean([exact_cost(order, left | failed, steps - 1) for failed in outcomes])
    return 2 * bool(fixed) + sum(LOSSES[name] for name in left) + later


def is_near(estimate, value):
    return abs(estimate.mean - value) <= 2 * (estimate.high - estimate.mean) + 1e-9


def test_priorities_and_a_function_cost_what_enumeration_says(tmp_path):
    order = ["east", "north", "south"]
    rows = " / ".join(f"{name},broken,fix,{place}" for place, name in enumerate(order))
    by_table = compared("pumps", rule=table(tmp_path, f"agent,state,action,priority / {rows}"))
    by_function = compared(
        "pumps",
        rule=lambda states, step: dict.fromkeys([name for name in order if states[name] == "broken"][:1], "fix"),
    )
    assert is_near(by_table.total.yours, exact_cost(order))
    assert is_near(by_table.total.gain, exact_cost(order) - solved("pumps")[1].value)
    assert by_function.total == by_table.total
    assert by_table.total.gain.low > 0
    assert not by_table.breaches


@pytest.mark.parametrize("name", ["bookings", "building-sites"])
def test_our_own_plan_differs_in_no_run(name, tmp_path):
    solved(name)[1].to_csv(tmp_path / "policy.csv", "policy")
    comparison = compared(name, runs=100, rule=tmp_path / "policy.csv")
    assert (comparison.total.gain.least, comparison.total.gain.most, comparison.breaches) == (0, 0, ())
    assert comparison.total.ours.deviation > 0


@pytest.mark.parametrize(
    ("name", "own"), [("trucks", "allocation"), ("bookings", "schedule"), ("workshops", "allocation")]
)
def test_our_own_allocation_is_worth_as_much(name, own, tmp_path):
    solved(name)[1].to_csv(tmp_path / "own.csv", own)
    comparison = compared(name, allocation=tmp_path / "own.csv")
    assert is_near(comparison.total.yours, solved(name)[1].value)
    assert not comparison.breaches


def test_agents_make_the_best_of_their_bundles_or_follow_the_rule(tmp_path):
    grid = table(tmp_path, "agent,truck,forklift / north,1, / south,1,1")
    assert is_near(compared("trucks", allocation=grid).total.yours, solved("trucks")[1].value)
    # Furniture earns 5 a step, with a discount of 0.9.
    assert is_near(compared("trucks", allocation={"north": {"truck": 1}}).total.yours, 50)
    assert is_near(compared("trucks", allocation=grid, rule={"new": "furniture"}).total.yours, 100)


def test_a_row_for_the_step_or_the_agent_goes_first(tmp_path):
    rule = table(tmp_path, "agent,step,state,action / ,,broken,run / south,,broken,run / south,3,broken,fix")
    costs = {name: each.yours.mean for name, each in compared("pumps", rule=rule).agents.items()}
    assert costs == {"north": 40, "east": 80, "south": 3 * 30 + 2}


def test_a_star_stands_for_the_other_states():
    never = compared("pumps", runs=10, rule={"*": "run"}).total.yours
    assert never.least == never.most == 4 * sum(LOSSES.values())
    assert compared("pumps", rule={"broken": "fix", "*": "run"}) == compared("pumps", rule={"broken": "fix"})


def test_a_rule_may_go_by_model_and_come_from_a_frame():
    import pandas

    model = load(SCENARIOS / "maintenance.yaml", sharing="expected")
    result, bridges = solve(model, payments=False), pandas.read_csv(SCENARIOS / "bridges.csv")
    steel = bridges.name[bridges.model == "steel"]
    by_model = pandas.DataFrame([{"model": "steel", "state": "poor", "action": "rebuild"}])
    by_agent = [{"agent": name, "state": "poor", "action": "rebuild"} for name in steel]
    rules = by_model, by_agent, {"poor": "rebuild"}
    first, second, for_all = (simulate(model, result, rule=rule, runs=20).comparison.total.yours for rule in rules)
    assert first == second != for_all


def test_counted_agents_are_served_while_the_supply_lasts(tmp_path):
    agents = {"cheap": pump(10, 1000), "dear": pump(30, 1000)}
    model = Auction({"crew": Resource([1500, 0, 0, 0], per_step=True)}, agents, sharing="expected")
    rule = table(tmp_path, "agent,state,action,priority / cheap,broken,fix,2 / dear,broken,fix,1")
    comparison = simulate(model, solve(model, payments=False), rule=rule, runs=200).comparison
    # A pump that is fixed in step 0 is broken in steps 2 and 3 with probability 1/2 and 3/4.
    assert is_near(comparison.agents["dear"].yours, 1000 * (2 + 30 * 1.25))
    assert is_near(comparison.agents["cheap"].yours, 500 * (2 + 10 * 1.25) + 500 * 40)


@pytest.mark.parametrize("seed", range(20))
def test_serving_many_at_once_is_serving_one_by_one(seed):
    random = np.random.default_rng(seed)
    asked, use, room = (
        random.integers(0, 4, (3, 12)),
        random.integers(0, 5, (2, 3, 12)),
        random.integers(-1, 30, (2, 3)),
    )
    expected, left = np.zeros_like(asked), room.clip(min=0)
    for run, column in np.ndindex(asked.shape):
        while expected[run, column] < asked[run, column] and (use[:, run, column] <= left[:, run]).all():
            expected[run, column] += 1
            left[:, run] -= use[:, run, column]
    assert (served_in_order(asked, 1.0 * use, 1.0 * room) == expected).all()


APPLIANCES = {"new": "appliances", "worn": "service"}


@pytest.mark.parametrize(
    ("name", "own", "breach"),
    [
        (
            "pumps",
            {"rule": {"broken": "fix"}},
            "It uses more of crew than the supply in some step in 100% of the runs.",
        ),
        ("pumps", {"allocation": {"north": {"crew": 1}, "south": {"crew": [0, 1, 0, 0]}}}, "2 of crew in step 1"),
        ("trucks", {"rule": APPLIANCES}, "It takes 2 of forklift, and the supply is 1."),
        (
            "trucks",
            {"rule": lambda states, step: {name: APPLIANCES[at] for name, at in states.items()}},
            "2 of forklift",
        ),
        ("trucks", {"rule": APPLIANCES, "allocation": {"north": {"truck": 1}}}, "has north use 1 of forklift"),
        ("trucks", {"allocation": {"north": {"truck": 1, "forklift": 1, "mechanic": 1}}}, "takes 9 of its money"),
    ],
)
def test_a_plan_that_breaks_a_limit_is_reported(name, own, breach):
    assert breach in " ".join(compared(name, runs=10, **own).breaches)


def test_limits_on_average_and_rules_on_actions_are_checked():
    mdp = MDP([("on", "burn", "on", 1, 1)], start="on", discount=0.5, idle=0)
    agents = dict.fromkeys("ab", Agent(mdp, consumes={"burn": {"fuel": 1}})) | {"c": Bidder([Bid({}, 7)])}
    rules = [Rule(at_most_one=[("a", "burn"), ("b", "burn")])]
    model = Auction({"fuel": Resource(3, consumable=True)}, agents, rules=rules)
    comparison = simulate(model, solve(model), rule={"on": "burn"}, runs=10).comparison
    assert is_near(comparison.total.yours, 2 + 2 + 7)
    assert comparison.breaches == (
        "It breaks the scenario's rule 1 on which actions the agents use.",
        "On average it uses 4 of fuel, and the supply is 3.",
    )


@pytest.mark.parametrize(
    ("keyword", "given", "message"),
    [
        ("rule", "state,action / ok,run / brokn,fix", "own.csv': line 3: unknown state 'brokn'; did you mean 'broken'"),
        ("rule", "state,action / ok,fix", "line 2: no agent that this is for can take action 'fix' in state 'ok'"),
        ("rule", "state,action / broken,fix / broken,run", "line 3: state 'broken' has an action already, on line 2"),
        ("rule", "state,action,probability / broken,fix,0.5", "0.5"),
        ("rule", "agent,state,action / west,broken,fix", "line 2: unknown agent 'west'"),
        ("rule", "step,state,action / 4,broken,fix", "step 4 is past the horizon"),
        ("rule", "step,state,action / 1.5,broken,fix", "line 2, column 'step'"),
        (
            "rule",
            lambda states, step: {"north": "mend"},
            "the rule: agent 'north': in state 'broken' in step 0, unknown",
        ),
        ("rule", lambda states, step: "fix", "must return a mapping from agent to action"),
        ("rule", 3, "the rule: it must be a table"),
        ("allocation", "agent,resource,amount / north,crews,1", "line 2: unknown resource 'crews'"),
        ("allocation", "agent,resource,amount / north,crew,-1", "line 2: the amount must be at least 0"),
        ("allocation", "agent,van / north,1", "unknown resource 'van'"),
        ("allocation", {"north": {"crew": [1]}}, "one amount for each step"),
    ],
)
def test_a_wrong_plan_is_refused_at_its_place(keyword, given, message, tmp_path):
    with pytest.raises(InputError, match=message):
        compared("pumps", **{keyword: table(tmp_path, given) if isinstance(given, str) else given})


def test_a_rule_must_choose_between_free_actions_where_runs_get():
    rows = [("a", "left", "b", 1, 1), ("a", "stay", "a", 1, 0), ("b", "up", "b", 1, 1), ("b", "down", "b", 1, 2)]
    mdp = MDP(rows, start="a", discount=0.5)
    assert is_near(simulate(mdp, solve(mdp), rule={"a": "stay"}, runs=5).comparison.total.gain, 3)
    with pytest.raises(InputError, match="in state 'b', it gives no action"):
        simulate(mdp, solve(mdp), rule={"a": "left"})


def test_the_command_line_gives_a_table_json_and_a_report(tmp_path, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit, match="0"):
            main([str(each) for each in (arguments[0], *files, "--rule", rule, "--runs", 50, *arguments[1:])])
        return capsys.readouterr().out

    files, rule = (tmp_path / "pumps.yaml", tmp_path / "result.json"), table(tmp_path, "state,action / broken,run")
    for item, path in zip(solved("pumps"), files, strict=True):
        save(item, path)
    gain = json.loads(run("simulate", "--json"))["comparison"]["total"]["gain"]["mean"]
    said = f"plan costs {gain:.2f} less than yours"
    assert said in run("simulate")
    run("report", "-o", tmp_path / "page.html")
    assert said in (tmp_path / "page.html").read_text()
