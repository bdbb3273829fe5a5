"""`distmech decide` and `distmech.decide`."""

import json
from collections import Counter
from dataclasses import replace

import pytest

import distmech
from distmech import MDP, Agent, Auction, InputError, Resource

ROWS = [
    ("ok", "run", "worn", 1, 5),
    ("worn", "run", "worn", 1, 1),
    ("worn", "fix", "ok", 1, 0),
    ("worn", "scrap", "gone", 1, -9),
]


def press(**terms):
    mdp = MDP(ROWS, start="worn", terminal=["gone"], horizon=4)
    return Agent(mdp, needs={"fix": {"crew": 1}}, consumes={"fix": {"parts": 1}}, **terms)


def plant(**terms):
    resources = {"crew": Resource(1, per_step=True), "parts": Resource(3, consumable=True)}
    return Auction(resources, {"north": press(), "late": press(arrives=1), "pair": press(count=2)}, **terms)


@pytest.fixture
def decide(run, tmp_path):
    distmech.save(plant(), tmp_path / "plant.yaml")
    assert run("solve", tmp_path / "plant.yaml", "-o", tmp_path / "plan.json").code == 0

    def decide(table, *options):
        (tmp_path / "today.csv").write_text(table)
        return run(
            "decide", tmp_path / "plant.yaml", tmp_path / "plan.json", "--states", tmp_path / "today.csv", *options
        )

    return decide


def test_the_actions_come_as_a_table_as_json_and_as_csv(decide, tmp_path):
    today = "agent,state,count\nnorth,gone,\nlate,ok,\npair,ok,1\npair,worn,1\n"
    options = "--step", 2, "--stock", "parts=1"
    shown = decide(today, *options, "-o", tmp_path / "orders.csv")
    assert ["pair", "worn", "fix", "1"] in [line.split() for line in shown.out.splitlines()]
    assert (tmp_path / "orders.csv").read_text().splitlines()[1:3] == ['"north","gone",,1', '"late","ok","run",1']
    actions = {"north": None, "late": "run", "pair": {"ok": {"run": 1}, "worn": {"fix": 1}}}
    assert json.loads(decide(today, *options, "--json").out) == actions
    assert "fix" not in decide(today, "--step", 2, "--stock", "parts=0.5").out


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ("north,ok\npair,wrn", (), ["today.csv", "line 3", "agent 'pair'", "did you mean 'worn'"]),
        ("nroth,ok", (), ["line 2", "did you mean 'north'"]),
        ("north,ok", (), ["no state for agent 'pair'"]),
        ("north,ok\nnorth,worn", (), ["line 3", "'north' comes twice"]),
        ("north,ok\npair,ok", ("--step", 4), ["steps are 0 to 3"]),
        ("north,ok\npair,ok\nlate,ok", ("--step", 1), ["what is left of 'parts'"]),
        ("north,ok\npair,ok", ("--stock", "prts=1"), ["did you mean 'parts'"]),
        ("north,ok\npair,ok", ("--stock", "3"), ["NAME=AMOUNT"]),
        ("north,ok\npair,ok", ("--horizon", 5), ["is not a result of", "its horizon is 4"]),
    ],
)
def test_bad_input_is_named(decide, table, options, words):
    ended = decide(f"agent,state\n{table}\n", *options)
    assert ended.code == 2
    assert [word for word in words if word not in " ".join(ended.err.split())] == []


@pytest.mark.parametrize("sharing", ["dispatched", "booked", "expected"])
def test_now_is_the_decision_at_the_start(sharing):
    auction = plant(sharing=sharing)
    result = distmech.solve(auction)
    assert result.now == distmech.decide(auction, result, dict.fromkeys(result.now, "worn"))
    assert "north" in result.now
    assert "late" not in result.now


def test_a_randomised_policy_draws_from_the_seed_and_the_step():
    rows = [("s", "rest", "s", 1, 0), ("s", "work", "s", 1, 1)]
    crowd = Agent(MDP(rows, start="s", discount=0.9), needs={"work": {"desk": 1}}, count=10_000)
    auction = Auction({"desk": Resource(2_500, per_step=True)}, {"crowd": crowd}, sharing="expected")
    result = distmech.solve(auction, payments=False)
    drawn = [distmech.decide(auction, result, {"crowd": "s"}, step)["crowd"]["s"] for step in (0, 0, 1)]
    assert drawn[0] == drawn[1] != drawn[2]
    assert (Counter(drawn[2]).total(), drawn[2]["work"]) == (10_000, pytest.approx(2_500, abs=200))


def test_a_count_in_a_table_may_have_thousands_but_no_fraction(tmp_path):
    auction, today = (
        Auction({}, {"fleet": Agent(MDP(ROWS[:3], start="ok", horizon=2), count=3_150)}),
        tmp_path / "t.csv",
    )
    result = distmech.solve(auction)
    today.write_text('agent,state,count\nfleet,ok,"1,150"\nfleet,worn,2.000\n')
    assert distmech.decide(auction, result, today, 1) == {"fleet": {"ok": {"run": 1_150}, "worn": {"run": 2_000}}}
    today.write_text("agent,state,count\nfleet,ok,1.5\n")
    with pytest.raises(InputError, match="line 2, column 'count': must be a whole number"):
        distmech.decide(auction, result, today)


def test_an_ordinary_auction_follows_its_policies(trucks):
    auction = distmech.load(trucks)
    result = distmech.solve(auction)
    assert distmech.decide(auction, result, {"south": "worn"}) == {"south": "service"}


def test_a_stored_dispatcher_of_a_later_format_is_refused():
    result = distmech.solve(plant())
    later = replace(result, dispatch={**result.dispatch, "format": 2})
    with pytest.raises(InputError, match="its format is 2"):
        distmech.decide(plant(), later, {"north": "ok", "pair": "ok"})
