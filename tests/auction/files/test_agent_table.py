"""Agents from a table, against the same agents written out one by one."""

import json

import jsonschema
import numpy as np
import pandas as pd
import pytest

import distmech
from distmech import MDP, Agent, Auction, InputError, InputWarning, Resource
from distmech.auction.fingerprint import agent_fingerprint
from distmech.files import scenario_schema
from distmech.io.formulas import Formula

PUMP = {
    "start": "ok",
    "parameters": {"wear": 0.25},
    "transitions": [
        ["ok", "run", "ok", "1 - wear", 0],
        ["ok", "run", "worn", "wear", 0],
        ["worn", "run", "worn", 1, "2 * repair_cost"],
        ["worn", "fix", "ok", 1, "repair_cost"],
    ],
    "needs": {"fix": {"crew": 1, "money": {"worn": "repair_cost / 2"}}},
    "final": {"worn": "-wear"},
}
VALVE = {"start": "open", "transitions": [["open", "run", "open", 1, 1]]}
RESOURCES = {"crew": {"supply": 1, "per_step": True}, "money": {"supply": 9, "per_step": True}}
SCENARIO = {"format": 1, "kind": "auction", "horizon": 4, "minimize": True, "resources": RESOURCES}
SCENARIO |= {"models": {"pump": PUMP, "valve": VALVE}, "agents": "assets.csv"}
HEADER = "name,model,start,count,leaves,wear,Repair cost (EUR)\n"


def pump(start, wear, cost, discount=1.0, **keys):
    rows = [("ok", "run", "ok", 1 - wear, 0), ("ok", "run", "worn", wear, 0)]
    rows += [("worn", "run", "worn", 1, 2 * cost), ("worn", "fix", "ok", 1, cost)]
    mdp = MDP(rows, start=start, discount=discount, horizon=4, minimize=True)
    return Agent(mdp, needs={"fix": {"crew": 1, "money": {"worn": cost / 2}}}, final={"worn": -wear}, **keys)


def loaded(folder, tables, **changes):
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    (folder / "fleet.json").write_text(json.dumps(SCENARIO | changes, indent=1))
    return distmech.load(folder / "fleet.json")


def assert_same(agents, expected):
    assert list(agents) == list(expected)
    for agent, other in zip(agents.values(), expected.values(), strict=True):
        assert agent_fingerprint(agent) == agent_fingerprint(other)
        assert agent._need_sets == other._need_sets
        assert (agent.mdp.flow.moves != other.mdp.flow.moves).nnz == 0
        assert (agent.mdp.flow.start == other.mdp.flow.start).all()
        assert (agent.mdp.flow.reward == other.mdp.flow.reward).all()


@pytest.mark.parametrize("form", ["csv", "xlsx", "frame", "records"])
def test_each_row_is_the_agent_that_its_numbers_make(form, tmp_path):
    rng, size = np.random.default_rng(0), 60
    choices = {"start": ["ok", "worn", None], "count": [1, 5, None], "arrives": [0, 1], "leaves": [3, None]}
    choices |= {"wear": [0.0, 0.125, None], "Repair cost (EUR)": [3, 1e6], "discount": [0.5, None]}
    rows = [
        {"name": f"p{at}"} | {key: each[rng.integers(len(each))] for key, each in choices.items()} for at in range(size)
    ]
    expected = {
        row["name"]: pump(
            row["start"] or "ok",
            0.25 if row["wear"] is None else row["wear"],
            row["Repair cost (EUR)"],
            row["discount"] or 1.0,
            count=row["count"] or 1,
            arrives=row["arrives"],
            leaves=row["leaves"],
        )
        for row in rows
    }
    frame = pd.DataFrame(rows).set_index("name")
    table = {"frame": frame, "records": rows}.get(form, tmp_path / f"assets.{form}")
    if form in ("csv", "xlsx"):
        (frame.to_csv if form == "csv" else frame.to_excel)(table)
    resources = {name: Resource(**keys) for name, keys in RESOURCES.items()}
    auction = Auction.from_table(resources, table, {"pump": PUMP}, horizon=4, minimize=True)
    assert_same(auction.agents, expected)
    distmech.save(auction, tmp_path / "saved.yaml")
    assert_same(distmech.load(tmp_path / "saved.yaml").agents, expected)


