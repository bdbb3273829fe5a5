"""How often limits on average are overrun, and `risk` on a shared resource, against the binomial distribution."""

import pickle

import pytest
from scipy.stats import binom

from distmech import MDP, Agent, Auction, Bid, Bidder, FactoredAgent, InputError, Part, Resource, simulate, solve

AGENTS = 40


def callers(resource, horizon=None, discount=1):
    """In each step each agent is busy with a chance of one half, and then earns 1 by a call."""
    rows = [(state, "wait", to, 0.5, 0) for state in ("busy", "quiet") for to in ("busy", "quiet")]
    rows += [("busy", "call", to, 0.5, 1) for to in ("busy", "quiet")]
    mdp = MDP(rows, start={"busy": 0.5, "quiet": 0.5}, horizon=horizon, discount=discount)
    agent = Agent(mdp, consumes={"call": {"line": 1}}, count=AGENTS)
    return Auction({"line": resource}, {"caller": agent}, sharing="expected")


def near(chance, runs):
    return pytest.approx(chance, abs=4 * (chance * (1 - chance) / runs) ** 0.5)


def test_a_result_says_how_often_each_step_and_any_step_is_overrun():
    overrun = solve(callers(Resource([22, 40, 20], per_step=True), 3)).overruns["line"]
    first, last = binom.sf([22, 20], AGENTS, 0.5)
    assert overrun.by_step == (near(first, overrun.runs), 0, near(last, overrun.runs))
    assert overrun.chance == near(1 - (1 - first) * (1 - last), overrun.runs)
    assert overrun.at_most > 1 - (1 - first) * (1 - last)


def test_without_a_horizon_it_is_the_share_of_the_steps():
    overrun = solve(callers(Resource(21, per_step=True), discount=0.5), payments=False).overruns["line"]
    assert overrun.chance == near(binom.sf(21, AGENTS, 0.5), overrun.runs)


def test_a_consumable_over_a_horizon():
    overrun = solve(callers(Resource(63, consumable=True), 3)).overruns["line"]
    assert overrun.chance == near(binom.sf(63, 3 * AGENTS, 0.5), overrun.runs)


def gamblers(risk):
    """Each of five may take a job that burns one unit."""
    rows = [("s", "work", "end", 1, 1), ("s", "rest", "end", 1, 0)]
    mdp = MDP([*rows, ("t", "rest", "end", 1, 0)], start={"s": 0.5, "t": 0.5}, terminal=["end"], discount=0.9)
    agents = dict.fromkeys("abcde", Agent(mdp, consumes={"work": {"fuel": 1}}))
    return Auction({"fuel": Resource(3, consumable=True, risk=risk)}, agents)


def test_an_ordinary_auction_says_it_too():
    overrun = solve(gamblers(None)).overruns["fuel"]
    assert overrun.chance == near(binom.sf(3, 5, 0.5), overrun.runs)


def test_overruns_that_were_never_read_are_still_pickled():
    result = solve(gamblers(None))
    assert pickle.loads(pickle.dumps(result)).overruns["fuel"] == solve(gamblers(None)).overruns["fuel"]


def test_a_risk_on_a_consumable_is_kept():
    result = solve(gamblers(0.1))
    chances = [0.5 * each.policy["s"].get("work", 0) for each in result.agents.values()]
    at_least = [1.0] + [0.0] * 5
    for chance in chances:
        at_least = [1.0] + [at_least[n] + chance * (at_least[n - 1] - at_least[n]) for n in range(1, 6)]
    assert 0.07 < at_least[4] <= result.overruns["fuel"].at_most <= 0.1
    assert (result.status, result.truthful, result.bound) == ("approximate", False, pytest.approx(2.5))


def test_a_risk_in_each_step_is_kept_with_little_to_spare():
    result = solve(callers(Resource(20, per_step=True, risk=0.05), 3), payments=False)
    safe = binom.cdf(20, AGENTS, [use / AGENTS for use in result.use["line"]]).prod()
    assert 0.035 < 1 - safe <= result.overruns["line"].at_most <= 0.05
    assert result.value == pytest.approx(sum(result.use["line"]))


