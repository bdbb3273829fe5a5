import datetime
import gzip
import io
import json
import unicodedata
import warnings
import zipfile

import openpyxl
import pytest

from distmech.auction.model import Resource
from distmech.core.errors import InputError, InputWarning, TooLargeError
from distmech.files import load
from distmech.io import files
from distmech.io.numerals import readings

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*standing still")

HEADER = "state,action,next,probability,reward\n"
ROWS = [("01", "né", "01", 0.25, -1234.5), ("01", "né", "b", 0.75, 2), ("b", "go", "01", 1, 0)]
CLEAN = HEADER + "01,né,01,0.25,-1234.5\n01,né,b,0.75,2\nb,go,01,1,0\n"
GERMAN = "State;Action;Next state;Probability;Reward (€)\n01;né;01;0,25;-1.234,50 €\n01;né;b;0,75;2\nb;go;01;1;0\n"


def auction_of(folder, tables, agents=("ann",), resources=None, **keys):
    for name, content in tables.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    agent = {"start": "01", "discount": 0.5, "transitions": "rows.csv"} | keys
    document = {"format": 1, "kind": "auction", "resources": resources or {}, "agents": dict.fromkeys(agents, agent)}
    (folder / "scenario.json").write_text(json.dumps(document))
    return load(folder / "scenario.json")


def rows_of(folder, content, **source):
    auction = auction_of(folder, {"rows.csv": content}, transitions={"file": "rows.csv", **source})
    return auction.agents["ann"].mdp.transitions


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


SHEET = [["Plan for May"], [], [None, *HEADER.upper().strip().split(",")], *([None, *row] for row in ROWS)]
SAVED = {
    "clean": CLEAN,
    "mark and CRLF": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "semicolons and decimal commas": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "quoted decimal commas": CLEAN.replace("0.25", '"0,25"').replace("-1234.5", '"-1 234,5"'),
    "percentages": CLEAN.replace("0.25", "25%").replace("0.75", "75.0 %"),
    "a heading in percent": CLEAN.replace("bility", "bility (%)").replace("0.", "").replace(",1,", ",100,"),
    "fractions and brackets": CLEAN.replace("0.25", "1/4").replace("-1234.5", '"($1,234.50)"'),
    "reversed and spaced": "\n".join(" , ".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
    "title, units and total": '"May" plan,,\n\n' + CLEAN.replace("\n", "\n,,,-,(€)\n", 1) + ",,,,\nTotal,,,2,5\n",
    "header again": CLEAN.replace("b,go", HEADER + "b,go"),
    "index and remarks": "\n".join(f'{at or ""},{line},"a\nb"' for at, line in enumerate(CLEAN.splitlines())),
    "accents stored in two ways": CLEAN.replace("né,b", unicodedata.normalize("NFD", "né,b")),
    "workbook": workbook(Notes=[["Read me"]], Plan=SHEET),
    "the sheet named for it": workbook(Old=SHEET[:-1], Transitions=SHEET),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_gives_the_same_rows_however_it_was_saved(tmp_path, how):
    assert rows_of(tmp_path, SAVED[how]) == ROWS


def test_doubt_is_settled_by_the_other_cells_or_by_a_key(tmp_path):
    assert rows_of(tmp_path, GERMAN.replace("-1.234,50 €", "1.500"))[0][4] == 1500
    assert rows_of(tmp_path, CLEAN.replace("-1234.5", '"1,500"'))[0][4] == 1500
    assert rows_of(tmp_path, HEADER + "01,a,01,1,1.500")[0][4] == 1.5
    assert rows_of(tmp_path, HEADER + '01,a,01,1,"1,500"', decimal=",")[0][4] == 1.5
    assert rows_of(tmp_path, CLEAN.replace("né", "ехать").encode("cp1251"), encoding="cp1251")[0][1] == "ехать"
    assert rows_of(tmp_path, workbook(Old=SHEET[:-1], New=SHEET), sheet="new") == ROWS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.encode("cp1252"), "table 'rows.csv': line 2: this is not UTF-8 text, and 'né' was read as Windows-1252"),
        (CLEAN + "\nSource: the yard's log", 'line 6: "Source: the yard\'s log" was taken for a note'),
        (CLEAN.replace("\n", ",agnet\n"), "the column 'agnet' is ignored; is it meant to be 'agent'"),
    ],
)
def test_an_assumption_is_told(tmp_path, content, words):
    with pytest.warns(InputWarning, match=words):
        assert rows_of(tmp_path, content) == ROWS


