import csv
import sys
from html.parser import HTMLParser

import openpyxl
import pytest

import distmech
from distmech import DistmechError, InputError
from tests.output.cases import NAMES, awkward_auction, awkward_graphical


@pytest.fixture(scope="module")
def result():
    return distmech.solve(awkward_auction())


def test_frames_hold_the_exact_names_and_numbers(result):
    assert result.table_names == ("agents", "allocation", "policy", "bundles")
    agents = result.to_frame()
    assert list(agents.agent) == NAMES
    assert list(agents.surplus) == pytest.approx([3] * len(NAMES))
    assert result.to_frame("allocation")[["resource", "amount"]].values.tolist() == [[name, 1] for name in NAMES]
    assert result.to_frame("policy").values.tolist() == [[name, name, name, 1] for name in NAMES]


def test_no_field_of_a_csv_file_is_a_formula(result, tmp_path):
    result.to_csv(tmp_path / "policy.csv", "policy")
    assert (tmp_path / "policy.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with open(tmp_path / "policy.csv", encoding="utf-8-sig", newline="") as stream:
        header, *rows = csv.reader(stream, quoting=csv.QUOTE_NONNUMERIC)
    assert header == ["agent", "state", "action", "probability"]
    assert rows == [["'" * (name[0] in "=@-") + name] * 3 + [1] for name in NAMES]


def test_a_workbook_keeps_names_as_text(result, tmp_path):
    result.to_excel(tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert tuple(book.sheetnames) == result.table_names
    assert [cell.value for cell in book["agents"]["A"]] == ["agent", *NAMES[:-1], "[red]\\x1b[2J\\u202e"]
    assert {cell.data_type for cell in book["agents"]["A"]} == {"s"}
    assert book["agents"]["C2"].value == pytest.approx(3)


def test_a_graphical_policys_rows_give_its_actions():
    model = distmech.domains.acyclic(agents=4)
    result = distmech.solve(model)
    rows = result.to_frame("policy").fillna("").values.tolist()
    for agent, state, when, action in rows:
        setting = {name: part.states[-1] for name, part in model.agents.items()} | ({agent: state} if state else {})
        setting |= dict(pair.split("=") for pair in when.split("; ") if when)
        assert result.agents[agent].policy(setting) == action
    assert len(rows) > 10


def test_a_missing_table_or_library_is_named(result, monkeypatch):
    with pytest.raises(InputError, match="unknown table 'policies'; did you mean 'policy'"):
        result.to_frame("policies")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(DistmechError, match="need pandas"):
        result.to_frame()


@pytest.mark.parametrize("model", [awkward_auction(), awkward_graphical()], ids=repr)
def test_a_notebook_shows_names_as_text(model):
    result = distmech.solve(model)
    for shown in result, distmech.simulate(model, result, runs=20):
        tags, texts, parser = set(), [], HTMLParser()
        parser.handle_starttag, parser.handle_data = lambda tag, _, tags=tags: tags.add(tag), texts.append
        parser.feed(shown._repr_html_())
        assert "table" in tags
        assert not tags & {"script", "img"}
        assert set(NAMES[:7]) <= set(texts)