def test_rows_that_are_alike_share_one_agent(tmp_path):
    rows = "".join(f"p{at},{('ok', 'worn')[at % 2]},4\n" for at in range(5001))
    with pytest.warns(InputWarning, match="line 5003: 'Total' was taken for a note"):
        auction = loaded(tmp_path, {"assets": f"name,start,repair cost\n{rows}Total,,9\n"}, models={"pump": PUMP})
    assert len(auction.agents) == 5001
    assert len(set(map(id, auction.agents.values()))) == 2
    assert auction.agents["p0"].mdp._rows is auction.agents["p1"].mdp._rows


def test_an_agent_may_give_its_parameters_in_the_scenario(tmp_path):
    agents = {
        "a": {"model": "pump", "parameters": {"repair_cost": 3}},
        "b": PUMP | {"parameters": {"repair_cost": 1, "wear": "1/2"}},
    }
    assert_same(loaded(tmp_path, {}, agents=agents).agents, {"a": pump("ok", 0.25, 3), "b": pump("ok", 0.5, 1)})
    for document in SCENARIO, SCENARIO | {"agents": agents}:
        jsonschema.validate(document, scenario_schema())
    agents["a"]["parameters"]["waer"] = 0.1
    with pytest.warns(InputWarning, match="'waer'; did you mean 'wear'"):
        loaded(tmp_path, {}, agents=agents)


def test_agents_may_have_rows_and_needs_of_their_own(tmp_path):
    rng, lines, expected = np.random.default_rng(1), [], {}
    for at in range(12):
        wear, cost = float(rng.random()), float(rng.integers(1, 9))
        rows = [("ok", "run", "ok", 1 - wear, 0), ("ok", "run", "worn", wear, cost), ("worn", "fix", "ok", 1, 2 * at)]
        rows += [("worn", "fix", "worn", 1, 7, 2)] * (at % 3 == 0)
        needs = {"fix": {"crew": {"worn": 2} if at == 5 else 1}}
        expected[f"p{at}"] = Agent(MDP(rows, start="ok", horizon=4, minimize=True), needs=needs)
        rows[2] = (*rows[2][:4], "2 * size")
        lines += [",".join(map(str, [f"p{at}", *row, ""][:7])) for row in rows]
    tables = {
        "assets": "name,size\n" + "".join(f"p{at},{at}\n" for at in range(12)),
        "rows": "agent,state,action,next,probability,cost,step\n" + "\n".join(lines),
        "needs": "agent,action,state,resource,amount\n,fix,,crew,1\np5,fix,worn,crew,2",
    }
    models = {"pump": {"start": "ok", "transitions": "rows.csv", "needs": "needs.csv"}}
    assert_same(loaded(tmp_path, tables, models=models).agents, expected)
    tables["rows"] = tables["rows"].replace("p8,worn,fix,ok,1,", "p8,worn,fix,ok,0.5,")
    with pytest.raises(InputError, match=r"line 10: agent 'p8'.*'rows.csv': line 31: state 'worn'.* sum to 0.5"):
        loaded(tmp_path, tables, models=models)


def test_a_table_may_be_a_list_of_names(tmp_path):
    auction = loaded(tmp_path, {"assets": "Name\nnorth\nsouth\n"}, models={"valve": VALVE})
    assert list(auction.agents) == ["north", "south"]


