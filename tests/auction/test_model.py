import pytest

from distmech.auction.model import Agent, Auction, Resource
from distmech.core.errors import InputError
from distmech.mdp.model import MDP

DIGGING = MDP([("field", "dig", "field", 1, 2)], start="field", discount=0.5, idle=0)
BUSY = MDP([("field", "dig", "field", 1, 2)], start="field", discount=0.5)
ENDING = MDP([("field", "dig", "done", 1, 2)], start="field", terminal=["done"], idle=0)
SPADES = {"spade": Resource(2, costs={"weight": 3})}


def test_names_become_text_and_the_callers_mappings_are_copied():
    needs = {"dig": {7: 2}}
    auction = Auction({7: Resource(2)}, {1: Agent(DIGGING, needs=needs)})
    needs["dig"][7] = 5
    assert list(auction.resources) == ["7"]
    assert auction.agents["1"].needs == {"dig": {"7": 2}}


def test_a_need_of_zero_leaves_an_action_free():
    assert Agent(BUSY, needs={"dig": {"spade": 0}}).needs == {"dig": {"spade": 0}}


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Resource(-1), "supply must be at least 0"),
        (lambda: Resource(float("inf")), "supply must be a finite number"),
        (lambda: Resource(1, costs={"weight": -1}), "'weight' in costs must be at least 0"),
        (lambda: Resource(1, costs=[1]), "costs must be a mapping"),
        (lambda: Agent([]), "an agent takes an MDP"),
        (lambda: Agent(DIGGING, needs={"digg": {}}), "unknown action 'digg'; did you mean 'dig'?"),
        (lambda: Agent(DIGGING, needs={"dig": {"spade": "one"}}), "'spade' in the needs of action 'dig'"),
        (lambda: Agent(DIGGING, capacity={"weight": -2}), "'weight' in capacity must be at least 0"),
        (lambda: Agent(BUSY, needs={"dig": {"spade": 1}}, target=1), "state 'field': every action needs a resource"),
        (lambda: Agent(ENDING, needs={"dig": {"spade": 1}}, target=1), "state 'field': no plan can end from here"),
        (lambda: Auction(SPADES, {}), "at least one agent"),
        (lambda: Auction({"spade": 2}, {"ann": Agent(DIGGING)}), "resource 'spade': expected a Resource"),
        (lambda: Auction(SPADES, {"ann": DIGGING}), "agent 'ann': expected an Agent"),
        (lambda: Auction(SPADES, {1: Agent(DIGGING), "1": Agent(DIGGING)}), "lists '1' twice"),
        (lambda: Auction(SPADES, {"ann": Agent(DIGGING, needs={"dig": {"spad": 1}})}), "did you mean 'spade'?"),
        (lambda: Auction(SPADES, {"ann": Agent(DIGGING, capacity={"wieght": 1})}), "did you mean 'weight'?"),
    ],
)
def test_a_bad_part_is_refused(build, words):
    with pytest.raises(InputError) as caught:
        build()
    assert words in str(caught.value)
