"""Simulation, tables, terminals and reports of auctions with a horizon, per-step resources, counts or costs."""

import dataclasses
import functools
import html
import re
from pathlib import Path

import pytest
from scipy.stats import binom

from distmech import (
    MDP,
    Agent,
    Auction,
    Bid,
    Bidder,
    InputError,
    Resource,
    domains,
    load,
    load_result,
    save,
    simulate,
    solve,
    write_report,
)
from distmech.auction.periods import simulate as period_simulation
from distmech.auction.terminal import display
from distmech.output.terminal import show

SCENARIOS = Path(__file__).parents[3] / "scenarios"
PUMP = [
    ("ok", "run", "ok", 0.7, 0),
    ("ok", "run", "broken", 0.3, 0),
    ("broken", "run", "broken", 1, 10),
    ("broken", "fix", "ok", 1, 2),
]


def pumps(crews, *, count=10, sharing="expected", horizon=4, **terms):
    mdp = MDP(PUMP, start="ok", horizon=horizon, minimize=True, **terms)
    agents = {"pump": Agent(mdp, needs={"fix": {"crew": 1}}, count=count)}
    return Auction({"crew": Resource(crews, per_step=True)}, agents, sharing=sharing)


def with_others():
    """Held, consumable and per-step resources, a counted agent whose copies differ, and a listed bid."""
    rows = [(state, action, to, chance, -cost) for state, action, to, chance, cost in PUMP]
    mdp = MDP(rows, start="broken", horizon=3, discount=0.9)
    pump = Agent(mdp, needs={"fix": {"crew": 1, "kit": 1}}, consumes={"fix": {"oil": 1}}, count=2)
    resources = {"crew": Resource(1, per_step=True), "kit": Resource(2), "oil": Resource(5, consumable=True)}
    return Auction(resources, {"pump": pump, "shop": Bidder([Bid({"kit": 1}, 100)])}, sharing="expected")


MODELS = {
    "expected": lambda: domains.maintenance(agents=4, years=4, sharing="expected"),
    "booked": lambda: load(SCENARIOS / "bookings.yaml"),
    "dispatched": lambda: pumps(1, count=3, sharing="dispatched"),
    "counted": lambda: pumps(400, count=1000),
    "endless": lambda: pumps(1, count=4, horizon=None, discount=0.7),
    "endless and booked": lambda: pumps(1, count=2, horizon=None, discount=0.7, sharing="booked"),
    "lone": lambda: MDP(PUMP, start="broken", horizon=4, minimize=True),
    "costs": lambda: Auction(
        {"kit": Resource(1)},
        {name: Agent(MDP(PUMP, start=name, discount=0.8), needs={"fix": {"kit": 1}}) for name in ("ok", "broken")},
        minimize=True,
    ),
    "mixed": with_others,
}


@functools.cache
def solved(name):
    model = MODELS[name]()
    return model, solve(model)


def printed(result, capsys):
    show(display(result, None))
    return capsys.readouterr().out