def test_an_agent_object_is_a_model_too():
    agent = pump("ok", 0.5, 2)
    resources = {name: Resource(**keys) for name, keys in RESOURCES.items()}
    auction = Auction.from_table(resources, [{"name": 1, "start": "worn"}, {"name": 2, "count": 3}], {"pump": agent})
    assert_same(auction.agents, {"1": pump("worn", 0.5, 2), "2": pump("ok", 0.5, 2, count=3)})


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("x,pmup,ok,,,0.1,3", "line 812, column 'model': unknown model 'pmup'; did you mean 'pump'"),
        ("x,pump,wron,,,0.1,3", "line 812: agent 'x', model 'pump': start: unknown state 'wron'"),
        ("x,pump,ok,2.5,,0.1,3", "line 812, column 'count': expected a whole number"),
        ("x,pump,ok,,5,0.1,3", "line 812: agent 'x', model 'pump': leaves must be at most the horizon"),
        ("x,pump,ok,,,1.5,3", "line 812: agent 'x', model 'pump': transitions, row 1 .* must be at least 0"),
        ("x,pump,ok,,,0.1,-3", "line 812: agent 'x', model 'pump': 'money' in the needs .* at least 0"),
        ("x,pump,ok,,,0.1,", r"line 812, column 'Repair cost \(EUR\)': the cell is empty"),
        ("x,pump,ok,,,high,3", "line 812, column 'wear': expected a number"),
        ("p7,pump,ok,,,0.1,3", "line 812: agent 'p7' is repeated; it is also on line 9"),
    ],
)
def test_an_error_names_the_row(row, message, tmp_path):
    fine = "".join(f"p{at},pump,ok,,,0.5,4\n" for at in range(809))
    with pytest.raises(InputError, match=f"table 'assets.csv': {message}"):
        loaded(tmp_path, {"assets": f"{HEADER}{fine}v,valve,,,,,\n{row}\n"})


def test_a_column_that_no_formula_names_is_not_passed_over_in_silence(tmp_path):
    with pytest.warns(InputWarning, match="'waer' is ignored"):
        loaded(tmp_path, {"assets": "name,model,waer,repair_cost\na,pump,0.5,1"})
    with pytest.warns(InputWarning, match="'strat' is ignored; is it meant to be 'start'"):
        loaded(tmp_path, {"assets": "name,model,strat,repair_cost\na,pump,worn,1"})
    with pytest.raises(InputError, match=r"model 'pump'.*unknown parameter 'repair_cost'; did you mean 'repair_costs'"):
        loaded(tmp_path, {"assets": "name,model,repair costs\na,pump,1"})


@pytest.mark.parametrize(
    ("text", "value"),
    [("-yield", -4), ("1 - 2*yield^2", -31), ("=max(yield, 5, 1) / 50%", 10), ("min(1e-3, yield) * (1 + 1)", 0.002)],
)
def test_a_formula_is_arithmetic(text, value):
    assert Formula(text).of({"yield": 4}) == value


@pytest.mark.parametrize(
    "text", ["open('x')", "a.b", "a[0]", "2 a", "0,5 * a", "a if a else 1", "", "a < 1", "a # b", "(" * 150]
)
def test_nothing_else_is_a_formula(text):
    with pytest.raises(InputError, match="neither a number nor a formula"):
        Formula(text)


def test_a_table_of_resources_may_go_by_step(tmp_path):
    assets = "name,model\nv,valve"
    table = "resource,step,supply,per step,risk\ncrew,,3,yes,5%\nmoney,,90,,\nmoney,2,60,,\n"
    auction = loaded(tmp_path, {"assets": assets, "sold": table}, resources="sold.csv")
    assert auction.resources == {
        "crew": Resource(3, per_step=True, risk=0.05),
        "money": Resource([90, 90, 60, 90], per_step=True),
    }
    with pytest.raises(InputError, match="line 3: resource 'money': has no supply for step 0"):
        loaded(tmp_path, {"assets": assets, "sold": table.replace("money,,", "money,1,")}, resources="sold.csv")


def test_under_minimize_a_column_of_rewards_beside_the_costs_is_refused():
    frame = pd.DataFrame({"state": ["a"], "action": "x", "next": "a", "probability": 1, "cost": 2, "step": None})
    assert MDP(frame, start="a", horizon=2, minimize=True).transitions == [("a", "x", "a", 1, 2)]
    with pytest.raises(InputError, match="subtract the column 'reward'"):
        MDP(frame.assign(reward=1), start="a", horizon=2, minimize=True)
