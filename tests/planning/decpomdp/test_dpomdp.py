"""The .dpomdp reader."""

import gzip
import itertools
import math
import re
import warnings
from random import Random

import numpy as np
import pytest

import distmech
from distmech.core.errors import InputError
from distmech.planning.decpomdp.dpomdp import read_dpomdp

TEXT = """\
# Two guards and a prowler.
agents: 2
discount: 0.9
values: cost
states: near far
start include: far
actions:
wait patrol
3
observations:
quiet noise
2
T: * :
uniform
T: wait 0
identity
T: 5 : near :
0.25 .75
T: patrol 0 : far : 0 : 1
T: patrol 0 : far : far :
0
O: * : * : * : 0.25
O: wait * : near :
0.5 0.5 0 0
O: 1 2 :
1 0 0 0
0 0 0 1
R: * : * : * : * : +2
R: patrol 2: near : far : * : -4
R: wait 1 : near : near : quiet 1 : 1e1
"""


pytestmark = pytest.mark.filterwarnings("ignore:.*MADP's reader would add")


def test_every_way_to_give_an_entry():
    model = read_dpomdp(TEXT, horizon=2)
    assert (model.discount, model.start.tolist(), model.actions["agent1"]) == (0.9, [0, 1], ("0", "1", "2"))
    assert model.transitions[0, 0].tolist() == [[1, 0], [0, 1]]
    assert model.transitions[1, 2].tolist() == [[0.25, 0.75], [0.5, 0.5]]
    assert model.transitions[1, 0, 1].tolist() == [1, 0]
    assert model.sensing[0, 2, 0].tolist() == [[0.5, 0.5], [0, 0]]
    assert model.sensing[1, 2, 1].tolist() == [[0, 0], [0, 1]]
    expected = np.full((2, 3, 2), -2.0)
    expected[1, 2, 0], expected[0, 1, 0] = -(0.25 * 2 - 0.75 * 4), -(0.75 * 2 + 0.25 * 10)
    assert model.rewards == pytest.approx(expected)


@pytest.mark.parametrize(
    ("line", "chances"),
    [("start: 1", [0, 1]), ("start:\n0.2 0.8", [0.2, 0.8]), ("start exclude: 1", [1, 0]), ("", [0.5, 0.5])],
)
def test_starts(line, chances):
    assert read_dpomdp(TEXT.replace("start include: far", line)).start.tolist() == chances


def test_a_gzipped_file_is_loaded_and_saved_as_a_scenario(tmp_path):
    (tmp_path / "guards.dpomdp.gz").write_bytes(gzip.compress(TEXT.replace("\n", "\r\n").encode()))
    model = distmech.load(tmp_path / "guards.dpomdp.gz", horizon=3, discount=1)
    distmech.save(model, tmp_path / "guards.yaml")
    again = distmech.load(tmp_path / "guards.yaml")
    assert (again.horizon, again.discount, again.actions) == (3, 1, model.actions)
    for table in "start", "transitions", "sensing", "rewards":
        assert np.array_equal(getattr(again, table), getattr(model, table))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("agents: 2", "agents: 3", "line 2: distmech plans for Dec-POMDPs of two agents"),
        ("near far", "1000000000", "line 5: '1000000000' states are declared"),
        ("near far", "9000", "entries, and the limit for this file is 50,000,000"),
        ("T: patrol 0 : far : 0", "T: patrl 0 : far : 0", "line 19: unknown action 'patrl'; did you mean 'patrol'"),
        ("T: 5", "T: 6", "line 17: expected one action for each agent, or a joint index below 6"),
        ("0.25 .75", "0.25 .5", "actions 'patrol' and '2', state 'near': the probabilities sum to 0.75"),
        ("0 0 0 1", "0 0 1", "line 25: expected 8 numbers"),
        ("+2", "nan", "line 28: expected a finite number"),
    ],
)
def test_faults_are_placed(old, new, said):
    with pytest.raises(InputError, match=re.escape(said)):
        read_dpomdp(TEXT.replace(old, new))


def test_a_damaged_file_gives_a_result_or_a_clear_error():
    random, outcomes = Random(0), set()
    junk = ["", ":", "*", "\n", "-1", "0", "1", "7", "1e999", "9" * 5000, "uniform", "identity", "\0", "²", "T:", "#"]
    for _ in range(500):
        pieces = re.split(r"(\s)", TEXT)
        for _ in range(random.randint(1, 3)):
            pieces[random.randrange(len(pieces))] = random.choice(junk + pieces[:60])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                outcomes.add(distmech.solve(read_dpomdp("".join(pieces), horizon=2)).status)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"optimal", "refused"}


def test_a_reward_that_madp_would_add_to_an_earlier_one_is_told():
    with pytest.warns(distmech.InputWarning, match="actions 'wait' and '1', state 'near': .* MADP's reader would add"):
        read_dpomdp(TEXT)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read_dpomdp(TEXT.replace("* : +2", "* : 0")).rewards[1, 2, 0] == 3
        assert (read_dpomdp(TEXT + "R: * : * : * : * : 7").rewards == -7).all()


def wardens_text():
    """Two wardens each go to one of four fields, whose weeds have three heights: 81 × 5 × 5 states, and few moves."""
    heights = list(itertools.product(range(3), repeat=4))

    def state(weeds, first, second):
        return heights.index(weeds) * 25 + first * 5 + second

    lines = ["agents: 2", "discount: 1", "states: 2025", f"start: {state((2, 0, 1, 2), 4, 4)}"]
    lines += ["actions:", "4", "4", "observations:", "clear weedy", "clear weedy"]
    for weeds, (first, second) in itertools.product(heights, itertools.product(range(4), repeat=2)):
        cut = tuple(max(height - (at == first) - (at == second), 0) for at, height in enumerate(weeds))
        grown = (min(cut[0] + 1, 2), *cut[1:])
        chances = {cut: 1} if cut == grown else {cut: 0.75, grown: 0.25}
        for here, (after, chance) in itertools.product(range(25), chances.items()):
            pair = f"{first} {second} : {state(weeds, *divmod(here, 5))} : {state(after, first, second)}"
            lines += [f"T: {pair} : {chance}", f"R: {pair} : * : {-sum(after)}"]
    for weeds, first, second in itertools.product(heights, range(5), range(5)):
        seen = " ".join(("clear", "weedy")[at < 4 and weeds[at] > 0] for at in (first, second))
        lines.append(f"O: * : {state(weeds, first, second)} : {seen} : 1")
    return "\n".join(lines)


def test_a_large_model_with_sparse_transitions_is_read_solved_and_saved(tmp_path):
    model = read_dpomdp(wardens_text(), horizon=2)
    assert math.prod(model._moves.shape) == 65_610_000
    result = distmech.solve(model)
    # They clear the last field, then cut two more of the weeds that are left. The first field may grow at each step.
    assert (result.status, result.value) == ("optimal", pytest.approx(-3 - 1.25))
    assert distmech.simulate(model, result, runs=200).value.mean == pytest.approx(result.value, abs=0.2)
    distmech.save(model, tmp_path / "wardens.json")
    assert (distmech.load(tmp_path / "wardens.json")._moves != model._moves).nnz == 0
