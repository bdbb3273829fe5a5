"""Models that cannot work say where and why."""

from pathlib import Path

import pytest

from distmech import MDP, Agent, Auction, InputError, Resource, Stream, load

SCENARIOS = Path(__file__).parents[4] / "scenarios"


@pytest.mark.parametrize(
    ("scenario", "old", "new", "message"),
    [
        ("service-budget", "money: 0.3}", "money: 1.3}", "agent 'depot': risk: the risk of 'money' is a probability"),
        ("service-budget", "money: 0.3}", "money: -0.1}", "from 0 to 1, not -0.1"),
        ("service-budget", "risk: {money", "risk: {mony", "unknown capacity 'mony'; did you mean 'money'"),
        (
            "service-budget",
            "{visits: 1}",
            "{visits: -1}",
            "use of 'visits' is negative somewhere, and the Markov bound",
        ),
        ("service-budget", "accounting: stopping", "accounting: stop", "unknown accounting 'stop'"),
        ("service-budget", "    idle: 0\n", "    criterion: average\n", "discount"),
        ("service-budget", "discount: 0.9", "criterion: average", "are about totals"),
        ("service-budget", "accounting: stopping", "utility: [[1, 0], [0, 1]]", "in order of rising reward"),
        ("service-budget", "consumable: true, ", "", "'visits' is held; list it under `needs`"),
        ("ferries", "{dredger: 1}", "{power: 1}", "'power' is consumable; list it under `consumes`"),
        ("ferries", "12, consumable: true,", "12,", "resource 'power': only a consumable comes in lots"),
        ("ferries", "{silted: 4,", "{silty: 4,", "consumes: unknown state 'silty'"),
        (
            "ferries",
            "[[deep, sail, 8]]",
            "[[deep, dredge, 8]]",
            "stream 1: rewards: state 'deep' has no action 'dredge'",
        ),
        ("ferries", "discount: 0.5", "discount: 1", "stream 1: a stream's discount must be at least 0 and below 1"),
        ("ferries", "[outer, glide]]", "[outer, slide]]", "rule 1: agent 'outer': unknown action 'slide'"),
        ("ferries", "[outer, glide]]", "[trader, glide]]", "lists bids, so it has no actions"),
        ("ferries", "at_most_one", "at_most_two", "unknown key 'at_most_two'"),
        ("ferries", "value: 9", "value: nine", "bid 1: value must be a number"),
    ],
)
def test_a_fault_in_a_file_is_named(tmp_path, scenario, old, new, message):
    text = (SCENARIOS / f"{scenario}.yaml").read_text()
    assert old in text
    (tmp_path / "s.yaml").write_text(text.replace(old, new))
    with pytest.raises(InputError) as refusal:
        load(tmp_path / "s.yaml")
    assert message in str(refusal.value)


@pytest.mark.parametrize("keys", [{"consumes": {"on": {"fuel": -1}}}, {"streams": [Stream(0.5)]}, {"target": 1}])
def test_some_features_need_every_undiscounted_policy_to_end(keys):
    rows = [("a", "on", "b", 1, -1), ("b", "on", "a", 1, -1), ("a", "off", "end", 1, 0)]
    agent = Agent(MDP(rows, start="a", terminal=["end"]), **keys)
    with pytest.raises(InputError, match="needs every policy to end"):
        Auction({"fuel": Resource(1, consumable=True)}, {"a": agent})
