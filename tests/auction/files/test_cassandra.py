import gzip
import random

import numpy as np
import pytest

import distmech
from distmech.core.errors import InputError, TooLargeError

DOORS = """\
# A guard waits behind one of two doors.
discount: 0.5 values: cost
states: left
        right
actions: wait swap
observations: quiet noise
start include: left
T: wait identity
T : swap
0 1
1 0
O: * uniform
O: wait : right
.25 .75
R: * : * : * : * 4
R: wait : right : * : noise
-.4e1
"""


def loaded(folder, text, name="a.mdp", **keywords):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode("latin-1"))
    return distmech.load(folder / name, **keywords)


@pytest.mark.parametrize(("keywords", "value"), [({}, -2), ({"discount": 0.75}, 2), ({"horizon": 4, "discount": 1}, 2)])
def test_a_pomdp_is_solved_as_its_mdp(tmp_path, keywords, value):
    # It pays 4 to swap, and then earns 0.75 * 4 - 0.25 * 4 = 2 a step.
    auction = loaded(tmp_path, gzip.compress(DOORS.encode()), "doors.gz", fully_observed=True, **keywords)
    assert distmech.solve(auction).value == pytest.approx(value)


def test_states_where_nothing_happens_end_an_undiscounted_plan(tmp_path):
    text = "discount: 1\nstates: 2 # café\nactions: 1\nstart: 0\nT: 0 : 0 0.75 0.25\nT: 0 : 1 : 1 1\nR: 0 : 0 : * -1"
    assert distmech.solve(loaded(tmp_path, text)).value == pytest.approx(-4)


@pytest.mark.parametrize(
    ("start", "chances"),
    [("", [1 / 3] * 3), ("start: 1", [0, 1, 0]), ("start: c", [0, 0, 1]), ("start:\n0 0 1", [0, 0, 1]),
     ("start exclude: b", [0.5, 0, 0.5]), ("start include: a 1", [0.5, 0.5, 0]), ("start: uniform", [1 / 3] * 3)],
)  # fmt: skip
def test_every_form_of_start_and_reset(tmp_path, start, chances):
    mdp = loaded(tmp_path, f"discount: 0.5\nstates: a b c\n{start}\nactions: 1\nT: 0 : * reset").agents["agent"].mdp
    assert mdp.flow.start == pytest.approx(chances)
    assert mdp.flow.moves.toarray() == pytest.approx(np.tile(chances, (3, 1)) / 2)


@pytest.mark.parametrize("seed", range(30))
def test_wildcards_and_overrides_agree_with_dense_tables(tmp_path, seed):
    rng, sizes = random.Random(seed), {"T": (2, 3, 3), "O": (2, 3, 2), "R": (2, 3, 3, 2)}
    tables = {key: np.zeros(shape) for key, shape in sizes.items()}
    lines = ["discount: 0.5 states: 3 actions: 2 observations: 2"]

    def state(key, fields, numbers):
        lines.append(f"{key}: {' : '.join(map(str, fields))}\n{' '.join(map(str, np.ravel(numbers)))}")
        tables[key][tuple(slice(None) if field == "*" else field for field in fields)] = numbers

    for key in rng.choices("TOR", k=20):
        shape, given = sizes[key], rng.randint(1 + (key == "R"), len(sizes[key]))
        numbers = np.reshape(rng.choices([0, 0.125, 0.25], k=int(np.prod(shape[given:]))), shape[given:])
        state(key, [rng.choice(["*", *range(size)]) for size in shape[:given]], numbers)
    for key in "TO":
        for row in np.ndindex(2, 3):
            state(key, [*row, 0], 1 - tables[key][row][1:].sum())
    flow = (mdp := loaded(tmp_path, "\n".join(lines), fully_observed=True).agents["agent"].mdp).flow
    assert (mdp.states, mdp.actions) == (("0", "1", "2"), ("0", "1"))
    assert flow.moves.toarray() == pytest.approx(tables["T"].swapaxes(0, 1).reshape(6, 3) / 2)
    assert flow.reward == pytest.approx(np.einsum("ast,ato,asto->sa", *tables.values()).ravel())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("T: wait identity", "T: wiat identity", "line 8: unknown action 'wiat'; did you mean 'wait'?"),
        ("1 0\n", "1\n", "line 9: expected 4 numbers, not 3"),
        ("1 0\n", "1 1\n", "line 9: state 'right', action 'swap': the probabilities sum to 2"),
        ("T: wait identity", "", "state 'left', action 'wait': the probabilities sum to 0"),
        (".25 .75", ".25 .25", "line 13: action 'wait', state 'right': the observations' probabilities"),
        ("include: left", "include: 2", "line 7: start: there is no state 2"),
        ("discount: 0.5", "", "`discount:` is missing"),
        ("discount: 0.5", "discount: 1", "give --horizon, or a --discount below 1"),
        ("values", "value", "line 2: unknown keyword 'value'"),
        ("wait swap", "wait wait", "names that all differ"),
    ],
)
def test_a_fault_is_placed(tmp_path, old, new, words):
    with pytest.raises(InputError) as caught:
        loaded(tmp_path, DOORS.replace(old, new), fully_observed=True)
    assert words in str(caught.value)


def test_a_keyword_is_required_or_refused_as_the_file_needs(tmp_path):
    with pytest.raises(InputError, match="add --fully-observed"):
        loaded(tmp_path, DOORS)
    with pytest.raises(InputError, match=r"--discount is for .* and this is a scenario"):
        loaded(tmp_path, "{format: 1, kind: auction}", "a.yaml", discount=0.5)


@pytest.mark.parametrize(
    ("text", "horizon"),
    [("states: 1000000000000", None), ("states: 9000 actions: 9000", None),
     ("states: 9000 actions: 2 T: * uniform", None), ("states: 2 actions: 2 T: * uniform", 10**9)],
)  # fmt: skip
def test_a_huge_declared_size_is_refused(tmp_path, text, horizon):
    with pytest.raises(TooLargeError, match="the limit"):
        loaded(tmp_path, "discount: 0.5 " + text, horizon=horizon)