def test_names_that_look_alike_are_told(tmp_path):
    with pytest.warns(InputWarning, match="'go' and 'Go' are different actions"):
        rows_of(tmp_path, CLEAN + "01,Go,b,1,0")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "the table is empty"),
        (HEADER, "the table has a header and no rows"),
        (CLEAN.replace(HEADER, ""), "no header was found"),
        (HEADER.replace("reward", "rewrad"), "the column 'reward' is missing; is 'rewrad' meant for it?"),
        (HEADER.replace("next", "state"), "the column 'state' is repeated"),
        (HEADER + "01,go,01,1,5,2", "line 2: the row has 6 cells"),
        (HEADER.replace("\n", ",\n") + "01,go,01,1,5,2", "a number with a comma must be in quotes"),
        (HEADER + '\n01,go,01,1,"1,500"', "line 3, column 'reward': '1,500' could be 1.5 or 1500"),
        (HEADER.replace(",", ";") + "01;go;01;1;1.500", "'1.500' could be 1.5 or 1500"),
        (HEADER + "01,go,01,1,1_0", "expected a number"),
        (HEADER + "01,go,01,1,1e999", "expected a number"),
        (HEADER + "01,go,01,03-Jan,1", "turned it into a date"),
        (HEADER + "01,,01,1,1", "column 'action': the cell is empty"),
        (HEADER + '01,"go,01,1,1\n', "line 2: not a valid table"),
        (HEADER + '01,"go,01,1,1\n01,stay",01,1,1', "line 2, column 'action': the cell has a line break"),
        (CLEAN.replace("né", "ехать").encode("cp1251"), "line 2: this is not UTF-8 text"),
        (HEADER + "01,go,01,1,1\n\n01,stay,01,0.5,1", "table 'rows.csv': line 4: state '01', action 'stay'"),
        (HEADER + "01,go,01,0,1\n" * 4500 + "01,go,01,-1,1", "line 4502: transitions, row 4501"),
        (workbook(A=SHEET, B=SHEET), "the sheets 'A' and 'B' both have these columns"),
        (workbook(A=[*SHEET, [None, "b", "x", "b", datetime.date(2020, 1, 3), 0]]), "row 7, column 'PROBABILITY'"),
        (workbook(A=SHEET)[:-50], "the workbook is damaged"),
        (b"\xd0\xcf\x11\xe0....", "save it as .xlsx"),
    ],
    ids=lambda given: given[-30:] if isinstance(given, str) else "bytes",
)
def test_a_doubtful_table_is_refused(tmp_path, content, words):
    with pytest.raises(InputError) as caught:
        rows_of(tmp_path, content)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    "cell", ["1,2,3", "12,34.5", "10²", "1½", "--1", "1/0", "1 2", ".", "1e", "nan", "(-1)", "1-2"]
)
def test_what_is_not_a_number_has_no_reading(cell):
    assert readings(cell) == {}