def words_of(path):
    page = re.sub(r"<(style|script)>.*?</\1>", "", path.read_text(), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


@pytest.mark.parametrize("name", MODELS)
def test_a_stored_result_earns_and_uses_what_it_planned(name, tmp_path):
    model, result = solved(name)
    save(result, tmp_path / "result.json")
    simulation = simulate(model, load_result(tmp_path / "result.json"), runs=2000)
    assert simulation.agents.keys() == result.agents.keys()
    for each in simulation.value, *simulation.agents.values(), *simulation.uses, *simulation.by_step:
        if each.planned is not None:
            assert abs(each.mean - each.planned) <= 2 * (each.high - each.mean) + 1e-9, each
    save(simulation, tmp_path / "simulation.json")
    assert load_result(tmp_path / "simulation.json") == simulation


@pytest.mark.parametrize("name", MODELS)
def test_each_view_fits_and_speaks_of_costs_where_they_are(name, tmp_path, capsys):
    model, result = solved(name)
    write_report(model, result, tmp_path / "page.html", runs=20)
    result.to_excel(tmp_path / "tables.xlsx")
    screen, page = printed(result, capsys), words_of(tmp_path / "page.html")
    assert max(len(line) for line in screen.splitlines() if "──" in line) <= 80
    for text in screen, page:
        assert bool(re.search(r"answer costs less", text)) == result.minimize
        assert not (result.minimize and re.search(r"\b(earn|earns|earned|agent's worth|worth pays)\b", text))


@pytest.mark.parametrize("count", [10, 1000])
def test_overruns_and_states_follow_the_binomial_law(count):
    """Each pump is broken in step 1 with probability 0.3, and is then fixed, as crews suffice on average."""
    model = pumps(0.3 * count, count=count, horizon=3)
    simulation = simulate(model, solve(model, payments=False), runs=4000)
    at = {(each.topic, each.name, each.step): each for each in simulation.by_step}
    assert at["use", "crew", 1].overrun == pytest.approx(binom.sf(round(0.3 * count), count, 0.3), abs=0.03)
    assert at["state", "broken", 1].mean == pytest.approx(0.3 * count, rel=0.03)
    assert at["state", "broken", 2].mean == pytest.approx(0.21 * count, rel=0.03)
    assert at["action", "fix", 1].mean == at["state", "broken", 1].mean


def test_a_limit_on_average_is_called_so(tmp_path, capsys):
    for name, is_on_average in ("expected", True), ("booked", False), ("dispatched", False):
        model, result = solved(name)
        write_report(model, result, tmp_path / "page.html", runs=0)
        for text in printed(result, capsys), words_of(tmp_path / "page.html"):
            assert ("only on average" in text) == is_on_average


def test_how_often_a_limit_is_overrun_is_said_where_it_is_known(capsys):
    _, result = solved("mixed")
    assert f"crew holds only on average: {result.overruns['crew'].chance:.0%} of" in printed(result, capsys).replace(
        "none", "0%"
    )
    assert "The limits on crew, oil hold only on average." in printed(dataclasses.replace(result, overruns={}), capsys)
    assert re.search(r"overrun in [\d.]+% of the steps", printed(solved("endless")[1], capsys))


@pytest.mark.parametrize("name", ["booked", "dispatched", "endless and booked"])
def test_a_hard_limit_is_never_overrun(name):
    simulation = simulate(*solved(name), runs=300)
    assert {each.overrun for each in simulation.by_step if each.topic == "use"} == {0}


def test_very_many_agents_are_measured_together(monkeypatch):
    apart = simulate(*solved("expected"), runs=50)
    monkeypatch.setattr(period_simulation, "MOST_AGENTS_MEASURED", 3)
    together = simulate(*solved("expected"), runs=50)
    assert not together.agents
    assert together.value.mean == pytest.approx(apart.value.mean)


def test_the_tables_and_the_screen_give_the_schedule(capsys):
    _, result = solved("booked")
    schedule, steps = result.to_frame("schedule"), result.to_frame("steps").set_index(["resource", "step"])
    assert schedule.groupby(["resource", "step"]).amount.sum().to_dict() == steps.booked[steps.booked > 0].to_dict()
    assert list(steps.supply["microscope"]) == [1, 1, 0, 1, 1, 1]
    assert dict(result.to_frame("now")[["agent", "action"]].values) == result.now
    assert set(result.to_frame("policy").query("agent == 'coral'").step) == {2, 3, 4, 5}
    assert re.search(r"soil +microscope in step 0 ", printed(result, capsys))


def test_a_lone_policy_is_shown_by_ranges_of_steps(capsys):
    rows = [("ok", "run", "worn", 1, 5), ("worn", "run", "worn", 1, 1), ("worn", "fix", "ok", 1, 0)]
    screen = " ".join(printed(solve(MDP(rows, start="worn", horizon=6, discount=0.9)), capsys).split())
    assert "ok run 0–5 worn fix 0–4 worn run 5" in screen


def changed_pump(model, rows):
    pump = model.agents["pump"]
    mdp = MDP(rows, start="ok", horizon=4, minimize=True)
    return dataclasses.replace(model, agents={"pump": dataclasses.replace(pump, mdp=mdp)})


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (pumps(400, count=1000, horizon=5), "its horizon is 4, and the scenario's is 5; give --horizon 4"),
        (pumps(400, count=1000, sharing="booked"), "its sharing is expected, and the scenario's is booked"),
        (pumps([400, 400, 9, 400], count=1000), "solved for 400 of 'crew' in step 2, and the supply is 9"),
        (pumps(400, count=999), "agent 'pump': its policy comes to"),
        (changed_pump(pumps(400, count=1000), [*PUMP[:3], ("broken", "fix", "ok", 1, 3)]), "its policy comes to"),
        (changed_pump(pumps(400, count=1000), [*PUMP[:3], ("ok", "fix", "ok", 1, 2)]), "'fix' in state 'broken'"),
    ],
)
def test_a_result_of_another_scenario_is_refused(other, message):
    with pytest.raises(InputError, match=message):
        simulate(other, solved("counted")[1])
