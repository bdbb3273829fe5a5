import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

from distmech.core.errors import InputError, TooLargeError
from distmech.io.yaml_reader import lift_rows, parse_yaml


def test_words_mean_what_was_typed():
    words = parse_yaml("[no, on, 1, 1e-8, -.5, '2', !!str 3, 2024-01-01, 1_000, 0x1F, true, ~, -.inf]")
    assert words == ["no", "on", 1, 1e-8, -0.5, "2", "3", "2024-01-01", "1_000", 31, True, None, -math.inf]
    assert (parse_yaml("007"), str(parse_yaml("007"))) == (7, "007")
    assert list(parse_yaml("{true: 0, 1.10: 0, 01: 0, 1: 0}")) == ["true", "1.10", "01", "1"]


def test_own_keys_beat_merged_ones_and_earlier_merges_beat_later():
    text = "a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b], '<<': 4}"
    assert parse_yaml(text)["c"] == {"x": 3, "y": 1, "z": 2, "<<": 4}


@pytest.mark.parametrize(
    "text",
    [
        "a: |\n  - [x, 1]\n  - [y, 2]\nb:\n  - [z, 3]\n",
        "a: words\n  - [x, 1]\n",
        "a: &rows\n- [x, 1]\n- [y, 2]\n# note\n- [z,3]\n- [w, 4]\nb: *rows\n",
        "- - [x, 1]\n  - [y, 2]\n- [z, 3]\n",
        "- [x, 1]\n- '!distmech-rows-0'\n",
    ],
)
def test_the_short_cut_for_rows_agrees_with_the_library(text):
    assert parse_yaml(text) == YAML(typ="safe", pure=True).load(text)


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(st.lists(st.from_regex(r'[-+.]?[01aeé_][-+.01ex]{0,3}|"[a1 .-]{0,3}"', fullmatch=True), min_size=1, max_size=5))
def test_a_row_reads_the_same_with_and_without_the_short_cut(items):
    row = f"- [{', '.join(items)}]"
    assert lift_rows(row)[1]
    assert not lift_rows(row + " # note")[1]
    assert repr(parse_yaml(row)[0]) == repr(parse_yaml(row + " # note")[0])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a:\n- [x]\n- [y]\nb: 1\na: 2", "line 5: the key 'a' is repeated; it is also on line 1"),
        ("a: [1, 2\nb: 3", "starts on line 1"),
        ("a:\n\tb: 1", "line 2, column 1: not valid YAML: found character '\\t'"),
        ("a: 1\nb: \x1b", "line 2: not valid YAML: it has the character '\\x1b'"),
        ('a: "\\UFFFFFFFF"', "not valid YAML"),
        ("%YAML 1.9\n---\na: 1", "not valid YAML"),
        ("a: 1\n---\na: 2", "line 2: a second document"),
        ("a: &truck 1\nb: *truk", "line 2: unknown anchor 'truk'; did you mean 'truck'?"),
        ("a: &a [*a]", "unknown anchor 'a'"),
        ("a: !!python/name:len ''", "has no meaning here"),
        ("[1]: 2", "a key must be a name"),
        ("<<: 1", "`<<` takes a mapping"),
        ("<<: {a: 1}\n<<: {b: 1}", "line 2: the key '<<' is repeated"),
    ],
)
def test_faults_are_placed(text, words):
    with pytest.raises(InputError) as caught:
        parse_yaml(text)
    assert words in str(caught.value)


def bomb(levels):
    return "- &n0 [x]\n" + "".join(f"- &n{n + 1} [{', '.join([f'*n{n}'] * 10)}]\n" for n in range(levels))


def test_an_alias_bomb_and_deep_nesting_are_refused():
    with pytest.raises(TooLargeError, match="the limit is 50,000,000"):
        parse_yaml(bomb(20))
    with pytest.raises(TooLargeError, match="nested over 32 deep"):
        parse_yaml("[" * 200 + "]" * 200)


def test_a_message_never_expands_aliases():
    assert len(repr(parse_yaml(bomb(7)))) < 100