def test_packed_bombs_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "ALWAYS_UNPACKED", 100_000)
    book = io.BytesIO(workbook(A=SHEET))
    with zipfile.ZipFile(book, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", " " * 3_000_000)
    for bomb in book.getvalue(), gzip.compress(b"\n" * 3_000_000):
        with pytest.raises(TooLargeError, match="unpack to"):
            rows_of(tmp_path, bomb)


RESOURCES = (
    "Name;Supply;Consumable;Lots;Cost (Money);BAYS;Remarks\nvan;2;;;1,5;1;old\nfuel;40;Yes;10 20;;;\nTotal;42;;;;;"
)


@pytest.mark.parametrize(
    "needs",
    [
        "action,resource,amount\nné,van,1\ngo,van,0",
        "Action;VAN;fuel;why\nné;1;;it drives\ngo;-;;",
        "agent,action,resource,amount\n,né,van,2\nann,né,van,1",
        workbook(Transitions=SHEET, Needs=[["action", "van"], ["né", 1.0]]),
    ],
    ids=["rows", "grid", "by agent", "workbook"],
)
def test_resources_and_needs_come_from_tables(tmp_path, needs):
    tables = {"rows.csv": CLEAN, "r.csv": RESOURCES, "n": needs, "c.csv": "action,fuel\ngo,0.5"}
    keys = {"needs": "n", "consumes": "c.csv", "capacity": {"money": 3, "bays": 1}, "idle": 0}
    auction = auction_of(tmp_path, tables, resources="r.csv", **keys)
    assert auction.resources == {
        "van": Resource(2, costs={"money": 1.5, "bays": 1}),
        "fuel": Resource(40, consumable=True, lots=[10, 20]),
    }
    assert (auction.agents["ann"].needs, auction.agents["ann"].consumes) == ({"né": {"van": 1}}, {"go": {"fuel": 0.5}})


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("r", "resource,supply\nvan,1\nvan,2", "line 3: resource 'van': is repeated; it is also on line 2"),
        ("r", "resource,supply\nvan,-1", "line 2: resource 'van': supply must be at least 0"),
        ("r", "resource,supply,consumable\nvan,1,maybe", "expected yes or no"),
        ("r", 'resource,supply,lots\nvan,1,"10,20"', "'10,20' is ambiguous"),
        ("n", "action,resource,amount\ngo,vann,1", "line 2, column 'resource': unknown resource 'vann'"),
        ("n", "action,resource,amount\ngo,van,1\ngo,van,2", "line 3: action 'go' has 'van' on line 2 too"),
        ("n", "action,van,crane\ngo,1,1", "unknown resource 'crane'"),
        ("n", "action,van\ngoo,1", "needs: table 'n': unknown action 'goo'"),
        ("n", "agent,action,van\nanne,go,1", "the table has no rows for this agent"),
    ],
)
def test_a_fault_in_resources_or_needs_is_placed(tmp_path, name, content, words):
    tables = {"rows.csv": CLEAN, "r": "resource,supply\nvan,1", "n": "action,van\ngo,1", name: content}
    with pytest.raises(InputError) as caught, warnings.catch_warnings(action="ignore"):
        auction_of(tmp_path, tables, resources="r", needs="n", idle=0)
    assert words in str(caught.value)


def test_one_table_holds_the_rows_of_several_agents(tmp_path):
    table = "agent," + HEADER + "ann,01,a,01,1,1\nbob,01,b,01,1,2\nann,01,c,01,1,3"
    agents = auction_of(tmp_path, {"rows.csv": table}, agents=("bob", "ann")).agents
    assert {name: each.mdp.flow.reward.tolist() for name, each in agents.items()} == {"ann": [1, 3], "bob": [2]}
    with pytest.raises(InputError, match=r"agent 'cy': table 'rows\.csv': the table has no rows for this agent"):
        auction_of(tmp_path, {}, agents=("cy",))


def test_a_table_takes_the_scenarios_way_of_storing_accents(tmp_path):
    tables = {"rows.csv": unicodedata.normalize("NFD", CLEAN)}
    auction = auction_of(tmp_path, tables, resources={"van": {"supply": 1}}, needs={"né": {"van": 1}}, idle=0)
    assert auction.agents["ann"].mdp.transitions == ROWS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN + "#2,go,b,1,", "line 5, column 'reward': the cell is empty"),
        (CLEAN + "sum,go,b,,3", "line 5, column 'probability': the cell is empty"),
        (HEADER + "(new),go,b,n/a,n/a\n01,go,01,1,1", "line 2, column 'probability': expected a number"),
        (HEADER.replace("\n", ",notes\n") + "01,go,01,1,1,500,", "a number with a comma must be in quotes"),
        (workbook(A=[*SHEET, [None, "b", "x", "b", "=1", 0]]), "row 7, column 'PROBABILITY': the formula was never"),
    ],
    ids=["comment", "total", "units", "notes", "formula"],
)
def test_a_faulty_row_of_data_is_not_taken_for_something_else(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        rows_of(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (HEADER.replace("\n", ",stock\n") + "01,go,01,1,1,5", "line 2, column 'stock': the column is ignored"),
        (CLEAN + "#N/A,go,b,1,0", "line 5, column 'state': '#N/A' was read as a name"),
        (CLEAN + "1,go,b,1,0\n1.0,go,b,1,0", "'1' and '1.0' are different states"),
    ],
    ids=["stock", "failed formula", "float"],
)
def test_what_may_be_a_slip_is_told(tmp_path, content, words):
    with pytest.warns(InputWarning, match=words):
        rows_of(tmp_path, content)


