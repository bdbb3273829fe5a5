"""The peers of the dispatcher are the rules that they are named after."""

import numpy as np
import pytest

import distmech
from distmech import MDP, domains
from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.dispatching import first_plan
from distmech.bench.dispatch_peers import fixed_price_rules, greedy_rule, whittle_indices
from tests.auction.periods.played import run_totals


def test_at_its_whittle_index_a_state_is_indifferent():
    auction = domains.outreach(agents=2)
    for agent, indices in zip(auction.agents.values(), whittle_indices(CoupledMDP.of(auction)), strict=True):
        for state, index in zip(agent.mdp.states, indices.tolist(), strict=True):
            rows = [(*row[:4], row[4] - index * (row[1] == "call")) for row in agent.mdp.transitions]
            values = distmech.evaluate(MDP(rows, start=state, discount=0.95)).action_values[state]
            assert values["call"] == pytest.approx(values["wait"], abs=1e-7)


def test_the_index_rules_keep_the_limits_and_use_most_of_the_money():
    auction = domains.maintenance(agents=30, years=4, sharing="expected")
    coupled, prices = CoupledMDP.of(auction), distmech.solve(auction, payments=False).prices
    rules = fixed_price_rules(coupled, first_plan(coupled, prices)[0])
    for rule in *rules, greedy_rule(coupled, first_plan(coupled, {})[0]):
        use = run_totals(coupled, rule, 20, np.random.default_rng(0)).use
        assert (use <= coupled.supply + 1e-9).all()
        assert use[:, :, 1].mean() > 0.7 * coupled.supply[:, 1].mean()
