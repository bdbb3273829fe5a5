import pytest

import distmech
from distmech.bench.cats_families import FAMILIES, cats_bids, cats_text
from distmech.core.errors import InputError, InputWarning

FILE = "% Bids: 99\ngoods 2\nbids 4\ndummy 1\n\n0\t5\t0\t2\t#\n1\t6\t1\t2\t#\n2\t9\t0\t1\t#\n3\t4\t0\t#\n"


def loaded(folder, text):
    (folder / "a.txt").write_text(text)
    return distmech.load(folder / "a.txt")


@pytest.mark.parametrize("text", [FILE, "2 4 #\r\n" + FILE.partition("\n\n")[2].replace("\n", "\r\n").strip()])
def test_dummies_join_bids_into_bidders_who_pay_vcg_prices(tmp_path, text):
    result = distmech.solve(loaded(tmp_path, text))
    assert result.value == pytest.approx(10)
    assert {name: (each.bundle, round(each.payment, 9)) for name, each in result.agents.items()} == {
        "bidder0": ({"good1": 1}, 5),
        "bidder2": ({}, 0),
        "bidder3": ({"good0": 1}, 3),
    }


def best_packing(offers, taken=frozenset()):
    options = (
        (price + best_packing(offers[at + 1 :], taken | bundle))
        for at, (bundle, price) in enumerate(offers)
        if not bundle & taken
    )
    return max(options, default=0)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_optimum_is_that_of_brute_force(tmp_path, family):
    offers = cats_bids(family, 16, 20, seed=1)
    result = distmech.solve(loaded(tmp_path, cats_text(offers, 16)), payments=False)
    assert result.value == pytest.approx(best_packing(offers))


def test_a_chain_of_dummies_lets_both_its_ends_win(tmp_path):
    with pytest.warns(InputWarning, match="joins bids of which several can win"):
        auction = loaded(tmp_path, "goods 3\n0 2 0 3 #\n1 3 1 3 4 #\n2 2 2 4 #")
    assert distmech.solve(auction).value == pytest.approx(4)


def test_missing_bids_are_told(tmp_path):
    with pytest.warns(InputWarning, match="counts 5 bids, and the file has 4"):
        loaded(tmp_path, FILE.replace("bids 4", "bids 5"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("4\t0\t#", "4\t0", "line 9: expected a bid's number, price, goods and then `#`"),
        ("\t9\t", "\t9,5\t", "line 8: the price must be a number"),
        ("3\t4", "2\t4", "line 9: bid 2 is repeated"),
        ("4\t0\t#", "4\t7\t#", "good 7 is beyond"),
        ("goods 2", "goods 99999999999", "line 2: the count of goods is 99,999,999,999, and the limit is"),
    ],
)
def test_a_fault_is_placed(tmp_path, old, new, words):
    with pytest.raises(InputError) as caught:
        loaded(tmp_path, FILE.replace(old, new))
    assert words in str(caught.value)