def needs_of(folder, content):
    tables = {"rows.csv": CLEAN, "n": content, "r": "resource,supply,Cost bays (m2)\nvan,1,2\ncrew,1,\nTotal,2"}
    return auction_of(folder, tables, resources="r", needs="n", idle=0, capacity={"bays": 2}).agents["ann"].needs


def merged(rows, *ranges):
    book, stream = openpyxl.load_workbook(io.BytesIO(workbook(A=rows))), io.BytesIO()
    for cells in ranges:
        book["A"].merge_cells(cells)
    book.save(stream)
    return stream.getvalue()


def test_an_empty_cell_in_an_agents_own_row_of_a_grid_is_zero(tmp_path):
    assert needs_of(tmp_path, "agent,action,van,crew\n,go,1,1\nann,go,,1") == {"go": {"crew": 1}}


def test_a_cell_merged_downwards_stands_in_each_of_its_rows(tmp_path):
    grid = [[2030], ["action", "van", "crew"], ["go", 1], ["né", None, 1]]
    assert needs_of(tmp_path, merged(grid, "A1:C1", "B3:B4")) == {"go": {"van": 1}, "né": {"van": 1, "crew": 1}}
    assert rows_of(tmp_path, merged(SHEET, "B4:B5", "C4:C5")) == ROWS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (merged([["action", "van", "crew"], ["go", 1]], "B2:C2"), "row 2, column 'van': a number is merged across"),
        (workbook(A=[["action", "van", "crew"], ["go", "=1", 1]]), "row 2, column 'van': the formula was never"),
        ("action,van,crews\ngo,1,yes", "unknown resource 'crews'"),
        ("action,state,resource,amount\ngo,nowhere,van,1", "unknown state 'nowhere'"),
    ],
    ids=["merged", "formula", "words", "by state"],
)
def test_no_need_is_lost_without_a_word(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        needs_of(tmp_path, content)


def test_a_sheet_may_be_written_in_any_way_that_the_format_allows(tmp_path):
    def words(*cells):
        return "".join(f'<x:c t="inlineStr"><x:is><x:t>{cell}</x:t></x:is></x:c>' for cell in cells)

    runs = "<x:r><x:t>n</x:t></x:r><x:r><x:t>_x00E9_</x:t></x:r><x:rPh><x:t>nay</x:t></x:rPh>"
    row = (
        f'<x:row><x:c t="str"><x:f>A9</x:f><x:v>01</x:v></x:c><x:c t="inlineStr"><x:is>{runs}</x:is></x:c>{words("01")}'
        "<x:c><x:f>1/1000</x:f><x:v>1E-3</x:v></x:c><x:c><x:v>2.0</x:v></x:c>"
        '<x:c t="str"><x:f>""</x:f><x:v/></x:c></x:row>'
    )
    sheet = (
        '<x:worksheet xmlns:x="http://purl.oclc.org/ooxml/spreadsheetml/main"><x:dimension ref="A1"/><x:sheetData>'
        f"<x:row>{words(*HEADER.split(','))}</x:row>{row * 1000}</x:sheetData></x:worksheet>"
    )
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook())) as plain, zipfile.ZipFile(stream, "w") as changed:
        for name in plain.namelist():
            changed.writestr(name, sheet if name.endswith("sheet1.xml") else plain.read(name))
    assert rows_of(tmp_path, stream.getvalue()) == [("01", "né", "01", 0.001, 2)] * 1000
