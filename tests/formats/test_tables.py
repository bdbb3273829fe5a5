import pytest

from distmech.formats import load
from distmech.model.errors import InputError

HEADER = "state,action,next,probability,reward\n"


def rows_of(folder, content, name="rows.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    scenario = folder / "scenario.yaml"
    scenario.write_text(
        f"format: 1\nkind: auction\nagents:\n  ann:\n    start: '01'\n    discount: 0.5\n    transitions: {name}"
    )
    return load(scenario).agents["ann"].mdp.transitions


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (HEADER + '01,"né, go",01,1,-2.5', "rows.csv"),
        ('\ufeffReward, next ,STATE,probability,action\r\n\r\n-25e-1, 01,01 ,1.0, "né, go"\r\n,,,,\r\n', "rows.CSV"),
        ((HEADER.replace(",", "\t") + "01\tné, go\t01\t1\t-2.5\n").encode("utf-16"), "rows.tsv"),
    ],
)
def test_a_table_is_read_by_its_header(tmp_path, content, name):
    assert rows_of(tmp_path, content, name) == [("01", "né, go", "01", 1, -2.5)]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "the table is empty"),
        (HEADER, "transitions is empty"),
        (HEADER.replace(",", ";"), "separated by commas, not semicolons"),
        (HEADER.replace("reward", "rewards"), "unknown column 'rewards'; did you mean 'reward'?"),
        (HEADER.replace("next", "state"), "the column 'state' is repeated"),
        (HEADER.replace("next,", ""), "the column 'next' is missing"),
        (HEADER + "01,go,01,0,5,2", "line 2: the row has 6 cells"),
        (HEADER + '\n01,go,01,1,"1,500"', "line 3, column 'reward': expected a number"),
        (HEADER + "01,go,01,100%,1", "column 'probability': expected a number"),
        (HEADER + "01,go,01,1,1_0", "expected a number"),
        (HEADER + "01,,01,1,1", "column 'action': the cell is empty"),
        (HEADER + '01,"go,01,1,1\n', "line 2: not a valid table"),
        (HEADER + '01,"go,01,1,1\n01,stay",01,1,1', "line 2: a quoted cell runs past"),
        ((HEADER + "01,né,01,1,1").encode("latin-1"), "line 2: this is not UTF-8 text"),
        (HEADER + "01,go,01,1,1\n\n01,stay,01,0.5,1", "line 7: agent 'ann': table 'rows.csv': line 4: state '01'"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, content, words):
    with pytest.raises(InputError) as caught:
        rows_of(tmp_path, content)
    assert words in str(caught.value)


def test_a_table_of_another_type_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a \.csv or \.tsv table"):
        rows_of(tmp_path, HEADER, "rows.xlsx")