def test_a_risk_on_a_few_whole_units_is_used_up():
    result = solve(callers(Resource(4, per_step=True, risk=0.05), discount=0.5), payments=False)
    assert 0.03 < binom.sf(4, AGENTS, result.use["line"][0] / AGENTS) <= result.overruns["line"].at_most <= 0.05


def test_each_step_counts_by_its_discount():
    """The line is overrun in the odd steps."""
    rows = [("even", "wait", "odd", 1, 0), ("odd", "call", "even", 1, 1)]
    agent = Agent(MDP(rows, start="even", discount=0.8), consumes={"call": {"line": 1}}, count=3)
    auction = Auction({"line": Resource(2, per_step=True)}, {"caller": agent}, sharing="expected")
    result = solve(auction, payments=False)
    assert result.overruns["line"].chance == near(0.8 / 1.8, result.overruns["line"].runs)
    assert "it was overrun in 44% of the steps" in str(simulate(auction, result, runs=10))


@pytest.mark.parametrize(("risk", "breaches"), [(0.2, 0), (0.02, 1)])
def test_without_a_horizon_a_rule_is_judged_by_the_share_of_the_steps(risk, breaches):
    assert 0.02 < binom.sf(24, AGENTS, 0.5) < 0.2
    auction = callers(Resource(24, per_step=True, risk=risk), discount=0.5)
    result = solve(auction, payments=False)
    assert len(simulate(auction, result, rule={"busy": "call"}, runs=1000).comparison.breaches) == breaches


def test_a_risk_that_the_optimum_keeps_costs_nothing():
    result = solve(callers(Resource(30, per_step=True, risk=0.05), 2), payments=False)
    assert (result.status, result.value) == ("optimal", pytest.approx(AGENTS))


def test_a_risk_that_no_simulation_could_confirm_is_refused():
    with pytest.raises(InputError, match="resource 'fuel': simulation cannot confirm"):
        solve(gamblers(0))


def test_a_plan_with_a_safety_stock_is_a_result_of_its_own_scenario():
    auction = callers(Resource(20, per_step=True, risk=0.3), 1)
    result = solve(auction, payments=False)
    assert result.use["line"][0] < 20
    assert result.supply == {"line": (20,)}
    assert simulate(auction, result, runs=10).value.planned == pytest.approx(result.value)


def test_listed_bids_alone_overrun_nothing_over_a_horizon():
    resources = {"fuel": Resource(1, consumable=True), "line": Resource(1, per_step=True)}
    auction = Auction(resources, {"ann": Bidder([Bid({"fuel": 1}, 3)])}, horizon=2, sharing="expected")
    assert solve(auction).overruns["fuel"].chance == 0


def test_a_use_that_is_nothing_only_on_average_is_not_taken_for_safe():
    rows = [("dry", "burn", "end", 1, 1), ("wet", "fill", "end", 1, 1)]
    mdp = MDP(rows, start={"dry": 0.5, "wet": 0.5}, terminal=["end"], discount=0.9)
    agent = Agent(mdp, consumes={"burn": {"fuel": 10}, "fill": {"fuel": -10}})
    result = solve(Auction({"fuel": Resource(1, consumable=True, risk=0.1)}, {"a": agent}))
    assert (result.agents, result.reason) == ({}, "no plan was confirmed to keep to the risk")


def test_a_plan_without_the_resource_speaks_of_no_simulation():
    result = solve(callers(Resource(20, per_step=True, risk=0.05), 2), time_limit=0)
    assert (result.value, result.overruns["line"].runs) == (0, 0)
    assert "holds only on average" not in str(result)


def test_a_risk_is_refused_where_a_factored_agent_would_not_be_simulated():
    pump = Part([("on", "*", "on", 1, 0), ("on", "fix", "on", 1, 1)], start="on")
    plant = FactoredAgent({"pump": pump}, actions=["wait", "fix"], discount=0.5, consumes={"fix": {"line": 1}})
    auction = callers(Resource(20, consumable=True, risk=0.1), discount=0.5)
    with pytest.raises(InputError, match="what a factored agent consumes"):
        solve(Auction(auction.resources, {**auction.agents, "plant": plant}))
