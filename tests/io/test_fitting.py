"""`fit`, against moves that are counted one by one."""

import datetime
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

import distmech
from distmech import MDP, InputError, InputWarning, fit
from distmech.cli.app import main

HEADER = "unit,time,state,action,cost\n"


def fitted(folder, text, **keywords):
    (folder / "records.csv").write_text(text)
    return fit(folder / "records.csv", **{"thin": 0} | keywords)


@pytest.mark.parametrize("smoothing", [0, 0.5])
def test_shuffled_records_give_each_moves_share_and_mean(smoothing):
    rng, records, moves = np.random.default_rng(0), [], defaultdict(lambda: defaultdict(list))
    for unit in range(20):
        state = 0
        for time in range(int(rng.integers(1, 30))):
            action, reward = str(rng.choice(["wait", "mend"])), float(rng.normal(1e6, 5))
            records.append({"unit": unit, "time": 1990 + time, "state": state, "action": action, "reward": reward})
            state = int(rng.integers(3) if action == "wait" else rng.integers(2))
            if time:
                before = records[-2]
                moves[str(before["state"]), before["action"]][str(records[-1]["state"])].append(before["reward"])
    found = fit(pd.DataFrame(records).sample(frac=1, random_state=1), smoothing=smoothing)
    assert len(found.transitions) == (18 if smoothing else 15)
    for (state, action, to, chance, reward), count in zip(found.transitions, found.counts, strict=True):
        every = [amount for amounts in moves[state, action].values() for amount in amounts]
        own = moves[state, action][to]
        assert (count, found.pairs[state, action]) == (len(own), len(every))
        assert chance == pytest.approx((len(own) + smoothing) / (len(every) + 3 * smoothing))
        assert reward == pytest.approx(np.mean(own or every), abs=1e-6)


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%Y-%m", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%b %d, %Y", "%d-%b-%Y %H:%M"]
)
def test_months_are_steps_and_a_gap_is_none(form, tmp_path):
    months = [datetime.date(2023 + at // 12, at % 12 + 1, 15) for at in (10, 11, 12, 13, 14, 16)]
    rows = [f'x,"{month:{form}}",{state},go,1\n' for month, state in zip(months, "abaabb", strict=True)]
    with pytest.warns(InputWarning, match="line 2: a step was taken to be 31 days, and 1 of 5 moves were left out"):
        found = fitted(tmp_path, HEADER + "".join(reversed(rows)))
    assert [(row[0], row[2], count) for row, count in zip(found, found.counts, strict=True)] == [
        ("a", "a", 1),
        ("a", "b", 2),
        ("b", "a", 1),
    ]


def test_a_repeated_record_counts_once(tmp_path):
    with pytest.warns(InputWarning, match="line 3: a record that is repeated counts once, and there are 2"):
        found = fitted(tmp_path, HEADER + "x,1,a,go,1\n" * 3 + "x,2,b,go,1\ny,1,a,go,1\ny,2,a,go,1\nx,3,a,go,1\n")
    assert found.pairs == {("a", "go"): 2, ("b", "go"): 1}


def test_a_few_second_visits_do_not_set_the_step():
    yearly = [(unit, day) for unit in range(40) for day in (0, 345 + unit)]
    records = [{"unit": unit, "time": day, "state": "a", "action": "go"} for unit, day in [*yearly, (0, -1), (1, -1)]]
    with pytest.warns(InputWarning, match="a step was taken to be 363, and 2 of 42"):
        assert fit(records).pairs == {("a", "go"): 40}


def test_every_missing_column_is_named_and_may_go_by_a_synonym(tmp_path):
    text = "Asset ID,Seen on,Condition,Work\nx,1,a,go\nx,2,a,go\n"
    with pytest.raises(InputError, match=r"columns 'time' and 'action' are missing.*--column"):
        fitted(tmp_path, text)
    assert fitted(tmp_path, text, columns={"date": "seen on", "action": "Work"}).pairs == {("a", "go"): 1}


def test_every_doubtful_spelling_is_named(tmp_path):
    rows = [f"x,{at},{state},go,1\n" for at, state in enumerate(["Good", "good", "Poor", "poor", "Good"])]
    with pytest.warns(InputWarning, match="'Good' and 'good' are different states, and so are 'Poor' and 'poor'"):
        fitted(tmp_path, HEADER + "".join(rows))


def test_thin_and_unseen_pairs_are_named(tmp_path):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        found = fitted(tmp_path, HEADER + "x,1,a,go,1\nx,2,a,go,1\nx,3,b,stop,2\nx,4,c,,\n", thin=2)
    thin, unseen, ends = (str(each.message).rpartition(": ")[2] for each in given)
    assert (thin, unseen, ends) == ("'stop' in state 'b', with 1", "'stop' in state 'a'; 'go' in state 'b'", "'c'")
    assert distmech.solve(MDP(found, start="a", terminal=["c"], minimize=True)).value == pytest.approx(4)
    with pytest.raises(InputError, match="fitted to costs"):
        MDP(found, start="a", terminal=["c"])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,1,a,go,1\nx,1,b,go,1", "line 3: unit 'x' has a different record for this time on line 2 too"),
        ("x,1,a,go,1\ny,2,b,go,1", "no moves to count"),
        ("x,1,a,,1\nx,2,b,go,1", "line 2, column 'action': the cell is empty"),
        ("x,1,a,go,\nx,2,b,go,1", "line 2, column 'cost': the cell is empty"),
        ("x,01/02/2024,a,go,1\nx,01/03/2024,b,go,1", "line 2, column 'time': '01/02/2024' could start with the day"),
        ("x,2024-02-01,a,go,1\nx,2024-02-31,b,go,1", "line 3, column 'time': expected a date"),
    ],
)
def test_records_that_could_be_misread_are_refused(rows, message, tmp_path):
    with pytest.raises(InputError, match=message):
        fitted(tmp_path, HEADER + rows)


@pytest.mark.parametrize("table", ["fitted.csv", "fitted.xlsx"])
def test_the_command_writes_a_table_that_a_scenario_reads(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "seen.csv").write_text(
        "Bridge;Year;State;Action;Cost\nx;1;a;go;1,5\nx;2;b;go;3\nx;3;a;go;1,5\nx;4;a;;\n"
    )
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "seen.csv", "-o", table, "--column", "unit=bridge"])
    printed = capsys.readouterr()
    assert "2 states and 1 action, from 3 moves" in printed.out
    assert "estimates are thin" in printed.err
    agents = f"{{x: {{start: a, discount: 0.5, transitions: {table}}}}}"
    (tmp_path / "a.yaml").write_text(f"{{format: 1, kind: auction, minimize: true, agents: {agents}}}")
    with warnings.catch_warnings(action="error"):
        rows = distmech.load("a.yaml").agents["x"].mdp.transitions
    assert rows == [("a", "go", "a", 0.5, 1.5), ("a", "go", "b", 0.5, 1.5), ("b", "go", "a", 1, 3)]
